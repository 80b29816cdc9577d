//! The sessions of a durable node: what is saved of them, and how they start again.

use super::{Change, Peer, Sessions};
use crate::node::{Frame, Life, Report, SavedNode, Stage};
use crate::{Error, Roster};

/// How far a node has come since a reboot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::node) enum Reboot {
    /// Its store could be an old copy, or that of a node that still runs.
    Unconfirmed,
    /// A peer has compared positions with it.
    Confirmed,
}

impl Sessions {
    /// It changes whenever [`Self::saved`] does.
    pub fn progress(&self) -> (u64, u64) {
        (self.revision, self.highest_session)
    }

    pub fn saved(&self) -> SavedNode {
        let known = self.others().filter(|peer| peer.revision > 0);
        SavedNode {
            me: self.me,
            nonce: self.nonce,
            session: self.highest_session,
            lives: known.map(|peer| peer.life).collect(),
            formation: self.formation.as_deref().unwrap_or_default().to_vec(),
        }
    }

    /// Breaks every session. The next has a number that no earlier boot has used, so no peer can
    /// take it for one whose packets it has counted. `core` is what the healer knows of the lives.
    pub fn resume(&mut self, saved: &SavedNode, core: &Roster) -> Result<(), Error> {
        let lives = (core.iter().map(Life::unmet)).chain(saved.lives.iter().copied());
        for life in lives.filter(|life| life.id() != saved.me.id) {
            self.bounds.check(life.id())?;
            self.learn(life);
        }
        (saved.formation.iter()).try_for_each(|process| self.bounds.check(process.id))?;
        self.changes.clear();
        self.outputs.clear();
        self.highest_session = saved.session.saturating_add(1);
        for id in self.other_ids() {
            let process = self.peer(id).life.process;
            if process > core.get(id) {
                (self.changes).extend([Change::Opened(process), Change::Lost(id)]);
            }
            let peer = &mut self.peers[id.index()];
            (peer.lost, peer.session) = (true, self.highest_session);
            peer.dialler.retry_at(self.now);
        }
        (self.stage, self.formation) = (Stage::Formed, Some(saved.formation[..].into()));
        self.reboot = Some(Reboot::Unconfirmed);
        Ok(())
    }

    /// Whether a node that has rebooted waits for this peer before it takes payloads.
    pub(super) fn awaits_after_reboot(&self, peer: &Peer) -> bool {
        let up = || 1 + self.fellows().filter(|peer| peer.is_up()).count();
        let is_short = self.settings.require_majority && 2 * up() <= 1 + self.fellows().count();
        let may_confirm = peer.is_up() || !peer.dialler.has_failed();
        self.is_member(peer)
            && (is_short && !peer.is_up()
                || self.reboot == Some(Reboot::Unconfirmed) && may_confirm)
    }

    /// Says that this node will not answer for now, though its life is not over.
    pub fn farewell(&self) -> Frame {
        Frame::Report(Box::new(Report {
            silent: vec![self.me],
            ..Report::default()
        }))
    }
}
