//! Algorithms 2 and 3 as repaired, with rejoining.
//!
//! The tree and the messages are the paper's. The bookkeeping departs from it: a process waits per
//! cluster rather than per parent and child, and never drops a TREE or an ACK because somebody is
//! known to be dead. An ACK then means that every live process in its sender's sub-cube has the
//! message.

use std::collections::{BTreeMap, BTreeSet};

use super::Context;
use crate::terms::{Body, Cluster, Id, Identity, MessageId, Packet, Roster, Seq, Status, Witness};

/// All that is kept of one stream: its latest message, and how far that has spread from here.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Slot {
    pub m: MessageId,
    /// The identities among which the tree is built.
    pub roster: Roster,
    /// Clusters 1 to this one have been sent the message.
    pub highest: Cluster,
    pub awaited: BTreeMap<Cluster, Identity>,
    pub owed: BTreeSet<Identity>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Memory {
    pub slots: BTreeMap<Identity, Slot>,
}

impl Slot {
    fn new(m: MessageId, roster: Roster) -> Self {
        Self {
            m,
            roster,
            highest: Cluster(0),
            awaited: BTreeMap::new(),
            owed: BTreeSet::new(),
        }
    }
}

pub(super) trait Repaired {
    /// A source waits until its last message is complete. A newcomer first announces itself.
    fn next_broadcast(&self, memory: &Memory, me: Identity) -> Option<Seq> {
        match memory.slots.get(&self.stream(me)) {
            None if me.is_founder() => Some(Seq::FIRST),
            None => Some(Seq::ANNOUNCEMENT),
            Some(own) => self.is_complete(own).then(|| own.m.seq.next()),
        }
    }

    fn has_joined(&self, memory: &Memory, me: Identity) -> bool {
        let is_announced = |own: &Slot| own.m.seq != Seq::ANNOUNCEMENT || own.awaited.is_empty();
        me.is_founder() || (memory.slots.get(&self.stream(me))).is_some_and(is_announced)
    }

    fn broadcast(&self, memory: &mut Memory, cx: &mut Context, m: MessageId) {
        deliver(cx, m);
        let mut slot = Slot::new(m, cx.roster());
        self.cover(&mut slot, cx, cx.dimension());
        memory.slots.insert(self.stream(m.source), slot);
    }

    fn receive(&self, memory: &mut Memory, cx: &mut Context, packet: &Packet) {
        match &packet.body {
            Body::Tree(m, roster) => self.on_tree(memory, cx, packet.from, *m, roster),
            Body::Ack(m) => self.on_ack(memory, cx, packet.from, *m),
        }
    }

    fn on_tree(
        &self,
        memory: &mut Memory,
        cx: &mut Context,
        j: Identity,
        m: MessageId,
        roster: &Roster,
    ) {
        if m.seq != Seq::ANNOUNCEMENT {
            cx.accept(m);
        } else if cx.learn(m.source.id, Status::up(m.source.incarnation)) {
            self.on_news(memory, cx, m.source.id);
        }
        let stream = self.stream(m.source);
        let held = memory.slots.get(&stream);
        if held.is_none_or(|slot| slot.m.seq < m.seq) {
            deliver(cx, m);
            if let Some(older) = memory.slots.remove(&stream) {
                // The source has moved on, so the older message is complete.
                for parent in older.owed {
                    cx.send(parent, Body::Ack(older.m));
                }
            }
        }
        let new_slot = || Slot::new(m, roster.clone());
        let slot = memory.slots.entry(stream).or_insert_with(new_slot);
        if m.seq < slot.m.seq {
            return cx.send(j, Body::Ack(m));
        }
        slot.owed.insert(j);
        self.cover(slot, cx, cx.cluster(j.id).below());
        self.relay_if_orphaned(slot, cx);
        self.settle(slot, cx);
    }

    fn on_ack(&self, memory: &mut Memory, cx: &mut Context, j: Identity, m: MessageId) {
        let s = cx.cluster(j.id);
        if let Some(slot) = memory.slots.get_mut(&self.stream(m.source))
            && slot.m == m
            && slot.awaited.get(&s) == Some(&j)
        {
            slot.awaited.remove(&s);
            self.settle(slot, cx);
        }
    }

    /// The paper's crash handler. News of a restart implies the crash of every earlier life.
    fn on_news(&self, memory: &mut Memory, cx: &mut Context, j: Id) {
        for slot in memory.slots.values_mut() {
            if let Some(&child) = slot.awaited.get(&cx.cluster(j))
                && child.id == j
                && !cx.is_correct(child)
            {
                self.replace_child(slot, cx, j);
            }
            if slot.m.source.id == j {
                self.relay_if_orphaned(slot, cx);
            }
            self.settle(slot, cx);
        }
    }

    /// Sends to those of clusters 1 to `height` that have not been sent to.
    fn cover(&self, slot: &mut Slot, cx: &mut Context, height: Cluster) {
        while slot.highest < height {
            slot.highest.0 += 1;
            let members = self.members(slot, cx);
            if let Some(child) = cx.ff_neighbor(slot.highest, &members) {
                self.send(slot, cx, child);
            }
        }
    }

    fn replace_child(&self, slot: &mut Slot, cx: &mut Context, j: Id) {
        slot.awaited.remove(&cx.cluster(j));
        let members = self.members(slot, cx);
        if let Some(next) = cx.replacement(j, &members) {
            self.send(slot, cx, next);
        }
    }

    fn send(&self, slot: &mut Slot, cx: &mut Context, child: Identity) {
        slot.awaited.insert(cx.cluster(child.id), child);
        cx.send(child, Body::Tree(slot.m, slot.roster.clone()));
    }

    /// Algorithm 3's addition. Nobody needs the announcement of a process that has died again.
    fn relay_if_orphaned(&self, slot: &mut Slot, cx: &mut Context) {
        if cx.rules.is_reliable()
            && slot.m.seq != Seq::ANNOUNCEMENT
            && slot.highest < cx.dimension()
            && !cx.is_correct(slot.m.source)
        {
            cx.witness(Witness::Relay);
            self.cover(slot, cx, cx.dimension());
        }
    }

    /// The paper's `CheckAcks`: acknowledges to each parent whose sub-cube is done.
    fn settle(&self, slot: &mut Slot, cx: &mut Context) {
        for parent in slot.owed.clone() {
            if self.is_done_below(slot, cx.cluster(parent.id)) {
                slot.owed.remove(&parent);
                cx.send(parent, Body::Ack(slot.m));
            }
        }
    }

    fn is_done_below(&self, slot: &Slot, s: Cluster) -> bool {
        slot.awaited.keys().all(|&awaited| awaited >= s)
    }

    fn is_complete(&self, own: &Slot) -> bool {
        own.awaited.is_empty()
    }

    /// Each incarnation of a source has a stream of its own.
    fn stream(&self, source: Identity) -> Identity {
        source
    }

    /// A tree is built among the identities that its source chose, whatever this process knows.
    fn members(&self, slot: &Slot, _: &mut Context) -> Roster {
        slot.roster.clone()
    }
}

/// Delivers a data message. An announcement is not for the application.
fn deliver(cx: &mut Context, m: MessageId) {
    if m.seq != Seq::ANNOUNCEMENT {
        cx.accept(m);
        cx.deliver(m);
    }
}
