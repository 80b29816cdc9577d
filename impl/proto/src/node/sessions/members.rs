//! Which ids are members. Each moves one way, from vacant to member to retired, as its life rises.

use super::{Peer, Sessions};
use crate::node::{Life, Standing, Stop};
use crate::{Identity, ProcessId};

impl Sessions {
    /// What the life `process` says of its id.
    pub fn standing(&self, process: Identity) -> Standing {
        if process.is_retired() {
            Standing::Retired
        } else if process.is_founder() && process.id.0 >= self.founders.size() {
            Standing::Vacant
        } else {
            Standing::Member
        }
    }

    pub(super) fn is_member(&self, peer: &Peer) -> bool {
        self.standing(peer.life.process) == Standing::Member
    }

    /// The members other than this node.
    pub fn fellows(&self) -> impl Iterator<Item = &Peer> {
        self.others().filter(|peer| self.is_member(peer))
    }

    /// Whether the id is a member, or is listed and has yet to start.
    pub(super) fn is_expected(&self, peer: &Peer) -> bool {
        match self.standing(peer.life.process) {
            Standing::Vacant => peer.life.id().0 < self.listed,
            standing => standing == Standing::Member,
        }
    }

    /// Makes room for an id within the bounds.
    pub fn include(&mut self, id: ProcessId) {
        for id in (self.topology.size()..=id.0).map(ProcessId) {
            let mut vacant = Peer::new(Life::unmet(Identity::founder(id)));
            vacant.lost = true;
            self.peers.push(vacant);
            self.status_changed = true;
        }
        self.topology = self.topology.including(id);
    }

    pub fn handle_members(&mut self, listed: u32, retired: &[ProcessId]) -> Result<(), Stop> {
        if retired.contains(&self.me.id) {
            return Err(Stop::Retired(self.me.id));
        }
        self.listed = self.listed.max(listed.min(self.bounds.size()));
        self.include(ProcessId(self.listed - 1));
        for &id in retired {
            if id.0 < self.bounds.size() {
                self.learn(Life::unmet(Identity::retired(id)));
            }
        }
        self.review_now();
        Ok(())
    }
}
