//! What one process keeps for one source: its position, the latest tree, and who has what.

mod catch_up;

use std::sync::Arc;

use self::catch_up::Fetch;
use super::local::Local;
use super::retention::Retained;
use super::{Entry, Holders, Packet, Position, Run, SavedStream};
use crate::broadcast::Spread;
use crate::{BatchSeq, Cluster, Guarantee, Identity, Message, MessageId, ProcessId};

/// The tree of the message at the position.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Tree {
    /// The message, for as long as anything but another copy of it can cause a send.
    held: Option<Arc<Message>>,
    spread: Spread<ProcessId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Stream {
    source: Identity,
    pub position: Position,
    /// Nothing before this is delivered.
    baseline: Position,
    has_delivered: bool,
    pub holders: Holders,
    /// No life, present or to come, needs the messages up to this one.
    pub stable: BatchSeq,
    pub retained: Retained,
    tree: Tree,
    /// The TREEs that are ahead of the position, by message and sender.
    waiting: Vec<(ProcessId, Arc<Message>)>,
    fetch: Option<Fetch>,
    /// Set once the process has given up: how far the stream is known to go without it.
    abandoned: Option<Position>,
    /// Whether the larger side has given up.
    closed: bool,
    /// No tree is about to bring this message to anyone.
    pub ripe: BatchSeq,
    /// The position when the healer's patience last ran out, and the time before that.
    pub sightings: [BatchSeq; 2],
    /// What a disk holds of it.
    saved: Option<Box<SavedStream>>,
}

impl Stream {
    pub fn new(source: Identity) -> Self {
        Self {
            source,
            position: Position::START,
            baseline: Position::START,
            has_delivered: false,
            holders: Holders::default(),
            stable: BatchSeq(0),
            retained: Retained::default(),
            tree: Tree::default(),
            waiting: Vec::new(),
            fetch: None,
            abandoned: None,
            closed: false,
            ripe: BatchSeq(0),
            sightings: Default::default(),
            saved: None,
        }
    }

    /// The stream after a reboot. No tree is under way, and nothing is known of the others.
    pub fn resume(row: SavedStream, local: &Local) -> Self {
        let mut stream = Self {
            position: row.position,
            baseline: row.baseline,
            has_delivered: row.has_delivered,
            stable: row.stable,
            retained: Retained::on_disk(row.kept_after..row.position.batch, &local.config),
            ripe: row.position.batch,
            saved: Some(Box::new(row)),
            ..Self::new(row.source)
        };
        stream.note_own(local);
        if row.source == local.me {
            let (all, order) = (local.bounds.dimension(), local.config.broadcast.order);
            stream.tree.spread.cover(all, order, |_| None);
        }
        stream
    }

    /// Its row, if that differs from the last that was taken.
    pub fn take_change(&mut self) -> Option<SavedStream> {
        let row = SavedStream {
            source: self.source,
            position: self.position,
            baseline: self.baseline,
            has_delivered: self.has_delivered,
            stable: self.stable,
            kept_after: self.kept_after(),
        };
        let saved = (self.saved).get_or_insert_with(|| Box::new(SavedStream::new(row.source)));
        (std::mem::replace(&mut **saved, row) != row).then_some(row)
    }

    /// The messages after this one are retained.
    pub fn kept_after(&self) -> BatchSeq {
        self.retained.kept_after().unwrap_or(self.position.batch)
    }

    /// The message before the position.
    pub fn latest(&self) -> MessageId {
        self.message(self.position.batch)
    }

    pub fn message(&self, batch: BatchSeq) -> MessageId {
        let source = self.source;
        MessageId { source, batch }
    }

    pub fn awaits_no_ack(&self) -> bool {
        self.tree.spread.awaits_nobody()
    }

    /// Those from whom an ACK or the answer to a FETCH is awaited.
    pub fn awaited(&self) -> impl Iterator<Item = ProcessId> {
        let asked = self.fetch.as_ref().map(|fetch| fetch.from);
        self.tree.spread.awaited().chain(asked)
    }

    /// Sends a message of this process to every cluster.
    pub fn start(&mut self, message: Arc<Message>, local: &mut Local) {
        if !message.id.is_announcement() {
            self.take(&message, local);
        }
        self.tree.held = Some(message);
        self.cover(local.bounds.dimension(), local);
        self.settle(local);
    }

    pub fn handle_tree(&mut self, parent: ProcessId, message: Arc<Message>, local: &mut Local) {
        let key = |(from, message): &(ProcessId, Arc<Message>)| (message.id.batch, *from);
        let entry = (parent, message);
        if let Err(place) = self.waiting.binary_search_by_key(&key(&entry), key) {
            self.waiting.insert(place, entry);
        }
        self.proceed(local);
    }

    /// Handles the TREEs that need wait no longer, and fetches what the others wait for.
    pub fn proceed(&mut self, local: &mut Local) {
        while let Some((parent, message)) = self.waiting.first() {
            let (parent, batch) = (*parent, message.id.batch);
            if !local.has_baseline && !message.id.is_announcement() {
                return;
            }
            let is_new = self.abandoned.is_none() && batch > self.position.batch;
            if is_new && batch.0 - 1 > self.position.batch.0 {
                return self.ask(parent, local);
            }
            let (_, message) = self.waiting.remove(0);
            if is_new {
                self.take(&message, local);
            }
            if batch == self.position.batch {
                self.forward(parent, message, local);
            } else {
                local.acknowledge(parent, message.id);
            }
        }
    }

    fn forward(&mut self, parent: ProcessId, message: Arc<Message>, local: &mut Local) {
        let cluster = local.cluster_of(parent);
        self.tree.held = Some(message);
        self.tree.spread.owe(parent, cluster);
        match self.must_relay(local) {
            true => self.cover(local.bounds.dimension(), local),
            false => self.cover(cluster.0 - 1, local),
        }
        self.settle(local);
    }

    pub fn handle_ack(&mut self, child: ProcessId, message: MessageId, local: &mut Local) {
        if message == self.latest() && self.tree.spread.confirm(child, local.cluster_of(child)) {
            self.settle(local);
        }
    }

    pub fn handle_lost(&mut self, peer: ProcessId, local: &mut Local) {
        self.waiting.retain(|&(parent, _)| parent != peer);
        self.tree.spread.forgive(peer);
        if let Some(message) = &self.tree.held {
            let cluster = local.cluster_of(peer);
            let send = || send_to_cluster(cluster, message, self.stable, local);
            (self.tree.spread).replace(cluster, |child| child == peer, send);
            if self.must_relay(local) {
                self.cover(local.bounds.dimension(), local);
            }
            self.settle(local);
        }
        self.stop_asking(peer, local);
        self.proceed(local);
    }

    fn is_relayable(&self, local: &Local) -> bool {
        local.config.broadcast.guarantee == Guarantee::Reliable && !self.latest().is_announcement()
    }

    fn must_relay(&self, local: &Local) -> bool {
        self.is_relayable(local) && local.is_out_of_reach(self.source)
    }

    fn cover(&mut self, last: u8, local: &mut Local) {
        let Some(message) = &self.tree.held else {
            return;
        };
        let order = local.config.broadcast.order;
        let send = |cluster| send_to_cluster(cluster, message, self.stable, local);
        self.tree.spread.cover(last, order, send);
    }

    fn settle(&mut self, local: &mut Local) {
        let (latest, is_relayable) = (self.latest(), self.is_relayable(local));
        let Tree { held, spread } = &mut self.tree;
        spread.settle(|parent| local.acknowledge(parent, latest));
        let covers_all = spread.covered().0 == local.bounds.dimension();
        if spread.awaits_nobody() && (covers_all || !is_relayable) {
            *held = None;
        }
    }

    /// Moves past the next message, and delivers it unless it is from before the baseline.
    fn take(&mut self, message: &Arc<Message>, local: &mut Local) {
        self.move_to(Position::after(message), local);
        self.retained.push(message.clone(), &mut local.ledger);
        if message.id.batch <= self.baseline.batch {
            return local.report(Entry::Keep(message.clone()));
        }
        if !std::mem::replace(&mut self.has_delivered, true) {
            let (source, first) = (self.source, message.first);
            local.report(Entry::StreamStart { source, first });
        }
        local.report(Entry::Deliver(message.clone()));
    }

    /// The source has gone on from the old position, so its tree is over, as is any request.
    fn move_to(&mut self, position: Position, local: &mut Local) {
        let old = self.latest();
        (self.tree.spread).retire(|parent| local.acknowledge(parent, old));
        (self.tree.held, self.position) = (None, position);
        self.fetch = None;
        self.note_own(local);
    }

    /// Makes this process's entry among the holders the truth.
    pub fn note_own(&mut self, local: &Local) {
        let own = Run {
            from: local.me.id,
            after: self.baseline.batch,
            through: self.position.batch,
        };
        self.holders.set(local.topology, own);
    }

    /// Lets go of what no process needs.
    pub fn trim(&mut self, local: &mut Local) {
        let least = self.holders.least(local.topology, |id| local.is_member(id));
        self.stable = self.stable.max(least);
        self.retained.let_go(self.stable, &mut local.ledger);
    }
}

/// Sends to the first member of `cluster` that is neither lost nor sidelined. A message is not for
/// the later lives of its source, which take it from their baseline or fetch it.
fn send_to_cluster(
    cluster: Cluster,
    message: &Arc<Message>,
    stable: BatchSeq,
    local: &mut Local,
) -> Option<ProcessId> {
    let source = message.id.source;
    let is_reachable = |&id: &ProcessId| match id == source.id {
        true => !local.is_out_of_reach(source),
        false => !local.lost.contains(&id),
    };
    let mut members = local.topology.members(local.me.id, cluster);
    let child = members.find(|id| is_reachable(id) && !local.sidelined.contains(id))?;
    let message = message.clone();
    local.send(child, Packet::Tree { message, stable });
    Some(child)
}
