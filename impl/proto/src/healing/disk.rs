//! A durable healer's dealings with its disk: writing each step, reading back, and rebooting.

use std::collections::VecDeque;
use std::sync::Arc;

use super::healer::{Phase, Touched};
use super::record::Line;
use super::stream::Stream;
use super::{Config, Healer, Output, Packet, Position, Saved, SavedProcess, Write};
use crate::{BatchSeq, Error, Identity, Message, MessageId, ProcessId, Seq, Topology};

/// A step that has to wait for a message that is only on disk. Any step may be late.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Deferred {
    Compare,
    Fetch(MessageId),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Disk {
    writes: u64,
    /// As it was last written.
    process: Option<SavedProcess>,
    /// Each with the [`Output::Load`] that it waits for, and the peer that it is with.
    deferred: Vec<(MessageId, ProcessId, Deferred)>,
    /// The cost of each message of this boot that no other process is known to have.
    unshared: VecDeque<(BatchSeq, usize)>,
    unshared_bytes: usize,
}

impl Disk {
    pub fn forget(&mut self, peer: ProcessId) {
        self.deferred.retain(|&(_, with, _)| with != peer);
    }

    pub fn note_started(&mut self, batch: BatchSeq, cost: usize) {
        self.unshared.push_back((batch, cost));
        self.unshared_bytes += cost;
    }
}

impl Healer {
    /// The durable process `me` after a reboot, from all that it had synced.
    ///
    /// Every peer is lost until its next session starts, and its broadcasts so far are complete.
    pub fn resume(
        topology: Topology,
        me: Identity,
        mut config: Config,
        saved: &Saved,
    ) -> Result<Self, Error> {
        config.durable = true;
        let mut healer = Self::blank(topology, me, config)?;
        let (local, process) = (&mut healer.local, &saved.process);
        process.lives.check(local.bounds)?;
        if process.lives.get(me.id) != me {
            return Err(Error::BadStore("it is that of another life"));
        }
        process.lives.iter().for_each(|life| local.enrol(life));
        local.has_baseline = process.has_baseline;
        local.lost = (local.topology.processes().filter(|&id| id != me.id)).collect();
        for row in &saved.streams {
            local.bounds.check(row.source.id)?;
            let places = row.position.is_possible() && row.baseline.is_possible();
            if !places || row.kept_after > row.position.batch {
                return Err(Error::BadStore("it names a position that no stream has"));
            }
            (healer.streams).insert(row.source, Stream::resume(*row, local));
        }
        let header = Line::Header(topology, me, config, Some(saved.writes));
        (local.outputs).extend(config.broadcast.record.then(|| header.into_output()));
        healer.accepted = Seq(healer.own_position().next.0 - 1);
        healer.phase = match process.has_announced {
            true => Phase::Idle,
            false => Phase::Unannounced,
        };
        (healer.disk.writes, healer.disk.process) = (saved.writes, Some(process.clone()));
        Ok(healer)
    }

    /// Handles the answer to an [`Output::Load`]. It may be empty if the messages have been let go.
    pub fn handle_loaded(
        &mut self,
        after: MessageId,
        messages: Vec<Arc<Message>>,
    ) -> Result<(), Error> {
        let Some(stream) = self.streams.get_mut(&after.source) else {
            return Ok(());
        };
        if stream.retained.is_spilled(after.batch) {
            messages.iter().try_for_each(|it| it.check_contents())?;
            let last = messages.last().map(|last| last.id.batch);
            if !Position::is_run(after, &messages) || last > Some(stream.position.batch) {
                return Err(Error::BadStore("it lacks a message that it has to keep"));
            }
            stream.retained.lend(messages);
        }
        let waited = (self.disk.deferred).extract_if(.., |(load, ..)| *load == after);
        let outcome = (waited.collect::<Vec<_>>().into_iter()).try_for_each(|(_, peer, step)| {
            match step {
                Deferred::Compare => self.compare(peer),
                Deferred::Fetch(after) => {
                    self.handle_packet(self.local.lives.get(peer), Packet::Fetch { after })?;
                }
            }
            Ok(())
        });
        self.stream(after.source).0.retained.lend(Vec::new());
        outcome
    }

    /// How much a durable process has broadcast since its last reboot that is complete, but that no
    /// other is known to have. It will not let go of that, so its caller should wait at some limit.
    pub fn unshared_bytes(&self) -> usize {
        let in_flight = (self.disk.unshared.back()).filter(|_| self.phase == Phase::InFlight);
        self.disk.unshared_bytes - in_flight.map_or(0, |&(_, cost)| cost)
    }

    /// The last message of this process that another is known to have, or that none needs.
    pub(super) fn shared(&self) -> BatchSeq {
        let (own, local) = (self.streams.get(&self.local.me), &self.local);
        let is_other = |id| id != local.me.id;
        own.map_or(BatchSeq(0), |own| match local.members() {
            1 => own.position.batch,
            _ => own.holders.most(local.topology, is_other),
        })
    }

    /// Puts a step off until the messages that follow `load` have been read.
    pub(super) fn defer(&mut self, load: MessageId, peer: ProcessId, step: Deferred) {
        let deferred = &mut self.disk.deferred;
        if !deferred.iter().any(|&(other, ..)| other == load) {
            self.local.outputs.push_back(Output::Load(load));
        }
        if step != Deferred::Compare || !deferred.contains(&(load, peer, step)) {
            deferred.push((load, peer, step));
        }
    }

    /// Puts what a step has changed in front of its outputs, which begin at `mark`.
    pub(super) fn save(&mut self, mark: usize, touched: Touched) {
        if !self.local.config.durable {
            return;
        }
        let shared = self.shared();
        let disk = &mut self.disk;
        while let Some((_, cost)) = disk.unshared.pop_front_if(|(batch, _)| *batch <= shared) {
            disk.unshared_bytes -= cost;
        }
        let had_announced = disk.process.as_ref().is_some_and(|it| it.has_announced);
        let process = SavedProcess {
            lives: self.local.lives.clone(),
            has_baseline: self.local.has_baseline,
            has_announced: had_announced || matches!(self.phase, Phase::InFlight | Phase::Idle),
        };
        let streams = touched.of(&mut self.streams);
        let write = Write {
            number: disk.writes + 1,
            process: (disk.process.replace(process.clone()).as_ref() != Some(&process))
                .then_some(process),
            streams: streams.filter_map(Stream::take_change).collect(),
            entries: std::mem::take(&mut self.local.entries),
        };
        if write.process.is_some() || !write.streams.is_empty() || !write.entries.is_empty() {
            disk.writes += 1;
            (self.local.outputs).insert(mark, Output::Write(Box::new(write)));
        }
    }
}
