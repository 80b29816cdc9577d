//! The checker's own record of what a process did. No handler can read or reset it.

use std::collections::{BTreeMap, BTreeSet};

use crate::terms::{Id, Identity, Incarnation, Json, MessageId, Property, Seq, Violation};

/// The history of one id, as far as some property depends on it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Record {
    /// The last data message that each life started.
    pub started: BTreeMap<Incarnation, Seq>,
    /// What the running life has taken in.
    pub received: BTreeSet<MessageId>,
    /// What it has delivered.
    pub delivered: BTreeSet<MessageId>,
    /// For a rejoined process, the first message of each stream to start after its join.
    pub due_from: BTreeMap<Identity, Seq>,
    /// What earlier lives had delivered, where a property asks.
    pub delivered_by_dead: BTreeSet<MessageId>,
    /// `None` while there are none.
    gaps: Option<Box<Gaps>>,
    /// `None` while it is empty.
    log: Option<Box<Log>>,
}

/// What is kept of a user's process, whose lives count as one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Log {
    pub restarts: u8,
    pub disk: Option<Json>,
    /// For `total-order`, its deliveries in order.
    pub order: Vec<MessageId>,
    /// For `causal-order`, what it had delivered or broadcast before each of its own messages.
    pub causes: BTreeMap<Seq, BTreeSet<MessageId>>,
}

/// What an id has been refused, and what it has said that it will never deliver.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Gaps {
    /// What the running life has reported skipping.
    pub skipped: BTreeSet<MessageId>,
    /// The messages from which some life has reported abandoning a stream, and which life.
    pub abandoned: BTreeSet<(MessageId, Incarnation)>,
    /// The streams that the running life has abandoned, and has taken up again by a reboot.
    pub revived: BTreeSet<Identity>,
    /// For `last-copy`, the furthest that any life has got in each stream.
    pub furthest: BTreeMap<Identity, Seq>,
    /// Who has refused it a message that it still lacks.
    pub refusals: BTreeSet<(MessageId, Id)>,
    /// Whether some life announced itself with no baseline.
    pub started_alone: bool,
    /// Whether the last life ended by its own decision.
    pub stopped: bool,
}

impl Record {
    /// The last data message that `incarnation` started, or 0.
    pub fn last_started(&self, incarnation: Incarnation) -> Seq {
        self.started.get(&incarnation).copied().unwrap_or_default()
    }

    pub fn gaps(&self) -> &Gaps {
        static NONE: std::sync::LazyLock<Gaps> = std::sync::LazyLock::new(Gaps::default);
        self.gaps.as_deref().unwrap_or(&NONE)
    }

    pub fn set_gaps(&mut self, gaps: Gaps) {
        self.gaps = (gaps != Gaps::default()).then(|| Box::new(gaps));
    }

    pub fn log(&self) -> &Log {
        static NONE: std::sync::LazyLock<Log> = std::sync::LazyLock::new(Log::default);
        self.log.as_deref().unwrap_or(&NONE)
    }

    pub fn edit_log(&mut self, edit: impl FnOnce(&mut Log)) {
        edit(self.log.get_or_insert_default());
        self.log.take_if(|log| **log == Log::default());
    }

    /// Notes that `m` starts now, after all that is on record.
    pub fn note_causes(&mut self, m: MessageId) {
        let own = (1..m.seq.0).map(|seq| MessageId { seq: Seq(seq), ..m });
        let causes = self.delivered.iter().copied().chain(own).collect();
        self.edit_log(|log| _ = log.causes.insert(m.seq, causes));
    }

    /// Notes that `me` delivers `m`, and adds what that breaks to `offences`.
    pub fn deliver(&mut self, me: Identity, m: MessageId, offences: &mut Vec<Violation>) {
        let (is_in_order, is_new) = (self.is_in_order(me, m), self.delivered.insert(m));
        let is_rejoin_fine = me.is_founder() || is_in_order && is_new;
        let checks = [
            (Property::NoDuplication, is_new, "twice"),
            (Property::FifoOrder, is_in_order, "out of order"),
            (
                Property::RejoinOrder,
                is_rejoin_fine,
                "twice or out of order",
            ),
        ];
        for (property, _, how) in checks.into_iter().filter(|check| !check.1) {
            let reason = format!("{me} delivered {m} {how}");
            offences.push(Violation { property, reason });
        }
    }

    /// A message may follow a gap only if that was reported, or if it is a newcomer's first.
    fn is_in_order(&self, me: Identity, m: MessageId) -> bool {
        let previous = self.delivered.iter().rfind(|old| old.source == m.source);
        let is_reported = |seq| self.gaps().skipped.contains(&MessageId { seq, ..m });
        let from = previous.map_or(Seq::FIRST, |previous| previous.seq.next());
        match previous {
            Some(previous) if m.seq < previous.seq => false,
            None if !me.is_founder() => true,
            _ => (from.0..m.seq.0).map(Seq).all(is_reported),
        }
    }

    /// What outlives a crash or a stop.
    pub fn after_end(&self, keeps_deliveries: bool, stopped: bool) -> Self {
        let kept = self.delivered.iter().filter(|_| keeps_deliveries);
        let mut record = Self {
            started: self.started.clone(),
            delivered_by_dead: kept.chain(&self.delivered_by_dead).copied().collect(),
            ..Self::default()
        };
        record.set_gaps(Gaps {
            abandoned: self.gaps().abandoned.clone(),
            furthest: self.gaps().furthest.clone(),
            started_alone: self.gaps().started_alone,
            stopped,
            ..Gaps::default()
        });
        record
    }
}
