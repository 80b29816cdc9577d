//! The virtual hypercube, in closed form: member k of C(i,s) is `i ^ 2^(s-1) ^ k`.

use std::iter;

use crate::{Cluster, Error, ProcessId};

/// The clusters of `n` processes. Ids from `n` up to the next power of two are skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Topology {
    n: u32,
}

impl Topology {
    /// The most processes in a topology.
    pub const MAX_SIZE: u32 = 16_777_216;

    /// The topology of processes 0 to `n` - 1.
    pub fn new(n: u32) -> Result<Self, Error> {
        match n {
            1..=Self::MAX_SIZE => Ok(Self { n }),
            _ => Err(Error::Size(n)),
        }
    }

    /// This, grown if need be to take in `id`.
    pub(crate) fn including(self, id: ProcessId) -> Self {
        let n = self.n.max(id.0.saturating_add(1)).min(Self::MAX_SIZE);
        Self { n }
    }

    /// The number of processes.
    pub fn size(self) -> u32 {
        self.n
    }

    /// The number of clusters that each process has: log2(n), rounded up.
    pub fn dimension(self) -> u8 {
        self.n.next_power_of_two().ilog2() as u8
    }

    /// Every id, in ascending order.
    pub fn processes(self) -> impl Iterator<Item = ProcessId> {
        (0..self.n).map(ProcessId)
    }

    /// Every cluster number, in ascending order.
    pub fn clusters(self) -> impl Iterator<Item = Cluster> {
        (1..=self.dimension()).map(Cluster)
    }

    /// Refuses an id that is not in the topology.
    pub fn check(self, id: ProcessId) -> Result<(), Error> {
        if id.0 < self.n {
            Ok(())
        } else {
            Err(Error::UnknownProcess { id, n: self.n })
        }
    }

    /// The paper's `cluster_i(j)`: the cluster of `i` that holds `j`, and of `j` that holds `i`.
    pub fn cluster_of(self, i: ProcessId, j: ProcessId) -> Result<Cluster, Error> {
        self.check(i)?;
        self.check(j)?;
        let highest_difference = (i.0 ^ j.0).checked_ilog2().ok_or(Error::OwnId(i))?;
        Ok(Cluster(highest_difference as u8 + 1))
    }

    /// The paper's C(i,s), in order. It is empty if there is no such process or cluster.
    pub fn members(self, i: ProcessId, s: Cluster) -> impl Iterator<Item = ProcessId> {
        let exists = self.check(i).is_ok() && (1..=self.dimension()).contains(&s.0);
        let size = if exists { 1 << (s.0 - 1) } else { 0 };
        let last = self.n - 1;
        let mut k = 0;
        iter::from_fn(move || {
            while k < size {
                let member = i.0 ^ size ^ k;
                if member <= last {
                    k += 1;
                    return Some(ProcessId(member));
                }
                // Every id that agrees with this one down to the first bit where it exceeds `last`
                // is missing too. Stepping over them one by one would take up to n/2 steps.
                let missing = 1 << (member ^ last).ilog2();
                k = (k + 1).next_multiple_of(missing);
            }
            None
        })
    }
}
