//! One step of a run, and all that came of it.

use std::collections::HashMap;

use itertools::Itertools;
use vcube_model::user::{HandlerError, Json, Livelock, LivelockWatch};
use vcube_model::{Action, Effects, Id, Model, State};

use crate::breach::{self, Breach};
use crate::narrate::{self, Life, News};
use crate::parcel::{self, Cargo, Loss, Parcel};
use crate::user::{Inside, Labels};

/// The most changes that a step's summary, and so a listing, spells out.
pub const MAX_LISTED: usize = 12;

/// One step of a [`Run`](crate::Run).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// What happened.
    pub action: Action,
    /// What its handler delivered and sent.
    pub effects: Effects,
    /// What came of it, in words. Empty if there is nothing to add to the action.
    pub summary: String,
    /// What is false in the state that it leads to. A step to which a user's handler has no answer
    /// leads nowhere, and has only `handler-answers`.
    pub breaches: Vec<Breach>,
    /// The action's place among those that were possible, which is how links name it.
    pub(crate) index: usize,
    /// Whether the state that it leads to is at rest.
    pub(crate) is_at_rest: bool,
    /// Who came to know what.
    pub(crate) news: Box<[News]>,
    /// The packets that it sent, other than those of `effects`.
    catch_up: Box<[Parcel]>,
    pub(crate) lost: Box<[Loss]>,
    /// How its actor stands after it.
    pub(crate) life: Option<(Id, Life)>,
    /// What a user's handler did, if it answered.
    pub(crate) inside: Option<Box<Inside>>,
    /// Why it did not.
    pub(crate) failure: Option<Box<HandlerError>>,
    /// The number of the last step that led to the same state of a user's handler.
    pub(crate) returns_to: Option<usize>,
    /// The fair loop that it closes.
    pub(crate) closes: Option<Livelock>,
}

/// What a step needs to know of those before it.
#[derive(Clone, Default)]
pub(crate) struct Past {
    pub watch: LivelockWatch,
    /// The first state that a user's handler answered, and for whom.
    first: Option<(Id, Json)>,
    count: usize,
    /// The states of such a handler that steps have left, each with the steps taken by then.
    pub left: HashMap<State, usize>,
}

impl Step {
    /// Takes the possible `action`, which has the place `index`, and gives the state after it. A
    /// step with no answer leaves the state as it was.
    pub(crate) fn take(
        model: &Model,
        before: &State,
        past: &mut Past,
        (index, action): (usize, Action),
    ) -> Option<(Self, State)> {
        let mut step = Self::without_effect(index, action);
        if let Some(failure) = model.failure_at(before, &step.action) {
            step.summary = "the handler has no answer".into();
            step.breaches = vec![breach::unanswered(failure)];
            step.failure = Some(failure.clone().into());
            return Some((step, before.clone()));
        }
        let action = &step.action;
        let after = model.apply(before, action)?;
        let states = [before, &after];
        step.effects = model.effects(before, action);
        step.catch_up = catch_up(model, before, action);
        step.lost = parcel::losses(model, action, step.sent(), states);
        step.news = narrate::news(model, before, action, &after).into();
        step.life = (action.actor()).map(|who| (who.id, Life::of(model, &after, who.id)));
        step.closes = past.watch.observe(model, before, action, &after);
        step.breaches = breach::after_run(model, &after, step.closes);
        step.is_at_rest = model.is_at_rest(&after);
        let whole = &Labels::default();
        step.summary = if model.instance().handler.is_some() {
            past.left.insert(before.clone(), past.count);
            past.count += 1;
            step.returns_to = past.left.get(&after).copied();
            step.inside = Some(Inside::of(model, action, states, &mut past.first).into());
            clauses(
                [step.outcome(whole)]
                    .into_iter()
                    .chain(step.changes(MAX_LISTED)),
            )
        } else {
            let summary = narrate::summary(model, before, action, &step.effects, &after);
            clauses([summary, parcel::in_words(&step.lost, action.actor(), whole)])
        };
        Some((step, after))
    }

    fn without_effect(index: usize, action: Action) -> Self {
        Self {
            action,
            effects: Effects::default(),
            summary: String::new(),
            breaches: Vec::new(),
            index,
            is_at_rest: false,
            news: Box::default(),
            catch_up: Box::default(),
            lost: Box::default(),
            life: None,
            inside: None,
            failure: None,
            returns_to: None,
            closes: None,
        }
    }

    pub(crate) fn sent(&self) -> impl Iterator<Item = Parcel> {
        let ours = self.effects.sent.iter().cloned().map_into();
        let theirs = self.effects.user_sent.iter().cloned().map_into();
        ours.chain(theirs).chain(self.catch_up.iter().cloned())
    }

    /// The packet that it takes out of flight and hands to a process.
    pub(crate) fn received(&self) -> Option<Parcel> {
        Parcel::received(&self.action).filter(|_| self.failure.is_none())
    }

    /// Its action, with a label for its packet.
    pub(crate) fn sentence(&self, labels: &Labels) -> String {
        let (sentence, parcel) = (self.action.to_string(), Parcel::of(&self.action));
        match parcel.as_ref().and_then(Parcel::json) {
            Some(json) => sentence.replacen(json.as_str(), labels.get(json), 1),
            None => sentence,
        }
    }

    /// Its summary, with labels for packets, and without the changes.
    pub(crate) fn outcome(&self, labels: &Labels) -> String {
        match &self.inside {
            Some(inside) => clauses([
                inside.outcome(&self.action, &self.effects, labels),
                parcel::in_words(&self.lost, self.action.actor(), labels),
                self.loop_in_words().unwrap_or_default(),
            ]),
            None => self.summary.clone(),
        }
    }

    /// Such as `closes a fair loop of steps 3 to 6`.
    pub(crate) fn loop_in_words(&self) -> Option<String> {
        self.closes
            .map(|Livelock { stem, end, .. }| match end - stem {
                1 => "is a fair loop by itself".into(),
                _ => format!("closes a fair loop of steps {} to {end}", stem + 1),
            })
    }

    /// What it changed in the state of a user's handler, and on its disk, in about `most` lines each.
    pub(crate) fn changes(&self, most: usize) -> Vec<String> {
        let parts = self.inside.iter().flat_map(|it| [&it.changes, &it.disk]);
        parts.flat_map(|changes| changes.lines(most)).collect()
    }

    /// The process that it happens to. A drop or a duplicate happens to none.
    pub(crate) fn process(&self) -> Option<Id> {
        let is_networks = matches!(self.action, Action::Drop(_) | Action::Duplicate(_));
        Some(self.action.actor().filter(|_| !is_networks)?.id)
    }

    /// One line on how things stand after it.
    pub(crate) fn verdict(&self) -> String {
        match self.closes {
            _ if self.failure.is_some() => "The handler has no answer to this step.".into(),
            Some(_) if self.breaches.is_empty() => {
                "This step closes a fair loop, and no property is violated in this state.".into()
            }
            _ => narrate::verdict(&self.breaches, self.is_at_rest),
        }
    }

    /// The names of the claims that are false after it. A step with no answer violates none.
    pub(crate) fn violated(&self) -> impl Iterator<Item = &'static str> {
        let breaches = self.breaches.iter().filter(|_| self.failure.is_none());
        breaches.map(|breach| breach.name)
    }
}

fn catch_up(model: &Model, before: &State, action: &Action) -> Box<[Parcel]> {
    if let Action::Tell(from, to) = *action {
        return [Parcel::new(from, Cargo::Have, to)].into();
    }
    let sent = model.outcome(before, action).unwrap_or_default().sent;
    let others = sent.into_iter().filter(|it| it.of_tree().is_none());
    others.map_into().collect()
}

fn clauses(parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().filter(|part| !part.is_empty()).join("; ")
}
