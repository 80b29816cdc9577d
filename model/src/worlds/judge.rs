//! The properties of a tree or a broadcast, in any world.
//!
//! A *goal* is judged at rest, and any other property at each step. Most goals are a fold over the
//! processes: some process *demands* a message and another *lacks* it, which only their records
//! say, or some process has a *complaint*, which is about the protocol's own books.

use itertools::Itertools;

use super::state::{SnapshotId, State};
use super::system::System;
use super::table::{Edge, Entry, Snapshot, Tabled};
use crate::protocols::Wait;
use crate::terms::{Id, MessageId, Parent, Property, Seq};

/// The goals that are judged by complaints.
const OF_BOOKS: [Property; 3] = [
    Property::Completion,
    Property::NoLeak,
    Property::JoinCompletion,
];

/// The messages that, by `goal`, the others must have because of this process.
pub(crate) fn demands<L>(
    goal: Property,
    is_reliable: bool,
    it: &Snapshot<L>,
) -> impl Iterator<Item = MessageId> {
    use Property::*;
    let (source, record) = (it.identity(), &it.record);
    let (as_source, as_holder) = match goal {
        _ if it.process.is_none() => (false, false),
        Lemma1 | Validity => (true, false),
        RejoinBroadcast => (!source.is_founder(), false),
        Agreement | UniformAgreement => (false, true),
        RejoinDelivery => (true, is_reliable),
        _ => (false, false),
    };
    let last = record.last_started(source.incarnation).0 * u64::from(as_source);
    let started = (1..=last)
        .map(Seq)
        .map(move |seq| MessageId { source, seq });
    let held = as_holder.then_some(&record.delivered).into_iter();
    let by_dead = (goal == UniformAgreement).then_some(&record.delivered_by_dead);
    started.chain(held.chain(by_dead).flatten().copied())
}

/// Whether, by `goal`, this process should have `m` if it is demanded, and has not.
pub(crate) fn lacks<L>(goal: Property, it: &Snapshot<L>, m: MessageId) -> bool {
    let (record, is_founder) = (&it.record, it.identity().is_founder());
    let is_due = || record.due_from.get(&m.source).is_some_and(|&s| s <= m.seq);
    it.process.is_some()
        && match goal {
            Property::Lemma1 => is_founder && !record.received.contains(&m),
            Property::RejoinDelivery => is_due() && !record.delivered.contains(&m),
            _ => is_founder && !record.delivered.contains(&m),
        }
}

/// Whether `source`, the snapshot of its id, has yet to start `m`.
pub(crate) fn is_unborn<L>(source: &Snapshot<L>, m: MessageId) -> bool {
    m.seq > source.record.last_started(m.source.incarnation)
}

impl<A: Tabled> System<A> {
    /// Marks the properties that the step which `id` has just taken breaks.
    #[inline]
    pub(super) fn judge_step<X>(
        &self,
        state: &mut State<X>,
        id: Id,
        from: SnapshotId,
        edge: &Edge<A>,
    ) {
        for (place, &m) in edge.delivered.iter().enumerate() {
            if self.table.tracks(Property::CausalOrder) {
                let had = &self.table.local(from).snapshot.record.delivered;
                let is_missing =
                    |it: &&_| !had.contains(it) && !edge.delivered[..place].contains(it);
                let log = self.local(state, m.source.id).snapshot.record.log();
                if let Some(cause) = log
                    .causes
                    .get(&m.seq)
                    .into_iter()
                    .flatten()
                    .find(is_missing)
                {
                    let reason = || {
                        format!(
                            "{id} delivered {m} before {cause}, which came before it at {}",
                            m.source
                        )
                    };
                    self.offend(state, Property::CausalOrder, reason);
                }
            }
            if is_unborn(&self.local(state, m.source.id).snapshot, m) {
                let me = self.local(state, id).snapshot.identity();
                let verb = match self.instance().is_broadcast() {
                    true => "delivered",
                    false => "accepted",
                };
                let reason = || format!("{me} {verb} {m} before its source broadcast it");
                self.offend(state, Property::NoCreation, reason);
            }
        }
        for offence in &edge.offences {
            self.offend(state, offence.property, || offence.reason.clone());
        }
    }

    pub(super) fn offend<X>(&self, state: &mut State<X>, it: Property, why: impl Fn() -> String) {
        if self.table.tracks(it) {
            state.mark_broken(it, why);
        }
    }

    /// Why `property` is false in `state`, if it is. `at_rest` is asked only for a goal.
    #[inline]
    pub fn verdict<X>(
        &self,
        state: &State<X>,
        property: Property,
        at_rest: impl FnOnce() -> bool,
    ) -> Option<String> {
        match property.is_goal() {
            true => at_rest().then(|| self.miss(state, property).map(yet))?,
            false => state.offence(property).map(str::to_owned),
        }
    }

    /// How `state` falls short of `goal`, if it does.
    pub fn miss<X>(&self, state: &State<X>, goal: Property) -> Option<String> {
        use Property::*;
        let all = || (self.everyone.iter()).map(|id| &*self.local(state, id).snapshot);
        if goal == TotalOrder {
            let live = all().filter(|it| it.process.is_some()).collect_vec();
            return (live.into_iter().tuple_combinations())
                .find_map(|(one, other)| disorder(one, other));
        } else if OF_BOOKS.contains(&goal) {
            let locals = (self.everyone.iter()).map(|id| self.local(state, id));
            let complaints = (locals.filter(|it| self.complains(goal, it)))
                .filter_map(|it| self.complaint(goal, &it.snapshot))
                .collect_vec();
            // Whoever waits for an ACK explains the rest.
            let waits = complaints
                .iter()
                .filter(|it| it.0)
                .map(|it| &it.1)
                .join("; ");
            return (complaints.into_iter().next())
                .map(|(_, first)| if waits.is_empty() { first } else { waits });
        }
        let is_reliable = self.table.rules.is_reliable();
        let mut demanded = all().flat_map(|it| demands(goal, is_reliable, it)).dedup();
        let m = demanded.find(|&m| all().any(|it| lacks(goal, it, m)))?;
        let who = all()
            .filter(|it| lacks(goal, it, m))
            .map(Snapshot::identity);
        let (who, source) = (who.format(", "), m.source);
        let holder = all().find(|it| it.process.is_some() && it.record.delivered.contains(&m));
        Some(match (goal, holder.map(Snapshot::identity)) {
            (Lemma1, _) => format!("{who} never received {m}, whose source {source} is live"),
            (Validity | RejoinBroadcast, _) => {
                format!("{who} never delivered {m}, whose source {source} is live")
            }
            (RejoinDelivery, _) => {
                format!("{who} never delivered {m}, which started after the join")
            }
            (_, Some(holder)) => format!("{who} never delivered {m}, but {holder} did"),
            (_, None) => format!("{who} never delivered {m}, but a process that has crashed did"),
        })
    }

    /// Whether there is a [complaint](Self::complaint). Many states at rest share a snapshot.
    fn complains(&self, goal: Property, it: &Entry<A>) -> bool {
        let is_missed = |&goal: &Property| self.complaint(goal, &it.snapshot).is_some();
        let bits = || (OF_BOOKS.into_iter().filter(is_missed).map(Property::bit)).sum();
        it.complains.get_or_init(bits) & goal.bit() != 0
    }

    /// What this process has left open that `goal` forbids, and whether that is a wait for ACKs.
    pub fn complaint(&self, goal: Property, it: &Snapshot<A::Local>) -> Option<(bool, String)> {
        let (rules, me, next) = (&self.table.rules, it.identity(), it.next_message());
        let mut books = A::books(rules, it.process.as_ref()?);
        let is_own = |m: MessageId| m.source == me && m.seq != Seq::ANNOUNCEMENT;
        books.waits.retain(|wait| match goal {
            Property::Completion => is_own(wait.message),
            goal => goal == Property::NoLeak,
        });
        let spell = |wait: &Wait| {
            let reason = format!("{me} waits for {} to ACK {}", wait.child, wait.message);
            match wait.parent {
                Some(Parent::Process(parent)) => format!("{reason} (for {parent})"),
                _ => reason,
            }
        };
        let reason = match goal {
            _ if !books.waits.is_empty() => books.waits.iter().map(spell).join("; "),
            Property::Completion if books.is_waiting => format!("{me} is still `waiting`"),
            // A user's process that is not waiting is offered its next message, and may yet take it.
            Property::Completion
                if next.seq <= rules.quota(me.id) && rules.instance.handler.is_none() =>
            {
                format!("{me} cannot start {next}")
            }
            Property::NoLeak => match (books.owed.pop(), books.fetches.pop()) {
                (Some((m, parent)), _) => format!("{me} still owes {parent} an ACK of {m}"),
                (_, fetch) => {
                    fetch.map(|(m, peer)| format!("{me} waits for {peer} to send {m}"))?
                }
            },
            Property::JoinCompletion if books.is_joining => format!("{me} has not joined"),
            _ => return None,
        };
        Some((!books.waits.is_empty(), reason))
    }
}

/// Two messages that both processes have delivered, but not in the same order.
fn disorder<L>(one: &Snapshot<L>, other: &Snapshot<L>) -> Option<String> {
    let [mine, theirs] = [(one, other), (other, one)].map(|(it, other)| {
        (it.record.log().order.iter()).filter(|m| other.record.delivered.contains(m))
    });
    let (first, second) = mine.zip(theirs).find(|(a, b)| a != b)?;
    let (one, other) = (one.id, other.id);
    Some(format!(
        "{one} delivered {first} before {second}, and {other} after it"
    ))
}

/// Says that a goal is missed at rest.
pub(super) fn yet(reason: String) -> String {
    format!("nothing more has to happen, yet {reason}")
}
