//! Packets and news into the core, and its outputs back out, at the pace of the application.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;

use super::sessions::{Change, PACKETS_PER_PEER, Reboot};
use super::{Departure, Life, Machine, Output, Stage, Standing, Stop, Suspicion, Write};
use crate::healing::{self, Packet};
use crate::{BatchSeq, BroadcastError, Error, Identity, MessageId, ProcessId, Seq, Topology};

/// Packets that wait for the core to start, or for the application to make room.
pub(super) struct Held {
    packets: VecDeque<(Identity, Packet)>,
    /// How many are from each id.
    counts: Vec<usize>,
}

impl Held {
    pub fn new(topology: Topology) -> Self {
        Self {
            packets: VecDeque::new(),
            counts: vec![0; topology.size() as usize],
        }
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// Says whether the sender is still within its limit.
    fn push(&mut self, from: Identity, packet: Packet) -> bool {
        self.packets.push_back((from, packet));
        self.counts[from.id.index()] += 1;
        self.counts[from.id.index()] <= PACKETS_PER_PEER
    }

    /// The oldest that is `wanted`.
    fn take(&mut self, wanted: impl Fn(&Packet) -> bool) -> Option<(Identity, Packet)> {
        let place = self.packets.iter().position(|(_, packet)| wanted(packet))?;
        let (from, packet) = self.packets.remove(place)?;
        self.counts[from.id.index()] -= 1;
        Some((from, packet))
    }

    fn drop_from(&mut self, id: ProcessId, unless: impl Fn(Identity) -> bool) {
        if self.counts[id.index()] > 0 {
            let before = self.packets.len();
            (self.packets).retain(|&(from, _)| from.id != id || unless(from));
            self.counts[id.index()] -= before - self.packets.len();
        }
    }
}

/// A broadcast of this node whose tree is done.
#[derive(Clone, Copy)]
pub(super) struct Completion {
    pub message: MessageId,
    pub last: Seq,
    pub reach: u32,
    pub since: Duration,
}

pub(super) fn failed(error: Error) -> Stop {
    Stop::Failed(error.to_string())
}

impl Machine {
    /// Broadcasts a payload, and gives its position. [`BroadcastError::QueueFull`] also means that
    /// the protocol has not started, that the application has no room for deliveries, or that a
    /// durable node has [`retain_bytes`](healing::Config::retain_bytes) of its own that nobody else has.
    pub fn broadcast(&mut self, payload: Bytes) -> Result<Seq, BroadcastError> {
        let runs = !self.stopped && self.stage() == Stage::Running;
        let ready = runs && self.application.has_room() && !self.is_too_far_ahead();
        let Some(core) = self.core.as_mut().filter(|_| ready) else {
            return Err(BroadcastError::QueueFull(payload));
        };
        self.taken = core.broadcast(payload)?;
        self.step(Self::run_core);
        Ok(self.taken)
    }

    /// How many nodes are known to have delivered a message of this node, with this one.
    pub fn reach(&self, batch: BatchSeq) -> usize {
        (self.core.as_ref()).map_or(0, |core| core.reach(batch) as usize)
    }

    /// How much is kept for nodes that may have to catch up.
    pub fn retained_bytes(&self) -> usize {
        (self.core.as_ref()).map_or(0, |core| core.retained_bytes())
    }

    /// Starts the protocol. After a reboot the core is running already, and now takes payloads.
    pub(super) fn start(&mut self) -> Result<(), Stop> {
        self.check_majority()?;
        let me = self.identity();
        let has_joined = self.healer().map_or(me.is_founder(), |it| it.is_idle());
        let sessions = &mut self.sessions;
        if self.core.is_none() {
            let core = (self.factory)(sessions.founders, me, self.config);
            self.core = Some(core.map_err(failed)?);
            for id in sessions.topology.processes().filter(|&id| id != me.id) {
                let (life, up) = (sessions.peer(id).life, sessions.peer(id).is_up());
                let is_vacant = sessions.standing(life.process) == Standing::Vacant;
                (sessions.changes).extend((!is_vacant).then_some(Change::Opened(life.process)));
                sessions.changes.extend((!up).then_some(Change::Lost(id)));
            }
        }
        // With those that formed the cluster there is nothing to wait for: no stream has begun.
        let patience = match sessions.is_original() {
            true => Duration::ZERO,
            false => sessions.settings.failure_timeout.saturating_mul(2),
        };
        self.baseline_deadline = Some(sessions.now.saturating_add(patience));
        self.run_core()?;
        if has_joined {
            self.output(Output::Joined);
        }
        self.announce_if_ready();
        self.run_core()?;
        // Those that need no room must not wait for it, or later ones would overtake them.
        while let Some((from, packet)) = self.held.take(|packet| !packet.delivers()) {
            self.feed(from, packet)?;
        }
        self.feed_held()
    }

    /// If no running node is left to say where the streams stand, the cluster starts anew.
    fn announce_if_ready(&mut self) {
        if let (Some(core), Some(deadline)) = (&mut self.core, self.baseline_deadline)
            && (core.has_baseline() || self.sessions.now >= deadline)
        {
            self.baseline_deadline = None;
            core.announce();
        }
    }

    pub(super) fn start_round(&mut self) -> Result<(), Stop> {
        if let Some(core) = &mut self.core {
            core.tick();
            let neighbours = self.sessions.others().filter(|peer| peer.is_neighbour());
            neighbours.for_each(|peer| core.compare(peer.life.id()));
        }
        self.announce_if_ready();
        self.run_core()?;
        let awaited = self.core.as_ref().map(|core| core.awaited());
        self.sessions.start_round(&awaited.unwrap_or_default());
        self.check_deadlines()
    }

    /// Tells the core, and then the application, what has become of the sessions.
    pub(super) fn apply_changes(&mut self) -> Result<(), Stop> {
        let (mut changed, mut opened) = (Vec::new(), Vec::new());
        while let Some(change) = self.sessions.changes.pop_front() {
            let outcome = match change {
                Change::Lost(id) => {
                    // Before the core hears of it, so that no broadcast completes in a minority.
                    self.check_majority()?;
                    self.held.drop_from(id, |_| false);
                    self.disk.iter_mut().for_each(|disk| disk.drop_from(id));
                    changed.push(id);
                    (self.core.as_mut()).map_or(Ok(()), |core| core.handle_lost(id))
                }
                Change::Opened(life) => {
                    self.held.drop_from(life.id, |from| from == life);
                    changed.push(life.id);
                    opened.push(life.id);
                    self.open(life)
                }
                Change::Members => {
                    self.check_majority()?;
                    self.release_completions();
                    self.output(Output::MembersChanged);
                    Ok(())
                }
            };
            outcome.map_err(failed)?;
            // A new session starts with a HAVE, once the core knows all that there is to know.
            if let (true, Some(core)) = (self.sessions.changes.is_empty(), &mut self.core) {
                let is_connected = |id: &ProcessId| self.sessions.peer(*id).is_connected();
                (opened.drain(..).filter(is_connected)).for_each(|id| core.compare(id));
            }
            self.drain_core()?;
        }
        if self.core.is_some() {
            changed.into_iter().for_each(|id| self.report_peer(id));
        }
        Ok(())
    }

    fn open(&mut self, life: Identity) -> Result<(), Error> {
        let is_latest = self.sessions.peer(life.id).life.process == life;
        (self.core.as_mut().filter(|_| is_latest)).map_or(Ok(()), |core| core.handle_opened(life))
    }

    /// A session that breaks and starts again in one handshake is no news to the application.
    fn report_peer(&mut self, id: ProcessId) {
        let peer = self.sessions.peer(id);
        let (life, up) = (peer.life, peer.is_up().then_some(peer.life.process));
        let before = std::mem::replace(&mut self.reported[id.index()], up);
        if before == up {
            return;
        }
        if let Some(process) = before {
            let left = life.left && life.process == process;
            let how = if left {
                Departure::Left
            } else {
                Departure::Lost
            };
            self.output(Output::PeerDown(process, how));
        }
        if let Some(process) = up {
            self.output(Output::PeerUp(process));
        }
    }

    /// Only a packet that can deliver waits for the application. Broadcasts depend on the others.
    pub(super) fn handle_packet(&mut self, from: Identity, packet: Packet) -> Result<(), Stop> {
        self.sessions.counts.packets_received += 1;
        if self.core.is_some() && !packet.delivers() {
            let packet = match &mut self.disk {
                Some(disk) => disk.hold(from, packet),
                None => Some(packet),
            };
            return packet.map_or(Ok(()), |packet| self.feed(from, packet));
        }
        if !self.held.push(from, packet) {
            let mistake = "it sends without waiting for ACKs";
            (self.sessions).suspect(from.id, Suspicion::Broke(mistake.into()));
        }
        Ok(())
    }

    /// If the application has room, every source that is held gets its turn, so none starves.
    pub(super) fn feed_held(&mut self) -> Result<(), Stop> {
        while self.core.is_some()
            && self.application.has_room()
            && let Some((from, packet)) = self.held.take(|_| true)
        {
            self.feed(from, packet)?;
        }
        Ok(())
    }

    pub(super) fn feed(&mut self, from: Identity, packet: Packet) -> Result<(), Stop> {
        let is_unconfirmed = self.sessions.reboot == Some(Reboot::Unconfirmed);
        let confirms = is_unconfirmed && matches!(packet, Packet::Have(_));
        match (self.core.as_mut()).map_or(Ok(()), |core| core.handle_packet(from, packet)) {
            Ok(()) if confirms => {
                self.sessions.reboot = Some(Reboot::Confirmed);
                self.sessions.review_now();
            }
            Ok(()) => self.announce_if_ready(),
            Err(Error::StaleStore(_)) => return Err(Stop::StaleStore(from.id)),
            Err(Error::Suspected(_)) if is_unconfirmed => return Err(Stop::StaleStore(from.id)),
            Err(Error::Suspected(_)) => return Err(Stop::Duplicate(from.id)),
            Err(error) => (self.sessions).suspect(from.id, Suspicion::Broke(error.to_string())),
        }
        self.run_core()
    }

    pub(super) fn run_core(&mut self) -> Result<(), Stop> {
        self.drain_core()?;
        self.apply_changes()
    }

    fn drain_core(&mut self) -> Result<(), Stop> {
        use healing::Output as Core;
        while let Some(output) = self.core.as_mut().and_then(|core| core.poll_output()) {
            match output {
                Core::Send { to, packet } => self.sessions.send(to, packet),
                Core::Life(process) => self.sessions.learn(Life::unmet(process)),
                Core::Complete {
                    message,
                    last,
                    reach,
                } => {
                    self.completions.push_back(Completion {
                        message,
                        last,
                        reach,
                        since: self.sessions.now,
                    });
                    self.release_completions();
                }
                Core::ReachChanged => {
                    self.release_completions();
                    self.output(Output::ReachChanged);
                }
                Core::Stop(cause) => return Err(Stop::PastRetention(cause)),
                Core::Record(record) => self.output(Output::Record(record)),
                Core::Deliver(message) => self.output(Output::Deliver(message)),
                Core::Write(write) => self.output(Output::Write(Box::new(Write {
                    core: Some(*write),
                    ..Write::default()
                }))),
                Core::Load(after) => self.output(Output::Load(after)),
                Core::Joined => self.output(Output::Joined),
                Core::StreamStart { source, first } => {
                    self.output(Output::StreamStart { source, first });
                }
                Core::Abandoned { source, first } => {
                    self.output(Output::Abandoned { source, first });
                }
                Core::Gap {
                    source,
                    first,
                    last,
                } => self.output(Output::Gap {
                    source,
                    first,
                    last,
                }),
            }
        }
        Ok(())
    }
}
