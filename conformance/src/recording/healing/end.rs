//! What is left undone where the logs of healers end.
//!
//! A peer that is lost may be dead or only cut off, so the logs are read for who *counts on* whom:
//! a life counts on its [contacts](vcube_model::healing::Healer::contacts). The dead go on counting
//! on the living, and not the other way round. So a *side* is a group that count on each other and
//! on nobody else, and a life is live if it is on a side.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use vcube_model::{Id, Identity, MessageId, Property};

use super::life::Life;
use super::sessions::Sessions;
use crate::recording::outstanding::{Outstanding, Shortfall, bookkeeping, named};

/// How many recorded lives are live, and what is outstanding among them.
pub fn judge(lives: &[Life], sessions: &Sessions) -> (usize, Vec<Outstanding>) {
    // A retired process may run on, among those who have yet to hear.
    let known = |id| {
        let known = lives.iter().map(|life| life.model.life_of(id));
        (known.filter(|life| !life.is_retired())).fold(Identity::founder(id), Ord::max)
    };
    let ids = lives
        .iter()
        .take(1)
        .flat_map(|life| life.rules.topology().ids());
    let latest: Vec<Identity> = ids.map(known).collect();
    let is_latest =
        |life: &&Life| latest[life.model.identity().id.index()] == life.model.identity();
    let recorded = lives.iter().filter(is_latest);
    let recorded: BTreeMap<Id, &Life> = recorded.map(|l| (l.model.identity().id, l)).collect();
    let running = recorded.iter().filter(|(_, life)| !life.has_stopped);
    let contacts: BTreeMap<Id, BTreeSet<Id>> =
        (running.map(|(&id, life)| (id, life.model.contacts(&life.rules)))).collect();

    let mut found = Vec::new();
    let sides = sides(&contacts);
    let counted_on = sides.iter().flatten().flat_map(|id| &contacts[id]);
    let unrecorded = counted_on.filter(|id| !recorded.contains_key(id));
    if let Some(who) = named(unrecorded.map(|id| latest[id.index()]).sorted().dedup()) {
        let reason = format!("there is no recording of {who}, who is not lost");
        found.push(Shortfall::NoRecording.as_in(reason));
    }
    for side in &sides {
        let side = side.iter().map(|id| recorded[id]).collect_vec();
        for (sender, receiver) in side.iter().cartesian_product(&side) {
            let (from, to) = (sender.model.identity(), receiver.model.identity());
            if !sender.model.is_lost(to.id) && !receiver.model.is_lost(from.id) {
                for send in sessions.in_flight(from, to) {
                    let reason = format!("{from} sent {send}, which has not arrived");
                    found.push(Shortfall::InFlight.as_in(reason));
                }
            }
        }
        // Newcomers that are cut off from all who could give them a baseline may wait for one.
        let members = latest
            .iter()
            .filter(|life| side[0].model.is_member(life.id));
        let can_join =
            side.len() == members.count() || side.iter().any(|life| life.model.has_baseline());
        found.extend(divergences(&side));
        // A packet that was lost in a session that never broke shows as a wait.
        for Life { model, .. } in side.iter().filter(|_| can_join) {
            let me = model.identity();
            found.extend(bookkeeping(me, model.has_joined(), &model.waits()));
            for (message, peer) in model.fetches() {
                let reason = format!("{me} waits for {peer} to send {message}");
                found.push(Shortfall::Property(Property::NoLeak).as_in(reason));
            }
        }
    }
    (sides.iter().map(BTreeSet::len).sum(), found)
}

fn sides(contacts: &BTreeMap<Id, BTreeSet<Id>>) -> BTreeSet<BTreeSet<Id>> {
    let closure = |&id: &Id| {
        let (mut found, mut fresh) = (BTreeSet::from([id]), vec![id]);
        while let Some(i) = fresh.pop() {
            let running = contacts[&i].iter().filter(|j| contacts.contains_key(j));
            fresh.extend(running.filter(|&&j| found.insert(j)));
        }
        (id, found)
    };
    let closures: BTreeMap<_, _> = contacts.keys().map(closure).collect();
    let is_closed = |group: &&BTreeSet<Id>| group.iter().all(|j| closures[j].len() == group.len());
    closures.values().filter(is_closed).cloned().collect()
}

/// For each stream, those who lack the last message that any of the side has delivered.
fn divergences(side: &[&Life]) -> impl Iterator<Item = Outstanding> {
    let mut furthest = BTreeMap::new();
    for life in side {
        for (&source, &(seq, _)) in &life.delivered {
            let best = furthest
                .entry(source)
                .or_insert((seq, life.model.identity()));
            *best = (seq, life.model.identity()).max(*best);
        }
    }
    furthest.into_iter().filter_map(|(source, (seq, holder))| {
        let lacks =
            |life: &&&Life| life.model.position(source) < seq && !life.abandoned.contains(&source);
        let who = named(side.iter().filter(lacks).map(|life| life.model.identity()))?;
        let id = MessageId { source, seq };
        let reason = format!("{holder} delivered {id}, and {who} neither did nor reported a gap");
        Some(Shortfall::Property(Property::Convergence).as_in(reason))
    })
}
