//! The unreduced model in the form that Stateright browses.

use std::fmt::{self, Debug, Formatter};
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use vcube_model::{Action, State};

use crate::run::Run;
use crate::step::Step;
use crate::user::Labels;
use crate::{narrate, table};

/// What the request being answered is about.
pub struct Focus {
    /// Its last state passes for the initial one, since Stateright would walk the whole path again
    /// for every successor.
    pub run: Run,
    /// The steps from there. They are taken beforehand, since Stateright's threads may have another
    /// working folder, in which a user's program cannot be started again.
    pub choices: Vec<(Step, State)>,
    /// Whether to draw a picture of every successor.
    pub pictures: bool,
}

/// It has no properties, so Stateright's own checker, which knows no limits, has nothing to do.
/// Between requests it has no states either, and keeps no user's program alive.
#[derive(Clone, Default)]
pub struct Wrapper(Arc<Mutex<Option<Arc<Focus>>>>);

/// A state that can print itself, by the model of its focus.
#[derive(Clone)]
pub struct Shown {
    focus: Arc<Focus>,
    state: State,
}

impl Wrapper {
    /// The focus of every clone.
    pub fn focus(&self) -> MutexGuard<'_, Option<Arc<Focus>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Shown {
    fn choice(&self, action: &Action) -> Option<&(Step, State)> {
        self.focus.choices.iter().find(|it| it.0.action == *action)
    }
}

impl stateright::Model for Wrapper {
    type State = Shown;
    type Action = Action;

    fn init_states(&self) -> Vec<Shown> {
        let start = |focus: Arc<Focus>| Shown {
            state: focus.run.state().clone(),
            focus,
        };
        self.focus().clone().map(start).into_iter().collect()
    }

    fn actions(&self, shown: &Shown, actions: &mut Vec<Action>) {
        actions.extend(shown.focus.choices.iter().map(|it| it.0.action.clone()));
    }

    fn next_state(&self, shown: &Shown, action: Action) -> Option<Shown> {
        let (_, state) = shown.choice(&action).filter(|it| it.0.failure.is_none())?;
        Some(Shown {
            state: state.clone(),
            focus: Arc::clone(&shown.focus),
        })
    }

    fn format_action(&self, action: &Action) -> String {
        action.to_string()
    }

    fn format_step(&self, shown: &Shown, action: Action) -> Option<String> {
        let (step, _) = shown.choice(&action)?;
        let verdict = narrate::verdict(&step.breaches, step.is_at_rest);
        Some(format!("{}\n{verdict}", step.summary).trim().to_owned())
    }

    fn as_svg(&self, path: stateright::Path<Shown, Action>) -> Option<String> {
        let focus = self.focus().clone().filter(|focus| focus.pictures)?;
        Some(focus.run.followed_by(&path.into_actions())?.diagram())
    }
}

/// Stateright shows a state by its `Debug` form.
impl Debug for Shown {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&table::table(
            self.focus.run.model(),
            &self.state,
            &Labels::default(),
        ))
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
