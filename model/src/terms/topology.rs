//! The VCube's clusters, by the paper's recursion.

use crate::terms::{Cluster, Id, InstanceError};

/// The largest n that a [`Model`](crate::Model) takes, for searches and random walks alike.
pub const MAX_PROCESSES: u32 = 128;

/// The largest n for a [`Process`](crate::Process) on its own, to compare with an implementation
/// step by step. A search packs sets of ids into 128 bits, and stops at [`MAX_PROCESSES`].
pub const MAX_LARGE_PROCESSES: u32 = 1024;

/// The clusters of every process in a system of n.
///
/// Ids from n up to the next power of two do not exist, and are left out of every cluster.
#[derive(Clone, Debug)]
pub struct Topology {
    /// `clusters[i][s - 1]` is C(i,s).
    clusters: Vec<Vec<Vec<Id>>>,
    /// `cluster_of[i][j]` is the s for which j is in C(i,s).
    cluster_of: Vec<Vec<Cluster>>,
}

/// C(i,s) in a full cube: i's opposite number across dimension s, then that one's clusters.
fn full_cluster(i: u32, s: u8, members: &mut Vec<Id>) {
    let opposite = i ^ (1 << (s - 1));
    members.push(Id(opposite));
    for lower in 1..s {
        full_cluster(opposite, lower, members);
    }
}

impl Topology {
    /// The topology of `n` processes, from 2 to [`MAX_PROCESSES`].
    pub fn new(n: u32) -> Result<Self, InstanceError> {
        InstanceError::unless_within("n", n, 2..=MAX_PROCESSES)?;
        Ok(Self::of(n))
    }

    /// The tables take memory in n squared, so the caller has put a limit on `n`.
    pub(crate) fn of(n: u32) -> Self {
        let dimension = Cluster(n.next_power_of_two().ilog2() as u8);
        let mut clusters = vec![Vec::new(); n as usize];
        let mut cluster_of = vec![vec![Cluster(0); n as usize]; n as usize];
        for i in (0..n).map(Id) {
            for s in dimension.and_below() {
                let mut members = Vec::new();
                full_cluster(i.0, s.0, &mut members);
                members.retain(|j| j.0 < n);
                for j in &members {
                    cluster_of[i.index()][j.index()] = s;
                }
                clusters[i.index()].push(members);
            }
        }
        Self {
            clusters,
            cluster_of,
        }
    }

    /// Every id, in ascending order.
    pub fn ids(&self) -> impl Iterator<Item = Id> + Clone + use<> {
        (0..self.clusters.len() as u32).map(Id)
    }

    /// The largest cluster's number, ceil(log2 n).
    pub fn dimension(&self) -> Cluster {
        Cluster(self.clusters[0].len() as u8)
    }

    /// C(i,s), in the order in which i tries its members. Empty if there is no such cluster.
    pub fn cluster(&self, i: Id, s: Cluster) -> &[Id] {
        let find = || {
            self.clusters
                .get(i.index())?
                .get(usize::from(s.0).checked_sub(1)?)
        };
        find().map_or(&[], Vec::as_slice)
    }

    /// The paper's `cluster_i(j)`. It is 0 if the two are the same or one does not exist.
    pub fn cluster_of(&self, i: Id, j: Id) -> Cluster {
        let find = || self.cluster_of.get(i.index())?.get(j.index()).copied();
        find().unwrap_or_default()
    }

    /// The paper's `FF_neighbor_i(s)`: the first member of C(i,s) that i holds `correct`.
    pub fn ff_neighbor(
        &self,
        i: Id,
        s: Cluster,
        mut correct: impl FnMut(Id) -> bool,
    ) -> Option<Id> {
        self.cluster(i, s).iter().copied().find(|&j| correct(j))
    }

    /// The paper's `neighborhood_i(h)`: the first correct member of each of clusters 1 to h.
    pub fn neighborhood(&self, i: Id, h: Cluster, mut correct: impl FnMut(Id) -> bool) -> Vec<Id> {
        let neighbor = |s| self.ff_neighbor(i, s, &mut correct);
        h.and_below().filter_map(neighbor).collect()
    }
}
