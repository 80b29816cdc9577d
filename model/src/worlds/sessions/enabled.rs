//! Which steps of a healing system can happen, and which have to.

use std::ops::ControlFlow::{self, Break, Continue};

use super::{State, Step, System};
use crate::protocols::healer::Healer;
use crate::terms::healing::{Packet, Summary};
use crate::terms::{Id, Identity, Incarnation, MessageId, Seq};
use crate::worlds::Wire;

impl System {
    /// A newcomer starts without a baseline only if no peer that it has to compare with has one.
    #[inline]
    pub fn can_broadcast(&self, state: &State, id: Id) -> bool {
        let has_baseline = |j| self.process(state, j).map(Healer::has_baseline);
        let is_contact = |j| !self.is_lost(state, id, j) && self.is_contact(state, id, j);
        let is_no_help = |j| !is_contact(j) || has_baseline(j) == Some(false);
        (self.local(state, id).next_broadcast).is_some_and(|m| {
            m.seq != Seq::ANNOUNCEMENT
                || has_baseline(id) == Some(true)
                || self.everyone.iter().all(is_no_help)
        })
    }

    /// The packets that can arrive next. One waits while its receiver's end has yet to open.
    #[inline]
    pub fn arrivals(&self, state: &State) -> impl Iterator<Item = Wire> {
        state.heads(self.fifo).filter(move |&wire| {
            let (to, from) = (wire.to().id, wire.from());
            !self.is_lost(state, to, from.id)
                && (!self.has_restarts || self.known(state, to, from.id) == from)
        })
    }

    #[inline]
    pub fn must_lose(&self, state: &State, at: Id, peer: Id) -> bool {
        !self.is_lost(state, at, peer) && !self.is_open_at(state, at, peer)
    }

    /// A session starts once both ends have noticed that the last one broke.
    #[inline]
    pub fn can_open(&self, state: &State, at: Id, peer: Id) -> bool {
        let is_ready = match self.knows(state, at, peer) {
            true => self.is_lost(state, at, peer) && !state.is_unnoticed(peer, at),
            false => !state.down.contains(peer),
        };
        is_ready && !self.is_barred(state, at, peer)
    }

    /// Whether either of the two knows that the other is retired.
    #[inline]
    fn is_barred(&self, state: &State, i: Id, j: Id) -> bool {
        self.shuns(state, i, j) || self.shuns(state, j, i)
    }

    #[inline]
    pub fn can_cut(&self, state: &State, at: Id, peer: Id) -> bool {
        state.cuts_left > 0 && self.is_open_at(state, at, peer)
    }

    /// Positions are compared on a timer, for ever. Only a comparison that has an effect is a step.
    #[inline]
    pub fn can_compare(&self, state: &State, at: Id, peer: Id) -> bool {
        self.is_open(state, at, peer) && {
            let (id, event) = self.event(state, Step::Compare(at, peer));
            let edge = self.table.edge(state.snapshot(id), event);
            edge.to != state.snapshot(id) || !edge.sent.is_empty()
        }
    }

    #[inline]
    pub fn is_contact(&self, state: &State, i: Id, j: Id) -> bool {
        self.local(state, i).contacts.contains(j) || self.local(state, j).contacts.contains(i)
    }

    /// The steps by which news comes late.
    pub fn late_steps(&self, state: &State) -> Vec<Step> {
        let offers = |wire| {
            self.offers(wire)
                .map(move |m| Step::Withhold(wire, m.source))
        };
        let mut steps: Vec<_> = self.arrivals(state).flat_map(offers).collect();
        for wire in self.arrivals(state) {
            steps.extend(self.omissible(wire).map(|source| Step::Omit(wire, source)));
        }
        for (at, peer) in self.pairs(state) {
            steps.extend(
                self.can_tell(state, at, peer)
                    .then_some(Step::Tell(at, peer)),
            );
            steps.extend((self.late_lives(state, at, peer)).map(|life| Step::OpenLate(at, life)));
        }
        let hurried = self
            .live(state)
            .iter()
            .filter(|&id| self.can_hurry(state, id));
        steps.extend(hurried.map(Step::Hurry));
        steps
    }

    /// The last message that a HAVE offers of each stream.
    pub fn offers(&self, wire: Wire) -> impl Iterator<Item = MessageId> {
        let offers = self.summaries(wire).iter().map(|summary| MessageId {
            source: summary.source,
            seq: summary.offer,
        });
        offers.filter(|m| m.seq >= Seq::FIRST)
    }

    /// The streams that a HAVE may turn out to leave out.
    pub fn omissible(&self, wire: Wire) -> impl Iterator<Item = Identity> {
        let sources = self.summaries(wire).iter().map(|summary| summary.source);
        sources.filter(|_| self.instance().brief_haves)
    }

    fn summaries(&self, wire: Wire) -> &[Summary] {
        match self.table.body(wire) {
            Packet::Have(have) => &have.streams,
            _ => &[],
        }
    }

    pub fn can_tell(&self, state: &State, at: Id, peer: Id) -> bool {
        state.late_left > 0 && self.is_open_at(state, at, peer)
    }

    pub fn can_hurry(&self, state: &State, id: Id) -> bool {
        let has_next = self.local(state, id).next_broadcast.is_some();
        state.late_left > 0 && has_next && !self.can_broadcast(state, id)
    }

    /// The lives of the id `peer` that are over, and with which `at` may yet open a session. One
    /// that shuns `at` counts as over.
    pub fn late_lives(&self, state: &State, at: Id, id: Id) -> impl Iterator<Item = Identity> {
        let healer = self.process(state, at).expect("it runs");
        let is_past = !healer.is_lost(id) || !healer.is_member(id);
        let first = (healer.life_of(id).incarnation.0).saturating_add(is_past.into());
        let is_over = state.down.contains(id) || self.shuns(state, id, at);
        let end = self.identity(state, id).incarnation.0 + u64::from(is_over);
        let numbers = (first..end).filter(|_| state.late_left > 0);
        numbers
            .map(Incarnation)
            .map(move |incarnation| Identity { id, incarnation })
    }

    /// Visits every step that is enabled. A search tries the last first, and so late upsets, whose
    /// subtrees are small, before early ones.
    #[inline]
    pub fn for_each_step(&self, state: &State, mut visit: impl FnMut(Step)) {
        (self.mortal(state).iter().map(Step::Crash)).for_each(&mut visit);
        (self.revivable(state).iter().map(Step::Restart)).for_each(&mut visit);
        (self.rebootable(state).iter().map(Step::Reboot)).for_each(&mut visit);
        (self.vacant(state).iter().map(Step::Join)).for_each(&mut visit);
        self.for_each_standing(state, &mut visit);
        if self.instance().late > 0 {
            self.late_steps(state).into_iter().for_each(&mut visit);
        }
        for (at, peer) in self.pairs(state) {
            let steps = match self.is_open_at(state, at, peer) {
                true => [
                    (state.cuts_left > 0).then_some(Step::Cut(at, peer)),
                    (self.can_compare(state, at, peer)).then_some(Step::Compare(at, peer)),
                ],
                false => [
                    (!self.is_lost(state, at, peer)).then_some(Step::Lose(at, peer)),
                    (self.can_open(state, at, peer)).then_some(Step::Open(at, peer)),
                ],
            };
            steps.into_iter().flatten().for_each(&mut visit);
        }
        let starters = (self.live(state).iter()).filter(|&id| self.can_broadcast(state, id));
        starters.map(Step::Broadcast).for_each(&mut visit);
        self.arrivals(state).map(Step::Receive).for_each(visit);
    }

    /// Whether the running processes `i` and `j` are cut off, as far as each knows of the other.
    fn is_severed(&self, state: &State, i: Id, j: Id) -> bool {
        let is_down = |at, peer| match self.knows(state, at, peer) {
            true => self.is_lost(state, at, peer),
            false => state.is_unnoticed(at, peer),
        };
        is_down(i, j) && is_down(j, i) && !self.is_barred(state, i, j)
    }

    /// Breaks at a step that has to happen, other than a comparison.
    #[inline]
    pub fn pending(&self, state: &State) -> ControlFlow<Step> {
        let first = |step: Option<Step>| step.map_or(Continue(()), Break);
        first(self.arrivals(state).next().map(Step::Receive))?;
        let mut starters = self.live(state).iter();
        let starter = starters.find(|&id| self.can_broadcast(state, id));
        first(starter.map(Step::Broadcast))?;
        let mut severed_ends = 0;
        for (at, peer) in self.pairs(state) {
            if self.must_lose(state, at, peer) {
                return Break(Step::Lose(at, peer));
            }
            if !state.down.contains(peer) && self.is_severed(state, at, peer) {
                severed_ends += u32::from(at < peer);
                if severed_ends > self.instance().severed {
                    // An end that has yet to meet the other's life opens first.
                    return Break(match self.can_open(state, at, peer) {
                        true => Step::Open(at, peer),
                        false => Step::Open(peer, at),
                    });
                }
            } else if self.can_open(state, at, peer) {
                return Break(Step::Open(at, peer));
            }
        }
        Continue(())
    }

    /// The first step that has to happen, unless the state is at rest.
    #[inline]
    pub fn owed(&self, state: &State) -> Option<Step> {
        self.pending(state).break_value().or_else(|| {
            let mut contacts = (self.pairs(state)).filter(|&(i, j)| self.is_contact(state, i, j));
            let found = contacts.find(|&(at, peer)| self.can_compare(state, at, peer));
            found.map(|(at, peer)| Step::Compare(at, peer))
        })
    }
}
