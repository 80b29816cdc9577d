//! A user's handler as an [`Automaton`].

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::{Answer, Clock, HandlerError, Input, Request, Runner};
use crate::protocols::{Automaton, Books, Rules, Step};
use crate::terms::{Id, IdSet, Identity, Json, MessageId, View};

/// What a process last answered, and what it has been told.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Memory {
    pub kept: Kept,
    pub waiting: bool,
    /// The names of its armed timers, sorted.
    pub timers: Box<[Json]>,
    /// The true news that it has heard.
    pub view: View,
    /// Those whom it has wrongly been told are dead.
    pub suspects: IdSet,
    /// Whether it has yet to get the input `start`.
    pub is_new: bool,
    /// The clock of a timed handler, and what people are shown in place of its state.
    pub clock: Option<Arc<(Clock, Json)>>,
}

/// A handler's state. Those with equal keys are equal.
#[derive(Clone, Debug, Default)]
pub(crate) struct Kept {
    pub state: Option<Json>,
    pub key: Option<Json>,
}

impl Kept {
    /// What tells it apart, and what people are shown.
    pub fn shown(&self) -> Option<&Json> {
        self.key.as_ref().or(self.state.as_ref())
    }
}

impl PartialEq for Kept {
    fn eq(&self, other: &Self) -> bool {
        self.shown() == other.shown() && self.key.is_some() == other.key.is_some()
    }
}

impl Eq for Kept {}

impl Hash for Kept {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.shown().hash(hasher);
    }
}

impl Memory {
    pub fn blank(view: View, is_new: bool) -> Self {
        Self {
            kept: Kept::default(),
            waiting: false,
            timers: Box::default(),
            view,
            suspects: IdSet::EMPTY,
            is_new,
            clock: None,
        }
    }
}

/// A [`Request`] without the state, which the memory has.
pub(crate) struct Question {
    pub me: Id,
    pub input: Input,
    pub choices: Vec<u32>,
}

impl Question {
    pub fn put(&self, rules: &Rules, state: Option<Json>) -> Request {
        let it = &rules.instance;
        let mut request = Request::new(it.protocol, it.n, self.me, state, self.input.clone());
        request.choices.clone_from(&self.choices);
        request
    }
}

impl Automaton for Runner {
    type Local = Memory;
    type Input = Question;
    type Body = Json;
    type Detail = Result<Arc<Answer>, HandlerError>;

    /// An answer that only asks for a choice does nothing. Nor does a failure, which leads to a
    /// state that no search goes on from.
    fn step(&self, rules: &Rules, at: &Memory, question: &Question) -> Step<Self> {
        let detail = self.try_ask(&question.put(rules, at.kept.state.clone()));
        let (answer, mut next) = (detail.as_ref().ok(), at.clone());
        let answer = answer.filter(|answer| answer.choose.is_none());
        if let Some(answer) = answer {
            next.kept = Kept {
                state: answer.state.clone().unless_null(),
                key: answer.key.clone(),
            };
            next.timers = answer.timers.iter().map(|name| Json::text(name)).collect();
            (next.waiting, next.is_new) = (answer.waiting, false);
            next.clock = answer.clock.map(|clock| {
                let shown = Json::of(&serde_json::json!({"timer_ms": clock.due}));
                Arc::new((clock, shown.expect("it has only a number")))
            });
        }
        let started = match question.input {
            Input::Broadcast(message) => answer.map(|_| message.into()),
            _ => None,
        };
        let sends = answer.iter().flat_map(|answer| &answer.sends);
        let delivers = answer.iter().flat_map(|answer| &answer.delivers);
        Step {
            next: Some(next),
            sent: (sends.map(|it| (Identity::founder(it.to), it.packet.clone()))).collect(),
            started,
            accepted: None,
            delivered: delivers.map(|&m| m.into()).collect(),
            witnessed: Vec::new(),
            lowers_rank: detail.is_ok(),
            detail,
        }
    }

    fn next_broadcast(_: &Rules, at: &Memory, due: MessageId) -> Option<MessageId> {
        (!at.waiting && !at.is_new).then_some(due)
    }

    fn books(_: &Rules, at: &Memory) -> Books {
        Books {
            is_waiting: at.waiting,
            ..Books::default()
        }
    }
}
