//! Finds the fair loops of a user's handler.

use std::collections::{HashMap, HashSet, VecDeque};

use crate::terms::Action;
use crate::worlds::livelock::owed;
use crate::worlds::{Model, State};

/// A short fair loop from `start` within `states`, each of which can reach the others. If there is
/// none, every run that stays among them starves some step.
pub(crate) fn fair_loop(
    model: &Model,
    start: &State,
    states: &HashSet<State>,
) -> Option<Vec<Action>> {
    let mut lap: Vec<(Action, State)> = Vec::new();
    for goal in owed(model, start) {
        let serves = |action: &Action, after: &State| match goal {
            Action::Broadcast(message) => model.is_waiting(after, message.source.id),
            _ => *action == goal,
        };
        if !lap.iter().any(|(action, after)| serves(action, after)) {
            let from = lap.last().map_or(start, |step| &step.1);
            lap.extend(shortest_path(model, from, states, serves)?);
        }
    }
    let (_, end) = lap.last()?;
    if end != start {
        lap.extend(shortest_path(model, end, states, |_, after| {
            after == start
        })?);
    }
    Some(lap.into_iter().map(|(action, _)| action).collect())
}

/// The fewest receipts within `states` of which the last `is_goal`, each with the state after it.
fn shortest_path<'a>(
    model: &Model,
    from: &'a State,
    states: &'a HashSet<State>,
    is_goal: impl Fn(&Action, &State) -> bool,
) -> Option<Vec<(Action, State)>> {
    let mut came_from = HashMap::<&State, (&State, Action)>::new();
    let mut queue = VecDeque::from([from]);
    while let Some(mut state) = queue.pop_front() {
        let actions = model.actions(state).into_iter();
        for action in actions.filter(|action| matches!(action, Action::ReceiveUser(_))) {
            let Some(after) = states.get(&model.apply(state, &action)?) else {
                continue;
            };
            if is_goal(&action, after) {
                let mut path = vec![(action, after.clone())];
                while let Some((before, action)) = came_from.remove(state) {
                    path.push((action, state.clone()));
                    state = before;
                }
                path.reverse();
                return Some(path);
            }
            if after != from && !came_from.contains_key(after) {
                came_from.insert(after, (state, action));
                queue.push_back(after);
            }
        }
    }
    None
}
