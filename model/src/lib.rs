//! Stateright models of the VCube spanning tree, its two broadcasts and its failure detector, from
//! "Distributed and Autonomic Minimum Spanning Trees" by Rodrigues, Duarte and Arantes.
//!
//! - [`check`] searches an [`Instance`] and gives a [`Report`] with a verdict per [`Property`].
//! - [`Model`] is the unreduced transition system, to step through by [`Action`].
//! - [`Trace`] is a saved run.
//! - [`Process`] is one process's handler on its own, free of any instance's budgets.
//! - [`healing`] is the same for a broadcast whose sessions can break.
//! - [`Topology`] is the paper's clusters.
//! - [`user`] puts a handler or a property of your own under the same checker.

// Each of these imports only from those above it.
mod terms;

mod protocols;

mod worlds;

mod search;

pub use protocols::{Effects, Input, Process, Rules, Wait};
pub use search::{
    Audit, CheckError, Confirmation, Dropped, Ending, Engine, Event, Options, Progress,
    PropertyReport, Reduction, Replay, Report, UserPropertyReport, Verdict, Walks, check, shrink,
    spare_memory,
};
pub use terms::{
    Action, Body, Channels, Cluster, Counterexample, Fault, Id, Identity, Incarnation, Instance,
    InstanceError, Layout, MAX_LARGE_PROCESSES, MAX_PROCESSES, MessageId, OnGap, Packet, Parent,
    Property, Protocol, Roster, Seq, Status, StepError, Topology, Trace, TraceError, UnknownName,
    Variant, View, Violation, Witness,
};
pub use worlds::{Model, State};

/// Broadcast over sessions that can break: the model of an [`Instance`] that
/// [heals](Instance::heals).
///
/// A [`Healer`](healing::Healer) is one process. It spreads each message with the unchanged handlers
/// of a [`Process`], to which a lost peer is a crashed one for as long as it is lost. Around them it
/// delivers in order, retains, catches up, and gives up.
pub mod healing {
    pub use crate::protocols::healer::{Healer, Input, Outcome};
    pub use crate::terms::healing::{Envelope, Have, Holders, Packet, Span, Summary};
    pub use crate::worlds::sessions::ROOM;
}

pub mod user;
