//! Puts questions to a handler, and holds it to being a function of them.

use std::collections::HashMap;
use std::fmt::{self, Debug, Display, Formatter};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use vcube_text::printable;

use super::program::Program;
use super::{Answer, Failure, Handler, Input, Request};
use crate::terms::Json;

/// Each of the first so many questions is asked again, and then one in [`REPEAT_ONE_IN`].
const REPEAT_FIRST: u64 = 10_000;
const REPEAT_ONE_IN: u64 = 16;

/// The most that is remembered of questions and answers, for look-up and again for the audit.
const MAX_BYTES: usize = 32 << 20;

/// A handler that broke its contract. Nothing is known of it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub struct HandlerError {
    /// The handler's name or command.
    pub handler: String,
    /// What it did, as the rest of a sentence about it.
    pub cause: String,
    /// The line that it was sent last, if any.
    pub request: Option<String>,
}

impl Display for HandlerError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "the handler `{}` {}", excerpt(&self.handler), self.cause)?;
        (self.request.iter()).try_for_each(|request| write!(f, "\n  request: {request}"))
    }
}

/// The start of a user's text, fit for an error message.
pub(super) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(1000) {
        Some((end, _)) => printable(&text[..end]) + "...",
        None => printable(text),
    }
}

/// A handler of either kind. An error is the `cause` of a [`HandlerError`].
pub(super) trait Respond: Send {
    fn respond(&mut self, request: &Request) -> Result<Answer, String>;

    /// Has it wait only briefly for an answer once `cancel` is set, if it waits at all.
    fn heed(&mut self, _cancel: &Arc<AtomicBool>) {}

    /// Makes it forget whatever it has kept, if that can be done.
    fn restart(&mut self) -> Result<(), String> {
        Ok(())
    }
}

impl<H: Handler> Respond for H {
    fn respond(&mut self, request: &Request) -> Result<Answer, String> {
        let typed = || -> Result<Answer, Failure> {
            let input = match &request.input {
                &Input::Broadcast(message) => Input::Broadcast(message),
                &Input::Crashed(id) => Input::Crashed(id),
                Input::Receive { from, packet } => Input::Receive {
                    from: *from,
                    packet: packet.to()?,
                },
            };
            let state = request.state.as_ref().map(Json::to).transpose()?;
            let (protocol, n, process) = (request.protocol, request.n, request.process);
            let typed = self.handle(Request::new(protocol, n, process, state, input))?;
            let mut answer = Answer::new(Json::of(&typed.state)?);
            for send in &typed.sends {
                answer.send(send.to, Json::of(&send.packet)?);
            }
            (answer.delivers, answer.waiting) = (typed.delivers, typed.waiting);
            Ok(answer)
        };
        match catch_unwind(AssertUnwindSafe(typed)) {
            Ok(answer) => {
                answer.map_err(|cause| format!("failed: {}", excerpt(&cause.to_string())))
            }
            Err(_) => Err("panicked".into()),
        }
    }
}

/// A user's handler, ready for questions. Clones share it, and a program ends with the last of them.
///
/// Some questions are asked twice, and a handler whose answers differ is refused. After its first
/// error a handler is asked nothing more, and every question gets that error.
#[derive(Clone)]
pub struct Runner(Arc<Shared>);

struct Shared {
    name: String,
    failure: OnceLock<HandlerError>,
    interview: Mutex<Interview>,
}

struct Interview {
    handler: Box<dyn Respond>,
    asked: u64,
    last: Option<Request>,
    answers: HashMap<Request, Arc<Answer>>,
    answer_bytes: usize,
    /// What the next audit asks again.
    sample: Vec<(Request, Arc<Answer>)>,
    sample_bytes: usize,
}

impl Runner {
    /// How long a program has for each answer, unless there is reason for more.
    pub const PATIENCE: Duration = Duration::from_secs(10);

    /// Runs a handler that is written in Rust.
    pub fn new(handler: impl Handler) -> Self {
        Self::of(handler.name(), Box::new(handler))
    }

    /// Starts `command`, which is split like a shell's words and run without a shell. It has
    /// `patience` for each answer, and shares this process's stderr.
    pub fn exec(command: &str, patience: Duration) -> Result<Self, HandlerError> {
        let handler = command.trim().to_owned();
        match Program::start(command, patience) {
            Ok(program) => Ok(Self::of(handler, Box::new(program))),
            Err(cause) => Err(HandlerError {
                handler,
                cause,
                request: None,
            }),
        }
    }

    fn of(name: String, handler: Box<dyn Respond>) -> Self {
        Self(Arc::new(Shared {
            name,
            failure: OnceLock::new(),
            interview: Mutex::new(Interview {
                handler,
                asked: 0,
                last: None,
                answers: HashMap::new(),
                answer_bytes: 0,
                sample: Vec::new(),
                sample_bytes: 0,
            }),
        }))
    }

    /// The handler's name, or its command.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The handler's first error, if it has made one.
    pub fn failure(&self) -> Option<&HandlerError> {
        self.0.failure.get()
    }

    /// The handler's answer, which names only processes that exist.
    pub fn ask(&self, request: &Request) -> Result<Arc<Answer>, HandlerError> {
        self.with(|interview| interview.ask(request))
    }

    /// Asks earlier questions again, in the opposite order and of a newly started program. That
    /// shows up a handler that answers from a cache, or by the luck of one start. It ends early if
    /// `give_up` turns true.
    pub fn audit(&self, give_up: impl Fn() -> bool) -> Result<(), HandlerError> {
        self.with(|interview| interview.audit(give_up))
    }

    pub(crate) fn heed(&self, cancel: &Arc<AtomicBool>) {
        let interview = self.0.interview.lock();
        (interview.unwrap_or_else(PoisonError::into_inner).handler).heed(cancel);
    }

    fn with<T>(
        &self,
        work: impl FnOnce(&mut Interview) -> Result<T, String>,
    ) -> Result<T, HandlerError> {
        let interview = self.0.interview.lock();
        let mut interview = interview.unwrap_or_else(PoisonError::into_inner);
        if let Some(failure) = self.failure() {
            return Err(failure.clone());
        }
        work(&mut interview).map_err(|cause| {
            let error = HandlerError {
                handler: self.0.name.clone(),
                cause,
                request: interview.last.as_ref().map(Request::line),
            };
            self.0.failure.get_or_init(|| error).clone()
        })
    }
}

impl Debug for Runner {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Runner").field(&self.name()).finish()
    }
}

impl Interview {
    fn ask(&mut self, request: &Request) -> Result<Arc<Answer>, String> {
        if let Some(answer) = self.answers.get(request) {
            return Ok(Arc::clone(answer));
        }
        let answer = Arc::new(self.put(request)?);
        let bytes = footprint(request, &answer);
        self.asked += 1;
        if self.asked <= REPEAT_FIRST || self.asked.is_multiple_of(REPEAT_ONE_IN) {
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

    fn put(&mut self, request: &Request) -> Result<Answer, String> {
        self.last = Some(request.clone());
        let answer = self.handler.respond(request)?;
        answer.validate(request.n)?;
        Ok(answer)
    }

    fn repeat(&mut self, request: &Request, first: &Answer) -> Result<(), String> {
        let second = self.put(request)?;
        if first.is_like(&second) {
            return Ok(());
        }
        Err(format!(
            "gave two different answers to one request; it must keep nothing outside `state`, and \
             depend on no clock, random number or order of a hash table\n  first:   {}\n  second:  {}",
            excerpt(&first.line()),
            excerpt(&second.line()),
        ))
    }

    fn audit(&mut self, give_up: impl Fn() -> bool) -> Result<(), String> {
        if self.sample.is_empty() || give_up() {
            return Ok(());
        }
        self.handler.restart()?;
        self.sample_bytes = 0;
        while let Some((request, answer)) = self.sample.pop().filter(|_| !give_up()) {
            self.repeat(&request, &answer)?;
        }
        Ok(())
    }
}

/// Roughly the bytes that it takes to remember an exchange.
fn footprint(request: &Request, answer: &Answer) -> usize {
    let packets = answer.sends.iter().map(|send| &send.packet);
    let values = packets.chain(&request.state).chain([&answer.state]);
    256 + values.map(|json| 48 + json.as_str().len()).sum::<usize>()
}
