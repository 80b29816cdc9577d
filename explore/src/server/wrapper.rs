//! The unreduced model in the form that Stateright browses.

use std::fmt::{self, Debug, Formatter};
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use vcube_model::State;

use crate::run::Run;
use crate::step::Step;
use crate::table;
use crate::user::Labels;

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

impl stateright::Model for Wrapper {
    type State = Shown;
    /// A place among the choices of the focus.
    type Action = usize;

    fn init_states(&self) -> Vec<Shown> {
        let start = |focus: Arc<Focus>| Shown {
            state: focus.run.state().clone(),
            focus,
        };
        self.focus().clone().map(start).into_iter().collect()
    }

    fn actions(&self, shown: &Shown, actions: &mut Vec<usize>) {
        actions.extend(0..shown.focus.choices.len());
    }

    fn next_state(&self, shown: &Shown, place: usize) -> Option<Shown> {
        let (_, state) = shown
            .focus
            .choices
            .get(place)
            .filter(|it| it.0.failure.is_none())?;
        Some(Shown {
            state: state.clone(),
            focus: Arc::clone(&shown.focus),
        })
    }

    fn format_action(&self, place: &usize) -> String {
        let sentence = |focus: &Arc<Focus>| focus.choices[*place].0.action.to_string();
        self.focus().as_ref().map(sentence).unwrap_or_default()
    }

    fn format_step(&self, shown: &Shown, place: usize) -> Option<String> {
        let (step, _) = shown.focus.choices.get(place)?;
        Some(
            format!("{}\n{}", step.summary, step.verdict())
                .trim()
                .to_owned(),
        )
    }

    fn as_svg(&self, path: stateright::Path<Shown, usize>) -> Option<String> {
        let focus = self.focus().clone().filter(|focus| focus.pictures)?;
        let mut run = focus.run.clone();
        for place in path.into_actions() {
            run.take_first(|index, _| index == focus.choices[place].0.index)?;
        }
        Some(run.diagram())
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
