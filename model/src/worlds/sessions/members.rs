//! Ids that are vacant or retired, and peers that are sidelined.
//!
//! The operator may retire an id at any process, and may repeat that at others or leave them to hear
//! of it. The id's process may still run, and even restart. It never finds out: a real node stops
//! when it does, which is a crash.

use super::{Breaks, State, Step, System};
use crate::protocols::healer::Healer;
use crate::terms::{Id, IdSet, Identity, Incarnation, MessageId, Status, Witness};
use crate::worlds::{Snapshot, SnapshotId, Wire};

impl Breaks {
    pub(super) fn retire(&mut self, id: Id) {
        if let Err(place) = self.retired.binary_search(&(id.0 as u8)) {
            self.retired.insert(place, id.0 as u8);
        }
    }

    /// The ids that the operator has retired.
    #[inline]
    pub fn retired(&self) -> IdSet {
        self.retired.iter().map(|&id| Id(id.into())).collect()
    }
}

/// The messages that the step lets go of because no member needs them.
pub fn trimmed(before: &Healer, after: &Healer) -> impl Iterator<Item = MessageId> {
    before.retained().filter(|m| {
        let stream = after.streams.0.get(&m.source);
        stream.is_some_and(|it| m.seq <= it.stable.min(it.kept_after))
    })
}

impl System {
    /// A vacant id is one whose first life never ran.
    pub(super) fn first_snapshot(&self, id: Id) -> SnapshotId {
        let (me, record) = (Identity::founder(id), Default::default());
        if id.0 < self.instance().founders() {
            return (self.table).start(me, Healer::starting(&self.table.rules, me), record);
        }
        self.table.intern(Snapshot {
            id,
            status: Status::down(Incarnation(0)),
            process: None,
            record,
        })
    }

    /// The ids that have yet to join.
    #[inline]
    pub fn vacant(&self, state: &State) -> IdSet {
        let added = (self.instance().founders()..self.instance().n).map(Id);
        (added.filter(|&id| self.identity(state, id).is_founder())).collect()
    }

    /// The ids that are neither vacant nor retired, whether or not they run.
    pub fn members(&self, state: &State) -> IdSet {
        self.everyone - self.vacant(state) - state.retired()
    }

    /// The ids that have crashed and can still restart.
    #[inline]
    pub fn revivable(&self, state: &State) -> IdSet {
        self.restartable(state) - self.vacant(state)
    }

    /// Whether `at` runs, and knows that `id` is retired. To that id, `at` is as good as dead.
    #[inline]
    pub fn shuns(&self, state: &State, at: Id, id: Id) -> bool {
        !state.retired.is_empty()
            && (self.process(state, at)).is_some_and(|it| it.life_of(id).is_retired())
    }

    /// Whether the addressee shuns the sender, or would read of its own retirement.
    #[inline]
    pub(super) fn is_turned_away(&self, state: &State, wire: Wire) -> bool {
        let (to, from) = (wire.to().id, wire.from().id);
        !state.retired.is_empty()
            && (self.shuns(state, to, from)
                || (self.table.body(wire).lives()).is_some_and(|it| it.member(to).is_retired()))
    }

    /// A session with an id that `at` shuns is over for good, so its breaks need no record.
    pub(super) fn forget_shunned(&self, state: &mut State, at: Id) {
        for id in state.retired().iter() {
            if self.shuns(state, at, id) {
                let ends = [(at.0 as u8, id.0 as u8), (id.0 as u8, at.0 as u8)];
                state.unnoticed.retain(|pair| !ends.contains(pair));
            }
        }
    }

    pub fn can_retire(&self, state: &State, at: Id, id: Id) -> bool {
        let has_room = state.retired.len() < self.instance().retirements as usize;
        (has_room || state.retired().contains(id)) && !self.shuns(state, at, id)
    }

    pub fn can_sideline(&self, state: &State, at: Id, peer: Id) -> bool {
        state.sidelines_left > 0
            && !self.is_lost(state, at, peer)
            && !self.can_readmit(state, at, peer)
    }

    pub fn can_readmit(&self, state: &State, at: Id, peer: Id) -> bool {
        (self.process(state, at)).is_some_and(|it| it.is_sidelined(peer))
    }

    /// Visits the steps that retire, sideline or readmit. None of them ever has to happen.
    #[inline]
    pub fn for_each_standing(&self, state: &State, mut visit: impl FnMut(Step)) {
        if self.instance().retirements + self.instance().sidelines == 0 {
            return;
        }
        for (at, id) in self.pairs(state) {
            let steps = [
                (self.can_retire(state, at, id)).then_some(Step::Retire(at, id)),
                (self.can_sideline(state, at, id)).then_some(Step::Sideline(at, id)),
                (self.can_readmit(state, at, id)).then_some(Step::Readmit(at, id)),
            ];
            steps.into_iter().flatten().for_each(&mut visit);
        }
    }

    /// Notes if `at` has trimmed a message that an id which it shuns never had.
    pub(super) fn witness_retirement(&self, state: &State, at: Id, trimmed: &[MessageId]) {
        let lacks = |id, m| {
            let record = &self.local(state, id).snapshot.record;
            !record.delivered.contains(m) && !record.delivered_by_dead.contains(m)
        };
        let mut shunned = (state.retired().iter()).filter(|&id| self.shuns(state, at, id));
        if shunned.any(|id| trimmed.iter().any(|m| lacks(id, m))) {
            self.table.witness(Witness::Retire.bit());
        }
    }
}
