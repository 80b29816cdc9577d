//! Says in words what a step did, and how a state stands.

use std::collections::BTreeMap;

use itertools::Itertools;
use vcube_model::healing::Healer;
use vcube_model::{
    Action, Body, Effects, Id, Identity, MessageId, Model, Parent, Process, Seq, State, Status,
    Wait,
};

use crate::breach::Breach;

/// A longer list of processes is written with ranges.
const MAX_SPELT_OUT: usize = 16;

/// How a process stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Life {
    Up,
    Joining,
    Crashed,
    /// It has yet to join, and has never run.
    Vacant,
}

impl Life {
    pub fn of(model: &Model, state: &State, id: Id) -> Self {
        match model.process(state, id) {
            _ if model.is_vacant(state, id) => Self::Vacant,
            _ if !model.status(state, id).is_up() => Self::Crashed,
            _ if model.instance().handler.is_some() => Self::Up,
            Some(process) if !process.has_joined(model.rules()) => Self::Joining,
            _ if (model.healer(state, id)).is_some_and(|it| !it.has_joined()) => Self::Joining,
            _ => Self::Up,
        }
    }
}

/// A status that a process has come to know.
#[derive(Clone, Copy, Debug)]
pub struct News {
    pub learner: Identity,
    about: Id,
    status: Status,
}

/// The latest incarnation of `id`, running or not.
pub fn identity(model: &Model, state: &State, id: Id) -> Identity {
    let incarnation = model.status(state, id).incarnation();
    Identity { id, incarnation }
}

/// Whether `who` runs. What it sent before a crash may arrive, but does not have to.
pub fn is_running(model: &Model, state: &State, who: Identity) -> bool {
    model.status(state, who.id) == Status::up(who.incarnation)
}

/// What `action` made known: a notice to its process, or a round to all.
pub fn news(model: &Model, before: &State, action: &Action, after: &State) -> Vec<News> {
    let learners = match (action.plain(), action.actor()) {
        (Action::Notice { .. }, Some(actor)) => vec![actor.id],
        (_, Some(_)) => Vec::new(),
        (_, None) => model.topology().ids().collect(),
    };
    let mut news = Vec::new();
    for id in learners {
        if let (Some(old), Some(new)) = (model.view(before, id), model.view(after, id)) {
            let fresh = new.changed().filter(|&(j, status)| status > old.status(j));
            news.extend(fresh.map(|(about, status)| News {
                learner: identity(model, after, id),
                about,
                status,
            }));
        }
    }
    news
}

/// The ACKs that `id` waits for.
pub fn waits(model: &Model, state: &State, id: Id) -> Vec<Wait> {
    let healer = model.healer(state, id).map(Healer::waits);
    (healer.or(model.process(state, id).map(Process::waits))).unwrap_or_default()
}

/// What came of a healer's step.
fn healing_summary(
    model: &Model,
    before: &State,
    action: &Action,
    after: &State,
) -> Option<String> {
    let (id, outcome) = (action.actor()?.id, model.outcome(before, action)?);
    let mut parts = vec![outcome.to_string()];
    if let Some((old, new)) = model.healer(before, id).zip(model.healer(after, id)) {
        let kept: Vec<_> = new.retained().collect();
        let dropped = old.retained().filter(|m| !kept.contains(m)).join(", ");
        let lives = model.topology().ids().map(|j| new.life_of(j));
        let (retired, met): (Vec<_>, Vec<_>) = lives
            .filter(|&life| life != old.life_of(life.id))
            .partition(|life| life.is_retired());
        let met = met.iter().join(", ");
        let is_cut_short = matches!(
            action,
            Action::Cut(..) | Action::Lose(..) | Action::Reboot(_) | Action::Retire(..)
        );
        let given_up = is_cut_short.then(|| abandoned(old.waits(), &new.waits()));
        parts.splice(0..0, given_up.flatten());
        parts.extend((!met.is_empty()).then(|| format!("learns of {met}")));
        if !matches!(action, Action::Retire(..)) {
            parts.extend(
                retired
                    .iter()
                    .map(|it| format!("learns that {} is retired", it.id)),
            );
        }
        if matches!(action, Action::Reboot(_)) {
            let stored =
                (!kept.is_empty()).then(|| format!("still has {}", ranges(&kept).join(", ")));
            parts.extend(["loses every peer".to_owned()].into_iter().chain(stored));
        }
        let verb = if matches!(action, Action::Reboot(_)) {
            "forgets"
        } else {
            "lets go of"
        };
        parts.extend((!dropped.is_empty()).then(|| format!("{verb} {dropped}")));
        let events = [
            (
                new.has_baseline() && !old.has_baseline(),
                "has its baseline",
            ),
            (new.has_joined() && !old.has_joined(), "has now joined"),
        ];
        parts.extend(
            events
                .iter()
                .filter(|event| event.0)
                .map(|event| event.1.to_owned()),
        );
    }
    Some(parts.iter().filter(|part| !part.is_empty()).join("; "))
}

/// What came of a built-in handler's `action`, beyond what its own sentence says.
pub fn summary(
    model: &Model,
    before: &State,
    action: &Action,
    effects: &Effects,
    after: &State,
) -> String {
    if let Some(summary) = healing_summary(model, before, action, after) {
        return summary;
    }
    let Some(actor) = action.actor() else {
        let tests = model.tests(before).len();
        let learned = learned(&news(model, before, action, after));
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
        Action::Notice { .. } => parts.extend(abandoned(old.waits(), &new.waits())),
        _ => {}
    }
    parts.push(effects.to_string());
    let rules = model.rules();
    if new.has_joined(rules) && !old.has_joined(rules) {
        parts.push("has now joined".to_owned());
    }
    parts.iter().filter(|part| !part.is_empty()).join("; ")
}

/// Sorted messages, with `0:1-9` for more than three in a row.
pub fn ranges(messages: &[MessageId]) -> Vec<String> {
    let runs = messages.chunk_by(|a, b| a.source == b.source && a.seq.0 + 1 == b.seq.0);
    let spell = |run: &[MessageId]| match run {
        [first, _, _, .., last] => vec![format!("{first}-{}", last.seq.0)],
        few => few.iter().map(MessageId::to_string).collect(),
    };
    runs.flat_map(spell).collect()
}

fn abandoned(old: Vec<Wait>, kept: &[Wait]) -> Option<String> {
    let dropped = old.into_iter().filter(|wait| !kept.contains(wait));
    let children = dropped.map(|wait| wait.child).unique().join(", ");
    (!children.is_empty()).then(|| format!("stops waiting for {children}"))
}

/// Who came to know what. Later news of an id stands for the earlier.
pub fn learned<'a>(news: impl IntoIterator<Item = &'a News>) -> String {
    let latest = news.into_iter().map(|n| ((n.learner, n.about), n.status));
    let mut learners = BTreeMap::<_, Vec<_>>::new();
    for ((learner, about), status) in latest.collect::<BTreeMap<_, _>>() {
        learners.entry((about, status)).or_default().push(learner);
    }
    let mut learned = learners.into_iter().map(|((id, status), who)| {
        let incarnation = status.incarnation();
        let verb = if who.len() == 1 { "learns" } else { "learn" };
        let event = if status.is_up() { "started" } else { "crashed" };
        let who = list(&who);
        format!("{who} {verb} that {} {event}", Identity { id, incarnation })
    });
    learned.join("; ")
}

/// The sorted processes `who`, with commas. In a long list, `4 to 9` stands for six founders.
fn list(who: &[Identity]) -> String {
    let is_long = who.len() > MAX_SPELT_OUT;
    let follows = |a: &Identity, b: &Identity| {
        is_long && a.is_founder() && b.is_founder() && a.id.0 + 1 == b.id.0
    };
    let mut ranges = who.chunk_by(follows).map(|range| match range {
        [first, _, .., last] => format!("{first} to {last}"),
        few => few.iter().join(", "),
    });
    ranges.join(", ")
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
