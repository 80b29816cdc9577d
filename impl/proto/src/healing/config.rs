//! The settings of a healer.

use crate::{ProcessId, Topology};

/// What a process does when nobody within its reach retains a message that it lacks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum OnGap {
    /// It delivers no more of that stream. If those who have the message are the larger side, it
    /// stops, and otherwise the stream's source does.
    #[default]
    Stop,
    /// It reports the gap, and goes on after it.
    Skip,
}

/// The settings of a [`Healer`](super::Healer). Start from the default and set fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Config {
    /// The guarantee, the limits on batches and on the queue, and whether to record.
    pub broadcast: crate::Config,
    /// The most that is retained of all streams, counting a payload as its size plus 64 bytes and
    /// a message as 128 more. Past it the oldest message goes. 64 MiB by default.
    ///
    /// A durable process keeps this much in memory, up to 8 MiB, and the rest on disk until its
    /// caller says to [`evict`](super::Healer::evict) it.
    pub retain_bytes: usize,
    /// The most messages that are retained of one stream. No limit by default.
    pub retain_messages: usize,
    /// The most messages in one [`Packet::Data`](super::Packet::Data). It always takes one, and
    /// more only within the limits on a batch. 1,024 by default.
    pub max_fetch_messages: usize,
    /// [`OnGap::Stop`] by default. Processes need not agree on it.
    pub on_gap: OnGap,
    /// Whether the process keeps its state on a disk, and so outlives a reboot. Off by default.
    pub durable: bool,
    /// How many ids there can be. Those past the founders' are *vacant*, and count for nothing,
    /// until a life of theirs is met. By default it is 0, and there are only the founders.
    pub max_ids: u32,
    /// A peer that lacks more than this when its session starts stays out of the trees until it has
    /// caught up, if the others are a majority. By default none does.
    pub lag_bytes: usize,
    /// Whether a HAVE leaves out the streams of which it has nothing new to say. Off by default.
    pub brief_haves: bool,
}

impl Config {
    /// The founders, and all the ids that can be added to them.
    pub(crate) fn bounds(&self, founders: Topology) -> Topology {
        founders.including(ProcessId(self.max_ids.saturating_sub(1)))
    }

    /// The most that is retained in memory.
    pub(super) fn memory_bytes(&self) -> usize {
        match self.durable {
            true => self.retain_bytes.min(8 << 20),
            false => self.retain_bytes,
        }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            broadcast: crate::Config::default(),
            retain_bytes: 64 << 20,
            retain_messages: usize::MAX,
            max_fetch_messages: 1024,
            on_gap: OnGap::default(),
            durable: false,
            max_ids: 0,
            lag_bytes: usize::MAX,
            brief_haves: false,
        }
    }
}
