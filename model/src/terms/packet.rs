//! What processes send to each other.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use crate::terms::{Id, Identity, Incarnation, Json, MessageId};

/// The identities that a message is for: one incarnation of each id, fixed by its source.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Roster(BTreeMap<Id, Incarnation>);

impl Roster {
    /// The incarnation of `id` that the message is for.
    pub fn member(&self, id: Id) -> Identity {
        let incarnation = self.0.get(&id).copied().unwrap_or_default();
        Identity { id, incarnation }
    }

    /// The members that are not founders, in ascending order.
    pub fn restarted(&self) -> impl Iterator<Item = Identity> {
        self.0.keys().map(|&id| self.member(id))
    }
}

impl FromIterator<Identity> for Roster {
    fn from_iter<I: IntoIterator<Item = Identity>>(members: I) -> Self {
        let restarted = members.into_iter().filter(|who| !who.is_founder());
        Self(restarted.map(|who| (who.id, who.incarnation)).collect())
    }
}

/// The paper's two message types.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Body {
    /// Carries a message down the tree.
    Tree(MessageId, Roster),
    /// Confirms a message up the tree.
    Ack(MessageId),
}

impl Body {
    /// The message that is carried or confirmed.
    pub fn message(&self) -> MessageId {
        let (Self::Tree(message, _) | Self::Ack(message)) = self;
        *message
    }
}

impl Display for Body {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tree(message, _) => write!(f, "TREE {message}"),
            Self::Ack(message) => write!(f, "ACK {message}"),
        }
    }
}

/// A TREE or an ACK on its way.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Packet {
    /// The addressee. Any other incarnation of its id discards the packet.
    pub to: Identity,
    /// The sender.
    pub from: Identity,
    /// What it says.
    pub body: Body,
}

/// Whom a pending entry was made for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Parent {
    /// The paper's null parent: the process itself broadcast or relayed the message.
    Root,
    /// The process that the TREE came from.
    Process(Id),
}

/// A packet of a user's handler on its way.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct UserPacket {
    /// The addressee.
    pub to: Id,
    /// The sender.
    pub from: Id,
    /// What it says.
    pub body: Json,
    /// How often one of the two has restarted since it was sent. On unordered channels, 1 stands for
    /// any number.
    pub restarts: u8,
}
