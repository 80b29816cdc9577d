//! What healers send each other. The encoding on a wire is the caller's choice.

use std::sync::Arc;

use super::Holders;
use crate::{BatchSeq, Identity, Message, MessageId, Roster, Seq};

/// A place between two messages of a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position {
    /// The message before it, or 0.
    pub batch: BatchSeq,
    /// The first payload after it.
    pub next: Seq,
}

impl Position {
    /// Before a stream's first payload.
    pub const START: Self = Self {
        batch: BatchSeq(0),
        next: Seq::FIRST,
    };

    pub(super) fn before(message: &Message) -> Self {
        Self {
            batch: BatchSeq(message.id.batch.0.saturating_sub(1)),
            next: message.first,
        }
    }

    pub(super) fn after(message: &Message) -> Self {
        Self {
            batch: message.id.batch,
            next: message.next(),
        }
    }

    /// Whether there are messages, and they are those that directly follow `after`.
    pub(super) fn is_run(after: MessageId, messages: &[Arc<Message>]) -> bool {
        let first = messages.first().map(|message| Self::before(message));
        let first = first.filter(|first| first.batch == after.batch);
        let follow = |place, message: &Arc<Message>| {
            let fits = message.id.source == after.source && !message.id.is_announcement();
            (fits && place == Self::before(message)).then(|| Self::after(message))
        };
        first.is_some_and(|first| messages.iter().try_fold(first, follow).is_some())
    }

    /// Every batch has a payload, and the numbers have not run out.
    pub(super) fn is_possible(self) -> bool {
        match self.batch.0 {
            0 => self == Self::START,
            batch => batch < self.next.0 && self.next.0 != u64::MAX,
        }
    }
}

/// Where a process stands in one stream.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Summary {
    /// Whose stream it is.
    pub source: Identity,
    /// A newcomer fetches from here, as another process may ask it for those messages.
    pub start: Position,
    /// A newcomer delivers from here.
    pub end: Position,
    /// A receiver that lacks this message should ask for it, as no tree is about to bring it.
    pub offer: BatchSeq,
    /// No process needs the messages up to this one.
    pub stable: BatchSeq,
    /// Whether the larger side has abandoned the stream.
    pub closed: bool,
    /// Who has what.
    pub holders: Holders,
}

/// Where a process stands in every stream.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Have {
    /// The latest life that the sender knows of each id.
    pub lives: Roster,
    /// Whether the sender knows where its own streams start, and has left none of them out.
    pub has_baseline: bool,
    /// 0, or the number of the sender's request for leave to stop.
    pub plea: u64,
    /// The streams, by source.
    pub streams: Vec<Summary>,
}

/// What a healer can say. Its messages have no roster.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Packet {
    /// Carries a message down the tree.
    Tree {
        /// The message.
        message: Arc<Message>,
        /// No process needs its stream up to here.
        stable: BatchSeq,
    },
    /// The sender's part of the tree is done.
    Ack {
        /// The message.
        message: MessageId,
        /// The lives that `holders` is about.
        lives: Roster,
        /// Who has what of its stream.
        holders: Holders,
    },
    /// Compares positions.
    Have(Have),
    /// Asks for the messages that follow one.
    Fetch {
        /// The last message that the sender has.
        after: MessageId,
    },
    /// Answers a FETCH with messages.
    Data {
        /// The FETCH that is answered.
        after: MessageId,
        /// At least one, in order and with no gap.
        messages: Vec<Arc<Message>>,
        /// Whether the sender has later ones.
        more: bool,
    },
    /// Answers a FETCH whose first message the sender does not retain.
    Refusal {
        /// The FETCH that is answered.
        after: MessageId,
        /// The sender can give nothing before this.
        kept_after: Position,
        /// No process needs the stream up to here.
        stable: BatchSeq,
        /// The lives that `holders` is about.
        lives: Roster,
        /// Who has what of the stream.
        holders: Holders,
    },
    /// Gives the receiver leave to stop.
    Dismiss {
        /// The request that is granted.
        plea: u64,
    },
}

impl Packet {
    /// Whether it carries payloads. Hold these back while the application has no room for more.
    pub fn delivers(&self) -> bool {
        matches!(self, Self::Tree { .. } | Self::Data { .. })
    }
}
