//! Runs and states as the JSON that the page shows.

use itertools::Itertools;
use serde_json::{Value, json};
use vcube_model::user::{HandlerError, Json};
use vcube_model::{Id, Model, State};

use crate::breach::Breach;
use crate::parcel::Parcel;
use crate::run::Run;
use crate::step::Step;
use crate::user::{Change, Labels, Values};
use crate::{narrate, picture, table};

/// The initial state and every step of `run`.
pub fn steps(run: &Run) -> Vec<Value> {
    let (start, labels) = (run.restarted(), Labels::of(run));
    let mut initial = judgement(&start.breaches(), start.is_at_rest());
    extend(
        &mut initial,
        json!({"actionIndex": 0, "summary": "", "outcome": ""}),
    );
    extend(
        &mut initial,
        json!({"action": "initial state", "label": "initial state"}),
    );
    let describe = |step: &Step| {
        let mut value = judgement(&step.breaches, step.is_at_rest);
        let words = json!({
            "actionIndex": step.index,
            "action": step.action.to_string(),
            "label": step.sentence(&labels),
            "summary": step.summary,
            "outcome": step.outcome(&labels),
            "failure": step.failure.as_deref().map(failure),
        });
        extend(&mut value, words);
        value
    };
    [initial]
        .into_iter()
        .chain(run.steps().iter().map(describe))
        .collect()
}

fn judgement(breaches: &[Breach], is_at_rest: bool) -> Value {
    let violation = |b: &Breach| json!({"name": b.name, "claim": b.claim, "reason": b.reason});
    json!({
        "verdict": narrate::verdict(breaches, is_at_rest),
        "violations": breaches.iter().map(violation).collect_vec(),
    })
}

fn failure(error: &HandlerError) -> Value {
    json!({"cause": error.cause, "request": error.request})
}

/// What the page needs of a step that can come next, beyond what Stateright says of it.
pub fn choice(step: &Step, labels: &Labels) -> Value {
    json!({
        "label": step.sentence(labels),
        "violates": step.violated().collect_vec(),
        "failure": step.failure.as_deref().map(failure),
    })
}

/// The pictures of `run`, its last state, and what its last step did.
pub fn scene(run: &Run, labels: &Labels) -> Value {
    let (model, state) = (run.model(), run.state());
    let in_flight = table::in_flight(model, state, labels).into_iter();
    let in_flight = in_flight.map(|(line, parcel)| entry(line, parcel.json()));
    let mut scene = picture::for_page(run, labels);
    let parts = json!({
        "table": table::cells(model, state),
        "inFlight": in_flight.collect_vec(),
        "states": run.ids().flat_map(|id| memories(model, state, id)).collect_vec(),
        "step": run.steps().last().and_then(|step| inside(step, labels)),
    });
    extend(&mut scene, parts);
    scene
}

/// A line, and the value that unfolds from it. A value is text, as a browser rounds wide numbers.
fn entry(name: String, json: Option<&Json>) -> Value {
    json!({"name": name, "json": json.map(Json::as_str)})
}

/// What a user's handler keeps for `id`.
fn memories(model: &Model, state: &State, id: Id) -> Option<Value> {
    let is_shown = model.instance().handler.is_some() && model.status(state, id).is_up();
    let json = model.user_state(state, id).map_or("null", Json::as_str);
    is_shown.then(|| json!({"name": id.to_string(), "json": json}))
}

/// What a user's handler changed, took and sent in `step`.
fn inside(step: &Step, labels: &Labels) -> Option<Value> {
    let changes = &step.inside.as_ref()?.changes;
    let first = changes.first.iter().map(|Change { path, keys, values }| {
        let (verb, old, new) = match values {
            Values::Changed { old, new } => (": ", Some(old), Some(new)),
            Values::Added(new) => (": added ", None, Some(new)),
            Values::Removed(old) => (": removed ", Some(old), None),
            Values::Is(new) => (" is ", None, Some(new)),
        };
        json!({"path": path, "keys": keys, "verb": verb, "old": old, "new": new})
    });
    let packet = |verb, it: &Parcel| entry(format!("{verb} {}", it.cargo.name(labels)), it.json());
    let received = step.received().map(|it| packet("received", &it));
    let sent = step
        .sent()
        .dedup_by(|a, b| a.cargo == b.cargo)
        .map(|it| packet("sent", &it));
    let lost = step.lost.iter().map(|it| packet("lost", &it.parcel));
    Some(json!({
        "process": step.action.actor().map(|who| who.id.to_string()),
        "changes": first.collect_vec(),
        "heading": changes.heading,
        "changeCount": changes.count,
        "packets": received.into_iter().chain(sent).chain(lost).collect_vec(),
    }))
}

/// Adds the fields of `more` to the object `value`.
pub fn extend(value: &mut Value, more: Value) {
    if let (Value::Object(fields), Value::Object(more)) = (value, more) {
        fields.extend(more);
    }
}
