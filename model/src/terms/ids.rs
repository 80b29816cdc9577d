//! Names for processes, their lives and their messages.

use std::fmt::{self, Display, Formatter};
use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

use serde::{Deserialize, Serialize};

/// A process's number, from 0 to n - 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Id(pub u32);

impl Id {
    /// The id as an index into per-process tables.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A cluster's number, the paper's `s`, from 1. As a height, 0 stands for no cluster at all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cluster(pub u8);

impl Cluster {
    /// The next smaller cluster.
    pub fn below(self) -> Self {
        Self(self.0.saturating_sub(1))
    }

    /// Clusters 1 to this one.
    pub fn and_below(self) -> impl Iterator<Item = Self> {
        (1..=self.0).map(Self)
    }
}

/// Which life of an id this is. Founders have incarnation 0, and every restart raises it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Incarnation(pub u64);

impl Incarnation {
    /// The last life of an id, which never runs. Whoever hears of it counts the id out for good.
    pub const RETIRED: Self = Self(u64::MAX);
}

/// A message's place in its stream. Data starts at 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Seq(pub u64);

impl Seq {
    /// The message with which a restarted process announces itself. It is never delivered.
    pub const ANNOUNCEMENT: Self = Self(0);
    /// The first data message.
    pub const FIRST: Self = Self(1);

    /// The sequence number that follows.
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

/// One life of one process. Printed as `3` for a founder and `3#1` after a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Identity {
    /// The process.
    pub id: Id,
    /// Its life.
    pub incarnation: Incarnation,
}

impl Identity {
    /// The first life of `id`.
    pub fn founder(id: Id) -> Self {
        let incarnation = Incarnation(0);
        Self { id, incarnation }
    }

    /// The life that stands for the retirement of `id`. Printed as `3#retired`.
    pub fn retired(id: Id) -> Self {
        let incarnation = Incarnation::RETIRED;
        Self { id, incarnation }
    }

    /// Whether this is such a life.
    pub fn is_retired(self) -> bool {
        self.incarnation == Incarnation::RETIRED
    }

    /// Whether this is a first life.
    pub fn is_founder(self) -> bool {
        self.incarnation == Incarnation(0)
    }
}

/// Names a message. Printed as `source:seq`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MessageId {
    /// Who broadcast it. Each identity has a stream of its own.
    pub source: Identity,
    /// Its place in that stream.
    pub seq: Seq,
}

impl Display for Id {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Display for Identity {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.incarnation.0 {
            0 => write!(f, "{}", self.id),
            _ if self.is_retired() => write!(f, "{}#retired", self.id),
            life => write!(f, "{}#{life}", self.id),
        }
    }
}

impl Display for MessageId {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.source, self.seq.0)
    }
}

/// A set of ids below [`MAX_PROCESSES`](crate::MAX_PROCESSES).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct IdSet(u128);

impl IdSet {
    pub const EMPTY: Self = Self(0);

    pub fn of(id: Id) -> Self {
        Self(1 << id.0)
    }

    pub fn contains(self, id: Id) -> bool {
        self.0 >> id.0 & 1 == 1
    }

    pub fn insert(&mut self, id: Id) {
        *self |= Self::of(id);
    }

    pub fn remove(&mut self, id: Id) {
        *self = *self - Self::of(id);
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn len(self) -> u32 {
        self.0.count_ones()
    }

    pub fn first(self) -> Option<Id> {
        (!self.is_empty()).then(|| Id(self.0.trailing_zeros()))
    }

    /// The members, in ascending order.
    pub fn iter(mut self) -> impl Iterator<Item = Id> {
        std::iter::from_fn(move || {
            let id = self.first()?;
            self.0 &= self.0 - 1;
            Some(id)
        })
    }
}

impl FromIterator<Id> for IdSet {
    fn from_iter<I: IntoIterator<Item = Id>>(ids: I) -> Self {
        let add = |set, id| set | Self::of(id);
        ids.into_iter().fold(Self::EMPTY, add)
    }
}

impl BitOr for IdSet {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for IdSet {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for IdSet {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for IdSet {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
