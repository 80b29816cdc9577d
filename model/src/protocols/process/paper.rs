//! Algorithms 2 and 3 in the `literal` and `paper` variants.
//!
//! The paper prints Algorithm 3 as its differences from Algorithm 2, and so does this file: they
//! are the branches on `is_reliable`.

use std::collections::{BTreeMap, BTreeSet};

use super::{Context, Parent};
use crate::terms::{Body, Id, Identity, MessageId, Packet, Roster, Seq, Witness};

/// The paper's ⟨parent, child, m⟩.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Entry {
    pub parent: Parent,
    pub child: Id,
    pub m: MessageId,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Memory {
    pub last: BTreeMap<Id, MessageId>,
    pub ack_set: BTreeSet<Entry>,
}

impl Memory {
    fn is_pending(&self, parent: Parent, m: MessageId) -> bool {
        let mut entries = self.ack_set.iter();
        entries.any(|entry| entry.parent == parent && entry.m == m)
    }

    /// Sends TREE, unless that entry is pending already.
    fn forward(&mut self, cx: &mut Context, parent: Parent, child: Id, m: MessageId) {
        if self.ack_set.insert(Entry { parent, child, m }) {
            cx.send_tree(child, m);
        }
    }
}

pub(super) trait Paper {
    /// The `wait until` of `Broadcast`.
    fn next_broadcast(&self, memory: &Memory, me: Identity) -> Option<Seq> {
        match memory.last.get(&me.id) {
            None => Some(Seq::FIRST),
            Some(&m) => (!memory.is_pending(Parent::Root, m)).then(|| m.seq.next()),
        }
    }

    fn broadcast(&self, memory: &mut Memory, cx: &mut Context, m: MessageId) {
        memory.last.insert(m.source.id, m);
        cx.accept(m);
        cx.deliver(m);
        self.send_to_all_neighbors(memory, cx, m);
    }

    /// Algorithm 3's `Broadcast` of another's message.
    fn relay(&self, memory: &mut Memory, cx: &mut Context, m: MessageId) {
        cx.witness(Witness::Relay);
        self.send_to_all_neighbors(memory, cx, m);
    }

    fn send_to_all_neighbors(&self, memory: &mut Memory, cx: &mut Context, m: MessageId) {
        let parent = Parent::Root;
        for child in cx.neighborhood(cx.dimension()) {
            memory.ack_set.insert(Entry { parent, child, m });
            cx.send_tree(child, m);
        }
    }

    fn check_acks(&self, memory: &Memory, cx: &mut Context, parent: Parent, m: MessageId) {
        let Parent::Process(j) = parent else { return };
        let j = Identity::founder(j);
        if !memory.is_pending(parent, m) && self.wants_ack(cx, j, m) {
            cx.send(j, Body::Ack(m));
        }
    }

    /// The guard in `CheckAcks`.
    fn wants_ack(&self, cx: &mut Context, j: Identity, m: MessageId) -> bool {
        cx.is_correct(m.source) && cx.is_correct(j)
    }

    fn receive(
        &self,
        memory: &mut Memory,
        cx: &mut Context,
        packet: &Packet,
        clears: Option<Parent>,
    ) {
        match packet.body {
            Body::Tree(m, _) => self.on_tree(memory, cx, packet.from.id, m),
            Body::Ack(m) => self.on_ack(memory, cx, packet.from.id, m, clears),
        }
    }

    fn on_tree(&self, memory: &mut Memory, cx: &mut Context, j: Id, m: MessageId) {
        if !still_matters(cx, Parent::Process(j), m) {
            return;
        }
        cx.accept(m);
        let last = memory.last.get(&m.source.id);
        if last.is_none_or(|last| m.seq == last.seq.next()) {
            memory.last.insert(m.source.id, m);
            cx.deliver(m);
            if self.is_orphan(cx, m) {
                return self.relay(memory, cx, m);
            }
        }
        self.forward_below(memory, cx, j, m);
        self.check_acks(memory, cx, Parent::Process(j), m);
    }

    fn forward_below(&self, memory: &mut Memory, cx: &mut Context, j: Id, m: MessageId) {
        for k in cx.neighborhood(cx.cluster(j).below()) {
            memory.forward(cx, Parent::Process(j), k, m);
        }
    }

    /// Departure (all variants): the paper assumes exactly one matching entry. Here any one is
    /// cleared, and an ACK that matches none is ignored.
    fn on_ack(
        &self,
        memory: &mut Memory,
        cx: &mut Context,
        j: Id,
        m: MessageId,
        clears: Option<Parent>,
    ) {
        let matches = |entry: &&Entry| {
            entry.child == j && entry.m == m && clears.is_none_or(|parent| parent == entry.parent)
        };
        if let Some(&entry) = memory.ack_set.iter().find(matches) {
            memory.ack_set.remove(&entry);
            self.check_acks(memory, cx, entry.parent, m);
        }
    }

    fn on_crash(&self, memory: &mut Memory, cx: &mut Context, j: Id) {
        for entry in memory.ack_set.clone() {
            if !still_matters(cx, entry.parent, entry.m) {
                memory.ack_set.remove(&entry);
            } else if entry.child == j {
                self.replace_child(memory, cx, entry);
            }
        }
        if let Some(&m) = memory.last.get(&j)
            && self.is_orphan(cx, m)
        {
            self.relay(memory, cx, m);
        }
    }

    fn replace_child(&self, memory: &mut Memory, cx: &mut Context, entry: Entry) {
        let Entry { parent, child, m } = entry;
        if let Some(k) = cx.replacement(child, &Roster::default()) {
            memory.forward(cx, parent, k.id, m);
        }
        memory.ack_set.remove(&entry);
        self.check_acks(memory, cx, parent, m);
    }

    /// Whether Algorithm 3 has to relay `m`.
    fn is_orphan(&self, cx: &mut Context, m: MessageId) -> bool {
        cx.rules.is_reliable() && !cx.is_correct(m.source)
    }
}

/// The guard on TREEs and on entries: the parent is correct, and in Algorithm 2 the source too.
fn still_matters(cx: &mut Context, parent: Parent, m: MessageId) -> bool {
    (cx.rules.is_reliable() || cx.is_correct(m.source))
        && match parent {
            Parent::Process(j) => cx.is_correct(Identity::founder(j)),
            // Departure (`paper`): as printed, ⊥ is not in `correct`.
            Parent::Root => !cx.rules.is_literal(),
        }
}
