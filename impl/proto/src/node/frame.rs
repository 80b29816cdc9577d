//! What two machines say to each other over a connection. The encoding is the caller's choice.

use std::num::NonZeroU64;
use std::sync::Arc;

use super::Packet;
use crate::{Identity, ProcessId};

/// A random number that tells two processes apart, should they claim one identity.
pub type Nonce = NonZeroU64;

/// The latest known life of one id. These are facts, so they spread from node to node unchecked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Life {
    /// Which life it is. All earlier ones are over.
    pub process: Identity,
    /// Known once some node has been greeted by it.
    pub nonce: Option<Nonce>,
    /// Whether it has said goodbye.
    pub left: bool,
}

impl Life {
    /// A life of which nothing more is known.
    pub(super) fn unmet(process: Identity) -> Self {
        Self {
            process,
            nonce: None,
            left: false,
        }
    }

    pub(super) fn id(&self) -> ProcessId {
        self.process.id
    }

    /// Whether a process with this identity and nonce cannot be the id's current life.
    pub(super) fn rules_out(&self, process: Identity, nonce: Nonce) -> bool {
        let another = self.nonce.is_some_and(|known| known != nonce);
        self.process > process || (self.process == process && (self.left || another))
    }
}

/// How far a node has come since it was started.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// It knows of no cluster yet.
    Forming,
    /// It knows that the cluster has formed, but has taken no step of the protocol, or has
    /// rebooted and takes no payloads yet.
    Formed,
    /// It runs the protocol, so its identity is fixed.
    Running,
}

/// What the node that was dialled makes of the caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    /// The connection may be used. The caller's own greeting always says this.
    Welcome,
    /// Not yet, or not as this life.
    Later,
    /// Another process with the caller's id is running and answers.
    Duplicate,
}

/// The first thing that each end says. The dialler's comes first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Greeting {
    /// The sender.
    pub from: Identity,
    /// The sender's nonce.
    pub nonce: Nonce,
    /// The sender's stage.
    pub stage: Stage,
    /// Orders the connections between two ids: the highest that the sender has used or seen.
    pub epoch: u64,
    /// What the sender knows of the receiver's id.
    pub you: Life,
    /// How many sessions with that life have broken, as far as the sender knows.
    pub session: u64,
    /// Whether the connection may be used.
    pub admission: Admission,
}

/// What a node knows of the others.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// The lives that have changed since the last report on this connection.
    pub lives: Vec<Life>,
    /// The lives with which the cluster formed. It is sent once on a connection.
    pub formation: Option<Arc<[Identity]>>,
    /// All the lives that do not answer the sender. To the receiver this is only hearsay.
    ///
    /// A durable node that stops lists itself, which breaks the session.
    pub silent: Vec<Identity>,
    /// Whether the sender watches the receiver, and so wants the connection kept.
    pub watching: bool,
}

/// The unit of a connection. Only a packet outlives the connection that it was sent on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    /// Who the sender is.
    Greeting(Box<Greeting>),
    /// What the sender knows.
    Report(Box<Report>),
    /// Asks for a receipt.
    Test,
    /// How many packets the sender has received in this session, over all of its connections.
    Receipt(u64),
    /// A packet of the protocol.
    Packet {
        /// Its position in the session, from 0.
        number: u64,
        /// A receipt that travels with it.
        received: u64,
        /// The packet.
        packet: Packet,
    },
}
