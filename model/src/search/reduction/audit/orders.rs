//! The orders that a search left out.
//!
//! When the search takes an input early, it *claims* that the input could have waited for whatever
//! came after it, to the same effect. Each step after it is therefore tried before it. That leaves
//! the input pending at another snapshot, where the same claim has to hold.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::{Auditor, Checked, require};
use crate::search::reduction::Reduction;
use crate::search::reduction::movers::Mobility;
use crate::terms::Body;
use crate::worlds::crashes::{Edge, Trigger};
use crate::worlds::{SnapshotId, Wire};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    Moves(Mobility),
    /// It does nothing, here and at every later snapshot.
    Void(Reduction),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Claim {
    snapshot: SnapshotId,
    trigger: Trigger,
    kind: Kind,
}

/// Claims, each with how many of the steps after it have been tried before it.
#[derive(Default)]
pub(super) struct Claims {
    made: FxHashSet<Claim>,
    open: VecDeque<(Claim, usize)>,
    /// Those that have tried all known steps, by the snapshot that their input leads to.
    settled: FxHashMap<SnapshotId, Vec<(Claim, usize)>>,
}

impl Claims {
    pub fn has_open(&self) -> bool {
        !self.open.is_empty()
    }

    /// A new step from `snapshot` is known.
    pub fn reopen(&mut self, snapshot: SnapshotId) {
        self.open
            .extend(self.settled.remove(&snapshot).into_iter().flatten());
    }
}

impl Auditor<'_> {
    /// Audits a step of the search, if it is of a kind that a rule takes early.
    pub(super) fn claim_if_moved(&mut self, snapshot: SnapshotId, trigger: Trigger) -> Checked {
        let (reduced, local) = (self.reduced, self.table.local(snapshot));
        let kind = match trigger {
            Trigger::Receive(wire, _) if reduced.uses_movers => {
                let fixed = reduced.has_single_messages().then_some(Mobility::IfFinal);
                reduced.mobility(local, wire).or(fixed).map(Kind::Moves)
            }
            Trigger::Notice(about) if reduced.uses_movers && !reduced.system.has_restarts => {
                (local.watched.contains(about)).then_some(Kind::Moves(Mobility::IfFinal))
            }
            Trigger::Receive(wire, _) if reduced.sweeps && reduced.is_spent(snapshot, wire) => {
                Some(Kind::Void(Reduction::SpentPackets))
            }
            _ => None,
        };
        match kind.map(|kind| Claim {
            snapshot,
            trigger,
            kind,
        }) {
            Some(claim) if self.orders.made.insert(claim) => self.pursue(claim, 0),
            _ => Ok(()),
        }
    }

    pub(super) fn pursue_open_claim(&mut self) -> Checked {
        let next = self.orders.open.pop_front();
        next.map_or(Ok(()), |(claim, tried)| self.pursue(claim, tried))
    }

    fn pursue(&mut self, claim: Claim, mut tried: usize) -> Checked {
        let (local, edge) = (
            self.table.local(claim.snapshot),
            self.take(claim.snapshot, claim.trigger)?,
        );
        if tried == 0 {
            self.check_harmless(claim, edge)?;
            // After the input these may do nothing, and so the search may never have tried them.
            for &news in local.watches.iter().chain(&edge.notes.reads) {
                if self.can_hear(edge.to, news) {
                    self.take(edge.to, Trigger::Notice(news.0))?;
                }
            }
            let next = self.table.local(edge.to).next_broadcast;
            require(
                Reduction::NowOrNever,
                local.next_broadcast.is_none_or(|m| next == Some(m)),
                || {
                    format!(
                        "{} holds up a broadcast",
                        self.spell(claim.snapshot, claim.trigger)
                    )
                },
            )?;
        }
        while let Some(&other) = self.triggers[edge.to.0 as usize].get(tried) {
            tried += 1;
            if self.can_come_first(claim, edge, other) {
                let carried = self.swap(claim, edge, other)?;
                if self.orders.made.insert(carried) {
                    self.orders.open.push_back((carried, 0));
                }
            }
        }
        let settled = self.orders.settled.entry(edge.to).or_default();
        settled.push((claim, tried));
        Ok(())
    }

    /// Whether a run can have `other` while the claimed input is still pending. What is ruled out
    /// here is ruled out by the system, or by the facts about single steps.
    fn can_come_first(&self, claim: Claim, edge: &Edge, other: Trigger) -> bool {
        let (table, process) = (self.table, self.process(claim.snapshot));
        let is_final =
            claim.kind == Kind::Moves(Mobility::IfFinal) && !self.reduced.has_single_messages();
        let wire = match other {
            Trigger::Crash => return false,
            _ if other == claim.trigger => return false,
            Trigger::Broadcast => {
                let is_second = process.latest_from(process.identity()).is_some();
                let is_notice = matches!(claim.trigger, Trigger::Notice(_));
                return table.local(claim.snapshot).next_broadcast.is_some()
                    && !(is_final && is_notice && is_second);
            }
            Trigger::Receive(wire, _) if self.reduced.uses_movers => wire,
            _ => return true,
        };
        match *table.body(wire) {
            Body::Ack(m) => {
                let is_its_cause = |&sent: &Wire| {
                    sent.to() == wire.from()
                        && matches!(*table.body(sent), Body::Tree(tree, _) if tree == m)
                };
                !edge.sent.iter().any(is_its_cause)
                    && claim.trigger != Trigger::Notice(wire.from().id)
            }
            Body::Tree(m, ref roster) => {
                let own = match claim.trigger {
                    Trigger::Receive(own, _) => Some(table.body(own)),
                    _ => None,
                };
                let last = own
                    .map(Body::message)
                    .or_else(|| process.latest_from(m.source));
                // All copies of a message have one roster, so this one is from another run.
                if matches!(own, Some(Body::Tree(same, other)) if *same == m && other != roster)
                    || (process.held()).any(|(same, other)| same == m && other != roster)
                {
                    return false;
                }
                let is_later = last.is_some_and(|last| last.source == m.source && last.seq < m.seq);
                !(is_final && is_later || process.owed().contains(&(m, wire.from())))
            }
        }
    }

    /// Takes `other` before the claimed input, and gives the claim that must hold after it.
    fn swap(
        &mut self,
        claim: Claim,
        first: &Edge,
        other: Trigger,
    ) -> Result<Claim, super::Dropped> {
        self.checks += 1;
        let (snapshot, trigger, mut kind) = (claim.snapshot, claim.trigger, claim.kind);
        let overtaking = self.take(snapshot, other)?;
        let is_ignored = |wire| self.reduced.is_ignored(overtaking.to, wire);
        match (kind, trigger) {
            (Kind::Void(rule), Trigger::Receive(wire, _)) => {
                require(rule, is_ignored(wire), || {
                    let (spent, other) =
                        (self.spell(snapshot, trigger), self.spell(snapshot, other));
                    format!("{spent} does nothing, but does something after {other}")
                })?
            }
            // The packet has lost a race with the news of its sender. The search has that run too.
            (Kind::Moves(Mobility::Mover), Trigger::Receive(wire, _))
                if self.process(overtaking.to).view().suspects(wire.from()) && is_ignored(wire) =>
            {
                kind = Kind::Void(Reduction::NowOrNever);
            }
            _ => {
                let early = [first, self.table.edge(first.to, other)];
                let late = [overtaking, self.take(overtaking.to, trigger)?];
                let rule = match kind {
                    Kind::Moves(Mobility::Harmless) => Reduction::HarmlessPackets,
                    _ => Reduction::NowOrNever,
                };
                require(rule, self.are_alike(early, late), || {
                    let (mover, other) =
                        (self.spell(snapshot, trigger), self.spell(snapshot, other));
                    format!("{mover} and {other} do not commute")
                })?;
            }
        }
        let snapshot = overtaking.to;
        Ok(Claim {
            snapshot,
            trigger,
            kind,
        })
    }

    /// Whether two pairs of steps end alike. A packet for the dead is as good as none.
    pub(super) fn are_alike(&self, one: [&Edge; 2], other: [&Edge; 2]) -> bool {
        let view = self.process(one[1].to).view();
        let is_dropped = !self.reduced.system.keeps_stale_packets;
        let effects = |pair: [&Edge; 2]| {
            let sent = pair.iter().flat_map(|edge| edge.sent.iter().copied());
            let sent = sent.filter(|wire| !(is_dropped && view.suspects(wire.to())));
            let offences = pair.iter().flat_map(|edge| &edge.offences);
            let broken = offences.fold(0, |set, it| set | it.property.bit());
            let mut sent: SmallVec<[Wire; 16]> = sent.collect();
            sent.sort_unstable();
            (pair[1].to, sent, broken)
        };
        effects(one) == effects(other)
    }

    /// Where a run can come to rest without the packet, adding it must keep the run at rest and
    /// hide no violation.
    fn check_harmless(&self, claim: Claim, edge: &Edge) -> Checked {
        let (Kind::Moves(Mobility::Harmless), Trigger::Receive(wire, _)) =
            (claim.kind, claim.trigger)
        else {
            return Ok(());
        };
        let (from, to) = (self.table.local(claim.snapshot), self.table.local(edge.to));
        let (before, after) = (self.process(claim.snapshot), self.process(edge.to));
        let crash = (
            wire.from().id,
            crate::terms::Status::down(wire.from().incarnation),
        );
        let is_watched = (from.watches.iter()).any(|&(id, from)| id == crash.0 && from <= crash.1);
        let can_rest = before.view().suspects(wire.from())
            || self.can_hear(claim.snapshot, crash) && !is_watched;
        let keeps_verdicts = || {
            let owed = after.owed();
            (from.next_broadcast, from.has_joined) == (to.next_broadcast, to.has_joined)
                && from.snapshot.record == to.snapshot.record
                && before.waits() == after.waits()
                && before.owed().iter().all(|ack| owed.contains(ack))
        };
        let is_harmless = edge.sent.iter().all(|sent| sent.to() == wire.from())
            && (edge.to == claim.snapshot || keeps_verdicts());
        require(Reduction::HarmlessPackets, !can_rest || is_harmless, || {
            let step = self.spell(claim.snapshot, claim.trigger);
            format!("{step} does more than acknowledge, though it brings nothing new")
        })
    }
}
