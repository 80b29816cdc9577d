//! The steps and states of a user's handler, in words.

mod changes;
mod labels;
mod value;

use itertools::Itertools;
use vcube_model::user::{HandlerError, Json};
use vcube_model::{Action, Effects, Id, Model, State};

pub use changes::{Change, Changes, Values};
pub use labels::Labels;
pub use value::{Value, abridged};

/// What a step did within its process.
#[derive(Clone, Debug, Default)]
pub struct Inside {
    remarks: Vec<String>,
    pub changes: Changes,
}

impl Inside {
    /// `first` is the run's first state, which this step may be the one to make.
    pub fn of(
        model: &Model,
        action: &Action,
        states: [&State; 2],
        first: &mut Option<(Id, Json)>,
    ) -> Self {
        let is_up = |id: &Id| model.status(states[1], *id).is_up();
        let Some(id) = action.actor().map(|who| who.id).filter(is_up) else {
            return Self::default();
        };
        let waiting = match states.map(|state| model.is_waiting(state, id)) {
            [false, true] => Some("starts waiting"),
            [true, false] => Some("stops waiting"),
            _ => None,
        };
        let [old, new] = states.map(|state| model.user_state(state, id));
        let likeness = (first.as_ref().zip(new).filter(|_| old.is_none()))
            .and_then(|((other, theirs), new)| Changes::likeness(*other, theirs, new));
        if first.is_none() {
            *first = new.map(|new| (id, new.clone()));
        }
        Self {
            remarks: waiting.into_iter().map(String::from).collect(),
            changes: likeness.unwrap_or_else(|| Changes::between(old, new)),
        }
    }

    /// All that came of the step but its changes.
    pub fn outcome(&self, action: &Action, effects: &Effects, labels: &Labels) -> String {
        let delivers = effects.delivered.iter().map(|m| format!("delivers {m}"));
        let sends = effects
            .user_sent
            .chunk_by(|a, b| a.body == b.body)
            .map(|same| {
                let addressees = same.iter().map(|packet| packet.to).format(", ");
                format!("sends {} to {addressees}", labels.get(&same[0].body))
            });
        let outcome = delivers.chain(sends).chain(self.remarks.clone()).join("; ");
        match action {
            Action::ReceiveUser(_) if outcome.is_empty() && self.changes.is_empty() => {
                "ignores it".into()
            }
            _ => outcome,
        }
    }
}

/// Why the handler has no answer to the possible `action`, if it has none.
pub fn failure(model: &Model, before: &State, action: &Action) -> Option<HandlerError> {
    model.failure_at(before, action).cloned()
}
