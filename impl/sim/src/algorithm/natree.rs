//! NATREE: a tree built by flooding, reused until a crash and then built again from the source.
//!
//! A process joins under the sender of the first copy that it gets, and floods everyone else. It
//! answers later copies with NACK, and its parent with ACK once all whom it flooded have answered.
//!
//! The paper leaves the rest open:
//!
//! - The source floods again as soon as it learns of a crash, without waiting for the flood under way.
//! - An ACK counts the processes below it. A member that crashes during a flood can cut others off
//!   before the source knows, so the source reuses only a tree that counts everyone it believes live.
//! - In the reliable form the survivors of a crashed source share one flood, which each forwards
//!   once. A flood for each survivor would cost n³ messages.

use vcube_proto::{BatchSeq, Identity, MessageId, Notice, ProcessId};

use super::idset::IdSet;
use super::{Algorithm, Effects, Event, Kind, Packet};
use crate::{Params, Protocol};

/// One attempt to take one message to everyone. A later wave supersedes an earlier one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Wave {
    seq: u32,
    /// [`Self::REUSE`], then the source's floods from 1, then [`Self::RELAY`].
    attempt: u32,
}

impl Wave {
    const REUSE: u32 = 0;
    const RELAY: u32 = u32::MAX;

    fn floods(self) -> bool {
        self.attempt != Self::REUSE
    }
}

pub(crate) enum NatreePacket {
    Tree(Wave),
    Ack { wave: Wave, members: u32 },
    Nack(Wave),
}

impl Packet for NatreePacket {
    fn kind(&self) -> Kind {
        match self {
            Self::Tree(_) => Kind::Tree,
            Self::Ack { .. } => Kind::Ack,
            Self::Nack(_) => Kind::Nack,
        }
    }
}

type Out = Effects<NatreePacket>;

pub(crate) struct Natree {
    me: ProcessId,
    n: u32,
    source: ProcessId,
    reliable: bool,
    crashed: IdSet,
    wave: Wave,
    parent: Option<ProcessId>,
    children: Vec<ProcessId>,
    awaited: IdSet,
    /// This process and those counted by the ACKs of this wave.
    members: u32,
    /// At the source: whether the tree reaches everyone it believes live.
    reusable: bool,
}

impl Natree {
    fn join(&mut self, wave: Wave, parent: Option<ProcessId>, out: &mut Out) {
        if wave.seq > self.wave.seq {
            let message = MessageId {
                source: Identity::founder(self.source),
                batch: BatchSeq(wave.seq.into()),
            };
            let payload = message;
            out.events.push(Event::Delivered { message, payload });
        }
        self.wave = wave;
        self.parent = parent;
        self.members = 1;
        self.awaited.clear();
        let send = |peer| {
            self.awaited.insert(peer);
            out.sends.push((peer, NatreePacket::Tree(wave)));
        };
        if wave.floods() {
            self.children.clear();
            let wanted = |&peer: &ProcessId| peer != self.me && Some(peer) != parent;
            self.crashed.others(self.n).filter(wanted).for_each(send);
        } else {
            self.children.sort_unstable();
            self.children.iter().copied().for_each(send);
        }
        self.finish_if_answered(out);
    }

    fn finish_if_answered(&mut self, out: &mut Out) {
        if !self.awaited.is_empty() {
            return;
        }
        let (wave, members) = (self.wave, self.members);
        if let Some(parent) = self.parent {
            out.sends
                .push((parent, NatreePacket::Ack { wave, members }));
        } else if self.me == self.source {
            self.reusable = members == self.n - self.crashed.len();
            out.events.push(Event::Completed);
        }
    }

    fn relay_if_orphaned(&mut self, out: &mut Out) {
        let Wave { seq, attempt } = self.wave;
        if self.reliable && seq > 0 && attempt != Wave::RELAY && self.crashed.contains(self.source)
        {
            let attempt = Wave::RELAY;
            self.join(Wave { seq, attempt }, None, out);
        }
    }
}

impl Algorithm for Natree {
    type Packet = NatreePacket;

    fn founder(me: ProcessId, params: &Params) -> Self {
        Self {
            me,
            n: params.n,
            source: ProcessId(params.source),
            reliable: params.protocol == Protocol::Reliable,
            crashed: IdSet::default(),
            wave: Wave::default(),
            parent: None,
            children: Vec::new(),
            awaited: IdSet::default(),
            members: 0,
            reusable: false,
        }
    }

    fn broadcast(&mut self, message: MessageId, out: &mut Out) {
        let seq = u32::try_from(message.batch.0).expect("the number of messages is limited");
        let attempt = Wave::REUSE + u32::from(!self.reusable);
        self.join(Wave { seq, attempt }, None, out);
    }

    fn receive(&mut self, from: ProcessId, packet: NatreePacket, out: &mut Out) {
        let (wave, members) = match packet {
            NatreePacket::Tree(wave) if wave > self.wave => {
                self.join(wave, Some(from), out);
                return self.relay_if_orphaned(out);
            }
            NatreePacket::Tree(wave) => return out.sends.push((from, NatreePacket::Nack(wave))),
            NatreePacket::Ack { wave, members } => (wave, members),
            NatreePacket::Nack(wave) => (wave, 0),
        };
        if wave == self.wave && self.awaited.remove(from) {
            if members > 0 && wave.floods() {
                self.children.push(from);
            }
            self.members += members;
            self.finish_if_answered(out);
        }
    }

    fn notice(&mut self, notice: Notice, out: &mut Out) {
        let crashed = notice.process.id;
        self.crashed.insert(crashed);
        if self.me == self.source {
            self.reusable = false;
            if !self.awaited.is_empty() {
                let (seq, attempt) = (self.wave.seq, self.wave.attempt + 1);
                self.join(Wave { seq, attempt }, None, out);
            }
        } else if self.wave.floods() && self.awaited.remove(crashed) {
            // Only a flood may give up on a process. On a reused tree an ACK would vouch for the
            // processes cut off below it, so there the wait lasts until the source floods again.
            self.finish_if_answered(out);
        }
        self.relay_if_orphaned(out);
    }

    fn is_waiting(&self) -> bool {
        // Nobody rebuilds the tree of a crashed best-effort source, nor needs it.
        let abandoned = self.crashed.contains(self.source) && !self.reliable;
        !self.awaited.is_empty() && !abandoned
    }
}
