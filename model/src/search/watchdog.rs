//! Watches a running search: passes on its news, and stops it at a limit.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::memory::{Gauge, Usage};
use super::{CheckError, Ending, Options, Progress};
use crate::search::reduction::Dropped;
use crate::terms::Action;

const TICK: Duration = Duration::from_millis(20);

/// The visited set doubles as it grows, and for a moment needs about this much more per state.
const GROWTH_BYTES_PER_STATE: u64 = 14;

/// What a state is taken to cost where the system does not tell the memory in use.
const ASSUMED_BYTES_PER_STATE: u64 = 32;

/// Whoever follows a search. A claim is known by its place: the properties in order, then `acyclic`.
pub(super) trait Observer {
    fn progress(&mut self, progress: &Progress);
    /// `run` violates the claim at `place`. It may be told more than once.
    fn found(&mut self, place: usize, run: &[Action]);
    /// The search starts again without a rule.
    fn dropped(&mut self, _: &Dropped) {}
    /// Whether a violation of the claim at `place` ends the search.
    fn is_decisive(&self, place: usize) -> bool;
}

pub(super) struct Watchdog<'a> {
    pub options: &'a Options,
    pub is_confirming: bool,
    pub observer: &'a mut dyn Observer,
    started: Instant,
    stop: Arc<AtomicBool>,
    gauge: Gauge,
    memory_limit: u64,
    /// The most memory seen in use, in bytes.
    pub peak_memory: u64,
    /// The limit that stopped the search, if one did.
    pub ending: Option<Ending>,
}

/// Stops the workers if their supervisor panics, which would otherwise wait for them to finish.
struct StopOnPanic(Arc<AtomicBool>);

impl Drop for StopOnPanic {
    fn drop(&mut self) {
        self.0.fetch_or(thread::panicking(), Relaxed);
    }
}

impl<'a> Watchdog<'a> {
    pub fn new(options: &'a Options, observer: &'a mut dyn Observer) -> Self {
        let mut gauge = Gauge::new();
        let default_limit = || gauge.usage().resident + gauge.spare();
        let mut watchdog = Self {
            options,
            observer,
            started: Instant::now(),
            stop: Arc::default(),
            memory_limit: options.max_memory.unwrap_or_else(default_limit),
            gauge,
            peak_memory: 0,
            is_confirming: false,
            ending: None,
        };
        // A limit that is already passed stops even a search that would end within a tick.
        watchdog.tick(0);
        watchdog
    }

    /// Set once a limit is reached.
    pub fn stop_flag(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.stop)
    }

    /// The memory that the search may still take, in bytes.
    pub fn room(&self) -> u64 {
        self.memory_limit.saturating_sub(self.peak_memory)
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Waits for the workers. A panic in one is an error, never a finished search.
    ///
    /// At each tick, `poll` tells the observer what is newly found, and gives the states so far.
    pub fn supervise<T: Send>(
        &mut self,
        workers: Vec<JoinHandle<T>>,
        mut poll: impl FnMut(&mut dyn Observer) -> u64,
    ) -> Result<Vec<T>, CheckError> {
        let (running, finished) = mpsc::channel::<()>();
        let results = thread::scope(|scope| {
            let _guard = StopOnPanic(self.stop_flag());
            let joiner = scope.spawn(move || {
                let _running = running;
                workers
                    .into_iter()
                    .map(JoinHandle::join)
                    .collect::<Vec<_>>()
            });
            while finished.recv_timeout(TICK) == Err(mpsc::RecvTimeoutError::Timeout) {
                let states = poll(self.observer);
                self.tick(states);
            }
            joiner.join()
        });
        self.usage();
        let results = results.and_then(|results| results.into_iter().collect());
        results.map_err(|_| CheckError::Internal("a search thread panicked".into()))
    }

    /// Does what follows a search that stored `states`, within the same limits.
    pub fn run<T: Send + 'static>(
        &mut self,
        states: u64,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, CheckError> {
        Ok(self
            .supervise(vec![thread::spawn(work)], |_| states)?
            .remove(0))
    }

    /// Tells of a rule that the handlers do not allow, or stops the search if it cannot do without.
    pub fn drop_rule(&mut self, dropped: &Dropped) {
        match self.options.needs_reductions && dropped.is_broken {
            true => self.end(Ending::UnsoundReduction),
            false => self.observer.dropped(dropped),
        }
    }

    fn end(&mut self, ending: Ending) {
        self.ending.get_or_insert(ending);
        self.stop.store(true, Relaxed);
    }

    fn tick(&mut self, states: u64) {
        let (elapsed, usage) = (self.elapsed(), self.usage());
        self.observer.progress(&Progress {
            states,
            elapsed,
            memory: usage.resident,
            is_confirming: self.is_confirming,
        });
        let stored = self.options.walks.map_or(states, |_| 0);
        let ending = if self.options.cancel.load(Relaxed) {
            Ending::Interrupted
        } else if self.options.timeout.is_some_and(|limit| elapsed >= limit) {
            Ending::TimeLimit
        } else if self.is_memory_short(usage, stored) {
            Ending::MemoryLimit
        } else {
            return;
        };
        self.end(ending);
    }

    fn is_memory_short(&self, usage: Usage, stored: u64) -> bool {
        let growth = stored * GROWTH_BYTES_PER_STATE;
        let resident = match usage.resident {
            0 => stored * ASSUMED_BYTES_PER_STATE,
            known => known,
        };
        resident + growth >= self.memory_limit
            || (self.gauge.room(usage)).is_some_and(|left| growth >= left)
    }

    fn usage(&mut self) -> Usage {
        let usage = self.gauge.usage();
        self.peak_memory = self.peak_memory.max(usage.resident);
        usage
    }
}
