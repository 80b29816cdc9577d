//! What one process does.
//!
//! The paper's algorithms and their repair are in [`process`], one to a file. A [`healer`] wraps the
//! repaired broadcast to outlive broken sessions, [`detector`] has the failure detector's decisions,
//! and [`user`] runs a handler of the user's own.

pub(crate) mod detector;
pub(crate) mod healer;
pub(crate) mod process;
mod rules;
pub(crate) mod user;

use std::hash::Hash;

pub use process::{Effects, Input, Process, Wait};
pub use rules::Rules;

use crate::terms::{Identity, MessageId, Witness};

/// A kind of process, as a pure function from a memory and an input to the next memory.
pub(crate) trait Automaton: Sized + Send + Sync + 'static {
    /// All that a process remembers.
    type Local: Clone + Eq + Hash + Send + Sync;
    type Input;
    /// What a packet says.
    type Body: Clone + Eq + Hash + Send + Sync;
    /// What a step does that only this kind of process can.
    type Detail;

    fn step(&self, rules: &Rules, at: &Self::Local, input: &Self::Input) -> Step<Self>;

    /// The message that it would start now. Its record says that `due` is the next.
    fn next_broadcast(rules: &Rules, at: &Self::Local, due: MessageId) -> Option<MessageId>;

    fn books(rules: &Rules, at: &Self::Local) -> Books;
}

/// What comes of one input.
pub(crate) struct Step<A: Automaton> {
    /// `None` if the process stops.
    pub next: Option<A::Local>,
    pub sent: Vec<(Identity, A::Body)>,
    /// The data message that it started.
    pub started: Option<MessageId>,
    /// The data message that it took in, where a property asks.
    pub accepted: Option<MessageId>,
    pub delivered: Vec<MessageId>,
    pub witnessed: Vec<Witness>,
    /// Whether it brings the run closer to rest.
    pub lowers_rank: bool,
    pub detail: A::Detail,
}

/// What a process has yet to settle. At rest there should be nothing.
#[derive(Default)]
pub(crate) struct Books {
    pub waits: Vec<Wait>,
    /// The ACKs that it has yet to send, and to whom.
    pub owed: Vec<(MessageId, Identity)>,
    /// The messages that it has asked for, and from whom.
    pub fetches: Vec<(MessageId, Identity)>,
    pub is_joining: bool,
    /// Whether a user's handler says that it is `waiting`.
    pub is_waiting: bool,
}
