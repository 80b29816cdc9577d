//! A user's handler, in place of the core.

use std::slice;

use itertools::Itertools;
use serde_json::json;
use vcube_model::user::{self, Answer, Json, Message, Outgoing, Request, Runner};
use vcube_model::{Body, Input, Packet, Process, Protocol, Rules};

use crate::error::Stop;
use crate::implementation::{Implementation, Step};
use crate::listed;

/// A user's handler that claims to take the steps of the `repaired` model, with the packets
/// `{"tree":[0,1]}` and `{"ack":[0,1]}`.
///
/// Its deliveries and `waiting` must be the model's. So must its sends, in any order. Its states
/// are its own affair.
#[derive(Clone, Debug)]
pub struct UserHandler {
    runner: Runner,
    protocol: Option<Protocol>,
}

impl UserHandler {
    /// A handler of `protocol`, which may be the tree alone, or else of both broadcasts.
    pub fn new(runner: Runner, protocol: Option<Protocol>) -> Self {
        Self { runner, protocol }
    }
}

fn body(packet: &Packet) -> Json {
    let message = Message::from(packet.body.message());
    let body = match packet.body {
        Body::Tree(..) => json!({ "tree": message }),
        Body::Ack(_) => json!({ "ack": message }),
    };
    Json::of(&body).expect("it is two deep")
}

impl Implementation for UserHandler {
    type State = Option<Json>;

    fn protocols(&self) -> &[Protocol] {
        match &self.protocol {
            None => &[Protocol::BestEffort, Protocol::Reliable],
            Some(Protocol::Detector) => &[],
            Some(protocol) => slice::from_ref(protocol),
        }
    }

    fn start(&self, _: &Rules, _: &Process) -> Result<Self::State, Stop> {
        Ok(None)
    }

    fn step(&self, rules: &Rules, state: &mut Self::State, step: &Step) -> Result<(), Stop> {
        let input = match (step.input, step.effects.accepted) {
            (Input::Broadcast, Some(message)) => user::Input::Broadcast(message.into()),
            (Input::Receive(packet, _), _) => user::Input::Receive {
                from: packet.from.id,
                packet: body(packet),
            },
            (&Input::Notice(id, _), _) => user::Input::Crashed(id),
            (other, _) => return Err(Stop::Failed(format!("a handler has no input {other:?}"))),
        };
        let (instance, me) = (rules.instance(), step.process.identity().id);
        let request = Request::new(instance.protocol, instance.n, me, state.clone(), input);
        let answer = self.runner.ask(&request);
        let answer = answer.map_err(|error| Stop::Failed(error.to_string()))?;
        if answer.choose.is_some() || answer.violation.is_some() || !answer.timers.is_empty() {
            let how = "the handler has a timer, a choice or a violation, and the model has none";
            return Err(Stop::Differs(format!(
                "{how}\n  request: {}",
                request.line()
            )));
        }
        *state = answer.state.clone().unless_null();
        match difference(&answer, rules, step) {
            None => Ok(()),
            Some(how) => Err(Stop::Differs(format!(
                "{how}\n  request: {}",
                request.line()
            ))),
        }
    }
}

fn difference(answer: &Answer, rules: &Rules, step: &Step) -> Option<String> {
    let sends = step.effects.sent.iter().map(|packet| Outgoing {
        to: packet.to.id,
        packet: body(packet),
    });
    let sends = sends.sorted().collect_vec();
    let delivers = step.effects.delivered.iter().map(|&m| Message::from(m));
    let delivers = delivers.collect_vec();
    let waiting = step.process.next_broadcast(rules).is_none();
    let (verb, theirs, ours) = if answer.delivers != delivers {
        let text = |messages: &[Message]| listed(messages);
        ("delivers", text(&answer.delivers), text(&delivers))
    } else if !answer.sends.iter().sorted().eq(&sends) {
        let text = |sends: &[Outgoing]| {
            listed((sends.iter().sorted()).map(|send| format!("{} to {}", send.packet, send.to)))
        };
        ("sends", text(&answer.sends), text(&sends))
    } else if answer.waiting != waiting {
        let text = |waiting: bool| format!("`waiting` {waiting}");
        ("has", text(answer.waiting), text(waiting))
    } else {
        return None;
    };
    Some(format!(
        "the handler {verb} {theirs}, and the model {verb} {ours}"
    ))
}
