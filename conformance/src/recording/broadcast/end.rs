//! What is left undone where the logs of broadcasters end.
//!
//! A life is live unless some log was told of its crash, or of a later life of its id.

use std::collections::BTreeMap;

use itertools::Itertools;
use vcube_model::{Identity, MessageId, Property, Protocol, View};

use super::{Broadcasters, Life};
use crate::recording::format::{Message, Send};
use crate::recording::outstanding::{Outstanding, Shortfall, bookkeeping, named};

type Live<'a> = BTreeMap<Identity, &'a Life<'a>>;

/// How many recorded lives are live, and what is outstanding among them.
pub fn judge(run: &Broadcasters, in_flight: Vec<(Identity, Send)>) -> (usize, Vec<Outstanding>) {
    let views = run.lives.iter().map(|life| life.model.view());
    let told: View = views.flat_map(View::changed).collect();
    let lives = run.lives.iter().map(|life| (life.model.identity(), life));
    let live: Live = lives.filter(|&(who, _)| !told.suspects(who)).collect();

    let mut found = Vec::new();
    let latest = run.rules.topology().ids().map(|id| {
        let incarnation = told.status(id).incarnation();
        Identity { id, incarnation }
    });
    if let Some(who) = named(latest.filter(|who| !told.suspects(*who) && !live.contains_key(who))) {
        let reason = format!("there is no recording of {who}, and no log has news of a crash");
        found.push(Shortfall::NoRecording.as_in(reason));
    }
    for (from, send) in in_flight.into_iter().sorted() {
        if live.contains_key(&from) && live.contains_key(&send.to) {
            let reason = format!("{} from {from} has not reached {}", send.body(), send.to);
            found.push(Shortfall::InFlight.as_in(reason));
        }
    }
    let data = run.contents.values().filter(|it| it.payloads.is_some());
    let data = data.copied().sorted_by_key(|it| it.id).collect_vec();
    for stream in data.chunk_by(|a, b| a.id.source == b.id.source) {
        let source = stream[0].id.source;
        let to_founders = match (live.contains_key(&source), source.is_founder()) {
            (true, true) => Property::Validity,
            (true, false) => Property::RejoinBroadcast,
            (false, _) if run.rules.instance().protocol == Protocol::Reliable => {
                Property::Agreement
            }
            (false, _) => continue,
        };
        for (property, founders) in [(to_founders, true), (Property::RejoinDelivery, false)] {
            let first = stream
                .iter()
                .find_map(|it| undelivered(&live, it, founders));
            found.extend(first.map(|reason| Shortfall::Property(property).as_in(reason)));
        }
    }
    for (&me, Life { model, .. }) in &live {
        found.extend(bookkeeping(me, model.has_joined(run.rules), &model.waits()));
    }
    (live.len(), found)
}

/// Names the live founders that lack a message, or else the restarted processes that do. With no
/// clock, a message's roster is what shows whom it is for.
fn undelivered(live: &Live, message: &Message, founders: bool) -> Option<String> {
    let id @ MessageId { source, .. } = message.id;
    let has_it = |who: &Identity| live[who].has_delivered(id);
    let holder = match live.contains_key(&source) {
        true => source,
        false => live.keys().copied().find(has_it)?,
    };
    let is_owed =
        |who: &Identity| who.is_founder() == founders && message.roster.member(who.id) == *who;
    let who = named(
        live.keys()
            .copied()
            .filter(|who| is_owed(who) && !has_it(who)),
    )?;
    Some(format!("{holder} delivered {id}, and {who} did not"))
}
