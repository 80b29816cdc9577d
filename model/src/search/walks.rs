//! Seeded random runs, for instances too large to exhaust. They can find a violation, never prove
//! that there is none.

pub(super) mod aimed;
mod mood;
mod temper;

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashSet;

use super::watchdog::Watchdog;
use super::{CheckError, Ending, Findings, Walks};
use crate::terms::{Action, Witness};
use crate::worlds::{Cursor, Model};
pub(super) use mood::Mood;

/// A model's table of local states grows with every walk, so it is replaced after this many steps.
const STEPS_PER_MODEL: u64 = 200_000;

/// A walk of full length seems endless if so many steps of its second half met something new.
const LATE_NEWS: usize = 8;

/// How far past the place of `acyclic` a walk is filed that seems endless, or that has no answer.
const GROWING: usize = 1;
const FAILING: usize = 2;

/// A violation of a timed handler that takes more timers than this ends the search. It shows that
/// runs last the whole patience, and there are too many of those to search for other verdicts.
const TEDIOUS_TIMERS: usize = 60;

fn is_tedious(model: &Model, run: &[Action]) -> bool {
    let timers = run.iter().filter(|it| matches!(it, Action::Timer(..)));
    model.instance().is_timed() && timers.count() > TEDIOUS_TIMERS
}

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
    /// The witnesses of its own that a user's handler has reported.
    named: Mutex<BTreeSet<String>>,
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
        walk < self.end.load(Relaxed)
            && !self.stop.load(Relaxed)
            && !self.model.runner().is_some_and(|it| it.has_failed())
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
                if let Some(system) = model.links() {
                    let mut named = self.named.lock().unwrap_or_else(PoisonError::into_inner);
                    named.append(&mut system.table.diary().witnesses);
                }
            }
        }
    }

    /// Runs until no step is possible, and gives the number taken.
    fn walk(&self, model: &Model, number: u64, witnessed: &mut u32) -> u64 {
        let mut mood = Mood::new(self.walks.seed, number, model.rules());
        let (mut at, mut run) = (Cursor::new(model), Vec::new());
        let (mut met, mut news) = (FxHashSet::default(), Vec::new());
        let mut last_quiet = 0;
        while self.is_wanted(number) {
            if *witnessed & Witness::Rest.bit() == 0
                && (model.is_at_rest(&at.state) || at.closed.is_some_and(|it| it.is_quiet))
            {
                *witnessed |= Witness::Rest.bit();
            }
            if self.judge(model, &at, number, &run) || at.state.is_runaway() || at.closed.is_some()
            {
                break;
            }
            let Some(action) = mood.action(model, &at.state) else {
                break;
            };
            let is_timed = model.instance().is_timed();
            if is_timed && model.is_quiet(&at.state) {
                last_quiet = run.len();
            }
            let burst = ((run.len() - last_quiet) * self.haste) as u64;
            if model.seems_endless(&at.state, run.len() * self.haste)
                || is_timed && burst >= model.instance().longest_burst()
            {
                // Timers can keep a run going among the same few states, long before it is fair.
                let late_news = news.iter().filter(|&&step| 2 * step > run.len()).count();
                if late_news * self.haste >= LATE_NEWS || model.seems_endless(&at.state, 0) {
                    self.file(model.property_count() + GROWING, number, &run);
                }
                break;
            }
            run.push(at.take(model, &action).expect("a drawn action is possible"));
            if at.failure.is_some() {
                self.file(model.property_count() + FAILING, number, &run);
            } else if let Some(((_, state), who)) = model.as_links(&at.state).zip(action.actor()) {
                let is_new = met.insert((state.snapshot(who.id), None));
                let wires = state.wires().filter(|it| it.from().id == who.id);
                if wires
                    .filter(|&it| met.insert((Default::default(), Some(it))))
                    .count()
                    > 0
                    || is_new
                {
                    news.push(run.len());
                }
            }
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
                is_decided |= self.is_decisive[place] || is_tedious(model, run);
            }
        }
        is_decided
    }

    fn file(&self, place: usize, walk: u64, run: &[Action]) {
        let mut finds = self.finds();
        if !finds.iter().any(|it| it.place == place && it.walk < walk) {
            let run = run.to_vec();
            finds.push(Find { walk, place, run });
        }
    }

    /// Notes that `run` violates the claim at `place`.
    fn note(&self, place: usize, walk: u64, run: &[Action]) {
        if self.first_violation[place].fetch_min(walk, Relaxed) > walk {
            self.file(place, walk, run);
        }
        if self.is_decisive[place] || is_tedious(&self.model, run) {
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
        named: Mutex::default(),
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
        for find in fresh.iter().filter(|it| is_final && it.place <= acyclic) {
            observer.found(find.place, &find.run);
        }
        party.steps.load(Relaxed)
    })?;
    let (finds, end) = (party.finds(), party.end.load(Relaxed));
    if finds
        .iter()
        .any(|it| it.place < acyclic && is_tedious(model, &it.run))
    {
        watchdog.ending.get_or_insert(Ending::FailFast);
    }
    let first_run = |place| {
        let finds = finds.iter().filter(|f| f.place == place && f.walk < end);
        Some(finds.min_by_key(|find| find.walk)?.run.clone())
    };
    let (steps, named) = (party.steps.load(Relaxed), party.named.lock());
    Ok(Findings {
        states: steps,
        steps,
        witnessed: witnessed.iter().fold(0, |set, more| set | more),
        named: named.unwrap_or_else(PoisonError::into_inner).clone(),
        runs: (0..acyclic).map(first_run).collect(),
        runaway: first_run(acyclic),
        growing: first_run(acyclic + GROWING),
        failing: first_run(acyclic + FAILING),
        ..Findings::none(0)
    })
}
