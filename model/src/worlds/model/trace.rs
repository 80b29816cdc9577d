//! Runs a [`Trace`] on its model.

use super::{Model, State};
use crate::protocols::user::Runner;
use crate::terms::{Action, Instance, InstanceError, Property, StepError, Trace};

impl Trace {
    /// The model that it runs on, judged by the default properties and by the one it violates.
    pub fn model(&self) -> Result<Model, InstanceError> {
        Model::new(&self.instance, &self.properties(&self.instance))
    }

    /// The same with a user's handler, which need not be the one that the trace records.
    pub fn model_with(&self, runner: Runner) -> Result<Model, InstanceError> {
        let mut instance = self.instance.clone();
        instance.handler = Some(runner.name().to_owned());
        Ok(Model::with_handler(&instance, &self.properties(&instance), runner)?.with_assertion())
    }

    fn properties(&self, instance: &Instance) -> Vec<Property> {
        let defaults = instance.default_properties().into_iter();
        defaults.chain(self.violates).collect()
    }
}

impl Model {
    /// The possible step that `sentence` names.
    ///
    /// Letter case, spacing and punctuation do not matter, and the sentence may stop as soon as it
    /// fits one step alone. A choice of entry that is left out takes the first, and one that is
    /// not needed is ignored, so that a schedule carries over to another variant.
    pub fn find_action(&self, state: &State, sentence: &str) -> Result<Action, StepError> {
        Action::find(self.actions(state), sentence)
    }
}
