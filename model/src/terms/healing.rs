//! What healers send to each other.

use std::fmt::{self, Display, Formatter};

use crate::terms::{Action, Body, Id, Identity, MessageId, Roster, Seq};

/// How much of one stream a process has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    /// It may have passed over the messages up to this one, by a restart or a skip.
    pub after: Seq,
    /// It needs none of the messages up to this one.
    pub through: Seq,
}

impl Span {
    /// Whether the process is known to have delivered message `seq`.
    pub fn has_delivered(self, seq: Seq) -> bool {
        self.after < seq && seq <= self.through
    }

    /// The later of two reports from one life.
    pub(crate) fn join(self, other: Self) -> Self {
        Self {
            after: self.after.max(other.after),
            through: self.through.max(other.through),
        }
    }
}

/// For each id, what its latest known life is known to have of one stream.
pub type Holders = Vec<Span>;

/// Where a process stands in one stream.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Summary {
    /// Whose stream it is.
    pub source: Identity,
    /// A newcomer fetches what follows this message, as another process may ask it for that.
    pub start: Seq,
    /// A newcomer delivers what follows this message.
    pub end: Seq,
    /// A receiver that lacks this message should ask for it.
    pub offer: Seq,
    /// No process needs the messages up to this one.
    pub stable: Seq,
    /// Whether the larger side has abandoned the stream.
    pub closed: bool,
    /// Who has what.
    pub holders: Holders,
}

/// Where a process stands in every stream.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Have {
    /// The latest life that the sender knows of each id.
    pub lives: Roster,
    /// Whether the sender knows where its own streams start.
    pub has_baseline: bool,
    /// 0, or the number of the sender's request for leave to stop.
    pub plea: u64,
    /// The streams, by source.
    pub streams: Vec<Summary>,
}

impl Have {
    /// Leaves out the stream of `source`. What is left is no baseline for a newcomer, which would
    /// take that stream to be empty.
    pub fn omit(&mut self, source: Identity) {
        let count = self.streams.len();
        self.streams.retain(|summary| summary.source != source);
        self.has_baseline &= self.streams.len() == count;
    }
}

/// What a healer can say.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Packet {
    /// Carries a message down the tree.
    Tree {
        /// The message.
        message: MessageId,
        /// No process needs its stream up to here.
        stable: Seq,
    },
    /// Confirms a message up the tree.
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
        /// The last of the messages.
        last: Seq,
        /// Whether the sender has later ones.
        more: bool,
    },
    /// Answers a FETCH whose first message the sender does not retain.
    Refusal {
        /// The FETCH that is answered.
        after: MessageId,
        /// The sender can give nothing up to this message.
        kept_after: Seq,
        /// No process needs the stream up to here.
        stable: Seq,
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
    /// The lives that it tells of, if it has a table of them.
    pub(crate) fn lives(&self) -> Option<&Roster> {
        match self {
            Self::Ack { lives, .. } | Self::Refusal { lives, .. } => Some(lives),
            Self::Have(have) => Some(&have.lives),
            _ => None,
        }
    }
}

impl Display for Packet {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tree { message, .. } => write!(f, "TREE {message}"),
            Self::Ack { message, .. } => write!(f, "ACK {message}"),
            Self::Have(_) => write!(f, "HAVE"),
            Self::Fetch { after } => write!(f, "FETCH {}", following(*after)),
            Self::Data { after, last, .. } if *last == after.seq.next() => {
                write!(f, "DATA {}", following(*after))
            }
            Self::Data { after, last, .. } => write!(f, "DATA {}-{}", following(*after), last.0),
            Self::Refusal { after, .. } => write!(f, "REFUSAL {}", following(*after)),
            Self::Dismiss { plea } => write!(f, "DISMISS {plea}"),
        }
    }
}

/// The next message of the same stream.
pub(crate) fn following(message: MessageId) -> MessageId {
    let seq = message.seq.next();
    MessageId { seq, ..message }
}

/// A packet on its way.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Envelope {
    /// The only life that can receive it.
    pub to: Identity,
    /// The sender.
    pub from: Identity,
    /// What it says.
    pub packet: Packet,
}

impl Envelope {
    /// The step in which it arrives.
    pub fn receipt(&self) -> Action {
        match self.of_tree() {
            Some(packet) => {
                let (at, clears) = (self.to, None);
                Action::Receive { packet, at, clears }
            }
            None => Action::ReceiveHealing(Box::new(self.clone())),
        }
    }

    /// A TREE or an ACK, without what healing adds to it. A session never holds two that look alike.
    pub fn of_tree(&self) -> Option<super::Packet> {
        let body = match self.packet {
            Packet::Tree { message, .. } => Body::Tree(message, Roster::default()),
            Packet::Ack { message, .. } => Body::Ack(message),
            _ => return None,
        };
        let (to, from) = (self.to, self.from);
        Some(super::Packet { to, from, body })
    }
}

/// Each id of `holders`, with its span.
pub(crate) fn by_id(holders: &Holders) -> impl Iterator<Item = (Id, Span)> {
    (0..).map(Id).zip(holders.iter().copied())
}
