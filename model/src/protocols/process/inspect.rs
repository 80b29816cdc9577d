//! What the checker, the pictures and the conformance tests ask about a process.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::{Effects, Input, Memory, Parent, Process, Rules, Wait, repaired};
use crate::terms::{Body, Cluster, Id, Identity, MessageId, Packet, Roster, Status, View};

impl Process {
    /// The latest message that it holds of each stream.
    pub fn latest(&self) -> Vec<MessageId> {
        match &self.memory {
            Memory::Tree(memory) => memory.started.into_iter().collect(),
            Memory::Paper(memory) => memory.last.values().copied().collect(),
            Memory::Repaired(memory) => memory.slots.values().map(|slot| slot.m).collect(),
        }
    }

    /// The ACKs that it waits for.
    pub fn waits(&self) -> Vec<Wait> {
        let wait = |message, child, parent| Wait {
            message,
            child,
            parent,
        };
        match &self.memory {
            Memory::Tree(_) => Vec::new(),
            Memory::Paper(memory) => (memory.ack_set.iter())
                .map(|entry| wait(entry.m, Identity::founder(entry.child), Some(entry.parent)))
                .collect(),
            Memory::Repaired(memory) => (memory.slots.values())
                .flat_map(|slot| slot.awaited.values().map(|&k| wait(slot.m, k, None)))
                .collect(),
        }
    }

    /// The ACKs that it has yet to send, and to whom.
    pub fn owed(&self) -> Vec<(MessageId, Identity)> {
        match &self.memory {
            Memory::Tree(_) => Vec::new(),
            Memory::Paper(memory) => (memory.ack_set.iter())
                .filter_map(|entry| match entry.parent {
                    Parent::Process(j) => Some((entry.m, Identity::founder(j))),
                    Parent::Root => None,
                })
                .unique()
                .collect(),
            Memory::Repaired(memory) => (memory.slots.values())
                .flat_map(|slot| slot.owed.iter().map(|&parent| (slot.m, parent)))
                .collect(),
        }
    }

    /// In a `repaired` broadcast, the highest cluster that it has sent `message` to. `None` unless
    /// that is the latest message it holds of its stream.
    pub fn highest_cluster(&self, message: MessageId) -> Option<Cluster> {
        let slot = self.slot(message.source)?;
        (slot.m == message).then_some(slot.highest)
    }

    /// The parents of the pending entries that `packet` could clear.
    pub fn entries_matching(&self, packet: &Packet) -> Vec<Parent> {
        let Memory::Paper(memory) = &self.memory else {
            return Vec::new();
        };
        let matching = memory.ack_set.iter().filter(|entry| {
            Identity::founder(entry.child) == packet.from && packet.body == Body::Ack(entry.m)
        });
        matching.map(|entry| entry.parent).collect()
    }

    /// In a `repaired` broadcast, the latest message that it holds of `source`'s stream.
    pub(crate) fn latest_from(&self, source: Identity) -> Option<MessageId> {
        self.slot(source).map(|slot| slot.m)
    }

    /// In a `repaired` broadcast, each message that it holds, with its roster.
    pub(crate) fn held(&self) -> impl Iterator<Item = (MessageId, &Roster)> {
        let slots = match &self.memory {
            Memory::Repaired(memory) => Some(memory.slots.values()),
            _ => None,
        };
        slots
            .into_iter()
            .flatten()
            .map(|slot| (slot.m, &slot.roster))
    }

    /// In a `repaired` broadcast, the child in cluster `s` that has yet to confirm `message`.
    pub(crate) fn awaited(&self, message: MessageId, s: Cluster) -> Option<Identity> {
        let slot = self.slot(message.source).filter(|slot| slot.m == message)?;
        slot.awaited.get(&s).copied()
    }

    fn slot(&self, source: Identity) -> Option<&repaired::Slot> {
        match &self.memory {
            Memory::Repaired(memory) => memory.slots.get(&source),
            _ => None,
        }
    }

    /// Those whose crash would make it send again.
    pub(crate) fn children(&self) -> Vec<Id> {
        match &self.memory {
            Memory::Tree(memory) => memory.sent.iter().map(|&(k, _)| k).collect(),
            _ => self.waits().iter().map(|wait| wait.child.id).collect(),
        }
    }

    /// Replaces the view, and runs no handler.
    pub(crate) fn set_view(&mut self, view: View) {
        self.view = view;
    }

    /// Replaces the ids that it does not choose as children.
    pub(crate) fn set_sidelined(&mut self, ids: BTreeSet<Id>) {
        self.sidelined = ids;
    }

    /// The news that matters to it: for each id, the least such status up to `last(id)`.
    ///
    /// This is found by running the handler, so it is right whatever the handler does. News is
    /// left out only if it changes nothing but the view, and asks about no other news that is left
    /// out. Such news does nothing in whatever order it comes.
    pub(crate) fn watches(&self, rules: &Rules, last: impl Fn(Id) -> Status) -> Vec<(Id, Status)> {
        let (mut watches, mut questions) = (Vec::new(), Vec::new());
        let readiness = |process: &Self| (process.next_broadcast(rules), process.has_joined(rules));
        let mut copy = None;
        for id in rules.topology.ids().filter(|&id| id != self.me.id) {
            let known = self.view.status(id);
            for status in (known.next().0..=last(id).0).map(Status) {
                let told = copy.get_or_insert_with(|| self.clone());
                let Effects {
                    sent,
                    delivered,
                    accepted,
                    reads,
                    ..
                } = told.handle(rules, &Input::Notice(id, status));
                let is_quiet = sent.is_empty() && delivered.is_empty() && accepted.is_none();
                if !is_quiet
                    || told.memory != self.memory
                    || told.view.status(id) != status
                    || readiness(told) != readiness(self)
                {
                    watches.push((id, status));
                    copy = None;
                    break;
                }
                questions.extend(reads.into_iter().map(|read| ((id, status), read)));
            }
            if let Some(told) = &mut copy {
                told.view.restore(id, known);
                if told.view != self.view {
                    watches.push((id, known.next()));
                    copy = None;
                }
            }
        }
        let is_idle = |(id, status): (Id, Status)| {
            let is_watched = watches.iter().any(|&(j, from)| j == id && from <= status);
            id != self.me.id && status <= last(id) && !is_watched
        };
        questions.retain(|&(news, read)| read.0 != news.0 && is_idle(read));
        watches.extend(questions.into_iter().map(|(news, _)| news));
        watches.sort_unstable();
        watches.dedup_by_key(|&mut (id, _)| id);
        watches
    }
}
