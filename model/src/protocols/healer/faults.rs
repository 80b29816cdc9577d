//! The seeded faults of healing. Each tampers with a step from outside the handlers.

use super::{Healer, Input, Local, Outcome};
use crate::protocols::Rules;
use crate::terms::healing::{Packet, Span};
use crate::terms::{Fault, Id, Seq};

pub(super) fn contacts_stragglers(rules: &Rules) -> bool {
    rules.instance.fault != Some(Fault::NeighborsOnly)
}

pub(super) fn keeps_last_copy(rules: &Rules, local: &Local) -> bool {
    rules.instance.is_durable(local.me.id) && !rules.has(Fault::EvictLastCopy)
}

/// Whether trimming waits for `id` although that is no member.
pub(super) fn counts_anyway(rules: &Rules, local: &Local, id: Id) -> bool {
    rules.has(Fault::CountRetired) && local.lives.member(id).is_retired()
}

/// Whether it never compares positions with `id` although that is in reach.
pub(super) fn ignores(rules: &Rules, local: &Local, id: Id) -> bool {
    rules.has(Fault::IgnoreSidelined) && local.sidelined.contains(&id)
}

/// Takes the message that was not synced out of the memory, as a reboot finds it.
fn lose_unsynced(healer: &mut Healer, rules: &Rules) {
    let Some(m) = healer.local.unsynced else {
        return;
    };
    let (stream, previous) = (healer.streams.of(rules, m.source), Seq(m.seq.0 - 1));
    let own = &mut stream.holders[healer.local.me.id.index()];
    for seq in [&mut own.after, &mut own.through, &mut stream.kept_after] {
        *seq = previous.min(*seq);
    }
    stream
        .tree
        .take_if(|_| previous == Seq(0) && m.source.is_founder());
}

pub(super) fn step(fault: Fault, healer: &mut Healer, rules: &Rules, input: &Input) -> Outcome {
    let (before, me, mut input) = (healer.clone(), healer.identity().id, input.clone());
    let packet = match &mut input {
        Input::Receive { packet, .. } => Some(packet),
        _ => None,
    };
    match (fault, packet) {
        (Fault::NoCatchUp, Some(Packet::Have(have))) => have.streams.clear(),
        (Fault::NoCatchUp, Some(Packet::Tree { message, .. })) => {
            let own = &mut healer.streams.of(rules, message.source).holders[me.index()];
            let previous = Seq(message.seq.0.saturating_sub(1));
            if previous > own.through {
                (own.after, own.through) = (previous, previous);
                healer.streams.of(rules, message.source).tree = None;
            }
        }
        (Fault::NoBacklog, Some(Packet::Have(have))) => {
            (have.streams.iter_mut()).for_each(|summary| summary.start = summary.end);
        }
        (Fault::AskOne, Some(Packet::Refusal { after, .. })) => {
            if let Some(fetch) = &mut healer.streams.of(rules, after.source).fetch {
                fetch.refused.extend(rules.topology.ids());
            }
        }
        (Fault::BriefBaseline, Some(Packet::Have(have))) => have.has_baseline = true,
        _ => {}
    }
    if input == Input::Reboot {
        lose_unsynced(healer, rules);
    }
    let mut outcome = healer.step(rules, &input);
    match (fault, input) {
        (Fault::CountLost, Input::Lost(j)) => {
            for stream in healer.streams.0.values_mut() {
                stream.holders[j.index()].through = stream.holders[me.index()].through;
            }
        }
        (Fault::TrustOldLife, _) => {
            for (source, stream) in &mut healer.streams.0 {
                let old = before.streams.0.get(source).into_iter();
                let old = old.flat_map(|stream| &stream.holders);
                for (span, &old) in stream.holders.iter_mut().zip(old) {
                    *span = Span::join(*span, old);
                }
            }
        }
        (Fault::Fence, Input::Opened(who)) => {
            outcome.stops = who == before.life_of(who.id) && who.id < me;
        }
        (Fault::NoDismissal, _) => outcome.stops = !outcome.abandoned.is_empty(),
        // The sync waits for the next delivery.
        (Fault::AckBeforeSync | Fault::SendBeforeSync, _) if !outcome.delivered.is_empty() => {
            let last = outcome.delivered.last().copied();
            let is_early = outcome.sent.iter().any(|sent| match (fault, &sent.packet) {
                (Fault::AckBeforeSync, &Packet::Ack { message, .. }) => Some(message) == last,
                (Fault::SendBeforeSync, &Packet::Tree { message, .. }) => {
                    Some(message) == last && message.source == sent.from
                }
                _ => false,
            });
            healer.local.unsynced = last.filter(|_| is_early);
        }
        (Fault::CreditNewId, _) => {
            let is_new = |&j: &Id| healer.local.is_member(j) && !before.is_member(j);
            for j in rules.topology.ids().filter(is_new).map(Id::index) {
                for stream in healer.streams.0.values_mut() {
                    stream.holders[j] = stream.holders[j - 1];
                }
            }
        }
        (Fault::NoTrim, _) => {
            for (source, stream) in &mut healer.streams.0 {
                let old = before.streams.0.get(source);
                stream.kept_after = old.map_or(Seq(0), |stream| stream.kept_after);
            }
        }
        _ => {}
    }
    outcome
}

/// What comes of a step that the audit's tests tamper with.
#[cfg(test)]
pub(super) fn planted(healer: &Healer, rules: &Rules, input: &Input) -> Option<Outcome> {
    use crate::protocols::process::planted::Bug::OldDataStops;
    let (Some(OldDataStops), Input::Receive { packet, .. }) = (rules.planted, input) else {
        return None;
    };
    let stops = matches!(packet, Packet::Data { after, .. }
        if healer.position(after.source) > after.seq.next());
    stops.then(|| Outcome {
        stops,
        ..Outcome::default()
    })
}
