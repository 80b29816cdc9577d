//! What is wrong in a state.

use vcube_model::user::{HandlerError, Livelock};
use vcube_model::{Model, State};

/// A claim that is false in some state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Breach {
    /// The property's name, or `acyclic` for the claim that every run ends.
    pub name: &'static str,
    /// The claim, as a sentence.
    pub claim: &'static str,
    /// Why it is false.
    pub reason: String,
}

pub(crate) const ACYCLIC: &str = "acyclic";
pub(crate) const ANSWERS: &str = "handler-answers";

/// What is wrong with a step to which the handler has no answer.
pub(crate) fn unanswered(failure: &HandlerError) -> Breach {
    Breach {
        name: ANSWERS,
        claim: "the handler keeps to its contract",
        reason: failure.to_string(),
    }
}

pub(crate) fn breaches(model: &Model, state: &State) -> Vec<Breach> {
    let violations = model.violations(state).into_iter().map(|found| Breach {
        name: found.property.name(),
        claim: found.property.claim(model.instance()),
        reason: found.reason,
    });
    let theirs = model.user_properties().iter().filter_map(|property| {
        Some(Breach {
            name: property.name(),
            claim: "a property of your own",
            reason: property.violation(model, state)?,
        })
    });
    let runaway = state.is_runaway().then(|| Breach {
        name: ACYCLIC,
        claim: model.acyclic_claim(),
        reason: "a step did not lower the rank, so the run may never come to rest".into(),
    });
    violations.chain(theirs).chain(runaway).collect()
}

/// What is false after a run that is in `state`, and may have just closed a loop.
pub(crate) fn after_run(model: &Model, state: &State, livelock: Option<Livelock>) -> Vec<Breach> {
    let mut breaches = breaches(model, state);
    breaches.extend(livelock.map(|livelock| Breach {
        name: ACYCLIC,
        claim: model.acyclic_claim(),
        reason: livelock.to_string(),
    }));
    breaches
}
