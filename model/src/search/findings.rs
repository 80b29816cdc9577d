//! What a search saw, before its runs are confirmed and shortened.

use std::collections::BTreeSet;

use super::{Ending, Options};
use crate::terms::Action;

#[derive(Clone, Default)]
pub(super) struct Findings {
    pub complete: bool,
    pub states: u64,
    pub steps: u64,
    pub witnessed: u32,
    /// For each property, a run that violates it.
    pub runs: Vec<Option<Vec<Action>>>,
    pub runaway: Option<Vec<Action>>,
    /// The witnesses of its own that a user's handler reported.
    pub named: BTreeSet<String>,
    pub needs_fairness: bool,
    /// A run of a user's handler that seems to have no end.
    pub growing: Option<Vec<Action>>,
    /// A run whose last step it has no answer to.
    pub failing: Option<Vec<Action>>,
    /// For a symbolic search, the states that its diagrams stand for.
    pub covered: Option<f64>,
    /// Why that search could not judge the instance.
    pub declined: Option<String>,
}

impl Findings {
    /// What is known of so many properties before any search.
    pub fn none(properties: usize) -> Self {
        Self {
            runs: vec![None; properties],
            ..Self::default()
        }
    }

    /// Takes those of `other`'s runs for which it has none, and says whether there were any.
    pub fn adopt(&mut self, other: Self) -> bool {
        let known = self.found().count();
        let kept = self.runs.iter_mut().chain([&mut self.runaway]);
        for (run, found) in kept.zip(other.runs.into_iter().chain([other.runaway])) {
            *run = run.take().or(found);
        }
        self.growing = self.growing.take().or(other.growing);
        self.failing = self.failing.take().or(other.failing);
        self.named.extend(other.named);
        self.found().count() > known
    }

    /// Each run, with the place of the claim that it violates.
    pub fn found(&self) -> impl Iterator<Item = (usize, &[Action])> {
        let runs = self.runs.iter().chain([&self.runaway]).enumerate();
        runs.filter_map(|(place, run)| Some((place, run.as_deref()?)))
    }

    pub fn is_all_violated(&self) -> bool {
        self.runs.iter().all(Option::is_some)
    }

    pub fn ending(&self, options: &Options, cause: Option<Ending>) -> Ending {
        match cause {
            _ if self.complete => Ending::Exhausted,
            _ if self.is_all_violated() => Ending::AllViolated,
            Some(cause) => cause,
            None if self.declined.is_some() => Ending::Declined,
            None if options.walks.is_some() => Ending::WalksDone,
            None => Ending::Runaway,
        }
    }
}
