//! Shortens a run that ends badly until no step can be removed.

use std::collections::BTreeSet;

use crate::action::Action;
use crate::model::{Model, State};

struct Minimiser<'a, F> {
    model: &'a Model,
    is_bad: F,
}

/// A run that ends in its first bad state, and from which no single step can be removed without
/// making it impossible or harmless. `None` if `run` is not a run of the model to a bad state.
///
/// If `give_up` turns true, the result is still a bad run but may be longer than it need be.
pub(super) fn minimise(
    model: &Model,
    run: &[Action],
    is_bad: impl Fn(&State) -> bool,
    give_up: impl Fn() -> bool,
) -> Option<Vec<Action>> {
    run.iter()
        .try_fold(model.initial(), |state, action| model.apply(&state, action))?;
    let minimiser = Minimiser { model, is_bad };
    let mut best = minimiser.follow(model.initial(), run.iter(), run.len())?;
    loop {
        let length = best.len();
        minimiser.drop_crashes(&mut best, &give_up);
        minimiser.drop_steps(&mut best, &give_up);
        if best.len() == length {
            return Some(best);
        }
    }
}

impl<F: Fn(&State) -> bool> Minimiser<'_, F> {
    /// Takes those of `wishes` that are possible, then heads for rest, and stops at the first bad
    /// state. Gives the steps taken, if they number at most `limit`.
    fn follow<'a>(
        &self,
        mut state: State,
        mut wishes: impl Iterator<Item = &'a Action>,
        limit: usize,
    ) -> Option<Vec<Action>> {
        let (model, mut run) = (self.model, Vec::new());
        while !(self.is_bad)(&state) {
            if run.len() == limit {
                return None;
            }
            let attempt = |action: &Action| {
                let open = action.without_choice();
                let exact = model
                    .apply(&state, action)
                    .map(|next| (action.clone(), next));
                exact.or_else(|| Some((open.clone(), model.apply(&state, &open)?)))
            };
            let (action, next) = wishes
                .find_map(attempt)
                .or_else(|| attempt(&self.owed(&state)?))?;
            run.push(action);
            state = next;
        }
        Some(run)
    }

    /// Some step that has to happen.
    fn owed(&self, state: &State) -> Option<Action> {
        let is_running = |who: crate::Identity| {
            self.model.status(state, who.id) == crate::Status::up(who.incarnation)
        };
        self.model
            .actions(state)
            .into_iter()
            .find(|action| match action {
                Action::Crash(_) | Action::Restart(_) => false,
                Action::Receive { packet, .. } => is_running(packet.from) && is_running(packet.to),
                _ => true,
            })
    }

    /// Tries the run without each step in turn, and so without what depended on that step.
    fn drop_steps(&self, best: &mut Vec<Action>, give_up: &impl Fn() -> bool) {
        let (mut state, mut place) = (self.model.initial(), 0);
        while place < best.len() && !give_up() {
            let rest = &best[place + 1..];
            if let Some(shorter) = self.follow(state.clone(), rest.iter(), rest.len()) {
                best.splice(place.., shorter);
            } else {
                state = self
                    .model
                    .apply(&state, &best[place])
                    .expect("the run was followed");
                place += 1;
            }
        }
    }

    /// Tries the run without each crash first, as that takes the most steps with it.
    fn drop_crashes(&self, best: &mut Vec<Action>, give_up: &impl Fn() -> bool) {
        let is_crash = |action: &&Action| matches!(action, Action::Crash(_));
        let crashes: BTreeSet<Action> = best.iter().filter(is_crash).cloned().collect();
        for crash in crashes.iter().take_while(|_| !give_up()) {
            let others = best.iter().filter(|&action| action != crash);
            let limit = best.len().saturating_sub(1);
            if let Some(shorter) = self.follow(self.model.initial(), others, limit) {
                *best = shorter;
            }
        }
    }
}
