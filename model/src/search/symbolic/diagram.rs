//! Sets of vectors, as a multi-valued decision diagram.
//!
//! A node lists the values that its level can take, each with the node for the rest of the vector.
//! Equal sets are one node.
//!
//! The table is our own. OxiDD's diagrams have two or three children a node, so values would need an
//! encoding of fixed width, and ours are discovered as the search goes. `merc_ldd` takes such values,
//! but keeps a node as a linked list of 24 bytes a value, and our nodes have hundreds. Neither has the
//! operations that the time goes on, which depend on the mail. And a diagram here lives for one
//! layer and is then dropped whole, so it needs no collector.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

pub(super) type Value = u32;
pub(super) type Node = u32;
type Edge = (Value, Node);

/// The set with no vector, and the set of the empty vector.
pub(super) const EMPTY: Node = 0;
pub(super) const END: Node = 1;

/// Tells the operations apart in the cache. No node's number has this bit.
const TAG: u32 = 1 << 31;

pub(super) struct Diagram {
    /// The edges of node k are `edges[starts[k]..starts[k + 1]]`, sorted by value.
    edges: Vec<Edge>,
    starts: Vec<u32>,
    /// Each node, with the low half of its hash.
    unique: HashTable<(Node, u32)>,
    /// The edges of the nodes that are being made, innermost last.
    scratch: Vec<Edge>,
    /// Recent results, each in the one place that its operands give.
    cache: Vec<([u32; 2], Node)>,
    /// Once set, operations return at once, and what they return means nothing.
    pub is_halted: bool,
}

fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

impl Diagram {
    pub fn new() -> Self {
        Self {
            edges: Vec::new(),
            starts: vec![0; 3],
            unique: HashTable::new(),
            scratch: Vec::new(),
            cache: vec![([0; 2], EMPTY); 1 << 10],
            is_halted: false,
        }
    }

    pub fn nodes(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn bytes(&self) -> usize {
        8 * self.edges.len() + 4 * self.nodes() + 9 * self.unique.capacity() + 12 * self.cache.len()
    }

    /// Whether its numbers are about to run out.
    pub fn is_full(&self) -> bool {
        self.edges.len() > TAG as usize / 2
    }

    /// Frees all but the nodes themselves. No more can be made.
    pub fn freeze(&mut self) {
        (self.unique, self.cache) = Default::default();
        self.edges.shrink_to_fit();
    }

    /// The places of the node's edges.
    #[inline]
    pub fn span(&self, node: Node) -> std::ops::Range<usize> {
        self.starts[node as usize] as usize..self.starts[node as usize + 1] as usize
    }

    #[inline]
    pub fn edge(&self, place: usize) -> Edge {
        self.edges[place]
    }

    pub fn edges(&self, node: Node) -> &[Edge] {
        &self.edges[self.span(node)]
    }

    /// Starts a node. Its edges are [pushed](Self::push), and then it is [finished](Self::finish).
    #[inline]
    pub fn begin(&self) -> usize {
        self.scratch.len()
    }

    #[inline]
    pub fn push(&mut self, value: Value, child: Node) {
        if child != EMPTY {
            self.scratch.push((value, child));
        }
    }

    /// The node of the edges pushed since `begun`, in any order. A value may come more than once.
    pub fn finish(&mut self, begun: usize) -> Node {
        self.scratch[begun..].sort_unstable();
        let (mut kept, end) = (begun, self.scratch.len());
        for place in begun..end {
            let (value, child) = self.scratch[place];
            if kept > begun && self.scratch[kept - 1].0 == value {
                self.scratch[kept - 1].1 = self.union(self.scratch[kept - 1].1, child);
            } else {
                self.scratch[kept] = (value, child);
                kept += 1;
            }
        }
        self.scratch.truncate(kept);
        self.finish_sorted(begun)
    }

    #[inline]
    fn finish_sorted(&mut self, begun: usize) -> Node {
        let (new, edges, starts) = (&self.scratch[begun..], &self.edges, &self.starts);
        if new.is_empty() {
            return EMPTY;
        }
        let word = |&(value, child): &Edge| u64::from(value) << 32 | u64::from(child);
        let mix = |hash: u64, edge| {
            (hash.rotate_left(26) ^ word(edge)).wrapping_mul(0xF135_7AEA_2E62_A9C5)
        };
        let hash = (new.iter().fold(0, mix) >> 32) as u32;
        let is_it = |&(node, other): &(Node, u32)| {
            other == hash
                && edges[starts[node as usize] as usize..starts[node as usize + 1] as usize] == *new
        };
        let node = match self.unique.find(widen(hash), is_it) {
            Some(&(node, _)) => node,
            None => {
                let node = self.nodes() as Node;
                self.edges.extend_from_slice(new);
                self.starts.push(self.edges.len() as u32);
                (self.unique).insert_unique(widen(hash), (node, hash), |it| widen(it.1));
                if self.nodes() > self.cache.len() / 2 {
                    self.grow_cache();
                }
                node
            }
        };
        self.scratch.truncate(begun);
        node
    }

    #[cold]
    fn grow_cache(&mut self) {
        let larger = vec![([0; 2], EMPTY); 2 * self.cache.len()];
        for (key, result) in std::mem::replace(&mut self.cache, larger) {
            self.remember(key, result);
        }
    }

    #[inline]
    fn slot(&self, key: [u32; 2]) -> usize {
        let word = u64::from(key[0]) << 32 | u64::from(key[1]);
        FxBuildHasher.hash_one(word) as usize & (self.cache.len() - 1)
    }

    #[inline]
    fn recall(&self, key: [u32; 2]) -> Option<Node> {
        let (other, result) = self.cache[self.slot(key)];
        (other == key || self.is_halted).then_some(result)
    }

    #[inline]
    fn remember(&mut self, key: [u32; 2], result: Node) -> Node {
        let slot = self.slot(key);
        self.cache[slot] = (key, result);
        result
    }

    pub fn single(&mut self, vector: &[Value]) -> Node {
        vector.iter().rfold(END, |child, &value| {
            let begun = self.begin();
            self.push(value, child);
            self.finish_sorted(begun)
        })
    }

    #[inline]
    pub fn union(&mut self, one: Node, other: Node) -> Node {
        let key = [one.min(other), one.max(other)];
        if key[0] == EMPTY || one == other {
            return key[1];
        }
        self.recall(key).unwrap_or_else(|| self.unite(key))
    }

    fn unite(&mut self, key: [Node; 2]) -> Node {
        let (begun, [mut left, mut right]) = (self.begin(), key.map(|it| self.span(it)));
        while !left.is_empty() && !right.is_empty() {
            let (a, b) = (self.edges[left.start], self.edges[right.start]);
            let edge = match a.0 == b.0 {
                true => (a.0, self.union(a.1, b.1)),
                false => a.min(b),
            };
            self.scratch.push(edge);
            left.start += usize::from(a.0 <= b.0);
            right.start += usize::from(b.0 <= a.0);
        }
        self.scratch.extend_from_slice(&self.edges[left]);
        self.scratch.extend_from_slice(&self.edges[right]);
        let node = self.finish_sorted(begun);
        self.remember(key, node)
    }

    pub fn minus(&mut self, one: Node, other: Node) -> Node {
        if one == other || one == EMPTY || other == EMPTY {
            return if other == EMPTY { one } else { EMPTY };
        }
        let key = [one | TAG, other];
        self.recall(key).unwrap_or_else(|| {
            let begun = self.begin();
            for place in self.span(one) {
                let (value, child) = self.edges[place];
                let rest = self.minus(child, self.child(other, value));
                self.push(value, rest);
            }
            let node = self.finish_sorted(begun);
            self.remember(key, node)
        })
    }

    pub fn intersection(&mut self, one: Node, other: Node) -> Node {
        let only = self.minus(one, other);
        self.minus(one, only)
    }

    /// The vectors whose value `depth` levels down `passes` the test that has the number `test`.
    pub fn filter(
        &mut self,
        node: Node,
        depth: usize,
        test: u32,
        passes: &impl Fn(Value) -> bool,
    ) -> Node {
        let key = [node, test | TAG];
        self.recall(key).unwrap_or_else(|| {
            let (begun, mut is_whole) = (self.begin(), true);
            for place in self.span(node) {
                let (value, child) = self.edges[place];
                let rest = match depth {
                    0 if passes(value) => child,
                    0 => EMPTY,
                    _ => self.filter(child, depth - 1, test, passes),
                };
                is_whole &= rest == child;
                self.push(value, rest);
            }
            if is_whole {
                self.scratch.truncate(begun);
            }
            let node = if is_whole {
                node
            } else {
                self.finish_sorted(begun)
            };
            self.remember(key, node)
        })
    }

    /// The vectors with each value changed. One in which a value has no image is left out.
    pub fn relabel(&mut self, node: Node, change: impl FnMut(Value) -> Option<Value>) -> Node {
        self.copy(None, node, change)
    }

    /// The same for a node of `source`, if that is another diagram.
    pub fn copy(
        &mut self,
        source: Option<&Self>,
        node: Node,
        mut change: impl FnMut(Value) -> Option<Value>,
    ) -> Node {
        let mut images = FxHashMap::default();
        let image = &mut |value| *images.entry(value).or_insert_with(|| change(value));
        self.copy_once(source, node, image, &mut FxHashMap::default())
    }

    fn copy_once(
        &mut self,
        source: Option<&Self>,
        node: Node,
        image: &mut dyn FnMut(Value) -> Option<Value>,
        done: &mut FxHashMap<Node, Node>,
    ) -> Node {
        if node <= END || self.is_halted {
            return node.min(END);
        } else if let Some(&copy) = done.get(&node) {
            return copy;
        }
        let begun = self.begin();
        for place in source.unwrap_or(self).span(node) {
            let (value, child) = source.unwrap_or(self).edges[place];
            if let Some(value) = image(value) {
                let child = self.copy_once(source, child, image, done);
                self.push(value, child);
            }
        }
        let copy = self.finish(begun);
        done.insert(node, copy);
        copy
    }

    /// The vectors in which every value `passes`.
    pub fn with_all(&mut self, node: Node, mut passes: impl FnMut(Value) -> bool) -> Node {
        self.relabel(node, |value| passes(value).then_some(value))
    }

    /// The vectors in which some value `passes`.
    pub fn with_any(&mut self, node: Node, mut passes: impl FnMut(Value) -> bool) -> Node {
        let without = self.with_all(node, |value| !passes(value));
        self.minus(node, without)
    }

    pub fn child(&self, node: Node, value: Value) -> Node {
        let edges = self.edges(node);
        (edges.binary_search_by_key(&value, |it| it.0)).map_or(EMPTY, |place| edges[place].1)
    }

    pub fn contains(&self, node: Node, vector: &[Value]) -> bool {
        vector.iter().fold(node, |node, &it| self.child(node, it)) == END
    }

    /// The vector whose values cost least in all, unless the set is empty.
    pub fn cheapest(&self, node: Node, cost: impl Fn(Value) -> u32) -> Option<Vec<Value>> {
        let (mut costs, mut node) = (FxHashMap::from_iter([(END, 0)]), node);
        self.fold(node, &mut costs, &|edges| {
            edges.map(|(it, rest)| cost(it) + rest).min().unwrap_or(0)
        });
        let mut vector = Vec::new();
        while node != END {
            let edge = self
                .edges(node)
                .iter()
                .min_by_key(|it| cost(it.0) + costs[&it.1])?;
            vector.push(edge.0);
            node = edge.1;
        }
        Some(vector)
    }

    pub fn count(&self, node: Node) -> f64 {
        self.counts(node)[&node]
    }

    /// How many vectors `node` has, and each node below it.
    pub fn counts(&self, node: Node) -> FxHashMap<Node, f64> {
        let mut counts = FxHashMap::from_iter([(END, 1.0)]);
        self.fold(node, &mut counts, &|edges| edges.map(|it| it.1).sum());
        counts
    }

    fn fold<T: Copy>(
        &self,
        node: Node,
        done: &mut FxHashMap<Node, T>,
        combine: &impl Fn(&mut dyn Iterator<Item = (Value, T)>) -> T,
    ) -> T {
        if let Some(&known) = done.get(&node) {
            return known;
        }
        let result = combine(
            &mut self
                .edges(node)
                .iter()
                .map(|it| (it.0, self.fold(it.1, done, combine))),
        );
        done.insert(node, result);
        result
    }

    /// Every value that some vector has, sorted.
    pub fn values(&self, node: Node) -> Vec<Value> {
        let (mut values, mut seen) = (FxHashSet::default(), FxHashSet::default());
        let mut pending = vec![node];
        while let Some(node) = pending.pop() {
            for &(value, child) in self.edges(node) {
                values.insert(value);
                pending.extend(seen.insert(child).then_some(child));
            }
        }
        itertools::sorted(values).collect()
    }
}
