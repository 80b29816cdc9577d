//! Watches a running search: reports its progress, and stops it at a limit.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use super::{CheckError, Ending, Options, Progress};

const TICK: Duration = Duration::from_millis(20);

/// The visited set doubles as it grows, and for a moment needs about this much more per state.
const GROWTH_BYTES_PER_STATE: u64 = 14;

pub(super) struct Watchdog<'a> {
    options: &'a Options,
    on_progress: &'a mut dyn FnMut(&Progress),
    started: Instant,
    stop: Arc<AtomicBool>,
    machine: System,
    memory_limit: Option<u64>,
    /// The most memory seen in use, in bytes.
    pub peak_memory: u64,
    /// The limit that stopped the search, if one did.
    pub ending: Option<Ending>,
}

/// Nine tenths of what is free, in the container if there is one.
fn default_memory_limit(machine: &mut System) -> Option<u64> {
    machine.refresh_memory();
    let in_container = machine
        .cgroup_limits()
        .map(|c| c.total_memory.saturating_sub(c.rss));
    let free = machine
        .available_memory()
        .min(in_container.unwrap_or(u64::MAX));
    (free > 0).then_some(free / 10 * 9)
}

impl<'a> Watchdog<'a> {
    pub fn new(options: &'a Options, on_progress: &'a mut dyn FnMut(&Progress)) -> Self {
        let mut watchdog = Self {
            options,
            on_progress,
            started: Instant::now(),
            stop: Arc::default(),
            machine: System::new(),
            memory_limit: options.max_memory,
            peak_memory: 0,
            ending: None,
        };
        if options.max_memory.is_none() {
            let in_use = watchdog.memory();
            watchdog.memory_limit =
                default_memory_limit(&mut watchdog.machine).map(|free| free + in_use);
        }
        // A limit that is already passed stops even a search that would end within a tick.
        watchdog.tick(0);
        watchdog
    }

    /// Set once the search should stop. The search may set it too.
    pub fn stop_flag(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.stop)
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Waits for the workers. A panic in one is an error, never a finished search.
    pub fn supervise<T: Send>(
        &mut self,
        workers: Vec<JoinHandle<T>>,
        states: impl Fn() -> u64,
    ) -> Result<Vec<T>, CheckError> {
        let (running, finished) = mpsc::channel::<()>();
        let results = thread::scope(|scope| {
            let joiner = scope.spawn(move || {
                let _running = running;
                workers
                    .into_iter()
                    .map(JoinHandle::join)
                    .collect::<Vec<_>>()
            });
            while finished.recv_timeout(TICK) == Err(mpsc::RecvTimeoutError::Timeout) {
                self.tick(states());
            }
            joiner.join()
        });
        self.memory();
        let results = results.and_then(|results| results.into_iter().collect());
        results.map_err(|_| CheckError::Internal("a search thread panicked".into()))
    }

    fn tick(&mut self, states: u64) {
        let (elapsed, memory) = (self.elapsed(), self.memory());
        (self.on_progress)(&Progress {
            states,
            elapsed,
            memory,
        });
        let growth = if self.options.walks.is_some() {
            0
        } else {
            states * GROWTH_BYTES_PER_STATE
        };
        let ending = if self.options.cancel.load(Relaxed) {
            Ending::Interrupted
        } else if self.options.timeout.is_some_and(|limit| elapsed >= limit) {
            Ending::TimeLimit
        } else if self
            .memory_limit
            .is_some_and(|limit| memory + growth >= limit)
        {
            Ending::MemoryLimit
        } else {
            return;
        };
        self.ending.get_or_insert(ending);
        self.stop.store(true, Relaxed);
    }

    /// The resident memory of this process, or 0 where the system does not tell.
    fn memory(&mut self) -> u64 {
        let Ok(me) = sysinfo::get_current_pid() else {
            return 0;
        };
        let what = ProcessRefreshKind::nothing().without_tasks().with_memory();
        self.machine
            .refresh_processes_specifics(ProcessesToUpdate::Some(&[me]), false, what);
        let memory = self.machine.process(me).map_or(0, sysinfo::Process::memory);
        self.peak_memory = self.peak_memory.max(memory);
        memory
    }
}
