//! The settings of a broadcaster.

use crate::Cluster;

/// What a broadcast promises when its source crashes. All processes must use the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Guarantee {
    /// The source's last message may reach only some of the live processes.
    BestEffort,
    /// The source's last message reaches all live processes or none of them.
    #[default]
    Reliable,
}

/// The order in which one step sends to several clusters. It affects only latency.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum SendOrder {
    /// The deepest subtree gets a head start.
    #[default]
    LargestFirst,
    /// Cluster 1 first.
    Ascending,
}

impl SendOrder {
    /// The clusters above `done`, up to and including `last`, in this order.
    pub(crate) fn clusters(self, done: u8, last: u8) -> impl Iterator<Item = Cluster> {
        (0..last.saturating_sub(done)).map(move |k| match self {
            Self::LargestFirst => Cluster(last - k),
            Self::Ascending => Cluster(done + 1 + k),
        })
    }
}

/// The settings of a [`Broadcaster`](crate::Broadcaster). Start from the default and set fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Config {
    /// Reliable by default.
    pub guarantee: Guarantee,
    /// Largest cluster first by default.
    pub order: SendOrder,
    /// The largest payload that may be broadcast. 1 MiB by default.
    pub max_payload_bytes: usize,
    /// The most payloads in a batch. A batch always takes one. 4,096 by default.
    pub max_batch_payloads: usize,
    /// The most payload bytes in a batch. A larger payload travels alone. 1 MiB by default.
    pub max_batch_bytes: usize,
    /// The most payloads that may wait behind the message in flight. 4,096 by default.
    pub max_queued_payloads: usize,
    /// The most payload bytes that may wait. A larger payload waits alone. 4 MiB by default.
    pub max_queued_bytes: usize,
    /// Whether to yield an [`Action::Record`](crate::Action::Record) for each step. Off by default.
    pub record: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            guarantee: Guarantee::default(),
            order: SendOrder::default(),
            max_payload_bytes: 1 << 20,
            max_batch_payloads: 4096,
            max_batch_bytes: 1 << 20,
            max_queued_payloads: 4096,
            max_queued_bytes: 4 << 20,
            record: false,
        }
    }
}
