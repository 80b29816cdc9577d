//! The unreduced model in the form that Stateright browses.

use std::collections::HashMap;
use std::fmt::{self, Debug, Formatter};
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use vcube_model::{Action, State};

use crate::run::{Run, breaches};
use crate::{narrate, table};

/// How many actions are remembered before all are forgotten.
const REMEMBERED: usize = 1 << 20;

/// It has no properties, so Stateright's own checker, which knows no limits, has nothing to do.
pub struct Wrapper {
    /// An empty run, which carries the model.
    root: Arc<Run>,
    /// Whether the request being answered wants a picture of every successor.
    draws: Arc<AtomicBool>,
    memo: Mutex<Memo>,
}

/// Stateright walks the whole path again for each successor, asking for every state's actions.
#[derive(Default)]
struct Memo {
    actions: HashMap<State, Vec<Arc<Action>>>,
    size: usize,
}

/// A state that can print itself.
#[derive(Clone)]
pub struct Shown {
    root: Arc<Run>,
    state: State,
}

impl Wrapper {
    pub fn new(like: &Run, draws: Arc<AtomicBool>) -> Self {
        Self {
            root: Arc::new(like.restarted()),
            draws,
            memo: Mutex::default(),
        }
    }

    fn shown(&self, state: State) -> Shown {
        let root = Arc::clone(&self.root);
        Shown { root, state }
    }
}

impl stateright::Model for Wrapper {
    type State = Shown;
    type Action = Arc<Action>;

    fn init_states(&self) -> Vec<Shown> {
        vec![self.shown(self.root.state().clone())]
    }

    fn actions(&self, shown: &Shown, actions: &mut Vec<Arc<Action>>) {
        let mut memo = self.memo.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = memo.actions.get(&shown.state) {
            return actions.extend_from_slice(known);
        }
        if memo.size > REMEMBERED {
            *memo = Memo::default();
        }
        let possible = self.root.model().actions(&shown.state);
        let possible: Vec<_> = possible.into_iter().map(Arc::new).collect();
        actions.extend_from_slice(&possible);
        memo.size += possible.len();
        memo.actions.insert(shown.state.clone(), possible);
    }

    fn next_state(&self, shown: &Shown, action: Arc<Action>) -> Option<Shown> {
        Some(self.shown(self.root.model().apply(&shown.state, &action)?))
    }

    fn format_action(&self, action: &Arc<Action>) -> String {
        action.to_string()
    }

    fn format_step(&self, shown: &Shown, action: Arc<Action>) -> Option<String> {
        let (model, before) = (self.root.model(), &shown.state);
        let (after, effects) = (
            model.apply(before, &action)?,
            model.effects(before, &action),
        );
        let summary = narrate::summary(model, before, &action, &effects, &after);
        let verdict = narrate::verdict(&breaches(model, &after), model.is_at_rest(&after));
        Some(format!("{summary}\n{verdict}").trim().to_owned())
    }

    fn as_svg(&self, path: stateright::Path<Shown, Arc<Action>>) -> Option<String> {
        let actions = self.draws.load(Relaxed).then(|| path.into_actions())?;
        Some(self.root.along(actions.iter().map(Arc::as_ref))?.diagram())
    }
}

/// Stateright shows a state by its `Debug` form.
impl Debug for Shown {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&table::table(self.root.model(), &self.state))
    }
}

impl PartialEq for Shown {
    fn eq(&self, other: &Self) -> bool {
        self.state == other.state
    }
}

impl Hash for Shown {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.state.hash(hasher);
    }
}
