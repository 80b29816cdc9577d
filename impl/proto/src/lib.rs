//! The VCube broadcast and failure detector as state machines with no I/O, clock or threads.
//!
//! The protocol is that of "Distributed and Autonomic Minimum Spanning Trees" (Rodrigues, Duarte
//! and Arantes), with repaired bookkeeping and with restarts. Inputs go in through `handle_*`
//! methods, and what the caller must do comes out of `poll_*` methods.
//!
//! | type | job |
//! |---|---|
//! | [`Topology`] | the clusters of the virtual hypercube |
//! | [`SpanningTree`] | the paper's Algorithm 1, on its own |
//! | [`healing::Healer`] | best-effort and reliable broadcast over sessions that can break, with catch-up |
//! | [`Broadcaster`] | the same trees with no catch-up, for crashes alone |
//! | [`node::Machine`] | a whole node around a healer: sessions, suspicion, start-up and stopping |
//! | [`Detector`] | the VCube failure detector |
//!
//! Start with a healer, which is what the node runs. The other protocols need what the paper
//! assumes: links between live processes neither lose nor duplicate (they may reorder), and a
//! process that is reported crashed stops.
//!
//! ```
//! use vcube_proto::healing::{Config, Healer, Output};
//! use vcube_proto::{Identity, Topology};
//!
//! let topology = Topology::new(8)?;
//! let mut healers = topology
//!     .processes()
//!     .map(|id| Healer::new(topology, Identity::founder(id), Config::default()))
//!     .collect::<Result<Vec<_>, _>>()?;
//! healers[0].broadcast("hello".into())?;
//!
//! let mut deliveries = 0;
//! let poll = |healer: &mut Healer| Some((healer.identity(), healer.poll_output()?));
//! while let Some((from, output)) = healers.iter_mut().find_map(poll) {
//!     match output {
//!         Output::Send { to, packet } => healers[to.id.index()].handle_packet(from, packet)?,
//!         Output::Deliver(_) => deliveries += 1,
//!         _ => {}
//!     }
//! }
//! assert_eq!(deliveries, 8);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod broadcast;
mod config;
mod detector;
mod error;
pub mod healing;
mod ids;
mod message;
pub mod node;
mod record;
mod shape;
mod topology;
mod tree;
mod view;

pub use broadcast::{Action, Broadcaster, StreamState};
pub use config::{Config, Guarantee, SendOrder};
pub use detector::{Detector, DetectorAction, DetectorConfig, Probe};
pub use error::{BroadcastError, Error};
pub use ids::{BatchSeq, Cluster, Identity, Incarnation, MessageId, ProcessId, Seq};
pub use message::{Envelope, Message, Packet};
pub use record::Record;
pub use shape::{Subtree, TreeShape};
pub use topology::Topology;
pub use tree::SpanningTree;
pub use view::{Notice, Roster, View};
