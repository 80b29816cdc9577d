//! Now or never, for the `repaired` broadcasts.
//!
//! A *mover* is a pending input that commutes with everything that its process can do first. A run
//! that has it may as well start with it, and so may one in which the process crashes without it.
//! Any other run has lost it with its sender. So a state with a mover needs only two moves, and
//! only one if the sender cannot crash or the packet is *harmless*.

use super::{Move, Reduced};
use crate::protocols::Process;
use crate::terms::{Body, Id, IdSet, Identity, MessageId, Seq, Status};
use crate::worlds::Wire;
use crate::worlds::crashes::{Local, State, Trigger};

/// What a process's own state says about an input. The audit holds the handlers to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Mobility {
    /// A mover as long as no later message reaches the process.
    IfFinal,
    Mover,
    /// A mover that changes no verdict for the better if it comes last, from a dead sender.
    Harmless,
}

impl Reduced {
    /// Whether no stream ever has a second message.
    pub(super) fn has_single_messages(&self) -> bool {
        !self.system.has_restarts && self.system.instance().messages == 1
    }

    /// How `wire` can move at `local`, if at all.
    pub(super) fn mobility(&self, local: &Local, wire: Wire) -> Option<Mobility> {
        let (table, process) = (&self.system.table, local.snapshot.process.as_ref()?);
        let (from, to) = (wire.from(), wire.to().id);
        let s = table.rules.topology.cluster_of(to, from.id);
        match *table.body(wire) {
            Body::Ack(m) => {
                let races =
                    process.awaited(m, s) == Some(from) && !self.is_last_resort(local, wire);
                Some(if races {
                    Mobility::Mover
                } else {
                    self.harmless()
                })
            }
            Body::Tree(m, _) => {
                let started = Status::up(m.source.incarnation);
                // It is also a notice, and changes the rosters of later broadcasts.
                if m.seq == Seq::ANNOUNCEMENT && local.knows(m.source.id) < started {
                    return None;
                }
                let has_covered = |held, height| process.highest_cluster(held) >= Some(height);
                let commutes_if_final = match process.latest_from(m.source) {
                    None => m.seq == first_seq(m.source),
                    Some(held) if held.seq > m.seq || has_covered(m, s.below()) => {
                        return Some(self.harmless());
                    }
                    Some(held) if held == m => true,
                    // Nothing can make the process send the older message any more.
                    Some(held) => {
                        held.seq.next() == m.seq
                            && has_covered(held, table.rules.topology.dimension())
                            && local.watched.is_empty()
                    }
                };
                commutes_if_final.then_some(Mobility::IfFinal)
            }
        }
    }

    fn harmless(&self) -> Mobility {
        match self.forces_harmless {
            true => Mobility::Harmless,
            false => Mobility::Mover,
        }
    }

    /// Whether nobody would replace the sender, so that its crash does what its ACK does.
    fn is_last_resort(&self, local: &Local, ack: Wire) -> bool {
        let (topology, from, to) = (
            &self.system.table.rules.topology,
            ack.from().id,
            ack.to().id,
        );
        let dead = match self.system.has_restarts {
            true => IdSet::EMPTY,
            false => local.heard_of,
        };
        let cluster = topology.cluster(to, topology.cluster_of(to, from));
        cluster.iter().rfind(|&&id| !dead.contains(id)) == Some(&from)
    }

    /// Whether `m`'s source will never start a later one.
    fn is_final(&self, state: &State, m: MessageId) -> bool {
        let record = &self.system.local(state, m.source.id).snapshot.record;
        m.seq == self.system.table.rules.quota(m.source.id)
            || m.seq >= record.last_started(m.source.incarnation)
                && !self.system.is_running(state, m.source)
    }

    /// `wire`'s mobility, if it is a mover in `state`.
    #[inline]
    fn as_mover(&self, state: &State, wire: Wire) -> Option<Mobility> {
        let mobility = self.mobility(self.system.local(state, wire.to().id), wire)?;
        let message = || self.system.table.body(wire).message();
        (mobility != Mobility::IfFinal || self.is_final(state, message())).then_some(mobility)
    }

    /// Whether `process` will never give up one message for a later one.
    fn holds_final_messages(&self, state: &State, process: &Process) -> bool {
        self.system.sources.iter().all(|id| {
            let (source, seq) = (Identity::founder(id), Seq::FIRST);
            let held = process.latest_from(source);
            self.is_final(state, held.unwrap_or(MessageId { source, seq }))
        })
    }

    /// A notice that is a mover. An ACK from the dead races with the news of its sender.
    #[inline]
    fn moving_news(&self, state: &State) -> Option<Move> {
        if self.system.has_restarts || state.down.is_empty() {
            return None;
        }
        self.system.live(state).iter().find_map(|id| {
            let local = self.system.local(state, id);
            let races = |about: Id| {
                state.wires().any(|wire| {
                    (wire.to().id, wire.from().id) == (id, about)
                        && matches!(self.system.table.body(wire), Body::Ack(_))
                })
            };
            let news = self.system.urgent_news(state, local);
            let about = news.iter().find(|&about| !races(about))?;
            self.holds_final_messages(state, local.snapshot.process.as_ref()?)
                .then(|| Move::Trigger(id, state.snapshot(id), Trigger::Notice(about)))
        })
    }

    /// A mover that needs no alternative.
    #[inline]
    pub(super) fn forced_move(&self, state: &State) -> Option<Move> {
        let crashable = self.system.crashable(state);
        let is_forced = |&wire: &Wire| {
            let is_certain =
                !crashable.contains(wire.from().id) && self.system.must_arrive(state, wire);
            is_certain && self.has_single_messages()
                || (self.as_mover(state, wire))
                    .is_some_and(|mobility| is_certain || mobility == Mobility::Harmless)
        };
        let wire = state.wires().rfind(is_forced);
        (wire.map(|wire| self.receive(state, wire))).or_else(|| self.moving_news(state))
    }

    /// Offers one mover, now or never. Says whether there was one.
    pub(super) fn offer_mover(&self, state: &State, moves: &mut Vec<Move>) -> bool {
        let is_mover = |&wire: &Wire| self.as_mover(state, wire).is_some();
        let Some(wire) = state.wires().rfind(is_mover) else {
            return false;
        };
        moves.extend([self.receive(state, wire), Move::Lose(wire)]);
        true
    }
}

/// How `source`'s stream begins.
fn first_seq(source: Identity) -> Seq {
    if source.is_founder() {
        Seq::FIRST
    } else {
        Seq::ANNOUNCEMENT
    }
}
