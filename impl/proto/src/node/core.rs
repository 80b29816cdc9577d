//! The machine's view of the protocol core.
//!
//! It is a trait only so that a benchmark can run its baseline over the very same sessions.

use bytes::Bytes;

use crate::healing::{Config, Healer, Output, Packet};
use crate::{BatchSeq, BroadcastError, Error, Identity, ProcessId, Seq, Topology};

/// The methods of [`Healer`] that the machine calls. The defaults are those of a core that does not heal.
#[doc(hidden)]
pub trait Core: Send {
    fn broadcast(&mut self, payload: Bytes) -> Result<Seq, BroadcastError>;
    fn handle_opened(&mut self, peer: Identity) -> Result<(), Error>;
    fn handle_lost(&mut self, peer: ProcessId) -> Result<(), Error>;
    fn handle_packet(&mut self, from: Identity, packet: Packet) -> Result<(), Error>;
    fn poll_output(&mut self) -> Option<Output>;
    fn awaited(&self) -> Vec<Identity>;
    fn has_baseline(&self) -> bool {
        true
    }
    fn announce(&mut self) {}
    fn tick(&mut self) {}
    fn compare(&mut self, _peer: ProcessId) {}
    fn reach(&self, _batch: BatchSeq) -> u32 {
        1
    }
    fn retained_bytes(&self) -> usize {
        0
    }
    /// For what only a healer has: a disk, members and a backlog.
    fn healer(&self) -> Option<&Healer> {
        None
    }
    fn healer_mut(&mut self) -> Option<&mut Healer> {
        None
    }
}

#[doc(hidden)]
pub type Factory = fn(Topology, Identity, Config) -> Result<Box<dyn Core>, Error>;

#[doc(hidden)]
pub const HEALER: Factory = |topology, me, config| Ok(Box::new(Healer::new(topology, me, config)?));

impl Core for Healer {
    fn broadcast(&mut self, payload: Bytes) -> Result<Seq, BroadcastError> {
        self.broadcast(payload)
    }

    fn handle_opened(&mut self, peer: Identity) -> Result<(), Error> {
        self.handle_opened(peer)
    }

    fn handle_lost(&mut self, peer: ProcessId) -> Result<(), Error> {
        self.handle_lost(peer)
    }

    fn handle_packet(&mut self, from: Identity, packet: Packet) -> Result<(), Error> {
        self.handle_packet(from, packet)
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.poll_output()
    }

    fn awaited(&self) -> Vec<Identity> {
        self.awaited().collect()
    }

    fn has_baseline(&self) -> bool {
        self.has_baseline()
    }

    fn announce(&mut self) {
        self.announce();
    }

    fn tick(&mut self) {
        self.tick();
    }

    fn compare(&mut self, peer: ProcessId) {
        self.compare(peer);
    }

    fn reach(&self, batch: BatchSeq) -> u32 {
        self.reach(batch)
    }

    fn retained_bytes(&self) -> usize {
        self.retained_bytes()
    }

    fn healer(&self) -> Option<&Healer> {
        Some(self)
    }

    fn healer_mut(&mut self) -> Option<&mut Healer> {
        Some(self)
    }
}
