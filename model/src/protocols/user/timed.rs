//! Handlers that stand for long-running programs with clocks.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::runner::{Respond, error};
use super::{Answer, HandlerError, Request};

/// A handler whose state names its past inputs, so that no state ever repeats, and whose one timer
/// has a time. `vcube-maelstrom` has the one for Maelstrom's programs.
///
/// It runs in an instance that [is timed](crate::Instance::is_timed). Its first input is `start`, it
/// gets no notices, it never chooses, and each of its answers has a [`Clock`].
pub trait Timed: Send + 'static {
    /// Takes one input. A request is never repeated to test it, so it has to test itself.
    fn respond(&mut self, request: &Request) -> Result<Answer, Breakdown>;

    /// Has it wait only briefly for a program once `cancel` is set.
    fn heed(&mut self, cancel: &Arc<AtomicBool>);

    /// Tests its latest answers, unless `give_up` turns true. Gives how many programs have taken
    /// earlier steps again so far, and how many steps.
    fn confirm(&mut self, give_up: &dyn Fn() -> bool) -> Result<(u64, u64), Breakdown>;
}

/// Why a [`Timed`] handler has no answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Breakdown {
    /// What its program did, as the rest of a sentence about it.
    pub cause: String,
    /// The end of that program's stderr.
    pub stderr: String,
}

impl Breakdown {
    /// The error of the handler `name`.
    pub fn of(self, name: &str) -> HandlerError {
        error(name.trim(), self.cause, None, self.stderr)
    }
}

/// Where the time of a [`Timed`] process stands, in milliseconds since it started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Clock {
    /// It moves only when the process's own timer fires, but for the time that steps take.
    pub now: u64,
    /// When its timer is due, if that is armed.
    pub due: Option<u64>,
    /// Whether it has been sent a message that it may yet deliver of its own accord.
    pub withholds: bool,
}

pub(super) struct Timing {
    pub handler: Box<dyn Timed>,
    /// Of the last breakdown.
    pub stderr: String,
}

impl Respond for Timing {
    fn respond(&mut self, request: &Request) -> Result<Answer, String> {
        self.handler.respond(request).map_err(|breakdown| {
            self.stderr = breakdown.stderr;
            breakdown.cause
        })
    }

    fn heed(&mut self, cancel: &Arc<AtomicBool>) {
        self.handler.heed(cancel);
    }

    fn abandon(&mut self) -> String {
        std::mem::take(&mut self.stderr)
    }

    fn as_timed(&mut self) -> Option<&mut dyn Timed> {
        Some(&mut *self.handler)
    }
}
