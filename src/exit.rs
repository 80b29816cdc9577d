//! The exit codes that scripts rely on, and the errors that lead to them.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use vcube_text::abridged;

use crate::stdio::Blocking;

/// The most that an error prints on one line, and in all.
const MAX_LINE_BYTES: usize = 8 << 10;
const MAX_CAUSE_BYTES: usize = 256 << 10;

/// How a command that ran to its end turned out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// Everything holds, or the command did its job.
    Success = 0,
    /// A property is violated, or a verdict is not the expected one.
    Violation = 1,
    /// The search was cut short and found no violation.
    CutShort = 3,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

/// Why a command could not do its job.
#[derive(Debug)]
pub enum Failure {
    /// Bad usage or bad input: exit code 2.
    Input(String),
    /// An internal or I/O error: exit code 4.
    Internal(String),
    /// Whoever read our output has gone, as `head` does: exit code 4, with no message.
    ClosedPipe,
}

/// What every command returns.
pub type Outcome = Result<Exit, Failure>;

impl Failure {
    /// The user's arguments or files are at fault.
    pub fn input(cause: impl Display) -> Self {
        Self::Input(cause.to_string())
    }

    /// The program or its surroundings are at fault.
    pub fn internal(cause: impl Display) -> Self {
        Self::Internal(cause.to_string())
    }

    /// Prints the cause on stderr and gives the exit code.
    pub fn report(self) -> ExitCode {
        let (code, cause) = match self {
            Self::Input(cause) => (2, cause),
            Self::Internal(cause) => (4, cause),
            Self::ClosedPipe => return ExitCode::from(4),
        };
        // Causes quote users' files, which must not be able to drive the terminal, or flood it.
        let lines = cause.split('\n').map(|line| abridged(line, MAX_LINE_BYTES));
        let lines = lines.map(|line| line.replace(char::is_control, " "));
        let cause = abridged(&lines.collect::<Vec<_>>().join("\n"), MAX_CAUSE_BYTES);
        // There is nowhere to report that stderr cannot be written.
        let _ = writeln!(Blocking(io::stderr()), "error: {}", cause.trim_end());
        ExitCode::from(code)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::internal(error),
        }
    }
}
