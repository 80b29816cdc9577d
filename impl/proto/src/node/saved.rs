//! What a durable machine keeps on disk. The encoding is the caller's choice.

use super::{Life, Nonce};
use crate::{Identity, healing};

/// All that [`Machine::resume`](super::Machine::resume) needs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Saved {
    /// The latest [`Write::node`].
    pub node: SavedNode,
    /// The sum of every [`Write::core`].
    pub core: healing::Saved,
}

impl Saved {
    /// Puts the two parts together.
    pub fn new(node: SavedNode, core: healing::Saved) -> Self {
        Self { node, core }
    }

    /// Takes in the next write, as a store must. The first of a life has both parts.
    pub fn apply(saved: &mut Option<Self>, write: &Write) {
        if let Some(node) = write.node.clone() {
            let core = saved.take().map(|old| old.core).unwrap_or_default();
            *saved = Some(Self { node, core });
        }
        if let (Some(saved), Some(core)) = (saved, &write.core) {
            saved.core.apply(core);
        }
    }
}

/// What the node's greetings and reports vouch for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SavedNode {
    /// Who the node is.
    pub me: Identity,
    /// Its nonce, which is the same in every boot.
    pub nonce: Nonce,
    /// The highest number of a session with any peer. The next boot starts above it.
    pub session: u64,
    /// What is known of the other ids.
    pub lives: Vec<Life>,
    /// The lives with which the cluster formed.
    pub formation: Vec<Identity>,
}

impl SavedNode {
    /// A node that knows of no other.
    pub fn new(me: Identity, nonce: Nonce) -> Self {
        Self {
            me,
            nonce,
            session: 0,
            lives: Vec::new(),
            formation: Vec::new(),
        }
    }
}

/// One change to the disk. It must be stored whole or not at all, and after all before it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Write {
    /// It counts from 1 in each boot.
    pub number: u64,
    /// The node's part, if that has changed.
    pub node: Option<SavedNode>,
    /// A step of the protocol.
    pub core: Option<healing::Write>,
}
