//! What a check found.

use std::time::Duration;

use super::Walks;
use crate::search::reduction::Audit;
use crate::terms::{Action, Instance, Property, Witness, named};

named! {
    /// What is known about a property.
    Verdict as "verdict" {
        /// A finished exhaustive search found no violation.
        Holds = "holds",
        /// Some run violates it.
        Violated = "violated",
        /// No violation was found, but not every run was tried.
        Unknown = "unknown",
    }
}

named! {
    /// Why a search ended.
    Ending as "ending" {
        /// Every state was visited.
        Exhausted = "exhausted",
        /// Every selected property is violated, so there was nothing left to learn.
        AllViolated = "all-violated",
        /// The random walks were all taken.
        WalksDone = "walks-done",
        /// Some step did not lower the rank, so runs through it were not followed; or a user's
        /// handler has a livelock.
        Runaway = "runaway",
        /// The time limit passed.
        TimeLimit = "time-limit",
        /// The memory limit was near.
        MemoryLimit = "memory-limit",
        /// The caller cancelled it.
        Interrupted = "interrupted",
        /// The caller asked to stop at the first violation.
        FailFast = "fail-fast",
        /// The states of a user's handler, or its packets in flight, seem to grow without end.
        Unbounded = "unbounded",
        /// A reduction hid a violation that a random run then found, or the caller needs a
        /// reduction that the handlers do not allow.
        UnsoundReduction = "unsound-reduction",
    }
}

/// A run of the unreduced model that ends badly.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counterexample {
    /// The steps, from the initial state.
    pub actions: Vec<Action>,
    /// What is wrong in the last state.
    pub reason: String,
    /// Whether no step can be removed. False only if a limit cut the shortening short.
    pub minimal: bool,
    /// For a livelock, how many steps come before its loop. The others lead back to that state.
    pub loop_start: Option<usize>,
}

/// The result for one property.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PropertyReport {
    /// The property.
    pub property: Property,
    /// What is known about it.
    pub verdict: Verdict,
    /// The run that violates it, if it is violated.
    pub counterexample: Option<Counterexample>,
}

/// The result for one [`UserProperty`](crate::user::UserProperty).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UserPropertyReport {
    /// Its name.
    pub name: &'static str,
    /// What is known about it.
    pub verdict: Verdict,
    /// The run that violates it, if it is violated.
    pub counterexample: Option<Counterexample>,
}

/// The result of a check.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// What was checked.
    pub instance: Instance,
    /// Why the search ended.
    pub ending: Ending,
    /// The distinct states stored. For random walks, the states passed through, repeats included.
    pub states: u64,
    /// The moves taken from stored states.
    pub transitions: u64,
    /// Whether reductions were used. The detector's model and random walks have none.
    pub reduced: bool,
    /// If they were, whether the handlers kept the facts that they rely on.
    pub audit: Option<Audit>,
    /// How long the search took.
    pub elapsed: Duration,
    /// The most resident memory seen in the whole process, in bytes.
    pub peak_memory: u64,
    /// The chance that two states shared a fingerprint, hiding one of them, if the hash is ideal.
    pub collision_odds: f64,
    /// One result for each selected property, in the order of selection.
    pub properties: Vec<PropertyReport>,
    /// The same for the user's own properties.
    pub user_properties: Vec<UserPropertyReport>,
    /// Whether a user's handler has loops that end only because every packet and notice arrives.
    pub needs_fairness: bool,
    /// Whether every step lowers the rank or, with a user's handler, no loop can repeat for ever.
    /// Without that, no property is said to hold.
    pub acyclic: Verdict,
    /// A run whose last step does not lower the rank, or closes such a loop, if there is one.
    pub runaway: Option<Counterexample>,
    /// Each witness that the protocol has, and whether it was reached.
    pub witnesses: Vec<(Witness, bool)>,
    /// The random walks that were asked for, in place of an exhaustive search.
    pub walks: Option<Walks>,
}

impl Report {
    /// Whether the search was exhaustive.
    pub fn is_complete(&self) -> bool {
        self.ending == Ending::Exhausted
    }

    /// The result for `property`, if it was selected.
    pub fn property(&self, property: Property) -> Option<&PropertyReport> {
        self.properties
            .iter()
            .find(|result| result.property == property)
    }

    /// `Violated` if anything is, acyclicity included; else `Holds` if the search was exhaustive.
    pub fn verdict(&self) -> Verdict {
        let theirs = self.user_properties.iter().map(|result| result.verdict);
        let mut verdicts = self.properties.iter().map(|it| it.verdict).chain(theirs);
        match verdicts.find(|&verdict| verdict == Verdict::Violated) {
            Some(violated) => violated,
            None => self.acyclic,
        }
    }
}
