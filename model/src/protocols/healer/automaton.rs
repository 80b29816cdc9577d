//! A healer as the checker runs it.

use super::{Healer, Input, Outcome, rank};
use crate::protocols::{Automaton, Books, Rules, Step};
use crate::terms::healing::Packet;
use crate::terms::{MessageId, Seq, Witness};

/// The [`Automaton`] whose memory is a [`Healer`].
#[derive(Clone, Copy)]
pub(crate) struct Healers;

impl Automaton for Healers {
    type Local = Healer;
    type Input = Input;
    type Body = Packet;
    /// All that it did, and its last memory if it stops.
    type Detail = (Outcome, Option<Healer>);

    fn step(&self, rules: &Rules, at: &Healer, input: &Input) -> Step<Self> {
        let mut next = at.clone();
        let outcome = next.handle(rules, input);
        // A comparison that finds nothing is no step of a run.
        let is_have = matches!(
            input,
            Input::Receive {
                packet: Packet::Have(_),
                ..
            }
        );
        let is_void = is_have && outcome == Outcome::default() && next == *at;
        let lowers_rank = is_void || rank::falls(at, input, &next, &outcome);
        let started = (*input == Input::Broadcast).then(|| at.next_broadcast());
        let stop = outcome.stops.then_some(Witness::Stop);
        let (next, last) = match outcome.stops {
            true => (None, Some(next)),
            false => (Some(next), None),
        };
        Step {
            next,
            sent: (outcome.sent.iter().map(|it| (it.to, it.packet.clone()))).collect(),
            started: started.flatten().filter(|m| m.seq >= Seq::FIRST),
            accepted: None,
            delivered: outcome.delivered.clone(),
            witnessed: outcome.witnessed.iter().copied().chain(stop).collect(),
            lowers_rank,
            detail: (outcome, last),
        }
    }

    fn next_broadcast(_: &Rules, at: &Healer, _: MessageId) -> Option<MessageId> {
        at.next_broadcast()
    }

    fn books(_: &Rules, at: &Healer) -> Books {
        Books {
            waits: at.waits(),
            owed: at.owed(),
            fetches: at.fetches(),
            is_joining: !at.has_joined(),
            is_waiting: false,
        }
    }
}
