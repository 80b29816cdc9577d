//! A [`Model`] as Stateright's own checker, and any tool built on it, takes one.

use super::{Model, State};
use crate::terms::Action;

type Condition = fn(&Model, &State) -> bool;

macro_rules! conditions {
    ($($place:literal)*) => { [$(holds::<$place>),*] };
}

/// Stateright takes plain function pointers, so each place among the properties needs its own.
const CONDITIONS: [Condition; 48] = conditions!(
    0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23
    24 25 26 27 28 29 30 31 32 33 34 35 36 37 38 39 40 41 42 43 44 45 46 47
);

fn holds<const PLACE: usize>(model: &Model, state: &State) -> bool {
    model.violation_at(state, PLACE).is_none()
}

fn others_hold(model: &Model, state: &State) -> bool {
    let mut places = CONDITIONS.len()..model.property_count();
    places.all(|place| model.violation_at(state, place).is_none())
}

/// Each property is an `always` under its own name; any past the 48th share the name `others`.
///
/// One more is `acyclic`, the rank. A user's handler has `handler-answers` in its place: Stateright
/// sees neither a livelock nor endless growth, so only [`Model::check`] can show that runs end.
impl stateright::Model for Model {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![self.initial()]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        if !state.is_runaway() {
            actions.extend(self.actions(state));
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        self.apply(state, &action)
    }

    fn format_action(&self, action: &Action) -> String {
        action.to_string()
    }

    fn properties(&self) -> Vec<stateright::Property<Self>> {
        let mut claims: Vec<_> = self.property_names().zip(CONDITIONS).collect();
        if self.property_count() > claims.len() {
            claims.push(("others", others_hold));
        }
        let name = self.runner().map_or("acyclic", |_| "handler-answers");
        claims.push((name, |_, state| !state.is_runaway()));
        let always = |(name, condition)| stateright::Property::always(name, condition);
        claims.into_iter().map(always).collect()
    }
}
