//! A crash waits until somebody notices it.
//!
//! Until it is noticed, a crashed process cannot be told from a slow one. So a crash is made as
//! part of the first step that depends on news of it. The crashes that nobody ever notices are
//! made last, and this file offers those.

use super::{Move, Reduced};
use crate::terms::IdSet;
use crate::worlds::crashes::State;

impl Reduced {
    /// Whether `ids` can all crash within the budget.
    #[inline]
    pub(super) fn can_all_crash(&self, state: &State, ids: IdSet) -> bool {
        (ids - self.system.may_crash).is_empty()
            && (ids - state.doomed).len() <= state.crashes_left.into()
    }

    /// Where notices are movers, a crash that is watched comes to the same whoever hears first. So
    /// it is offered once, by itself. Gives the ids that this does it for.
    pub(super) fn offer_watched_crashes(&self, state: &State, moves: &mut Vec<Move>) -> IdSet {
        let (system, mut watched) = (&self.system, IdSet::EMPTY);
        if self.uses_movers && self.has_single_messages() {
            for id in system.live(state).iter() {
                watched |= system.local(state, id).watched & system.crashable(state);
            }
        }
        moves.extend(watched.iter().map(IdSet::of).map(Move::Crash));
        watched
    }

    /// Offers a start for each way of coming to rest by crashes and idle news alone.
    pub(super) fn offer_endings(&self, state: &State, moves: &mut Vec<Move>) {
        let system = &self.system;
        let mut offer = |seeds| {
            let ending = self.with_watchers(state, seeds);
            moves.extend(
                self.can_all_crash(state, ending)
                    .then_some(Move::Crash(ending)),
            );
        };
        let has_urgent_news = |&id: &_| !self.urgent_news(state, id).is_empty();
        let busy = system.live(state).iter().filter(has_urgent_news);
        let busy = busy.chain(system.starters(state)).collect::<IdSet>() | state.doomed;
        if !busy.is_empty() {
            offer(busy);
        } else if let Some(wire) = state.wires().find(|&wire| system.must_arrive(state, wire)) {
            offer(IdSet::of(wire.from().id));
            offer(IdSet::of(wire.to().id));
        } else {
            system
                .crashable(state)
                .iter()
                .map(IdSet::of)
                .for_each(offer);
        }
    }

    /// `ids`, and everyone who would have to react to their crashes unless crashed too.
    fn with_watchers(&self, state: &State, mut ids: IdSet) -> IdSet {
        loop {
            let watches = |&id: &_| !(self.system.local(state, id).watched & ids).is_empty();
            let watchers: IdSet = (self.system.live(state) - ids)
                .iter()
                .filter(watches)
                .collect();
            ids |= watchers;
            if watchers.is_empty() || !self.can_all_crash(state, ids) {
                return ids;
            }
        }
    }
}
