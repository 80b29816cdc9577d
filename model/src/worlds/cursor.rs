//! Where a run of a [`Model`] stands.

use super::{Livelock, LivelockWatch, Model, State};
use crate::terms::Action;

#[derive(Clone)]
pub(crate) struct Cursor {
    pub state: State,
    pub watch: LivelockWatch,
    /// The fair loop that the last step has closed.
    pub closed: Option<Livelock>,
}

impl Cursor {
    pub fn new(model: &Model) -> Self {
        let (state, watch, closed) = (model.initial(), LivelockWatch::default(), None);
        Self {
            state,
            watch,
            closed,
        }
    }

    /// The end of `run`, if it is one.
    pub fn after(model: &Model, run: &[Action]) -> Option<Self> {
        let mut at = Self::new(model);
        (run.iter().all(|action| at.take(model, action).is_some())).then_some(at)
    }

    /// Takes `action` if that is possible, and gives it with any choice that it left open.
    pub fn take(&mut self, model: &Model, action: &Action) -> Option<Action> {
        let (next, action) = model.resolve(&self.state, action)?;
        self.closed = self.watch.observe(model, &self.state, &action, &next);
        self.state = next;
        Some(action)
    }

    /// Why the claim at `place` is false here, if it is. `acyclic` follows the properties.
    pub fn breach(&self, model: &Model, place: usize) -> Option<String> {
        let never_ends = "the last step does not lower the rank, so a run may never come to rest";
        match model.runner() {
            _ if place < model.property_count() => model.violation_at(&self.state, place),
            Some(_) => self.closed.map(|it| it.to_string()),
            None => self.state.is_runaway().then(|| never_ends.to_owned()),
        }
    }

    /// If that breach is a loop, how many steps come before it.
    pub fn loop_start(&self, model: &Model, place: usize) -> Option<usize> {
        Some(
            self.closed
                .filter(|_| place == model.property_count())?
                .stem,
        )
    }
}
