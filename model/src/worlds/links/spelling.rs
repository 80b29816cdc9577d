//! Between the packed steps of a user's handler and the actions that users see.

use super::{State, Step, System, Trigger};
use crate::terms::{Action, Identity};
use crate::worlds::World;

impl System {
    /// Spells out a step that is enabled in `state`.
    pub(super) fn spell(&self, state: &State, step: Step) -> Action {
        let (id, trigger, way) = match step {
            Step::Local(id, trigger, way) => (id, trigger, way),
            Step::Drop(wire) => return Action::Drop(self.table.packet(wire)),
            Step::Duplicate(wire) => return Action::Duplicate(self.table.packet(wire)),
            Step::Restart(id) => return Action::Restart(self.successor(state, id)),
        };
        let local = self.local(state, id);
        let incarnation = local.status.incarnation();
        let at = Identity { id, incarnation };
        let action = match trigger {
            Trigger::Start => Action::Start(at),
            Trigger::Broadcast => Action::Broadcast(local.snapshot.next_message()),
            Trigger::Receive(wire) => Action::ReceiveUser(self.table.packet(wire)),
            Trigger::Timer(name) => Action::Timer(at, self.table.body(name).clone()),
            Trigger::Notice(about) => {
                let view = &self.process(state, id).expect("it runs").view;
                let status = view.status(about).next();
                Action::Notice { at, about, status }
            }
            Trigger::Suspect(j) => Action::Suspect(at, j),
            Trigger::Trust(j) => Action::Trust(at, j),
            Trigger::Crash => Action::Crash(at),
        };
        match self.table.choices(way) {
            choices if choices.is_empty() => action,
            choices => Action::Choosing(Box::new(action), choices),
        }
    }

    /// The enabled step that `action` spells. It asks the handler about no other.
    pub(super) fn spelt(&self, state: &State, action: &Action) -> Option<Step> {
        let (actor, plain, mut found) = (action.actor()?.id, action.plain(), None);
        self.offers(state, |step| {
            let is_near = match (step, plain) {
                (Step::Local(id, ..), _) | (Step::Restart(id), _) => id == actor,
                (Step::Drop(wire) | Step::Duplicate(wire), _) => wire.to().id == actor,
            };
            if is_near && found.is_none() && self.spell(state, step) == *plain {
                found = Some(step);
            }
        });
        let Step::Local(id, trigger, _) = found? else {
            return found.filter(|_| action == plain);
        };
        let mut choices = action.choices().iter();
        let pick = |options: &[_]| options.get(*choices.next().unwrap_or(&0) as usize).copied();
        let way = self.table.pick_way(state.snapshot(id), trigger, pick)?;
        (choices.next().is_none()).then_some(Step::Local(id, trigger, way))
    }
}
