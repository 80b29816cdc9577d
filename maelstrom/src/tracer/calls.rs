//! The system calls that a program is stopped at, and what it gets from each.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::time::Duration;

use nix::errno::Errno;
use nix::libc::{self, makedev};
use nix::unistd::Pid;
use rand::RngCore;

use super::alarms::{Bell, Setting};
use super::clock::Layout::{self, Timespec, Timeval};
use super::kernel::{Flow, Kernel};
use super::tracee::{Address, Registers, Tracee, WORD, failure};
use super::waits::futex_operation;
use crate::fault::Fault;

/// The most random bytes in one call. The kernel too may give fewer than were asked for.
const MAX_RANDOM_BYTES: u64 = 1 << 16;

/// `/dev/random` and `/dev/urandom`.
const RANDOM_DEVICES: [u64; 2] = [makedev(1, 8), makedev(1, 9)];

/// Each that [`Kernel::dispatch`] does not name is one that may block.
#[rustfmt::skip]
pub const TRACED: &[i64] = {
    use libc::*;
    &[
        SYS_clock_gettime, SYS_gettimeofday, SYS_time, SYS_getrandom, SYS_sched_getaffinity,
        SYS_getpid, SYS_kill, SYS_tkill, SYS_tgkill, SYS_exit, SYS_sched_yield, SYS_futex,
        SYS_alarm, SYS_setitimer, SYS_getitimer, SYS_timer_settime,
        SYS_timerfd_create, SYS_timerfd_settime, SYS_timerfd_gettime, SYS_close,
        SYS_io_uring_setup, SYS_futex_waitv,
        SYS_nanosleep, SYS_clock_nanosleep, SYS_pause, SYS_rt_sigsuspend, SYS_rt_sigtimedwait,
        SYS_poll, SYS_ppoll, SYS_select, SYS_pselect6,
        SYS_epoll_wait, SYS_epoll_pwait, SYS_epoll_pwait2,
        SYS_read, SYS_readv, SYS_write, SYS_writev, SYS_splice, SYS_sendfile,
        SYS_recvfrom, SYS_recvmsg, SYS_sendto, SYS_sendmsg, SYS_accept, SYS_accept4,
        SYS_wait4, SYS_waitid,
    ]
};

/// Who answers a call.
enum Service {
    We(i64),
    Kernel,
    Settled(Flow),
}

impl Kernel {
    /// Deals with a thread that is about to make one of [`TRACED`].
    pub fn serve(&mut self, tracee: Tracee) -> Result<Flow, Fault> {
        let call = tracee.registers()?;
        let result = match self.dispatch(tracee, call) {
            Ok(Service::We(result)) => result,
            Ok(Service::Kernel) => return Ok(Flow::Continues),
            Ok(Service::Settled(flow)) => return Ok(flow),
            Err(Fault::Tracing(error)) => match error.raw_os_error().map(Errno::from_raw) {
                // The program's own mistake, which the kernel would report in the same way.
                Some(error @ (Errno::EFAULT | Errno::EINVAL)) => failure(error),
                _ => return Err(Fault::Tracing(error)),
            },
            Err(fault) => return Err(fault),
        };
        tracee.set_registers(call.skipping(result))?;
        Ok(Flow::Continues)
    }

    fn dispatch(&mut self, tracee: Tracee, call: Registers) -> Result<Service, Fault> {
        let [a, b, c, ..] = call.arguments();
        let process = self.threads.get(tracee)?.process;
        Ok(match call.number() {
            libc::SYS_clock_gettime => self.tell_time(tracee, b, Timespec)?,
            libc::SYS_gettimeofday => self.tell_time(tracee, a, Timeval)?,
            libc::SYS_time => self.tell_seconds(tracee, a)?,
            libc::SYS_getrandom => self.draw(tracee, a, b)?,
            libc::SYS_read if is_own(a) => match fs::metadata(path_of(tracee, a)) {
                Ok(file) if file.is_file() => Service::Kernel,
                Ok(file) if is_random_device(&file) => self.draw(tracee, b, c)?,
                _ => Service::Settled(self.wait(tracee, call)?),
            },
            libc::SYS_write | libc::SYS_sendto if is_own(a) => {
                let flow = self.wait(tracee, call)?;
                self.has_written |= flow == Flow::Continues;
                Service::Settled(flow)
            }
            // One core, so that runtimes start the same few threads on every machine.
            libc::SYS_sched_getaffinity if b >= WORD => {
                tracee.set_word(c, 1)?;
                Service::We(WORD.cast_signed())
            }
            libc::SYS_sched_getaffinity => Service::Kernel,
            libc::SYS_getpid => self.alias(process).map_or(Service::Kernel, Service::We),
            libc::SYS_kill | libc::SYS_tkill | libc::SYS_tgkill => {
                self.signal(tracee, process, call)?
            }
            libc::SYS_exit => self.exit(tracee, process)?,
            libc::SYS_sched_yield => {
                tracee.set_registers(call.skipping(0))?;
                Service::Settled(Flow::Yields)
            }
            libc::SYS_futex => self.futex(tracee, process, call)?,
            libc::SYS_alarm
            | libc::SYS_setitimer
            | libc::SYS_getitimer
            | libc::SYS_timer_settime
            | libc::SYS_timerfd_settime
            | libc::SYS_timerfd_gettime => self.timer(tracee, process, call)?,
            // The two take the same flags.
            libc::SYS_timerfd_create => {
                let eventfd = call.with_number(libc::SYS_eventfd2).with_argument(0, 0);
                Service::We(self.attempt(tracee, eventfd)?)
            }
            libc::SYS_close => {
                self.alarms.remove(Bell::File(process, a as i32));
                Service::Kernel
            }
            // They wait out of our sight. Runtimes do without them, as on an older kernel.
            libc::SYS_io_uring_setup | libc::SYS_futex_waitv => Service::We(failure(Errno::ENOSYS)),
            _ => Service::Settled(self.wait(tracee, call)?),
        })
    }

    fn tell_time(&mut self, tracee: Tracee, at: Address, layout: Layout) -> nix::Result<Service> {
        layout.write(tracee, at, self.clock.read())?;
        Ok(Service::We(0))
    }

    fn tell_seconds(&mut self, tracee: Tracee, at: Address) -> nix::Result<Service> {
        let seconds = self.clock.read().as_secs();
        if at != 0 {
            tracee.set_word(at, seconds)?;
        }
        Ok(Service::We(seconds.cast_signed()))
    }

    fn draw(&mut self, tracee: Tracee, at: Address, size: u64) -> nix::Result<Service> {
        let mut bytes = vec![0; size.min(MAX_RANDOM_BYTES) as usize];
        self.random.fill_bytes(&mut bytes);
        tracee.write(at, &bytes)?;
        Ok(Service::We(bytes.len() as i64))
    }

    fn alias(&self, process: Pid) -> Option<i64> {
        let found = self.aliases.iter().find(|(aliased, _)| *aliased == process);
        found.map(|&(_, alias)| alias)
    }

    fn signal(&mut self, tracee: Tracee, process: Pid, call: Registers) -> Result<Service, Fault> {
        let target = i64::from(call.arguments()[0] as i32);
        let real = match self.alias(process) == Some(target) {
            true => call.with_argument(0, process.as_raw() as u64),
            false => call,
        };
        let result = self.attempt(tracee, real)?;
        self.threads.retry_all();
        Ok(Service::We(result))
    }

    fn exit(&mut self, tracee: Tracee, process: Pid) -> nix::Result<Service> {
        // The end of a first thread is not reported while others live, so it never gets to end.
        if tracee.0 == process && self.threads.count_in(process) > 1 {
            return Ok(Service::Settled(Flow::Stays));
        }
        self.threads.get(tracee)?.is_leaving = true;
        Ok(Service::Kernel)
    }

    /// No thread sleeps in the kernel, so waking them falls to us.
    fn futex(&mut self, tracee: Tracee, process: Pid, call: Registers) -> Result<Service, Fault> {
        let [word, flags, most, _, other, mask] = call.arguments();
        let mut wake = |word, mask, most| {
            if flags as i32 & libc::FUTEX_PRIVATE_FLAG == 0 {
                self.threads.retry_beyond(process);
            }
            self.threads.wake(process, word, mask, most)
        };
        let most = (most as u32 as usize).max(1);
        Ok(match futex_operation(call) {
            libc::FUTEX_WAKE => Service::We(wake(word, u32::MAX, most)?),
            libc::FUTEX_WAKE_BITSET => Service::We(wake(word, mask as u32, most)?),
            // Any waiter must bear being woken for nothing, so these may wake them all.
            libc::FUTEX_REQUEUE | libc::FUTEX_CMP_REQUEUE | libc::FUTEX_WAKE_OP => {
                wake(word, u32::MAX, usize::MAX)?;
                wake(other, u32::MAX, usize::MAX)?;
                Service::Kernel
            }
            libc::FUTEX_UNLOCK_PI | libc::FUTEX_TRYLOCK_PI => Service::Kernel,
            libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET | libc::FUTEX_LOCK_PI => {
                Service::Settled(self.wait(tracee, call)?)
            }
            _ => Service::We(failure(Errno::ENOSYS)),
        })
    }

    fn timer(&mut self, tracee: Tracee, process: Pid, call: Registers) -> Result<Service, Fault> {
        let [a, b, c, d, ..] = call.arguments();
        let (signal, file) = (Bell::Signal(process), Bell::File(process, a as i32));
        let (bell, layout, new, old) = match call.number() {
            libc::SYS_alarm => {
                let left = self.alarms.get(signal, &self.clock).first;
                let first = Duration::from_secs((a as u32).into());
                let period = Duration::ZERO;
                (self.alarms).set(signal, Setting { period, first }, false, &self.clock)?;
                return Ok(Service::We(left.as_secs_f64().ceil() as i64));
            }
            libc::SYS_timer_settime if !Setting::read(tracee, c, Timespec)?.first.is_zero() => {
                return Err(Fault::Lacks("a timer of `timer_create`"));
            }
            libc::SYS_setitimer if a as i32 == libc::ITIMER_REAL => (signal, Timeval, b, c),
            libc::SYS_getitimer if a as i32 == libc::ITIMER_REAL => (signal, Timeval, 0, b),
            libc::SYS_timerfd_settime => (file, Timespec, c, d),
            libc::SYS_timerfd_gettime => (file, Timespec, 0, b),
            // What is left counts CPU time, of which a program here is taken to use none.
            _ => return Ok(Service::We(0)),
        };
        let before = self.alarms.get(bell, &self.clock);
        if new != 0 {
            let is_reading = bell == file && b as i32 & libc::TFD_TIMER_ABSTIME != 0;
            let setting = Setting::read(tracee, new, layout)?;
            self.alarms.set(bell, setting, is_reading, &self.clock)?;
        }
        before.write(tracee, old, layout)?;
        Ok(Service::We(0))
    }
}

/// Whether the program opened `file` itself.
fn is_own(file: u64) -> bool {
    file as i32 > libc::STDERR_FILENO
}

fn path_of(tracee: Tracee, file: u64) -> String {
    format!("/proc/{}/fd/{}", tracee.0, file as i32)
}

fn is_random_device(file: &fs::Metadata) -> bool {
    file.file_type().is_char_device() && RANDOM_DEVICES.contains(&file.rdev())
}
