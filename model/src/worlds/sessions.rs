//! The world of healers: sessions, cuts, crashes, restarts, reboots and changes of members.
//!
//! Any two lives have a session from the start, since opening one on demand is only a delay. A cut
//! is placed at the moment when its first end notices. What that end had sent may still arrive,
//! until the other end notices too, even if that end has yet to open.

mod disks;
mod enabled;
mod judge;
mod members;
mod spelling;
mod steps;

use smallvec::SmallVec;

pub use steps::ROOM;
pub(crate) use steps::{Edge, Event, Overseer};

use super::system::shared_parts;
use super::{Wire, World};
use crate::protocols::healer::{Healer, Healers};
use crate::terms::healing::{Have, Packet};
use crate::terms::{Action, Id, IdSet, Identity, MessageId, Property, Witness};

pub(crate) type System = super::System<Healers>;
pub(crate) type State = super::state::State<Breaks>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Breaks {
    /// Sorted pairs of a process and a running peer whose session with it has broken unnoticed.
    unnoticed: SmallVec<[(u8, u8); 8]>,
    /// The ids that the operator has retired, whoever knows of it.
    retired: SmallVec<[u8; 8]>,
    cuts_left: u8,
    reboots_left: u8,
    sidelines_left: u8,
    late_left: u32,
}

impl Breaks {
    /// Whether `at` has yet to notice that its session with the running life of `peer` broke.
    fn is_unnoticed(&self, at: Id, peer: Id) -> bool {
        self.unnoticed.contains(&(at.0 as u8, peer.0 as u8))
    }

    fn set_unnoticed(&mut self, at: Id, peer: Id) {
        if let Err(place) = self.unnoticed.binary_search(&(at.0 as u8, peer.0 as u8)) {
            self.unnoticed.insert(place, (at.0 as u8, peer.0 as u8));
        }
    }
}

/// An [`Action`] in packed form. The process that takes it comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Broadcast(Id),
    Receive(Wire),
    /// The second's HAVE reaches the first.
    Compare(Id, Id),
    Cut(Id, Id),
    Lose(Id, Id),
    Open(Id, Id),
    Crash(Id),
    Restart(Id),
    /// The first sends the second a HAVE that stays in flight.
    Tell(Id, Id),
    /// A HAVE in flight offers one message fewer of a stream.
    Withhold(Wire, Identity),
    /// A session starts with a life that is over.
    OpenLate(Id, Identity),
    /// A newcomer announces itself, though a peer could still give it a baseline.
    Hurry(Id),
    /// A HAVE in flight leaves out a stream.
    Omit(Wire, Identity),
    Reboot(Id),
    Join(Id),
    /// The operator tells the first that the second is retired.
    Retire(Id, Id),
    Sideline(Id, Id),
    Readmit(Id, Id),
}

impl System {
    /// The latest life of `id`, running or not.
    #[inline]
    pub fn identity(&self, state: &State, id: Id) -> Identity {
        let incarnation = self.local(state, id).status.incarnation();
        Identity { id, incarnation }
    }

    /// The life of `peer` that the running process `at` knows.
    #[inline]
    pub fn known(&self, state: &State, at: Id, peer: Id) -> Identity {
        self.process(state, at).expect("it runs").life_of(peer)
    }

    /// Whether `peer` runs, as the very life that `at` knows.
    #[inline]
    pub fn knows(&self, state: &State, at: Id, peer: Id) -> bool {
        !state.down.contains(peer)
            && (!self.has_restarts || self.known(state, at, peer) == self.identity(state, peer))
    }

    #[inline]
    pub fn is_lost(&self, state: &State, at: Id, peer: Id) -> bool {
        self.local(state, at).lost.contains(peer)
    }

    /// Whether `at`'s end of a session with the running life of `peer` works.
    #[inline]
    pub fn is_open_at(&self, state: &State, at: Id, peer: Id) -> bool {
        self.knows(state, at, peer)
            && !self.is_lost(state, at, peer)
            && !state.is_unnoticed(at, peer)
            && !self.shuns(state, peer, at)
    }

    /// Whether two running processes have a session that works at both ends.
    #[inline]
    pub fn is_open(&self, state: &State, i: Id, j: Id) -> bool {
        self.is_open_at(state, i, j) && self.is_open_at(state, j, i)
    }

    /// Each running process, with each other id.
    #[inline]
    pub fn pairs(&self, state: &State) -> impl Iterator<Item = (Id, Id)> + use<> {
        let everyone = self.everyone;
        let with_others = move |i| (everyone - IdSet::of(i)).iter().map(move |j| (i, j));
        self.live(state).iter().flat_map(with_others)
    }

    #[inline]
    pub fn event(&self, state: &State, step: Step) -> (Id, Event) {
        match step {
            Step::Broadcast(id) | Step::Hurry(id) => (id, Event::Broadcast),
            Step::OpenLate(at, life) => (at, Event::Opened(life)),
            Step::Tell(at, _) => (at, Event::Nothing),
            Step::Withhold(wire, _) | Step::Omit(wire, _) => (wire.to().id, Event::Nothing),
            Step::Receive(wire) => (wire.to().id, Event::Receive(wire)),
            Step::Compare(at, peer) => {
                let have = self.table.have(state.snapshot(peer), at);
                (at, Event::Receive(have))
            }
            Step::Cut(at, peer) | Step::Lose(at, peer) => (at, Event::Lost(peer)),
            Step::Open(at, peer) => (at, Event::Opened(self.identity(state, peer))),
            Step::Crash(id) => (id, Event::Crash),
            Step::Restart(id) | Step::Join(id) => (id, Event::Restart),
            Step::Reboot(id) => (id, Event::Reboot),
            Step::Retire(at, id) => (at, Event::Opened(Identity::retired(id))),
            Step::Sideline(at, peer) => (at, Event::Sideline(peer)),
            Step::Readmit(at, peer) => (at, Event::Readmit(peer)),
        }
    }

    /// Makes a HAVE in flight say less.
    fn abridge(&self, state: &mut State, wire: Wire, edit: impl FnOnce(&mut Have)) {
        let mut packet = self.table.body(wire).clone();
        if let Packet::Have(have) = &mut packet {
            edit(have);
        }
        state.replace(wire, self.table.wire(wire.to(), wire.from(), packet));
    }

    /// `at` notices a break, and takes nothing more from that session.
    fn break_session(&self, state: &mut State, at: Id, peer: Id) {
        let life = self.known(state, at, peer);
        if self.knows(state, at, peer) {
            (state.unnoticed).retain(|pair| *pair != (at.0 as u8, peer.0 as u8));
        }
        state.drop_packets(|wire| wire.to().id == at && wire.from() == life);
    }

    #[inline]
    fn post(&self, state: &mut State, wire: Wire) {
        let (to, from) = (wire.to().id, wire.from().id);
        if !state.down.contains(to)
            && !state.is_unnoticed(from, to)
            && (!self.has_restarts || wire.to() == self.identity(state, to))
            && !self.is_turned_away(state, wire)
        {
            state.post(wire, self.fifo);
        }
    }

    /// What a life had sent may still reach those whose end of the session is open, or opens late.
    fn end_life(&self, state: &mut State, id: Id) {
        let is_open = |j| self.knows(state, j, id) && !self.is_lost(state, j, id);
        let is_heard = |&j: &Id| state.late_left > 0 || is_open(j);
        let listeners: IdSet = (self.live(state) - IdSet::of(id))
            .iter()
            .filter(is_heard)
            .collect();
        let life = self.identity(state, id);
        state.down.insert(id);
        (state.unnoticed).retain(|(at, peer)| u32::from(*at) != id.0 && u32::from(*peer) != id.0);
        state.drop_packets(|wire| {
            wire.to().id == id || wire.from() == life && !listeners.contains(wire.to().id)
        });
    }

    fn drop_superseded(&self, state: &mut State, id: Id) {
        let healer = self.process(state, id).expect("it runs");
        state.drop_packets(|wire| {
            wire.to().id == id && wire.from() < healer.life_of(wire.from().id)
        });
    }

    /// Enters in the record of each rejoined process that `m` starts after its join. A source owes
    /// nothing to an id that it takes for vacant or retired.
    fn make_due(&self, state: &mut State, m: MessageId) {
        for id in self.live(state).iter() {
            let has_rejoined = |h: &Healer| !h.identity().is_founder() && h.has_joined();
            let counts = |source: &Healer| source.is_member(id);
            if self.process(state, id).is_some_and(has_rejoined)
                && self.process(state, m.source.id).is_some_and(counts)
            {
                state.set_snapshot(id, self.table.edge(state.snapshot(id), Event::Due(m)).to);
            }
        }
    }
}

impl World for System {
    type State = State;
    type Step = Step;

    const JUDGES: &[Property] = {
        use Property::*;
        &[
            NoCreation,
            NoDuplication,
            FifoOrder,
            Completion,
            NoLeak,
            JoinCompletion,
            Convergence,
            HonestReach,
            NoEviction,
            NoLoss,
            Trimming,
            Durability,
            LastCopy,
        ]
    };

    shared_parts!();

    fn initial(&self) -> State {
        let instance = self.instance();
        let breaks = Breaks {
            unnoticed: SmallVec::new(),
            retired: SmallVec::new(),
            cuts_left: instance.cuts as u8,
            reboots_left: instance.reboots as u8,
            sidelines_left: instance.sidelines as u8,
            late_left: instance.late,
        };
        let mut state = State::new(instance, |id| self.first_snapshot(id), breaks);
        state.down = (instance.founders()..instance.n).map(Id).collect();
        state
    }

    #[inline]
    fn steps(&self, state: &State, steps: &mut Vec<Step>) {
        self.for_each_step(state, |step| steps.push(step));
    }

    #[inline]
    fn apply(&self, state: &mut State, step: Step) {
        let (id, event) = self.event(state, step);
        let edge = self.table.edge(state.snapshot(id), event);
        match step {
            Step::Receive(wire) => state.take(wire),
            Step::Cut(at, peer) => {
                state.cuts_left -= 1;
                self.break_session(state, at, peer);
                state.set_unnoticed(peer, at);
            }
            Step::Lose(at, peer) => self.break_session(state, at, peer),
            Step::Crash(_) => state.crashes_left -= 1,
            Step::Restart(_) => {
                state.restarts_left -= 1;
                state.down.remove(id);
            }
            Step::Tell(at, peer) => {
                state.late_left -= 1;
                self.post(state, self.table.have(state.snapshot(at), peer));
            }
            Step::Withhold(wire, source) => self.abridge(state, wire, |have| {
                let summaries = have.streams.iter_mut().filter(|it| it.source == source);
                summaries.for_each(|summary| summary.offer.0 -= 1);
            }),
            Step::Omit(wire, source) => {
                self.table.witness(Witness::Brief.bit());
                self.abridge(state, wire, |have| have.omit(source));
            }
            Step::Reboot(_) => self.reboot(state, id),
            Step::Join(_) => state.down.remove(id),
            Step::Retire(_, id) => state.retire(id),
            Step::Sideline(..) => state.sidelines_left -= 1,
            Step::OpenLate(..) | Step::Hurry(_) => state.late_left -= 1,
            Step::Broadcast(_) | Step::Compare(..) | Step::Open(..) | Step::Readmit(..) => {}
        }
        self.follow(state, id, edge);
        edge.sent.iter().for_each(|&wire| self.post(state, wire));
        if self.process(state, id).is_none() {
            self.end_life(state, id);
        } else if self.has_restarts {
            self.drop_superseded(state, id);
            self.forget_shunned(state, id);
        }
        if self.has_restarts && matches!(step, Step::Broadcast(_)) {
            edge.delivered.iter().for_each(|&m| self.make_due(state, m));
        }
        self.judge_healing(state, id, edge);
        if let Some(m) = edge.notes.evicts {
            self.judge_eviction(state, m);
        }
        if !edge.notes.trims.is_empty() {
            self.witness_retirement(state, id, &edge.notes.trims);
        }
    }

    fn action(&self, state: &State, step: Step) -> Action {
        self.spell(state, step)
    }

    fn step(&self, state: &State, action: &Action) -> Option<Step> {
        self.spelt(state, action)
    }

    #[inline]
    fn is_at_rest(&self, state: &State) -> bool {
        self.owed(state).is_none()
    }

    #[inline]
    fn judge(&self, state: &State, property: Property) -> Option<String> {
        let at_rest = || self.is_at_rest(state);
        match property {
            Property::Convergence => at_rest().then(|| self.divergence(state))?,
            Property::Trimming => at_rest().then(|| self.hoarding(state))?,
            _ => self.verdict(state, property, at_rest),
        }
    }
}
