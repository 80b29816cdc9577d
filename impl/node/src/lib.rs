//! The VCube broadcast on tokio, TCP and mutual TLS.
//!
//! Every decision is made by [`vcube_proto::node`]. This crate moves its bytes and keeps its time.
//!
//! ```no_run
//! use vcube_node::{Config, Event, ProcessId};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let config = Config::load("cluster/cluster.toml", ProcessId(0))?;
//! let (node, mut events) = vcube_node::join(config).await?;
//! let reader = tokio::spawn(async move {
//!     while let Some(event) = events.recv().await? {
//!         if let Event::Delivery(delivery) = event {
//!             println!("{} sent {:?}", delivery.source, delivery.payload);
//!         }
//!     }
//!     Ok::<(), vcube_node::Error>(())
//! });
//! node.broadcast("hello").await?; // every node within reach has delivered it
//! node.shutdown().await?;
//! reader.await??;
//! # Ok(())
//! # }
//! ```

// Some internals serve only the HTTP service. The default build finds any that serve nothing.
#![cfg_attr(not(feature = "http"), allow(dead_code))]

mod config;
mod engine;
mod error;
mod events;
#[cfg(feature = "http")]
mod http;
mod json;
mod keys;
mod lock;
mod members;
mod net;
mod node;
mod queues;
mod reach;
mod reader;
mod record;
mod state;
mod status;
mod store;
#[cfg(test)]
mod tests;
mod tls;
mod transport;
mod wire;

pub use config::{
    Address, AddressError, Config, ConfigError, MAX_NODES, Settings, Storage, add_node,
    init_cluster, init_cluster_with_storage, retire_node,
};
pub use error::{Error, Fence};
pub use events::{Delivery, Event, Events};
#[cfg(feature = "http")]
pub use http::{HttpOptions, HttpService};
pub use node::{Node, join};
pub use reach::{Reach, ReachError, Ticket};
pub use reader::SlowReader;
pub use status::{Member, Metrics, Phase, Status, StoreStatus};
pub use store::{Bookmark, StoreFault};
pub use vcube_proto::healing::{OnGap, StopCause};
pub use vcube_proto::node::Standing;
pub use vcube_proto::{Guarantee, Identity, Incarnation, ProcessId, Seq};

/// The largest payload, in bytes: 1 MiB. Framing does not count towards it.
pub const MAX_PAYLOAD: usize = 1 << 20;

/// Internals for this repository's benchmark and fuzz target. They may change in any release.
#[cfg(feature = "unstable")]
#[doc(hidden)]
pub mod unstable {
    pub use vcube_proto::node::{Core, Factory, Frame};

    pub use crate::node::join_with;
    pub use crate::wire::{Decoder, encode};
}
