//! The checker's own record of what a process did. No handler can read or reset it.

use std::collections::{BTreeMap, BTreeSet};

use crate::ids::{Identity, Incarnation, MessageId, Seq};
use crate::process::{Effects, Rules};
use crate::property::Property;

/// The history of one id, as far as some property depends on it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Record {
    /// The last data message that each incarnation started.
    pub started: BTreeMap<Incarnation, Seq>,
    /// What the running incarnation has taken in.
    pub received: BTreeSet<MessageId>,
    /// What it has delivered.
    pub delivered: BTreeSet<MessageId>,
    /// For a rejoined process, the first message of each stream to start after its join.
    pub due_from: BTreeMap<Identity, Seq>,
    /// What crashed incarnations had delivered. Kept only for `uniform-agreement`.
    pub delivered_by_dead: BTreeSet<MessageId>,
}

impl Record {
    /// The last data message that `incarnation` started, or 0.
    pub fn last_started(&self, incarnation: Incarnation) -> Seq {
        self.started.get(&incarnation).copied().unwrap_or_default()
    }

    /// Notes a step of `me`, and gives the deliveries that break a property.
    pub fn note(
        &mut self,
        rules: &Rules,
        me: Identity,
        effects: &Effects,
    ) -> Vec<(Property, MessageId)> {
        self.received.extend(effects.accepted);
        let mut offences = Vec::new();
        for &m in &effects.delivered {
            let mut broken = self.broken_by(me, m);
            if !broken.is_empty() && !me.is_founder() {
                broken.push(Property::RejoinOrder);
            }
            // The tree alone has no duplicate test, and promises no order.
            if rules.instance.is_broadcast() {
                offences.extend(broken.into_iter().map(|property| (property, m)));
            }
            self.delivered.insert(m);
        }
        offences
    }

    fn broken_by(&self, me: Identity, m: MessageId) -> Vec<Property> {
        let previous = self.delivered.iter().rfind(|old| old.source == m.source);
        let in_order = match previous {
            Some(previous) => m.seq == previous.seq || m.seq == previous.seq.next(),
            // A rejoined process may pick a stream up anywhere.
            None => m.seq == Seq::FIRST || !me.is_founder(),
        };
        let duplicate = self
            .delivered
            .contains(&m)
            .then_some(Property::NoDuplication);
        duplicate
            .into_iter()
            .chain((!in_order).then_some(Property::FifoOrder))
            .collect()
    }

    /// What outlives a crash.
    pub fn after_crash(&self, keep_deliveries: bool) -> Self {
        let mut delivered_by_dead = self.delivered_by_dead.clone();
        if keep_deliveries {
            delivered_by_dead.extend(&self.delivered);
        }
        Self {
            started: self.started.clone(),
            delivered_by_dead,
            ..Self::default()
        }
    }
}
