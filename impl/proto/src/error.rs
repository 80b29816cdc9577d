//! What the state machines refuse.

use bytes::Bytes;

use crate::{Identity, MessageId, ProcessId, Topology};

/// An input that is malformed, or that no correct run can produce.
///
/// The state machine that returns one is left as it was.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The number of processes is out of range.
    #[error("a cluster has from 1 to {max} processes, not {0}", max = Topology::MAX_SIZE)]
    Size(u32),
    /// The id is not in the topology.
    #[error("there is no process {id} in a cluster of {n}")]
    UnknownProcess {
        /// The id.
        id: ProcessId,
        /// The number of processes.
        n: u32,
    },
    /// An input that must be about another process names this one.
    #[error("process {0} was given its own id where another's belongs")]
    OwnId(ProcessId),
    /// A restarted process was given the founders' incarnation.
    #[error("process {0} cannot rejoin as incarnation 0; a restart needs a higher one")]
    NotARestart(ProcessId),
    /// Others hold this process to have crashed, or to have been replaced. It must stop.
    #[error("process {0} has been reported crashed; it must stop, and rejoin as a new incarnation")]
    Suspected(Identity),
    /// The packet is for another id, or for a later incarnation of this one.
    #[error("process {me} was handed a packet for process {to}")]
    Misaddressed {
        /// Whom the packet is for.
        to: Identity,
        /// Who got it.
        me: Identity,
    },
    /// The message contradicts itself or its envelope.
    #[error("{message} is malformed: {reason}")]
    Malformed {
        /// The message.
        message: MessageId,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// The message does not follow on from the last one of its source. The process must stop.
    #[error("{message} does not follow on from the last one delivered; messages have been lost")]
    Gap {
        /// The message.
        message: MessageId,
    },
    /// The ACK is for a message that this process has never held.
    #[error("process {from} acknowledged {message}, which was never sent to it")]
    UnknownMessage {
        /// Who sent the ACK.
        from: Identity,
        /// The message.
        message: MessageId,
    },
    /// The detector's testing interval or timeout is zero.
    #[error("the detector's testing interval and timeout must be above zero")]
    ZeroDuration,
    /// A session cannot start with a life that a later one has replaced.
    #[error("process {0} has been replaced by a later incarnation")]
    Superseded(Identity),
    /// A packet comes from a life with which no session has started.
    #[error("a packet came from process {0} before its session was opened")]
    NoSession(Identity),
    /// A healer's packet contradicts itself.
    #[error("a packet from process {from} is malformed: {reason}")]
    BadPacket {
        /// Who sent it.
        from: Identity,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// What a durable process has read back is not what it wrote.
    #[error("the store is damaged: {0}")]
    BadStore(&'static str),
    /// A peer knows this durable process to have had more than it has. It must stop.
    #[error("process {0} has run before with more than its store holds")]
    StaleStore(Identity),
}

/// Why a payload was not accepted. It comes back to the caller.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BroadcastError {
    /// There will be room once the message in flight is complete.
    #[error("the broadcast queue is full; try again when a broadcast completes")]
    QueueFull(Bytes),
    /// The payload is over the limit, and will never be accepted.
    #[error("a payload of {} bytes is over the limit of {limit}", payload.len())]
    TooLarge {
        /// The payload.
        payload: Bytes,
        /// The limit in bytes.
        limit: usize,
    },
}

impl BroadcastError {
    /// The payload that was refused.
    pub fn into_payload(self) -> Bytes {
        match self {
            Self::QueueFull(payload) | Self::TooLarge { payload, .. } => payload,
        }
    }
}
