//! Runs of a user's handler that go round a loop for ever.
//!
//! Our rank says nothing of another algorithm, so its loops are looked for. Only a
//! [fair](super::links::fairness) one counts: one that polls while the awaited packet stays in flight
//! cannot be followed for ever.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;

use super::links::fairness::{Move, Moves};
use super::links::{self, Step, System, Trigger};
use super::{Model, State, World};
use crate::terms::{Action, Id};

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
    /// Whether the network is quiet where the loop starts and ends, so that timers keep it going.
    /// Such a loop is no fault in itself. Goals are judged there, as they are at rest.
    pub is_quiet: bool,
}

impl std::fmt::Display for Livelock {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (first, last) = (self.stem + 1, self.end);
        write!(f, "everything is as it was before step {first}, so ")?;
        match first == last {
            true => write!(f, "that step")?,
            false => write!(f, "steps {first} to {last}")?,
        }
        let what = if self.is_quiet {
            "packet or timer"
        } else {
            "packet"
        };
        write!(f, " can repeat for ever with no {what} held back")
    }
}

/// Follows a run step by step, and says when it has closed a fair loop.
#[derive(Clone, Debug, Default)]
pub struct LivelockWatch {
    steps: usize,
    /// The steps taken at each visit to a quiet state, since the last step that cannot recur.
    quiet: HashMap<[u64; 2], Vec<usize>>,
    /// The same for other states, since the last quiet one.
    busy: HashMap<[u64; 2], Vec<usize>>,
    last_made: HashMap<Move, usize>,
    last_taken: HashMap<(Id, Trigger), usize>,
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
        let ((world, before), (_, after)) = model.as_links(before).zip(model.as_links(after))?;
        let step = world.step(before, action).filter(|_| !after.runaway);
        let Some(made) = step.and_then(|step| world.as_move(before, step)) else {
            (self.quiet, self.busy, self.last_made) = Default::default();
            return None;
        };
        let seen = match world.is_quiet(before) {
            true => {
                self.busy.clear();
                &mut self.quiet
            }
            false => &mut self.busy,
        };
        let visits = seen.entry(fingerprint(&before.situation())).or_default();
        visits.push(self.steps - 1);
        (self.last_made).extend(world.table.with_prefixes(made).map(|it| (it, self.steps)));
        self.last_taken.insert((made.id, made.trigger), self.steps);

        let (is_quiet, end) = (world.is_quiet(after), self.steps);
        let seen = if is_quiet { &self.quiet } else { &self.busy };
        let stem = self.fair_stem(world, after, seen.get(&fingerprint(&after.situation()))?)?;
        Some(Livelock {
            stem,
            end,
            is_quiet,
        })
    }

    /// The first of the `visits` to `state` since which the run has been fair.
    ///
    /// A shorter loop serves no duty that a longer one starves. But it may avoid a choice of which
    /// the longer one leaves an option out.
    fn fair_stem(&self, world: &System, state: &links::State, visits: &[usize]) -> Option<usize> {
        let mut earliest = 0;
        loop {
            let stem = *visits.get(visits.partition_point(|&it| it < earliest))?;
            let recent = || self.last_made.iter().filter(|it| *it.1 > stem);
            let moves: Moves = recent().map(|it| *it.0).collect();
            if world.starved(state, &moves).is_some() {
                return None;
            }
            let is_whole = |it| world.table.options(it).all(|it| moves.contains(&it));
            match recent().filter(|it| !is_whole(*it.0)).map(|it| *it.1).max() {
                Some(last_unfair) => earliest = last_unfair,
                None => return Some(stem),
            }
        }
    }

    /// Of the steps that have to happen, the first of those that were taken longest ago. A run that
    /// always takes this one is fair.
    pub fn most_overdue(&self, model: &Model, state: &State) -> Option<Action> {
        let Some((world, state)) = model.as_links(state) else {
            return (model.actions(state).into_iter()).find(|it| !matches!(it, Action::Crash(_)));
        };
        let spell = |(id, trigger), way| world.action(state, Step::Local(id, trigger, way));
        let age = |&duty: &_| (self.last_taken.get(&duty), spell(duty, Default::default()));
        let (id, trigger) = world.owed(state).into_iter().min_by_key(age)?;
        let from = state.snapshot(id);
        let age = |&way: &_| {
            self.last_made.get(&Move {
                id,
                from,
                trigger,
                way,
            })
        };
        let oldest = |options: &[_]| options.iter().copied().min_by_key(age);
        Some(spell(
            (id, trigger),
            world.table.pick_way(from, trigger, oldest)?,
        ))
    }
}
