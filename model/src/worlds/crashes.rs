//! The paper's world: channels that lose nothing between live processes, crashes, true notices of
//! them, and restarts.

mod steps;

pub(crate) use steps::{Edge, Local, Table, Trigger, Watching};

use super::record::Record;
use super::system::shared_parts;
use super::{SnapshotId, Wire, World};
use crate::protocols::Process;
use crate::protocols::process::Processes;
use crate::terms::{Action, Fault, Id, IdSet, Identity, MessageId, Property, Status, View};

pub(crate) type System = super::System<Processes>;
pub(crate) type State = super::state::State<Fates>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Fates {
    /// Reductions only: live processes whose crash is already paid for, and so must happen.
    pub doomed: IdSet,
    /// The ids that have ever crashed. Follows from the snapshots.
    pub changed: IdSet,
}

impl std::hash::Hash for Fates {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        self.doomed.hash(hasher);
    }
}

impl State {
    /// Pays for the crash of `id`, unless that is done.
    pub fn doom(&mut self, id: Id) {
        if !self.doomed.contains(id) {
            self.doomed.insert(id);
            self.crashes_left -= 1;
        }
    }
}

/// An [`Action`] in packed form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// Something happens to a live process.
    Trigger(Id, Trigger),
    Restart(Id),
}

impl System {
    fn start(&self, me: Identity, view: View, record: Record) -> SnapshotId {
        let process = Process::new(&self.table.rules, me, view);
        self.table.start(me, process, record)
    }

    #[inline]
    pub fn is_running(&self, state: &State, who: Identity) -> bool {
        !state.down.contains(who.id)
            && (!self.has_restarts
                || self.local(state, who.id).status == Status::up(who.incarnation))
    }

    /// Whether the packet has to arrive, unless one of its ends crashes first.
    #[inline]
    pub fn must_arrive(&self, state: &State, wire: Wire) -> bool {
        self.is_running(state, wire.from()) && self.is_running(state, wire.to())
    }

    /// The live processes that can still crash.
    #[inline]
    pub fn crashable(&self, state: &State) -> IdSet {
        self.mortal(state) | state.doomed
    }

    /// The ids of which there is news for `local`.
    #[inline]
    pub fn news(&self, state: &State, local: &Local) -> IdSet {
        if !self.has_restarts {
            return state.down - local.heard_of;
        }
        let behind = |&id: &Id| local.knows(id) < self.local(state, id).status;
        state.changed.iter().filter(behind).collect()
    }

    /// The ids of which there is news that would change more than `local`'s view.
    #[inline]
    pub fn urgent_news(&self, state: &State, local: &Local) -> IdSet {
        if !self.has_restarts {
            return state.down & local.watched;
        }
        let happened = |&&(id, status): &&(Id, Status)| status <= self.local(state, id).status;
        local
            .watches
            .iter()
            .filter(happened)
            .map(|&(id, _)| id)
            .collect()
    }

    /// The processes that can start a message now.
    #[inline]
    pub fn starters(&self, state: &State) -> impl Iterator<Item = Id> {
        let candidates = (self.sources | state.changed) - state.down;
        candidates
            .iter()
            .filter(|&id| self.local(state, id).next_broadcast.is_some())
    }

    /// The packets that can arrive next, each once however many copies there are.
    #[inline]
    pub fn arrivals(&self, state: &State) -> impl Iterator<Item = Wire> {
        (state.heads(self.fifo)).filter(|wire| !state.down.contains(wire.to().id))
    }

    /// Every way in which the addressee can take `wire`.
    #[inline]
    pub fn receptions(&self, state: &State, wire: Wire) -> impl Iterator<Item = Trigger> + use<> {
        let first = self
            .table
            .edge(state.snapshot(wire.to().id), Trigger::Receive(wire, 0));
        (0..first.notes.choices).map(move |choice| Trigger::Receive(wire, choice))
    }

    /// Whether nothing has to happen any more, apart from the notices that `owed` leaves out.
    #[inline]
    pub fn rests(&self, state: &State, owed: impl Fn(&Self, &State, &Local) -> IdSet) -> bool {
        state.doomed.is_empty()
            && !state.wires().any(|wire| self.must_arrive(state, wire))
            && self.starters(state).next().is_none()
            && (self.live(state).iter())
                .all(|id| owed(self, state, self.local(state, id)).is_empty())
    }

    #[inline]
    fn can_arrive(&self, state: &State, wire: Wire) -> bool {
        match self.keeps_stale_packets {
            true => state.restarts_left > 0 || !state.down.contains(wire.to().id),
            false => self.is_running(state, wire.to()),
        }
    }

    fn drop_hopeless_packets(&self, state: &mut State) {
        if !self.keeps_stale_packets || state.restarts_left == 0 {
            let down = state.down;
            state.drop_packets(|wire| down.contains(wire.to().id));
        }
    }

    /// Enters in the record of each rejoined process that `m` starts after its join.
    fn make_due(&self, state: &mut State, m: MessageId) {
        let trigger = Trigger::Due(m.source.id, m.source.incarnation.0 as u8, m.seq.0 as u8);
        for id in (state.changed - state.down).iter() {
            if self.local(state, id).has_joined {
                state.set_snapshot(id, self.table.edge(state.snapshot(id), trigger).to);
            }
        }
    }

    /// A newcomer knows which incarnation of each id is the latest, but not who has crashed.
    fn restart(&self, state: &mut State, id: Id) {
        let latest = |id| (id, Status::up(self.local(state, id).status.incarnation()));
        let view = match self.table.rules.has(Fault::BlankView) {
            true => View::default(),
            false => state.changed.iter().map(latest).collect(),
        };
        let record = self.local(state, id).snapshot.record.clone();
        state.set_snapshot(id, self.start(self.successor(state, id), view, record));
        state.down.remove(id);
        state.restarts_left -= 1;
        self.drop_hopeless_packets(state);
    }
}

impl World for System {
    type State = State;
    type Step = Step;

    const JUDGES: &[Property] = {
        use Property::*;
        &[
            Lemma1,
            NoCreation,
            Validity,
            NoDuplication,
            FifoOrder,
            Completion,
            NoLeak,
            Agreement,
            UniformAgreement,
            RejoinDelivery,
            RejoinOrder,
            RejoinBroadcast,
            JoinCompletion,
        ]
    };

    shared_parts!();

    fn initial(&self) -> State {
        let start = |id| self.start(Identity::founder(id), View::default(), Record::default());
        State::new(self.instance(), start, Fates::default())
    }

    #[inline]
    fn steps(&self, state: &State, steps: &mut Vec<Step>) {
        let mut offer = |id, trigger| steps.push(Step::Trigger(id, trigger));
        (self.starters(state)).for_each(|id| offer(id, Trigger::Broadcast));
        for wire in self.arrivals(state) {
            (self.receptions(state, wire)).for_each(|trigger| offer(wire.to().id, trigger));
        }
        if !state.changed.is_empty() {
            for id in self.live(state).iter() {
                let news = self.news(state, self.local(state, id));
                (news.iter()).for_each(|about| offer(id, Trigger::Notice(about)));
            }
        }
        (self.crashable(state).iter()).for_each(|id| offer(id, Trigger::Crash));
        steps.extend(self.restartable(state).iter().map(Step::Restart));
    }

    #[inline]
    fn apply(&self, state: &mut State, step: Step) {
        let (id, trigger) = match step {
            Step::Trigger(id, trigger) => (id, trigger),
            Step::Restart(id) => return self.restart(state, id),
        };
        let edge = self.table.edge(state.snapshot(id), trigger);
        self.follow(state, id, edge);
        match trigger {
            Trigger::Receive(wire, _) => state.take(wire),
            Trigger::Broadcast => edge.delivered.iter().for_each(|&m| self.make_due(state, m)),
            Trigger::Crash => {
                state.doom(id);
                state.doomed.remove(id);
                state.down.insert(id);
                state.changed.insert(id);
                self.drop_hopeless_packets(state);
            }
            Trigger::Notice(_) | Trigger::Due(..) => {}
        }
        for &wire in &edge.sent {
            if self.can_arrive(state, wire) {
                state.post(wire, self.fifo);
            }
        }
    }

    #[inline]
    fn is_at_rest(&self, state: &State) -> bool {
        self.rests(state, Self::news)
    }

    #[inline]
    fn judge(&self, state: &State, property: Property) -> Option<String> {
        self.verdict(state, property, || self.is_at_rest(state))
    }

    fn action(&self, state: &State, step: Step) -> Action {
        let (id, trigger) = match step {
            Step::Trigger(id, trigger) => (id, trigger),
            Step::Restart(id) => return Action::Restart(self.successor(state, id)),
        };
        let local = self.local(state, id);
        let at = local.snapshot.identity();
        match trigger {
            Trigger::Broadcast => Action::Broadcast(local.next_broadcast.expect("it is enabled")),
            Trigger::Receive(wire, choice) => {
                let packet = self.table.packet(wire);
                let process = local.snapshot.process.as_ref().expect("it runs");
                let entries = process.entries_matching(&packet);
                let clears = (entries.len() > 1).then(|| entries[usize::from(choice)]);
                Action::Receive { packet, at, clears }
            }
            Trigger::Notice(about) => {
                let status = local.knows(about).next();
                Action::Notice { at, about, status }
            }
            Trigger::Crash => Action::Crash(at),
            Trigger::Due(..) => unreachable!("an entry in the record is not a step"),
        }
    }

    fn step(&self, state: &State, action: &Action) -> Option<Step> {
        let id = action.actor()?.id;
        let is_among = |ids: IdSet, id: Id| id.0 < self.instance().n && ids.contains(id);
        let spells = |step: &Step| {
            let spelt = self.action(state, *step);
            spelt == *action || spelt.without_choice() == *action
        };
        let live = is_among(self.live(state), id);
        let candidate = match action {
            Action::Receive { packet, .. } => {
                let is_it =
                    |&wire: &Wire| wire.to() == packet.to && self.table.packet(wire) == *packet;
                let wire = self.arrivals(state).find(is_it)?;
                let steps = self
                    .receptions(state, wire)
                    .map(|trigger| Step::Trigger(packet.to.id, trigger));
                return { steps }.find(spells);
            }
            Action::Broadcast(_) => (live && self.local(state, id).next_broadcast.is_some())
                .then_some(Step::Trigger(id, Trigger::Broadcast)),
            &Action::Notice { about, .. } => (live
                && is_among(self.news(state, self.local(state, id)), about))
            .then_some(Step::Trigger(id, Trigger::Notice(about))),
            Action::Crash(_) => {
                is_among(self.crashable(state), id).then_some(Step::Trigger(id, Trigger::Crash))
            }
            Action::Restart(_) => {
                is_among(self.restartable(state), id).then_some(Step::Restart(id))
            }
            _ => None,
        };
        candidate.filter(spells)
    }
}
