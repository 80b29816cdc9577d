//! Runs the symbolic search on threads of its own, alone or in a race with the explicit one.
//!
//! Nothing cheap says which of the two suits a handler, so `auto` runs both, and takes the first
//! answer. They take turns at first: the symbolic search has a short opening, and then the explicit
//! one a head start, so that small instances always get its count of states. The explicit search is
//! slowed for as long as the symbolic one shows that it could not have finished yet.

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::search::watchdog::{Observer, Watchdog};
use crate::search::{CheckError, Findings};
use crate::terms::Action;
use crate::worlds::Model;

/// The nodes and local steps that the symbolic search makes before the explicit one starts.
const OPENING: u64 = 100_000;

/// An instance with fewer states than this is left to the explicit search.
const HEAD_START: u64 = 200_000;

/// Once the explicit search is known to need so many states, there is no need to know more.
const HOPELESS: f64 = 1e10;

/// About how many states the explicit search stores in a second, with one thread.
const PACE: f64 = 5e5;

/// The states a second that it gets even then, as it may find a violation long before it finishes.
const TRICKLE: f64 = PACE / 16.0;

const NAP: Duration = Duration::from_millis(5);

/// What the symbolic search shares with whoever follows it.
pub(in crate::search) struct Board {
    findings: Mutex<Findings>,
    /// For each claim, whether its violation ends the search.
    is_decisive: Vec<bool>,
    /// The watchdog's flag, and the search's own.
    stop: Arc<AtomicBool>,
    halt: AtomicBool,
    declined: OnceLock<String>,
    nodes: AtomicU64,
    steps: AtomicU64,
    bytes: AtomicI64,
    /// In a race, it leaves the rest of the memory to the explicit search.
    max_bytes: u64,
    is_racing: bool,
    /// A count of states that the explicit search is unlikely to stay below.
    floor: AtomicU64,
    /// Whether the head start is over, or there is no need for one.
    may_win: AtomicBool,
    has_answer: AtomicBool,
    is_over: AtomicBool,
    is_paused: AtomicBool,
    started: Instant,
    threads: usize,
    told: AtomicU64,
}

impl Board {
    pub(super) fn new(
        is_decisive: Vec<bool>,
        stop: Arc<AtomicBool>,
        threads: usize,
        race_bytes: Option<u64>,
    ) -> Self {
        Self {
            findings: Mutex::new(Findings::none(is_decisive.len() - 1)),
            is_decisive,
            stop,
            halt: AtomicBool::new(false),
            declined: OnceLock::new(),
            nodes: AtomicU64::new(0),
            steps: AtomicU64::new(0),
            bytes: AtomicI64::new(0),
            max_bytes: race_bytes.unwrap_or(u64::MAX),
            is_racing: race_bytes.is_some(),
            floor: AtomicU64::new(0),
            may_win: AtomicBool::new(race_bytes.is_none()),
            has_answer: AtomicBool::new(false),
            is_over: AtomicBool::new(false),
            is_paused: AtomicBool::new(true),
            started: Instant::now(),
            threads,
            told: AtomicU64::new(0),
        }
    }

    pub(super) fn findings(&self) -> MutexGuard<'_, Findings> {
        self.findings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn is_halted(&self) -> bool {
        self.halt.load(Relaxed) || self.stop.load(Relaxed)
    }

    pub(super) fn is_open(&self, place: usize) -> bool {
        self.findings().found().all(|it| it.0 != place)
    }

    pub(super) fn post(&self, place: usize, run: Vec<Action>) {
        let findings = &mut *self.findings();
        (findings
            .runs
            .get_mut(place)
            .unwrap_or(&mut findings.runaway))
        .get_or_insert(run);
        if self.is_decisive[place] || findings.is_all_violated() {
            self.halt.store(true, Relaxed);
        }
    }

    /// A user's handler has no answer to the last step of `run`.
    pub(super) fn fail(&self, run: Vec<Action>) {
        self.findings().failing.get_or_insert(run);
        self.may_win.store(true, Relaxed);
        self.halt.store(true, Relaxed);
    }

    /// Ends the search, as it cannot judge this instance.
    pub(super) fn decline(&self, reason: &str) {
        if !self.is_halted() {
            self.declined.get_or_init(|| reason.to_owned());
            self.halt.store(true, Relaxed);
        }
    }

    pub(super) fn needs_fairness(&self) -> bool {
        self.findings().needs_fairness
    }

    pub(super) fn note_fairness(&self) {
        self.findings().needs_fairness = true;
    }

    pub(super) fn grow(&self, nodes: usize, bytes: i64, steps: u64) {
        self.nodes.fetch_add(nodes as u64, Relaxed);
        self.steps.fetch_add(steps, Relaxed);
        if (self.bytes.fetch_add(bytes, Relaxed) + bytes).max(0) as u64 > self.max_bytes {
            self.decline("it needs more than its share of the memory");
        }
    }

    /// Counts a layer of `covered` vectors, which stand for about `states` of the explicit search,
    /// unless it is too small to matter.
    pub(super) fn raise_floor(&self, covered: f64, states: impl FnOnce() -> f64) {
        if self.is_racing && (self.floor.load(Relaxed) as f64) < HOPELESS.min(2.0 * covered) {
            let states = states().min(HOPELESS) as u64;
            let floor = self.floor.fetch_add(states, Relaxed) + states;
            // Twice, as it is an estimate.
            self.may_win.fetch_or(floor >= 2 * HEAD_START, Relaxed);
        }
    }

    fn is_opening(&self) -> bool {
        self.nodes.load(Relaxed) + self.steps.load(Relaxed) < OPENING
    }

    /// Whether the explicit search has had its due, with `states` stored after `time`.
    fn is_ahead(&self, states: u64, time: Duration) -> bool {
        let reach = time.as_secs_f64() * PACE * self.threads as f64;
        self.floor.load(Relaxed) as f64 > reach && states as f64 > time.as_secs_f64() * TRICKLE
    }

    /// Holds a thread of the symbolic search back during the other's head start.
    pub(super) fn wait_for_turn(&self) {
        while !self.may_win.load(Relaxed) && !self.is_opening() && !self.is_halted() {
            thread::sleep(NAP);
        }
    }

    /// Hears that the explicit search has stored `states`, and passes on the violations so far.
    pub fn poll(&self, states: u64, observer: &mut dyn Observer) {
        self.may_win.fetch_or(states >= HEAD_START, Relaxed);
        let may_win = self.may_win.load(Relaxed);
        let must_wait = may_win && self.is_ahead(states, self.started.elapsed());
        self.is_paused
            .store(must_wait || self.is_opening(), Relaxed);
        if !may_win {
            return;
        }
        let found: Vec<_> = {
            let findings = self.findings();
            let count = findings.found().count() as u64;
            let is_news = self.told.swap(count, Relaxed) < count;
            (findings
                .found()
                .filter(|_| is_news)
                .map(|it| (it.0, it.1.to_vec())))
            .collect()
        };
        (found.iter()).for_each(|(place, run)| observer.found(*place, run));
    }

    /// Holds a thread of the explicit search back while that is paused, and says whether it has lost.
    #[inline]
    pub fn has_beaten(&self) -> bool {
        while self.is_paused.load(Relaxed)
            && !self.is_over.load(Relaxed)
            && !self.stop.load(Relaxed)
        {
            thread::sleep(NAP);
        }
        self.has_won()
    }

    pub fn has_won(&self) -> bool {
        self.has_answer.load(Relaxed) && self.may_win.load(Relaxed)
    }
}

pub(in crate::search) struct Rival {
    pub board: Arc<Board>,
    thread: Option<JoinHandle<()>>,
}

impl Rival {
    pub fn start(model: &Arc<Model>, threads: usize, dog: &Watchdog, is_racing: bool) -> Self {
        let is_decisive = (0..=model.property_count()).map(|it| dog.observer.is_decisive(it));
        let race_bytes = is_racing.then(|| dog.room() / 2);
        let board = Arc::new(Board::new(
            is_decisive.collect(),
            dog.stop_flag(),
            threads,
            race_bytes,
        ));
        let (model, shared) = (Arc::clone(model), Arc::clone(&board));
        let thread = thread::spawn(move || {
            /// Lets the explicit search go on, even after a panic.
            struct Leaving(Arc<Board>);
            impl Drop for Leaving {
                fn drop(&mut self) {
                    self.0.is_over.store(true, Relaxed);
                }
            }
            let leaving = Leaving(shared);
            let board = &*leaving.0;
            super::run(&model, board, threads);
            let is_stopped = board.stop.load(Relaxed) || board.declined.get().is_some();
            board.has_answer.store(!is_stopped, Relaxed);
        });
        let thread = Some(thread);
        Self { board, thread }
    }

    /// Waits for the search to end.
    pub fn finish(mut self, dog: &mut Watchdog) -> Result<Findings, CheckError> {
        let board = &self.board;
        dog.supervise(Vec::from_iter(self.thread.take()), |observer| {
            board.poll(0, observer);
            board.nodes.load(Relaxed)
        })?;
        let mut findings = board.findings().clone();
        (findings.states, findings.steps) = (board.nodes.load(Relaxed), board.steps.load(Relaxed));
        findings.covered.get_or_insert_default();
        findings.declined = board.declined.get().cloned();
        Ok(findings)
    }

    /// Ends the race, and gives the findings of its winner, with any violation that only the loser has.
    pub fn settle(self, explicit: Findings, dog: &mut Watchdog) -> Result<Findings, CheckError> {
        let is_decided =
            explicit.complete || explicit.failing.is_some() || explicit.growing.is_some();
        let has_won = self.board.has_won() && !is_decided;
        self.board.halt.store(true, Relaxed);
        let symbolic = self.finish(dog)?;
        let (mut winner, loser) = if has_won {
            (symbolic, explicit)
        } else {
            (explicit, symbolic)
        };
        winner.witnessed |= loser.witnessed;
        if winner.adopt(loser) && winner.complete {
            return Err(CheckError::Internal(
                "the explicit and the symbolic search disagree".into(),
            ));
        }
        Ok(winner)
    }
}

impl Drop for Rival {
    fn drop(&mut self) {
        self.board.halt.store(true, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_explicit_search_that_cannot_finish_is_slowed_but_never_starved() {
        let board = Board::new(vec![false], Arc::default(), 2, Some(u64::MAX));
        let seconds = Duration::from_secs;
        assert!(!board.is_ahead(HEAD_START, seconds(1)));
        board.raise_floor(HOPELESS, || HOPELESS);
        assert!(board.is_ahead(HEAD_START, seconds(1)));
        assert!(!board.is_ahead(HEAD_START, seconds(10)));
    }
}
