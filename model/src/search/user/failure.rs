//! Finds the shortest run to a request that a user's handler failed on.

use std::collections::HashSet;

use crate::protocols::user::HandlerError;
use crate::search::minimise::Judged;
use crate::search::shrink;
use crate::terms::Action;
use crate::worlds::{Cursor, Model};

/// The most states that are tried, breadth first, for a run that is shorter still.
const MAX_STATES: usize = 50_000;

/// The failure that `run` ends in, and a short run that ends in it too. `None` if it ends in none.
pub(super) fn shorten(
    model: &Model,
    run: &[Action],
    give_up: impl Fn() -> bool,
) -> Option<(HandlerError, Vec<Action>)> {
    let error = Cursor::after(model, run)?.failure?;
    if !model.runner()?.has_failed_on(&error) {
        return None;
    }
    let is_it = |at: &Cursor| {
        at.failure
            .as_ref()
            .is_some_and(|it| it.request == error.request)
    };
    // Another run would have a timed handler start programs, and soon give up on it for failing.
    if model.instance().is_timed() {
        return Some((error, run.to_vec()));
    }
    let short = shrink(&Judged(model, is_it), run, &give_up)?;
    let (mut level, mut seen) = (vec![(Cursor::new(model), Vec::new())], HashSet::new());
    for _ in 1..short.len() {
        for (at, run) in std::mem::take(&mut level) {
            for action in model.actions(&at.state) {
                let mut next = Cursor::at(at.state.clone());
                let run = [&run[..], &[next.take(model, &action)?]].concat();
                if is_it(&next) {
                    return Some((error, run));
                } else if seen.len() > MAX_STATES || give_up() {
                    return Some((error, short));
                } else if next.failure.is_none() && seen.insert(next.state.clone()) {
                    level.push((next, run));
                }
            }
        }
    }
    Some((error, short))
}
