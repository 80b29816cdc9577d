//! The properties that speak of sessions, gaps and retention.

use super::{Edge, State, System};
use crate::protocols::Rules;
use crate::protocols::healer::{Healer, Input, Outcome};
use crate::terms::healing::{Packet, following};
use crate::terms::{Id, IdSet, MessageId, Property, Seq, Violation, Witness};
use crate::worlds::Snapshot;
use crate::worlds::judge::yet;
use crate::worlds::record::Record;

/// Enters what a step says of gaps in the record, and adds how it breaks `no-eviction`.
pub fn note_gaps(
    rules: &Rules,
    record: &mut Record,
    (before, after): (&Healer, &Healer),
    input: &Input,
    outcome: &Outcome,
    offences: &mut Vec<Violation>,
) {
    let (me, mut gaps, property) = (
        before.identity(),
        record.gaps().clone(),
        Property::NoEviction,
    );
    let mut offend = |reason| offences.push(Violation { property, reason });
    gaps.started_alone |= *input == Input::Broadcast && !before.has_baseline();
    if *input == Input::Reboot {
        let own = gaps.abandoned.iter().filter(|it| it.1 == me.incarnation);
        gaps.revived = own.map(|(m, _)| m.source).collect();
        gaps.refusals.clear();
    }
    if let Input::Receive { from, packet, .. } = input
        && let Packet::Refusal { after, .. } = *packet
    {
        gaps.refusals.insert((following(after), from.id));
    }
    for envelope in &outcome.sent {
        if let Packet::Refusal { after, .. } = envelope.packet
            && let Some(m) = before.retained().find(|&m| m == following(after))
        {
            offend(format!(
                "{me} refused {m} to {}, yet retains it",
                envelope.to
            ));
        }
    }
    let skips = outcome.skipped.iter().map(|&(first, _)| first);
    for m in skips.chain(outcome.abandoned.iter().copied()) {
        let in_reach = |j| !after.is_lost(j) && before.life_of(j) == after.life_of(j);
        let is_unasked = |&j: &Id| j != me.id && !gaps.refusals.contains(&(m, j));
        let mut unasked = rules.topology.ids().filter(is_unasked);
        if let Some(j) = unasked.find(|&j| in_reach(j)) {
            offend(format!(
                "{me} gave up on {m} without asking {j}, which is in reach"
            ));
        }
    }
    for &(first, last) in &outcome.skipped {
        let seqs = (first.seq.0..=last.0).map(Seq);
        (gaps.skipped).extend(seqs.map(|seq| MessageId { seq, ..first }));
    }
    (gaps.abandoned).extend(outcome.abandoned.iter().map(|&m| (m, me.incarnation)));
    (gaps.revived).retain(|source| outcome.abandoned.iter().all(|m| m.source != *source));
    (gaps.refusals).retain(|(m, _)| m.seq > after.position(m.source));
    record.set_gaps(gaps);
}

/// Whether a running process should have `m`, and has neither got it nor said that it cannot.
fn misses(it: &Snapshot<Healer>, m: MessageId) -> bool {
    let (me, record) = (it.identity(), &it.record);
    let is_before = |old: &MessageId| old.source == m.source && old.seq <= m.seq;
    let is_owed = me.is_founder()
        || record.due_from.get(&m.source).is_some_and(|&s| s <= m.seq)
        || record.delivered.iter().any(is_before);
    let is_revived = record.gaps().revived.contains(&m.source);
    let abandoned = |(from, by): &(_, _)| *by == me.incarnation && is_before(from) && !is_revived;
    is_owed
        && !record.delivered.contains(&m)
        && !record.gaps().skipped.contains(&m)
        && !record.gaps().abandoned.iter().any(abandoned)
}

impl System {
    fn snapshots(&self, state: &State, ids: IdSet) -> impl Iterator<Item = &Snapshot<Healer>> {
        ids.iter().map(|id| &*self.local(state, id).snapshot)
    }

    /// Marks what the step which `id` has just taken breaks, given the others' records.
    #[inline]
    pub fn judge_healing(&self, state: &mut State, id: Id, edge: &Edge) {
        let me = self.identity(state, id);
        for &(j, m) in &edge.notes.claims {
            let record = &self.local(state, j).snapshot.record;
            if !record.delivered.contains(&m) && !record.delivered_by_dead.contains(&m) {
                let reason = || format!("{me} counts {j} in the reach of {m}, which {j} lacks");
                self.offend(state, Property::HonestReach, reason);
            }
        }
        if edge.notes.gives_up.is_none() && !state.down.contains(id) {
            return;
        }
        let gaps = self
            .snapshots(state, self.everyone)
            .map(|it| it.record.gaps());
        let gaps: Vec<_> = gaps.collect();
        let (own, mut offences) = (gaps[id.index()], Vec::new());
        if let Some(m) = edge.notes.gives_up
            && !gaps.iter().any(|it| it.started_alone)
            && !state.retired().contains(id)
        {
            let reason = format!("{me} gave up on {m}, though retention has no limit");
            offences.push((Property::NoLoss, reason));
        }
        if own.stopped {
            let gave_up = own.abandoned.iter().any(|&(_, by)| by == me.incarnation);
            // With no limit, a retired process meets a gap only because nobody waits for it.
            let counts = |&j: &Id| self.instance().retain.is_some() || !state.retired().contains(j);
            let judges = self.everyone.iter().filter(counts);
            let mut abandoned = judges.flat_map(|j| &gaps[j.index()].abandoned);
            if !gave_up && !abandoned.any(|(m, _)| m.source == me) {
                let reason = format!("{me} stopped, though no message to or from it was lost");
                offences.push((Property::NoEviction, reason));
            } else if (self.everyone - self.vacant(state))
                .iter()
                .all(|j| gaps[j.index()].stopped)
            {
                offences.push((Property::NoEviction, "every process has stopped".into()));
            }
        }
        for (property, reason) in offences {
            self.offend(state, property, || reason.clone());
        }
    }

    /// The members that the running process `id` can reach, if only through other members.
    fn component(&self, state: &State, id: Id) -> IdSet {
        let (mut found, mut fresh) = (IdSet::of(id), vec![id]);
        while let Some(i) = fresh.pop() {
            for j in (self.live(state) - state.retired() - found).iter() {
                if self.is_open(state, i, j) {
                    found.insert(j);
                    fresh.push(j);
                }
            }
        }
        found
    }

    pub fn divergence(&self, state: &State) -> Option<String> {
        let mut left = self.live(state) - state.retired();
        while let Some(first) = left.first() {
            let side = self.component(state, first);
            left = left - side;
            let is_indirect = |j| j != first && !self.is_open(state, first, j);
            if side.iter().any(is_indirect) {
                self.table.witness(Witness::Detour.bit());
            }
            for holder in self.snapshots(state, side) {
                for &m in &holder.record.delivered {
                    if let Some(who) = self.snapshots(state, side).find(|it| misses(it, m)) {
                        let (who, holder) = (who.identity(), holder.identity());
                        return Some(yet(format!(
                            "{who} never delivered {m} or reported a gap, and is connected to \
                             {holder}, which has it"
                        )));
                    }
                }
            }
        }
        None
    }

    /// With every member up and in touch, none retains a stream that nobody has abandoned. A
    /// retirement counts once some member knows of it.
    pub fn hoarding(&self, state: &State) -> Option<String> {
        let is_known = |&id: &Id| {
            self.members(state)
                .iter()
                .any(|at| self.shuns(state, at, id))
        };
        let gone: IdSet = state.retired().iter().filter(is_known).collect();
        let members = self.everyone - self.vacant(state) - gone;
        let mut pairs =
            (self.pairs(state)).filter(|&(i, j)| members.contains(i) && members.contains(j));
        if !(state.down & members).is_empty() || !pairs.all(|(i, j)| self.is_open(state, i, j)) {
            return None;
        }
        let all = || self.snapshots(state, members);
        let everyone = || self.snapshots(state, self.everyone);
        let abandoned = || everyone().flat_map(|it| &it.record.gaps().abandoned);
        let is_open = |m: &MessageId| !abandoned().any(|(from, _)| from.source == m.source);
        all().find_map(|it| {
            let (who, m) = (
                it.identity(),
                it.process.as_ref()?.retained().find(is_open)?,
            );
            Some(yet(match all().find(|other| misses(other, m)) {
                Some(other) => format!("{who} retains {m}, which {} never gets", other.identity()),
                None => format!("{who} retains {m}, which nobody needs"),
            }))
        })
    }
}
