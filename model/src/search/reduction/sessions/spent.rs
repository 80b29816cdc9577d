//! Packets that do the same whenever they arrive, and the audit that they do.
//!
//! Positions only rise, so a packet about a message that its receiver has gone past does nothing,
//! but for the ACK of a TREE. The same goes for a repeated TREE that is acknowledged on receipt, and
//! for a FETCH whose sender has gone past it. An answer that is sent early can still arrive late, or
//! be lost. A TREE is spent only on unordered channels, and where what its ACK says of who has what
//! is ignored. Its ACK may also bring news of a join or a retirement, but the receiver can hear that
//! at any moment anyway, from the joiner or the operator. An ACK that has such news is not spent.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustc_hash::{FxHashMap, FxHashSet};

use super::Reduced;
use super::audit::is_ignored;
use crate::search::Reduction;
use crate::terms::MessageId;
use crate::terms::healing::Packet;
use crate::worlds::sessions::{Event, State};
use crate::worlds::{SnapshotId, Wire};

impl Reduced {
    #[inline]
    pub fn is_spent(&self, state: &State, wire: Wire) -> bool {
        let member = state.snapshot(wire.to().id);
        let is_past = |id, m: MessageId| {
            let healer = self.system.process(state, id);
            healer.is_none_or(|healer| healer.position(m.source) > m.seq)
        };
        let is_spent = match *self.system.table.body(wire) {
            Packet::Fetch { after } => !self.system.fifo && is_past(wire.from().id, after),
            Packet::Data { after, .. } | Packet::Refusal { after, .. } => {
                is_past(wire.to().id, after)
            }
            Packet::Ack { message, .. } => {
                is_ignored(&self.system.table.rules, message.source)
                    && is_past(wire.to().id, message)
                    && (!self.has_change || self.is_idle(member, wire))
            }
            Packet::Tree { message, .. } => {
                !self.system.fifo
                    && is_ignored(&self.system.table.rules, message.source)
                    && self.is_idle(member, wire)
            }
            _ => false,
        };
        if is_spent {
            let was_spent = &self
                .system
                .table
                .edge(member, Event::Receive(wire))
                .notes
                .was_spent;
            if !was_spent.load(Relaxed) {
                was_spent.store(true, Relaxed);
                self.require_idle(member, wire);
            }
        }
        is_spent
    }

    /// Whether the packet leaves its receiver in its class, and gets no more than its usual answer.
    #[inline]
    fn is_idle(&self, member: SnapshotId, wire: Wire) -> bool {
        let (table, edge) = (
            &self.system.table,
            self.system.table.edge(member, Event::Receive(wire)),
        );
        let packet = table.body(wire);
        let answers = matches!(packet, Packet::Tree { .. } | Packet::Fetch { .. });
        self.class(edge.to) == self.class(member) && edge.sent.len() == usize::from(answers)
    }

    fn require_idle(&self, member: SnapshotId, wire: Wire) {
        if !self.is_idle(member, wire) {
            let envelope = self.system.table.envelope(wire);
            let reason = format!("{} reacts to a spent {}", envelope.to, envelope.packet);
            self.auditor.drop_rule(Reduction::SpentPackets, reason);
        }
    }

    /// Gives each packet that the search took for spent to the later states of its receiver, nearest
    /// first, until there are none or `budget` have been tried.
    pub fn audit_spent(&self, mut budget: u64, stop: &AtomicBool) {
        let table = &self.system.table;
        let mut successors = FxHashMap::<u32, FxHashMap<u32, SnapshotId>>::default();
        let (mut pending, mut seen) = (VecDeque::new(), FxHashSet::default());
        let mut is_new = |member, wire| seen.insert((self.class(member), self.class_of_wire(wire)));
        for (member, event, edge) in table.edges() {
            let later = successors.entry(self.class(member)).or_default();
            later.insert(self.class(edge.to), edge.to);
            if let (Event::Receive(wire), true) = (event, edge.notes.was_spent.load(Relaxed)) {
                pending.extend(is_new(member, wire).then_some((member, wire)));
            }
        }
        while let Some((member, wire)) = pending.pop_front() {
            let from = wire.from();
            let later = successors.get(&self.class(member)).into_iter().flatten();
            for (_, &next) in later {
                let healer = table.local(next).snapshot.process.as_ref();
                let can_arrive =
                    healer.is_some_and(|it| it.life_of(from.id) == from && !it.is_lost(from.id));
                if budget == 0 || stop.load(Relaxed) {
                    return;
                } else if can_arrive && is_new(next, wire) {
                    budget -= 1;
                    self.require_idle(next, wire);
                    pending.push_back((next, wire));
                }
            }
        }
    }
}
