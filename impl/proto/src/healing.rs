//! Broadcast that outlasts broken links, pauses and wrong timeouts.
//!
//! A [`Healer`] spreads messages along the trees of a [`Broadcaster`](crate::Broadcaster), but a
//! peer that it cannot reach is only left out until it can. It retains what others may lack, and
//! fetches what it lacks itself.
//!
//! The caller supplies a *session* between any two lives, which it may open on demand:
//!
//! - A session may reorder packets. It neither loses nor repeats one until it breaks.
//! - Each end reports a break with [`Healer::handle_lost`], and then takes nothing more from that
//!   session. Both do so before either uses the next, which starts with [`Healer::handle_opened`].
//! - A session with a dead peer breaks sooner or later, and one with a live peer may at any time.
//! - On a timer, the caller runs [`Healer::tick`], and [`Healer::compare`] in both directions of
//!   the sessions with [`Healer::neighbours`].
//!
//! With [`Config::durable`], the caller also supplies a disk: see [`Output::Write`], [`Output::Load`]
//! and [`Healer::resume`]. With [`Config::max_ids`], the cluster can grow.
//!
//! ```
//! use vcube_proto::healing::{Config, Healer, Output};
//! use vcube_proto::{Identity, ProcessId, Topology};
//!
//! let (topology, ids) = (Topology::new(2)?, [ProcessId(0), ProcessId(1)]);
//! let lives = ids.map(Identity::founder);
//! let [a, b] = lives.map(|me| Healer::new(topology, me, Config::default()));
//! let mut healers = [a?, b?];
//!
//! healers[0].handle_lost(ids[1])?;
//! healers[1].handle_lost(ids[0])?;
//! healers[0].broadcast("sent in a partition".into())?;
//! healers[0].handle_opened(lives[1])?;
//! healers[1].handle_opened(lives[0])?;
//! healers[0].compare(ids[1]);
//!
//! let mut deliveries = 0;
//! while let Some((i, output)) = (0..2).find_map(|i| Some((i, healers[i].poll_output()?))) {
//!     match output {
//!         Output::Send { to, packet } => healers[to.id.index()].handle_packet(lives[i], packet)?,
//!         Output::Deliver(_) => deliveries += 1,
//!         _ => {}
//!     }
//! }
//! assert_eq!(deliveries, 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod config;
mod disk;
mod gossip;
mod handover;
mod healer;
mod holders;
mod laggards;
mod local;
mod output;
mod packet;
mod peers;
mod receive;
pub(crate) mod record;
mod retention;
mod saved;
mod stream;

pub use config::{Config, OnGap};
pub use healer::Healer;
pub use holders::{Holders, Run};
pub use output::{Output, StopCause};
pub use packet::{Have, Packet, Position, Summary};
pub use saved::{Entry, Saved, SavedProcess, SavedStream, Write};
