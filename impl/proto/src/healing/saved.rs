//! What a durable healer keeps on disk. The encoding is the caller's choice.

use std::sync::Arc;

use super::Position;
use crate::{BatchSeq, Identity, Message, Roster, Seq};

/// All that a healer needs to go on after a reboot, apart from the messages.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Saved {
    /// The number of the last [`Write`] that it holds.
    pub writes: u64,
    /// The latest [`Write::process`].
    pub process: SavedProcess,
    /// The latest row of each stream, by source.
    pub streams: Vec<SavedStream>,
}

impl Saved {
    /// Takes in the next write, as a store must.
    pub fn apply(&mut self, write: &Write) {
        self.writes = write.number;
        if let Some(process) = &write.process {
            self.process = process.clone();
        }
        for &row in &write.streams {
            match (self.streams).binary_search_by_key(&row.source, |old| old.source) {
                Ok(place) => self.streams[place] = row,
                Err(place) => self.streams.insert(place, row),
            }
        }
    }
}

/// The part that belongs to no one stream.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct SavedProcess {
    /// The latest life that is known of each id.
    pub lives: Roster,
    /// Whether the process knows where its streams start.
    pub has_baseline: bool,
    /// Whether it is a founder, or has started its announcement.
    pub has_announced: bool,
}

/// Where the process stands in one stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct SavedStream {
    /// Whose stream it is.
    pub source: Identity,
    /// How far the process has got.
    pub position: Position,
    /// Nothing before this is delivered.
    pub baseline: Position,
    /// Whether it has delivered any of the stream.
    pub has_delivered: bool,
    /// No process needs the messages up to this one.
    pub stable: BatchSeq,
    /// The store must keep the messages that follow this one, and may let go of the others.
    pub kept_after: BatchSeq,
}

impl SavedStream {
    /// The row of a stream of which nothing is known.
    pub fn new(source: Identity) -> Self {
        Self {
            source,
            position: Position::START,
            baseline: Position::START,
            has_delivered: false,
            stable: BatchSeq(0),
            kept_after: BatchSeq(0),
        }
    }
}

/// A message to store, or an event that the application must get even if the process reboots first.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Entry {
    /// A message from before the baseline, which is kept only for others.
    Keep(Arc<Message>),
    /// A message to keep, and [`Output::Deliver`](super::Output::Deliver).
    Deliver(Arc<Message>),
    /// [`Output::StreamStart`](super::Output::StreamStart).
    StreamStart {
        /// Whose stream it is.
        source: Identity,
        /// Where it starts.
        first: Seq,
    },
    /// [`Output::Gap`](super::Output::Gap).
    Gap {
        /// Whose payloads are skipped.
        source: Identity,
        /// The first of them.
        first: Seq,
        /// The last of them.
        last: Seq,
    },
    /// [`Output::Abandoned`](super::Output::Abandoned).
    Abandoned {
        /// Whose stream it is.
        source: Identity,
        /// The first payload that is missing.
        first: Seq,
    },
}

/// What one step changes on disk. It must be stored whole or not at all, and after all before it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Write {
    /// It counts from 1, over all boots of a life.
    pub number: u64,
    /// If it has changed. The first write has it.
    pub process: Option<SavedProcess>,
    /// The rows that have changed.
    pub streams: Vec<SavedStream>,
    /// In the order in which they happened.
    pub entries: Vec<Entry>,
}
