//! What a handler is asked, and what it answers.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Clock;
use crate::terms::{Id, Identity, Json, MessageId, Protocol, Seq};

/// The version of the lines that a program reads and writes.
const VERSION: u32 = 1;

/// Names a message. In JSON it is `[source, number]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "(Id, u32)", into = "(Id, u32)")]
pub struct Message {
    /// Who broadcast it.
    pub source: Id,
    /// Its place among that source's messages, from 1.
    pub number: u32,
}

impl From<(Id, u32)> for Message {
    fn from((source, number): (Id, u32)) -> Self {
        Self { source, number }
    }
}

impl From<Message> for (Id, u32) {
    fn from(message: Message) -> Self {
        (message.source, message.number)
    }
}

impl Display for Message {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "[{},{}]", self.source, self.number)
    }
}

impl From<Message> for MessageId {
    fn from(message: Message) -> Self {
        Self {
            source: Identity::founder(message.source),
            seq: Seq(message.number.into()),
        }
    }
}

/// The lives of a user's process count as one, and it never starts billions of messages.
impl From<MessageId> for Message {
    fn from(message: MessageId) -> Self {
        Self {
            source: message.source.id,
            number: message.seq.0.try_into().unwrap_or(u32::MAX),
        }
    }
}

/// Something that happens to a process.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Input<P = Json> {
    /// It is to broadcast its next message. This comes only while it is not `waiting`.
    Broadcast(Message),
    /// The detector says that this process has crashed. That is true, unless the instance has
    /// `suspicions`.
    Crashed(Id),
    /// A packet arrives.
    Receive {
        /// The sender.
        from: Id,
        /// What it sent.
        packet: P,
    },
    /// A timer fires that the last answer had among its `timers`.
    Timer(String),
    /// The detector says that a process which it had called crashed is running.
    Recovered(Id),
    /// The process starts, with no state. This comes only after a restart, or if the instance has `start`.
    Start {
        /// What it last put on its disk, if anything.
        disk: Option<Json>,
    },
}

impl Input {
    pub(super) fn typed<P: DeserializeOwned>(&self) -> Result<Input<P>, serde_json::Error> {
        Ok(match self.clone() {
            Self::Broadcast(message) => Input::Broadcast(message),
            Self::Crashed(id) => Input::Crashed(id),
            Self::Receive { from, packet } => Input::Receive {
                from,
                packet: packet.to()?,
            },
            Self::Timer(name) => Input::Timer(name),
            Self::Recovered(id) => Input::Recovered(id),
            Self::Start { disk } => Input::Start { disk },
        })
    }
}

/// A question to a handler: what does this process do, in this state, on this input?
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Request<S = Json, P = Json> {
    /// [`Protocol::BestEffort`] or [`Protocol::Reliable`].
    pub protocol: Protocol,
    /// The number of processes.
    pub n: u32,
    /// Which of them this is.
    pub process: Id,
    /// What it last answered, or `None` at first.
    pub state: Option<S>,
    /// What happens to it.
    pub input: Input<P>,
    /// What has been chosen so far in this step. See [`Answer::choose`].
    pub choices: Vec<u32>,
}

impl<S, P> Request<S, P> {
    /// A question to `process`, one of `n`.
    pub fn new(protocol: Protocol, n: u32, process: Id, state: Option<S>, input: Input<P>) -> Self {
        Self {
            protocol,
            n,
            process,
            state,
            input,
            choices: Vec::new(),
        }
    }
}

impl Request {
    /// The line that a program reads, without its line break.
    pub fn line(&self) -> String {
        let input = match &self.input {
            Input::Broadcast(message) => format!(r#""broadcast":{message}"#),
            Input::Crashed(id) => format!(r#""crashed":{id}"#),
            Input::Receive { from, packet } => format!(r#""from":{from},"packet":{packet}"#),
            Input::Timer(name) => format!(r#""timer":{}"#, Json::text(name)),
            Input::Recovered(id) => format!(r#""recovered":{id}"#),
            Input::Start { disk } => {
                format!(
                    r#""start":{{"disk":{}}}"#,
                    disk.as_ref().map_or("null", Json::as_str)
                )
            }
        };
        let choices = match &self.choices[..] {
            [] => String::new(),
            made => format!(r#","choices":[{}]"#, made.iter().format(",")),
        };
        format!(
            r#"{{"version":{VERSION},"protocol":"{}","n":{},"process":{},"state":{},"input":{{{input}}}{choices}}}"#,
            self.protocol,
            self.n,
            self.process,
            self.state.as_ref().map_or("null", Json::as_str),
        )
    }
}

/// A packet that a handler sends.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Outgoing<P = Json> {
    /// The addressee, which may be the sender itself.
    pub to: Id,
    /// What it says.
    pub packet: P,
}

/// What a process does in one step.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer<S = Json, P = Json> {
    /// All that it remembers from now on.
    pub state: S,
    /// What it sends, in order.
    pub sends: Vec<Outgoing<P>>,
    /// What it hands to the application, in order.
    pub delivers: Vec<Message>,
    /// Whether its own latest message is incomplete.
    pub waiting: bool,
    /// The timers that are armed from now on. One that is left out is disarmed.
    pub timers: Vec<String>,
    /// Asks for a choice among so many options. The rest of the answer is then ignored, and the
    /// request comes again for each option, with its number added to [`Request::choices`].
    pub choose: Option<u32>,
    /// States with equal keys are searched as one, and people are shown the key.
    pub key: Option<Json>,
    /// What survives a crash from now on. `None` leaves it as it is.
    pub disk: Option<Json>,
    /// Breaks the property `assertion`, for this reason.
    pub violation: Option<String>,
    /// Things worth testing that happen in this step.
    pub witnesses: Vec<String>,
    /// The time of a [`Timed`](super::Timed) handler. Other handlers have none.
    pub clock: Option<Clock>,
    /// Something that it delivers which is no message at all. That breaks `no-creation`.
    pub invented: Option<String>,
}

impl<S, P> Answer<S, P> {
    /// Moves to `state`, sends and delivers nothing, and does not wait.
    pub fn new(state: S) -> Self {
        Self {
            state,
            sends: Vec::new(),
            delivers: Vec::new(),
            waiting: false,
            timers: Vec::new(),
            choose: None,
            key: None,
            disk: None,
            violation: None,
            witnesses: Vec::new(),
            clock: None,
            invented: None,
        }
    }

    /// Adds a packet to those sent.
    pub fn send(&mut self, to: Id, packet: P) {
        self.sends.push(Outgoing { to, packet });
    }

    /// The same answer with JSON for packets, and with `state`.
    pub(super) fn untyped(self, state: Json) -> Result<Answer, serde_json::Error>
    where
        P: Serialize,
    {
        let send =
            |it: &Outgoing<P>| Json::of(&it.packet).map(|packet| Outgoing { to: it.to, packet });
        Ok(Answer {
            state,
            sends: self.sends.iter().map(send).try_collect()?,
            delivers: self.delivers,
            waiting: self.waiting,
            timers: self.timers,
            choose: self.choose,
            key: self.key,
            disk: self.disk,
            violation: self.violation,
            witnesses: self.witnesses,
            clock: None,
            invented: self.invented,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_are_the_lines_of_the_contract() {
        let (source, packet) = (Id(0), Json::of(&["tree"]).unwrap());
        for (input, text) in [
            (
                Input::Broadcast(Message { source, number: 1 }),
                r#"{"broadcast":[0,1]}"#,
            ),
            (
                Input::Receive {
                    from: source,
                    packet,
                },
                r#"{"from":0,"packet":["tree"]}"#,
            ),
            (Input::Crashed(Id(3)), r#"{"crashed":3}"#),
            (Input::Recovered(Id(3)), r#"{"recovered":3}"#),
            (Input::Timer("a\"b".into()), r#"{"timer":"a\"b"}"#),
            (Input::Start { disk: None }, r#"{"start":{"disk":null}}"#),
        ] {
            let head = r#"{"version":1,"protocol":"reliable","n":4,"process":2,"state":null"#;
            let mut request = Request::new(Protocol::Reliable, 4, Id(2), None, input);
            assert_eq!(request.line(), format!(r#"{head},"input":{text}}}"#));
            request.choices = vec![2, 0];
            let line = format!(r#"{head},"input":{text},"choices":[2,0]}}"#);
            assert_eq!(request.line(), line);
        }
    }
}
