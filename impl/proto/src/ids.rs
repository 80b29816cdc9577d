//! The numbers that the protocol deals in, each a type of its own.

use std::fmt;

macro_rules! number {
    ($(#[$doc:meta])* $name:ident($repr:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub $repr);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

number! {
    /// A position in the hypercube, from 0 to n - 1. It outlives restarts.
    ProcessId(u32)
}
number! {
    /// Tells the lives of one id apart. Each restart has a higher one than any before it.
    Incarnation(u64)
}
number! {
    /// The `s` of the paper's C(i,s), from 1 to the topology's dimension.
    Cluster(u8)
}
number! {
    /// A payload's position among the payloads of its source, from 1.
    Seq(u64)
}
number! {
    /// A message's position among the messages of its source, from 1. Each is a batch of payloads.
    BatchSeq(u64)
}

impl ProcessId {
    /// The id as an index into a slice with one entry per process.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl Incarnation {
    /// The incarnation of the processes with which a cluster starts.
    pub const FOUNDER: Self = Self(0);
    /// The last life of an id that has been retired. It never runs, and it supersedes all others.
    pub const RETIRED: Self = Self(u64::MAX);
}

impl Seq {
    /// The position of a source's first payload.
    pub const FIRST: Self = Self(1);
}

impl BatchSeq {
    /// The position of the message with which a restarted process announces itself.
    pub const ANNOUNCEMENT: Self = Self(0);
}

/// One life of one process. Every identity is the source of a stream of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Identity {
    /// Where it sits in the hypercube.
    pub id: ProcessId,
    /// Which life it is.
    pub incarnation: Incarnation,
}

impl Identity {
    /// The given life of `id`.
    pub const fn new(id: ProcessId, incarnation: Incarnation) -> Self {
        Self { id, incarnation }
    }

    /// The first life of `id`.
    pub const fn founder(id: ProcessId) -> Self {
        Self::new(id, Incarnation::FOUNDER)
    }

    /// The life that says that `id` is retired.
    pub const fn retired(id: ProcessId) -> Self {
        Self::new(id, Incarnation::RETIRED)
    }

    /// Whether this says that the id is retired.
    pub fn is_retired(self) -> bool {
        self.incarnation == Incarnation::RETIRED
    }

    /// Whether this is a first life.
    pub fn is_founder(self) -> bool {
        self.incarnation == Incarnation::FOUNDER
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.incarnation {
            Incarnation::FOUNDER => write!(f, "{}", self.id),
            Incarnation::RETIRED => write!(f, "{} (retired)", self.id),
            incarnation => write!(f, "{} (incarnation {incarnation})", self.id),
        }
    }
}

/// Names one message for all time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MessageId {
    /// Who broadcast it.
    pub source: Identity,
    /// Its position in that source's stream.
    pub batch: BatchSeq,
}

impl MessageId {
    /// Whether the message announces its source and carries no payload.
    pub fn is_announcement(self) -> bool {
        self.batch == BatchSeq::ANNOUNCEMENT
    }
}

impl fmt::Display for MessageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "message {} of process {}", self.batch, self.source)
    }
}
