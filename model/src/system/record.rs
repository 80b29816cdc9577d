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
            let offence = self
                .offence(me, m)
                .filter(|_| rules.instance.is_broadcast());
            offences.extend(offence.map(|property| (property, m)));
            if offence.is_some() && !me.is_founder() {
                offences.push((Property::RejoinOrder, m));
            }
            self.delivered.insert(m);
        }
        offences
    }

    fn offence(&self, me: Identity, m: MessageId) -> Option<Property> {
        if self.delivered.contains(&m) {
            return Some(Property::NoDuplication);
        }
        let previous = self.delivered.iter().rfind(|old| old.source == m.source);
        let in_order = match previous {
            Some(previous) => m.seq == previous.seq.next(),
            // A rejoined process may pick a stream up anywhere.
            None => m.seq == Seq::FIRST || !me.is_founder(),
        };
        (!in_order).then_some(Property::FifoOrder)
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
