//! What the peers would lose if this process stopped now.

use std::collections::{BTreeMap, BTreeSet};

use super::Healer;
use crate::{BatchSeq, ProcessId};

/// The peers that have had to catch up in their present session.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Latecomers {
    /// Those that were sidelined for being behind.
    pub missed: BTreeSet<ProcessId>,
    /// Those that have sent a FETCH, with whether the last left more to ask.
    pub fetchers: BTreeMap<ProcessId, bool>,
}

impl Latecomers {
    pub fn forget(&mut self, peer: ProcessId) {
        self.missed.remove(&peer);
        self.fetchers.remove(&peer);
    }
}

/// The retained messages whose source is this process, or is out of reach.
#[derive(Default)]
pub(crate) struct Legacy {
    /// How many of them no peer within reach is known to have.
    pub unique: u64,
    /// How many the peers that are catching up lack.
    pub lacked: u64,
    /// The peers that are certain to lack some.
    pub heirs: Vec<ProcessId>,
}

impl Healer {
    /// What would go with this process, unless no peer is within reach.
    pub(crate) fn to_hand_over(&self) -> Option<Legacy> {
        let (local, topology, latecomers) = (&self.local, self.local.topology, &self.latecomers);
        let peers = || topology.processes().filter(|&id| self.is_in_session(id));
        let is_catching_up =
            |id: &_| latecomers.missed.contains(id) || latecomers.fetchers.contains_key(id);
        let catching_up = Vec::from_iter(peers().filter(is_catching_up));
        let mut legacy = Legacy::default();
        for (&source, stream) in &self.streams {
            // Of another's stream, what a peer is not known to have may only be news on its way.
            if source == local.me || local.is_out_of_reach(source) && !catching_up.is_empty() {
                let (latest, kept_after) = (stream.position.batch, stream.kept_after());
                let after = |had: BatchSeq| latest.0.saturating_sub(had.max(kept_after).0);
                let theirs = catching_up.iter().map(|&id| stream.holders.get(id).through);
                legacy.unique += after(stream.holders.most(topology, |id| self.is_in_session(id)));
                legacy.lacked += theirs.map(after).sum::<u64>();
            }
        }
        let has_last_copy = self.shared() < self.own_position().batch;
        let is_midway = |id: &_| latecomers.fetchers.get(id) == Some(&true);
        legacy.heirs = peers()
            .filter(|id| has_last_copy || is_midway(id))
            .collect();
        peers().next().map(|_| legacy)
    }

    /// Whether a peer that was left out of the trees is still within reach and has yet to catch up.
    pub(crate) fn is_awaiting_laggard(&self) -> bool {
        let ours = self.own_position().batch;
        let own = self.streams.get(&self.local.me);
        let lacks = |&peer: &ProcessId| own.is_some_and(|it| it.holders.get(peer).through < ours);
        (self.latecomers.missed.iter()).any(lacks)
    }
}
