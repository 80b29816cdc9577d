//! The system to check, and its bounds.

mod display;
mod healing;

use std::ops::RangeInclusive;
use std::time::Duration;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::timed::{from_seconds, to_seconds};
use crate::terms::{Fault, Id, Layout, MAX_PROCESSES, Property, named};
use display::counted;

const MAX_MESSAGES: u32 = 64;
const MAX_RECOVERIES: u32 = 31;
const MAX_LINK_FAULTS: u32 = 255;

named! {
    /// Which algorithm runs.
    Protocol as "protocol" {
        /// The spanning tree alone: the paper's Algorithm 1.
        Tree = "tree",
        /// Best-effort broadcast: Algorithm 2.
        BestEffort = "best-effort",
        /// Reliable broadcast: Algorithm 3.
        Reliable = "reliable",
        /// The VCube failure detector, in synchronous rounds.
        Detector = "detector",
    }
}

named! {
    /// Which reading of the algorithm runs.
    #[derive(Default)]
    Variant as "variant" {
        /// The pseudocode as printed.
        Literal = "literal",
        /// The pseudocode as the paper's prose intends it.
        Paper = "paper",
        /// What the implementation runs.
        #[default]
        Repaired = "repaired",
    }
}

named! {
    /// The order in which a channel delivers.
    #[derive(Default)]
    Channels as "kind of channel" {
        /// Any order.
        #[default]
        Unordered = "unordered",
        /// The order of sending.
        Fifo = "fifo",
    }
}

named! {
    /// What a process does when nobody within its reach retains a message that it lacks.
    #[derive(Default)]
    OnGap as "answer to a gap" {
        /// It delivers no more of that stream, and either it or the stream's source stops.
        #[default]
        Stop = "stop",
        /// It reports the gap and goes on.
        Skip = "skip",
    }
}

/// A protocol, a size and the budgets that make its runs finite.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Instance {
    /// The algorithm.
    pub protocol: Protocol,
    /// Its reading.
    #[serde(default)]
    pub variant: Variant,
    /// The number of processes.
    pub n: u32,
    /// The most crashes in one run.
    #[serde(default = "one")]
    pub crashes: u32,
    /// The most restarts in one run.
    #[serde(default)]
    pub recoveries: u32,
    /// Who may crash. `None` is anyone.
    #[serde(default, alias = "may_crash", skip_serializing_if = "Option::is_none")]
    pub may_crash: Option<Vec<Id>>,
    /// Who broadcasts.
    #[serde(default = "first_process")]
    pub sources: Vec<Id>,
    /// How many messages each source broadcasts in each of its lives.
    #[serde(default = "one")]
    pub messages: u32,
    /// The order in which channels deliver.
    #[serde(default)]
    pub channels: Channels,
    /// A deliberate bug, to show that a property can fail.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<Fault>,
    /// The name or command of the user's handler that runs in place of ours. It is only a record:
    /// see [`Model::with_handler`](crate::Model::with_handler).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub handler: Option<String>,
    /// The most sessions between live processes that break in one run. Above 0, the processes
    /// [heal](crate::healing).
    #[serde(default, skip_serializing_if = "is_default")]
    pub cuts: u32,
    /// The most links that never come back after a cut.
    #[serde(default, skip_serializing_if = "is_default")]
    pub severed: u32,
    /// The most times that news comes late: a HAVE is overtaken, a session opens with a life that
    /// is over, or a newcomer stops waiting for its baseline.
    #[serde(default, skip_serializing_if = "is_default")]
    pub late: u32,
    /// The most messages of a stream that a process retains. `None` is all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retain: Option<u32>,
    /// What a process does about a message that is no longer retained.
    #[serde(default, alias = "on_gap", skip_serializing_if = "is_default")]
    pub on_gap: OnGap,
    /// The most reboots in one run. Above 0, the processes heal and have disks. A process that
    /// reboots keeps its identity and its messages, and loses its sessions.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reboots: u32,
    /// Who has a disk, and so may reboot. `None` is everyone.
    #[serde(default, alias = "may_reboot", skip_serializing_if = "Option::is_none")]
    pub may_reboot: Option<Vec<Id>>,
    /// How many of the highest ids start vacant. Each may join, as a newcomer.
    #[serde(default, skip_serializing_if = "is_default")]
    pub joins: u32,
    /// The most ids that are retired for good, whether or not they still run.
    #[serde(default, skip_serializing_if = "is_default")]
    pub retirements: u32,
    /// The most times that a process leaves a peer out of its trees without losing it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sidelines: u32,
    /// Whether a HAVE that comes late may leave out streams.
    #[serde(default, alias = "brief_haves", skip_serializing_if = "is_default")]
    pub brief_haves: bool,
    /// For a user's handler, the most packets between live processes that are lost.
    #[serde(default, skip_serializing_if = "is_default")]
    pub drops: u32,
    /// The most such packets that arrive twice.
    #[serde(default, skip_serializing_if = "is_default")]
    pub duplicates: u32,
    /// The most timers that fire while the network is not quiet.
    #[serde(
        default = "one",
        alias = "early_timers",
        skip_serializing_if = "is_one"
    )]
    pub early_timers: u32,
    /// The most notices that a live process has crashed. Each is taken back in the end.
    #[serde(default, skip_serializing_if = "is_default")]
    pub suspicions: u32,
    /// Whether the handler is told of crashes and restarts at all.
    #[serde(default = "yes", skip_serializing_if = "Clone::clone")]
    pub notices: bool,
    /// Whether its first input is `start`, as it is after a restart.
    #[serde(default, skip_serializing_if = "is_default")]
    pub start: bool,
    /// For a Maelstrom program, the neighbours that each node is told of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub topology: Option<Layout>,
    /// For a Maelstrom program, how much of its own time it has to meet the goals after a fault.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(serialize_with = "to_seconds", deserialize_with = "from_seconds")]
    pub patience: Option<Duration>,
}

fn is_one(value: &u32) -> bool {
    *value == 1
}

fn yes() -> bool {
    true
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn one() -> u32 {
    1
}

fn first_process() -> Vec<Id> {
    vec![Id(0)]
}

/// Why an instance cannot be checked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InstanceError(pub(crate) String);

impl InstanceError {
    pub(crate) fn unless_within(
        what: &str,
        value: u32,
        range: RangeInclusive<u32>,
    ) -> Result<(), Self> {
        let (least, most) = (range.start(), range.end());
        Self::unless(range.contains(&value), || {
            format!("{what} is {value}, but must be from {least} to {most}")
        })
    }

    pub(crate) fn unless(fine: bool, cause: impl FnOnce() -> String) -> Result<(), Self> {
        if fine { Ok(()) } else { Err(Self(cause())) }
    }
}

impl Instance {
    /// The `repaired` protocol with one message from process 0 and one crash of anyone.
    pub fn new(protocol: Protocol, n: u32) -> Self {
        Self {
            protocol,
            variant: Variant::default(),
            n,
            crashes: one(),
            recoveries: 0,
            may_crash: None,
            sources: first_process(),
            messages: one(),
            channels: Channels::default(),
            fault: None,
            handler: None,
            cuts: 0,
            severed: 0,
            late: 0,
            retain: None,
            on_gap: OnGap::default(),
            reboots: 0,
            may_reboot: None,
            joins: 0,
            retirements: 0,
            sidelines: 0,
            brief_haves: false,
            drops: 0,
            duplicates: 0,
            early_timers: one(),
            suspicions: 0,
            notices: true,
            start: false,
            topology: None,
            patience: None,
        }
    }

    /// Says what is wrong with the instance, if anything.
    pub fn validate(&self) -> Result<(), InstanceError> {
        self.validate_up_to(MAX_PROCESSES)
    }

    pub(crate) fn validate_up_to(&self, max_n: u32) -> Result<(), InstanceError> {
        use InstanceError as Error;
        Error::unless_within("n", self.n, 2..=max_n)?;
        Error::unless_within("messages", self.messages, 1..=MAX_MESSAGES)?;
        Error::unless_within("recoveries", self.recoveries, 0..=MAX_RECOVERIES)?;
        Error::unless_within("crashes", self.crashes, 0..=self.n + self.recoveries)?;
        Error::unless(self.recoveries <= self.crashes, || {
            let (recoveries, crashes) = (self.recoveries, self.crashes);
            format!("recoveries is {recoveries}, but each needs a crash, and crashes is {crashes}")
        })?;
        self.validate_ids("sources", &self.sources)?;
        if let Some(ids) = &self.may_crash {
            self.validate_ids("may-crash", ids)?;
        }
        self.validate_timed()?;
        self.validate_handler()?;
        let detector = self.protocol == Protocol::Detector;
        Error::unless(
            self.recoveries == 0 || detector || self.is_repaired_broadcast(),
            || {
                "recoveries need the detector or a `repaired` broadcast: in the paper's algorithms \
             a crash is permanent"
                    .into()
            },
        )?;
        let traffic = (&self.sources, self.messages, self.channels);
        let no_traffic = traffic == (&first_process(), one(), Channels::default());
        Error::unless(!detector || no_traffic, || {
            "the detector has no sources, messages or channels to set".into()
        })?;
        self.validate_healing()?;
        self.fault.map_or(Ok(()), |fault| fault.validate(self))
    }

    /// The options that only a user's handler takes and that are not at their defaults, as `vcube
    /// check` spells them.
    pub fn link_options(&self) -> impl Iterator<Item = String> + use<> {
        let counts = self.link_budgets().into_iter().filter(|it| it.1 != it.2);
        let switches = [("--no-notices", !self.notices), ("--start", self.start)];
        (counts.map(|(name, count, _)| format!("--{name} {count}")))
            .chain((switches.into_iter().filter(|it| it.1)).map(|it| it.0.to_owned()))
            .chain(self.topology.map(|it| format!("--topology {it}")))
            .chain(
                self.patience
                    .map(|it| format!("--patience {}", it.as_secs_f64())),
            )
    }

    /// The name, value and default of each.
    fn link_budgets(&self) -> [(&'static str, u32, u32); 4] {
        [
            ("drops", self.drops, 0),
            ("duplicates", self.duplicates, 0),
            ("early-timers", self.early_timers, 1),
            ("suspicions", self.suspicions, 0),
        ]
    }

    fn validate_handler(&self) -> Result<(), InstanceError> {
        for (name, count, _) in self.link_budgets() {
            InstanceError::unless_within(name, count, 0..=MAX_LINK_FAULTS)?;
        }
        if let Some(option) = self
            .link_options()
            .next()
            .filter(|_| self.handler.is_none())
        {
            return Err(InstanceError(format!(
                "`{option}` needs a handler of your own; the built-in ones lose packets to cuts"
            )));
        }
        if let Some(option) = (self.cluster_options().next()).filter(|_| self.handler.is_some()) {
            let advice = match self.reboots > 0 && !self.is_timed() {
                true => "; to restart a handler with its disk, use `--recoveries`",
                false => "",
            };
            return Err(InstanceError(format!(
                "`{option}` is for the built-in broadcasts, not for a handler of your own{advice}"
            )));
        }
        let unfit = [
            (
                !self.is_broadcast(),
                "is a `best-effort` or `reliable` broadcast",
            ),
            (self.variant != Variant::default(), "has no variants"),
            (self.fault.is_some(), "has no seeded faults"),
            (self.heals(), "has no sessions, so cuts must be 0"),
            (
                self.suspicions > 0 && !self.notices,
                "cannot suspect anyone without notices",
            ),
        ];
        match unfit.iter().find(|it| it.0 && self.handler.is_some()) {
            Some((_, cause)) => Err(InstanceError(format!("a handler of your own {cause}"))),
            None => Ok(()),
        }
    }

    fn validate_ids(&self, what: &str, ids: &[Id]) -> Result<(), InstanceError> {
        let last = self.n - 1;
        let cause = if ids.is_empty() {
            format!("{what} is empty; name at least one process")
        } else if let Some(id) = ids.iter().find(|id| id.0 > last) {
            format!("{what} names process {id}, but the ids are 0 to {last}")
        } else if let Some(id) = ids.iter().duplicates().next() {
            format!("{what} names process {id} twice")
        } else {
            return Ok(());
        };
        Err(InstanceError(cause))
    }

    /// The properties that are checked when none is named.
    pub fn default_properties(&self) -> Vec<Property> {
        let by_default = |&property: &Property| {
            property.applies_to(self) && property.is_claimed_for(self.protocol)
        };
        Property::ALL.iter().copied().filter(by_default).collect()
    }

    /// `named` without repeats, or the defaults if it is empty. Each must make sense here.
    pub fn select(&self, named: &[Property]) -> Result<Vec<Property>, InstanceError> {
        if let Some(stray) = named.iter().find(|property| !property.applies_to(self)) {
            let usable = Property::ALL
                .iter()
                .filter(|property| property.applies_to(self));
            if self.handler.is_some() {
                return Err(InstanceError(format!(
                    "property `{stray}` does not apply to a handler of your own; these do: {}",
                    usable.format(", "),
                )));
            }
            return Err(InstanceError(format!(
                "property `{stray}` does not apply to {} with {}; these do: {}",
                self.protocol,
                match self.heals() {
                    true if self.cluster_options().next().is_some() => "these bounds".into(),
                    true => "these cuts, recoveries and retention".into(),
                    false => counted(self.recoveries, "recovery", "recoveries"),
                },
                usable.format(", "),
            )));
        }
        Ok(match named {
            [] => self.default_properties(),
            _ => named.iter().copied().unique().collect(),
        })
    }

    pub(crate) fn is_broadcast(&self) -> bool {
        matches!(self.protocol, Protocol::BestEffort | Protocol::Reliable)
    }

    pub(crate) fn is_repaired_broadcast(&self) -> bool {
        self.is_broadcast() && self.variant == Variant::Repaired
    }

    pub(crate) fn may_crash(&self, id: Id) -> bool {
        self.may_crash.as_ref().is_none_or(|ids| ids.contains(&id))
    }
}
