//! Properties that users state themselves.

use std::fmt::{self, Debug, Formatter};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::worlds::{Model, State};

type Judge = dyn Fn(&Model, &State) -> Result<(), String> + Send + Sync;

/// A property of your own, for [`Model::with_property`]. It suits the built-in handlers too.
///
/// Its function says why a state is bad, and must depend on nothing but the state.
#[derive(Clone)]
pub struct UserProperty {
    name: &'static str,
    only_at_rest: bool,
    judge: Arc<Judge>,
}

impl UserProperty {
    /// A claim about every state.
    pub fn always(
        name: &'static str,
        judge: impl Fn(&Model, &State) -> Result<(), String> + Send + Sync + 'static,
    ) -> Self {
        Self {
            name,
            only_at_rest: false,
            judge: Arc::new(judge),
        }
    }

    /// A claim about every state in which nothing more has to happen: a goal that every run meets.
    /// With timers it is also judged in the quiet states of every fair loop.
    pub fn at_rest(
        name: &'static str,
        judge: impl Fn(&Model, &State) -> Result<(), String> + Send + Sync + 'static,
    ) -> Self {
        Self {
            only_at_rest: true,
            ..Self::always(name, judge)
        }
    }

    /// What reports call it.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// How `state` falls short of it, if it is a goal.
    pub(super) fn goal_missed(&self, model: &Model, state: &State) -> Option<String> {
        (self.only_at_rest).then(|| (self.judge)(model, state).err())?
    }

    /// Why it is false in `state`, if it is.
    pub fn violation(&self, model: &Model, state: &State) -> Option<String> {
        if self.only_at_rest && !model.is_at_rest(state) {
            return None;
        }
        (self.judge)(model, state).err()
    }
}

// Its function keeps nothing, so a panic leaves nothing half done.
impl UnwindSafe for UserProperty {}
impl RefUnwindSafe for UserProperty {}

impl Debug for UserProperty {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_tuple("UserProperty").field(&self.name).finish()
    }
}
