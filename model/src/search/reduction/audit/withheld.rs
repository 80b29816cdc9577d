//! The inputs that a search withheld: idle news, and packets for an earlier life.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Auditor, Checked, require};
use crate::search::reduction::Reduction;
use crate::terms::Id;
use crate::worlds::crashes::{Edge, Trigger, Watching};
use crate::worlds::{SnapshotId, Wire};

#[derive(Default)]
pub(super) struct StalePackets {
    /// Every packet that the search sent to each id.
    sent: FxHashMap<Id, FxHashSet<Wire>>,
    /// The snapshots that have been given those.
    tried: FxHashSet<SnapshotId>,
}

impl Auditor<'_> {
    pub(super) fn note_sent(&mut self, snapshot: SnapshotId, trigger: Trigger) {
        if self.reduced.drops_stale_packets() {
            for &wire in &self.table.edge(snapshot, trigger).sent {
                let sent = self.stale.sent.entry(wire.to().id).or_default();
                sent.insert(wire);
            }
        }
    }

    pub(super) fn try_withheld(&mut self, snapshot: SnapshotId, trigger: Trigger) -> Checked {
        let edge = self.table.edge(snapshot, trigger);
        self.try_stale_packets(snapshot)?;
        self.try_stale_packets(edge.to)?;
        self.try_idle_news(snapshot, trigger, edge)
    }

    fn try_stale_packets(&mut self, snapshot: SnapshotId) -> Checked {
        let process = self.process(snapshot);
        let me = process.identity();
        if me.is_founder() || !self.stale.tried.insert(snapshot) {
            return Ok(());
        }
        let sent = self.stale.sent.get(&me.id).into_iter().flatten();
        let mut after = process.clone();
        for &wire in sent.filter(|wire| wire.to() < me) {
            self.checks += 1;
            let input = crate::protocols::Input::Receive(self.table.packet(wire), None);
            let effects = after.handle(&self.table.rules, &input);
            let is_ignored = effects == Default::default() && after == *process;
            require(Reduction::EarlierLives, is_ignored, || {
                format!(
                    "{} does something",
                    self.spell(snapshot, Trigger::Receive(wire, 0))
                )
            })?;
        }
        Ok(())
    }

    /// A step has to go the same way after any idle news that it did not ask about.
    fn try_idle_news(&mut self, snapshot: SnapshotId, trigger: Trigger, edge: &Edge) -> Checked {
        let table = self.table;
        if table.shared != Watching::WhatMatters {
            return Ok(());
        }
        let (from, to) = (table.local(snapshot), table.local(edge.to));
        for news @ (id, status) in table.possible_news(self.process(snapshot)) {
            let notice = Trigger::Notice(id);
            if trigger == notice || from.watches.contains(&news) {
                continue;
            }
            self.checks += 1;
            let hearing = self.take(snapshot, notice)?;
            let watches = table.local(hearing.to).watches.iter();
            let mut others = watches.filter(|watch| watch.0 != id);
            let is_idle = others.all(|watch| from.watches.contains(watch));
            require(Reduction::IdleNews, is_idle, || {
                format!("{} makes other news matter", self.spell(snapshot, notice))
            })?;
            let is_implied = to.knows(id) >= status;
            if edge.notes.reads.contains(&news) || !(is_implied || self.can_hear(edge.to, news)) {
                continue;
            }
            let is_possible =
                trigger != Trigger::Broadcast || table.local(hearing.to).next_broadcast.is_some();
            let is_same = is_possible && {
                let told = self.take(hearing.to, trigger)?;
                let end = match is_implied {
                    true => edge.to,
                    false => self.take(edge.to, notice)?.to,
                };
                (told.to, &told.sent, &told.delivered) == (end, &edge.sent, &edge.delivered)
            };
            require(Reduction::IdleNews, is_same, || {
                let (step, notice) = (self.spell(snapshot, trigger), self.spell(snapshot, notice));
                format!("{step} depends on whether {notice} came first, but did not ask the view")
            })?;
        }
        Ok(())
    }
}
