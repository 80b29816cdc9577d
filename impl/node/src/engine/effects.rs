//! Carries out a turn's outputs: the recording first, then the status, then everything else.

use std::sync::atomic::Ordering::Relaxed;

use tracing::{info, warn};
use vcube_proto::node::{ConnectionId, Departure, Frame, Output, Stage, Stop};

use super::Engine;
use crate::queues::{Entry, lock};
use crate::reach::Tally;
use crate::{Event, Phase};

impl Engine {
    pub(super) fn release(&mut self) -> Option<Stop> {
        self.record();
        self.publish();
        self.drop_outdated_peers();
        self.tell_of_members();
        let (mut outputs, mut stop) = (std::mem::take(&mut self.outputs), None);
        for output in outputs.drain(..) {
            match output {
                Output::Stop(cause) => stop = Some(cause),
                output => self.carry_out(output),
            }
        }
        self.outputs = outputs;
        self.flush_writes();
        self.review_repeats();
        self.host.queues.watch_reader();
        stop
    }

    fn review_repeats(&mut self) {
        let repeats = lock(&self.host.queues.shared.keys).take_due();
        if !repeats.is_empty() {
            self.host.queues.tickets.adopt(repeats);
            self.carry_out(Output::ReachChanged);
        }
    }

    /// A step that the recording lacks may have no effect, so then only the goodbyes are left.
    fn record(&mut self) {
        let Some(recorder) = &mut self.host.recorder else {
            return;
        };
        for output in &self.outputs {
            if let Output::Record(record) = output {
                recorder.push(record);
            }
        }
        if let Err(error) = recorder.flush() {
            let error_text = error.to_string();
            let stop = Stop::Failed(error_text.clone());
            self.failure = Some(error);
            match self.host.disk {
                Some(_) => self.machine.handle_disk_failure(error_text),
                None => self.machine.stop(stop.clone()),
            }
            self.outputs.clear();
            (self.outputs).extend(std::iter::from_fn(|| self.machine.poll_output()));
            self.outputs.push(Output::Stop(stop));
        }
    }

    fn carry_out(&mut self, output: Output) {
        let queues = &mut self.host.queues;
        match output {
            Output::Dial(peer, greeting) => self.dial(peer, greeting),
            Output::Send(connection, frame) => self.send(connection, frame),
            Output::Close(connection) => drop(self.connections.remove(&connection)),
            Output::Write(write) => self.write(write),
            Output::Load(after) => self.load(after),
            Output::Deliver(message) => queues.emit(Entry::Batch(message)),
            Output::StreamStart { source, first } => {
                self.emit(Event::StreamStart { source, first })
            }
            Output::Gap {
                source,
                first,
                last,
            } => {
                warn!(
                    "skipping messages {first} to {last} of node {source}, which no node retains"
                );
                self.emit(Event::Gap {
                    source,
                    first,
                    last,
                });
            }
            Output::Abandoned { source, first } => {
                warn!("no node retains message {first} of node {source}, so its stream ends here");
                self.emit(Event::Abandoned { source, first });
            }
            Output::Complete { message, last, .. } => {
                self.complete = Some(message.batch);
                lock(&queues.shared.keys).complete(message.batch, last);
                queues.complete(last, Tally::of(&self.machine, message.batch));
            }
            Output::ReachChanged | Output::MembersChanged => {
                (queues.tickets).review(|batch| Tally::of(&self.machine, batch));
            }
            Output::Joined => self.joined(),
            Output::PeerUp(peer) => {
                if queues.shared.progress.borrow().joined.is_some() {
                    info!("node {peer} is up");
                }
                self.emit(Event::PeerUp(peer));
            }
            Output::PeerDown(peer, departure) => {
                if departure == Departure::Left {
                    lock(&queues.shared.left).insert(peer);
                    info!("node {peer} is down: it left");
                } else {
                    info!("node {peer} is down: it was lost");
                }
                self.emit(Event::PeerDown(peer));
            }
            Output::Suspected(peer, reason) => warn!("suspecting node {peer}: {reason}"),
            Output::Duplicate(id) => self.log.duplicate(id),
            _ => {}
        }
    }

    pub(super) fn emit(&self, event: Event) {
        self.host.queues.emit(Entry::Event(event));
    }

    fn send(&mut self, id: ConnectionId, frame: Frame) {
        let Some(connection) = self.connections.get(&id) else {
            return;
        };
        let turn = self.convoys.join(&frame);
        if !connection.send(frame, turn) {
            self.machine.handle_closed(connection.peer, id);
            self.connections.remove(&id);
        }
    }

    fn joined(&mut self) {
        let (me, shared) = (self.machine.identity(), &self.host.queues.shared);
        let mut published = lock(&shared.published);
        if published.phase != Phase::Leaving {
            published.phase = Phase::Up;
        }
        let members = published.members.iter();
        let up = members.filter(|member| !member.down).count();
        let (incarnation, n) = (me.incarnation, self.machine.members());
        drop(published);
        info!("joined as incarnation {incarnation}; {up} of {n} nodes are up");
        shared.progress.send_modify(|now| now.joined = Some(me));
        self.emit(Event::Joined(me));
    }

    pub(super) fn publish(&mut self) {
        let shared = &self.host.queues.shared;
        let (counts, counters) = (self.machine.take_counts(), &shared.counters);
        counters.packets_sent.add(counts.packets_sent);
        counters.packets_received.add(counts.packets_received);
        counters.connections_opened.add(counts.connections_opened);
        counters.suspicions.add(counts.suspicions);
        (shared.retained).store(self.machine.retained_bytes(), Relaxed);

        let mut published = lock(&shared.published);
        published.identity = self.machine.identity();
        // The stage runs ahead of the disk, so only `Output::Joined` makes the node up.
        let is_announcing =
            self.machine.stage() == Stage::Running && !published.identity.is_founder();
        if shared.is_closed() {
            published.phase = Phase::Leaving;
        } else if published.phase == Phase::Starting && is_announcing {
            published.phase = Phase::Joining;
        }
        drop(published);
        self.publish_members();
    }
}
