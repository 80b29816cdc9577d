//! Tests that a state which was taken for another, because of its key, behaves as that one does.

use std::sync::atomic::AtomicU64;

use itertools::Itertools;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::examinee::Examinee;
use crate::protocols::user::HandlerError;
use crate::terms::Json;
use crate::worlds::SnapshotId;
use crate::worlds::links::{System, Table};

/// The most single steps that are taken, and how many of them are essential.
const SINGLE_STEPS: usize = 10_000;
const ESSENTIAL_STEPS: usize = 200;
/// The most long ways, and the most steps in one.
const WAYS: usize = 100;
const WAY_LENGTH: usize = 40;
/// How often in a hundred a way takes its last input again, if it can.
const REPEATS: u32 = 90;

pub(super) struct Checks<'a> {
    table: &'a Table,
    /// `None` if there is nothing to ask, so that no program is taken up.
    examinee: Option<Examinee<'a>>,
    /// Each merged state, with the snapshot that stood for it.
    namesakes: Vec<(SnapshotId, Option<Json>)>,
    random: ChaCha8Rng,
    count: u64,
}

impl<'a> Checks<'a> {
    pub fn new(system: &'a System, answers: &'a AtomicU64) -> Self {
        let (table, mut random) = (&system.table, ChaCha8Rng::seed_from_u64(0));
        let mut namesakes = table.diary().namesakes.iter().cloned().collect_vec();
        namesakes.shuffle(&mut random);
        Self {
            table,
            examinee: (!namesakes.is_empty())
                .then(|| Examinee::new(system, table.automaton.deploy(), answers)),
            namesakes,
            random,
            count: 0,
        }
    }

    /// The steps that have been taken.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Has each merged state take each step of its snapshot: the first few while it `must`, and
    /// the others while it `may`.
    pub fn take_single_steps(
        &mut self,
        must: impl Fn() -> bool,
        may: impl Fn() -> bool,
    ) -> Result<(), HandlerError> {
        let Some(examinee) = &mut self.examinee else {
            return Ok(());
        };
        let steps = (self.namesakes.iter())
            .flat_map(|(at, state)| self.table.answered(*at).map(move |it| (it.0, state)));
        for (place, (step, state)) in steps.take(SINGLE_STEPS).enumerate() {
            if !(may() || place < ESSENTIAL_STEPS && must()) {
                break;
            }
            examinee.take(step, state.clone())?;
            self.count += 1;
        }
        Ok(())
    }

    /// Follows merged states for many steps. What a key leaves out may matter only later, as a count
    /// of retries does once it reaches its limit, so a way tends to repeat its input.
    pub fn take_long_ways(&mut self, may: impl Fn() -> bool) -> Result<(), HandlerError> {
        let Some(examinee) = &mut self.examinee else {
            return Ok(());
        };
        for (mut at, mut state) in self.namesakes.iter().cycle().take(WAYS).cloned() {
            let mut last = None;
            for _ in (0..WAY_LENGTH).take_while(|_| may()) {
                let steps = self.table.answered(at).collect_vec();
                let again = (steps
                    .iter()
                    .find(|it| Some((it.0.trigger, it.0.way)) == last))
                .filter(|_| self.random.random_ratio(REPEATS, 100));
                let Some(&(step, to)) = again.or_else(|| steps.choose(&mut self.random)) else {
                    break;
                };
                state = examinee.take(step, state)?;
                (at, last) = (to, Some((step.trigger, step.way)));
                self.count += 1;
            }
        }
        Ok(())
    }
}
