//! What a check found.

use std::time::Duration;

use super::Walks;
use crate::search::reduction::Audit;
use crate::terms::{Counterexample, Instance, Property, Witness, named};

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
    /// How an exhaustive search stores its states.
    #[derive(Default)]
    Engine as "engine" {
        /// The explicit search for the built-in handlers. For a user's, whichever finishes first.
        #[default]
        Auto = "auto",
        /// One state at a time.
        Explicit = "explicit",
        /// Sets of states, as a decision diagram. It uses no reduction.
        Symbolic = "symbolic",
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
        /// The symbolic search met something that it cannot judge. [`Report::declined`] says what.
        Declined = "declined",
    }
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
    /// For a symbolic search, the nodes of its diagrams.
    pub states: u64,
    /// The moves taken from stored states.
    pub transitions: u64,
    /// Whether reductions were used. The detector's model and random walks have none.
    pub reduced: bool,
    /// If they were, whether the handlers kept the facts that they rely on.
    pub audit: Option<Audit>,
    /// How long the search took, with the confirmation of a user's handler.
    pub elapsed: Duration,
    /// The most resident memory seen in the whole process, in bytes.
    pub peak_memory: u64,
    /// The chance that two states shared a fingerprint, hiding one of them, if the hash is ideal.
    pub collision_odds: f64,
    /// One result for each selected property, in the order of selection.
    pub properties: Vec<PropertyReport>,
    /// The same for the user's own properties.
    pub user_properties: Vec<UserPropertyReport>,
    /// Whether a user's handler has loops that are harmless only because no fair run stays in them.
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
    /// The witnesses of its own that a user's handler reported, sorted.
    pub user_witnesses: Vec<String>,
    /// How far a user's handler was held to what `holds` assumes of it.
    pub confirmation: Option<Confirmation>,
    /// If the ending is [`Ending::Unbounded`], what grows, and a run in which it has started to.
    pub growth: Option<Counterexample>,
    /// How a user's handler could have fewer states, as sentences.
    pub hints: Vec<String>,
    /// The search that gave the verdicts, which is never [`Engine::Auto`].
    pub engine: Engine,
    /// For a symbolic search, the states that its diagrams stand for. Each has the packets that were
    /// sent and taken, so there are more than the explicit search has.
    pub covered: Option<f64>,
    /// Why that search gave up, if it did.
    pub declined: Option<String>,
}

/// The spot checks that a user's handler is a function of its requests, and that its keys are true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Confirmation {
    /// The programs that were started afresh, each for one process of one run.
    pub programs: u64,
    /// The answers that were compared with the search's.
    pub answers: u64,
    /// The steps that were taken from a state that the search had merged with another by its key.
    pub keys: u64,
    /// False if a limit or a signal ended the checks too soon. Nothing then holds.
    #[serde(rename = "complete")]
    pub is_complete: bool,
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
