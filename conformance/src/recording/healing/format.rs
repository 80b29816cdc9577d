//! The steps of a recording of version 2 or 3, and their meaning in the model's terms.
//!
//! This follows the documented format and shares nothing with the core's writer.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;
use serde::Deserialize;
use vcube_model::healing::{Envelope, Have, Holders, Packet, Span, Summary};
use vcube_model::{Identity, Instance, MessageId, Seq};

use crate::recording::format::{Names, Payloads, RawIdentity, RawMessage, null_as_default, within};
use crate::translate::healing::ids_known;

/// The most messages in one DATA.
const MAX_DATA: u32 = 1 << 20;

/// The first id of a run, and the two ends of its span.
type RawRun = (u32, u64, u64);

#[derive(Default, Deserialize)]
#[serde(default, expecting = "a JSON object")]
pub struct RawStep {
    pub step: Option<String>,
    from: Option<RawIdentity>,
    process: Option<RawIdentity>,
    message: Option<RawMessage>,
    stable: u64,
    kept_after: u64,
    count: u32,
    more: bool,
    baseline: bool,
    plea: u64,
    #[serde(deserialize_with = "null_as_default")]
    lives: Vec<RawIdentity>,
    #[serde(deserialize_with = "null_as_default")]
    holders: Vec<RawRun>,
    #[serde(deserialize_with = "null_as_default")]
    streams: Vec<RawSummary>,
    #[serde(deserialize_with = "null_as_default")]
    delivers: Vec<RawDelivery>,
    #[serde(deserialize_with = "null_as_default")]
    sends: Vec<RawSend>,
    #[serde(deserialize_with = "null_as_default")]
    gives_up: Vec<RawIdentity>,
    #[serde(deserialize_with = "null_as_default")]
    complete: bool,
    reach: Option<usize>,
    #[serde(deserialize_with = "null_as_default")]
    stops: bool,
    #[serde(deserialize_with = "null_as_default")]
    brief: bool,
    #[serde(deserialize_with = "null_as_default")]
    sources: Vec<RawIdentity>,
    write: Option<u64>,
}

#[derive(Deserialize)]
struct RawSummary {
    source: RawIdentity,
    start: u64,
    end: u64,
    offer: u64,
    stable: u64,
    #[serde(default, deserialize_with = "null_as_default")]
    closed: bool,
    #[serde(default, deserialize_with = "null_as_default")]
    holders: Vec<RawRun>,
}

#[derive(Deserialize)]
struct RawDelivery {
    message: RawMessage,
    first: u64,
    count: u32,
    digest: Box<str>,
}

#[derive(Deserialize)]
struct RawSend {
    packet: String,
    to: RawIdentity,
    message: Option<RawMessage>,
    count: Option<u64>,
    plea: Option<u64>,
}

/// The ids of a run: how many started it, and how many there are in the end.
#[derive(Clone, Copy, Default)]
pub struct Ids {
    pub founders: u32,
    pub n: u32,
}

impl Ids {
    pub fn of(instance: &Instance) -> Self {
        let (founders, n) = (instance.founders(), instance.n);
        Self { founders, n }
    }
}

/// A packet whose holders are still in runs, as one span for every id would fill the memory.
pub struct Compact {
    packet: Packet,
    /// For the packet, or for each stream of a HAVE.
    runs: Vec<Vec<RawRun>>,
}

impl Compact {
    /// The last run ends with the highest id that the sender knows.
    pub fn expand(&self, ids: Ids) -> Packet {
        let mut packet = self.packet.clone();
        let known = match &packet {
            Packet::Ack { lives, .. }
            | Packet::Refusal { lives, .. }
            | Packet::Have(Have { lives, .. }) => ids_known(ids.founders, lives),
            _ => return packet,
        };
        let all: Vec<&mut Holders> = match &mut packet {
            Packet::Ack { holders, .. } | Packet::Refusal { holders, .. } => vec![holders],
            Packet::Have(have) => have.streams.iter_mut().map(|s| &mut s.holders).collect(),
            _ => Vec::new(),
        };
        for (holders, runs) in all.into_iter().zip(&self.runs) {
            let mut span = Span::default();
            for &(from, after, through) in runs {
                holders.resize(from as usize, span);
                (span.after, span.through) = (Seq(after), Seq(through));
            }
            holders.resize(known as usize, span);
            holders.resize(ids.n as usize, Span::default());
        }
        packet
    }
}

pub enum Event {
    Broadcast(MessageId),
    Receive(Identity, Box<Compact>),
    Lost(Identity),
    Opened(Identity),
    /// With the sources that the HAVE speaks of, if it leaves some out.
    Compare(Identity, Option<Box<[Identity]>>),
    Evict(MessageId),
    Sideline(Identity),
    Readmit(Identity),
    /// It stands for the header of a later boot.
    Reboot,
}

/// A packet as its sender names it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Send {
    pub to: Identity,
    kind: &'static str,
    message: Option<MessageId>,
    /// How many messages a DATA has, or which plea a DISMISS grants.
    pub number: Option<u64>,
}

const KINDS: [&str; 7] = ["tree", "ack", "have", "fetch", "data", "refusal", "dismiss"];

impl Send {
    pub fn of(envelope: &Envelope) -> Self {
        let (kind, message, number) = match envelope.packet {
            Packet::Tree { message, .. } => ("tree", Some(message), None),
            Packet::Ack { message, .. } => ("ack", Some(message), None),
            Packet::Have(_) => ("have", None, None),
            Packet::Fetch { after } => ("fetch", Some(after), None),
            Packet::Data { after, last, .. } => ("data", Some(after), Some(last.0 - after.seq.0)),
            Packet::Refusal { after, .. } => ("refusal", Some(after), None),
            Packet::Dismiss { plea } => ("dismiss", None, Some(plea)),
        };
        let to = envelope.to;
        Self {
            to,
            kind,
            message,
            number,
        }
    }
}

impl Display for Send {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.kind.to_uppercase())?;
        self.number.iter().try_for_each(|n| write!(f, " {n}"))?;
        match (self.message, self.kind) {
            (Some(message), "tree" | "ack") => write!(f, " {message}")?,
            (Some(message), _) => write!(f, " after {message}")?,
            (None, _) => {}
        }
        write!(f, " to {}", self.to)
    }
}

pub struct Step {
    pub event: Event,
    pub delivers: Box<[(MessageId, Payloads)]>,
    /// Sorted.
    pub sends: Box<[Send]>,
    /// The sources on whose messages it gives up. Sorted.
    pub gives_up: Box<[Identity]>,
    pub complete: bool,
    pub reach: Option<usize>,
    pub stops: bool,
    /// The number of its write to disk.
    pub write: Option<u64>,
}

impl Step {
    pub fn reboot() -> Self {
        Self {
            event: Event::Reboot,
            delivers: Box::default(),
            sends: Box::default(),
            gives_up: Box::default(),
            complete: false,
            reach: None,
            stops: false,
            write: None,
        }
    }
}

fn checked_runs(names: Names, runs: &[RawRun]) -> Result<Vec<RawRun>, String> {
    if !runs.is_sorted_by(|a, b| a.0 < b.0) {
        return Err(within("holders", "the runs' ids do not ascend"));
    }
    (runs.last()).map_or(Ok(()), |run| {
        names.identity("holders", (run.0, 0)).map(drop)
    })?;
    Ok(runs.to_vec())
}

impl RawSummary {
    fn interpret(&self, names: Names) -> Result<Summary, String> {
        if self.offer > self.end {
            return Err(within("streams", "`offer` is past `end`"));
        }
        Ok(Summary {
            source: names.identity("streams", self.source)?,
            start: Seq(self.start),
            end: Seq(self.end),
            offer: Seq(self.offer),
            stable: Seq(self.stable),
            closed: self.closed,
            holders: Holders::new(),
        })
    }
}

impl RawSend {
    fn interpret(&self, names: Names) -> Result<Send, String> {
        let is_meant = |kind: &&str| self.packet.trim().eq_ignore_ascii_case(kind);
        let unknown = || format!("packet is {:?}, not {}", self.packet, KINDS.join(", "));
        Ok(Send {
            to: names.identity("sends", self.to)?,
            kind: (KINDS.into_iter().find(is_meant)).ok_or_else(|| within("sends", &unknown()))?,
            message: (self.message.map(|raw| names.message("sends", raw))).transpose()?,
            number: self.count.or(self.plea),
        })
    }
}

impl RawStep {
    /// The highest id that the model is given with this step.
    pub fn highest_id(&self) -> u32 {
        let sources = self.streams.iter().map(|it| &it.source);
        let lives = (self.from.iter().chain(&self.process).chain(&self.lives)).chain(sources);
        let ids = lives.map(|life| life.0).chain(self.message.map(|it| it.0));
        ids.max().unwrap_or(0)
    }

    pub fn interpret(self, names: Names) -> Result<Step, String> {
        let delivery = |raw: &RawDelivery| {
            let (first, count, digest) = (raw.first, raw.count, raw.digest.clone());
            let payloads = Payloads {
                first,
                count,
                digest,
            };
            (names.message("delivers", raw.message)).map(|id| (id, payloads))
        };
        let sends = self.sends.iter().map(|raw| raw.interpret(names));
        let gives_up = (self.gives_up.iter()).map(|&raw| names.identity("gives_up", raw));
        Ok(Step {
            event: self.event(names)?,
            delivers: self.delivers.iter().map(delivery).try_collect()?,
            sends: sends.process_results(|sends| sends.sorted().collect())?,
            gives_up: gives_up.process_results(|sources| sources.sorted().collect())?,
            complete: self.complete,
            reach: self.reach,
            stops: self.stops,
            write: self.write,
        })
    }

    fn event(&self, names: Names) -> Result<Event, String> {
        let kind = self
            .step
            .as_deref()
            .unwrap_or_default()
            .trim()
            .to_lowercase();
        let needs = |field| format!("this `{kind}` step has no `{field}`");
        let process = || names.identity("process", self.process.ok_or_else(|| needs("process"))?);
        let id = || names.message("message", self.message.ok_or_else(|| needs("message"))?);
        let (stable, lives) = (Seq(self.stable), names.roster("lives", &self.lives)?);
        let mut runs = vec![checked_runs(names, &self.holders)?];
        let packet = match kind.as_str() {
            "broadcast" => return id().map(Event::Broadcast),
            "evict" => return id().map(Event::Evict),
            "lost" => return process().map(Event::Lost),
            "opened" => {
                let peer = self.process.ok_or_else(|| needs("process"))?;
                return names.life("process", peer).map(Event::Opened);
            }
            "sideline" => return process().map(Event::Sideline),
            "readmit" => return process().map(Event::Readmit),
            "compare" => {
                let sources = self
                    .sources
                    .iter()
                    .map(|&raw| names.identity("sources", raw));
                let sources = self.brief.then(|| sources.try_collect()).transpose()?;
                return Ok(Event::Compare(process()?, sources));
            }
            "tree" => Packet::Tree {
                message: id()?,
                stable,
            },
            "ack" => Packet::Ack {
                message: id()?,
                lives,
                holders: Holders::new(),
            },
            "have" => {
                let streams = || self.streams.iter();
                runs = (streams().map(|raw| checked_runs(names, &raw.holders))).try_collect()?;
                Packet::Have(Have {
                    lives,
                    has_baseline: self.baseline,
                    plea: self.plea,
                    streams: streams().map(|raw| raw.interpret(names)).try_collect()?,
                })
            }
            "fetch" => Packet::Fetch { after: id()? },
            "data" if self.count == 0 => return Err(needs("count")),
            "data" if self.count > MAX_DATA => {
                let cause = format!("{} is over the limit of {MAX_DATA}", self.count);
                return Err(within("count", &cause));
            }
            "data" => Packet::Data {
                after: id()?,
                last: Seq(id()?.seq.0.saturating_add(self.count.into())),
                more: self.more,
            },
            "refusal" => Packet::Refusal {
                after: id()?,
                kept_after: Seq(self.kept_after),
                stable,
                lives,
                holders: Holders::new(),
            },
            "dismiss" => Packet::Dismiss { plea: self.plea },
            _ => {
                let packets = KINDS.join(", ");
                return Err(format!(
                    "step is {kind:?}, not broadcast, lost, opened, compare, evict, sideline, \
                     readmit, {packets}"
                ));
            }
        };
        let from = names.identity("from", self.from.ok_or_else(|| needs("from"))?)?;
        Ok(Event::Receive(from, Box::new(Compact { packet, runs })))
    }
}
