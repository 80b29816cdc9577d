//! The words that everything else uses: ids, instances, packets, properties, actions and traces.

mod action;
mod fault;
pub(crate) mod healing;
mod ids;
mod instance;
mod json;
mod layout;
mod named;
mod packet;
mod property;
mod timed;
mod topology;
mod trace;
mod view;

pub use action::{Action, Counterexample};
pub use fault::Fault;
pub(crate) use ids::IdSet;
pub use ids::{Cluster, Id, Identity, Incarnation, MessageId, Seq};
pub use instance::{Channels, Instance, InstanceError, OnGap, Protocol, Variant};
pub use json::Json;
pub(crate) use json::Raw;
pub use layout::Layout;
pub use named::UnknownName;
pub(crate) use named::{named, parse_name};
pub use packet::{Body, Packet, Parent, Roster, UserPacket};
pub use property::{Property, Violation, Witness};
pub use topology::{MAX_LARGE_PROCESSES, MAX_PROCESSES, Topology};
pub use trace::{StepError, Trace, TraceError};
pub use view::{Status, View};
