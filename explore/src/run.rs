//! A path through the unreduced model, with what happened at each step.

use std::sync::Arc;

use vcube_model::user::{HandlerError, Livelock};
use vcube_model::{Action, Id, Model, State, StepError, Trace};

use crate::breach::{Breach, breaches};
use crate::narrate;
use crate::step::{Past, Step};

/// How many local states a forgetful run lets its model make, beyond one for each process.
const STATES_PER_MODEL: usize = 1000;

/// A path from a model's initial state.
#[derive(Clone)]
pub struct Run {
    model: Arc<Model>,
    /// The last state. The steps keep what they need of the earlier ones.
    state: State,
    steps: Vec<Step>,
    note: Option<String>,
    past: Past,
    is_forgetful: bool,
}

impl Run {
    /// The run that has taken no step yet.
    pub fn new(model: impl Into<Arc<Model>>) -> Self {
        let model = model.into();
        Self {
            state: model.initial(),
            model,
            steps: Vec::new(),
            note: None,
            past: Past::default(),
            is_forgetful: false,
        }
    }

    /// Like [`Run::new`], for a long run. A model remembers every state that it has made, so this
    /// run moves to a fresh one now and then. Use its state only with its model of that moment.
    pub fn forgetful(model: Model) -> Self {
        Self {
            is_forgetful: true,
            ..Self::new(model)
        }
    }

    /// The same run, with free text for its reader.
    pub fn with_note(self, note: Option<String>) -> Self {
        Self { note, ..self }
    }

    /// Takes the step that `sentence` names, as [`Model::find_action`] reads it. If a user's handler
    /// has no answer to it, the run ends there, with a [`Run::failure`].
    pub fn take(&mut self, sentence: &str) -> Result<&Step, StepError> {
        let action = Action::find(self.possible(), sentence)?;
        Ok(self
            .take_first(|_, listed| *listed == action)
            .expect("it was found among them"))
    }

    /// Takes the first step that has to happen. There is none at rest, nor in a run that may never
    /// get there.
    pub fn take_owed(&mut self) -> Option<&Step> {
        let has_looped = self.steps.last().is_some_and(|step| step.closes.is_some());
        if self.is_at_rest() || self.state().is_runaway() || has_looped {
            return None;
        }
        if self.model.instance().handler.is_some() {
            // Always taking the first could go round a loop that starves the others.
            let overdue = self.past.watch.most_overdue(&self.model, &self.state)?;
            return self.take_first(|_, action| *action == overdue);
        }
        let (model, state) = (Arc::clone(&self.model), self.state.clone());
        self.take_first(|_, action| !model.is_optional(&state, action))
    }

    /// Takes the first possible step that is `wanted`, given its index and its action.
    pub(crate) fn take_first(&mut self, wanted: impl Fn(usize, &Action) -> bool) -> Option<&Step> {
        let mut possible = self.possible().into_iter().enumerate();
        let chosen = possible.find(|(index, action)| wanted(*index, action))?;
        let (step, state) = Step::take(&self.model, &self.state, &mut self.past, chosen)?;
        self.steps.push(step);
        self.state = state;
        if self.is_forgetful
            && self.model.local_states() > STATES_PER_MODEL + self.ids().count()
            && let Some((model, state)) = self.model.keeping_only(&self.state)
        {
            (self.model, self.state) = (model.into(), state);
            self.past.left.clear();
        }
        self.steps.last()
    }

    /// The actions that can come next.
    pub(crate) fn possible(&self) -> Vec<Action> {
        match self.failure() {
            Some(_) => Vec::new(),
            None => self.model.actions(&self.state),
        }
    }

    /// Each step that can come next, with the state after it.
    pub(crate) fn choices(&self) -> Vec<(Step, State)> {
        let peek = |it| Step::take(&self.model, &self.state, &mut self.past.clone(), it);
        self.possible()
            .into_iter()
            .enumerate()
            .filter_map(peek)
            .collect()
    }

    /// Why a user's handler has no answer to the last step, if it has none. The run's state is
    /// then the one before that step.
    pub fn failure(&self) -> Option<&HandlerError> {
        self.steps.last()?.failure.as_deref()
    }

    /// This run and then `actions`, if each is possible in its turn.
    pub fn followed_by(&self, actions: &[Action]) -> Option<Self> {
        let mut run = self.clone();
        for action in actions {
            run.take_first(|_, listed| listed == action)?;
        }
        Some(run)
    }

    /// The same run, up to `count` steps before its end.
    pub(crate) fn without_last(self, count: usize) -> Self {
        if count == 0 {
            return self;
        }
        let mut run = self.restarted();
        for step in &self.steps[..self.steps.len().saturating_sub(count)] {
            run.take_first(|index, _| index == step.index);
        }
        run
    }

    /// An empty run of the same model.
    pub(crate) fn restarted(&self) -> Self {
        Self::new(Arc::clone(&self.model))
    }

    /// The model that it runs on.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The steps so far.
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    pub(crate) fn actions(&self) -> Vec<Action> {
        self.steps.iter().map(|step| step.action.clone()).collect()
    }

    pub(crate) fn note(&self) -> Option<&str> {
        self.note.as_deref()
    }

    /// The last state.
    pub fn state(&self) -> &State {
        &self.state
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = Id> + Clone + use<> {
        self.model.topology().ids()
    }

    /// Whether nothing more has to happen. Liveness is judged only then.
    pub fn is_at_rest(&self) -> bool {
        self.failure().is_none() && self.model.is_at_rest(self.state())
    }

    /// The fair loop that its last step closes, if any.
    pub fn closed_loop(&self) -> Option<Livelock> {
        self.steps.last()?.closes
    }

    /// One line on how it ends.
    pub(crate) fn verdict(&self) -> String {
        match self.steps.last() {
            Some(step) => step.verdict(),
            None => narrate::verdict(&self.breaches(), self.is_at_rest()),
        }
    }

    /// What is false in the last state.
    pub fn breaches(&self) -> Vec<Breach> {
        match self.steps.last() {
            Some(step) => step.breaches.clone(),
            None => breaches(&self.model, &self.state),
        }
    }

    /// The run as a trace, which claims the first property that its last state violates.
    pub fn to_trace(&self) -> Trace {
        let violates = self.breaches().iter().find_map(|it| it.name.parse().ok());
        let mut trace = Trace::new(self.model.instance(), violates, &self.actions());
        trace.note.clone_from(&self.note);
        trace
    }
}
