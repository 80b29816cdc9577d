//! Why a program cannot be checked.

use std::io;
use std::time::Duration;

use vcube_model::Id;
use vcube_model::user::Breakdown;
use vcube_text::printable;

/// The most that a program may print at once, and may send in one step.
pub const MAX_OUTPUT_BYTES: usize = 1 << 20;

/// The most threads that a program and its descendants may have.
pub const MAX_THREADS: usize = 1000;

const EXCERPT_CHARS: usize = 1000;

/// What went wrong, as the rest of a sentence about the program.
#[derive(Debug, thiserror::Error)]
#[allow(dead_code, reason = "which of them can happen depends on the system")]
pub enum Fault {
    #[error(
        "cannot be run: --maelstrom needs Linux on x86-64, and this is {} on {}",
        std::env::consts::OS,
        std::env::consts::ARCH
    )]
    System,
    #[error(
        "cannot be run: --maelstrom needs leave to trace a child with ptrace and seccomp, and this \
         system refuses ({0}); see `sysctl kernel.yama.ptrace_scope`, which must be 0 or 1, give a \
         container `--cap-add SYS_PTRACE`, and run vcube under no debugger"
    )]
    Forbidden(io::Error),
    #[error("{0}")]
    Command(String),
    #[error("was asked about a node, state or input of another instance than its own")]
    Foreign,
    #[error("cannot be started: {0}")]
    Start(io::Error),
    #[error("could not be traced: {0}")]
    Tracing(io::Error),
    #[error(
        "uses a timerfd, which we cannot reach ({0}); that needs Linux 5.6, and in a container \
         `--cap-add SYS_PTRACE`"
    )]
    Timerfd(io::Error),
    #[error("uses {0}, which the virtual clock does not serve")]
    Lacks(&'static str),
    #[error("exited with status {0}; a node must run until it is stopped")]
    Exited(i32),
    #[error("was killed by {0}")]
    Killed(&'static str),
    #[error("closed its stdin")]
    ClosedStdin,
    #[error(
        "was still busy after {} s of real time; it spins, or needs a longer --exec-timeout",
        .0.as_secs_f64()
    )]
    Spins(Duration),
    #[error("was still busy when the search was interrupted")]
    Interrupted,
    #[error("printed more than the limit of {MAX_OUTPUT_BYTES} bytes in one step")]
    Flood,
    #[error("has more than the limit of {MAX_THREADS} threads")]
    Crowd,
    #[error("printed a line that {cause}\n  printed: {}", excerpt(line))]
    Line { cause: String, line: String },
    #[error(
        "did not answer `{request}` in {} s of its own time; it must answer with no word from \
         other nodes, set `in_reply_to`, end the line and flush{}",
        patience.as_secs_f64(),
        printed.iter().map(|it| format!("\n  printed: {}", excerpt(it))).collect::<String>()
    )]
    Unanswered {
        request: &'static str,
        patience: Duration,
        printed: Option<String>,
    },
    #[error(
        "did two different things after the same inputs; it must depend on nothing outside \
         itself, such as a file or the network\n  first:   {}\n  second:  {}",
        excerpt(first),
        excerpt(second)
    )]
    Differs { first: String, second: String },
}

impl Fault {
    /// The fault with all that helps to find its cause: the node and what it was being given.
    pub fn breakdown(self, step: Option<(Id, String)>, stderr: String) -> Breakdown {
        let has_run = !matches!(self, Self::System | Self::Forbidden(_) | Self::Start(_));
        let cause = match step.filter(|_| has_run) {
            Some((node, input)) => format!("{self}\n  as n{node}, on: {}", excerpt(&input)),
            None => self.to_string(),
        };
        Breakdown { cause, stderr }
    }
}

/// The start of a user's text, fit for an error message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(EXCERPT_CHARS) {
        Some((end, _)) => printable(&text[..end]) + "...",
        None => printable(text),
    }
}
