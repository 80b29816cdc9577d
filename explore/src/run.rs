//! A path through the unreduced model, with what happened at each step.

use std::sync::Arc;

use vcube_model::{Action, Effects, Id, Model, State, StepError, Trace};

use crate::{narrate, picture, table};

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

pub(crate) fn breaches(model: &Model, state: &State) -> Vec<Breach> {
    let violations = model.violations(state).into_iter().map(|found| Breach {
        name: found.property.name(),
        claim: found.property.claim(model.instance()),
        reason: found.reason,
    });
    let runaway = state.is_runaway().then(|| Breach {
        name: ACYCLIC,
        claim: "every step lowers a rank, so runs end",
        reason: "a step did not lower the rank, so the run may never come to rest".into(),
    });
    violations.chain(runaway).collect()
}

/// One step of a [`Run`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// What happened.
    pub action: Action,
    /// What its handler delivered and sent.
    pub effects: Effects,
    /// What came of it, in words. Empty if there is nothing to add to the action.
    pub summary: String,
    /// What is false in the state that it leads to.
    pub breaches: Vec<Breach>,
    /// The action's place among those that were possible, which is how links name it.
    pub(crate) index: usize,
    pub(crate) state: State,
}

/// A path from a model's initial state.
#[derive(Clone)]
pub struct Run {
    model: Arc<Model>,
    initial: State,
    steps: Vec<Step>,
    note: Option<String>,
}

impl Run {
    /// The run that has taken no step yet.
    pub fn new(model: impl Into<Arc<Model>>) -> Self {
        let model = model.into();
        Self {
            initial: model.initial(),
            model,
            steps: Vec::new(),
            note: None,
        }
    }

    /// The same run, with free text for its reader.
    pub fn with_note(self, note: Option<String>) -> Self {
        Self { note, ..self }
    }

    /// Takes the step that `sentence` names, as [`Model::find_action`] reads it.
    pub fn take(&mut self, sentence: &str) -> Result<&Step, StepError> {
        let action = self.model.find_action(self.state(), sentence)?;
        Ok(self
            .take_first(|_, listed| *listed == action)
            .expect("it was found among them"))
    }

    /// Takes the first step that has to happen. There is none at rest, nor in a run that may never
    /// get there.
    pub fn take_owed(&mut self) -> Option<&Step> {
        if self.is_at_rest() || self.state().is_runaway() {
            return None;
        }
        self.take_first(|_, action| !matches!(action, Action::Crash(_) | Action::Restart(_)))
    }

    /// Takes the first possible step that is `wanted`, given its index and its action.
    pub(crate) fn take_first(&mut self, wanted: impl Fn(usize, &Action) -> bool) -> Option<&Step> {
        let (model, before) = (&*self.model, self.state());
        let mut possible = model.actions(before).into_iter().enumerate();
        let (index, action) = possible.find(|(index, action)| wanted(*index, action))?;
        let state = model.apply(before, &action)?;
        let effects = model.effects(before, &action);
        self.steps.push(Step {
            summary: narrate::summary(model, before, &action, &effects, &state),
            breaches: breaches(model, &state),
            action,
            effects,
            index,
            state,
        });
        self.steps.last()
    }

    /// This run and then `actions`, if each is possible in its turn.
    pub(crate) fn followed_by(&self, actions: &[Action]) -> Option<Self> {
        let mut run = self.clone();
        for action in actions {
            run.take_first(|_, listed| listed == action)?;
        }
        Some(run)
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

    pub(crate) fn note(&self) -> Option<&str> {
        self.note.as_deref()
    }

    /// The state after the first `count` steps.
    pub(crate) fn state_after(&self, count: usize) -> &State {
        let last = self.steps[..count].last();
        last.map_or(&self.initial, |step| &step.state)
    }

    /// The last state.
    pub fn state(&self) -> &State {
        self.state_after(self.steps.len())
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = Id> + Clone + use<> {
        self.model.topology().ids()
    }

    /// Whether nothing more has to happen. Liveness is judged only then.
    pub fn is_at_rest(&self) -> bool {
        self.model.is_at_rest(self.state())
    }

    /// What is false in the last state.
    pub fn breaches(&self) -> Vec<Breach> {
        breaches(&self.model, self.state())
    }

    /// The last state, as a table with a line per process.
    pub fn table(&self) -> String {
        table::table(&self.model, self.state())
    }

    /// An SVG document with the verdict, the processes in the last state and a sequence diagram.
    pub fn diagram(&self) -> String {
        picture::document(self)
    }

    /// The run as a trace, which claims the first property that its last state violates.
    pub fn to_trace(&self) -> Trace {
        let violations = self.model.violations(self.state());
        let violates = violations.first().map(|found| found.property);
        let actions: Vec<_> = self.steps.iter().map(|step| step.action.clone()).collect();
        let mut trace = Trace::new(self.model.instance(), violates, &actions);
        trace.note.clone_from(&self.note);
        trace
    }
}
