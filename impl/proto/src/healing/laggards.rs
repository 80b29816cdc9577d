//! When to keep a peer out of the trees. Any choice is safe, since that peer fetches what it misses.
//!
//! A TREE to a peer that is far behind waits until the peer has caught up, and so does its source.
//! So such a peer stays out when its session starts, and comes back once it has what it lacked then.

use std::collections::BTreeMap;

use super::Healer;
use super::healer::Phase;
use super::record::Input;
use crate::{BatchSeq, Identity, ProcessId};

/// What a peer lacked at some moment.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Backlog {
    /// For each stream in which it was behind: its position, and this process's.
    gaps: BTreeMap<Identity, (BatchSeq, BatchSeq)>,
    bytes: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Laggards {
    /// By life, the backlog at the start of its latest session, or of a later round of catching up.
    backlogs: BTreeMap<ProcessId, (Identity, Backlog)>,
    /// Those that this policy has sidelined, with the backlog past which it gives up on that.
    ceilings: BTreeMap<ProcessId, usize>,
    /// The peers whose sessions have started in this step.
    pub opened: Vec<ProcessId>,
}

impl Healer {
    /// Leaves a peer out when the trees choose children, until it is readmitted or lost. A peer that
    /// is lost already is left as it is. [`Config::lag_bytes`](super::Config::lag_bytes) calls this.
    pub fn sideline(&mut self, peer: ProcessId) {
        if self.is_in_session(peer) && self.local.sidelined.insert(peer) {
            let life = self.local.lives.get(peer);
            self.record(self.local.outputs.len(), || Input::Sideline(life));
        }
    }

    /// Undoes [`sideline`](Self::sideline).
    pub fn readmit(&mut self, peer: ProcessId) {
        if self.phase != Phase::Stopped && self.local.sidelined.remove(&peer) {
            let life = self.local.lives.get(peer);
            self.record(self.local.outputs.len(), || Input::Readmit(life));
        }
    }

    /// The peers that the trees leave out, though they are not lost.
    pub fn sidelined(&self) -> impl Iterator<Item = ProcessId> {
        self.local.sidelined.iter().copied()
    }

    fn backlog(&self, peer: ProcessId) -> Backlog {
        let mut backlog = Backlog::default();
        for (&source, stream) in &self.streams {
            let theirs = stream.holders.get(peer).through;
            if source != self.local.lives.get(peer) && theirs < stream.position.batch {
                (backlog.gaps).insert(source, (theirs, stream.position.batch));
                backlog.bytes += stream.retained.cost_after(theirs);
            }
        }
        backlog
    }

    /// Whether this process and the peers that its trees take in are a majority, less `without`.
    fn has_majority(&self, without: usize) -> bool {
        let local = &self.local;
        let out = local.lost.len() + local.sidelined.len() + without;
        2 * (local.topology.size() as usize).saturating_sub(out) > local.members()
    }

    /// A peer that loses ground is better waited for, well before it meets the limit on retention.
    fn ceiling(&self, backlog: usize) -> usize {
        let config = &self.local.config;
        let room = match config.durable || backlog >= config.retain_bytes {
            true => backlog.max(config.retain_bytes),
            false => config.retain_bytes - backlog,
        };
        backlog.saturating_add(room / 4)
    }

    pub(super) fn review_laggards(&mut self) {
        let opened = std::mem::take(&mut self.laggards.opened);
        if self.local.config.lag_bytes == usize::MAX {
            return;
        }
        for (peer, ceiling) in std::mem::take(&mut self.laggards.ceilings) {
            let is_out = self.local.sidelined.contains(&peer);
            match is_out.then(|| self.extend(peer, ceiling)).flatten() {
                Some(ceiling) => drop(self.laggards.ceilings.insert(peer, ceiling)),
                None => self.readmit(peer),
            }
        }
        opened.into_iter().for_each(|peer| self.greet(peer));
    }

    fn greet(&mut self, peer: ProcessId) {
        if !self.is_in_session(peer) {
            return;
        }
        let (life, now) = (self.local.lives.get(peer), self.backlog(peer));
        // It went a whole session without a message that it lacked, as when a link drops large packets.
        let is_stuck = self.laggards.backlogs.get(&peer).is_some_and(|(of, then)| {
            let stands =
                |(source, gap): (_, &(_, _))| now.gaps.get(source).map(|it| it.0) == Some(gap.0);
            *of == life && then.gaps.iter().any(stands)
        });
        if (is_stuck || now.bytes > self.local.config.lag_bytes) && self.has_majority(1) {
            let ceiling = match is_stuck {
                true => usize::MAX,
                false => self.ceiling(now.bytes),
            };
            self.laggards.ceilings.insert(peer, ceiling);
            self.latecomers.missed.insert(peer);
            self.sideline(peer);
        }
        self.laggards.backlogs.insert(peer, (life, now));
    }

    /// The ceiling under which a sidelined peer stays out, unless it is time to readmit it.
    fn extend(&mut self, peer: ProcessId, ceiling: usize) -> Option<usize> {
        let now = self.backlog(peer);
        let (_, then) = self.laggards.backlogs.get(&peer)?;
        let theirs = |source| now.gaps.get(source).map(|&(theirs, _)| theirs);
        let mut gaps = then.gaps.iter();
        let lacks = (gaps.clone()).any(|(of, gap)| theirs(of).is_some_and(|at| at < gap.1));
        let ceiling = match gaps.any(|(of, gap)| theirs(of) == Some(gap.0)) {
            true => ceiling,
            false => ceiling.min(self.ceiling(then.bytes)),
        };
        if !self.has_majority(0) || now.bytes > ceiling {
            None
        } else if lacks {
            Some(ceiling)
        } else if now.bytes > self.local.config.lag_bytes && now.bytes < then.bytes / 2 {
            // It is gaining fast, so it gets another round for what has come meanwhile.
            let (life, ceiling) = (self.local.lives.get(peer), self.ceiling(now.bytes));
            self.laggards.backlogs.insert(peer, (life, now));
            Some(ceiling)
        } else {
            None
        }
    }
}
