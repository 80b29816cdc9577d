//! What the engine keeps for one id: the link to its current life, and the connection under it.

use std::time::Duration;

use vcube_proto::{Identity, Notice, Packet, ProcessId};

use super::dialling::Dialler;
use crate::link::{Link, LinkError};
use crate::transport::{Connection, ConnectionId};
use crate::wire::{Frame, Nonce, Outlook};
use crate::{MAX_NODES, Settings};

/// Ranks the connections between two nodes: the dialler's epoch, then the dialler's id. Both ends
/// keep the highest, so they settle on the same one when they dial each other at once.
pub(super) type Stamp = (u64, ProcessId);

/// The most packets that may be held back from one peer, or await its receipt. A correct peer
/// stays far below: a source sends nothing new until its last message has been acknowledged.
pub(super) const PACKETS_PER_PEER: usize = 8 * MAX_NODES;

pub(super) struct Peer {
    /// The latest news of this id that the engine has acted on.
    pub notice: Notice,
    pub nonce: Option<Nonce>,
    /// Whether some life of this id has greeted this node.
    pub met: bool,
    pub dialler: Dialler,
    /// How many of its packets the engine holds back.
    pub held: usize,
    link: Link,
    wire: Option<Wire>,
    receipt_due: bool,
    /// Since when it has owed an answer and been silent.
    silent_since: Option<Duration>,
    /// Since when it has had packets to confirm and confirmed none.
    stuck_since: Option<Duration>,
}

/// The connection in use.
struct Wire {
    connection: Connection,
    stamp: Stamp,
    /// The revision of the outlook that was last sent on it.
    revision: u64,
    /// This turn's frames.
    frames: Vec<Frame>,
}

impl Peer {
    pub fn new(id: ProcessId) -> Self {
        Self {
            notice: Notice::alive(Identity::founder(id)),
            nonce: None,
            met: false,
            dialler: Dialler::default(),
            held: 0,
            link: Link::default(),
            wire: None,
            receipt_due: false,
            silent_since: None,
            stuck_since: None,
        }
    }

    pub fn id(&self) -> ProcessId {
        self.notice.process.id
    }

    pub fn is_up(&self) -> bool {
        !self.notice.crashed
    }

    pub fn is_connected(&self) -> bool {
        self.wire.is_some()
    }

    pub fn uses(&self, connection: ConnectionId) -> bool {
        self.wire
            .as_ref()
            .is_some_and(|wire| wire.connection.id == connection)
    }

    /// Ends the link to the life that `notice` supersedes. Should that life still be running,
    /// `outlook` tells it that it is fenced.
    pub fn supersede(&mut self, notice: Notice, outlook: Outlook) {
        self.close(Frame::View(outlook));
        self.dialler.start_afresh();
        *self = Self {
            notice,
            met: self.met,
            held: self.held,
            dialler: std::mem::take(&mut self.dialler),
            ..Self::new(self.id())
        };
    }

    /// Sends one last frame, in the place of this turn's, and closes the connection.
    pub fn close(&mut self, last: Frame) {
        if let Some(wire) = self.wire.take() {
            wire.connection.send(vec![last]);
        }
    }

    pub fn disconnect(&mut self) {
        self.wire = None;
    }

    /// Moves the link to `connection`, unless the one in use outranks it.
    pub fn attach(
        &mut self,
        connection: Connection,
        stamp: Stamp,
        (revision, outlook): (u64, Outlook),
    ) -> bool {
        self.heard();
        if self.wire.as_ref().is_some_and(|wire| wire.stamp > stamp) {
            return false;
        }
        let mut frames = vec![Frame::View(outlook), self.link.receipt()];
        frames.extend(self.link.resend());
        self.wire = Some(Wire {
            connection,
            stamp,
            revision,
            frames,
        });
        true
    }

    /// Sends a frame that may be lost with its connection.
    pub fn send(&mut self, frame: Frame) {
        if let Some(wire) = &mut self.wire {
            wire.frames.push(frame);
        }
    }

    /// Sends the outlook, unless this connection has already carried this revision of it.
    pub fn tell(&mut self, revision: u64, outlook: impl FnOnce() -> Outlook) {
        if let Some(wire) = &mut self.wire
            && std::mem::replace(&mut wire.revision, revision) != revision
        {
            wire.frames.push(Frame::View(outlook()));
        }
    }

    pub fn send_packet(&mut self, packet: Packet) {
        let frame = self.link.send(packet);
        self.send(frame);
    }

    /// Whether the packet with this number is new.
    pub fn receive(&mut self, number: u64) -> Result<bool, LinkError> {
        self.owe_receipt();
        self.link.receive(number)
    }

    pub fn confirm(&mut self, count: u64) -> Result<(), LinkError> {
        if self.link.confirm(count)? {
            self.stuck_since = None;
        }
        Ok(())
    }

    /// A receipt goes with the next frames, or at the next tick.
    pub fn owe_receipt(&mut self) {
        self.receipt_due = true;
    }

    pub fn send_due_receipt(&mut self) {
        if std::mem::take(&mut self.receipt_due) {
            self.send(self.link.receipt());
        }
    }

    /// Hands this turn's frames to the connection. Says `false` if that had to be dropped.
    pub fn flush(&mut self) -> bool {
        if self.wire.as_ref().is_none_or(|wire| wire.frames.is_empty()) {
            return true;
        }
        self.send_due_receipt();
        let refuses = |wire: &mut Wire| !wire.connection.send(std::mem::take(&mut wire.frames));
        self.wire.take_if(refuses).is_none()
    }

    pub fn heard(&mut self) {
        self.silent_since = None;
        self.dialler.heard();
    }

    pub fn expect_answer(&mut self, now: Duration) {
        self.silent_since.get_or_insert(now);
    }

    pub fn silence(&self, now: Duration) -> Duration {
        self.silent_since
            .map_or(Duration::ZERO, |since| now - since)
    }

    /// Gives the reason to suspect the peer, if the link has failed.
    ///
    /// The detector tests only a few peers. This covers the rest, whose links could otherwise stay
    /// broken unnoticed while a broadcast waits on them.
    pub fn watch(&mut self, now: Duration, settings: &Settings) -> Option<&'static str> {
        let owes_receipt = self.link.unconfirmed() > 0;
        if !owes_receipt && self.is_connected() {
            return None;
        }
        self.expect_answer(now);
        // A pause that the failure timeout forgives is not a stall.
        let stall_limit = settings.stall_limit.max(settings.failure_timeout);
        if self.silence(now) >= settings.failure_timeout {
            Some("it has been silent for the failure timeout")
        } else if self.link.unconfirmed() > PACKETS_PER_PEER {
            Some("it sends no receipts")
        } else if owes_receipt && now - *self.stuck_since.get_or_insert(now) >= stall_limit {
            Some("it has taken no packet for the stall limit")
        } else {
            None
        }
    }
}
