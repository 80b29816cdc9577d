//! Fetching what a stream lacks, serving what others lack, and giving up.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::Stream;
use crate::healing::local::Local;
use crate::healing::{Entry, OnGap, Packet, Position, StopCause, Summary};
use crate::{BatchSeq, Message, MessageId, ProcessId, Seq};

/// A request for what follows the position.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Fetch {
    pub from: ProcessId,
    /// Those who have refused it.
    refused: BTreeSet<ProcessId>,
    /// The nearest place from which one of them could help.
    resume: Option<Position>,
}

impl Stream {
    /// Here and below, an error is the message whose successor has to be read from disk first.
    fn kept_from(&self, batch: BatchSeq) -> Result<Position, MessageId> {
        let place = self
            .retained
            .place_from(batch)
            .map_err(|at| self.message(at))?;
        Ok(place.unwrap_or(self.position))
    }

    /// How far the stream is known to go: to the position, or past the gap that stopped it.
    pub fn end(&self) -> Position {
        self.abandoned.unwrap_or(self.position)
    }

    /// What to tell `peer`, unless nothing is known.
    pub fn summary(&self, peer: ProcessId, local: &Local) -> Result<Option<Summary>, MessageId> {
        let (latest, end) = (self.position.batch, self.end());
        let is_blank = self.holders.runs().is_empty() && end.batch.max(self.stable).0 == 0;
        // Offering a message whose tree is under way would have it cross each link twice.
        let offer = match self.abandoned.is_some() || local.is_out_of_reach(self.source) {
            true => end.batch,
            false => (self.ripe).clamp(BatchSeq(latest.0.saturating_sub(1)), latest),
        };
        let is_third = |id| id != peer && local.is_member(id);
        let start = self.kept_from(self.holders.least(local.topology, is_third))?;
        Ok((!is_blank || self.closed).then(|| Summary {
            source: self.source,
            start,
            end: end.max(self.baseline),
            offer,
            stable: self.stable,
            closed: self.closed,
            holders: self.holders.clone(),
        }))
    }

    pub fn handle_summary(
        &mut self,
        peer: ProcessId,
        summary: &Summary,
        is_baseline: bool,
        local: &mut Local,
    ) {
        self.stable = self.stable.max(summary.stable);
        self.ripe = self.ripe.max(summary.offer);
        self.closed |= summary.closed;
        if !self.is_left_behind() {
            self.abandoned = self.abandoned.map(|end| end.max(summary.end));
        }
        if self.closed && self.source == local.me {
            local.plead(StopCause::Unheard);
        }
        if is_baseline {
            self.pass_over(summary.start, local);
            self.baseline = self.baseline.max(summary.end);
            self.note_own(local);
            self.proceed(local);
        }
        if local.has_baseline && summary.offer > self.position.batch {
            self.ask(peer, local);
        }
    }

    /// Goes to `position` without the messages on the way.
    fn pass_over(&mut self, position: Position, local: &mut Local) {
        if position.batch > self.position.batch {
            self.baseline = self.baseline.max(position);
            self.move_to(position, local);
            self.retained.let_go(position.batch, &mut local.ledger);
        }
    }

    /// Asks `peer` for what follows the position, unless a request is under way.
    pub(super) fn ask(&mut self, peer: ProcessId, local: &mut Local) {
        if self.fetch.is_none() && self.abandoned.is_none() {
            let after = self.latest();
            local.send(peer, Packet::Fetch { after });
            self.fetch = Some(Fetch {
                from: peer,
                refused: BTreeSet::new(),
                resume: None,
            });
        }
    }

    pub(super) fn stop_asking(&mut self, peer: ProcessId, local: &mut Local) {
        if let Some(fetch) = self.fetch.take_if(|fetch| fetch.from == peer) {
            self.ask_another(fetch, local);
        }
    }

    pub fn answer(&self, after: MessageId, local: &Local) -> Result<Packet, MessageId> {
        let messages = self.retained.following(after.batch, &local.config);
        let messages = messages.map_err(|at| self.message(at))?;
        if let Some(last) = messages.last() {
            let more = last.id != self.latest();
            return Ok(Packet::Data {
                after,
                messages,
                more,
            });
        }
        let missed = (self.abandoned).filter(|_| after.batch >= self.position.batch);
        Ok(Packet::Refusal {
            after,
            kept_after: missed.map_or_else(|| self.kept_from(BatchSeq(0)), Ok)?,
            stable: self.stable,
            lives: local.lives.clone(),
            holders: self.holders.clone(),
        })
    }

    /// Whether an answer from `peer` is awaited. One that a TREE has overtaken is not.
    pub fn has_asked(&self, peer: ProcessId, after: MessageId) -> bool {
        after == self.latest() && self.fetch.as_ref().is_some_and(|fetch| fetch.from == peer)
    }

    pub fn handle_data(
        &mut self,
        peer: ProcessId,
        messages: &[Arc<Message>],
        more: bool,
        local: &mut Local,
    ) {
        (messages.iter()).for_each(|message| self.take(message, local));
        let reached = self.position;
        self.ripe = self.ripe.max(reached.batch);
        self.proceed(local);
        if more && self.position == reached {
            self.ask(peer, local);
        }
    }

    pub fn handle_refusal(&mut self, peer: ProcessId, kept_after: Position, local: &mut Local) {
        let Some(mut fetch) = self.fetch.take() else {
            return;
        };
        // What is stable without a newcomer's word is older than it, so its stream can start later.
        let is_unstarted = !local.me.is_founder() && !self.has_delivered;
        let unowed = match is_unstarted && kept_after.batch <= self.stable {
            true => kept_after,
            false => kept_after.min(self.baseline),
        };
        if unowed.batch > self.position.batch {
            self.pass_over(unowed, local);
        } else {
            fetch.refused.insert(peer);
            if kept_after.batch > self.position.batch {
                fetch.resume = Some(fetch.resume.map_or(kept_after, |at| at.min(kept_after)));
            }
            self.ask_another(fetch, local);
        }
        self.proceed(local);
    }

    /// Once a peer has said that the next message is gone, every peer within reach is asked for it.
    fn ask_another(&mut self, fetch: Fetch, local: &mut Local) {
        let Some(resume) = fetch.resume else { return };
        let (topology, me) = (local.topology, local.me.id);
        let mut peers = (topology.clusters()).flat_map(|cluster| topology.members(me, cluster));
        match peers.find(|peer| !local.lost.contains(peer) && !fetch.refused.contains(peer)) {
            Some(from) => {
                let after = self.latest();
                local.send(from, Packet::Fetch { after });
                self.fetch = Some(Fetch { from, ..fetch });
            }
            None => self.give_up(resume, local),
        }
    }

    /// Whether what it has given up on was trimmed without its word, as happens to a retired process
    /// that has yet to be told. Nobody else should stop for that.
    fn is_left_behind(&self) -> bool {
        self.abandoned.is_some_and(|end| end.batch <= self.stable)
    }

    fn give_up(&mut self, resume: Position, local: &mut Local) {
        let (source, first) = (self.source, self.position.next);
        if local.config.on_gap == OnGap::Skip {
            let last = Seq(resume.next.0 - 1);
            local.report(Entry::Gap {
                source,
                first,
                last,
            });
            return self.pass_over(resume, local);
        }
        local.report(Entry::Abandoned { source, first });
        self.abandoned = Some(resume);
        let has_it = |&id: &ProcessId| self.holders.get(id).through > self.position.batch;
        let (ahead, mut behind): (Vec<_>, Vec<_>) = local.topology.processes().partition(has_it);
        behind.retain(|id| !local.lost.contains(id));
        // Of two sides of one size, that with the lowest id is the larger.
        let size = |side: &[ProcessId]| (side.len(), Reverse(side.first().copied()));
        if size(&behind) > size(&ahead) && !self.is_left_behind() {
            self.closed = true;
        } else {
            local.plead(StopCause::Missed { of: source, first });
        }
    }
}
