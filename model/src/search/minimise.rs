//! Confirms and shortens a counterexample on the unreduced model.

use super::{CheckError, Replay, shrink};
use crate::terms::{Action, Counterexample, Identity, Status};
use crate::worlds::{Cursor, Model};

/// Takes runs of `model` until they are bad.
pub(super) struct Judged<'a, F>(pub &'a Model, pub F);

impl<F: Fn(&Cursor) -> bool> Replay for Judged<'_, F> {
    type State = Cursor;

    fn initial(&self) -> Cursor {
        Cursor::new(self.0)
    }

    fn take(&self, at: &mut Cursor, wish: &Action) -> Option<Action> {
        (at.take(self.0, wish)).or_else(|| at.take(self.0, &wish.without_choice()))
    }

    fn is_bad(&self, at: &Cursor) -> bool {
        self.1(at)
    }

    fn owed(&self, at: &Cursor) -> Option<Action> {
        let (model, state) = (self.0, &at.state);
        if model.runner().is_some() {
            return at.watch.most_overdue(model, state);
        }
        let runs = |who: Identity| model.status(state, who.id) == Status::up(who.incarnation);
        let is_owed = |action: &Action| match action {
            Action::Receive { packet, .. } => runs(packet.from) && runs(packet.to),
            _ => !model.is_optional(state, action),
        };
        model.actions(state).into_iter().find(is_owed)
    }
}

/// Takes the steps of `run` that `model` allows, and then those that have to happen, until the claim
/// at `place` fails. A run of the model itself is only cut at that point.
pub(super) fn carry_over(model: &Model, place: usize, run: &[Action]) -> Option<Vec<Action>> {
    let judged = Judged(model, |at: &Cursor| at.breach(model, place).is_some());
    // A user's handler may never come to rest. Its search is not reduced, so its runs are whole.
    let limit = model.runner().map_or(usize::MAX, |_| run.len());
    let goes_on = |at: &Cursor| !at.state.is_runaway();
    super::shrink::follow(&judged, judged.initial(), run.iter(), limit, goes_on)
}

/// Replays a run on the unreduced model, which has to agree that it ends badly, and shortens it.
pub(super) fn confirm(
    model: &Model,
    place: usize,
    run: &[Action],
    give_up: impl Fn() -> bool,
) -> Result<Counterexample, CheckError> {
    let judged = Judged(model, |at: &Cursor| at.breach(model, place).is_some());
    let confirmed = || {
        Cursor::after(model, run)?;
        let actions = shrink(&judged, run, &give_up)?;
        let end = Cursor::after(model, &actions)?;
        Some(Counterexample {
            actions,
            reason: end.breach(model, place)?,
            minimal: !give_up(),
            loop_start: end.loop_start(model, place),
        })
    };
    confirmed().ok_or_else(CheckError::unconfirmed)
}
