//! What a node reports about itself.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::Serialize;
use vcube_proto::node::Standing;
use vcube_proto::{Guarantee, Identity};

use crate::SlowReader;

/// Where a node is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Phase {
    /// It waits for the other nodes. Payloads are held.
    Starting,
    /// It has restarted, and is announcing itself. Payloads are held.
    Joining,
    /// It is a member.
    Up,
    /// It takes no more payloads, and is finishing its broadcasts.
    Leaving,
    /// It has left, or been fenced.
    Stopped,
}

/// What a node knows of one id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// The id's latest known life.
    pub identity: Identity,
    /// Whether that life has left or is lost, or the id is no member.
    pub down: bool,
    /// Whether a connection to it is open, which it is only when needed. A node is connected to itself.
    pub connected: bool,
    /// Whether the id is a member, has been added and has never started, or is retired.
    pub standing: Standing,
    /// Whether it has so much to fetch that this node's broadcasts do not wait for it.
    pub behind: bool,
}

/// A snapshot of a node.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// Who the node is. Its incarnation may still rise while it is [`Phase::Starting`].
    pub identity: Identity,
    /// Where it is in its life.
    pub phase: Phase,
    /// What the cluster's broadcasts promise.
    pub guarantee: Guarantee,
    /// Every id, in order, whatever its [`standing`](Member::standing).
    pub members: Vec<Member>,
    /// Its counts since it started.
    pub metrics: Metrics,
    /// How much it keeps for nodes that may have to catch up, as `retain_bytes` counts it. On a
    /// durable node, it is what it keeps on disk for them, as `disk_bytes` counts it.
    pub retained_bytes: usize,
    /// Who, if anyone, has kept its event queue full for most of the last second.
    pub slow_reader: Option<SlowReader>,
    /// Its store, if it is durable.
    pub store: Option<StoreStatus>,
}

/// A durable node's store, as of its latest commit.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StoreStatus {
    /// Its file.
    pub path: PathBuf,
    /// The length of the file, of which a part may be free or not yet written.
    pub file_bytes: u64,
    /// The deliveries that the next start would give again.
    pub unhandled_bytes: u64,
    /// How many times the file has been synced since the node started.
    pub syncs: u64,
    /// How much has been written to it since the node started.
    pub bytes_written: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, amount: usize) {
        self.0.fetch_add(amount as u64, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// Declares each count once: as a public field, as a live counter, and as a Prometheus series.
macro_rules! metrics {
    ($($name:ident: $help:literal,)*) => {
        /// A node's counts since it started.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
        #[non_exhaustive]
        pub struct Metrics {
            $(#[doc = $help] pub $name: u64,)*
        }

        impl Metrics {
            /// Each count's name, meaning and value.
            pub(crate) fn series(&self) -> Vec<(&'static str, &'static str, u64)> {
                vec![$((stringify!($name), $help, self.$name),)*]
            }
        }

        #[derive(Debug, Default)]
        pub(crate) struct Counters {
            $(pub $name: Counter,)*
        }

        impl Counters {
            pub fn read(&self) -> Metrics {
                Metrics { $($name: self.$name.get(),)* }
            }
        }
    };
}

metrics! {
    broadcasts_accepted: "Payloads that this node took for broadcast.",
    broadcasts_completed: "Payloads of this node that every node within reach has delivered.",
    deliveries: "Payloads that this node delivered, its own included.",
    packets_sent: "Protocol packets sent, not counting repeats after a reconnection.",
    packets_received: "Protocol packets received, not counting repeats.",
    bytes_sent: "Bytes of frames sent, before encryption.",
    bytes_received: "Bytes of frames received, after decryption.",
    connections_opened: "Connections with peers that came into use.",
    connections_refused: "Incoming connections that failed the handshake.",
    suspicions: "Peers that this node itself suspected.",
    slow_reader_spells: "Times that a slow reader of this node began to hold broadcasts up.",
    posts_repeated: "HTTP posts that sent nothing, because their Idempotency-Key was known.",
    posts_timed_out: "HTTP posts whose timeout ran out.",
    posts_shed: "HTTP posts that were refused or given up, because too many were waiting.",
}
