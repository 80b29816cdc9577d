//! Where a run of a [`Model`] stands.

use super::{Livelock, LivelockWatch, Model, State};
use crate::protocols::user::HandlerError;
use crate::terms::Action;

#[derive(Clone)]
pub(crate) struct Cursor {
    pub state: State,
    pub watch: LivelockWatch,
    /// The fair loop that the last step has closed.
    pub closed: Option<Livelock>,
    /// Why a user's handler had no answer to the last step. No run goes on from there.
    pub failure: Option<HandlerError>,
}

impl Cursor {
    pub fn new(model: &Model) -> Self {
        Self::at(model.initial())
    }

    pub fn at(state: State) -> Self {
        let (watch, closed, failure) = Default::default();
        Self {
            state,
            watch,
            closed,
            failure,
        }
    }

    /// The end of `run`, if it is one.
    pub fn after(model: &Model, run: &[Action]) -> Option<Self> {
        let mut at = Self::new(model);
        (run.iter().all(|action| at.take(model, action).is_some())).then_some(at)
    }

    /// Takes `action` if that is possible, and gives it with any choice that it left open.
    pub fn take(&mut self, model: &Model, action: &Action) -> Option<Action> {
        let (next, action) = model
            .resolve(&self.state, action)
            .filter(|_| self.failure.is_none())?;
        if next.is_runaway() {
            self.failure = model.failure_at(&self.state, &action).cloned();
        }
        self.closed = self.watch.observe(model, &self.state, &action, &next);
        self.state = next;
        Some(action)
    }

    /// Why the claim at `place` is false here, if it is. `acyclic` follows the properties.
    pub fn breach(&self, model: &Model, place: usize) -> Option<String> {
        model.breach(&self.state, self.closed, place)
    }

    /// If that breach is a loop, how many steps come before it.
    pub fn loop_start(&self, model: &Model, place: usize) -> Option<usize> {
        let is_in_loop = model.breach(&self.state, None, place).is_none();
        Some(self.closed.filter(|_| is_in_loop)?.stem)
    }
}
