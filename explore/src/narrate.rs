//! Says in words what a step did, and how a state stands.

use std::collections::BTreeMap;

use itertools::Itertools;
use vcube_model::{
    Action, Body, Effects, Id, Identity, Model, Parent, Process, Seq, State, Status, Wait,
};

use crate::run::Breach;

/// The latest incarnation of `id`, running or not.
pub fn identity(model: &Model, state: &State, id: Id) -> Identity {
    let incarnation = model.status(state, id).incarnation();
    Identity { id, incarnation }
}

/// Whether `who` runs. What it sent before a crash may arrive, but does not have to.
pub fn is_running(model: &Model, state: &State, who: Identity) -> bool {
    model.status(state, who.id) == Status::up(who.incarnation)
}

/// Each status that some process came to know between two states, with those who did.
pub fn news(model: &Model, before: &State, after: &State) -> BTreeMap<(Id, Status), Vec<Id>> {
    let mut news = BTreeMap::<_, Vec<_>>::new();
    for id in model.topology().ids() {
        if let (Some(old), Some(new)) = (model.view(before, id), model.view(after, id)) {
            for item in new.changed().filter(|&(j, status)| status > old.status(j)) {
                news.entry(item).or_default().push(id);
            }
        }
    }
    news
}

/// What came of `action`, beyond what its own sentence says.
pub fn summary(
    model: &Model,
    before: &State,
    action: &Action,
    effects: &Effects,
    after: &State,
) -> String {
    let Some(actor) = action.actor() else {
        let (tests, learned) = (model.tests(before).len(), learned(model, before, after));
        let learned = if learned.is_empty() {
            "no news"
        } else {
            &learned
        };
        return format!("{tests} tests; {learned}");
    };
    let (Some(old), Some(new)) = (
        model.process(before, actor.id),
        model.process(after, actor.id),
    ) else {
        return String::new();
    };
    let mut parts = Vec::new();
    match action {
        Action::Receive { packet, .. } => {
            let message = packet.body.message();
            let is_taken = match packet.body {
                Body::Ack(_) => old.waits() != new.waits(),
                _ if message.seq == Seq::ANNOUNCEMENT => new.latest().contains(&message),
                _ => effects.accepted.is_some(),
            };
            let is_repeat = model.delivered(before, actor.id).contains(&message);
            if !is_taken && effects.sent.is_empty() {
                parts.push("ignores it".to_owned());
            } else if is_repeat && matches!(packet.body, Body::Tree(..)) {
                parts.push("had it already".to_owned());
            }
        }
        Action::Notice { .. } => parts.extend(abandoned(old, new)),
        _ => {}
    }
    parts.push(effects.to_string());
    let rules = model.rules();
    if new.has_joined(rules) && !old.has_joined(rules) {
        parts.push("has now joined".to_owned());
    }
    parts.iter().filter(|part| !part.is_empty()).join("; ")
}

fn abandoned(old: &Process, new: &Process) -> Option<String> {
    let kept = new.waits();
    let dropped = old.waits().into_iter().filter(|wait| !kept.contains(wait));
    let children = dropped.map(|wait| wait.child).unique().join(", ");
    (!children.is_empty()).then(|| format!("stops waiting for {children}"))
}

/// Who came to know what between two states.
pub fn learned(model: &Model, before: &State, after: &State) -> String {
    let learned = news(model, before, after).into_iter();
    let mut learned = learned.map(|((id, status), who)| {
        let incarnation = status.incarnation();
        let verb = if who.len() == 1 { "learns" } else { "learn" };
        let event = if status.is_up() { "started" } else { "crashed" };
        let who = who.iter().map(|&i| identity(model, after, i)).join(", ");
        format!("{who} {verb} that {} {event}", Identity { id, incarnation })
    });
    learned.join("; ")
}

/// The child that is awaited, and on whose behalf if the variant records that.
pub fn awaited(wait: &Wait) -> String {
    match wait.parent {
        Some(Parent::Process(parent)) => format!("{} (for {parent})", wait.child),
        _ => wait.child.to_string(),
    }
}

/// One line on how a state stands. It never says that a property holds: one run cannot show that.
pub fn verdict(breaches: &[Breach], at_rest: bool) -> String {
    match (breaches, at_rest) {
        ([], true) => "At rest, and no property is violated in this state.".into(),
        ([], false) => "No violation in this state. It is not at rest, so liveness is open.".into(),
        _ => {
            let names = breaches.iter().map(|breach| breach.name).join(", ");
            format!("This state violates {names}.")
        }
    }
}
