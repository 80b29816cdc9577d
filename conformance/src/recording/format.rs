//! The lines of a recording, and their meaning in the model's terms.
//!
//! This follows the documented format and shares nothing with the core's writer.

use std::fmt::{self, Display, Formatter};

use serde::{Deserialize, Deserializer};
use vcube_model::{
    Body, Id, Identity, Incarnation, MAX_LARGE_PROCESSES, MessageId, OnGap, Protocol, Roster, Seq,
};

pub const FORMAT: &str = "vcube-recording";
/// The first version of a healer's log. Version 1 is a broadcaster's.
pub const HEALING_VERSION: u64 = 2;
/// This one adds disks, members, sidelining and brief HAVEs.
pub const LATEST_VERSION: u64 = 3;
/// The model's counter for a process is twice its incarnation plus one, and must not overflow.
const MAX_INCARNATION: u64 = i64::MAX as u64;

pub type RawIdentity = (u32, u64);
pub type RawMessage = (u32, u64, u64);

/// Some languages write an empty list as `null`.
pub fn null_as_default<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de> + Default,
{
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

/// What the header of every version has.
#[derive(Deserialize)]
pub struct Preamble {
    pub format: String,
    pub version: u64,
}

#[derive(Deserialize)]
pub struct RawHeader {
    version: u64,
    on_gap: Option<OnGap>,
    protocol: String,
    n: u32,
    process: RawIdentity,
    #[serde(default, deserialize_with = "null_as_default")]
    roster: Vec<RawIdentity>,
    #[serde(default, deserialize_with = "null_as_default")]
    durable: bool,
    resumes: Option<u64>,
}

#[derive(Deserialize)]
#[serde(expecting = "a JSON object")]
pub struct RawStep {
    pub step: Option<String>,
    from: Option<RawIdentity>,
    process: Option<RawIdentity>,
    message: Option<RawMessage>,
    #[serde(default, deserialize_with = "null_as_default")]
    roster: Vec<RawIdentity>,
    payloads: Option<Payloads>,
    #[serde(default, deserialize_with = "null_as_default")]
    delivers: Vec<RawMessage>,
    #[serde(default, deserialize_with = "null_as_default")]
    sends: Vec<RawSend>,
    #[serde(default, deserialize_with = "null_as_default")]
    complete: bool,
}

#[derive(Deserialize)]
struct RawSend {
    tree: Option<RawMessage>,
    ack: Option<RawMessage>,
    to: RawIdentity,
}

/// Stands for the contents of a message.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Payloads {
    pub first: u64,
    pub count: u32,
    pub digest: Box<str>,
}

pub struct Header {
    pub version: u64,
    pub on_gap: OnGap,
    pub protocol: Protocol,
    pub n: u32,
    pub process: Identity,
    pub roster: Roster,
    pub durable: bool,
    /// After a reboot, the last write that survived.
    pub resumes: Option<u64>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Message {
    pub id: MessageId,
    pub roster: Roster,
    pub payloads: Option<Payloads>,
}

pub enum Event {
    Broadcast(Message),
    Tree(Identity, Message),
    Ack(Identity, MessageId),
    Crash(Identity),
    Restart(Identity),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Tree,
    Ack,
}

/// A packet without its sender. A TREE's contents follow from its message's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Send {
    pub to: Identity,
    pub kind: Kind,
    pub message: MessageId,
}

impl Send {
    pub fn of(to: Identity, body: &Body) -> Self {
        let (kind, message) = match *body {
            Body::Tree(message, _) => (Kind::Tree, message),
            Body::Ack(message) => (Kind::Ack, message),
        };
        Self { to, kind, message }
    }

    pub fn body(self) -> String {
        match self.kind {
            Kind::Tree => format!("TREE {}", self.message),
            Kind::Ack => format!("ACK {}", self.message),
        }
    }
}

impl Display for Send {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} to {}", self.body(), self.to)
    }
}

pub struct Step {
    pub event: Event,
    pub delivers: Box<[MessageId]>,
    /// Sorted.
    pub sends: Box<[Send]>,
    pub complete: bool,
}

/// An error, with the field that it is in.
pub fn within(field: &str, cause: &str) -> String {
    format!("in `{field}`: {cause}")
}

/// Turns numbers into names, and refuses those that a system of `n` does not have.
#[derive(Clone, Copy)]
pub struct Names {
    n: u32,
    can_retire: bool,
}

impl Names {
    /// Those of a log with this version and this many founders.
    pub fn of(version: u64, n: u32) -> Self {
        let added = if version < LATEST_VERSION {
            0
        } else {
            MAX_LARGE_PROCESSES
        };
        Self {
            n: n.max(added),
            can_retire: version >= HEALING_VERSION,
        }
    }

    /// As [`Self::identity`], where the mark of a retirement may stand too.
    pub fn life(self, field: &str, (id, incarnation): RawIdentity) -> Result<Identity, String> {
        match self.can_retire && incarnation == Incarnation::RETIRED.0 {
            true => Ok(Identity::retired(self.identity(field, (id, 0))?.id)),
            false => self.identity(field, (id, incarnation)),
        }
    }

    pub fn identity(self, field: &str, (id, incarnation): RawIdentity) -> Result<Identity, String> {
        if id >= self.n {
            let cause = format!("there is no process {id} when n is {}", self.n);
            return Err(within(field, &cause));
        }
        if incarnation > MAX_INCARNATION {
            let cause = format!("incarnation {incarnation} is over the limit of {MAX_INCARNATION}");
            return Err(within(field, &cause));
        }
        let (id, incarnation) = (Id(id), Incarnation(incarnation));
        Ok(Identity { id, incarnation })
    }

    pub fn message(
        self,
        field: &str,
        (id, incarnation, number): RawMessage,
    ) -> Result<MessageId, String> {
        let (source, seq) = (self.identity(field, (id, incarnation))?, Seq(number));
        Ok(MessageId { source, seq })
    }

    pub fn roster(self, field: &str, members: &[RawIdentity]) -> Result<Roster, String> {
        let roster: Roster = members
            .iter()
            .map(|&raw| self.life(field, raw))
            .collect::<Result<_, _>>()?;
        match members
            .iter()
            .find(|&&(id, life)| roster.member(Id(id)).incarnation.0 != life)
        {
            Some((id, _)) => Err(format!("`{field}` has two incarnations of process {id}")),
            None => Ok(roster),
        }
    }

    fn send(self, raw: &RawSend) -> Result<Send, String> {
        let (kind, message) = match (raw.tree, raw.ack) {
            (Some(message), None) => (Kind::Tree, message),
            (None, Some(message)) => (Kind::Ack, message),
            _ => return Err("each of `sends` needs either `tree` or `ack`".into()),
        };
        let (to, message) = (
            self.identity("sends", raw.to)?,
            self.message("sends", message)?,
        );
        Ok(Send { to, kind, message })
    }
}

impl RawHeader {
    pub fn interpret(self) -> Result<Header, String> {
        let protocol = match self.protocol.trim().to_lowercase().as_str() {
            "best-effort" => Protocol::BestEffort,
            "reliable" => Protocol::Reliable,
            other => {
                return Err(format!(
                    "protocol is {other:?}, not best-effort or reliable"
                ));
            }
        };
        let names = Names::of(self.version, self.n);
        let is_latest = self.version >= LATEST_VERSION;
        if is_latest && self.process.1 == 0 && self.process.0 >= self.n {
            return Err(within(
                "process",
                "an id past the founders has no incarnation 0",
            ));
        }
        Ok(Header {
            durable: is_latest && self.durable,
            resumes: self.resumes.filter(|_| is_latest),
            protocol,
            n: self.n,
            process: names.identity("process", self.process)?,
            roster: names.roster("roster", &self.roster)?,
            version: self.version,
            on_gap: self.on_gap.unwrap_or_default(),
        })
    }
}

impl RawStep {
    pub fn interpret(self, n: u32) -> Result<Step, String> {
        let names = Names::of(1, n);
        let kind = self.step.unwrap_or_default().trim().to_lowercase();
        let needs = |field| format!("this `{kind}` step has no `{field}`");
        let from = || names.identity("from", self.from.ok_or_else(|| needs("from"))?);
        let process = || names.identity("process", self.process.ok_or_else(|| needs("process"))?);
        let id = || names.message("message", self.message.ok_or_else(|| needs("message"))?);
        let message = || {
            let (id, roster, payloads) =
                (id()?, names.roster("roster", &self.roster)?, self.payloads);
            match (id.seq, &payloads) {
                (Seq::ANNOUNCEMENT, Some(_)) => Err("an announcement has no `payloads`".into()),
                (Seq(1..), None | Some(Payloads { count: 0, .. })) => Err(needs("payloads")),
                _ => Ok(Message {
                    id,
                    roster,
                    payloads,
                }),
            }
        };
        let event = match kind.as_str() {
            "broadcast" => Event::Broadcast(message()?),
            "tree" => Event::Tree(from()?, message()?),
            "ack" => Event::Ack(from()?, id()?),
            "crash" => Event::Crash(process()?),
            "restart" => Event::Restart(process()?),
            _ => {
                return Err(format!(
                    "step is {kind:?}, not broadcast, tree, ack, crash or restart"
                ));
            }
        };
        let delivers = self
            .delivers
            .iter()
            .map(|&raw| names.message("delivers", raw));
        let sends = self.sends.iter().map(|raw| names.send(raw));
        let mut sends: Box<[_]> = sends.collect::<Result<_, _>>()?;
        sends.sort_unstable();
        Ok(Step {
            event,
            delivers: delivers.collect::<Result<_, _>>()?,
            sends,
            complete: self.complete,
        })
    }
}
