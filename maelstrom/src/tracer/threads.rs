//! The threads of a program and of its descendants, and whose turn it is.

use std::collections::VecDeque;
use std::path::Path;

use nix::errno::Errno;
use nix::libc;
use nix::sys::ptrace;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;

use super::Switch;
use super::tracee::{Address, Tracee};
use super::waits::{Cause, Wait};
use crate::fault::{Fault, MAX_THREADS};

/// Threads as well as processes, and none that another of our threads has started.
const OURS: Option<WaitPidFlag> = Some(WaitPidFlag::__WALL.union(WaitPidFlag::__WNOTHREAD));

pub struct Thread {
    pub tracee: Tracee,
    pub process: Pid,
    /// The call that it is blocked in, or is about to try again.
    pub wait: Option<Wait>,
    /// The child of its `vfork`, which must exec or end before it can go on.
    pub lent_to: Option<Tracee>,
    /// Whether it is ending alone, and not with its process.
    pub is_leaving: bool,
}

/// Why the running thread has stopped.
pub enum Stop {
    Call,
    Interrupt,
    Signal(Signal),
    Child { is_vfork: bool },
    Exec,
    Gone,
}

/// All are stopped, except the one inside [`Self::resume`].
pub struct Threads {
    root: Pid,
    switch: Switch,
    /// Oldest first. Ids differ between replays, so nothing may be ordered by them.
    all: Vec<Thread>,
    ready: VecDeque<Tracee>,
    yielded: Vec<Tracee>,
    /// New threads whose first stop came before their parent's word of them.
    unannounced: Vec<Pid>,
}

impl Threads {
    pub fn new(root: Tracee, switch: &Switch) -> Self {
        switch.connect(Some(root.0));
        let mut threads = Self {
            root: root.0,
            switch: switch.clone(),
            all: Vec::new(),
            ready: VecDeque::new(),
            yielded: Vec::new(),
            unannounced: Vec::new(),
        };
        threads.add(root, root.0);
        threads
    }

    fn add(&mut self, tracee: Tracee, process: Pid) {
        self.all.push(Thread {
            tracee,
            process,
            wait: None,
            lent_to: None,
            is_leaving: false,
        });
        self.ready.push_back(tracee);
    }

    pub fn get(&mut self, tracee: Tracee) -> nix::Result<&mut Thread> {
        let thread = self.all.iter_mut().find(|thread| thread.tracee == tracee);
        thread.ok_or(Errno::ESRCH)
    }

    pub fn count_in(&self, process: Pid) -> usize {
        self.all.iter().filter(|it| it.process == process).count()
    }

    pub fn waits(&self) -> impl Iterator<Item = (Tracee, &Wait)> {
        (self.all.iter()).filter_map(|thread| Some((thread.tracee, thread.wait.as_ref()?)))
    }

    pub fn next_ready(&mut self) -> Option<Tracee> {
        self.ready.pop_front()
    }

    fn make_ready(&mut self, tracee: Tracee) {
        if !self.ready.contains(&tracee) {
            self.ready.push_back(tracee);
        }
    }

    /// Lets a thread whose call has been given a result go on.
    pub fn end_wait(&mut self, tracee: Tracee) -> nix::Result<()> {
        self.get(tracee)?.wait = None;
        self.make_ready(tracee);
        Ok(())
    }

    /// Holds a thread back until no other can run.
    pub fn give_way(&mut self, tracee: Tracee) {
        self.yielded.push(tracee);
    }

    pub fn recall_yielded(&mut self) -> bool {
        self.ready.extend(self.yielded.drain(..));
        !self.ready.is_empty()
    }

    pub fn retry_files(&mut self) {
        self.retry(|wait| wait.cause == Cause::Files);
    }

    /// A signal, or the end of a thread, can end any wait, and only the kernel knows which.
    pub fn retry_all(&mut self) {
        self.retry(|_| true);
    }

    fn retry(&mut self, is_chosen: impl Fn(&Wait) -> bool) {
        let chosen = self.waits().filter(|(_, wait)| is_chosen(wait));
        for tracee in chosen.map(|(tracee, _)| tracee).collect::<Vec<_>>() {
            self.make_ready(tracee);
        }
    }

    /// Wakes up to `most` threads of `process` from the futex `at`, and says how many.
    pub fn wake(&mut self, process: Pid, at: Address, bits: u32, most: usize) -> nix::Result<i64> {
        let is_woken = |thread: &&Thread| match thread.wait.map(|wait| wait.cause) {
            Some(Cause::Futex { word, mask }) => {
                thread.process == process && word == at && mask & bits != 0
            }
            _ => false,
        };
        let woken = self.all.iter().filter(is_woken).take(most);
        let woken: Vec<_> = woken.map(|thread| thread.tracee).collect();
        for &tracee in &woken {
            tracee.set_result(0)?;
            self.end_wait(tracee)?;
        }
        Ok(woken.len() as i64)
    }

    /// Has the threads of other processes look at their futexes again, which may be shared.
    pub fn retry_beyond(&mut self, process: Pid) {
        if self.count_in(process) < self.all.len() {
            self.retry_all();
        }
    }

    /// Runs a thread until it next stops.
    pub fn resume(&mut self, tracee: Tracee, signal: Option<Signal>) -> Result<Stop, Fault> {
        match ptrace::cont(tracee.0, signal) {
            Ok(()) | Err(Errno::ESRCH) => self.next_stop(tracee),
            Err(error) => Err(error.into()),
        }
    }

    /// Waits until `tracee` stops, or until it is gone with all the threads that its end takes.
    pub fn next_stop(&mut self, tracee: Tracee) -> Result<Stop, Fault> {
        let Ok(&mut Thread { process, .. }) = self.get(tracee) else {
            return Ok(Stop::Gone);
        };
        loop {
            match next_status()? {
                WaitStatus::PtraceEvent(_, _, libc::PTRACE_EVENT_EXEC) => return Ok(Stop::Exec),
                WaitStatus::PtraceEvent(id, _, event) if id == tracee.0 => {
                    return Ok(match event {
                        libc::PTRACE_EVENT_SECCOMP => Stop::Call,
                        libc::PTRACE_EVENT_STOP => Stop::Interrupt,
                        _ => Stop::Child {
                            is_vfork: event == libc::PTRACE_EVENT_VFORK,
                        },
                    });
                }
                WaitStatus::Stopped(id, signal) if id == tracee.0 => {
                    return Ok(Stop::Signal(signal));
                }
                status @ (WaitStatus::Exited(id, _) | WaitStatus::Signaled(id, ..)) => {
                    let has_left = id == tracee.0 && self.get(tracee)?.is_leaving;
                    self.bury(id, status)?;
                    if has_left || self.count_in(process) == 0 {
                        return Ok(Stop::Gone);
                    }
                }
                status => self.unannounced.extend(status.pid()),
            }
        }
    }

    fn bury(&mut self, id: Pid, status: WaitStatus) -> Result<(), Fault> {
        self.forget(|thread| thread.tracee.0 == id);
        self.unannounced.retain(|&other| other != id);
        self.repay(Tracee(id));
        self.retry_all();
        if id != self.root {
            return Ok(());
        }
        self.switch.connect(None);
        Err(match status {
            WaitStatus::Signaled(_, signal, _) => Fault::Killed(signal.as_str()),
            WaitStatus::Exited(_, code) => Fault::Exited(code),
            _ => Errno::ECHILD.into(),
        })
    }

    fn forget(&mut self, is_gone: impl Fn(&Thread) -> bool) {
        for gone in self.all.extract_if(.., |thread| is_gone(thread)) {
            self.ready.retain(|&tracee| tracee != gone.tracee);
            self.yielded.retain(|&tracee| tracee != gone.tracee);
        }
    }

    /// Frees the parent that `child` borrowed its memory from, if there is one.
    fn repay(&mut self, child: Tracee) {
        for parent in self.all.iter_mut().filter(|it| it.lent_to == Some(child)) {
            parent.lent_to = None;
            self.ready.push_back(parent.tracee);
        }
    }

    /// Takes in the thread or process that `parent` has just made.
    pub fn adopt(&mut self, parent: Tracee) -> Result<Tracee, Fault> {
        let child = Pid::from_raw(ptrace::getevent(parent.0)? as i32);
        match self.unannounced.iter().position(|&id| id == child) {
            Some(place) => _ = self.unannounced.swap_remove(place),
            None => while waitpid(child, OURS) == Err(Errno::EINTR) {},
        }
        let process = self.get(parent)?.process;
        let is_thread = Path::new(&format!("/proc/{process}/task/{child}")).exists();
        self.add(Tracee(child), if is_thread { process } else { child });
        match self.all.len() {
            ..=MAX_THREADS => Ok(Tracee(child)),
            _ => Err(Fault::Crowd),
        }
    }

    /// After an exec, a process has one thread, which has the id of the process.
    pub fn renew(&mut self, process: Pid) {
        self.forget(|thread| thread.process == process);
        self.add(Tracee(process), process);
        self.repay(Tracee(process));
    }
}

fn next_status() -> Result<WaitStatus, Fault> {
    loop {
        match waitpid(None, OURS) {
            Err(Errno::EINTR) => {}
            // nix has no names for these, and so can neither report nor deliver them.
            Err(Errno::EINVAL) => return Err(Fault::Lacks("a real-time signal")),
            status => return Ok(status?),
        }
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.switch.connect(None);
        let known = self.all.iter().map(|thread| thread.tracee.0);
        for id in known.chain(self.unannounced.iter().copied()) {
            _ = kill(id, Signal::SIGKILL);
        }
        loop {
            match waitpid(None, OURS) {
                // A child that was being born as its parent was killed.
                Ok(WaitStatus::PtraceEvent(id, ..) | WaitStatus::Stopped(id, _)) => {
                    _ = kill(id, Signal::SIGKILL);
                }
                Ok(_) | Err(Errno::EINTR | Errno::EINVAL) => {}
                Err(_) => return,
            }
        }
    }
}
