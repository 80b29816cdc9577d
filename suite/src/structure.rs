//! The paper's claims about the shape of the tree and of the topology, for every source and every
//! set of crashes that all processes know of.

mod claim;
mod graph;
#[cfg(test)]
mod tests;

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;
use vcube_model::{CheckError, Ending, Id, Topology, Verdict};

use crate::budget::Budget;
use crate::outcome::{Comparison, Observed};
pub(crate) use claim::Claim;
use claim::Subject;
use graph::{Graph, Set, Tree, Wiring};

/// The largest n. A sweep builds n·2^(n-1) trees.
pub(crate) const MAX_SIZE: u32 = 24;

#[derive(Clone, Debug)]
pub(crate) struct Sweep {
    pub n: u32,
    pub expect: Vec<(Claim, Verdict)>,
}

/// What is known of one claim so far.
struct Tally {
    claim: Claim,
    largest: u32,
    violation: Option<String>,
}

impl Tally {
    fn judge(&mut self, n: u32, subject: Subject) {
        let Some((value, bound)) = self.claim.measure(n, subject) else {
            return;
        };
        self.largest = self.largest.max(value);
        if self.violation.is_none() && !bound.admits(value) {
            let (live, source) = match subject {
                Subject::Graph(graph) => (graph.live, String::new()),
                Subject::Tree(tree) => (tree.live, format!("source {} and ", tree.source)),
            };
            let crashed = match Set::first(n).without(live) {
                Set::EMPTY => "nobody".to_owned(),
                crashed => crashed.iter().join(", "),
            };
            let what = self.claim.quantity();
            self.violation = Some(format!(
                "with {source}{crashed} crashed, {what} is {value}, against {bound}"
            ));
        }
    }
}

impl Sweep {
    pub fn run(&self, budget: &Budget) -> Result<Observed, CheckError> {
        Ok(self.run_on(&Topology::new(self.n)?, budget))
    }

    fn run_on(&self, wiring: &impl Wiring, budget: &Budget) -> Observed {
        let blank = |&(claim, _)| Tally {
            claim,
            largest: 0,
            violation: None,
        };
        let mut tallies: Vec<_> = self.expect.iter().map(blank).collect();
        let mut trees = 0;
        let finished = self.sweep(wiring, budget, |subject| {
            trees += u64::from(matches!(subject, Subject::Tree(_)));
            (tallies.iter_mut()).for_each(|tally| tally.judge(self.n, subject));
            let mut claims = tallies.iter().zip(&self.expect);
            match claims.any(|(tally, it)| tally.violation.is_some() && it.1 == Verdict::Holds) {
                true => Err(Ending::FailFast),
                false => Ok(()),
            }
        });
        let compare = |(tally, &(claim, expected)): (Tally, &(Claim, _))| {
            let largest = format!("{} is at most {}", claim.quantity(), tally.largest);
            let (found, detail) = match tally.violation {
                Some(violation) => (Verdict::Violated, Some(violation)),
                None if finished.is_ok() => (Verdict::Holds, Some(largest)),
                None => (Verdict::Unknown, None),
            };
            let mut row = Comparison::of_verdicts(claim, expected, found);
            row.detail = detail;
            row
        };
        Observed {
            comparisons: tallies.into_iter().zip(&self.expect).map(compare).collect(),
            ending: finished.err().unwrap_or(Ending::Exhausted),
            states: trees,
            collision_odds: 0.0,
            audit: None,
            engine: None,
        }
    }

    /// Shows `judge` the topology of every set of survivors, and its tree from each of them.
    fn sweep(
        &self,
        wiring: &impl Wiring,
        budget: &Budget,
        mut judge: impl FnMut(Subject) -> Result<(), Ending>,
    ) -> Result<(), Ending> {
        let ids = || (0..self.n).map(Id);
        let inner = ids().map(|i| ids().map(|j| wiring.inner(i, j)).collect());
        let inner: Vec<Vec<Set>> = inner.collect();
        for live in Set::all_but_empty(self.n) {
            budget.check(0)?;
            let graph = Graph::new(wiring, live);
            judge(Subject::Graph(&graph))?;
            for source in live.iter() {
                judge(Subject::Tree(&Tree::grow(&graph, &inner, source)))?;
            }
        }
        Ok(())
    }
}

impl Display for Sweep {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "n={}, every source, every set of known crashes", self.n)
    }
}
