//! Holds the handlers to the facts that the rules of a finished search relied on.
//!
//! Every fact is about one process, so the audit works on the table of local states. It checks
//! each step that the search took by itself ([`steps`]). Then it tries the orders that the search
//! left out ([`orders`]) and the inputs that it withheld ([`withheld`]). Those reach new local
//! states, which are audited in turn, until there are none or the budget is spent.

mod facts;
mod orders;
mod steps;
mod withheld;

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::{Audit, Dropped, Reduced, Reduction};
use crate::protocols::{Input, Process};
use crate::terms::{Action, Id, Status};
use crate::worlds::SnapshotId;
use crate::worlds::crashes::{Edge, Table, Trigger};

/// Work is counted rather than timed, so that a busy machine audits as much as an idle one. The
/// unit is a comparison of steps that the table has already; a new step costs this many.
pub(super) const HANDLER_CALL: u64 = 16;

/// The work that any search may spend on its audit: about a fifth of a second.
pub(crate) const BASE_BUDGET: u64 = 350_000;

/// What an audit returns early with.
type Checked = Result<(), Dropped>;

struct Auditor<'a> {
    reduced: &'a Reduced,
    table: &'a Table,
    /// For each snapshot, the triggers that some run may give it, in the order of discovery.
    triggers: Vec<Vec<Trigger>>,
    orders: orders::Claims,
    /// The steps that have yet to be tried with the inputs withheld.
    untried: VecDeque<(SnapshotId, Trigger)>,
    stale: withheld::StalePackets,
    checks: u64,
}

impl Reduced {
    /// Audits a search that made `moves` moves, with at least `budget` to spend.
    pub(crate) fn audit(&self, moves: u64, budget: u64, stop: &AtomicBool) -> Audit {
        let table = &self.system.table;
        let mut auditor = Auditor {
            reduced: self,
            table,
            triggers: table
                .snapshots()
                .map(|snapshot| table.local(snapshot).events())
                .collect(),
            orders: Default::default(),
            untried: VecDeque::new(),
            stale: Default::default(),
            checks: 0,
        };
        let result = auditor.run(budget.max(moves / 4), stop);
        Audit {
            checks: auditor.checks,
            complete: result == Ok(true),
            dropped: result.err().into_iter().collect(),
            ..Audit::default()
        }
    }
}

impl<'a> Auditor<'a> {
    /// Says whether it got to the end.
    fn run(&mut self, budget: u64, stop: &AtomicBool) -> Result<bool, Dropped> {
        let mut searched = Vec::new();
        for snapshot in self.table.snapshots() {
            if stop.load(Relaxed) {
                return Ok(false);
            }
            for place in 0..self.triggers[snapshot.0 as usize].len() {
                let trigger = self.triggers[snapshot.0 as usize][place];
                if trigger != Trigger::Crash {
                    self.check_step(snapshot, trigger)?;
                    self.note_sent(snapshot, trigger);
                    searched.push((snapshot, trigger));
                }
            }
        }
        if self.reduced.prunes {
            self.check_every_step(stop)?;
        }
        // A budget that runs out should leave a fair sample.
        searched.shuffle(&mut ChaCha8Rng::seed_from_u64(0));
        let (mut unclaimed, mut untried) = (searched.iter(), searched.iter());
        let (start, mut on_orders) = (self.work(), 0);
        while self.work() - start < budget && !stop.load(Relaxed) {
            let before = self.work();
            let has_orders = unclaimed.len() > 0 || self.orders.has_open();
            let has_withheld = untried.len() > 0 || !self.untried.is_empty();
            if has_orders && (!has_withheld || 3 * on_orders <= 2 * (before - start)) {
                match unclaimed.next() {
                    Some(&(snapshot, trigger)) => self.claim_if_moved(snapshot, trigger)?,
                    None => self.pursue_open_claim()?,
                }
                on_orders += self.work() - before;
            } else if let Some((snapshot, trigger)) =
                untried.next().copied().or_else(|| self.untried.pop_front())
            {
                self.try_withheld(snapshot, trigger)?;
            } else {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn work(&self) -> u64 {
        self.checks + HANDLER_CALL * self.table.handler_calls()
    }

    fn process(&self, snapshot: SnapshotId) -> &'a Process {
        let process = self.table.local(snapshot).snapshot.process.as_ref();
        process.expect("only live snapshots get input")
    }

    /// Takes `trigger` as a step of some run, to be audited like those of the search.
    fn take(&mut self, snapshot: SnapshotId, trigger: Trigger) -> Result<&'a Edge, Dropped> {
        let edge = self.table.edge(snapshot, trigger);
        let snapshots = snapshot.0.max(edge.to.0) as usize + 1;
        self.triggers
            .resize(self.triggers.len().max(snapshots), Vec::new());
        if !self.triggers[snapshot.0 as usize].contains(&trigger) {
            self.triggers[snapshot.0 as usize].push(trigger);
            self.orders.reopen(snapshot);
            self.untried.push_back((snapshot, trigger));
            self.check_step(snapshot, trigger)?;
        }
        Ok(edge)
    }

    /// Whether the budgets allow the process to hear `status` of `id`, and it has not yet.
    fn can_hear(&self, snapshot: SnapshotId, (id, status): (Id, Status)) -> bool {
        let process = self.process(snapshot);
        id != process.identity().id
            && process.view().status(id) < status
            && status <= self.table.last_news(process.view())(id)
    }

    /// `trigger` at `snapshot` as a trace would spell it.
    fn spell(&self, snapshot: SnapshotId, trigger: Trigger) -> String {
        let (local, at) = (
            self.table.local(snapshot),
            self.process(snapshot).identity(),
        );
        let action = match self.table.input(local, trigger) {
            Some(Input::Receive(packet, clears)) => Some(Action::Receive { packet, at, clears }),
            Some(Input::Notice(about, status)) => Some(Action::Notice { at, about, status }),
            Some(_) => local.next_broadcast.map(Action::Broadcast),
            None => None,
        };
        action.map_or_else(|| "another's broadcast".into(), |step| format!("`{step}`"))
    }
}

/// Drops `rule` unless `holds`.
fn require(rule: Reduction, holds: bool, reason: impl FnOnce() -> String) -> Checked {
    match holds {
        true => Ok(()),
        false => Err(Dropped::broken(rule, reason())),
    }
}
