//! Seeded random runs, for instances too large to exhaust. They can find a violation, never prove
//! that there is none.

pub(super) mod aimed;
mod mood;
mod temper;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::watchdog::Watchdog;
use super::{CheckError, Ending, Findings, Walks};
use crate::terms::{Action, Witness};
use crate::worlds::{Cursor, Model};
use mood::Mood;

/// A model's table of local states grows with every walk, so it is replaced after this many steps.
const STEPS_PER_MODEL: u64 = 200_000;

/// A run that violates the claim at `place`.
#[derive(Clone)]
struct Find {
    walk: u64,
    place: usize,
    run: Vec<Action>,
}

/// What the walking threads share.
struct Party {
    model: Model,
    walks: Walks,
    /// How many times sooner than usual a walk is taken to have no end.
    haste: usize,
    has_outgrown: AtomicBool,
    stop: Arc<AtomicBool>,
    next_walk: AtomicU64,
    /// The walks from this number on are not needed.
    end: AtomicU64,
    steps: AtomicU64,
    /// For each property and then `acyclic`, whether its violation ends the search.
    is_decisive: Vec<bool>,
    /// For each of them, the lowest number of a walk that violates it. Keeping that walk makes the
    /// result independent of the threads.
    first_violation: Vec<AtomicU64>,
    finds: Mutex<Vec<Find>>,
}

impl Party {
    fn finds(&self) -> MutexGuard<'_, Vec<Find>> {
        self.finds.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn is_wanted(&self, walk: u64) -> bool {
        walk < self.end.load(Relaxed) && !self.stop.load(Relaxed) && self.model.failure().is_none()
    }

    /// Takes walks while any is wanted, and gives the witnesses that they reached.
    fn work(&self) -> u32 {
        let properties = &self.first_violation[..self.first_violation.len() - 1];
        let mut witnessed = 0;
        loop {
            let (model, mut steps) = (self.model.twin(), 0);
            // A healer's state has an entry for every process.
            let size = if model.instance().heals() {
                model.instance().n
            } else {
                1
            };
            while steps < STEPS_PER_MODEL / u64::from(size) {
                let number = self.next_walk.fetch_add(1, Relaxed);
                let is_open = |first: &AtomicU64| first.load(Relaxed) > number;
                if !self.is_wanted(number) || !properties.iter().any(is_open) {
                    return witnessed;
                }
                steps += self.walk(&model, number, &mut witnessed);
                witnessed |= model.witnessed();
            }
        }
    }

    /// Runs until no step is possible, and gives the number taken.
    fn walk(&self, model: &Model, number: u64, witnessed: &mut u32) -> u64 {
        let mut mood = Mood::new(self.walks, number, model.rules());
        let (mut at, mut run) = (Cursor::new(model), Vec::new());
        while self.is_wanted(number) {
            if *witnessed & Witness::Rest.bit() == 0 && model.is_at_rest(&at.state) {
                *witnessed |= Witness::Rest.bit();
            }
            if self.judge(model, &at, number, &run) || at.state.is_runaway() || at.closed.is_some()
            {
                break;
            }
            let Some(action) = mood.action(model, &at.state) else {
                break;
            };
            if model.seems_endless(&at.state, run.len() * self.haste) {
                self.has_outgrown.store(true, Relaxed);
                break;
            }
            run.push(at.take(model, &action).expect("a drawn action is possible"));
        }
        self.steps.fetch_add(run.len() as u64, Relaxed);
        run.len() as u64
    }

    /// Notes what the run violates where it stands, and says whether that ends the search.
    fn judge(&self, model: &Model, at: &Cursor, walk: u64, run: &[Action]) -> bool {
        let mut is_decided = false;
        for (place, first) in self.first_violation.iter().enumerate() {
            if first.load(Relaxed) > walk && at.breach(model, place).is_some() {
                self.note(place, walk, run);
                is_decided |= self.is_decisive[place];
            }
        }
        is_decided
    }

    /// Notes that `run` violates the claim at `place`.
    fn note(&self, place: usize, walk: u64, run: &[Action]) {
        if self.first_violation[place].fetch_min(walk, Relaxed) > walk {
            let run = run.to_vec();
            self.finds().push(Find { walk, place, run });
        }
        if self.is_decisive[place] {
            self.end.fetch_min(walk + 1, Relaxed);
        }
    }
}

pub(super) fn search(
    model: &Model,
    walks: Walks,
    threads: usize,
    watchdog: &mut Watchdog,
) -> Result<Findings, CheckError> {
    search_hastily(model, walks, 1, threads, watchdog)
}

/// Gives up on a walk of a user's handler `haste` times sooner than [`search`].
pub(super) fn search_hastily(
    model: &Model,
    walks: Walks,
    haste: usize,
    threads: usize,
    watchdog: &mut Watchdog,
) -> Result<Findings, CheckError> {
    let acyclic = model.property_count();
    let is_decisive = |place| watchdog.observer.is_decisive(place);
    let party = Arc::new(Party {
        model: model.twin(),
        walks,
        haste,
        has_outgrown: AtomicBool::new(false),
        stop: watchdog.stop_flag(),
        next_walk: AtomicU64::new(0),
        end: AtomicU64::new(walks.count),
        steps: AtomicU64::new(0),
        is_decisive: (0..=acyclic).map(is_decisive).collect(),
        first_violation: (0..=acyclic).map(|_| AtomicU64::new(u64::MAX)).collect(),
        finds: Mutex::default(),
    });
    let spawn = |_| {
        let party = Arc::clone(&party);
        std::thread::spawn(move || party.work())
    };
    // If one violation can end the search, an earlier walk may yet void any that is found.
    let (is_final, mut told) = (!party.is_decisive.contains(&true), 0);
    let witnessed = watchdog.supervise((0..threads).map(spawn).collect(), |observer| {
        let fresh = party.finds()[told..].to_vec();
        told += fresh.len();
        for find in fresh.iter().filter(|_| is_final) {
            observer.found(find.place, &find.run);
        }
        party.steps.load(Relaxed)
    })?;
    let (finds, end) = (party.finds(), party.end.load(Relaxed));
    let first_run = |place| {
        let finds = finds.iter().filter(|f| f.place == place && f.walk < end);
        Some(finds.min_by_key(|find| find.walk)?.run.clone())
    };
    let (steps, runaway) = (party.steps.load(Relaxed), first_run(acyclic));
    if party.has_outgrown.load(Relaxed) && runaway.is_none() {
        watchdog.ending.get_or_insert(Ending::Unbounded);
    }
    Ok(Findings {
        complete: false,
        states: steps,
        steps,
        witnessed: witnessed.iter().fold(0, |set, more| set | more),
        runaway,
        runs: (0..acyclic).map(first_run).collect(),
    })
}
