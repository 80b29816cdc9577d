//! A disk in memory, which keeps what a durable core writes and no more than it has to.

use std::collections::BTreeMap;
use std::sync::Arc;

use vcube_proto::healing::{Entry, Write};
use vcube_proto::{BatchSeq, Message, MessageId};

/// The stored messages. The rows are the caller's to keep.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Messages(BTreeMap<MessageId, Arc<Message>>);

impl Messages {
    pub fn apply(&mut self, write: &Write) {
        for entry in &write.entries {
            if let Entry::Keep(message) | Entry::Deliver(message) = entry {
                self.0.insert(message.id, message.clone());
            }
        }
        for row in &write.streams {
            (self.0).retain(|id, _| id.source != row.source || id.batch > row.kept_after);
        }
    }

    /// The answer to a load.
    pub fn after(&self, after: MessageId) -> Vec<Arc<Message>> {
        let ids = (after.batch.0 + 1..).map(BatchSeq);
        let stored = ids.map_while(|batch| self.0.get(&MessageId { batch, ..after }));
        stored.cloned().collect()
    }

    pub fn ids(&self) -> impl Iterator<Item = MessageId> {
        self.0.keys().copied()
    }
}
