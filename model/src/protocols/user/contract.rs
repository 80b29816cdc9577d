//! What a handler is asked, and what it answers.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::runner::excerpt;
use crate::terms::{Id, Identity, Json, MessageId, Protocol, Raw, Seq};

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

/// A user's handler never restarts, and never starts billions of messages.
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
    /// The detector says that this process has crashed, which is true. It says so once.
    Crashed(Id),
    /// A packet arrives.
    Receive {
        /// The sender.
        from: Id,
        /// What it sent.
        packet: P,
    },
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
        };
        format!(
            r#"{{"version":{VERSION},"protocol":"{}","n":{},"process":{},"state":{},"input":{{{input}}}}}"#,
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
}

impl<S, P> Answer<S, P> {
    /// Moves to `state`, sends and delivers nothing, and does not wait.
    pub fn new(state: S) -> Self {
        Self {
            state,
            sends: Vec::new(),
            delivers: Vec::new(),
            waiting: false,
        }
    }

    /// Adds a packet to those sent.
    pub fn send(&mut self, to: Id, packet: P) {
        self.sends.push(Outgoing { to, packet });
    }
}

/// The fields `names` of `what`. Any other is refused, since a misspelt `waiting` would pass for a
/// broadcast that is complete.
fn fields<'a, const N: usize>(
    what: &str,
    value: Raw<'a>,
    names: [&str; N],
) -> Result<[Option<Raw<'a>>; N], String> {
    let expected = || format!("`{}`", names.join("`, `"));
    let given = value.fields().map_err(|error| error.to_string())?;
    let given = given.ok_or_else(|| format!("{what} must be an object with {}", expected()))?;
    let mut found = [None; N];
    for (key, value) in given {
        let place = names.iter().position(|name| *name == key);
        let unknown = || format!("unknown field `{}`; expected {}", excerpt(&key), expected());
        found[place.ok_or_else(unknown)?] = Some(value);
    }
    Ok(found)
}

fn json(name: &str, value: Option<Raw>) -> Result<Json, String> {
    let value = value.ok_or_else(|| format!("missing field `{name}`"))?;
    (value.canonical()).map_err(|error| format!("in `{name}`, {error}"))
}

fn typed<T: DeserializeOwned>(value: Option<Raw>, otherwise: &str) -> Result<T, String> {
    serde_json::from_str(value.map_or("null", Raw::as_str)).map_err(|_| otherwise.to_owned())
}

impl Answer {
    /// Reads a program's line.
    pub(super) fn from_line(line: &str) -> Result<Self, String> {
        if !line.starts_with('{') {
            return Err("it is not a JSON object; a handler's own output belongs on stderr".into());
        }
        let line = Raw::new(line).map_err(|error| match error.is_eof() {
            true => "it breaks off; an answer takes exactly one line".to_owned(),
            false => format!("it is not JSON: {error}"),
        })?;
        let [state, sends, delivers, waiting] =
            fields("it", line, ["state", "sends", "delivers", "waiting"])?;
        let delivers: Option<_> = typed(delivers, "`delivers` must be a list of [source, number]")?;
        let waiting: Option<_> = typed(waiting, "`waiting` must be true or false")?;
        let mut answer = Self::new(json("state", state)?);
        answer.delivers = delivers.unwrap_or_default();
        answer.waiting = waiting.unwrap_or_default();
        if let Some(sends) = sends.filter(|sends| sends.as_str() != "null") {
            for send in sends.items().ok_or("`sends` must be a list")? {
                let [to, packet] = fields("each of `sends`", send, ["to", "packet"])?;
                let to = typed(to, "`to` must be the id of a process, from 0")?;
                answer.send(to, json("packet", packet)?);
            }
        }
        Ok(answer)
    }

    pub(super) fn line(&self) -> String {
        let send = |it: &Outgoing| format!(r#"{{"to":{},"packet":{}}}"#, it.to, it.packet);
        format!(
            r#"{{"state":{},"sends":[{}],"delivers":[{}],"waiting":{}}}"#,
            self.state,
            self.sends.iter().map(send).join(","),
            self.delivers.iter().join(","),
            self.waiting,
        )
    }

    /// Says what it names that a system of `n` does not have.
    pub(super) fn validate(&self, n: u32) -> Result<(), String> {
        let unknown = |what: &str, id: Id| {
            let last = n.saturating_sub(1);
            Err(format!("{what} process {id}, but the ids are 0 to {last}"))
        };
        if let Some(send) = self.sends.iter().find(|send| send.to.0 >= n) {
            unknown("sends to", send.to)
        } else if let Some(message) = self.delivers.iter().find(|m| m.source.0 >= n) {
            unknown("delivers a message of", message.source)
        } else if self.delivers.iter().any(|message| message.number == 0) {
            Err("delivers a message with the number 0, but they are numbered from 1".into())
        } else {
            Ok(())
        }
    }

    /// Whether the two differ at most in the order of sends to different processes, which no run
    /// can tell.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let by_channel = |answer: &Self| {
            let mut answer = answer.clone();
            answer.sends.sort_by_key(|send| send.to);
            answer
        };
        self == other || by_channel(self) == by_channel(other)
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
        ] {
            let head = r#"{"version":1,"protocol":"reliable","n":4,"process":2,"state":null"#;
            let request = Request::new(Protocol::Reliable, 4, Id(2), None, input);
            assert_eq!(request.line(), format!(r#"{head},"input":{text}}}"#));
        }
    }

    #[test]
    fn missing_and_null_fields_mean_nothing() {
        let nulls = r#"{"state":null,"sends":null,"delivers":null,"waiting":null}"#;
        for line in [r#"{"state":null}"#, nulls] {
            let nothing = Answer::new(Json::of(&()).unwrap());
            assert_eq!(Answer::from_line(line), Ok(nothing));
        }
    }

    #[test]
    fn a_line_that_is_no_answer_is_refused_with_its_cause() {
        for (line, cause) in [
            ("starting up", "belongs on stderr"),
            ("[null,[],[],false]", "not a JSON object"),
            ("{", "exactly one line"),
            ("{'state': 1}", "key must be a string"),
            ("{}", "missing field `state`"),
            (r#"{"state":1}{"state":1}"#, "trailing characters"),
            (r#"{"state":1,"waitng":true}"#, "unknown field `waitng`"),
            (r#"{"state":1,"waiting":1}"#, "true or false"),
            (
                r#"{"state":1,"sends":[{"to":1}]}"#,
                "missing field `packet`",
            ),
            (r#"{"state":1,"sends":[{"to":-1}]}"#, "id of a process"),
            (
                r#"{"state":1,"delivers":[0,1]}"#,
                "list of [source, number]",
            ),
            (r#"{"state":{"1":1,"1":2}}"#, r#"the key "1" twice"#),
        ] {
            let error = Answer::from_line(line).unwrap_err();
            assert!(error.contains(cause), "{line}: {error}");
        }
    }
}
