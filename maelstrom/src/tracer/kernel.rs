//! Gives each thread its turn, and moves the clock.

use std::time::Duration;

use nix::errno::Errno;
use nix::sys::ptrace;
use nix::sys::signal::Signal;
use nix::unistd::Pid;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use vcube_model::Id;

use super::alarms::Alarms;
use super::clock::Clock;
use super::exec;
use super::threads::{Stop, Threads};
use super::tracee::{Registers, Tracee, failure};
use super::waits::Wait;
use crate::fault::Fault;

/// A thread gives way after so many stops, in case it is polling for another's work.
const TURN: usize = 1000;

/// The kernel's own result for a call that starts again, unless a signal's handler runs first.
const RESTART_UNLESS_HANDLED: i64 = -514;
/// These start again even after a handler: if it asks for that, or always.
const RESTART_IF_ASKED: i64 = -512;
const RESTART_ALWAYS: i64 = -513;
/// This would go on through another call, which we do not trace.
const RESTART_BY_BLOCK: i64 = -516;

/// What becomes of a thread once we have dealt with its stop.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Continues,
    Takes(Signal),
    Yields,
    /// It is blocked, gone or queued anew.
    Stays,
    /// It tried a blocked call again, and nothing has changed.
    StillBlocked,
}

/// The part of the operating system that we play for one program.
pub struct Kernel {
    pub threads: Threads,
    pub clock: Clock,
    pub alarms: Alarms,
    pub random: ChaCha8Rng,
    /// The processes that are told an id of our making, and that id.
    pub aliases: Vec<(Pid, i64)>,
    /// Whether a thread has written to a file of the program's own, which is how one wakes another.
    pub has_written: bool,
}

impl Kernel {
    pub fn new(threads: Threads, node: Id) -> Self {
        Self {
            threads,
            clock: Clock::new(node),
            alarms: Alarms::default(),
            random: ChaCha8Rng::seed_from_u64(node.0.into()),
            aliases: Vec::new(),
            has_written: false,
        }
    }

    /// Runs threads until none is ready, and says whether any got further.
    pub fn run_ready(&mut self) -> Result<bool, Fault> {
        let mut has_run = false;
        while let Some(tracee) = self.threads.next_ready() {
            has_run |= match self.run(tracee) {
                Err(fault) if is_killed(&fault) => self.threads.next_stop(tracee).map(|_| true)?,
                has_run => has_run?,
            };
        }
        Ok(has_run)
    }

    fn run(&mut self, tracee: Tracee) -> Result<bool, Fault> {
        let (mut signal, mut stops) = (None, 0);
        loop {
            stops += 1;
            let stop = self.threads.resume(tracee, signal.take())?;
            match self.handle(tracee, stop)? {
                Flow::Continues if stops < TURN => {}
                Flow::Takes(taken) => signal = Some(taken),
                Flow::Continues | Flow::Yields => {
                    self.threads.give_way(tracee);
                    return Ok(true);
                }
                Flow::Stays => return Ok(true),
                Flow::StillBlocked => return Ok(stops > 1),
            }
        }
    }

    fn handle(&mut self, tracee: Tracee, stop: Stop) -> Result<Flow, Fault> {
        Ok(match stop {
            Stop::Call => self.serve(tracee)?,
            Stop::Interrupt => Flow::Continues,
            Stop::Signal(Signal::SIGSEGV) if exec::read_counter(tracee, &mut self.clock)? => {
                Flow::Continues
            }
            Stop::Signal(signal) => {
                if let Some(wait) = self.threads.get(tracee)?.wait.take() {
                    _ = wait.interrupt(tracee, &self.clock);
                }
                Flow::Takes(signal)
            }
            Stop::Child { is_vfork: false } => {
                self.threads.adopt(tracee).map(|_| Flow::Continues)?
            }
            Stop::Child { is_vfork: true } => {
                let child = self.threads.adopt(tracee)?;
                self.threads.get(tracee)?.lent_to = Some(child);
                Flow::Stays
            }
            Stop::Exec => {
                // A process's first thread is replaced, and not reported gone, so one is left.
                let process = self.threads.get(tracee)?.process;
                self.threads.renew(process);
                exec::prepare(Tracee(process), &mut self.random)?;
                self.aliases.retain(|&(aliased, _)| aliased != process);
                let alias = exec::alias(process, &mut self.random);
                self.aliases.extend(alias.map(|alias| (process, alias)));
                Flow::Stays
            }
            Stop::Gone => Flow::Stays,
        })
    }

    /// Has the kernel make `call` with an interrupt pending, so that it cannot sleep. The thread
    /// stops as it leaves the call, before any signal is taken or the call is restarted.
    pub fn attempt(&mut self, tracee: Tracee, call: Registers) -> Result<i64, Fault> {
        tracee.set_registers(call)?;
        ptrace::interrupt(tracee.0)?;
        match self.threads.resume(tracee, None)? {
            Stop::Interrupt => Ok(tracee.registers()?.result()),
            _ => Err(Errno::ESRCH.into()),
        }
    }

    /// Serves a call that may block.
    pub fn wait(&mut self, tracee: Tracee, call: Registers) -> Result<Flow, Fault> {
        let earlier = self.threads.get(tracee)?.wait.take();
        let mut wait = earlier.map_or_else(|| Wait::new(tracee, call, &self.clock), Ok)?;
        let restart = match self.attempt(tracee, wait.endless())? {
            restart @ (RESTART_IF_ASKED | RESTART_ALWAYS) => restart,
            RESTART_UNLESS_HANDLED | RESTART_BY_BLOCK => RESTART_UNLESS_HANDLED,
            result if result == failure(Errno::EINTR) => RESTART_UNLESS_HANDLED,
            result => {
                let result = wait.conclude(result);
                self.threads.get(tracee)?.wait = result.is_none().then_some(wait);
                tracee.set_registers(call.with_result(result.unwrap_or(RESTART_ALWAYS)))?;
                return Ok(Flow::Continues);
            }
        };
        tracee.set_registers(call.with_result(restart))?;
        // One that has come due since it began is left to a timer step, like any other.
        if earlier.is_none() && wait.deadline.is_some_and(|it| it <= self.clock.now()) {
            wait.time_out(tracee, &self.clock)?;
            return Ok(Flow::Continues);
        }
        self.threads.get(tracee)?.wait = Some(wait);
        Ok(match earlier {
            Some(_) => Flow::StillBlocked,
            None => Flow::Stays,
        })
    }

    /// If a nap is over by `limit`, moves the clock to its end, but by at least `least`.
    pub fn end_nap(&mut self, least: Duration, limit: Duration) -> Result<bool, Fault> {
        let naps = self.threads.waits().filter(|(_, wait)| wait.is_nap);
        let first = naps.filter_map(|(_, wait)| wait.deadline).min();
        let end = first.map(|first| first.max(self.clock.now() + least));
        match end.filter(|&end| end <= limit) {
            Some(end) => self.skip_to(end).map(|()| true),
            None => Ok(false),
        }
    }

    pub fn deadline(&self) -> Option<Duration> {
        let waits = self.threads.waits().filter_map(|(_, wait)| wait.deadline);
        waits.chain(self.alarms.deadline()).min()
    }

    /// Moves the clock to `time`, and ends all that is due by then.
    pub fn skip_to(&mut self, time: Duration) -> Result<(), Fault> {
        self.clock.skip_to(time);
        self.time_out()?;
        if self.alarms.ring(&self.clock, &self.threads)? {
            self.threads.retry_all();
        }
        Ok(())
    }

    /// Ends the waits that are due, the earliest first.
    fn time_out(&mut self) -> Result<(), Fault> {
        let is_due = |wait: &Wait| wait.deadline.is_some_and(|it| it <= self.clock.now());
        let due = self.threads.waits().filter(|(_, wait)| is_due(wait));
        let mut due: Vec<_> = due.map(|(tracee, &wait)| (tracee, wait)).collect();
        due.sort_by_key(|(_, wait)| wait.deadline);
        for (tracee, wait) in due {
            match wait.time_out(tracee, &self.clock) {
                // Its end is noticed on its turn.
                Ok(()) | Err(Errno::ESRCH) => self.threads.end_wait(tracee)?,
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }
}

/// Whether ptrace failed because the thread has been killed, which takes it out of its stop.
fn is_killed(fault: &Fault) -> bool {
    matches!(fault, Fault::Tracing(error) if error.raw_os_error() == Some(Errno::ESRCH as i32))
}
