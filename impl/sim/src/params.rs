//! What a run is asked to simulate.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;
use vcube_proto::Topology;

use crate::{Error, Time};

/// How a message reaches everyone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Strategy {
    /// The autonomic tree: the protocol core that the node runs.
    Atree,
    /// The source sends to everyone.
    All,
    /// A tree built by flooding, reused until a crash and then built again.
    Natree,
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Atree => "ATREE",
            Self::All => "ALL",
            Self::Natree => "NATREE",
        })
    }
}

/// What a broadcast promises when its source crashes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Protocol {
    /// Nothing: some may deliver its last message and others not.
    BestEffort,
    /// That all live processes deliver the same messages.
    Reliable,
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::BestEffort => "best-effort",
            Self::Reliable => "reliable",
        })
    }
}

/// The order in which a process sends the copies of one message. The paper gives none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SendOrder {
    /// Smallest cluster first, or lowest id first in the baselines. Fitted to the paper's results.
    Ascending,
    /// The reverse, which starts the longest path first.
    LargestFirst,
    /// A new random order every time, drawn from the seed.
    Shuffled,
}

impl SendOrder {
    /// The one word for it in CSV, as in JSON.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Ascending => "ascending",
            Self::LargestFirst => "largest-first",
            Self::Shuffled => "shuffled",
        }
    }
}

impl fmt::Display for SendOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ascending => "ascending (our fit to the paper's results)",
            Self::LargestFirst => "largest first",
            Self::Shuffled => "shuffled",
        })
    }
}

/// Who crashes or restarts, and when. Written `ID@TIME`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Fault {
    /// The process's id.
    pub process: u32,
    /// The moment, which comes before all else that is due then.
    pub at: Time,
}

impl FromStr for Fault {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self, Error> {
        let (process, at) = text.split_once('@').ok_or(Error::FaultSyntax)?;
        let process = process.trim().parse().map_err(|_| Error::FaultSyntax)?;
        let at = at.parse()?;
        Ok(Self { process, at })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.process, self.at)
    }
}

/// The crashes of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Crashes {
    /// Exactly these.
    Listed(Vec<Fault>),
    /// This many, drawn from the seed and the same for every strategy.
    ///
    /// The victims are any but the source. The moments are normally distributed over the time that
    /// the faster of ATREE and ALL needs for the messages when nobody crashes.
    Random(u32),
}

/// The parameters of one run. [`Params::new`] gives the paper's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Params {
    /// How a message reaches everyone.
    pub strategy: Strategy,
    /// Best-effort or reliable.
    pub protocol: Protocol,
    /// The number of processes.
    pub n: u32,
    /// The process that broadcasts.
    pub source: u32,
    /// How many messages it broadcasts, each as soon as the one before is complete.
    pub messages: u32,
    /// t_s: how long each copy of a message occupies its sender.
    #[serde(rename = "ts")]
    pub send: Time,
    /// t_r: the delay that receiving adds.
    #[serde(rename = "tr")]
    pub receive: Time,
    /// t_t: the time in transit.
    #[serde(rename = "tt")]
    pub transmit: Time,
    /// The time between the detector's rounds of tests.
    pub interval: Time,
    /// How long a test may go unanswered. `None` stands for 4(t_s + t_r + t_t).
    pub timeout: Option<Time>,
    /// The order of a message's copies.
    pub order: SendOrder,
    /// Who crashes and when.
    #[serde(skip)]
    pub crashes: Crashes,
    /// Which crashed processes start again, and when. Only ATREE has restarts.
    #[serde(skip)]
    pub restarts: Vec<Fault>,
    /// How many messages of its own each restarted process broadcasts once it has joined.
    pub restart_messages: u32,
    /// Decides everything that is random.
    pub seed: u64,
}

impl Params {
    /// One best-effort message from process 0, with no crash and the paper's costs.
    pub fn new(strategy: Strategy, n: u32) -> Self {
        Self {
            strategy,
            protocol: Protocol::BestEffort,
            n,
            source: 0,
            messages: 1,
            send: Time::tenths(1),
            receive: Time::tenths(1),
            transmit: Time::tenths(8),
            interval: Time::tenths(50),
            timeout: None,
            order: SendOrder::Ascending,
            crashes: Crashes::Listed(Vec::new()),
            restarts: Vec::new(),
            restart_messages: 1,
            seed: 0,
        }
    }

    /// How long a message takes when its sender is idle.
    pub(crate) fn hop(&self) -> Time {
        self.send + self.transmit + self.receive
    }

    pub(crate) fn test_timeout(&self) -> Time {
        self.timeout.unwrap_or(self.hop() * 4)
    }

    pub(crate) fn topology(&self) -> Topology {
        Topology::new(self.n).expect("n has been checked")
    }

    /// The number of clusters of a process.
    pub(crate) fn dimension(&self) -> u64 {
        self.topology().dimension().into()
    }
}
