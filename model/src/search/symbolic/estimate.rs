//! Estimates how many states the explicit search would store for a layer. It decides only which
//! search gets the cores.
//!
//! Many vectors of histories can stand for one explicit state. So this draws vectors at random, and
//! sees how often an explicit state comes up twice. Chao's estimator turns that into a count which
//! errs on the low side.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use itertools::Itertools;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rustc_hash::FxHashMap;

use super::closure::Sets;
use super::diagram::{Node, Value};
use super::history::Letter;
use super::subject::Subject;

/// With so many draws for each root of the count, at least 32 pairs are expected to be equal.
const DRAWS_PER_ROOT: f64 = 8.0;
const MAX_DRAWS: f64 = 65_536.0;

/// A vector's place among those of a node, and the fingerprint of its values above that node.
type Draw = (f64, u64);

impl<A: Subject> Sets<'_, A> {
    pub fn explicit_states(&self, set: Node) -> f64 {
        let (counts, mut random) = (self.diagram.counts(set), ChaCha8Rng::seed_from_u64(0));
        let covered = counts[&set];
        let draws = 0..(DRAWS_PER_ROOT * covered.sqrt()).min(MAX_DRAWS) as usize;
        let mut draws = (draws.map(|_| (random.random::<f64>() * covered, 0))).collect_vec();
        draws.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        self.descend(set, &mut draws, &counts);
        let states = draws.iter().map(|it| it.1).sorted_unstable();
        let times = states.dedup_with_count().map(|it| it.0).collect_vec();
        let [once, twice] = [1, 2].map(|k| times.iter().filter(|&&it| it == k).count() as f64);
        (times.len() as f64 + once * (once - 1.0) / (2.0 * (twice + 1.0))).min(covered)
    }

    /// Follows the sorted `draws` from `node` to the last level.
    fn descend(&self, node: Node, mut draws: &mut [Draw], counts: &FxHashMap<Node, f64>) {
        let mut passed = 0.0;
        for &(value, child) in self.diagram.edges(node) {
            let (start, end) = (passed, passed + counts[&child]);
            let (these, later) = draws.split_at_mut(draws.partition_point(|it| it.0 < end));
            if !these.is_empty() {
                let share = self.share(value);
                (these.iter_mut()).for_each(|it| *it = (it.0 - start, it.1.wrapping_add(share)));
                self.descend(child, these, counts);
            }
            if later.is_empty() {
                return;
            }
            (passed, draws) = (end, later);
        }
    }

    /// What a history adds to a fingerprint. A packet that has been sent and taken cancels out.
    fn share(&self, value: Value) -> u64 {
        let (it, hasher) = (&self.locals.histories[value], FixedState::default());
        let sum = |letters: &[Letter]| {
            let stubs = letters.iter().map(|it| it.stub(self.locals.system.fifo));
            stubs.fold(0, |sum: u64, it| sum.wrapping_add(hasher.hash_one(it.wire)))
        };
        (hasher.hash_one((it.at, &it.spare)))
            .wrapping_add(sum(&it.sent))
            .wrapping_sub(sum(&it.taken))
    }
}
