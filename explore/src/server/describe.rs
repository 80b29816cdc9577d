//! Runs and states as the JSON that the page shows.

use itertools::Itertools;
use serde_json::{Value, json};
use vcube_model::user::{HandlerError, Json};
use vcube_text::printable;

use crate::breach::Breach;
use crate::parcel::{Loss, Parcel};
use crate::run::Run;
use crate::step::Step;
use crate::user::{Change, Changes, Labels, Values};
use crate::{picture, table};

/// The initial state and every step of `run`.
pub fn steps(run: &Run) -> Vec<Value> {
    let (start, labels) = (run.restarted(), Labels::of(run));
    let mut initial = judgement(&start.breaches(), start.verdict());
    extend(
        &mut initial,
        json!({"actionIndex": 0, "summary": "", "outcome": ""}),
    );
    extend(
        &mut initial,
        json!({"action": "initial state", "label": "initial state"}),
    );
    let describe = |step: &Step| {
        let mut value = judgement(&step.breaches, step.verdict());
        let words = json!({
            "actionIndex": step.index,
            "action": step.action.to_string(),
            "label": step.sentence(&labels),
            "summary": step.summary,
            "outcome": step.outcome(&labels),
            "loopAfter": step.closes.map(|closed| closed.stem),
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

fn judgement(breaches: &[Breach], verdict: String) -> Value {
    let violation = |b: &Breach| json!({"name": b.name, "claim": b.claim, "reason": b.reason});
    json!({
        "verdict": verdict,
        "violations": breaches.iter().map(violation).collect_vec(),
    })
}

fn failure(error: &HandlerError) -> Value {
    let stderr = error
        .stderr
        .trim_end()
        .lines()
        .map(|line| printable(&line.replace('\t', "    ")))
        .join("\n");
    json!({"cause": error.cause, "request": error.request, "stderr": stderr})
}

/// What the page needs of a step that can come next, beyond what Stateright says of it.
pub fn choice(step: &Step, labels: &Labels) -> Value {
    json!({
        "label": step.sentence(labels),
        "remark": remark(step),
        "violates": step.violated().collect_vec(),
        "failure": step.failure.as_deref().map(failure),
    })
}

/// What sets a choice apart, other than a violation.
fn remark(step: &Step) -> String {
    let early = (step.inside.as_ref().is_some_and(|it| it.is_early)).then(|| "(early)".to_owned());
    let back = step
        .returns_to
        .map(|number| format!("↩ to the state of step {number}"));
    let closes = step.loop_in_words().map(|words| format!("↻ {words}"));
    early.into_iter().chain(closes.or(back)).join(" ")
}

/// The pictures of `run`, its last state, and what its last step did.
pub fn scene(run: &Run, labels: &Labels) -> Value {
    let (model, state) = (run.model(), run.state());
    let in_flight = table::in_flight(model, state, labels).into_iter();
    let in_flight = in_flight.map(|(line, parcel)| entry(line, parcel.json()));
    let states = table::memories(model, state).into_iter();
    let states =
        states.map(|(name, json)| json!({"name": name, "json": json.map_or("null", Json::as_str)}));
    let mut scene = picture::for_page(run, labels);
    let parts = json!({
        "table": table::cells(model, state),
        "inFlight": in_flight.collect_vec(),
        "states": states.collect_vec(),
        "step": run.steps().last().and_then(|step| inside(step, labels)),
    });
    extend(&mut scene, parts);
    scene
}

/// A line, and the value that unfolds from it. A value is text, as a browser rounds wide numbers.
fn entry(name: String, json: Option<&Json>) -> Value {
    json!({"name": name, "json": json.map(Json::as_str)})
}

/// The changes to the value that has `name` among the states.
fn changes(name: String, changes: &Changes) -> Value {
    let first = changes.first.iter().map(|Change { path, keys, values }| {
        let (verb, old, new) = match values {
            Values::Changed { old, new } => (": ", Some(old), Some(new)),
            Values::Added(new) => (": added ", None, Some(new)),
            Values::Removed(old) => (": removed ", Some(old), None),
            Values::Is(new) => (" is ", None, Some(new)),
        };
        json!({"path": path, "keys": keys, "verb": verb, "old": old, "new": new})
    });
    json!({"name": name, "heading": changes.heading, "first": first.collect_vec(), "count": changes.count})
}

/// What a user's handler changed, took and sent in `step`.
fn inside(step: &Step, labels: &Labels) -> Option<Value> {
    let (inside, id) = (step.inside.as_ref()?, step.action.actor()?.id);
    let packet = |verb, it: &Parcel, ends: String| {
        entry(
            format!("{verb} {} {ends}", it.cargo.name(labels)),
            it.json(),
        )
    };
    let received = (step.received()).map(|it| packet("received", &it, format!("from {}", it.from)));
    let sent = step.sent().collect_vec();
    let sent = sent.chunk_by(|a, b| a.cargo == b.cargo).map(|alike| {
        let addressees = alike.iter().map(|it| it.to).format(", ");
        packet("sent", &alike[0], format!("to {addressees}"))
    });
    let lost = step.lost.iter().map(|Loss { parcel, .. }| {
        packet(
            "lost",
            parcel,
            format!("from {} to {}", parcel.from, parcel.to),
        )
    });
    Some(json!({
        "changed": [changes(id.to_string(), &inside.changes), changes(table::disk_name(id), &inside.disk)],
        "packets": received.into_iter().chain(sent).chain(lost).collect_vec(),
    }))
}

/// Adds the fields of `more` to the object `value`.
pub fn extend(value: &mut Value, more: Value) {
    if let (Value::Object(fields), Value::Object(more)) = (value, more) {
        fields.extend(more);
    }
}
