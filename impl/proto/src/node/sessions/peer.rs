//! What a node keeps for one id: the session with its current life, and the connection under it.

use std::collections::VecDeque;
use std::time::Duration;

use super::dialling::Dialler;
use super::link::Link;
use crate::node::{ConnectionId, Frame, Life, Nonce, Output, Packet};
use crate::{Identity, ProcessId};

/// The most packets that may be held back from one peer, or await its receipt. A correct peer
/// stays below: a source has one message in flight, and catching up goes a window at a time.
pub(in crate::node) const PACKETS_PER_PEER: usize = 8192;

/// How long a connection that nobody needs is kept after a handshake or a test.
const BRIEF: Duration = Duration::from_secs(1);
/// How long it is kept after a message or its ACK, since more are likely to follow.
const IDLE: Duration = Duration::from_secs(10);

/// Ranks the connections between two nodes: the dialler's epoch, then the dialler's id. Both ends
/// keep the highest, so they settle on the same one when they dial each other at once.
pub(super) type Stamp = (u64, ProcessId);

/// Why a node wants to hear from a peer. Of several reasons, the greatest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Interest {
    None,
    /// It watches this node, or is watched as the first of a cluster.
    Neighbour,
    /// It owes a receipt or a packet.
    Awaited,
    /// A neighbour cannot reach it, or another process claims its id.
    Doubted,
}

pub(in crate::node) struct Peer {
    pub life: Life,
    /// Whether the last session has broken and the next has not started.
    pub lost: bool,
    /// The number of the current session or, if the peer is lost, of the next.
    pub session: u64,
    /// The node's revision when `life` last changed.
    pub(super) revision: u64,
    /// Whether this life has greeted this node.
    pub(super) met: bool,
    /// Whether it is of a cluster that formed anew while this durable node was down.
    pub(super) is_unaware: bool,
    pub(super) link: Link,
    pub(super) connection: Option<Connection>,
    pub(super) dialler: Dialler,
    pub(super) interest: Interest,
    /// Whether this node keeps a connection with it for reasons of its own, traffic aside.
    pub(super) watched: bool,
    /// Whether the core may be waiting for it: set by traffic, and cleared on the core's word.
    pub(super) busy: bool,
    pub(super) heard_at: Duration,
    /// Since when it has owed an answer and been silent.
    pub(super) silent_since: Option<Duration>,
    pub(super) rival: Option<Rival>,
}

/// The connection in use.
pub(super) struct Connection {
    pub id: ConnectionId,
    pub stamp: Stamp,
    pub keep_until: Duration,
    /// What the last report on it held.
    pub told: Option<Told>,
    /// The peer's latest [`Report::silent`](crate::node::Report::silent).
    pub silent: Vec<Identity>,
    pub watches_me: bool,
}

#[derive(Default)]
pub(super) struct Told {
    pub revision: u64,
    pub formation: bool,
    pub silent: Vec<Identity>,
    pub watching: bool,
}

/// A process that is starting, and would replace a life that may still be running.
#[derive(Clone, Copy)]
pub(super) struct Rival {
    pub nonce: Nonce,
    pub since: Duration,
    pub last_call: Duration,
}

impl Peer {
    pub(super) fn new(life: Life) -> Self {
        Self {
            life,
            lost: false,
            session: 0,
            revision: 0,
            met: false,
            is_unaware: false,
            link: Link::default(),
            connection: None,
            dialler: Dialler::default(),
            interest: Interest::None,
            watched: false,
            busy: false,
            heard_at: Duration::ZERO,
            silent_since: None,
            rival: None,
        }
    }

    pub fn is_up(&self) -> bool {
        !self.lost && !self.life.left && !self.life.process.is_retired()
    }

    pub fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    /// Whether the two keep their connection open, and so exchange hearsay and positions.
    pub fn is_neighbour(&self) -> bool {
        (self.connection.as_ref()).is_some_and(|connection| self.watched || connection.watches_me)
    }

    pub(super) fn uses(&self, id: ConnectionId) -> bool {
        (self.connection.as_ref()).is_some_and(|connection| connection.id == id)
    }

    pub(super) fn end_session(&mut self) {
        self.link = Link::default();
        self.silent_since = None;
    }

    /// Sends a frame, which is lost if there is no connection.
    pub(super) fn send(&mut self, frame: Frame, outputs: &mut VecDeque<Output>) {
        if let Some(connection) = &self.connection {
            outputs.push_back(Output::Send(connection.id, frame));
        }
    }

    pub(super) fn send_receipt(&mut self, outputs: &mut VecDeque<Output>) {
        let receipt = Frame::Receipt(self.link.take_receipt());
        self.send(receipt, outputs);
    }

    pub(super) fn hear(&mut self, now: Duration) {
        (self.heard_at, self.silent_since) = (now, None);
    }

    pub(super) fn silence(&self, now: Duration) -> Duration {
        (self.silent_since).map_or(Duration::ZERO, |since| now - since)
    }

    pub(super) fn keep_briefly(&mut self, now: Duration) {
        self.keep_until(now + BRIEF);
    }

    pub(super) fn note_traffic(&mut self, packet: &Packet, now: Duration) {
        self.busy = true;
        if !matches!(packet, Packet::Have(_)) {
            self.keep_until(now + IDLE);
        }
    }

    fn keep_until(&mut self, time: Duration) {
        if let Some(connection) = &mut self.connection {
            connection.keep_until = connection.keep_until.max(time);
        }
    }
}
