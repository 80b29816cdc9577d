//! Holds single steps to the [`facts`](super::facts) of the rules in use.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustc_hash::FxHashSet;

use super::facts::{FOR_ALL, FOR_EARLIER_LIVES, FOR_MOVERS, FOR_PRUNING, FOR_REGIONS, Fact, Step};
use super::{Auditor, Checked, require};
use crate::search::reduction::{Dropped, Reduction};
use crate::worlds::crashes::Trigger;
use crate::worlds::{SnapshotId, Wire, World};

/// The most handler calls that [`Auditor::check_every_step`] makes before it gives up.
const MAX_HANDLER_CALLS: u64 = 4_000_000;

impl<'a> Auditor<'a> {
    pub(super) fn check_step(&mut self, snapshot: SnapshotId, trigger: Trigger) -> Checked {
        self.checks += 1;
        self.check_facts(snapshot, trigger, Reduction::All, &FOR_ALL)?;
        if self.reduced.drops_stale_packets() {
            self.check_facts(
                snapshot,
                trigger,
                Reduction::EarlierLives,
                &FOR_EARLIER_LIVES,
            )?;
        }
        if self.reduced.uses_movers {
            self.check_facts(snapshot, trigger, Reduction::NowOrNever, &FOR_MOVERS)?;
        }
        if self.reduced.uses_regions {
            self.check_facts(snapshot, trigger, Reduction::Regions, &FOR_REGIONS)?;
        }
        Ok(())
    }

    fn check_facts(
        &self,
        snapshot: SnapshotId,
        trigger: Trigger,
        rule: Reduction,
        facts: &[Fact],
    ) -> Checked {
        let (table, edge) = (self.table, self.table.edge(snapshot, trigger));
        let step = Step {
            table,
            trigger,
            edge,
            from: table.local(snapshot),
            to: table.local(edge.to),
            before: self.process(snapshot),
            after: self.process(edge.to),
        };
        facts.iter().try_for_each(|(wrong, holds)| {
            require(rule, holds(&step), || {
                format!("{} {wrong}", self.spell(snapshot, trigger))
            })
        })
    }

    /// Gives every snapshot every packet that is ever sent to its process, and all possible news.
    /// That includes every step of every run, and so speaks for the runs that were pruned.
    pub(super) fn check_every_step(&mut self, stop: &AtomicBool) -> Checked {
        let (system, table) = (&self.reduced.system, self.table);
        let (rule, initial) = (Reduction::ForegoneDeliveries, system.initial());
        let limit = table.handler_calls() + MAX_HANDLER_CALLS;
        // Each snapshot, with the number of its process's packets that it has been given.
        let mut snapshots: Vec<_> = (system
            .everyone
            .iter()
            .map(|id| (initial.snapshot(id), None)))
        .collect();
        let mut met: FxHashSet<_> = snapshots.iter().map(|&(snapshot, _)| snapshot).collect();
        let mut packets: Vec<Vec<Wire>> = vec![Vec::new(); snapshots.len()];
        let mut checked = None;
        while checked.replace(self.checks) != Some(self.checks) {
            let mut place = 0;
            while place < snapshots.len() && !stop.load(Relaxed) {
                let (snapshot, given) = snapshots[place];
                let local = table.local(snapshot);
                let (inbox, mut triggers) = (&packets[local.snapshot.id.index()], Vec::new());
                if given.is_none() {
                    let news = table.possible_news(self.process(snapshot));
                    triggers.extend(news.map(|(id, _)| Trigger::Notice(id)));
                    triggers.extend(local.next_broadcast.map(|_| Trigger::Broadcast));
                }
                for &wire in &inbox[given.unwrap_or(0)..] {
                    let choices = table
                        .edge(snapshot, Trigger::Receive(wire, 0))
                        .notes
                        .choices;
                    triggers.extend((0..choices).map(|choice| Trigger::Receive(wire, choice)));
                }
                snapshots[place].1 = Some(inbox.len());
                for trigger in triggers {
                    self.check_step(snapshot, trigger)?;
                    self.check_facts(snapshot, trigger, rule, &FOR_PRUNING)?;
                    let edge = table.edge(snapshot, trigger);
                    snapshots.extend(met.insert(edge.to).then_some((edge.to, None)));
                    for &wire in &edge.sent {
                        let inbox = &mut packets[wire.to().id.index()];
                        inbox.extend((!inbox.contains(&wire)).then_some(wire));
                    }
                }
                if table.handler_calls() >= limit {
                    let reason = "the processes have too many states to try them all";
                    return Err(Dropped::unfit(rule, reason));
                }
                place += 1;
            }
        }
        Ok(())
    }
}
