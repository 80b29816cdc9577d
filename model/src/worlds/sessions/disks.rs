//! Reboots, and the properties that speak of disks.
//!
//! A process syncs each step before its outputs take effect, so a step that was not synced never
//! happened. A reboot is therefore one step between two others, and the time that the process is down
//! is only a delay.

use std::collections::BTreeSet;

use super::{State, System};
use crate::protocols::healer::Healer;
use crate::terms::healing::following;
use crate::terms::{Id, IdSet, MessageId, Property, Seq, Violation, Witness};
use crate::worlds::record::Record;

/// How a reboot breaks `durability`, if it does. A process counts itself in the reach of all that it
/// has delivered, and its peers count no more than that, or `honest-reach` fails. So it is enough
/// that it still stands past each of those messages, and still retains those that it retained.
pub fn loss(before: &Healer, after: &Healer, record: &Record) -> Option<Violation> {
    let kept: BTreeSet<_> = after.retained().collect();
    let delivered = record.delivered.iter().copied();
    let mut forgotten = delivered.filter(|m| after.position(m.source) < m.seq);
    let m = (forgotten.next()).or_else(|| before.retained().find(|m| !kept.contains(m)))?;
    let me = before.identity();
    Some(Violation {
        property: Property::Durability,
        reason: format!("{me} was counted in the reach of {m}, and has lost it in a reboot"),
    })
}

/// The last of its own messages that the step lets go of although some member may need it.
pub fn evicted(before: &Healer, after: &Healer) -> Option<MessageId> {
    let me = before.identity();
    let old = before.streams.0.get(&me).map(|it| it.kept_after);
    let own = after.streams.0.get(&me)?;
    (own.kept_after > own.stable.max(old.unwrap_or_default())).then(|| own.message(own.kept_after))
}

/// Whether it retains more than `limit` of its own messages.
pub fn is_overdrawn(healer: &Healer, limit: u32) -> bool {
    let own = healer.retained().filter(|m| m.source == healer.identity());
    own.count() > limit as usize
}

/// Enters in the record how far the process has got.
pub fn note_positions(healer: &Healer, record: &mut Record) {
    let mut gaps = record.gaps().clone();
    for &source in healer.streams.0.keys() {
        let position = healer.position(source);
        if position > gaps.furthest.get(&source).copied().unwrap_or_default() {
            gaps.furthest.insert(source, position);
        }
    }
    record.set_gaps(gaps);
}

impl System {
    /// The running processes with a disk, if the budget has room for a reboot.
    #[inline]
    pub fn rebootable(&self, state: &State) -> IdSet {
        if state.reboots_left == 0 {
            return IdSet::EMPTY;
        }
        let live = self.live(state).iter();
        live.filter(|&id| self.instance().is_durable(id)).collect()
    }

    /// Breaks the session with each life that `id` knows, as a cut does that it is the first to
    /// notice. With a life that it has yet to hear of, no session has begun at its end.
    pub(super) fn reboot(&self, state: &mut State, id: Id) {
        state.reboots_left -= 1;
        for peer in (self.everyone - IdSet::of(id)).iter() {
            let is_over = state.is_unnoticed(id, peer)
                || self.shuns(state, peer, id)
                || self.has_lost(state, id, peer) && self.has_lost(state, peer, id);
            if self.knows(state, id, peer) && !is_over {
                state.set_unnoticed(peer, id);
            }
            self.break_session(state, id, peer);
        }
        let lacks = |j, m: MessageId| {
            (self.process(state, j)).is_some_and(|it| it.position(m.source) < m.seq)
        };
        let mut retained = self.process(state, id).expect("it runs").retained();
        if retained.any(|m| self.everyone.iter().any(|j| lacks(j, m))) {
            self.table.witness(Witness::Reboot.bit());
        }
    }

    /// Whether `at` holds the running life of `peer` lost.
    fn has_lost(&self, state: &State, at: Id, peer: Id) -> bool {
        self.knows(state, at, peer) && self.is_lost(state, at, peer)
    }

    /// Marks `last-copy` if no other id has had `last`, which its source has just evicted.
    pub(super) fn judge_eviction(&self, state: &mut State, last: MessageId) {
        let furthest = |j| {
            let gaps = self.local(state, j).snapshot.record.gaps();
            gaps.furthest.get(&last.source).copied()
        };
        let others = (self.everyone - IdSet::of(last.source.id)).iter();
        let seq = others.filter_map(furthest).max().unwrap_or(Seq(0));
        if seq < last.seq {
            let m = following(MessageId { seq, ..last });
            let reason = || format!("{} let go of {m}, which nobody else has had", m.source);
            self.offend(state, Property::LastCopy, reason);
        }
    }
}
