//! The seeded faults of healing. Each tampers with a step from outside the handlers.

use super::{Healer, Input, Outcome};
use crate::protocols::Rules;
use crate::terms::healing::{Packet, Span};
use crate::terms::{Fault, Seq};

pub(super) fn contacts_stragglers(rules: &Rules) -> bool {
    rules.instance.fault != Some(Fault::NeighborsOnly)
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
        _ => {}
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
