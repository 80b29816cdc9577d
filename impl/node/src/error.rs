//! Why a node did not start, did not take a payload, or stopped.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use vcube_proto::healing::StopCause;
use vcube_proto::{MessageId, ProcessId};

use crate::config::AFTER_RETIREMENT;
use crate::{Address, ConfigError, MAX_PAYLOAD, StoreFault};

/// An error from a node. Every handle of a node that has stopped reports the same cause.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings, the state file or the recording cannot be used.
    #[error(transparent)]
    Config(Arc<ConfigError>),
    /// The node's port cannot be opened.
    #[error("cannot listen on {address}: {cause}")]
    Listen {
        /// Where the node tried to listen.
        address: Address,
        /// What the operating system said.
        cause: Arc<io::Error>,
    },
    /// The payload was refused. The node carries on.
    #[error("a payload of {0} bytes is over the limit of {MAX_PAYLOAD}")]
    TooLarge(usize),
    /// The node has left the cluster on request, or is leaving.
    #[error("the node has been shut down")]
    ShutDown,
    /// The node stopped, because it could no longer keep the guarantees.
    #[error("this node is fenced: {0}; start it again to rejoin")]
    Fenced(Fence),
    /// The node was shut down before the cluster formed, and these payloads went nowhere.
    #[error("the cluster never came up, so {0} message(s) were not broadcast")]
    NeverFormed(u64),
    /// The node stopped, because it may take no step that its recording lacks.
    #[error("cannot write the recording {}: {cause}", path.display())]
    Recording {
        /// The file.
        path: PathBuf,
        /// What the operating system said.
        cause: Arc<io::Error>,
    },
    /// A bug stopped the node, or its runtime was dropped.
    #[error("the node stopped unexpectedly: {0}")]
    Internal(String),
    /// The node stopped, because another process runs with its id.
    #[error(
        "duplicate id: node {witness} knows another process that runs as node {id}; give each process an id of its own"
    )]
    DuplicateId {
        /// This node's id.
        id: ProcessId,
        /// The peer that said so.
        witness: ProcessId,
    },
    /// The payload was refused, because it could never have its reach. The node carries on.
    #[error("a reach of {wanted} is more than the {n} nodes of the cluster")]
    Reach {
        /// How many nodes were asked for.
        wanted: usize,
        /// The size of the cluster.
        n: usize,
    },
    /// The payload was broadcast, but too few members are left to have it. The node carries on.
    #[error("the message was broadcast, but only {n} members can have it, and not {wanted}")]
    OutOfReach {
        /// How many nodes were asked for.
        wanted: usize,
        /// The members, but for those that were added after the broadcast.
        n: usize,
    },
    /// The node stopped, because its id is retired. Starting it again cannot help.
    #[error("node {id} is retired, as {} says; {AFTER_RETIREMENT}", source_of_news(*id, *witness))]
    Retired {
        /// This node's id.
        id: ProcessId,
        /// The peer that said so, or this node if its own cluster file did.
        witness: ProcessId,
    },
    /// The node left on request, before a peer had fetched messages that no other node has.
    #[error(
        "this node left before a peer had fetched messages that no other node is known to have"
    )]
    NotHandedOver,
    /// A durable node refused its store, or stopped because it could not write or read it.
    #[error("cannot use the store {}: {fault}", path.display())]
    Store {
        /// The store's file.
        path: PathBuf,
        /// What is wrong.
        fault: StoreFault,
    },
}

fn source_of_news(me: ProcessId, witness: ProcessId) -> String {
    match witness == me {
        true => "the cluster file".into(),
        false => format!("node {witness}"),
    }
}

/// Why a node was fenced. What it delivered until then has no gap and no duplicate.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fence {
    /// Never given: a node that is suspected catches up.
    #[error("it was suspected of having crashed (node {0} says so), and the others have moved on")]
    Suspected(ProcessId),
    /// Never given: a node fetches what it lacks, or stops with [`Self::PastRetention`].
    #[error("there is a gap before {0}")]
    Gap(MessageId),
    /// The application took no event for this long while a broadcast waited.
    #[error("nothing read its deliveries for the stall limit of {0:?}, which held broadcasts up")]
    Stalled(Duration),
    /// A majority is required, and the node no longer sees one.
    #[error("it sees only {up} of {n} nodes, which is not a majority")]
    Minority {
        /// The nodes that it holds to be up, with itself. If a broadcast was about to complete,
        /// only those that have it count.
        up: usize,
        /// The size of the cluster.
        n: usize,
    },
    /// The node was apart from the others for longer than `retain_bytes` covers.
    #[error("{0} (see retain_bytes and on_gap)")]
    PastRetention(StopCause),
    /// A durable node was apart from the others for longer than they retain.
    #[error("{0}; first set on_gap = \"skip\", or remove its data folder (see disk_bytes)")]
    PastRetentionOnDisk(StopCause),
}

impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Self::Config(Arc::new(error))
    }
}

impl From<Fence> for Error {
    fn from(fence: Fence) -> Self {
        Self::Fenced(fence)
    }
}
