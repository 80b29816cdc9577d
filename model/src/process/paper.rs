//! Algorithms 2 and 3 in the `literal` and `paper` variants.
//!
//! The paper prints Algorithm 3 as its differences from Algorithm 2, and so does this file: they
//! are the branches on `is_reliable`.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;

use super::{Algorithm, Context, Parent, Rules, Wait};
use crate::fault::Fault;
use crate::ids::{Id, Identity, MessageId, Seq};
use crate::packet::{Body, Packet, Roster};
use crate::property::Witness;
use crate::view::Status;

/// The paper's ⟨parent, child, m⟩.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Entry {
    parent: Parent,
    child: Id,
    m: MessageId,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Memory {
    last: BTreeMap<Id, MessageId>,
    ack_set: BTreeSet<Entry>,
}

fn is_correct(cx: &mut Context, parent: Parent) -> bool {
    match parent {
        Parent::Process(j) => cx.is_correct(Identity::founder(j)),
        // Departure (`paper`): as printed, ⊥ is not in `correct`.
        Parent::Root => !cx.rules.is_literal(),
    }
}

/// The guard on TREEs and on entries: the parent is correct, and in Algorithm 2 the source too.
fn still_matters(cx: &mut Context, parent: Parent, m: MessageId) -> bool {
    (cx.rules.is_reliable() || cx.is_correct(m.source)) && is_correct(cx, parent)
}

impl Memory {
    fn is_pending(&self, parent: Parent, m: MessageId) -> bool {
        let mut entries = self.ack_set.iter();
        entries.any(|entry| entry.parent == parent && entry.m == m)
    }

    fn forward(&mut self, cx: &mut Context, parent: Parent, child: Id, m: MessageId) {
        if self.ack_set.insert(Entry { parent, child, m }) {
            cx.send_tree(child, m);
        }
    }

    /// The part of `Broadcast` that sources and relays share.
    fn send_to_all_neighbors(&mut self, cx: &mut Context, m: MessageId) {
        let parent = Parent::Root;
        for child in cx.neighborhood(cx.dimension()) {
            self.ack_set.insert(Entry { parent, child, m });
            cx.send_tree(child, m);
        }
    }

    fn relay(&mut self, cx: &mut Context, m: MessageId) {
        cx.witness(Witness::Relay);
        self.send_to_all_neighbors(cx, m);
    }

    fn check_acks(&self, cx: &mut Context, parent: Parent, m: MessageId) {
        let Parent::Process(j) = parent else { return };
        let j = Identity::founder(j);
        if !self.is_pending(parent, m)
            && (cx.rules.has(Fault::RelayAcksAtOnce) || cx.is_correct(m.source))
            && cx.is_correct(j)
        {
            cx.send(j, Body::Ack(m));
        }
    }

    fn on_tree(&mut self, cx: &mut Context, j: Identity, m: MessageId) {
        let parent = Parent::Process(j.id);
        if !still_matters(cx, parent, m) {
            return;
        }
        cx.accept(m);
        let last = self.last.get(&m.source.id);
        if last.is_none_or(|last| m.seq == last.seq.next()) {
            self.last.insert(m.source.id, m);
            cx.deliver(m);
            if relays(cx.rules) && !cx.is_correct(m.source) {
                self.relay(cx, m);
                if cx.rules.has(Fault::RelayAcksAtOnce) {
                    cx.send(j, Body::Ack(m));
                }
                return;
            }
        } else if cx.rules.has(Fault::NoDuplicateTest) {
            cx.deliver(m);
        }
        if cx.rules.has(Fault::EarlyAck) {
            self.check_acks(cx, parent, m);
        }
        let children = cx.neighborhood(cx.cluster(j.id).below());
        for &k in &children {
            self.forward(cx, parent, k, m);
        }
        if !(cx.rules.has(Fault::SilentLeaf) && children.is_empty()) {
            self.check_acks(cx, parent, m);
        }
    }

    /// Departure (all variants): the paper assumes exactly one matching entry. Here any one is
    /// cleared, and an ACK that matches none is ignored.
    fn on_ack(&mut self, cx: &mut Context, j: Id, m: MessageId, clears: Option<Parent>) {
        let matches = |entry: &&Entry| {
            entry.child == j && entry.m == m && clears.is_none_or(|parent| parent == entry.parent)
        };
        if let Some(&entry) = self.ack_set.iter().find(matches) {
            self.ack_set.remove(&entry);
            self.check_acks(cx, entry.parent, m);
        }
    }
}

fn relays(rules: &Rules) -> bool {
    rules.is_reliable() && !rules.has(Fault::NoRelay)
}

impl Algorithm for Memory {
    fn next_broadcast(&self, rules: &Rules, me: Identity) -> Option<Seq> {
        match self.last.get(&me.id) {
            None => Some(Seq::FIRST),
            Some(&m) if self.is_pending(Parent::Root, m) && !rules.has(Fault::NoWait) => None,
            Some(m) => Some(m.seq.next()),
        }
    }

    fn broadcast(&mut self, cx: &mut Context, m: MessageId) {
        self.last.insert(m.source.id, m);
        cx.accept(m);
        cx.deliver(m);
        self.send_to_all_neighbors(cx, m);
    }

    fn receive(&mut self, cx: &mut Context, packet: &Packet, clears: Option<Parent>) {
        match packet.body {
            Body::Tree(m, _) => self.on_tree(cx, packet.from, m),
            Body::Ack(m) => self.on_ack(cx, packet.from.id, m, clears),
        }
    }

    fn notice(&mut self, cx: &mut Context, j: Id) {
        for entry @ Entry { parent, child, m } in self.ack_set.clone() {
            if !still_matters(cx, parent, m) {
                self.ack_set.remove(&entry);
            } else if child == j && !cx.rules.has(Fault::NoResend) {
                if let Some(k) = cx.replacement(j, &Roster::default()) {
                    self.forward(cx, parent, k.id, m);
                }
                self.ack_set.remove(&entry);
                self.check_acks(cx, parent, m);
            }
        }
        if relays(cx.rules)
            && let Some(&m) = self.last.get(&j)
        {
            self.relay(cx, m);
        }
    }

    fn watches(&self, rules: &Rules) -> Vec<(Id, Status)> {
        let mut ids = Vec::new();
        for entry in &self.ack_set {
            ids.extend([entry.child, entry.m.source.id]);
            match entry.parent {
                Parent::Process(j) => ids.push(j),
                Parent::Root if rules.is_literal() => ids.extend(rules.topology.ids()),
                Parent::Root => {}
            }
        }
        if relays(rules) {
            ids.extend(self.last.keys());
        }
        let crash = |id| (id, Status::default().next());
        ids.into_iter().map(crash).collect()
    }

    fn latest(&self) -> Vec<MessageId> {
        self.last.values().copied().collect()
    }

    fn waits(&self) -> Vec<Wait> {
        let wait = |entry: &Entry| Wait {
            message: entry.m,
            child: Identity::founder(entry.child),
            parent: Some(entry.parent),
        };
        self.ack_set.iter().map(wait).collect()
    }

    fn owed(&self) -> Vec<(MessageId, Identity)> {
        let owed = self.ack_set.iter().filter_map(|entry| match entry.parent {
            Parent::Process(j) => Some((entry.m, Identity::founder(j))),
            Parent::Root => None,
        });
        owed.unique().collect()
    }
}
