//! The paper's Algorithm 1: one TREE message spreads along a spanning tree that heals itself.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::{Cluster, Error, ProcessId, SendOrder, Topology};

/// One process's part in one spanning tree. There are no payloads, ACKs or restarts.
///
/// After each call, send TREE to every process that [`poll_send`](Self::poll_send) yields.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SpanningTree {
    topology: Topology,
    me: ProcessId,
    order: SendOrder,
    crashed: BTreeSet<ProcessId>,
    children: BTreeMap<Cluster, ProcessId>,
    sends: VecDeque<ProcessId>,
}

impl SpanningTree {
    /// Process `me`, not yet in the tree.
    pub fn new(topology: Topology, me: ProcessId, order: SendOrder) -> Result<Self, Error> {
        topology.check(me)?;
        Ok(Self {
            topology,
            me,
            order,
            crashed: BTreeSet::new(),
            children: BTreeMap::new(),
            sends: VecDeque::new(),
        })
    }

    /// Makes this process the root.
    pub fn start(&mut self) {
        self.forward(self.topology.dimension());
    }

    /// Handles TREE, and says whether it was accepted: one from a crashed process is not.
    pub fn handle_tree(&mut self, from: ProcessId) -> Result<bool, Error> {
        let cluster = self.topology.cluster_of(self.me, from)?;
        let accepted = !self.crashed.contains(&from);
        if accepted {
            self.forward(cluster.0 - 1);
        }
        Ok(accepted)
    }

    /// Handles the notice that `process` has crashed.
    pub fn handle_crash(&mut self, process: ProcessId) -> Result<(), Error> {
        let cluster = self.topology.cluster_of(self.me, process)?;
        self.crashed.insert(process);
        // As printed, the algorithm sends here even if it never had a TREE to pass on.
        if self.children.get(&cluster) == Some(&process) {
            self.children.remove(&cluster);
            self.send_to(cluster);
        }
        Ok(())
    }

    /// The next process to send TREE to.
    pub fn poll_send(&mut self) -> Option<ProcessId> {
        self.sends.pop_front()
    }

    /// Those that were sent TREE and are not known to have crashed, by cluster.
    pub fn children(&self) -> impl Iterator<Item = ProcessId> {
        self.children.values().copied()
    }

    /// The processes that are known to have crashed, by id.
    pub fn crashed(&self) -> impl Iterator<Item = ProcessId> {
        self.crashed.iter().copied()
    }

    fn forward(&mut self, last: u8) {
        for cluster in self.order.clusters(0, last) {
            self.send_to(cluster);
        }
    }

    fn send_to(&mut self, cluster: Cluster) {
        let mut members = self.topology.members(self.me, cluster);
        if let Some(child) = members.find(|member| !self.crashed.contains(member)) {
            self.children.insert(cluster, child);
            self.sends.push_back(child);
        }
    }
}
