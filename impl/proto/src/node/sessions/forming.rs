//! Start-up: when a cluster has formed, and when a node knows enough to start the protocol.

use std::sync::Arc;
use std::time::Duration;

use super::peer::Interest;
use super::{Peer, Sessions};
use crate::node::{Stage, Stop};
use crate::{Identity, ProcessId};

/// Once there has been no news for this long, a node looks for the missing ones itself.
const SEARCH_AFTER: Duration = Duration::from_secs(1);

fn is_present(peer: &Peer) -> bool {
    peer.life.nonce.is_some() && !peer.life.left
}

impl Sessions {
    pub fn stage(&self) -> Stage {
        self.stage
    }

    pub fn handle_stranger(&mut self) {
        self.met_stranger = true;
    }

    fn has_waited_enough(&self) -> bool {
        (self.settings.startup_timeout).is_some_and(|limit| self.now >= limit)
    }

    /// News of a node comes through the neighbours, unless too many of those are missing.
    pub(super) fn is_searching(&self) -> bool {
        let stalled = self.now - self.last_news >= SEARCH_AFTER;
        self.stage == Stage::Forming && (stalled || self.has_waited_enough())
    }

    /// Whether a peer is about to say how the cluster formed. Meanwhile this node must not count the
    /// lives that it has met, or have others count them, as if they were forming a new one.
    pub(super) fn awaits_formation(&self) -> bool {
        let lately = |at| self.now - at < self.settings.failure_timeout;
        self.stage == Stage::Forming && self.saw_cluster_at.is_some_and(lately)
    }

    /// A stranger may belong to a running cluster with these ids, which a timeout must not split.
    pub(super) fn form_if_due(&mut self) {
        if self.stage != Stage::Forming || self.awaits_formation() {
            return;
        }
        let (n, present) = (
            1 + self.others().filter(|p| self.is_expected(p)).count(),
            1 + self.others().filter(|p| is_present(p)).count(),
        );
        let tried = |peer: &Peer| is_present(peer) || peer.dialler.has_failed();
        let may_go_short = self.has_waited_enough()
            && !self.met_stranger
            && (2 * present > n || !self.settings.require_majority)
            && self.others().filter(|p| self.is_expected(p)).all(tried);
        if present < n && !may_go_short {
            return;
        }
        let members = self.peers.iter().filter(|peer| is_present(peer));
        self.form(members.map(|peer| peer.life.process).collect());
    }

    pub(super) fn adopt_formation(
        &mut self,
        from: ProcessId,
        members: Arc<[Identity]>,
    ) -> Result<(), Stop> {
        if self.stage != Stage::Forming {
            return Ok(());
        }
        if self.me.is_founder() && !members.contains(&self.me) {
            return Err(self.give_way(from, self.peer(self.me.id).life));
        }
        self.form(members);
        Ok(())
    }

    fn form(&mut self, members: Arc<[Identity]>) {
        (self.stage, self.formation) = (Stage::Formed, Some(members));
        for id in self.other_ids() {
            let peer = &mut self.peers[id.index()];
            peer.silent_since = None;
            if peer.is_up() && !is_present(peer) {
                self.break_session(id);
            }
        }
    }

    /// Whether this life is one of those with which the cluster formed.
    pub fn is_original(&self) -> bool {
        (self.formation.as_ref()).is_some_and(|members| members.contains(&self.me))
    }

    /// The ids for which the start of the protocol waits. A newcomer first checks what it has heard,
    /// so that it does not tell its application that a dead node is up.
    pub fn missing(&self) -> impl Iterator<Item = ProcessId> {
        let missing = self.others().filter(|peer| match self.stage {
            Stage::Forming => self.is_expected(peer) && !is_present(peer),
            Stage::Formed if self.reboot.is_some() => self.awaits_after_reboot(peer),
            Stage::Formed => peer.is_up() && peer.interest == Interest::Doubted && !peer.met,
            Stage::Running => false,
        });
        missing.map(|peer| peer.life.id())
    }

    /// Says whether the protocol is to start now.
    pub fn start_if_ready(&mut self) -> bool {
        let ready = self.stage == Stage::Formed && self.missing().next().is_none();
        if ready {
            (self.stage, self.status_changed) = (Stage::Running, true);
            self.review_now();
        }
        ready
    }
}
