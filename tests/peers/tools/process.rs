//! Runs a tool under a time limit.

use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::{Deserialize, Serialize};

use super::Result;

/// Far longer than any tool needs on a loaded machine: it only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(900);

/// What a tool did.
#[derive(Debug, Serialize, Deserialize)]
pub struct Run {
    /// Its exit code, unless a signal ended it.
    pub code: Option<i32>,
    pub timed_out: bool,
    pub elapsed: Duration,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    /// An error that quotes the end of the output, which is where tools say what went wrong.
    pub fn unexpected<T>(&self, what: &str) -> Result<T> {
        let lines: Vec<_> = self.stdout.lines().chain(self.stderr.lines()).collect();
        let tail = lines[lines.len().saturating_sub(40)..].join("\n");
        let ending = match self.code {
            Some(code) => format!("exit code {code}"),
            None if self.timed_out => "out of time".to_owned(),
            None => "killed by a signal".to_owned(),
        };
        Err(format!("{what} ({ending}):\n{tail}").into())
    }
}

/// Runs `command`, and kills it after `limit`.
pub fn run_for(command: &mut Command, limit: Duration) -> Result<Run> {
    command.stdin(Stdio::null());
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let program = command.get_program().to_owned();
    let start = Instant::now();
    let child = command
        .spawn()
        .map_err(|error| format!("cannot run {}: {error}", program.display()))?;
    let pid = Pid::from_raw(child.id().try_into()?);
    let (done, ended) = mpsc::channel();
    let waiter = thread::spawn(move || {
        let output = child.wait_with_output();
        done.send(()).ok();
        output
    });
    let timed_out = ended.recv_timeout(limit).is_err();
    let elapsed = start.elapsed();
    if timed_out {
        // It fails only if the tool has ended just now.
        kill(pid, Signal::SIGKILL).ok();
    }
    let output = waiter.join().expect("waiting does not panic")?;
    Ok(Run {
        code: output.status.code(),
        timed_out,
        elapsed,
        stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
        stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
    })
}

/// Runs `command` to its end.
pub fn run(command: &mut Command) -> Result<Run> {
    run_for(command, PATIENCE)
}

/// Runs a command that has to succeed, and gives what it printed.
pub fn succeed(command: &mut Command) -> Result<String> {
    let run = run(command)?;
    match run.code {
        Some(0) => Ok(run.stdout),
        _ => run.unexpected(&format!("{} failed", command.get_program().display())),
    }
}
