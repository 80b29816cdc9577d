//! Small bugs in the `repaired` handlers, each of which an unaudited reduction would hide.

use super::Context;
use super::faults::{NoRelay, Sound};
use super::repaired::{Memory, Repaired, Slot};
use crate::terms::{Body, Channels, Cluster, Id, Identity, Packet, Seq, Status};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Bug {
    /// An announcement that is no news is acknowledged at once.
    KnownAnnouncementEarlyAck,
    /// Only a notice starts a relay.
    RelayNoticeOnly,
    /// A TREE starts a relay only if it comes from the source.
    RelayOnReceiptIfDirect,
    /// Only the latest parent is owed an ACK.
    OwedLatest,
    /// An older message is taken for a new one.
    StaleIsNew,
    /// No parent is acknowledged while any cluster is awaited.
    SettleOnlyWhenIdle,
    /// A notice reaches only the first stream.
    FirstStreamOnly,
    /// Process 1 ignores TREEs once it knows of the crash of 2, which it sees by an unlogged look.
    Peek,
    /// A process that acknowledges is taken to have crashed.
    FalseSuspicion,
    /// An older message is taken for a new one, but only on FIFO channels.
    StaleIsNewOnFifo,
    /// A TREE starts no relay once so many crashes are known.
    NoRelayAfter(usize),
    /// A healer stops on a DATA that two messages have overtaken.
    OldDataStops,
}

impl Repaired for Bug {
    fn receive(&self, memory: &mut Memory, cx: &mut Context, packet: &Packet) {
        let (j, m) = (packet.from, packet.body.message());
        let Body::Tree(_, roster) = &packet.body else {
            if matches!(self, Self::FalseSuspicion) {
                cx.learn(j.id, Status::down(j.incarnation));
            }
            return self.on_ack(memory, cx, j, m);
        };
        let is_known_announcement =
            m.seq == Seq::ANNOUNCEMENT && cx.peek(m.source.id) >= Status::up(m.source.incarnation);
        if let &Self::NoRelayAfter(most) = self {
            let ids = cx.rules.topology.ids().map(Identity::founder);
            if ids.filter(|&who| !cx.is_correct(who)).count() >= most {
                return NoRelay.receive(memory, cx, packet);
            }
        }
        match (self, memory.slots.get_mut(&m.source)) {
            (Self::Peek, _) if cx.me.id == Id(1) && !cx.peek(Id(2)).is_up() => return,
            (Self::RelayNoticeOnly, _) => return NoRelay.receive(memory, cx, packet),
            (Self::RelayOnReceiptIfDirect, _) if j != m.source => {
                return NoRelay.receive(memory, cx, packet);
            }
            (Self::OwedLatest, Some(slot)) if slot.m == m => slot.owed.clear(),
            (Self::StaleIsNew, Some(slot)) if slot.m.seq > m.seq => {
                memory.slots.remove(&m.source);
            }
            (Self::StaleIsNewOnFifo, _) if cx.rules.instance.channels == Channels::Fifo => {
                return Self::StaleIsNew.receive(memory, cx, packet);
            }
            _ => {}
        }
        self.on_tree(memory, cx, j, m, roster);
        if matches!(self, Self::KnownAnnouncementEarlyAck)
            && is_known_announcement
            && let Some(slot) = memory.slots.get_mut(&m.source)
            && slot.m == m
            && slot.owed.remove(&j)
        {
            cx.send(j, Body::Ack(m));
        }
    }

    fn on_news(&self, memory: &mut Memory, cx: &mut Context, j: Id) {
        let mut skipped = match (self, memory.slots.keys().nth(1).copied()) {
            (Self::FirstStreamOnly, Some(second)) => memory.slots.split_off(&second),
            _ => Default::default(),
        };
        match self {
            Self::SettleOnlyWhenIdle => WhenIdle.on_news(memory, cx, j),
            _ => Sound.on_news(memory, cx, j),
        }
        memory.slots.append(&mut skipped);
    }

    fn is_done_below(&self, slot: &Slot, s: Cluster) -> bool {
        match self {
            Self::SettleOnlyWhenIdle => WhenIdle.is_done_below(slot, s),
            _ => Sound.is_done_below(slot, s),
        }
    }
}

struct WhenIdle;
impl Repaired for WhenIdle {
    fn is_done_below(&self, slot: &Slot, _: Cluster) -> bool {
        slot.awaited.is_empty()
    }
}
