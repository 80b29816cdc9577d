//! ALL: the source sends to every process that it believes live, and awaits their ACKs.
//!
//! In the reliable form, whoever holds a message and knows that its source has crashed sends it to
//! everyone, once.

use vcube_proto::{MessageId, Notice, ProcessId};

use super::idset::IdSet;
use super::{Algorithm, Effects, Event, Kind, Packet};
use crate::{Params, Protocol};

pub(crate) enum AllPacket {
    Tree(MessageId),
    Ack(MessageId),
}

impl Packet for AllPacket {
    fn kind(&self) -> Kind {
        match self {
            Self::Tree(_) => Kind::Tree,
            Self::Ack(_) => Kind::Ack,
        }
    }
}

pub(crate) struct All {
    me: ProcessId,
    n: u32,
    source: ProcessId,
    reliable: bool,
    crashed: IdSet,
    latest: Option<MessageId>,
    /// Whether this process has sent `latest` to everyone.
    spread: bool,
    awaited: IdSet,
}

impl All {
    fn deliver(&mut self, message: MessageId, out: &mut Effects<AllPacket>) {
        self.latest = Some(message);
        self.spread = false;
        self.awaited.clear();
        let payload = message;
        out.events.push(Event::Delivered { message, payload });
    }

    fn spread(&mut self, message: MessageId, out: &mut Effects<AllPacket>) {
        self.spread = true;
        for peer in self.crashed.others(self.n).filter(|&id| id != self.me) {
            self.awaited.insert(peer);
            out.sends.push((peer, AllPacket::Tree(message)));
        }
    }

    fn relay_if_orphaned(&mut self, out: &mut Effects<AllPacket>) {
        let orphaned = self.reliable && !self.spread && self.crashed.contains(self.source);
        if let Some(message) = self.latest.filter(|_| orphaned) {
            self.spread(message, out);
        }
    }

    fn complete_if_answered(&self, out: &mut Effects<AllPacket>) {
        if self.me == self.source && self.awaited.is_empty() {
            out.events.push(Event::Completed);
        }
    }
}

impl Algorithm for All {
    type Packet = AllPacket;

    fn founder(me: ProcessId, params: &Params) -> Self {
        Self {
            me,
            n: params.n,
            source: ProcessId(params.source),
            reliable: params.protocol == Protocol::Reliable,
            crashed: IdSet::default(),
            latest: None,
            spread: false,
            awaited: IdSet::default(),
        }
    }

    fn broadcast(&mut self, message: MessageId, out: &mut Effects<AllPacket>) {
        self.deliver(message, out);
        self.spread(message, out);
        self.complete_if_answered(out);
    }

    fn receive(&mut self, from: ProcessId, packet: AllPacket, out: &mut Effects<AllPacket>) {
        match packet {
            AllPacket::Tree(message) => {
                if Some(message) > self.latest {
                    self.deliver(message, out);
                }
                out.sends.push((from, AllPacket::Ack(message)));
                self.relay_if_orphaned(out);
            }
            AllPacket::Ack(message) => {
                if Some(message) == self.latest && self.awaited.remove(from) {
                    self.complete_if_answered(out);
                }
            }
        }
    }

    fn notice(&mut self, notice: Notice, out: &mut Effects<AllPacket>) {
        let crashed = notice.process.id;
        self.crashed.insert(crashed);
        if self.awaited.remove(crashed) {
            self.complete_if_answered(out);
        }
        self.relay_if_orphaned(out);
    }

    fn is_waiting(&self) -> bool {
        !self.awaited.is_empty()
    }
}
