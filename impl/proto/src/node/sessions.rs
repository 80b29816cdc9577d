//! A session with each peer, over connections that come and go.
//!
//! A session joins two lives, and loses nothing until one end suspects the other. The first is
//! there from the start and costs nothing: a connection is dialled only when it is needed. Each
//! later one starts with a handshake, from which an end that had not noticed the break hears of it.

mod dialling;
mod forming;
mod gossip;
mod handshake;
mod link;
mod members;
mod peer;
mod reboot;
mod watch;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

pub(super) use self::peer::{PACKETS_PER_PEER, Peer};
pub(super) use self::reboot::Reboot;
use super::{ConnectionId, Counts, Frame, Life, Nonce, Output, Packet, Settings, Stage, Stop};
use super::{Report, Suspicion};
use crate::{Identity, ProcessId, Topology};

/// What the core must be told, in order.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Change {
    /// The session with the id's latest life has broken, or that life has said goodbye.
    Lost(ProcessId),
    /// There is a session with this life: it is new, or a handshake has succeeded.
    Opened(Identity),
    /// An id has become a member, or has been retired. This is for the machine alone.
    Members,
}

pub(super) struct Sessions {
    /// The ids up to the highest that is listed or known.
    pub topology: Topology,
    pub founders: Topology,
    /// The most that `topology` can grow to.
    pub bounds: Topology,
    /// How many ids the cluster file lists.
    listed: u32,
    /// Set if this life has run before.
    pub reboot: Option<Reboot>,
    highest_session: u64,
    pub me: Identity,
    pub settings: Settings,
    /// The time for which the node has been running. It leaves out the node's own pauses.
    pub now: Duration,
    /// When [`Self::review`] is next due. Anything that needs one sooner brings this forward.
    pub next_review: Duration,
    pub changes: VecDeque<Change>,
    pub outputs: VecDeque<Output>,
    pub counts: Counts,
    /// Whether a peer has come or gone, or a connection has, since the caller last asked.
    pub status_changed: bool,
    /// By id. This node's own entry holds only its life.
    peers: Vec<Peer>,
    nonce: Nonce,
    stage: Stage,
    formation: Option<Arc<[Identity]>>,
    /// When a peer last greeted this node as one that knew the cluster to have formed.
    saw_cluster_at: Option<Duration>,
    /// Whether a node of another size, version or guarantee has been met.
    met_stranger: bool,
    /// Counts the changes of lives, so that a connection can be told just the new ones.
    revision: u64,
    last_news: Duration,
    next_report: Duration,
    jitter: dialling::Jitter,
}

impl Sessions {
    pub fn new(
        (topology, bounds): (Topology, Topology),
        me: Identity,
        nonce: Nonce,
        settings: Settings,
    ) -> Self {
        let unmet = |id| Peer::new(Life::unmet(Identity::founder(id)));
        let mut sessions = Self {
            topology,
            founders: topology,
            bounds,
            listed: topology.size(),
            reboot: None,
            highest_session: 0,
            me,
            settings,
            now: Duration::ZERO,
            next_review: Duration::ZERO,
            changes: VecDeque::new(),
            outputs: VecDeque::new(),
            counts: Counts::default(),
            status_changed: true,
            peers: topology.processes().map(unmet).collect(),
            nonce,
            stage: Stage::Forming,
            formation: None,
            saw_cluster_at: None,
            met_stranger: false,
            revision: 1,
            last_news: Duration::ZERO,
            next_report: Duration::ZERO,
            jitter: dialling::Jitter::new(me),
        };
        sessions.include(me.id);
        let own = &mut sessions.peers[me.id.index()];
        (own.life.process, own.life.nonce) = (me, Some(nonce));
        (own.lost, own.revision) = (false, 1);
        sessions
    }

    pub fn peer(&self, id: ProcessId) -> &Peer {
        &self.peers[id.index()]
    }

    pub fn others(&self) -> impl Iterator<Item = &Peer> {
        (self.peers.iter()).filter(|peer| peer.life.id() != self.me.id)
    }

    /// The other ids, nearest first, so that the nodes do not all turn to the same one at once.
    fn other_ids(&self) -> impl Iterator<Item = ProcessId> + use<> {
        let (topology, me) = (self.topology, self.me.id);
        (topology.clusters()).flat_map(move |cluster| topology.members(me, cluster))
    }

    pub fn review_by(&mut self, time: Duration) {
        self.next_review = self.next_review.min(time);
    }

    pub fn review_now(&mut self) {
        self.review_by(self.now);
    }

    /// Sends a packet in the current session. If there is none, or if the core has yet to be told of
    /// the last one's break, the packet is lost with that.
    pub fn send(&mut self, to: Identity, packet: Packet) {
        let Some(peer) = self.peers.get_mut(to.id.index()) else {
            return;
        };
        if peer.life.process != to || !peer.is_up() || self.changes.contains(&Change::Lost(to.id)) {
            return;
        }
        self.counts.packets_sent += 1;
        peer.note_traffic(&packet, self.now);
        let frame = peer.link.send(packet);
        if peer.link.unconfirmed() > PACKETS_PER_PEER {
            self.suspect(to.id, Suspicion::Broke("it sends no receipts".into()));
        } else if peer.is_connected() {
            peer.send(frame, &mut self.outputs);
        } else {
            self.review_now();
        }
    }

    /// Takes in bytes that have arrived. Says whether the connection is the one in use.
    ///
    /// Any byte is a sign of life, and a large frame earns receipts while it arrives. So a test or
    /// a receipt that is queued behind data cannot get either end suspected.
    pub fn hear(&mut self, id: ProcessId, connection: ConnectionId, midway: bool) -> bool {
        let peer = &mut self.peers[id.index()];
        let current = peer.uses(connection);
        if current {
            peer.hear(self.now);
            peer.link.receipt_due |= midway;
        }
        current
    }

    /// Takes in a frame from the connection in use, and gives its packet if that is new.
    pub fn handle_frame(&mut self, id: ProcessId, frame: Frame) -> Result<Option<Packet>, Stop> {
        let peer = &mut self.peers[id.index()];
        let outcome = match frame {
            Frame::Report(report) => return self.handle_report(id, *report).map(|()| None),
            Frame::Greeting(_) => Err("it greeted twice"),
            Frame::Receipt(count) => peer.link.confirm(count).map(|()| None),
            Frame::Test => {
                peer.keep_briefly(self.now);
                peer.send_receipt(&mut self.outputs);
                Ok(None)
            }
            Frame::Packet {
                number,
                received,
                packet,
            } => {
                peer.note_traffic(&packet, self.now);
                let new = (peer.link.confirm(received)).and_then(|()| peer.link.receive(number));
                if peer.link.is_receipt_urgent() {
                    peer.send_receipt(&mut self.outputs);
                }
                new.map(|new| new.then_some(packet))
            }
        };
        // No earlier boot has used this session's number, unless the store has forgotten that boot.
        if outcome.is_err() && self.reboot == Some(Reboot::Unconfirmed) {
            return Err(Stop::StaleStore(id));
        }
        Ok(outcome.unwrap_or_else(|mistake| {
            self.suspect(id, Suspicion::Broke(mistake.into()));
            None
        }))
    }

    /// The session goes on without the connection.
    pub fn handle_closed(&mut self, id: ProcessId, connection: ConnectionId) {
        if self.peer(id).uses(connection) {
            self.disconnect(id);
        }
    }

    fn disconnect(&mut self, id: ProcessId) {
        if let Some(connection) = self.peers[id.index()].connection.take() {
            self.outputs.push_back(Output::Close(connection.id));
            self.status_changed = true;
            self.review_now();
        }
    }

    /// Breaks the session with a peer. The node goes on dialling it.
    pub fn suspect(&mut self, id: ProcessId, reason: Suspicion) {
        if self.peer(id).is_up() {
            self.counts.suspicions += 1;
            let process = self.peer(id).life.process;
            self.outputs.push_back(Output::Suspected(process, reason));
            self.break_session(id);
        }
    }

    fn break_session(&mut self, id: ProcessId) {
        self.disconnect(id);
        let peer = &mut self.peers[id.index()];
        self.changes.push_back(Change::Lost(id));
        peer.end_session();
        peer.lost = true;
        peer.session = peer.session.saturating_add(1);
        self.highest_session = self.highest_session.max(peer.session);
        self.status_changed = true;
        self.review_now();
    }

    /// Tells the connected peers that this node stops. If that is final, they pass it on.
    pub fn say_goodbye(&mut self, is_final: bool) {
        let left = true;
        let lives = vec![Life {
            left,
            ..self.peer(self.me.id).life
        }];
        let goodbye = match is_final {
            true => Frame::Report(Box::new(Report {
                lives,
                ..Report::default()
            })),
            false => self.farewell(),
        };
        for id in self.other_ids() {
            self.peers[id.index()].send(goodbye.clone(), &mut self.outputs);
            self.disconnect(id);
        }
    }
}
