//! Builds the topology and its trees, and measures them.

use vcube_model::{Id, Topology};

use super::MAX_SIZE;

/// A set of ids below [`MAX_SIZE`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Set(u32);

impl Set {
    pub const EMPTY: Self = Self(0);

    /// Ids 0 to `n` - 1.
    pub fn first(n: u32) -> Self {
        Self((1 << n) - 1)
    }

    pub fn of(id: Id) -> Self {
        Self(1 << id.0)
    }

    /// Every subset of the first `n` ids that has a member, starting with the whole.
    pub fn all_but_empty(n: u32) -> impl Iterator<Item = Self> {
        (1..=Self::first(n).0).rev().map(Self)
    }

    pub fn contains(self, id: Id) -> bool {
        self.0 >> id.0 & 1 == 1
    }

    pub fn len(self) -> u32 {
        self.0.count_ones()
    }

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn within(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn iter(self) -> impl Iterator<Item = Id> {
        let rests = std::iter::successors(Some(self.0), |rest| Some(rest & rest.checked_sub(1)?));
        (rests.take_while(|&rest| rest != 0)).map(|rest| Id(rest.trailing_zeros()))
    }
}

impl FromIterator<Id> for Set {
    fn from_iter<I: IntoIterator<Item = Id>>(ids: I) -> Self {
        ids.into_iter().map(Self::of).fold(Self::EMPTY, Self::with)
    }
}

/// Who sends to whom. Tests put broken wirings in the topology's place.
pub(super) trait Wiring {
    /// The paper's `neighborhood_i(log2 n)`.
    fn neighbors(&self, i: Id, live: Set) -> Set;
    /// Those to whom `i` may pass on a TREE from `j`: its clusters below `cluster_i(j)`.
    fn inner(&self, i: Id, j: Id) -> Set;
}

impl Wiring for Topology {
    fn neighbors(&self, i: Id, live: Set) -> Set {
        Set::from_iter(self.neighborhood(i, self.dimension(), |j| live.contains(j)))
    }

    fn inner(&self, i: Id, j: Id) -> Set {
        let clusters = self.cluster_of(i, j).below().and_below();
        clusters.flat_map(|s| self.cluster(i, s)).copied().collect()
    }
}

/// The topology among some survivors: an edge leads from each to each of its neighbours.
pub(super) struct Graph {
    pub live: Set,
    neighbors: [Set; MAX_SIZE as usize],
}

impl Graph {
    pub fn new(wiring: &impl Wiring, live: Set) -> Self {
        let mut neighbors = [Set::EMPTY; _];
        for i in live.iter() {
            neighbors[i.index()] = wiring.neighbors(i, live);
        }
        Self { live, neighbors }
    }

    pub fn degrees(&self) -> impl Iterator<Item = u32> {
        self.live.iter().map(|i| self.neighbors[i.index()].len())
    }

    /// The pairs that have an edge in either direction.
    pub fn links(&self) -> u32 {
        let counts = |i: Id, j: Id| i < j || !self.neighbors[j.index()].contains(i);
        let from = |i: Id| (self.neighbors[i.index()].iter()).filter(move |&j| counts(i, j));
        self.live.iter().flat_map(from).count() as u32
    }

    /// The longest of the shortest paths, or `u32::MAX` if some survivor cannot reach another.
    pub fn diameter(&self) -> u32 {
        let eccentricity = |i| {
            let (mut seen, mut edge, mut hops) = (Set::of(i), Set::of(i), 0);
            while self.live.without(seen) != Set::EMPTY {
                let next = edge.iter().map(|j| self.neighbors[j.index()]);
                edge = next.fold(Set::EMPTY, Set::with).without(seen);
                if edge == Set::EMPTY {
                    return u32::MAX;
                }
                (seen, hops) = (seen.with(edge), hops + 1);
            }
            hops
        };
        self.live.iter().map(eccentricity).max().unwrap_or(0)
    }
}

/// The measures of what Algorithm 1 sends. Nothing here assumes that it is a tree.
#[derive(Debug)]
pub(super) struct Tree {
    pub live: Set,
    pub source: Id,
    /// The source and all who were sent a TREE.
    pub reached: Set,
    /// Every send, also to a process that had been reached.
    pub edges: u32,
    pub depth: u32,
    pub out_degree: u32,
    /// The least and the greatest number of children and parents of one process.
    pub degrees: (u32, u32),
}

impl Tree {
    /// `inner[i][j]` is [`Wiring::inner`].
    pub fn grow(graph: &Graph, inner: &[Vec<Set>], source: Id) -> Self {
        let mut tree = Self {
            live: graph.live,
            source,
            reached: Set::of(source),
            edges: 0,
            depth: 0,
            out_degree: 0,
            degrees: (u32::MAX, 0),
        };
        tree.send(graph, inner, source, None, 0);
        tree
    }

    fn send(&mut self, graph: &Graph, inner: &[Vec<Set>], i: Id, parent: Option<Id>, depth: u32) {
        let neighbors = graph.neighbors[i.index()];
        let children = parent.map_or(neighbors, |j| neighbors.within(inner[i.index()][j.index()]));
        let degree = children.len() + u32::from(parent.is_some());
        self.edges += children.len();
        self.depth = self.depth.max(depth);
        self.out_degree = self.out_degree.max(children.len());
        self.degrees = (self.degrees.0.min(degree), self.degrees.1.max(degree));
        let new = children.without(self.reached);
        self.reached = self.reached.with(new);
        for child in new.iter() {
            self.send(graph, inner, child, Some(i), depth + 1);
        }
    }
}
