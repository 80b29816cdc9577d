//! What is wrong in a state.

use vcube_model::user::{HandlerError, Livelock};
use vcube_model::{Model, Property, State};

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
    after_run(model, state, None)
}

/// What is false after a run that is in `state`, and may have just closed a loop.
pub(crate) fn after_run(model: &Model, state: &State, closed: Option<Livelock>) -> Vec<Breach> {
    let breach = |(name, reason): (&'static str, _)| {
        let claim = match name.parse::<Property>() {
            Ok(property) => property.claim(model.instance()),
            Err(_) if name == ACYCLIC => model.acyclic_claim(),
            Err(_) => "a property of your own",
        };
        Breach {
            name,
            claim,
            reason,
        }
    };
    (model.breaches(state, closed).into_iter().map(breach)).collect()
}
