//! When to compare positions, and with whom. Any choice is safe; this one keeps idle links silent.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use super::disk::Deferred;
use super::record::Input;
use super::{Have, Healer, Output, Packet, Summary};
use crate::{Identity, ProcessId};

/// How many ticks a tree, and then the news of it, is given to reach everyone.
const PATIENCE: u32 = 20;

/// The last HAVE that a peer was sent in its present session.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Told {
    digest: u64,
    /// Whether the peer is known to have all that it offered, and nothing has happened since.
    is_settled: bool,
    /// For brief HAVEs: what it said of the baseline, and the digest of each stream.
    has_baseline: bool,
    streams: BTreeMap<Identity, u64>,
}

fn digest(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Gossip {
    told: BTreeMap<ProcessId, Told>,
    /// Whether a step has been taken since `told` was last brought up to date.
    has_changed: bool,
    ticks: u32,
    /// Whether some peer may have been behind for too long.
    is_probing: bool,
    /// The last such peer that was told.
    probed: ProcessId,
}

impl Gossip {
    pub fn note_change(&mut self) {
        self.has_changed = true;
    }

    pub fn forget(&mut self, peer: ProcessId) {
        self.told.remove(&peer);
    }
}

impl Healer {
    /// Marks the passing of one interval between comparisons.
    ///
    /// Neighbours alone need not connect a cluster in which several links are down. So a tick also
    /// compares with one peer, if there is any, that has long not been known to have a message.
    pub fn tick(&mut self) {
        let gossip = &mut self.gossip;
        gossip.ticks = (gossip.ticks + 1) % PATIENCE;
        if gossip.ticks == 0 {
            gossip.is_probing = true;
            for stream in self.streams.values_mut() {
                stream.sightings = [stream.end().batch, stream.sightings[0]];
                gossip.has_changed |= stream.sightings[1] > stream.ripe;
                stream.ripe = stream.ripe.max(stream.sightings[1]);
            }
        }
        if self.gossip.is_probing {
            let straggler = self.next_straggler();
            self.gossip.is_probing = straggler.is_some();
            if let Some(peer) = straggler {
                self.gossip.probed = peer;
                self.compare(peer);
            }
        }
    }

    /// The peers that are behind take turns, by id.
    fn next_straggler(&self) -> Option<ProcessId> {
        let behind = self.streams.values().flat_map(|stream| {
            let ranges = stream.holders.ranges(self.local.topology);
            let overdue = ranges.filter(|(_, run)| run.through < stream.sightings[1]);
            overdue.flat_map(|(ids, _)| ids.map(ProcessId))
        });
        let reachable = behind.filter(|&peer| self.is_in_session(peer));
        reachable.min_by_key(|&peer| (peer <= self.gossip.probed, peer))
    }

    /// Tells `peer` where this process stands, unless it has been told that and lacks nothing. An
    /// id that is lost, or is not that of a peer, is told nothing.
    pub fn compare(&mut self, peer: ProcessId) {
        if !self.is_in_session(peer) {
            return;
        }
        let told = &mut self.gossip.told;
        if std::mem::take(&mut self.gossip.has_changed) {
            told.values_mut().for_each(|told| told.is_settled = false);
        }
        if told.get(&peer).is_some_and(|told| told.is_settled) {
            return;
        }
        let summaries = (self.streams.values()).map(|it| it.summary(peer, &self.local));
        let streams = match summaries.filter_map(Result::transpose).collect() {
            Ok(streams) => streams,
            Err(load) => return self.defer(load, peer, Deferred::Compare),
        };
        let mut have = Have {
            lives: self.local.lives.clone(),
            has_baseline: self.local.has_baseline,
            plea: self.local.plea_number(),
            streams,
        };
        // An offer is repeated until it is taken up, as the peer may have been busy with another.
        let is_taken = |it: &Summary| it.holders.get(peer).through >= it.offer;
        let briefly = have
            .streams
            .iter()
            .filter(|_| self.local.config.brief_haves);
        let now = Told {
            digest: digest(&have),
            is_settled: have.streams.iter().all(is_taken),
            has_baseline: have.has_baseline,
            streams: briefly.map(|it| (it.source, digest(it))).collect(),
        };
        let last = told.remove(&peer);
        let is_due = !now.is_settled || last.as_ref().is_none_or(|last| last.digest != now.digest);
        // A baseline is taken from a whole HAVE, and so only a whole one offers it.
        let all = have.streams.len();
        if let Some(last) = last.filter(|last| last.has_baseline == now.has_baseline) {
            let is_told = |of| (last.streams.get(&of)).is_some_and(|it| now.streams[&of] == *it);
            (have.streams).retain(|it| !(is_taken(it) && is_told(it.source)));
            have.has_baseline &= have.streams.len() == all;
        }
        told.insert(peer, now);
        if is_due {
            let (mark, to) = (self.local.outputs.len(), self.local.lives.get(peer));
            let (is_brief, packet) = (have.streams.len() < all, Packet::Have(have));
            self.local.outputs.push_back(Output::Send { to, packet });
            self.record(mark, || Input::Compare(to, is_brief));
        }
    }
}
