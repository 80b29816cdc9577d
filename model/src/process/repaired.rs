//! Algorithms 2 and 3 as repaired, with rejoining.
//!
//! The tree and the messages are the paper's. The bookkeeping departs from it: a process waits per
//! cluster rather than per parent and child, and never drops a TREE or an ACK because somebody is
//! known to be dead. An ACK then means that every live process in its sender's sub-cube has the
//! message.

use std::collections::{BTreeMap, BTreeSet};

use super::{Algorithm, Context, Parent, Rules, Wait};
use crate::fault::Fault;
use crate::ids::{Cluster, Id, Identity, MessageId, Seq};
use crate::packet::{Body, Packet, Roster};
use crate::property::Witness;
use crate::view::Status;

/// All that is kept of one stream: its latest message, and how far that has spread from here.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Slot {
    m: MessageId,
    roster: Roster,
    /// Clusters 1 to this one have been sent the message.
    highest: Cluster,
    awaited: BTreeMap<Cluster, Identity>,
    owed: BTreeSet<Identity>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Memory {
    slots: BTreeMap<Identity, Slot>,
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

    /// The identities among which the tree is built.
    fn members(&self, cx: &mut Context) -> Roster {
        if cx.rules.has(Fault::NoRoster) {
            cx.roster()
        } else {
            self.roster.clone()
        }
    }

    fn send(&mut self, cx: &mut Context, child: Identity) {
        self.awaited.insert(cx.cluster(child.id), child);
        cx.send(child, Body::Tree(self.m, self.roster.clone()));
    }

    /// Sends to those of clusters 1 to `height` that have not been sent to.
    fn cover(&mut self, cx: &mut Context, height: Cluster) {
        while self.highest < height {
            self.highest.0 += 1;
            let members = self.members(cx);
            if let Some(child) = cx.ff_neighbor(self.highest, &members) {
                self.send(cx, child);
            }
        }
    }

    /// Whether this process takes over should the source crash. Nobody needs the announcement of
    /// a process that has died again.
    fn may_relay(&self, rules: &Rules) -> bool {
        rules.is_reliable()
            && !rules.has(Fault::NoRelay)
            && self.m.seq != Seq::ANNOUNCEMENT
            && self.highest < rules.topology.dimension()
    }

    fn relay_if_orphaned(&mut self, cx: &mut Context) {
        if self.may_relay(cx.rules) && !cx.is_correct(self.m.source) {
            cx.witness(Witness::Relay);
            self.cover(cx, cx.dimension());
        }
    }

    /// Acknowledges to each parent for which no cluster is awaited any more.
    fn settle(&mut self, cx: &mut Context) {
        let lowest_awaited = self.awaited.keys().next().copied();
        for parent in self.owed.clone() {
            let covered = lowest_awaited.is_none_or(|s| s >= cx.cluster(parent.id));
            if covered || cx.rules.has(Fault::EarlyAck) {
                self.owed.remove(&parent);
                cx.send(parent, Body::Ack(self.m));
            }
        }
    }

    fn on_notice(&mut self, cx: &mut Context, j: Id) {
        let s = cx.cluster(j);
        if let Some(&child) = self.awaited.get(&s)
            && child.id == j
            && !cx.is_correct(child)
            && !cx.rules.has(Fault::NoResend)
        {
            self.awaited.remove(&s);
            let members = self.members(cx);
            if let Some(next) = cx.replacement(j, &members) {
                self.send(cx, next);
            }
        }
        if self.m.source.id == j {
            self.relay_if_orphaned(cx);
        }
        self.settle(cx);
    }
}

/// The stream that `source`'s messages belong to.
fn stream(rules: &Rules, source: Identity) -> Identity {
    if rules.has(Fault::SharedStream) {
        Identity::founder(source.id)
    } else {
        source
    }
}

/// Delivers a data message. An announcement is not for the application.
fn deliver(cx: &mut Context, m: MessageId) {
    if m.seq != Seq::ANNOUNCEMENT {
        cx.accept(m);
        cx.deliver(m);
    }
}

impl Memory {
    fn on_tree(&mut self, cx: &mut Context, j: Identity, m: MessageId, roster: &Roster) {
        if m.seq != Seq::ANNOUNCEMENT {
            cx.accept(m);
        } else if cx.learn(m.source.id, Status::up(m.source.incarnation)) {
            self.notice(cx, m.source.id);
        }
        let stream = stream(cx.rules, m.source);
        let is_new = self
            .slots
            .get(&stream)
            .is_none_or(|slot| slot.m.seq < m.seq);
        if is_new || cx.rules.has(Fault::NoDuplicateTest) {
            deliver(cx, m);
        }
        if is_new && let Some(older) = self.slots.remove(&stream) {
            // The source has moved on, so the older message is complete.
            for parent in older.owed {
                cx.send(parent, Body::Ack(older.m));
            }
        }
        let new_slot = || Slot::new(m, roster.clone());
        let slot = self.slots.entry(stream).or_insert_with(new_slot);
        if m.seq < slot.m.seq {
            return cx.send(j, Body::Ack(m));
        }
        let height = cx.cluster(j.id).below();
        if !(cx.rules.has(Fault::SilentLeaf) && height == Cluster(0)) {
            slot.owed.insert(j);
        }
        slot.cover(cx, height);
        slot.relay_if_orphaned(cx);
        slot.settle(cx);
    }

    fn on_ack(&mut self, cx: &mut Context, j: Identity, m: MessageId) {
        let s = cx.cluster(j.id);
        if let Some(slot) = self.slots.get_mut(&stream(cx.rules, m.source))
            && slot.m == m
            && slot.awaited.get(&s) == Some(&j)
        {
            slot.awaited.remove(&s);
            slot.settle(cx);
        }
    }

    pub fn has_joined(&self, rules: &Rules, me: Identity) -> bool {
        me.is_founder()
            || self.slots.get(&stream(rules, me)).is_some_and(|own| {
                own.m.seq != Seq::ANNOUNCEMENT
                    || own.awaited.is_empty()
                    || rules.has(Fault::EarlyJoin)
            })
    }

    pub fn latest_from(&self, source: Identity) -> Option<MessageId> {
        self.slots.get(&source).map(|slot| slot.m)
    }

    pub fn highest_cluster(&self, m: MessageId) -> Option<Cluster> {
        let slot = self.slots.get(&m.source)?;
        (slot.m == m).then_some(slot.highest)
    }
}

impl Algorithm for Memory {
    fn next_broadcast(&self, rules: &Rules, me: Identity) -> Option<Seq> {
        match self.slots.get(&stream(rules, me)) {
            None if me.is_founder() => Some(Seq::FIRST),
            None => Some(Seq::ANNOUNCEMENT),
            Some(own) if own.awaited.is_empty() || rules.has(Fault::NoWait) => {
                Some(own.m.seq.next())
            }
            Some(_) => None,
        }
    }

    fn broadcast(&mut self, cx: &mut Context, m: MessageId) {
        deliver(cx, m);
        let mut slot = Slot::new(m, cx.roster());
        slot.cover(cx, cx.dimension());
        self.slots.insert(stream(cx.rules, m.source), slot);
    }

    fn receive(&mut self, cx: &mut Context, packet: &Packet, _: Option<Parent>) {
        match &packet.body {
            Body::Tree(m, roster) => self.on_tree(cx, packet.from, *m, roster),
            Body::Ack(m) => self.on_ack(cx, packet.from, *m),
        }
    }

    fn notice(&mut self, cx: &mut Context, j: Id) {
        if cx.rules.has(Fault::ForgetOldStream) {
            let latest = cx.roster().member(j);
            if cx.is_correct(latest) {
                let successor = |old: Identity| (old.id, old.incarnation.0 + 1);
                self.slots
                    .retain(|&old, _| successor(old) != (j, latest.incarnation.0));
            }
        }
        for slot in self.slots.values_mut() {
            slot.on_notice(cx, j);
        }
    }

    fn watches(&self, rules: &Rules) -> Vec<(Id, Status)> {
        let crash = |who: Identity| (who.id, Status::down(who.incarnation));
        let mut watches = Vec::new();
        for slot in self.slots.values() {
            watches.extend(slot.awaited.values().copied().map(crash));
            if slot.may_relay(rules) {
                watches.push(crash(slot.m.source));
            }
            if rules.has(Fault::ForgetOldStream) {
                let (id, down) = crash(slot.m.source);
                watches.push((id, down.next()));
            }
        }
        watches
    }

    fn latest(&self) -> Vec<MessageId> {
        self.slots.values().map(|slot| slot.m).collect()
    }

    fn waits(&self) -> Vec<Wait> {
        let waits = self.slots.values().flat_map(|slot| {
            slot.awaited.values().map(|&child| Wait {
                message: slot.m,
                child,
                parent: None,
            })
        });
        waits.collect()
    }

    fn owed(&self) -> Vec<(MessageId, Identity)> {
        let slots = self.slots.values();
        let owed = slots.flat_map(|slot| slot.owed.iter().map(|&parent| (slot.m, parent)));
        owed.collect()
    }
}
