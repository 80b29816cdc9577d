//! Runs of a user's handler that go round a loop for ever.
//!
//! Our rank says nothing of another algorithm, so its loops are looked for. Channels between live
//! processes lose nothing, and every notice comes in the end. A loop is therefore a livelock only if
//! it is *fair*: it takes each step that has to happen. One that polls while the awaited packet
//! stays in flight cannot be followed for ever.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;

use crate::terms::{Action, Id};
use crate::worlds::{Model, State};

/// 128 bits, so that looking for loops adds nothing to the odds of a collision.
pub(crate) fn fingerprint(state: &impl Hash) -> [u64; 2] {
    [1, 2].map(|seed| FixedState::with_seed(seed).hash_one(state))
}

/// A run's last steps, which can repeat for ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Livelock {
    /// How many steps come before the loop.
    pub stem: usize,
    /// How many steps the run has in all.
    pub end: usize,
}

impl std::fmt::Display for Livelock {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (first, last) = (self.stem + 1, self.end);
        write!(f, "everything is as it was before step {first}, so ")?;
        match first == last {
            true => write!(f, "that step")?,
            false => write!(f, "steps {first} to {last}")?,
        }
        write!(f, " can repeat for ever with no packet held back")
    }
}

/// Follows a run step by step, and says when it has closed a fair loop.
#[derive(Clone, Debug, Default)]
pub struct LivelockWatch {
    steps: usize,
    /// The steps taken when each state was first seen, since the last step that cannot recur.
    first_seen: HashMap<[u64; 2], usize>,
    last_taken: HashMap<Action, usize>,
    /// The last step that each process took while it was `waiting`.
    last_waited: HashMap<Id, usize>,
}

impl LivelockWatch {
    /// Takes note of the run's next step. The built-in handlers, which have a rank, never give one.
    pub fn observe(
        &mut self,
        model: &Model,
        before: &State,
        action: &Action,
        after: &State,
    ) -> Option<Livelock> {
        self.steps += 1;
        let Action::ReceiveUser(packet) = action else {
            self.first_seen.clear();
            return None;
        };
        (self.first_seen.entry(fingerprint(before))).or_insert(self.steps - 1);
        self.last_taken.insert(action.clone(), self.steps);
        if model.is_waiting(before, packet.to) {
            self.last_waited.insert(packet.to, self.steps);
        }
        let (stem, end) = (*self.first_seen.get(&fingerprint(after))?, self.steps);
        let is_served = |owed: Action| {
            let last = match owed {
                Action::Broadcast(message) => self.last_waited.get(&message.source.id),
                _ => self.last_taken.get(&owed),
            };
            last.is_some_and(|&step| step > stem)
        };
        owed(model, after)
            .all(is_served)
            .then_some(Livelock { stem, end })
    }

    /// Of the steps that have to happen, the first of those that were taken longest ago. A run that
    /// always takes this one is fair.
    pub fn most_overdue(&self, model: &Model, state: &State) -> Option<Action> {
        owed(model, state).min_by_key(|action| self.last_taken.get(action))
    }
}

/// The possible steps that cannot be put off for ever. Each stays possible until it is taken,
/// except a broadcast, whose source may start `waiting`.
pub(crate) fn owed(model: &Model, state: &State) -> impl Iterator<Item = Action> {
    model
        .actions(state)
        .into_iter()
        .filter(move |action| match action {
            Action::Crash(_) => false,
            Action::ReceiveUser(packet) => model.status(state, packet.from).is_up(),
            _ => true,
        })
}
