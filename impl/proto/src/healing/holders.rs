//! Who is known to have how much of one stream.

use std::ops::Range;

use crate::{BatchSeq, ProcessId, Topology};

/// What the ids from one on have of a stream, up to the next run's first id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Run {
    /// The first of the ids.
    pub from: ProcessId,
    /// They may have passed over the messages up to this one, by a restart or a skip.
    pub after: BatchSeq,
    /// They need none of the messages up to this one.
    pub through: BatchSeq,
}

impl Run {
    fn span(self) -> (BatchSeq, BatchSeq) {
        (self.after, self.through)
    }
}

/// What each id is known to have of one stream. A subtree is a range of ids, so the runs are few.
///
/// Nothing is known of the ids before the first run. The last run ends with the highest id that its
/// owner knows: a founder's, or one that is among its lives.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Holders(Vec<Run>);

impl Holders {
    /// Rebuilds it from its runs, unless their ids fail to ascend.
    pub fn from_runs(runs: Vec<Run>) -> Option<Self> {
        let ascends = runs.is_sorted_by(|a, b| a.from < b.from);
        ascends.then(|| Self::compacted(runs))
    }

    /// The runs, by id. No two neighbours say the same.
    pub fn runs(&self) -> &[Run] {
        &self.0
    }

    fn compacted(mut runs: Vec<Run>) -> Self {
        let mut previous = Run::default().span();
        runs.retain(|run| std::mem::replace(&mut previous, run.span()) != run.span());
        Self(runs)
    }

    /// What `id` has, as a run that starts there.
    pub(super) fn get(&self, id: ProcessId) -> Run {
        let started = &self.0[..self.0.partition_point(|run| run.from <= id)];
        let run = started.last().copied().unwrap_or_default();
        Run { from: id, ..run }
    }

    /// Replaces what is known of the one id `run.from`.
    pub(super) fn set(&mut self, topology: Topology, run: Run) {
        if self.get(run.from) == run {
            return;
        }
        let next = self.get(ProcessId(run.from.0 + 1));
        let start = self.0.partition_point(|old| old.from < run.from);
        let end = self.0.partition_point(|old| old.from <= next.from);
        let rest = topology.check(next.from).is_ok().then_some(next);
        self.0.splice(start..end, [run].into_iter().chain(rest));
        *self = Self::compacted(std::mem::take(&mut self.0));
    }

    pub(super) fn forget(&mut self, topology: Topology, from: ProcessId) {
        let blank = Run::default();
        self.set(topology, Run { from, ..blank });
    }

    /// Takes in what `other` knows, and says whether any of it was news.
    pub(super) fn join(&mut self, other: &Self) -> bool {
        if self == other {
            return false;
        }
        let mut joined = Vec::with_capacity(self.0.len() + other.0.len());
        let (mut ours, mut theirs) = (self.0.iter().peekable(), other.0.iter().peekable());
        let (mut a, mut b) = (Run::default(), Run::default());
        while let Some(from) = (ours.peek().into_iter().chain(theirs.peek()))
            .map(|run| run.from)
            .min()
        {
            a = ours.next_if(|run| run.from == from).copied().unwrap_or(a);
            b = theirs.next_if(|run| run.from == from).copied().unwrap_or(b);
            joined.push(Run {
                from,
                after: a.after.max(b.after),
                through: a.through.max(b.through),
            });
        }
        let joined = Self::compacted(joined);
        std::mem::replace(self, joined) != *self
    }

    /// Every id of the topology, in ranges that have the same.
    pub(super) fn ranges(&self, topology: Topology) -> impl Iterator<Item = (Range<u32>, Run)> {
        let runs = [Run::default()].into_iter().chain(self.0.iter().copied());
        let ends = self.0.iter().map(|run| run.from.0).chain([topology.size()]);
        let ranges = runs.zip(ends).map(|(run, end)| (run.from.0..end, run));
        ranges.filter(|(ids, _)| !ids.is_empty())
    }

    /// How far each range has got that holds an id that `counts`.
    fn positions(
        &self,
        topology: Topology,
        counts: impl Fn(ProcessId) -> bool,
    ) -> impl Iterator<Item = BatchSeq> {
        let ranges = self.ranges(topology);
        let counted = ranges.filter(move |(ids, _)| ids.clone().map(ProcessId).any(&counts));
        counted.map(|(_, run)| run.through)
    }

    /// The last message that none of the ids that count needs.
    pub(super) fn least(&self, topology: Topology, counts: impl Fn(ProcessId) -> bool) -> BatchSeq {
        self.positions(topology, counts).min().unwrap_or_default()
    }

    /// The last message that one of the ids that count does not need.
    pub(super) fn most(&self, topology: Topology, counts: impl Fn(ProcessId) -> bool) -> BatchSeq {
        self.positions(topology, counts).max().unwrap_or_default()
    }

    /// How many ids have delivered `batch`.
    pub(super) fn reach(&self, topology: Topology, batch: BatchSeq) -> u32 {
        let ranges = self.ranges(topology);
        let delivered = ranges.filter(|(_, run)| run.after < batch && batch <= run.through);
        delivered.map(|(ids, _)| ids.end - ids.start).sum()
    }
}
