//! Packets that can no longer do anything.

use super::{Move, Reduced};
use crate::terms::Protocol;
use crate::worlds::crashes::{State, Trigger};
use crate::worlds::{SnapshotId, Wire};

impl Reduced {
    /// Whether a packet goes at once if its addressee is not running, though a later life could get it.
    pub(super) fn drops_stale_packets(&self) -> bool {
        self.system.has_restarts && !self.system.keeps_stale_packets
    }

    /// Whether receiving `wire` at `snapshot` would do nothing but use it up.
    #[inline]
    pub(super) fn is_ignored(&self, snapshot: SnapshotId, wire: Wire) -> bool {
        let edge = self.system.table.edge(snapshot, Trigger::Receive(wire, 0));
        edge.to == snapshot
            && edge.sent.is_empty()
            && edge.delivered.is_empty()
            && edge.notes.choices == 1
    }

    /// Whether `wire` is ignored now and is meant to stay so. The paper's guards discard what comes
    /// from a process known to be dead, and in Algorithm 2 what came from a dead source, and
    /// without restarts the dead stay dead.
    #[inline]
    pub(super) fn is_spent(&self, snapshot: SnapshotId, wire: Wire) -> bool {
        let dead = self.system.table.local(snapshot).heard_of;
        let guards_source = self.system.instance().protocol == Protocol::BestEffort;
        let source = || self.system.table.body(wire).message().source.id;
        !dead.is_empty()
            && (dead.contains(wire.from().id) || guards_source && dead.contains(source()))
            && self.is_ignored(snapshot, wire)
    }

    /// Receives a spent packet. Left in flight, it would double the states.
    #[inline]
    pub(super) fn sweep(&self, state: &State) -> Option<Move> {
        let wire = self
            .system
            .arrivals(state)
            .find(|&wire| self.is_spent(state.snapshot(wire.to().id), wire))?;
        Some(self.receive(state, wire))
    }
}
