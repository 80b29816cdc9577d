//! Puts questions to a handler, and holds it to being a function of them.

use std::collections::{HashMap, VecDeque};
use std::fmt::{self, Debug, Display, Formatter};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use vcube_text::printable;

use super::program::Program;
use super::timed::Timing;
use super::{Answer, Failure, Handler, Request, Timed};
use crate::terms::{Action, Counterexample, Json};

/// Each of the first so many questions is asked again, and then one in [`REPEAT_ONE_IN`].
const REPEAT_FIRST: u64 = 10_000;
const REPEAT_ONE_IN: u64 = 16;

/// The most that is remembered of questions and answers, for look-up and again for the audit.
const MAX_BYTES: usize = 32 << 20;

/// A check gives up on a handler after so many failures, or after one that took this long.
const MAX_FAILURES: u32 = 4;
const SLOW_FAILURE: Duration = Duration::from_millis(900);

/// The most programs that a check starts ahead of its confirmation, and the time between two. A
/// search mostly waits for its own program, so these start on a core that would be idle.
const MAX_SPARES: usize = 10;
const SPARE_EVERY: Duration = Duration::from_millis(80);

const STDERR_LINES: usize = 20;

/// A handler that broke its contract. Nothing is known to hold of it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub struct HandlerError {
    /// The handler's name or command.
    pub handler: String,
    /// What it did, as the rest of a sentence about it.
    pub cause: String,
    /// The line that it was sent last, if any.
    pub request: Option<String>,
    /// The end of what a program had written to its stderr, as it wrote it.
    pub stderr: String,
    /// What a check had found by then.
    pub found: Option<Box<Found>>,
}

/// What a check had found when a handler failed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Found {
    /// A shortened run whose last step has no answer. Empty if the failure belongs to no one step.
    pub run: Vec<Action>,
    /// The claims that were violated, by name.
    pub violations: Vec<(&'static str, Counterexample)>,
}

impl Display for HandlerError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "the handler `{}` {}", excerpt(&self.handler), self.cause)?;
        if let Some(request) = &self.request {
            return write!(f, "\n  request: {request}");
        }
        // A timed handler has no line to show, and many programs, whose stderr is not passed on.
        let lines: Vec<_> = self.stderr.trim_end().lines().collect();
        if !lines.is_empty() {
            f.write_str("\n  its stderr ends:")?;
        }
        let last = &lines[lines.len().saturating_sub(STDERR_LINES)..];
        (last.iter()).try_for_each(|it| write!(f, "\n    {}", excerpt(&it.replace('\t', "  "))))
    }
}

/// The start of a user's text, fit for an error message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(1000) {
        Some((end, _)) => printable(&text[..end]) + "...",
        None => printable(text),
    }
}

/// A handler of any kind. An error is the `cause` of a [`HandlerError`].
pub(super) trait Respond: Send {
    fn respond(&mut self, request: &Request) -> Result<Answer, String>;

    /// Has it wait only briefly for an answer once `cancel` is set, if it waits at all.
    fn heed(&mut self, _cancel: &Arc<AtomicBool>) {}

    /// Makes it forget whatever it has kept, if that can be done.
    fn restart(&mut self) -> Result<(), String> {
        Ok(())
    }

    /// The same after a failure. Gives the end of its stderr.
    fn abandon(&mut self) -> String {
        String::new()
    }

    /// Another of it that has been asked nothing, if there can be one.
    fn fork(&self) -> Option<Box<dyn Respond>> {
        None
    }

    /// Has it get ready for its first question. If that fails, the question will say so.
    fn warm_up(&mut self) {}

    fn as_timed(&mut self) -> Option<&mut dyn Timed> {
        None
    }
}

/// Runs a handler that is written in Rust.
pub(super) fn guarded(work: impl FnOnce() -> Result<Answer, Failure>) -> Result<Answer, String> {
    let answer = catch_unwind(AssertUnwindSafe(work)).map_err(|_| "panicked")?;
    answer.map_err(|cause| format!("failed: {}", excerpt(&cause.to_string())))
}

impl<H: Handler> Respond for H {
    fn respond(&mut self, it: &Request) -> Result<Answer, String> {
        guarded(|| {
            let state = it.state.as_ref().map(Json::to).transpose()?;
            let mut typed = Request::new(it.protocol, it.n, it.process, state, it.input.typed()?);
            typed.choices.clone_from(&it.choices);
            let answer = self.handle(typed)?;
            let state = Json::of(&answer.state)?;
            Ok(answer
                .choose
                .map_or_else(|| answer.untyped(state), |it| Ok(Answer::choosing(it)))?)
        })
    }
}

/// A user's handler, ready for questions. Clones share it, and a program ends with the last of them.
///
/// Some questions are asked twice, and a handler whose answers differ is refused. After its first
/// error, [`Runner::ask`] gives that error for every question. A [`Model`](crate::Model) goes on
/// asking, of a newly started program, so that only the steps with no answer are lost.
#[derive(Clone)]
pub struct Runner {
    shared: Arc<Shared>,
    /// The failures that one check has met.
    failures: Option<Arc<AtomicU32>>,
}

struct Shared {
    name: String,
    is_timed: bool,
    failure: OnceLock<HandlerError>,
    interview: Mutex<Interview>,
}

struct Interview {
    handler: Box<dyn Respond>,
    asked: u64,
    answers: HashMap<Request, Arc<Answer>, foldhash::fast::RandomState>,
    answer_bytes: usize,
    failures: HashMap<Request, HandlerError>,
    /// What the next audit asks again.
    sample: Vec<(Request, Arc<Answer>)>,
    sample_bytes: usize,
    /// Forks that are getting ready, oldest first, and when the last was made.
    spares: VecDeque<Box<dyn Respond>>,
    spared: Option<Instant>,
}

impl Runner {
    /// How long a program has for each answer, unless there is reason for more.
    pub const PATIENCE: Duration = Duration::from_secs(10);

    /// Runs a handler that is written in Rust.
    pub fn new(handler: impl Handler) -> Self {
        Self::of(handler.name(), Box::new(handler))
    }

    /// Starts `command`, which is split like a shell's words and run without a shell. It has
    /// `patience` for each answer, and its stderr is passed on to this process's.
    pub fn exec(command: &str, patience: Duration) -> Result<Self, HandlerError> {
        let name = command.trim().to_owned();
        match Program::start(command, patience) {
            Ok(program) => Ok(Self::of(name, Box::new(program))),
            Err(cause) => Err(error(&name, cause, None, String::new())),
        }
    }

    /// Runs a handler that stands for programs with clocks, which reports and traces call `name`.
    pub fn timed(name: &str, handler: impl Timed) -> Self {
        let (handler, stderr) = (Box::new(handler), String::new());
        Self::of(name.trim().to_owned(), Box::new(Timing { handler, stderr }))
    }

    pub(crate) fn is_timed(&self) -> bool {
        self.shared.is_timed
    }

    /// See [`Timed::confirm`].
    pub(crate) fn confirm_timed(
        &self,
        give_up: &dyn Fn() -> bool,
    ) -> Result<(u64, u64), HandlerError> {
        let confirmed = (self.interview().handler.as_timed()).map(|it| it.confirm(give_up));
        confirmed.unwrap_or(Ok((0, 0))).map_err(|breakdown| {
            let error = breakdown.of(self.name());
            self.shared.failure.get_or_init(|| error).clone()
        })
    }

    pub(super) fn of(name: String, mut handler: Box<dyn Respond>) -> Self {
        let is_timed = handler.as_timed().is_some();
        let interview = Mutex::new(Interview {
            handler,
            asked: 0,
            answers: HashMap::default(),
            answer_bytes: 0,
            failures: HashMap::new(),
            sample: Vec::new(),
            sample_bytes: 0,
            spares: VecDeque::new(),
            spared: None,
        });
        let failure = OnceLock::new();
        let shared = Arc::new(Shared {
            name,
            is_timed,
            failure,
            interview,
        });
        Self {
            shared,
            failures: None,
        }
    }

    /// The handler's name, or its command.
    pub fn name(&self) -> &str {
        &self.shared.name
    }

    /// The handler's first error, if it has made one.
    pub fn failure(&self) -> Option<&HandlerError> {
        self.shared.failure.get()
    }

    /// The handler's answer, which names only processes that exist.
    pub fn ask(&self, request: &Request) -> Result<Arc<Answer>, HandlerError> {
        self.failure()
            .cloned()
            .map_or_else(|| self.try_ask(request), Err)
    }

    /// Asks earlier questions again, in the opposite order and of a newly started program. That
    /// shows up a handler that answers from a cache, or by the luck of one start. It ends early if
    /// `give_up` turns true.
    pub fn audit(&self, give_up: impl Fn() -> bool) -> Result<(), HandlerError> {
        self.failure().cloned().map_or(Ok(()), Err)?;
        let interview = &mut *self.interview();
        let Some((last, _)) = interview.sample.last().filter(|_| !give_up()) else {
            return Ok(());
        };
        if let Err(cause) = interview.handler.restart() {
            return Err(self.blame(cause, last, interview.handler.abandon()));
        }
        interview.sample_bytes = 0;
        while let Some((request, answer)) = interview.sample.pop().filter(|_| !give_up()) {
            if let Err(cause) = interview.repeat(&request, &answer) {
                return Err(self.blame(cause, &request, interview.handler.abandon()));
            }
        }
        Ok(())
    }

    /// Ends the programs of a check. The search's must not have printed more than it was asked for.
    pub(crate) fn dismiss(&self) -> Result<(), HandlerError> {
        let interview = &mut *self.interview();
        interview.spares.clear();
        let Some((last, _)) = interview.sample.last() else {
            return Ok(());
        };
        (interview.handler.restart()).map_err(|cause| self.blame(cause, last, String::new()))
    }

    /// The same handler for one check, which soon gives up on one that fails.
    pub(crate) fn for_check(&self, cancel: &Arc<AtomicBool>) -> Self {
        let interview = &mut *self.interview();
        interview.handler.heed(cancel);
        (interview.spares, interview.spared) = (VecDeque::new(), None);
        Self {
            shared: Arc::clone(&self.shared),
            failures: Some(Arc::default()),
        }
    }

    /// Whether this check has met a failure.
    pub(crate) fn has_failed(&self) -> bool {
        self.failures
            .as_ref()
            .is_some_and(|it| it.load(Relaxed) > 0)
    }

    /// Whether the handler has failed on this very request, and was not merely spared it.
    pub(crate) fn has_failed_on(&self, error: &HandlerError) -> bool {
        self.interview().failures.values().any(|it| it == error)
    }

    /// The answer, or the failure that belongs to this request.
    pub(crate) fn try_ask(&self, request: &Request) -> Result<Arc<Answer>, HandlerError> {
        let interview = &mut *self.interview();
        if let Some(answer) = interview.answers.get(request) {
            return Ok(Arc::clone(answer));
        }
        let count = |more| {
            self.failures
                .as_ref()
                .map_or(0, |it| it.fetch_add(more, Relaxed))
        };
        if let Some(failure) = interview.failures.get(request) {
            count(u32::from(count(0) == 0));
            return Err(failure.clone());
        } else if count(0) >= MAX_FAILURES {
            return Err(error(
                self.name(),
                "was not asked".into(),
                Some(request),
                String::new(),
            ));
        }
        if self.failures.is_some() && !self.has_failed() {
            interview.add_spare();
        }
        let asked = Instant::now();
        interview.ask(request).map_err(|cause| {
            count(if asked.elapsed() < SLOW_FAILURE {
                1
            } else {
                MAX_FAILURES
            });
            let failure = self.blame(cause, request, interview.handler.abandon());
            interview.failures.insert(request.clone(), failure.clone());
            failure
        })
    }

    /// Ends the check, as the handler has broken a limit.
    pub(crate) fn refuse(&self, cause: String, request: &Request) {
        self.blame(cause, request, String::new());
        (self.failures.iter()).for_each(|it| it.store(MAX_FAILURES, Relaxed));
    }

    /// The handler as one process of a deployment would have it.
    pub(crate) fn deploy(&self) -> Deployment<'_> {
        let interview = &mut *self.interview();
        let own = (interview.spares.pop_front()).or_else(|| interview.handler.fork());
        Deployment { runner: self, own }
    }

    /// Whether each deployment is a program of its own.
    pub(crate) fn can_fork(&self) -> bool {
        self.interview().handler.fork().is_some()
    }

    /// Notes that the handler has broken its contract.
    pub(crate) fn blame(&self, cause: String, request: &Request, stderr: String) -> HandlerError {
        let request = Some(request).filter(|_| !self.is_timed());
        let error = error(self.name(), cause, request, stderr);
        self.shared.failure.get_or_init(|| error.clone());
        error
    }

    fn interview(&self) -> MutexGuard<'_, Interview> {
        (self.shared.interview.lock()).unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) fn error(
    handler: &str,
    cause: String,
    request: Option<&Request>,
    stderr: String,
) -> HandlerError {
    HandlerError {
        handler: handler.to_owned(),
        cause,
        request: request.map(Request::line),
        stderr,
        found: None,
    }
}

impl Debug for Runner {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Runner").field(&self.name()).finish()
    }
}

/// A program of its own, which has seen only what it is asked here. A handler in Rust has none.
pub(crate) struct Deployment<'a> {
    runner: &'a Runner,
    own: Option<Box<dyn Respond>>,
}

impl Deployment<'_> {
    pub fn is_fresh(&self) -> bool {
        self.own.is_some()
    }

    pub fn ask(&mut self, request: &Request) -> Result<Answer, HandlerError> {
        let ask = |it: &mut dyn Respond| put(it, request).map_err(|cause| (cause, it.abandon()));
        let answer = match &mut self.own {
            Some(own) => ask(&mut **own),
            None => ask(&mut *self.runner.interview().handler),
        };
        answer.map_err(|(cause, stderr)| {
            let cause = format!("answered a request in the search, and when asked again {cause}");
            self.runner.blame(cause, request, stderr)
        })
    }
}

fn put(handler: &mut dyn Respond, request: &Request) -> Result<Answer, String> {
    handler.respond(request)?.validated(request)
}

/// What is said of a handler that is no function of its requests.
pub(crate) fn impurity(how: &str, first: &Answer, second: &Answer) -> String {
    format!(
        "gave two different answers to one request{how}; it must keep nothing outside `state`, and \
         depend on no clock, random number or order of a hash table\n  first:   {}\n  second:  {}",
        excerpt(&first.line()),
        excerpt(&second.line()),
    )
}

impl Interview {
    fn add_spare(&mut self) {
        if self.spares.len() < MAX_SPARES
            && self.spared.is_none_or(|it| it.elapsed() >= SPARE_EVERY)
            && let Some(mut spare) = self.handler.fork()
        {
            spare.warm_up();
            self.spares.push_back(spare);
            self.spared = Some(Instant::now());
        }
    }

    fn ask(&mut self, request: &Request) -> Result<Arc<Answer>, String> {
        let answer = Arc::new(put(&mut *self.handler, request)?);
        let bytes = footprint(request, &answer);
        self.asked += 1;
        let is_due = self.asked <= REPEAT_FIRST || self.asked.is_multiple_of(REPEAT_ONE_IN);
        if is_due && self.handler.as_timed().is_none() {
            self.repeat(request, &answer)?;
            if self.sample_bytes < MAX_BYTES {
                self.sample.push((request.clone(), Arc::clone(&answer)));
                self.sample_bytes += bytes;
            }
        }
        if self.answer_bytes >= MAX_BYTES {
            self.answers.clear();
            self.answer_bytes = 0;
        }
        self.answers.insert(request.clone(), Arc::clone(&answer));
        self.answer_bytes += bytes;
        Ok(answer)
    }

    fn repeat(&mut self, request: &Request, first: &Answer) -> Result<(), String> {
        let second = put(&mut *self.handler, request)?;
        match first.is_like(&second) {
            true => Ok(()),
            false => Err(impurity("", first, &second)),
        }
    }
}

/// Roughly the bytes that it takes to remember an exchange.
fn footprint(request: &Request, answer: &Answer) -> usize {
    let packets = answer.sends.iter().map(|send| &send.packet);
    let values = packets.chain(&request.state).chain([&answer.state]);
    let values = values.chain(&answer.key).chain(&answer.disk);
    384 + values.map(|json| 48 + json.as_str().len()).sum::<usize>()
}
