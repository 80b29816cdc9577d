//! What a machine asks of its caller.

use std::sync::Arc;
use std::time::Duration;

use super::{ConnectionId, Frame, Greeting, Write};
use crate::healing::StopCause;
use crate::{Identity, Incarnation, Message, MessageId, ProcessId, Record, Seq};

/// One output of a [`Machine`](super::Machine).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    /// Dial a peer and send this greeting. Hand in its answer, or say that the dial failed.
    Dial(ProcessId, Box<Greeting>),
    /// Send a frame. Packets must keep their order, and so must reports.
    Send(ConnectionId, Frame),
    /// Close a connection, after the frames that were sent on it.
    Close(ConnectionId),
    /// Append a line to the recording, before any later output takes effect.
    Record(Box<Record>),
    /// Hand the message's payloads to the application.
    Deliver(Arc<Message>),
    /// The first delivery from `source` comes next.
    StreamStart {
        /// Whose stream it is.
        source: Identity,
        /// Where it starts.
        first: Seq,
    },
    /// These payloads are retained by no node within reach, and the stream goes on after them.
    Gap {
        /// Whose stream it is.
        source: Identity,
        /// The first that will never be delivered.
        first: Seq,
        /// The last.
        last: Seq,
    },
    /// The same, but nothing more of the stream will be delivered. This node or the source will stop.
    Abandoned {
        /// Whose stream it is.
        source: Identity,
        /// The first payload that will never be delivered.
        first: Seq,
    },
    /// A message of this node, and all before it, has been to every node that could be reached.
    Complete {
        /// The message.
        message: MessageId,
        /// The position of its last payload.
        last: Seq,
        /// How many nodes are known to have it, with this one.
        reach: usize,
    },
    /// [`Machine::reach`](super::Machine::reach) may have a new answer.
    ReachChanged,
    /// This node is a member.
    Joined,
    /// A peer was there at the start, has restarted, or is back.
    PeerUp(Identity),
    /// A peer is not up any more.
    PeerDown(Identity, Departure),
    /// For the log: this node has broken its session with a peer.
    Suspected(Identity, Suspicion),
    /// For the log: a second process with this id was turned away.
    Duplicate(ProcessId),
    /// An id has become a member, or has been retired.
    MembersChanged,
    /// Store this, and call [`Machine::handle_synced`](super::Machine::handle_synced) once it is
    /// synced. Several may share a sync.
    Write(Box<Write>),
    /// Read the stored messages that directly follow this one, as many as one DATA takes, and pass
    /// them to [`Machine::handle_loaded`](super::Machine::handle_loaded).
    Load(MessageId),
    /// The machine has stopped.
    Stop(Stop),
}

/// How a peer went down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Departure {
    /// It said goodbye, so that life is over.
    Left,
    /// It stopped answering, or was replaced. It may have crashed, or may come back.
    Lost,
}

/// Why a node broke a session.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Suspicion {
    /// The failure timeout passed.
    #[error("it has been silent for the failure timeout")]
    Silent,
    /// The refusal timeout passed.
    #[error("its port refuses connections")]
    Refused,
    /// This node is starting, and its own dial bore out the hearsay.
    #[error("others have lost it, and it cannot be dialled")]
    Unreachable,
    /// It did what no correct node can.
    #[error("{0}")]
    Broke(String),
}

/// Why a machine has stopped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// It was asked to leave, and its broadcasts are complete.
    Left,
    /// Its identity was used up, and it has taken no step. Make a new machine with this incarnation.
    Renumber(Incarnation),
    /// This peer says that another process runs with this node's id.
    Duplicate(ProcessId),
    /// It was asked to leave before the cluster formed, and this many payloads went nowhere.
    NeverFormed(u64),
    /// A majority is required, and only this many nodes are up, or have a finished broadcast.
    Minority(usize),
    /// The application took no event for this long while a broadcast waited.
    Stalled(Duration),
    /// Messages were missed that nobody retains.
    PastRetention(StopCause),
    /// A bug, or a failure of the caller.
    Failed(String),
    /// This peer, or this node's own file, says that its id is retired.
    Retired(ProcessId),
    /// This peer knows of a later life of the id, or of more than the store holds of this one.
    StaleStore(ProcessId),
    /// It was asked to leave, and no peer got all the messages that only it had.
    NotHandedOver,
}

/// What a machine has counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Packets sent, without repeats on a new connection.
    pub packets_sent: usize,
    /// Packets received, without repeats.
    pub packets_received: usize,
    /// Connections that came into use.
    pub connections_opened: usize,
    /// Sessions that this node broke.
    pub suspicions: usize,
}
