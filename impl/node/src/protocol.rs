//! The engine's view of the protocol core.
//!
//! It is a trait only so that the benchmark can run its baseline over the very same transport.

use bytes::Bytes;
use vcube_proto::{
    Action, BroadcastError, Broadcaster, Config, Envelope, Error, Identity, Notice, Roster, Seq,
    Topology,
};

/// The methods of [`Broadcaster`] that the engine calls.
pub trait Protocol: Send {
    /// See [`Broadcaster::broadcast`].
    fn broadcast(&mut self, payload: Bytes) -> Result<Seq, BroadcastError>;
    /// See [`Broadcaster::handle_packet`].
    fn handle_packet(&mut self, envelope: Envelope) -> Result<(), Error>;
    /// See [`Broadcaster::handle_notice`].
    fn handle_notice(&mut self, notice: Notice) -> Result<(), Error>;
    /// See [`Broadcaster::poll_action`].
    fn poll_action(&mut self) -> Option<Action>;
}

/// Makes the core of a founder or of a restarted node.
pub type Factory = fn(Topology, Identity, &Roster, Config) -> Result<Box<dyn Protocol>, Error>;

pub(crate) const VCUBE: Factory = |topology, me, roster, config| {
    Ok(Box::new(if me.is_founder() {
        Broadcaster::new(topology, me.id, config)?
    } else {
        Broadcaster::rejoin(topology, me, roster, config)?
    }))
};

impl Protocol for Broadcaster {
    fn broadcast(&mut self, payload: Bytes) -> Result<Seq, BroadcastError> {
        self.broadcast(payload)
    }

    fn handle_packet(&mut self, envelope: Envelope) -> Result<(), Error> {
        self.handle_packet(envelope)
    }

    fn handle_notice(&mut self, notice: Notice) -> Result<(), Error> {
        self.handle_notice(notice)
    }

    fn poll_action(&mut self) -> Option<Action> {
        self.poll_action()
    }
}
