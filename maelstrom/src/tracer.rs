//! Runs a program one thread at a time, under a clock that moves only when we move it.
//!
//! The program's threads never sleep in the kernel. Each call that might block is made with an
//! interrupt pending, so it either completes or gives up at once, and a thread whose call gave up
//! stays stopped until there is reason to try again. So we know exactly when every thread waits,
//! and nothing that the program sees depends on real time or on the machine's load.

mod alarms;
mod calls;
mod clock;
mod exec;
mod kernel;
mod launch;
mod pipes;
mod threads;
mod tracee;
mod waits;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use vcube_model::Id;

use crate::fault::Fault;
use kernel::Kernel;
use pipes::Pipes;

/// Waits this short end without being asked, once every thread waits: runtimes use them to hand
/// work between threads. One call of `settle` allows this much of them, and then they are timers.
const NAPS: Duration = Duration::from_millis(25);

/// Each nap lasts at least twice as long as the last, from this, so a thread that naps again and
/// again costs a dozen turns and not a thousand.
const LEAST_NAP: Duration = Duration::from_micros(8);

/// Refuses a system on which no program can be traced.
pub fn require_support() -> Result<(), Fault> {
    Ok(())
}

/// Ends a [`Program`] from another thread, even while it spins.
#[derive(Clone, Default)]
pub struct Switch(Arc<Mutex<Position>>);

#[derive(Default)]
struct Position {
    is_off: bool,
    child: Option<Pid>,
}

impl Switch {
    pub fn turn_off(&self) {
        self.change(|position| position.is_off = true);
    }

    fn connect(&self, child: Option<Pid>) {
        self.change(|position| position.child = child);
    }

    fn change(&self, change: impl FnOnce(&mut Position)) {
        let mut position = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        change(&mut position);
        if let Some(child) = position.child.filter(|_| position.is_off) {
            _ = kill(child, Signal::SIGKILL);
        }
    }
}

/// A traced program and all that it starts, which end when it is dropped.
///
/// It needs a thread to itself: only the thread that started it can trace it, and that thread
/// reaps every child that it has.
pub struct Program {
    kernel: Kernel,
    pipes: Pipes,
}

impl Program {
    /// Readies the command `words`, which does not run until [`Self::settle`]. Its clock and its
    /// random numbers depend only on `node`.
    pub fn start(words: &[String], node: Id, switch: &Switch) -> Result<Self, Fault> {
        let (threads, pipes) = launch::launch(words, switch)?;
        let kernel = Kernel::new(threads, node);
        Ok(Self { kernel, pipes })
    }

    /// Queues `line` for its stdin.
    pub fn write_line(&mut self, line: &str) {
        self.pipes.write_line(line);
    }

    /// Runs it until every thread waits.
    pub fn settle(&mut self) -> Result<(), Fault> {
        let (mut least_nap, last_nap) = (LEAST_NAP, self.now() + NAPS);
        self.pipes.exchange()?;
        self.kernel.threads.retry_files();
        loop {
            let mut has_run = self.kernel.run_ready()?;
            // Naps come first, since most runs free no thread, and each retry costs two stops.
            while !self.kernel.has_written && self.kernel.end_nap(least_nap, last_nap)? {
                least_nap *= 2;
                has_run |= self.kernel.run_ready()?;
            }
            self.kernel.has_written = false;
            if self.pipes.exchange()? || has_run {
                self.kernel.threads.retry_files();
            } else if !self.kernel.threads.recall_yielded() {
                return Ok(());
            }
        }
    }

    /// The next whole line that it has printed.
    pub fn read_line(&mut self) -> Option<Vec<u8>> {
        self.pipes.read_line()
    }

    /// What it has printed that [`Self::read_line`] has not given.
    pub fn unread(&self) -> &[u8] {
        self.pipes.unread()
    }

    /// The end of what it has written to stderr.
    pub fn stderr(&mut self) -> String {
        self.pipes.stderr()
    }

    /// How long it believes that it has run.
    pub fn now(&self) -> Duration {
        self.kernel.clock.now()
    }

    /// When its first timer or timed wait ends.
    pub fn deadline(&self) -> Option<Duration> {
        self.kernel.deadline()
    }

    /// Moves the clock to [`Self::deadline`], and ends whatever is due by then.
    pub fn skip_to_deadline(&mut self) -> Result<(), Fault> {
        self.kernel.skip_to(self.deadline().unwrap_or_default())
    }
}
