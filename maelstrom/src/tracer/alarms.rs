//! Timers that run while no thread waits for them: `alarm`, `setitimer` and `timerfd`.
//!
//! A timerfd is really an eventfd, which reads the same, and which we write to when it is due.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, RawFd};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rustix::process::{PidfdFlags, PidfdGetfdFlags, pidfd_getfd, pidfd_open};

use super::clock::{Clock, Layout};
use super::threads::Threads;
use super::tracee::{Address, Tracee};
use crate::fault::Fault;

/// How a process is told that a timer is due.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Bell {
    Signal(Pid),
    File(Pid, RawFd),
}

/// A timer as calls give and take it. It is off if `first` is zero.
#[derive(Clone, Copy, Default)]
pub struct Setting {
    pub period: Duration,
    pub first: Duration,
}

impl Setting {
    pub fn read(tracee: Tracee, at: Address, layout: Layout) -> nix::Result<Self> {
        Ok(Self {
            period: layout.read(tracee, at)?,
            first: layout.read(tracee, at + Layout::BYTES)?,
        })
    }

    pub fn write(self, tracee: Tracee, at: Address, layout: Layout) -> nix::Result<()> {
        if at == 0 {
            return Ok(());
        }
        layout.write(tracee, at, self.period)?;
        layout.write(tracee, at + Layout::BYTES, self.first)
    }
}

struct Alarm {
    bell: Bell,
    deadline: Duration,
    period: Duration,
}

#[derive(Default)]
pub struct Alarms(Vec<Alarm>);

impl Alarms {
    pub fn deadline(&self) -> Option<Duration> {
        self.0.iter().map(|alarm| alarm.deadline).min()
    }

    pub fn get(&self, bell: Bell, clock: &Clock) -> Setting {
        let alarm = self.0.iter().find(|alarm| alarm.bell == bell);
        alarm.map_or_else(Setting::default, |alarm| Setting {
            period: alarm.period,
            first: clock.until(alarm.deadline).max(Duration::from_micros(1)),
        })
    }

    pub fn remove(&mut self, bell: Bell) {
        self.0.retain(|alarm| alarm.bell != bell);
    }

    /// `is_reading` says that `setting.first` is a time on the clock, and not a length.
    pub fn set(
        &mut self,
        bell: Bell,
        setting: Setting,
        is_reading: bool,
        clock: &Clock,
    ) -> Result<(), Fault> {
        self.remove(bell);
        if let Bell::File(process, file) = bell {
            clear(process, file).map_err(Fault::Timerfd)?;
        }
        if !setting.first.is_zero() {
            self.0.push(Alarm {
                bell,
                deadline: clock.deadline(setting.first, is_reading),
                period: setting.period,
            });
        }
        Ok(())
    }

    /// Rings those that are due, and says whether there were any.
    pub fn ring(&mut self, clock: &Clock, threads: &Threads) -> Result<bool, Fault> {
        let due: Vec<_> = (self.0.extract_if(.., |alarm| alarm.deadline <= clock.now())).collect();
        let has_rung = !due.is_empty();
        for mut alarm in due {
            let (Bell::Signal(process) | Bell::File(process, _)) = alarm.bell;
            // The id of a process that has ended may be a stranger's by now.
            if threads.count_in(process) == 0 {
                continue;
            }
            match alarm.bell {
                Bell::Signal(_) => kill(process, Signal::SIGALRM)?,
                Bell::File(_, file) => borrow(process, file)
                    .and_then(|mut counter| counter.write_all(&1u64.to_ne_bytes()))
                    .map_err(Fault::Timerfd)?,
            }
            if !alarm.period.is_zero() {
                alarm.deadline += alarm.period;
                self.0.push(alarm);
            }
        }
        Ok(has_rung)
    }
}

/// Our own handle on a file that `process` has open.
fn borrow(process: Pid, file: RawFd) -> io::Result<File> {
    let process =
        rustix::process::Pid::from_raw(process.as_raw()).ok_or(io::ErrorKind::NotFound)?;
    let process = pidfd_open(process, PidfdFlags::empty())?;
    Ok(pidfd_getfd(process, file, PidfdGetfdFlags::empty())?.into())
}

/// Forgets the rings that the program has not read, as setting a timerfd does.
fn clear(process: Pid, file: RawFd) -> io::Result<()> {
    let mut counter = borrow(process, file)?;
    let mut readable = [PollFd::new(counter.as_fd(), PollFlags::POLLIN)];
    match poll(&mut readable, PollTimeout::ZERO)? {
        0 => Ok(()),
        _ => counter.read(&mut [0; 8]).map(drop),
    }
}
