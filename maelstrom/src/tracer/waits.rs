//! Calls that may block: what they wait for, and for how long.

use std::time::Duration;

use nix::errno::Errno;
use nix::libc;

use super::clock::{Clock, Layout};
use super::tracee::{Address, Registers, Tracee, WORD, failure};

/// A wait shorter than this is a nap.
const NAP: Duration = Duration::from_millis(1);

/// Go's monitor thread, without which no goroutine runs beside a blocked read, naps for up to this
/// long. It does so with `nanosleep`, which glibc does not use.
const LONG_NAP: Duration = Duration::from_millis(10);

/// The most files in a set of `select` that we clear; Linux lets a process open no more.
const MAX_FILES: u64 = 1 << 20;

/// What can end a wait, besides a signal and its deadline.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// Only the kernel can tell, so the call is tried again whenever anything has happened.
    Files,
    /// A wake-up at this address that shares a bit with the mask.
    Futex {
        word: Address,
        mask: u32,
    },
    Nothing,
}

/// Where a call takes its time limit.
#[derive(Clone, Copy)]
enum Limit {
    None,
    Millis(usize),
    Length(usize, Layout),
    Reading(usize),
}

/// A call that may block.
#[derive(Clone, Copy)]
pub struct Wait {
    pub cause: Cause,
    pub deadline: Option<Duration>,
    pub is_nap: bool,
    /// How much of a `write` is done. One that may block never stops short, and programs rely on it.
    written: u64,
    call: Registers,
    limit: Limit,
}

impl Wait {
    pub fn new(tracee: Tracee, call: Registers, clock: &Clock) -> nix::Result<Self> {
        let arguments = call.arguments();
        let (cause, limit) = shape(call);
        let deadline = match limit {
            Limit::Millis(place) => (u64::try_from(arguments[place] as i32).ok())
                .map(|millis| clock.deadline(Duration::from_millis(millis), false)),
            Limit::Length(place, layout) if arguments[place] != 0 => {
                Some(clock.deadline(layout.read(tracee, arguments[place])?, false))
            }
            Limit::Reading(place) if arguments[place] != 0 => {
                Some(clock.deadline(Layout::Timespec.read(tracee, arguments[place])?, true))
            }
            _ => None,
        };
        let is_nap = deadline.is_some_and(|deadline| match call.number() {
            libc::SYS_nanosleep => clock.until(deadline) <= LONG_NAP,
            // A wait of a millisecond that is given as a reading has lost a little already.
            _ => clock.until(deadline) < NAP * 9 / 10,
        });
        Ok(Self {
            cause,
            deadline,
            is_nap,
            written: 0,
            call,
            limit,
        })
    }

    /// The call with no limit, which the kernel would measure in real time.
    pub fn endless(&self) -> Registers {
        match (self.call.number(), self.limit) {
            (libc::SYS_nanosleep | libc::SYS_clock_nanosleep, _) => {
                self.call.with_number(libc::SYS_pause)
            }
            (libc::SYS_write, _) => {
                let [_, bytes, size, ..] = self.call.arguments();
                let rest = self.call.with_argument(1, bytes + self.written);
                rest.with_argument(2, size - self.written)
            }
            (_, Limit::None) => self.call,
            (_, Limit::Millis(place)) => self.call.with_argument(place, u64::MAX),
            (_, Limit::Length(place, _) | Limit::Reading(place)) => {
                self.call.with_argument(place, 0)
            }
        }
    }

    /// What the call returns now that an attempt has given `result`, unless it has more to do.
    pub fn conclude(&mut self, result: i64) -> Option<i64> {
        if self.call.number() != libc::SYS_write {
            return Some(result);
        }
        self.written += result.max(0).cast_unsigned();
        match self.written {
            0 => Some(result),
            written if result > 0 && written < self.call.arguments()[2] => None,
            written => Some(written.cast_signed()),
        }
    }

    /// Leaves the call as the kernel would when a signal comes.
    pub fn interrupt(&self, tracee: Tracee, clock: &Clock) -> nix::Result<()> {
        match self.written {
            0 => self.report_rest(tracee, clock),
            written => tracee.set_result(written.cast_signed()),
        }
    }

    /// Tells the program how much of the limit is left, if this call does.
    fn report_rest(&self, tracee: Tracee, clock: &Clock) -> nix::Result<()> {
        let (place, layout) = match (self.call.number(), self.limit) {
            (libc::SYS_nanosleep | libc::SYS_clock_nanosleep, Limit::Length(place, layout)) => {
                (place + 1, layout)
            }
            (
                libc::SYS_select | libc::SYS_pselect6 | libc::SYS_ppoll,
                Limit::Length(place, layout),
            ) => (place, layout),
            _ => return Ok(()),
        };
        let rest = clock.until(self.deadline.unwrap_or_default());
        layout.write(tracee, self.call.arguments()[place], rest)
    }

    /// Ends the call as the kernel would at its deadline.
    pub fn time_out(&self, tracee: Tracee, clock: &Clock) -> nix::Result<()> {
        let [files, sets @ .., _, _] = self.call.arguments();
        if matches!(self.call.number(), libc::SYS_select | libc::SYS_pselect6) {
            let bytes = u64::from(files as u32).min(MAX_FILES).div_ceil(64) * WORD;
            for set in sets.into_iter().filter(|&set| set != 0) {
                tracee.write(set, &vec![0; bytes as usize])?;
            }
        }
        if self.cause == Cause::Files {
            self.report_rest(tracee, clock)?;
        }
        tracee.set_result(match self.call.number() {
            libc::SYS_futex => failure(Errno::ETIMEDOUT),
            libc::SYS_rt_sigtimedwait => failure(Errno::EAGAIN),
            _ => 0,
        })
    }
}

/// The operation of a `futex` call, without its flags.
pub fn futex_operation(call: Registers) -> i32 {
    call.arguments()[1] as i32 & libc::FUTEX_CMD_MASK
}

fn shape(call: Registers) -> (Cause, Limit) {
    let [word, flags, _, _, _, mask] = call.arguments();
    let timespec = |place| Limit::Length(place, Layout::Timespec);
    let futex = |mask| Cause::Futex { word, mask };
    match call.number() {
        libc::SYS_futex => match futex_operation(call) {
            libc::FUTEX_WAIT => (futex(u32::MAX), timespec(3)),
            libc::FUTEX_WAIT_BITSET => (futex(mask as u32), Limit::Reading(3)),
            // The kernel itself hands on a lock that inherits priority.
            _ => (Cause::Files, Limit::Reading(3)),
        },
        libc::SYS_nanosleep => (Cause::Nothing, timespec(0)),
        libc::SYS_clock_nanosleep => match flags as i32 & libc::TIMER_ABSTIME {
            0 => (Cause::Nothing, timespec(2)),
            _ => (Cause::Nothing, Limit::Reading(2)),
        },
        libc::SYS_pause | libc::SYS_rt_sigsuspend => (Cause::Nothing, Limit::None),
        libc::SYS_rt_sigtimedwait => (Cause::Nothing, timespec(2)),
        libc::SYS_poll => (Cause::Files, Limit::Millis(2)),
        libc::SYS_ppoll => (Cause::Files, timespec(2)),
        libc::SYS_select => (Cause::Files, Limit::Length(4, Layout::Timeval)),
        libc::SYS_pselect6 => (Cause::Files, timespec(4)),
        libc::SYS_epoll_wait | libc::SYS_epoll_pwait => (Cause::Files, Limit::Millis(3)),
        libc::SYS_epoll_pwait2 => (Cause::Files, timespec(3)),
        _ => (Cause::Files, Limit::None),
    }
}
