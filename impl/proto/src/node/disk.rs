//! A durable machine: what it writes, what it reads back, and how it goes on after a reboot.

use std::sync::Arc;
use std::time::Duration;

use super::gate::Gate;
use super::traffic::failed;
use super::{Machine, Output, Saved, Settings, Stop, Write};
use crate::healing::{self, Healer, Packet};
use crate::{Error, Identity, Message, MessageId, ProcessId, Seq, Topology};

#[derive(Default)]
pub(super) struct Disk {
    gate: Gate,
    /// The sessions' revision and highest number when they were last written, if they have been.
    written: Option<(u64, u64)>,
    /// After a reboot every peer is lost, so one REFUSAL could pass for that of all. They wait here,
    /// until this time or until every peer is back.
    refusals: Option<(Duration, Vec<(Identity, Packet)>)>,
}

impl Disk {
    /// Gives the packet back, unless it has to wait.
    pub fn hold(&mut self, from: Identity, packet: Packet) -> Option<Packet> {
        match (&mut self.refusals, &packet) {
            (Some((_, held)), Packet::Refusal { .. }) => held.push((from, packet)),
            _ => return Some(packet),
        }
        None
    }

    pub fn drop_from(&mut self, id: ProcessId) {
        if let Some((_, held)) = &mut self.refusals {
            held.retain(|(from, _)| from.id != id);
        }
    }
}

impl Machine {
    /// A durable node after a reboot, from all that it had synced. `topology` is that of the founders.
    ///
    /// It keeps its identity, and to its peers its sessions have broken. It says [`Output::Joined`]
    /// once one of them has borne out its store, or none can be reached.
    pub fn resume(
        topology: Topology,
        saved: Saved,
        settings: Settings,
        mut config: healing::Config,
    ) -> Result<Self, Error> {
        config.durable = true;
        let Saved { node, core } = saved;
        let healer = Healer::resume(topology, node.me, config, &core)?;
        let mut machine = Self::new(topology, (node.me, node.nonce), settings, config)?;
        machine.sessions.resume(&node, healer.lives())?;
        machine.disk = Some(Disk {
            gate: Gate::default(),
            written: Some((0, node.session)),
            refusals: Some((settings.failure_timeout.saturating_mul(2), Vec::new())),
        });
        (machine.taken, machine.complete) = (healer.last_seq(), healer.last_seq());
        machine.core = Some(Box::new(healer));
        machine.step(Self::run_core);
        Ok(machine)
    }

    /// The position of the last payload that has been taken, in any boot, or 0.
    pub fn last_seq(&self) -> Seq {
        self.taken
    }

    /// Handles the news that every [`Output::Write`] up to this number is on the disk for good.
    pub fn handle_synced(&mut self, number: u64) {
        if let Some(disk) = &mut self.disk {
            disk.gate.note_synced(number);
        }
    }

    /// Handles the answer to an [`Output::Load`].
    pub fn handle_loaded(&mut self, after: MessageId, messages: Vec<Arc<Message>>) {
        self.step(|this| {
            let loaded = this
                .healer_mut()
                .map(|it| it.handle_loaded(after, messages));
            loaded.transpose().map_err(failed)?;
            this.run_core()
        });
    }

    /// Stops the machine with [`Stop::Failed`]. Nothing that waits for a sync will come out.
    pub fn handle_disk_failure(&mut self, cause: String) {
        let Some(disk) = &mut self.disk else {
            return self.stop(Stop::Failed(cause));
        };
        let outputs = disk.gate.abandon().into_iter().flat_map(|connection| {
            [
                Output::Send(connection, self.sessions.farewell()),
                Output::Close(connection),
            ]
        });
        self.sessions.outputs = outputs.chain([Output::Stop(Stop::Failed(cause))]).collect();
        (self.disk, self.stopped) = (None, true);
    }

    /// Lets go of a message and those before it, for a limit on the disk. See [`Healer::evict`].
    pub fn evict(&mut self, through: MessageId) {
        self.step(|this| {
            this.healer_mut()
                .into_iter()
                .for_each(|it| it.evict(through));
            this.run_core()
        });
    }

    /// Whether there is a store to resume from, or will be once the writes are synced.
    pub(super) fn is_resumable(&self) -> bool {
        self.disk.is_some() && self.core.is_some()
    }

    /// Whether new payloads wait until a peer has fetched more of the old ones.
    pub(super) fn is_too_far_ahead(&self) -> bool {
        let unshared = self.healer().map_or(0, Healer::unshared_bytes);
        unshared > self.config.retain_bytes && !self.application.is_leaving()
    }

    pub(super) fn feed_refusals(&mut self) -> Result<(), Stop> {
        let sessions = &self.sessions;
        let all_back = || sessions.fellows().all(|it| it.is_up() || it.life.left);
        let refusals = self.disk.as_mut().and_then(|disk| {
            (disk.refusals).take_if(|(until, _)| sessions.now >= *until || all_back())
        });
        // One that makes the node break its session takes the later ones of that session with it.
        let mut held = refusals.into_iter().flat_map(|(_, held)| held);
        held.try_for_each(|(from, packet)| self.feed(from, packet))
    }

    /// The next output that may take effect.
    pub(super) fn next_output(&mut self) -> Option<Output> {
        let (Some(disk), sessions) = (&mut self.disk, &mut self.sessions) else {
            return self.sessions.outputs.pop_front();
        };
        loop {
            if let Some(output) = disk.gate.release() {
                return Some(output);
            }
            // The node's part is written as it stands now, and so before all that is queued. Its
            // first write goes with the core's, since neither is of use alone.
            let first = sessions.outputs.front()?;
            let is_due = match disk.written {
                Some(written) => written != sessions.progress(),
                None => matches!(first, Output::Write(_)),
            };
            if is_due {
                let node = Some(sessions.saved());
                disk.written = Some(sessions.progress());
                match sessions.outputs.front_mut() {
                    Some(Output::Write(write)) => write.node = node,
                    _ => sessions.outputs.push_front(Output::Write(Box::new(Write {
                        node,
                        ..Write::default()
                    }))),
                }
            }
            if let Some(output) = disk.gate.admit(sessions.outputs.pop_front()?) {
                return Some(output);
            }
        }
    }
}
