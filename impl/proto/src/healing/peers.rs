//! What a healer knows of the other ids: their lives, their standing and their sessions.

use super::healer::{Phase, Touched};
use super::local::Local;
use super::record::Input;
use super::{Healer, Output};
use crate::{BatchSeq, Error, Identity, ProcessId, Roster};

impl Healer {
    /// Handles the start of a session with `peer`, which ends any with an earlier life of its id.
    /// It changes nothing if that life is known and not lost.
    ///
    /// Given [`Identity::retired`], it retires that id instead, and the others hear of it in time.
    pub fn handle_opened(&mut self, peer: Identity) -> Result<(), Error> {
        self.local.bounds.cluster_of(self.local.me.id, peer.id)?;
        let known = self.local.lives.get(peer.id);
        if peer < known {
            return Err(Error::Superseded(peer));
        }
        let is_back = self.is_lost(peer.id) && self.is_member(peer.id);
        if self.phase != Phase::Stopped && (peer > known || is_back) {
            let mark = self.local.outputs.len();
            if !self.meet(peer) {
                self.local.lost.remove(&peer.id);
                self.laggards.opened.push(peer.id);
            }
            self.end_step(mark, Touched::All, || Input::Opened(peer));
            self.start_queued();
        }
        Ok(())
    }

    /// Handles the break of the session with the latest known life of `peer`, whatever its cause.
    /// It changes nothing if that life is lost already.
    pub fn handle_lost(&mut self, peer: ProcessId) -> Result<(), Error> {
        self.local.bounds.cluster_of(self.local.me.id, peer)?;
        if self.phase != Phase::Stopped && !self.is_lost(peer) {
            let (mark, life) = (self.local.outputs.len(), self.local.lives.get(peer));
            self.lose(peer);
            self.end_step(mark, Touched::All, || Input::Lost(life));
            self.start_queued();
        }
        Ok(())
    }

    /// The latest life that is known of each id.
    pub fn lives(&self) -> &Roster {
        &self.local.lives
    }

    /// Whether the session with that life of `peer` has broken, and no other has started. An id that
    /// is vacant or retired is lost too.
    pub fn is_lost(&self, peer: ProcessId) -> bool {
        let unmet = self.local.topology.size()..self.local.bounds.size();
        self.local.lost.contains(&peer) || unmet.contains(&peer.0)
    }

    /// Whether an id is neither vacant nor retired, as far as this process knows.
    pub fn is_member(&self, id: ProcessId) -> bool {
        self.local.is_member(id)
    }

    /// How many members must have this process's message `batch` for all of them to have it. That
    /// leaves out any whose id is `added_from` or more, and whose stream starts after the message.
    pub(crate) fn members_for(&self, batch: BatchSeq, added_from: u32) -> usize {
        let (own, local) = (self.streams.get(&self.local.me), &self.local);
        let added = (added_from..local.topology.size()).map(ProcessId);
        let is_later = |&id: &_| own.is_some_and(|own| own.holders.get(id).after >= batch);
        local.members() - added.filter(is_later).count()
    }

    pub(super) fn is_in_session(&self, peer: ProcessId) -> bool {
        let is_peer = (self.local.topology.cluster_of(self.local.me.id, peer)).is_ok();
        is_peer && !self.is_lost(peer) && self.phase != Phase::Stopped
    }

    /// The first member of each cluster that is not lost.
    pub fn neighbours(&self) -> impl Iterator<Item = ProcessId> {
        let Local { topology, me, .. } = self.local;
        let members = move |cluster| topology.members(me.id, cluster);
        (topology.clusters()).filter_map(move |s| members(s).find(|&id| !self.is_lost(id)))
    }

    fn lose(&mut self, peer: ProcessId) {
        if !self.is_lost(peer) {
            self.local.lost.insert(peer);
            self.local.sidelined.remove(&peer);
            self.disk.forget(peer);
            self.latecomers.forget(peer);
            self.granted.remove(&peer);
            self.gossip.forget(peer);
            for stream in self.streams.values_mut() {
                stream.handle_lost(peer, &mut self.local);
            }
        }
    }

    /// Takes in a life, and says whether it was news. If so, the session with the earlier life is
    /// over, and what that had said is void.
    pub(super) fn meet(&mut self, life: Identity) -> bool {
        let is_news = life > self.local.lives.get(life.id);
        if is_news {
            self.lose(life.id);
            let local = &mut self.local;
            // The last run of holders would otherwise reach over the ids that are new.
            let void = (life.id.0.min(local.topology.size())..=life.id.0).map(ProcessId);
            local.enrol(life);
            local.outputs.push_back(Output::Life(life));
            self.laggards.opened.push(life.id);
            for stream in self.streams.values_mut() {
                (void.clone()).for_each(|id| stream.holders.forget(local.topology, id));
            }
        }
        is_news
    }
}
