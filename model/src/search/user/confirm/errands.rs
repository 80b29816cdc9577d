//! Chooses what each fresh program is asked.

use std::collections::VecDeque;

use itertools::Itertools;
use rand::SeedableRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::protocols::user::Input;
use crate::search::walks::Mood;
use crate::terms::Action;
use crate::worlds::links::fairness::Move;
use crate::worlds::links::{State, Step, System, Trigger};
use crate::worlds::{SnapshotId, World};

/// The random runs with no fault whose lives are candidates, and again with faults.
const RUNS: u64 = 8;
/// The lives that are taken from each of those two sets, and from each counterexample.
const LIVES: usize = 4;
/// The most requests in a table that is small, and so gets shuffled sweeps and short lives too.
const SMALL_TABLE: usize = 600;
const SHUFFLED_SWEEPS: usize = 3;
const MAX_SHORT_LIVES: usize = 128;
/// The most steps in a sweep.
const MAX_SWEPT: usize = 20_000;

type Life = Vec<Move>;

/// The work of one program.
pub(super) enum Errand {
    /// The steps of one process in one run, from its start, as a deployment would take them.
    Life(Life),
    /// The search's own requests, with those that have one input together.
    Sweep(Vec<Move>),
}

pub(super) struct Errands<'a> {
    system: &'a System,
    /// The steps of the lives that have been chosen.
    covered: FxHashSet<Move>,
    /// One step for each request in the table.
    steps: Vec<Move>,
}

impl<'a> Errands<'a> {
    pub fn new(system: &'a System) -> Self {
        let (covered, steps) = Default::default();
        Self {
            system,
            covered,
            steps,
        }
    }

    /// Lives of random runs with no fault, of some with faults, and of `runs`.
    pub fn essential(&mut self, runs: &[&[Action]], goes_on: impl Fn() -> bool) -> Vec<Errand> {
        let (system, mut chosen) = (self.system, Vec::new());
        let longest = system.instance().longest_run() as usize / 8;
        for has_faults in [false, true] {
            let lives = (0..RUNS).flat_map(|number| {
                let mut mood = Mood::new(number, 0, system.rules());
                lives(system, |state, count| {
                    (count < longest && goes_on())
                        .then(|| mood.link_step(system, state, has_faults))?
                })
            });
            chosen.extend(most_novel(lives.collect(), LIVES, &mut self.covered));
        }
        for run in runs {
            // A false key shows along a life, even if other lives have each of its steps.
            let lives = lives(system, |state, step| system.step(state, run.get(step)?));
            chosen.extend(most_novel(lives, LIVES, &mut FxHashSet::default()));
        }
        self.covered.extend(chosen.iter().flatten());

        let table = &system.table;
        let steps = table.snapshots().flat_map(|at| table.answered(at));
        let request = |it: &Move| {
            // For other triggers, the snapshot has part of the input.
            let from = (!it.trigger.may_recur()).then_some(it.from);
            (it.id, table.state(it.from), from, it.trigger, it.way)
        };
        self.steps = steps.map(|it| it.0).unique_by(request).collect();
        chosen.into_iter().unique().map(Errand::Life).collect()
    }

    /// The table in the order of its inputs, and in the opposite order.
    ///
    /// Suppose that a handler remembers some input, and that this changes its answer to another. One
    /// of the two programs is asked about the second before it has seen the first, and one after,
    /// however rare the run in which that matters. Like inputs are neighbours, so the same goes for
    /// a kind of input.
    pub fn sweeps(&self) -> Vec<Errand> {
        let (table, random) = (&self.system.table, &mut ChaCha8Rng::seed_from_u64(0));
        let label = |step: &Move| {
            let question = table.question(&table.local(step.from).snapshot, step.trigger, step.way);
            let (text, from) = match question.expect("a handler runs").input {
                Input::Receive { packet, from } => (format!("packet {packet}"), Some(from)),
                other => (format!("{other:?}"), None),
            };
            let shape = text.replace(|it: char| it.is_ascii_digit(), "");
            (shape, text, from, step.id)
        };
        let sample = self.steps.choose_multiple(random, MAX_SWEPT).copied();
        let groups = sample.into_group_map_by(label).into_iter().sorted();
        let mut groups = groups.map(|it| it.1).collect_vec();
        let mut sweeps = vec![groups.concat(); 2];
        sweeps[1].reverse();
        for _ in (0..SHUFFLED_SWEEPS).filter(|_| self.steps.len() <= SMALL_TABLE) {
            groups.shuffle(random);
            sweeps.push(groups.concat());
        }
        sweeps.into_iter().map(Errand::Sweep).collect()
    }

    /// In a small table, short lives that between them have the steps which no life has had yet.
    pub fn shortest_lives(&mut self) -> Vec<Errand> {
        let (table, start) = (&self.system.table, self.system.initial());
        if self.steps.len() > SMALL_TABLE || table.snapshots().len() > 4 * SMALL_TABLE {
            return Vec::new();
        }
        let is_new = |&at: &SnapshotId| {
            let memory = &table.local(at).snapshot.process;
            memory.as_ref().is_some_and(|it| it.is_new)
        };
        let founders = self.system.everyone.iter().map(|id| start.snapshot(id));
        let mut queue: VecDeque<_> = founders.chain(table.snapshots().filter(is_new)).collect();
        let mut pasts: FxHashMap<_, _> = queue.iter().map(|&it| (it, Life::new())).collect();
        let mut lives = Vec::new();
        while let Some(from) = queue.pop_front() {
            for (step, to) in table.answered(from) {
                let life = [&pasts[&from][..], &[step]].concat();
                pasts.entry(to).or_insert_with(|| {
                    queue.push_back(to);
                    life.clone()
                });
                lives.push(life);
            }
        }
        let lives = most_novel(lives, MAX_SHORT_LIVES, &mut self.covered);
        lives.into_iter().map(Errand::Life).collect()
    }
}

/// The lives in the run whose steps `next` gives, up to any step that has no answer.
fn lives(system: &System, mut next: impl FnMut(&State, usize) -> Option<Step>) -> Vec<Life> {
    let (mut state, mut ended) = (system.initial(), Vec::new());
    let mut lives = vec![Life::new(); system.instance().n as usize];
    for count in 0.. {
        let Some(step) = next(&state, count) else {
            break;
        };
        match step {
            _ if system.edge(&state, step).is_some_and(|it| !it.lowers_rank) => break,
            Step::Local(id, Trigger::Crash, _) => {
                ended.push(std::mem::take(&mut lives[id.index()]));
            }
            Step::Local(id, trigger, way) => lives[id.index()].push(Move {
                id,
                from: state.snapshot(id),
                trigger,
                way,
            }),
            _ => {}
        }
        system.apply(&mut state, step);
    }
    ended.into_iter().chain(lives).collect()
}

/// Up to `most` lives, each with the most steps that are not yet `covered`.
fn most_novel(mut lives: Vec<Life>, most: usize, covered: &mut FxHashSet<Move>) -> Vec<Life> {
    let next = || {
        let is_new = |step: &&Move| !covered.contains(step);
        lives.retain(|life| life.iter().any(|it| is_new(&it)));
        let novelty = |life: &&Life| life.iter().filter(is_new).unique().count();
        let life = lives.swap_remove(lives.iter().position_max_by_key(novelty)?);
        covered.extend(&life);
        Some(life)
    };
    std::iter::from_fn(next).take(most).collect()
}
