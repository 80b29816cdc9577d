//! What the simulation asks of a broadcast algorithm.

mod all;
mod atree;
mod idset;
mod natree;

use vcube_proto::{Identity, MessageId, Notice, ProcessId, Roster};

pub(crate) use self::all::All;
pub(crate) use self::atree::Atree;
pub(crate) use self::natree::Natree;
use crate::Params;
use crate::ledger::Rule;

/// The kinds of message that the paper counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Tree,
    Ack,
    Nack,
}

pub(crate) trait Packet {
    fn kind(&self) -> Kind;
}

/// What a process tells its application.
#[derive(Clone, Debug)]
pub(crate) enum Event {
    /// The algorithm says that this is `message`. The payload says which message it really is.
    Delivered {
        message: MessageId,
        payload: MessageId,
    },
    /// The process's own broadcast has had its last ACK.
    Completed,
    /// A restarted process has become a member.
    Joined,
    /// The algorithm has heard of a crash or a restart, of which its detector should know.
    Learned(Notice),
    /// The algorithm has noticed a breach itself.
    Breach(Rule, String),
}

/// What one handler did. The copies of a message stand together, in ascending order.
pub(crate) struct Effects<P> {
    pub sends: Vec<(ProcessId, P)>,
    pub events: Vec<Event>,
}

/// One process of an algorithm.
pub(crate) trait Algorithm: Sized {
    type Packet: Packet;

    /// A process that is there from the start.
    fn founder(me: ProcessId, params: &Params) -> Self;

    /// A restarted process that knows the incarnations on `roster`, if the algorithm allows restarts.
    fn rejoin(
        _me: Identity,
        _roster: &Roster,
        _params: &Params,
        _out: &mut Effects<Self::Packet>,
    ) -> Option<Self> {
        None
    }

    /// Starts a broadcast. The one before it is complete.
    fn broadcast(&mut self, payload: MessageId, out: &mut Effects<Self::Packet>);

    fn receive(&mut self, from: ProcessId, packet: Self::Packet, out: &mut Effects<Self::Packet>);

    /// Takes news from the detector.
    fn notice(&mut self, notice: Notice, out: &mut Effects<Self::Packet>);

    /// Whether the process still awaits or owes a reply that the algorithm promises will come.
    fn is_waiting(&self) -> bool;
}
