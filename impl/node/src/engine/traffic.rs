//! Packets into the core and actions out of it, at the pace of the application.

use tracing::info;
use vcube_proto::{
    Action, BroadcastError, Config, Envelope, Error as CoreError, Notice, Packet, ProcessId, Seq,
};

use super::peer::PACKETS_PER_PEER;
use super::{Engine, Step, internal};
use crate::queues::Entry;
use crate::transport::ConnectionId;
use crate::wire::{Frame, MAX_BATCH, Outlook};
use crate::{Event, Fence, MAX_PAYLOAD};

/// Something for the application.
pub(super) enum Output {
    Entry(Entry),
    Complete(Seq),
}

impl Engine {
    pub(super) fn start_core(&mut self) -> Step {
        let settings = self.settings();
        let mut config = Config::default();
        config.guarantee = settings.guarantee;
        config.max_payload_bytes = MAX_PAYLOAD;
        config.max_batch_payloads = MAX_BATCH;
        config.max_batch_bytes = MAX_PAYLOAD.min(settings.queue_bytes / 4);
        config.max_queued_payloads = 2 * MAX_BATCH;
        config.max_queued_bytes = 2 * config.max_batch_bytes;
        config.record = self.host.recorder.is_some();

        let view = self.detector.view();
        let core = (self.host.factory)(self.topology, self.me, &view.roster(), config);
        let mut core = core.map_err(internal)?;
        view.iter()
            .try_for_each(|notice| core.handle_notice(notice))
            .map_err(internal)?;
        self.core = Some(core);
        self.roll_changed = true;
        for id in self.other_ids() {
            let peer = &self.peers[id.index()];
            if peer.is_up() {
                self.stage(Event::PeerUp(peer.notice.process));
            }
        }
        if self.me.is_founder() {
            self.on_joined();
        }
        self.run_core()
    }

    fn on_joined(&mut self) {
        let (up, n) = (
            1 + self.others().filter(|peer| peer.is_up()).count(),
            self.peers.len(),
        );
        info!(
            "joined as incarnation {}; {up} of {n} nodes are up",
            self.me.incarnation
        );
        (self.joined, self.roll_changed) = (true, true);
        self.stage(Event::Joined(self.me));
    }

    pub(super) fn on_frames(
        &mut self,
        id: ProcessId,
        connection: ConnectionId,
        frames: Vec<Frame>,
        midway: bool,
    ) -> Step {
        let peer = &mut self.peers[id.index()];
        if !peer.uses(connection) {
            return Ok(());
        }
        // Any byte is a sign of life, and a large frame earns receipts while it arrives. So a test
        // or a reply that is queued behind data cannot get either end suspected.
        let from = peer.notice.process;
        peer.heard();
        self.detector.heard_from(from);
        if midway {
            peer.owe_receipt();
        }
        for frame in frames {
            let peer = &mut self.peers[id.index()];
            if !peer.uses(connection) {
                // An earlier frame has ended the link.
                break;
            }
            match frame {
                Frame::View(outlook) => self.merge(id, &outlook)?,
                Frame::Probe(probe) => self.on_probe(from, probe)?,
                Frame::Receipt(count) => {
                    if let Err(error) = peer.confirm(count) {
                        self.suspect(id, &error.to_string())?;
                    }
                }
                Frame::Packet(number, packet) => match peer.receive(number) {
                    Ok(true) => {
                        let to = self.me;
                        self.on_packet(Envelope { from, to, packet })?;
                    }
                    Ok(false) => {}
                    Err(error) => self.suspect(id, &error.to_string())?,
                },
                Frame::Greeting(_) => self.suspect(id, "it greeted twice")?,
            }
        }
        Ok(())
    }

    /// An ACK never waits: it delivers nobody else's message, and broadcasts depend on it.
    fn on_packet(&mut self, envelope: Envelope) -> Step {
        self.transport.counters.packets_received.add(1);
        if self.core.is_some() && matches!(envelope.packet, Packet::Ack(_)) {
            return self.feed(envelope);
        }
        let id = envelope.from.id;
        let peer = &mut self.peers[id.index()];
        if peer.held >= PACKETS_PER_PEER {
            return self.suspect(id, "it sends without waiting for ACKs");
        }
        peer.held += 1;
        self.held.push_back(envelope);
        Ok(())
    }

    fn feed(&mut self, envelope: Envelope) -> Step {
        let Some(core) = &mut self.core else {
            return Ok(());
        };
        let from = envelope.from;
        match core.handle_packet(envelope) {
            Ok(()) => self.run_core(),
            Err(CoreError::Gap { message }) => Err(Fence::Gap(message).into()),
            Err(CoreError::Suspected(_)) => Err(Fence::Suspected(from.id).into()),
            Err(_) if self.detector.view().is_crashed(from) => Ok(()),
            Err(error) => self.suspect(from.id, &error.to_string()),
        }
    }

    /// If the event queue has room, gives every source its turn: this node, and all that are held.
    pub(super) fn advance(&mut self) -> Step {
        self.host.port.collect();
        if self.core.is_none() || !self.host.port.has_room() {
            return Ok(());
        }
        while let Some(envelope) = self.held.pop_front() {
            self.peers[envelope.from.id.index()].held -= 1;
            self.feed(envelope)?;
        }
        let waiting = &mut self.host.port.waiting;
        while let Some(core) = &mut self.core
            && let Some(payload) = waiting.pop_front()
        {
            match core.broadcast(payload) {
                Ok(_) => {}
                Err(BroadcastError::QueueFull(payload)) => {
                    waiting.push_front(payload);
                    break;
                }
                Err(error) => return Err(internal(error).into()),
            }
        }
        self.run_core()
    }

    pub(super) fn run_core(&mut self) -> Step {
        while let Some(action) = self.core.as_mut().and_then(|core| core.poll_action()) {
            match action {
                Action::Send(envelope) => self.send(envelope)?,
                Action::Deliver(message) => {
                    if message.id.source == self.me {
                        self.addressees = message.roster.clone();
                    }
                    self.staged.push(Output::Entry(Entry::Batch(message)));
                }
                Action::StreamStart { source, first } => {
                    self.stage(Event::StreamStart { source, first });
                }
                Action::Complete { last, .. } => {
                    // A node that restarted after the message began is up, but does not have it.
                    let view = self.detector.view();
                    self.check_majority_of(|id| !view.is_crashed(self.addressees.get(id)))?;
                    self.staged.push(Output::Complete(last));
                }
                Action::Joined => self.on_joined(),
                Action::ViewChanged(notice) => self.learn(notice)?,
                Action::Record(record) => {
                    if let Some(recorder) = &mut self.host.recorder {
                        recorder.push(&record);
                    }
                }
                other => return Err(internal(format!("the core asked for {other:?}")).into()),
            }
        }
        Ok(())
    }

    fn send(&mut self, Envelope { to, packet, .. }: Envelope) -> Step {
        let (formed, view) = (self.formed, self.detector.view());
        let peer = &mut self.peers[to.id.index()];
        if peer.notice > Notice::alive(to) {
            return Ok(());
        }
        if peer.notice.process != to {
            // A roster lists only what its source knew, and each hop is told that first.
            return Err(internal(format!("a message lists node {to}, which is unknown")).into());
        }
        // The rule on which fencing rests: the view goes ahead of every packet that it has shaped.
        peer.tell(self.revision, || Outlook {
            formed,
            view: view.clone(),
        });
        peer.send_packet(packet);
        self.transport.counters.packets_sent.add(1);
        Ok(())
    }

    pub(super) fn stage(&mut self, event: Event) {
        self.staged.push(Output::Entry(Entry::Event(event)));
    }

    pub(super) fn release_staged(&mut self) {
        let port = &mut self.host.port;
        for output in self.staged.drain(..) {
            match output {
                Output::Complete(last) => port.complete(last),
                Output::Entry(entry) => {
                    if let Entry::Event(Event::Joined(me)) = entry {
                        port.shared
                            .progress
                            .send_modify(|now| now.joined = Some(me));
                    }
                    port.emit(entry);
                }
            }
        }
    }

    /// Only this node can tell that its own application is the one that holds the cluster up. Its
    /// ancestors in the tree wait too, and must not be blamed for it.
    pub(super) fn watch_application(&mut self) -> Step {
        let (port, limit) = (&self.host.port, self.settings().stall_limit);
        let taken = port.shared.taken.get();
        let awaited =
            !self.held.is_empty() || !port.waiting.is_empty() || self.leaving_since.is_some();
        if port.has_room() || !awaited || taken != self.kept_up.1 {
            self.kept_up = (self.now, taken);
        } else if self.now - self.kept_up.0 >= limit {
            return Err(Fence::Stalled(limit).into());
        }
        Ok(())
    }
}
