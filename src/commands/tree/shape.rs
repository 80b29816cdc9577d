//! The tree that Algorithm 1 builds, unfolded on demand.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use itertools::Itertools;
use vcube_proto::{Cluster, ProcessId, Topology};

/// How many crashed ids a caption spells out.
const MAX_LISTED: usize = 8;

pub struct Tree {
    pub topology: Topology,
    pub source: ProcessId,
    pub crashed: BTreeSet<ProcessId>,
}

/// A process in the tree.
#[derive(Clone, Copy)]
pub struct Node {
    pub id: ProcessId,
    /// How many of its clusters it sends to.
    height: u8,
}

impl Tree {
    pub fn root(&self) -> Node {
        let (id, height) = (self.source, self.topology.dimension());
        Node { id, height }
    }

    /// The first live member of each cluster that `node` sends to, smallest cluster first.
    pub fn children(&self, node: Node) -> impl Iterator<Item = Node> {
        (0..node.height).filter_map(move |height| {
            let mut members = self.topology.members(node.id, Cluster(height + 1));
            let id = members.find(|id| !self.crashed.contains(id))?;
            Some(Node { id, height })
        })
    }

    /// Pairs of parent and child, sorted.
    pub fn edges(&self) -> Vec<(ProcessId, ProcessId)> {
        let (mut edges, mut unvisited) = (Vec::new(), vec![self.root()]);
        while let Some(parent) = unvisited.pop() {
            for child in self.children(parent) {
                edges.push((parent.id, child.id));
                unvisited.push(child);
            }
        }
        edges.sort_unstable();
        edges
    }

    /// The most hops from the source.
    pub fn depth(&self) -> usize {
        self.depth_below(self.root())
    }

    fn depth_below(&self, node: Node) -> usize {
        let depths = self.children(node).map(|child| 1 + self.depth_below(child));
        depths.max().unwrap_or(0)
    }
}

/// The most children of one parent among sorted `edges`.
pub fn out_degree(edges: &[(ProcessId, ProcessId)]) -> usize {
    let families = edges.chunk_by(|a, b| a.0 == b.0);
    families.map(<[_]>::len).max().unwrap_or(0)
}

/// A caption, such as `n=8, source 0, crashed 4`.
impl Display for Tree {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "n={}, source {}", self.topology.size(), self.source.0)?;
        match self.crashed.len() {
            0 => Ok(()),
            1..=MAX_LISTED => {
                let ids = self.crashed.iter().map(|id| id.0);
                write!(f, ", crashed {}", ids.format(","))
            }
            many => write!(f, ", {many} crashed"),
        }
    }
}
