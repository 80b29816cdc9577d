//! What it takes to be held to the model.

use std::hash::Hash;

use vcube_model::{Action, Effects, Input, Instance, Model, Process, Protocol, Rules, State};

use crate::error::{Error, Stop};

/// An implementation of the `repaired` protocols, to run beside the model. [`Core`](crate::Core)
/// is this project's.
///
/// It must be deterministic: a step may be run once for each distinct state and input, or again
/// and again while a divergence is shrunk.
pub trait Implementation {
    /// The state of one process.
    type State: Clone + Eq + Hash;

    /// The protocols that it has. Random runs pick among them, and any other is refused.
    fn protocols(&self) -> &[Protocol];

    /// Whether a crashed process can start again.
    fn can_restart(&self) -> bool {
        false
    }

    /// This project's core, if it is that. No other has a healer, which instances with cuts need.
    fn as_core(&self) -> Option<&crate::Core> {
        None
    }

    /// Starts a process beside the model's, which has just started.
    fn start(&self, rules: &Rules, process: &Process) -> Result<Self::State, Stop>;

    /// Takes the step's input, and says how that differs from what the model did.
    fn step(&self, rules: &Rules, state: &mut Self::State, step: &Step) -> Result<(), Stop>;

    /// Compares a step of the whole system of failure detectors, from `state` to `next`.
    fn detect(
        &self,
        _model: &Model,
        _state: &State,
        _action: &Action,
        _next: &State,
    ) -> Result<(), Stop> {
        Err(Stop::Failed("it has no failure detector".into()))
    }
}

/// A step that one process of the model has taken.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Step<'a> {
    /// What happened to it. The message that a broadcast starts is [`Effects::accepted`].
    pub input: &'a Input,
    /// What it did.
    pub effects: &'a Effects,
    /// The process after the step.
    pub process: &'a Process,
}

/// The handler's input in `action`. Crashes, restarts and rounds run no handler.
pub(crate) fn input(action: &Action) -> Option<Input> {
    match action {
        Action::Broadcast(_) => Some(Input::Broadcast),
        Action::Receive { packet, clears, .. } => Some(Input::Receive(packet.clone(), *clears)),
        &Action::Notice { about, status, .. } => Some(Input::Notice(about, status)),
        _ => None,
    }
}

/// Refuses an instance that needs something that the implementation lacks.
pub(crate) fn admit(it: &impl Implementation, instance: &Instance) -> Result<(), Error> {
    let lacks = if instance.heals() && it.as_core().is_some() {
        return Ok(());
    } else if !it.protocols().contains(&instance.protocol) {
        format!("the `{}` protocol", instance.protocol)
    } else if instance.recoveries > 0 && !it.can_restart() {
        "restarts".into()
    } else if instance.heals() {
        "healing, which cuts need".into()
    } else {
        return Ok(());
    };
    Err(Error::Failed(format!(
        "the implementation does not have {lacks}"
    )))
}
