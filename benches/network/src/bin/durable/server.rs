//! A server's process, its ports and its folder.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::Result;

pub const PATIENCE: Duration = Duration::from_secs(90);
/// What `statfs` calls a file system in memory.
const TMPFS: u64 = 0x0102_1994;

/// Tries until `attempt` succeeds, and gives its last error if that takes too long.
pub fn retry<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(_) if start.elapsed() < PATIENCE => sleep(Duration::from_millis(2)),
            outcome => return outcome,
        }
    }
}

/// They are below the ports of outgoing connections, which could otherwise get there first.
pub fn free_addresses(count: usize) -> Result<Vec<SocketAddr>> {
    let all = (30_000..32_000).map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
    let free = all.filter(|&address| TcpListener::bind(address).is_ok());
    let free: Vec<_> = free.take(count).collect();
    match free.len() == count {
        true => Ok(free),
        false => Err("too few ports from 30000 to 31999 are free".into()),
    }
}

pub fn folder_on_disk() -> Result<TempDir> {
    let folder = tempfile::tempdir()?;
    match rustix::fs::statfs(folder.path())?.f_type as u64 {
        TMPFS => Err("the temporary folder is in memory, where a sync is free; set TMPDIR".into()),
        _ => Ok(folder),
    }
}

/// A process that is killed when this is dropped.
pub struct Server {
    pub child: Child,
    log: PathBuf,
}

impl Server {
    pub fn start(command: &mut Command, log: &Path) -> Result<Self> {
        let child = command.stderr(File::create(log)?).spawn();
        let program = command.get_program().display();
        Ok(Self {
            child: child.map_err(|cause| format!("cannot run {program}: {cause}"))?,
            log: log.into(),
        })
    }

    pub fn stop(&mut self, signal: Signal) -> Result<()> {
        kill_process(Pid::from_child(&self.child), signal)?;
        Ok(self.child.wait().map(drop)?)
    }

    /// Its time on a processor so far, in user and kernel mode.
    pub fn cpu(&self) -> Result<Duration> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        let (_, after_name) = stat.rsplit_once(") ").ok_or("a malformed stat")?;
        let times = after_name.split(' ').skip(11).take(2);
        let ticks: u64 = times
            .map(|ticks| Ok(ticks.parse::<u64>()?))
            .sum::<Result<_>>()?;
        let per_second = rustix::param::clock_ticks_per_second();
        Ok(Duration::from_secs(ticks) / per_second as u32)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Ok(Some(status)) = self.child.try_wait()
            && status.code().is_some_and(|code| code != 0)
        {
            let log = fs::read_to_string(&self.log).unwrap_or_default();
            eprintln!("a server ended with {status}:\n{log}");
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
