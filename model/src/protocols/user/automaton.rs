//! A user's handler as an [`Automaton`].

use super::{Input, Request, Runner};
use crate::protocols::{Automaton, Books, Rules, Step};
use crate::terms::{Id, Identity, Json, MessageId, Status, View, Witness};

/// What a process last answered, and what it has been told.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Memory {
    pub me: Id,
    pub state: Option<Json>,
    pub waiting: bool,
    pub view: View,
}

impl Automaton for Runner {
    type Local = Memory;
    type Input = Input;
    type Body = Json;
    type Detail = ();

    /// A step with no answer does nothing, and leads to a state that no search goes on from.
    fn step(&self, rules: &Rules, at: &Memory, input: &Input) -> Step<Self> {
        let (it, mut next) = (&rules.instance, at.clone());
        let request = Request::new(it.protocol, it.n, at.me, at.state.clone(), input.clone());
        let answer = self.ask(&request).ok();
        let (mut started, mut witnessed) = (None, Vec::new());
        if let Some(answer) = &answer {
            (next.state, next.waiting) = (answer.state.clone().unless_null(), answer.waiting);
            match *input {
                Input::Broadcast(message) => started = Some(message.into()),
                Input::Crashed(id) => {
                    next.view.raise(id, Status::default().next());
                    witnessed.extend(answer.sends.first().map(|_| Witness::Resend));
                }
                Input::Receive { .. } => {}
            }
        }
        let sends = answer.iter().flat_map(|answer| &answer.sends);
        let delivers = answer.iter().flat_map(|answer| &answer.delivers);
        Step {
            next: Some(next),
            sent: (sends.map(|it| (Identity::founder(it.to), it.packet.clone()))).collect(),
            started,
            accepted: started,
            delivered: delivers.map(|&m| m.into()).collect(),
            witnessed,
            lowers_rank: answer.is_some(),
            detail: (),
        }
    }

    fn next_broadcast(_: &Rules, at: &Memory, due: MessageId) -> Option<MessageId> {
        (!at.waiting).then_some(due)
    }

    fn books(_: &Rules, at: &Memory) -> Books {
        Books {
            is_waiting: at.waiting,
            ..Books::default()
        }
    }
}
