//! Shortens a run that ends badly until no step can be removed.

use std::collections::BTreeSet;

use crate::terms::Action;

/// Something that can take a run again with steps left out, and tell whether it still ends badly.
pub trait Replay {
    /// Where a run stands.
    type State: Clone;

    /// Where every run starts.
    fn initial(&self) -> Self::State;

    /// Takes `wish`, or a step that stands for it, and gives the step taken. If there is none, the
    /// state stays as it is.
    fn take(&self, state: &mut Self::State, wish: &Action) -> Option<Action>;

    /// Whether a run that has come this far shows the fault.
    fn is_bad(&self, state: &Self::State) -> bool;

    /// Some step that has to happen, for faults that show only at rest.
    fn owed(&self, _state: &Self::State) -> Option<Action> {
        None
    }
}

/// A run that ends in its first bad state, and from which no single step can be removed without
/// making it impossible or harmless. `None` if the possible steps of `run` lead to no bad state.
///
/// If `give_up` turns true, the result is still a bad run but may be longer than it need be.
pub fn shrink(
    replay: &impl Replay,
    run: &[Action],
    give_up: impl Fn() -> bool,
) -> Option<Vec<Action>> {
    let mut best = follow(replay, replay.initial(), run.iter(), run.len(), |_| true)?;
    loop {
        let length = best.len();
        drop_crashes(replay, &mut best, &give_up);
        drop_steps(replay, &mut best, &give_up);
        if best.len() == length {
            return Some(best);
        }
    }
}

/// Takes those of `wishes` that are possible, then heads for rest, and stops at the first bad
/// state. Gives the steps taken, if they number at most `limit`.
pub(super) fn follow<'a, R: Replay>(
    replay: &R,
    mut state: R::State,
    mut wishes: impl Iterator<Item = &'a Action>,
    limit: usize,
    goes_on: impl Fn(&R::State) -> bool,
) -> Option<Vec<Action>> {
    let mut run = Vec::new();
    while !replay.is_bad(&state) {
        if run.len() == limit || !goes_on(&state) {
            return None;
        }
        let wished = wishes.find_map(|wish| replay.take(&mut state, wish));
        run.push(wished.or_else(|| {
            let owed = replay.owed(&state)?;
            replay.take(&mut state, &owed)
        })?);
    }
    Some(run)
}

/// Tries the run without each step in turn, and so without what depended on that step.
fn drop_steps(replay: &impl Replay, best: &mut Vec<Action>, give_up: &impl Fn() -> bool) {
    let (mut state, mut place) = (replay.initial(), 0);
    while place < best.len() && !give_up() {
        let rest = &best[place + 1..];
        if let Some(shorter) = follow(replay, state.clone(), rest.iter(), rest.len(), |_| true) {
            best.splice(place.., shorter);
        } else {
            replay.take(&mut state, &best[place]);
            place += 1;
        }
    }
}

/// Tries the run without each crash, cut or other fault first, as that takes the most steps with it.
fn drop_crashes(replay: &impl Replay, best: &mut Vec<Action>, give_up: &impl Fn() -> bool) {
    let is_crash = |action: &&Action| {
        action.is_upset()
            && !matches!(
                action,
                Action::Restart(_) | Action::Tell(..) | Action::Withhold(..) | Action::Omit(..)
            )
    };
    let crashes: BTreeSet<Action> = best.iter().filter(is_crash).cloned().collect();
    for crash in crashes.iter().take_while(|_| !give_up()) {
        let others = best.iter().filter(|&action| action != crash);
        let limit = best.len().saturating_sub(1);
        if let Some(shorter) = follow(replay, replay.initial(), others, limit, |_| true) {
            *best = shorter;
        }
    }
}
