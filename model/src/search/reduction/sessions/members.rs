//! What the search tries in place of who has what, when an id joins or is retired.
//!
//! For a while that id is not counted by all, so it can ask for a message that has been trimmed. And
//! a joiner's backlog starts where its peer believes that everyone has got to. These are the only two
//! steps that who has what decides. Before each, the search lets the peer believe each thing that it
//! could honestly believe.
//!
//! A message is stable only if every founder that is not retired has it. If the joiner has taken a
//! baseline, the message is also at or before that baseline, or the joiner has it. For the peer that
//! gave the baseline knew of the joiner by then, and says so with every later word of its position.
//! Likewise the source says so with each word of a message that it started after hearing of the joiner.
//! The [audit](super::audit) checks those facts, and the search checks the bound in each state.

use super::Reduced;
use crate::protocols::Rules;
use crate::search::Reduction;
use crate::terms::healing::{Packet, Span};
use crate::terms::{Id, Identity, Seq};
use crate::worlds::Snapshot;
use crate::worlds::sessions::{State, Step};

/// Whether the members change in a way that the argument covers: once, with one stream, and with
/// nothing else that who has what decides. With a link down for good, it decides who hears the news.
pub(super) fn applies(rules: &Rules) -> bool {
    let it = &rules.instance;
    it.joins + it.retirements == 1
        && it.recoveries + it.late + it.severed == 0
        && it.retain.is_none()
        && it.sources.len() == 1
}

impl Reduced {
    fn source(&self) -> Identity {
        self.system.table.rules.first_message().source
    }

    /// The last message that a process can honestly hold to be stable.
    fn most_stable(&self, state: &State) -> Seq {
        let (system, source) = (&self.system, self.source());
        let bound = |id: Id| {
            let Snapshot {
                process, record, ..
            } = &*system.local(state, id).snapshot;
            if id.0 < system.instance().founders() {
                let had = record.delivered.last().max(record.delivered_by_dead.last());
                return Some(had.map_or(Seq(0), |m| m.seq));
            }
            let has_baseline = process.as_ref()?.has_baseline() && !record.gaps().started_alone;
            let stream = process.as_ref()?.streams.0.get(&source);
            let own = stream.map_or(Span::default(), |it| it.holders[id.index()]);
            let before_due = record.due_from.get(&source).map(|first| Seq(first.0 - 1));
            let unowed = has_baseline
                .then_some(own.after)
                .into_iter()
                .chain(before_due);
            Some(unowed.min()?.max(own.through))
        };
        let counted = (system.everyone - state.retired()).iter();
        counted.filter_map(bound).min().unwrap_or_default()
    }

    /// If who has what decides `step`: whose knowledge that is, and each message other than 0 that
    /// it makes a difference for that process to hold stable.
    #[inline]
    pub(super) fn beliefs(
        &self,
        state: &State,
        step: Step,
    ) -> Option<(Id, impl Iterator<Item = Seq>)> {
        let has_baseline =
            |id| (self.system.process(state, id)).is_some_and(|it| it.has_baseline());
        let (believer, after) = match step {
            Step::Compare(at, peer) if !has_baseline(at) && has_baseline(peer) => (peer, Seq(0)),
            Step::Receive(wire) => match *self.system.table.body(wire) {
                Packet::Fetch { after } if after.source == self.source() => {
                    (wire.to().id, after.seq)
                }
                _ => return None,
            },
            _ => return None,
        };
        let last = self.most_stable(state);
        (last > after).then(|| (believer, (after.next().0..=last.0).map(Seq)))
    }

    /// Makes `id` hold the stream stable up to `stable`, and know no more. Says whether that is new.
    pub(super) fn persuade(&self, state: &mut State, id: Id, stable: Seq) -> bool {
        let mut member = Snapshot::clone(&self.system.local(state, id).snapshot);
        let streams = member.process.as_mut().map(|it| &mut it.streams.0);
        if let Some(stream) = streams.and_then(|it| it.get_mut(&self.source())) {
            let own = stream.holders[id.index()];
            stream.holders.fill(Span::default());
            stream.holders[id.index()] = own;
            (stream.stable, stream.kept_after) = (stable, stable.min(own.through));
        }
        let (old, new) = (state.snapshot(id), self.system.table.intern(member));
        state.set_snapshot(id, new);
        old != new
    }

    /// Drops the rule if a process holds more to be stable than the argument allows.
    #[inline]
    pub(super) fn audit_stable(&self, state: &State) {
        let stable = |id| {
            let stream = self
                .system
                .process(state, id)?
                .streams
                .0
                .get(&self.source())?;
            Some(stream.stable)
        };
        let most = self.system.everyone.iter().filter_map(stable).max();
        if most > Some(Seq(0)) && most > Some(self.most_stable(state)) {
            let reason = "a process trims a message that a member may need";
            self.auditor.drop_rule(Reduction::WhoHasWhat, reason.into());
        }
    }
}
