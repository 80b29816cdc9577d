//! Between the packed steps of a healing system and the actions that users see.

use itertools::Itertools;

use super::{State, Step, System};
use crate::terms::{Action, Identity};
use crate::worlds::{Wire, World};

impl System {
    /// Spells out a step that is enabled in `state`.
    pub fn spell(&self, state: &State, step: Step) -> Action {
        let life = |id| self.identity(state, id);
        match step {
            Step::Broadcast(id) | Step::Hurry(id) => {
                Action::Broadcast(self.local(state, id).next_broadcast.expect("it is enabled"))
            }
            Step::Receive(wire) => self.table.envelope(wire).receipt(),
            Step::Compare(at, peer) => Action::Compare(life(at), life(peer)),
            Step::Cut(at, peer) => Action::Cut(life(at), life(peer)),
            Step::Lose(at, peer) => Action::Lose(life(at), self.known(state, at, peer)),
            Step::Open(at, peer) => Action::Open(life(at), life(peer)),
            Step::OpenLate(at, over) => Action::Open(life(at), over),
            Step::Tell(at, peer) => Action::Tell(life(at), life(peer)),
            Step::Withhold(wire, source) => {
                let offer = self.offers(wire).find(|m| m.source == source);
                Action::Withhold(wire.to(), wire.from(), offer.expect("it is enabled"))
            }
            Step::Crash(id) => Action::Crash(life(id)),
            Step::Restart(id) => Action::Restart(self.successor(state, id)),
            Step::Omit(wire, source) => Action::Omit(wire.to(), wire.from(), source),
            Step::Reboot(id) => Action::Reboot(life(id)),
            Step::Join(id) => Action::Join(self.successor(state, id)),
            Step::Retire(at, id) => Action::Retire(life(at), id),
            Step::Sideline(at, peer) => Action::Sideline(life(at), self.known(state, at, peer)),
            Step::Readmit(at, peer) => Action::Readmit(life(at), self.known(state, at, peer)),
        }
    }

    /// The enabled step that `action` spells.
    pub fn spelt(&self, state: &State, action: &Action) -> Option<Step> {
        let exists = |who: Identity| Some(who.id).filter(|id| id.0 < self.instance().n);
        let id = exists(action.actor()?)?;
        let other = |peer: &Identity| exists(*peer).filter(|&peer| peer != id);
        let spells = |step: &Step| self.spell(state, *step) == *action;
        let (step, is_enabled) = match action {
            Action::Restart(_) => (Step::Restart(id), self.revivable(state).contains(id)),
            Action::Join(_) => (Step::Join(id), self.vacant(state).contains(id)),
            _ if state.down.contains(id) => return None,
            Action::Crash(_) => (Step::Crash(id), self.mortal(state).contains(id)),
            Action::Broadcast(_) if self.can_hurry(state, id) => (Step::Hurry(id), true),
            Action::Broadcast(_) => (Step::Broadcast(id), self.can_broadcast(state, id)),
            Action::Compare(_, peer) => {
                other(peer).map(|j| (Step::Compare(id, j), self.can_compare(state, id, j)))?
            }
            Action::Cut(_, peer) => {
                other(peer).map(|j| (Step::Cut(id, j), self.can_cut(state, id, j)))?
            }
            Action::Lose(_, peer) => {
                other(peer).map(|j| (Step::Lose(id, j), self.must_lose(state, id, j)))?
            }
            Action::Tell(_, peer) => {
                other(peer).map(|j| (Step::Tell(id, j), self.can_tell(state, id, j)))?
            }
            Action::Reboot(_) => (Step::Reboot(id), self.rebootable(state).contains(id)),
            Action::Retire(_, gone) => other(&Identity::retired(*gone))
                .map(|j| (Step::Retire(id, j), self.can_retire(state, id, j)))?,
            Action::Sideline(_, peer) => {
                other(peer).map(|j| (Step::Sideline(id, j), self.can_sideline(state, id, j)))?
            }
            Action::Readmit(_, peer) => {
                other(peer).map(|j| (Step::Readmit(id, j), self.can_readmit(state, id, j)))?
            }
            Action::Omit(.., source) => {
                let tells = |&wire: &Wire| self.omissible(wire).contains(source);
                let wires = self.arrivals(state).filter(tells);
                return wires.map(|wire| Step::Omit(wire, *source)).find(spells);
            }
            Action::Withhold(.., m) => {
                let offers = |&wire: &Wire| self.offers(wire).any(|offer| offer == *m);
                let wires = self.arrivals(state).filter(offers);
                return wires
                    .map(|wire| Step::Withhold(wire, m.source))
                    .find(spells);
            }
            Action::Open(_, peer) if self.late_lives(state, id, other(peer)?).contains(peer) => {
                (Step::OpenLate(id, *peer), true)
            }
            Action::Open(_, peer) => {
                other(peer).map(|j| (Step::Open(id, j), self.can_open(state, id, j)))?
            }
            _ => {
                let arrivals = self.arrivals(state).filter(|wire| wire.to().id == id);
                return arrivals.map(Step::Receive).find(spells);
            }
        };
        is_enabled.then_some(step).filter(spells)
    }
}
