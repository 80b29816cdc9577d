//! Our ends of a program's stdin, stdout and stderr, on which we never block.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::process::{ChildStderr, ChildStdin, ChildStdout};

use nix::fcntl::{FcntlArg, OFlag, fcntl};

use crate::fault::{Fault, MAX_OUTPUT_BYTES};

const STDERR_BYTES: usize = 4096;

pub struct Pipes {
    stdin: ChildStdin,
    stdout: ChildStdout,
    stderr: ChildStderr,
    input: VecDeque<u8>,
    output: Vec<u8>,
    /// How much of `output` has been given out as lines.
    taken: usize,
    log: Vec<u8>,
}

impl Pipes {
    pub fn new(stdin: ChildStdin, stdout: ChildStdout, stderr: ChildStderr) -> nix::Result<Self> {
        for pipe in [stdin.as_fd(), stdout.as_fd(), stderr.as_fd()] {
            fcntl(pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        }
        Ok(Self {
            stdin,
            stdout,
            stderr,
            input: VecDeque::new(),
            output: Vec::new(),
            taken: 0,
            log: Vec::new(),
        })
    }

    pub fn write_line(&mut self, line: &str) {
        self.input.extend(line.bytes().chain([b'\n']));
    }

    /// Moves what can be moved, and says whether that might unblock a thread.
    pub fn exchange(&mut self) -> Result<bool, Fault> {
        self.output.drain(..std::mem::take(&mut self.taken));
        let moved = self.feed()? + drain(&mut self.stdout, &mut self.output) + self.drain_log();
        match self.output.len() {
            ..=MAX_OUTPUT_BYTES => Ok(moved > 0),
            _ => Err(Fault::Flood),
        }
    }

    fn feed(&mut self) -> Result<usize, Fault> {
        if self.input.is_empty() {
            return Ok(0);
        }
        match self.stdin.write(self.input.make_contiguous()) {
            Ok(size) => Ok(self.input.drain(..size).count()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
            Err(_) => Err(Fault::ClosedStdin),
        }
    }

    fn drain_log(&mut self) -> usize {
        let size = drain(&mut self.stderr, &mut self.log);
        self.log
            .drain(..self.log.len().saturating_sub(STDERR_BYTES));
        size
    }

    pub fn read_line(&mut self) -> Option<Vec<u8>> {
        let length = self.unread().iter().position(|&byte| byte == b'\n')?;
        let line = self.unread()[..length].to_vec();
        self.taken += length + 1;
        Some(line)
    }

    pub fn unread(&self) -> &[u8] {
        &self.output[self.taken..]
    }

    pub fn stderr(&mut self) -> String {
        self.drain_log();
        String::from_utf8_lossy(&self.log).into_owned()
    }
}

/// Appends all that `pipe` holds, which cannot grow meanwhile, as every writer is stopped.
fn drain(pipe: &mut impl Read, into: &mut Vec<u8>) -> usize {
    let before = into.len();
    // It ends with `WouldBlock`, and keeps what it has read.
    _ = pipe.read_to_end(into);
    into.len() - before
}
