//! The baseline: the source sends each batch to every live node, and awaits every ACK.
//!
//! It runs inside the real node, so it has the same TLS, links, detector, queues and batches.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use bytes::Bytes;
use vcube_node::unstable::{Factory, Protocol};
use vcube_proto::{
    Action, BatchSeq, BroadcastError, Config, Envelope, Error, Identity, Message, MessageId,
    Notice, Packet, Roster, Seq,
};

pub const FACTORY: Factory = |topology, me, _, config| {
    let peers = topology
        .processes()
        .map(Identity::founder)
        .filter(|&peer| peer != me);
    Ok(Box::new(OneToAll {
        me,
        config,
        peers: peers.collect(),
        awaited: BTreeSet::new(),
        queue: VecDeque::new(),
        accepted: Seq(0),
        in_flight: None,
        batches: 0,
        actions: VecDeque::new(),
    }))
};

struct OneToAll {
    me: Identity,
    config: Config,
    peers: BTreeSet<Identity>,
    awaited: BTreeSet<Identity>,
    queue: VecDeque<Bytes>,
    accepted: Seq,
    /// The report of the batch in flight.
    in_flight: Option<Action>,
    batches: u64,
    actions: VecDeque<Action>,
}

impl OneToAll {
    fn send(&mut self, to: Identity, packet: Packet) {
        let from = self.me;
        self.actions
            .push_back(Action::Send(Envelope { from, to, packet }));
    }

    fn advance(&mut self) {
        while self.awaited.is_empty() {
            self.actions.extend(self.in_flight.take());
            if self.queue.is_empty() {
                return;
            }
            // The benchmark's payloads are small, so the limit on their number binds first.
            let count = self.queue.len().min(self.config.max_batch_payloads);
            let first = Seq(self.accepted.0 + 1 - self.queue.len() as u64);
            self.batches += 1;
            let id = MessageId {
                source: self.me,
                batch: BatchSeq(self.batches),
            };
            let payloads = self.queue.drain(..count).collect();
            let message = Arc::new(Message::new(id, first, Roster::default(), payloads));
            let last = Seq(first.0 + count as u64 - 1);
            self.in_flight = Some(Action::Complete { message: id, last });
            self.awaited = self.peers.clone();
            for peer in self.peers.clone() {
                self.send(peer, Packet::Tree(message.clone()));
            }
            self.actions.push_back(Action::Deliver(message));
        }
    }
}

impl Protocol for OneToAll {
    fn broadcast(&mut self, payload: Bytes) -> Result<Seq, BroadcastError> {
        if self.queue.len() >= self.config.max_queued_payloads {
            return Err(BroadcastError::QueueFull(payload));
        }
        self.queue.push_back(payload);
        self.accepted.0 += 1;
        self.advance();
        Ok(self.accepted)
    }

    fn handle_packet(&mut self, Envelope { from, packet, .. }: Envelope) -> Result<(), Error> {
        match packet {
            Packet::Tree(message) => {
                self.send(from, Packet::Ack(message.id));
                self.actions.push_back(Action::Deliver(message));
            }
            Packet::Ack(_) => {
                self.awaited.remove(&from);
                self.advance();
            }
        }
        Ok(())
    }

    fn handle_notice(&mut self, notice: Notice) -> Result<(), Error> {
        self.peers.remove(&notice.process);
        self.awaited.remove(&notice.process);
        self.advance();
        Ok(())
    }

    fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }
}
