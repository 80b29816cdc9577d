//! Now or never, for the `repaired` broadcasts.
//!
//! A *mover* is a pending input that commutes with everything that its process can do first. Any
//! run either has it, and may as well start with it, or lacks it, because one of its ends crashes.
//! So a state with a mover needs only those two moves, and without a crash to spend only one.

use super::{Move, Reduced};
use crate::fault::Fault;
use crate::ids::{Id, Identity, MessageId, Seq};
use crate::instance::{Channels, Instance};
use crate::packet::Body;
use crate::system::{Cue, State, Wire};
use crate::view::Status;

/// Whether the instance's handlers commute as this rule needs. A test checks that they do on small
/// instances, with every fault let through here.
pub(super) fn apply_to(instance: &Instance) -> bool {
    let commutes = |fault| match fault {
        Fault::BlankView | Fault::NoRelay | Fault::OffByOne => true,
        // These treat a stale TREE differently from a repeated one.
        Fault::NoDuplicateTest | Fault::SilentLeaf => has_single_messages(instance),
        _ => false,
    };
    instance.is_repaired_broadcast()
        && instance.channels == Channels::Unordered
        && instance.fault.is_none_or(commutes)
}

/// Whether no stream ever has a second message, which makes every packet a mover.
fn has_single_messages(instance: &Instance) -> bool {
    instance.recoveries == 0 && instance.messages == 1
}

impl Reduced {
    /// Whether `m`'s source will never start another.
    fn is_final(&self, state: &State, m: MessageId) -> bool {
        let record = &self.system.local(state, m.source.id).seat.record;
        m.seq == record.last_started(m.source.incarnation)
            && (m.seq == self.system.table.quota(m.source.id)
                || !self.system.is_running(state, m.source))
    }

    pub(super) fn is_mover(&self, state: &State, wire: Wire) -> bool {
        if has_single_messages(self.system.instance()) {
            return true;
        }
        let Body::Tree(m, _) = *self.system.table.body(wire) else {
            return true;
        };
        let (from, to) = (wire.from().id, wire.to().id);
        let local = self.system.local(state, to);
        if m.seq == Seq::ANNOUNCEMENT && local.knows(m.source.id) < Status::up(m.source.incarnation)
        {
            // It is also a notice, and changes the rosters of later broadcasts.
            return false;
        }
        let process = local
            .seat
            .process
            .as_ref()
            .expect("packets for the dead are dropped");
        match process.latest_from(m.source) {
            None => m.seq == first_seq(m.source) && self.is_final(state, m),
            Some(held) if held == m => {
                let height = self
                    .system
                    .table
                    .rules
                    .topology
                    .cluster_of(to, from)
                    .below();
                process.highest_cluster(m) >= Some(height) || self.is_final(state, m)
            }
            Some(held) => held.seq > m.seq,
        }
    }

    /// Whether news of `about` is a mover at `id`. An ACK from the dead races with it.
    pub(super) fn is_news_a_mover(&self, state: &State, id: Id, about: Id) -> bool {
        let races = |wire: Wire| wire.to().id == id && wire.from().id == about;
        has_single_messages(self.system.instance()) && !state.wires().any(races)
    }

    /// The urgent news that is a mover, as pairs of who is told and of whom.
    fn moving_news(&self, state: &State) -> impl Iterator<Item = (Id, Id)> {
        let anyone = (has_single_messages(self.system.instance()) && !state.down.is_empty())
            .then(|| self.system.live(state));
        let news = anyone.unwrap_or_default().iter();
        news.flat_map(|id| {
            self.urgent_news(state, id)
                .iter()
                .map(move |about| (id, about))
        })
        .filter(|&(id, about)| self.is_news_a_mover(state, id, about))
    }

    /// A mover that every run to rest has, because neither of its ends can crash.
    #[inline]
    pub(super) fn forced_move(&self, state: &State) -> Option<Move> {
        let crashable = self.system.crashable(state);
        let is_certain = |wire: Wire| {
            !crashable.contains(wire.from().id)
                && !crashable.contains(wire.to().id)
                && self.system.must_arrive(state, wire)
        };
        if let Some(wire) = state
            .wires()
            .rfind(|&w| is_certain(w) && self.is_mover(state, w))
        {
            return Some(self.receive(state, wire));
        }
        let (id, about) = self
            .moving_news(state)
            .find(|&(id, _)| !crashable.contains(id))?;
        Some(Move::Cue(id, state.seat(id), Cue::Notice(about)))
    }

    /// Offers one mover, now or never. Says whether there was one.
    pub(super) fn offer_mover(&self, state: &State, moves: &mut Vec<Move>) -> bool {
        let crashable = self.system.crashable(state);
        if let Some(wire) = state.wires().rfind(|&wire| self.is_mover(state, wire)) {
            moves.push(self.receive(state, wire));
            let ends = [wire.from().id, wire.to().id];
            if !self.system.must_arrive(state, wire)
                || ends.iter().any(|&id| state.doomed.contains(id))
            {
                moves.push(Move::Lose(wire, None));
            } else {
                let culprits = ends.into_iter().filter(|&id| crashable.contains(id));
                moves.extend(culprits.map(|id| Move::Lose(wire, Some(id))));
            }
        } else if let Some((id, about)) = self.moving_news(state).next() {
            moves.push(Move::Cue(id, state.seat(id), Cue::Notice(about)));
            moves.extend(crashable.contains(id).then_some(Move::NeverTell(id, about)));
        }
        !moves.is_empty()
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
