//! Says why a user's handler has so many states: what grows without end, and what splits states that
//! behave alike.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use rustc_hash::FxHashMap;
use serde_json::Value;

use crate::protocols::user::excerpt;
use crate::search::minimise::Judged;
use crate::search::shrink;
use crate::terms::{Action, Counterexample, Id, Json};
use crate::worlds::links::Table;
use crate::worlds::{Cursor, Model, SnapshotId, State};

/// The run that is shown goes on until the thing that grows has had so many sizes.
const SIZES_SHOWN: usize = 4;

/// The most local states that are compared for hints.
const SAMPLE: usize = 1000;

/// Calls `visit` with each part of `value` and its path, in which all items of a list are `[]`.
fn walk(value: &mut Value, path: &str, visit: &mut impl FnMut(&str, &mut Value)) {
    visit(path, value);
    match value {
        Value::Array(items) => {
            (items.iter_mut()).for_each(|it| walk(it, &format!("{path}[]"), visit))
        }
        Value::Object(fields) => {
            (fields.iter_mut()).for_each(|(key, it)| walk(it, &format!("{path}.{key}"), visit));
        }
        _ => {}
    }
}

/// Everything of `id`'s that has a size, named for people, with the largest size that it has.
fn sizes(model: &Model, state: &State, id: Id) -> BTreeMap<String, u64> {
    let mut sizes = BTreeMap::<String, u64>::new();
    let mut measure = |root: &str, json: &Json, owner: &str| {
        walk(
            &mut json.to().unwrap_or_default(),
            root,
            &mut |path, value| {
                let (what, size) = match value {
                    Value::Number(number) => {
                        ("number", number.as_f64().unwrap_or(0.0).abs() as u64)
                    }
                    Value::Array(items) => ("length of the list", items.len() as u64),
                    Value::Object(fields) => ("size of the object", fields.len() as u64),
                    Value::String(text) => ("length of the text", text.len() as u64),
                    _ => return,
                };
                let known = sizes
                    .entry(format!("the {what} `{}` {owner} {id}", excerpt(path)))
                    .or_default();
                *known = size.max(*known);
            },
        );
    };
    (model.user_state(state, id).iter()).for_each(|it| measure("state", it, "of process"));
    (model.disk(state, id).iter()).for_each(|it| measure("disk", it, "of process"));
    let packets = model
        .user_packets(state)
        .into_iter()
        .filter(|it| it.from == id)
        .collect_vec();
    (packets.iter()).for_each(|it| measure("packet", &it.body, "sent by process"));
    for (to, count) in packets.iter().counts_by(|it| it.to) {
        sizes.insert(
            format!("the number of packets on the channel from {id} to {to}"),
            count as u64,
        );
    }
    sizes
}

/// What takes the most sizes along `run`, whose it is, and those sizes, if they are many.
fn widest(
    model: &Model,
    run: &[Action],
    give_up: impl Fn() -> bool,
) -> Option<((String, Id), Vec<u64>)> {
    let (mut seen, mut at) = (BTreeMap::<_, Vec<u64>>::new(), Cursor::new(model));
    for action in run.iter().take_while(|_| !give_up()) {
        let Some(who) = at.take(model, action).and_then(|it| it.actor()) else {
            break;
        };
        for (what, size) in sizes(model, &at.state, who.id) {
            let known = seen.entry((what, who.id)).or_default();
            known.extend((!known.contains(&size)).then_some(size));
        }
    }
    let widest = seen.into_iter().max_by_key(|it| it.1.len());
    widest.filter(|it| it.1.len() >= 4 * SIZES_SHOWN)
}

/// Whether some one thing keeps growing along `run`.
pub(super) fn shows(model: &Model, run: &[Action]) -> bool {
    widest(&model.twin(), run, || false).is_some()
}

/// Names what grows along a run that seems endless, and shortens the run to show it.
pub(super) fn diagnose(
    model: &Model,
    run: &[Action],
    give_up: impl Fn() -> bool,
) -> Counterexample {
    let shown = widest(model, run, &give_up).and_then(|((what, id), all)| {
        let goal = all[SIZES_SHOWN - 1];
        let has_grown = |at: &Cursor| sizes(model, &at.state, id).get(&what) == Some(&goal);
        let actions = shrink(&Judged(model, has_grown), run, &give_up)?;
        let most = all.iter().max()?;
        Some((
            actions,
            format!("{what} is {goal}, and a longer run takes it to {most} with no end in sight"),
        ))
    });
    let (actions, reason) = shown.unwrap_or_else(|| {
        let reason = "new states or packets keep coming, though no one field of them grows";
        (run.iter().take(20).cloned().collect(), reason.into())
    });
    Counterexample {
        actions,
        reason,
        minimal: !give_up(),
        loop_start: None,
    }
}

/// Says where states differ only in the order of a list or in a counter, and so far behave alike.
pub(super) fn hints(table: &Table) -> Vec<String> {
    let shown = |at| {
        let kept = &table.local(at).snapshot.process.as_ref()?.kept;
        Some((
            at,
            kept.shown()
                .filter(|it| it.as_str().len() < 4096)?
                .to::<Value>()
                .ok()?,
        ))
    };
    let mut states = table
        .snapshots()
        .filter_map(shown)
        .take(SAMPLE)
        .collect_vec();
    let mut values = BTreeMap::<_, BTreeSet<String>>::new();
    for (_, state) in &mut states {
        walk(state, "state", &mut |path, value| {
            if value.is_u64() || value.as_array().is_some_and(|items| items.len() > 1) {
                let known = values
                    .entry((path.to_owned(), value.is_array()))
                    .or_default();
                known.extend((known.len() < 3).then(|| value.to_string()));
            }
        });
    }
    let varied = values.iter().filter(|((path, is_list), it)| match is_list {
        true => it.len() > 1,
        false => it.len() > 2 && !path.contains("[]"),
    });
    let hint = |(path, is_list): &(String, bool)| {
        let mut groups = FxHashMap::<_, Vec<SnapshotId>>::default();
        for (at, state) in &states {
            let (mut state, mut rest) = (state.clone(), (*table.local(*at).snapshot).clone());
            walk(&mut state, "state", &mut |here, value| match value {
                Value::Array(items) if *is_list && here == path => {
                    items.sort_by_cached_key(Value::to_string)
                }
                Value::Number(_) if !is_list && here == path => *value = Value::Null,
                _ => {}
            });
            rest.process
                .iter_mut()
                .for_each(|it| it.kept = Default::default());
            groups
                .entry((rest, state.to_string()))
                .or_default()
                .push(*at);
        }
        let is_split = groups
            .values()
            .any(|it| it.len() > if *is_list { 1 } else { 2 });
        let is_idle = groups
            .values()
            .all(|it| it.windows(2).all(|it| act_alike(table, it[0], it[1])));
        (is_split && is_idle).then(|| match is_list {
            true => format!("Some states differ only in the order of the list `{}`. Sort it, unless the order matters.", excerpt(path)),
            false => format!("Some states differ only in the counter `{}`. Cap it, or leave it out of the state or its `key`.", excerpt(path)),
        })
    };
    varied
        .take(32)
        .filter_map(|it| hint(it.0))
        .take(3)
        .collect()
}

/// Whether two snapshots send and deliver the same on each input that both have had.
fn act_alike(table: &Table, one: SnapshotId, other: SnapshotId) -> bool {
    let deeds = |at, event| {
        let edge = table.edge(at, event);
        (
            edge.sent.iter().sorted().collect_vec(),
            edge.delivered.iter().sorted().collect_vec(),
        )
    };
    let theirs = table.local(other).events();
    let mut shared = table
        .local(one)
        .events()
        .into_iter()
        .filter(|it| theirs.contains(it));
    shared.all(|event| deeds(one, event) == deeds(other, event))
}
