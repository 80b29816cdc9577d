//! The paper's Algorithms 2 and 3, with what is owed recorded per cluster, and with restarts.

mod action;
mod queue;
mod spread;
mod stream;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;

pub use self::action::Action;
pub(crate) use self::queue::Queue;
pub(crate) use self::spread::Spread;
pub use self::stream::StreamState;
use self::stream::{Local, Stream};
use crate::record::Input;
use crate::{
    BatchSeq, BroadcastError, Cluster, Config, Envelope, Error, Identity, Message, MessageId,
    Notice, Packet, ProcessId, Record, Roster, Seq, Topology, View,
};

/// One process's part in the broadcasts of all sources, its own included.
///
/// It is the paper's protocol, for links that never fail and suspicions that are never wrong. The
/// node does not run it. Prefer a [`Healer`](crate::healing::Healer), since a broadcaster lacks:
///
/// - Catch-up. It keeps only the latest message of each source. A packet that is lost between two
///   live processes blocks its source, and nothing sends it again.
/// - A way back from a suspicion. A process that is reported crashed must stop, even if it was only
///   slow or cut off. If it goes on, it misses messages.
/// - A count of who has a message. [`Action::Complete`] says that the tree is done, and not how
///   many processes it reached.
///
/// After each call, take actions from [`poll_action`](Self::poll_action) until there are none.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Broadcaster {
    local: Local,
    /// The view's roster, kept so that starting a message does not depend on the view's size.
    roster: Roster,
    streams: BTreeMap<Identity, Stream>,
    queue: Queue,
    /// The position of the last payload that was accepted, or 0.
    accepted: Seq,
    /// The action that will report the end of this process's message in flight.
    in_flight: Option<Action>,
}

impl Broadcaster {
    /// A founder: a process that has been in the cluster from its start.
    pub fn new(topology: Topology, id: ProcessId, config: Config) -> Result<Self, Error> {
        topology.check(id)?;
        let me = Identity::founder(id);
        Ok(Self::with_view(topology, me, View::default(), config))
    }

    /// A restarted process. It announces itself at once, and yields [`Action::Joined`] when that is
    /// complete. Payloads wait in the queue until then.
    ///
    /// `me` must be a higher incarnation than its id has ever had. For each other id that is up,
    /// `roster` must hold an incarnation that was current at some moment after `me` became
    /// reachable. Report crashes through [`handle_notice`](Self::handle_notice), as ever.
    pub fn rejoin(
        topology: Topology,
        me: Identity,
        roster: &Roster,
        config: Config,
    ) -> Result<Self, Error> {
        let mut this = Self::unannounced(topology, me, roster, config)?;
        this.announce();
        Ok(this)
    }

    /// Like [`rejoin`](Self::rejoin), but the join starts only with [`announce`](Self::announce).
    /// Notices that are handled before then spare the announcement a detour.
    pub fn unannounced(
        topology: Topology,
        me: Identity,
        roster: &Roster,
        config: Config,
    ) -> Result<Self, Error> {
        let view = View::of_newcomer(topology, me, roster)?;
        let mut this = Self::with_view(topology, me, view, config);
        this.in_flight = Some(Action::Joined);
        Ok(this)
    }

    /// Starts the join of an [`unannounced`](Self::unannounced) process. Any other has no need to.
    pub fn announce(&mut self) {
        if !self.is_idle() && !self.streams.contains_key(&self.local.me) {
            self.start(BatchSeq::ANNOUNCEMENT, Seq::FIRST, Vec::new());
            self.start_queued();
        }
    }

    fn with_view(topology: Topology, me: Identity, view: View, config: Config) -> Self {
        let roster = view.roster();
        let mut actions = VecDeque::new();
        if config.record {
            let header = Record::header(topology, config.guarantee, me, roster.clone());
            actions.push_back(Action::Record(Box::new(header)));
        }
        Self {
            local: Local {
                topology,
                me,
                config,
                view,
                actions,
            },
            roster,
            streams: BTreeMap::new(),
            queue: Queue::default(),
            accepted: Seq(0),
            in_flight: None,
        }
    }

    /// Broadcasts a payload, and gives its position among this process's payloads.
    ///
    /// It leaves at once if no message of this process is in flight, and otherwise in a later
    /// batch. [`Action::Complete`] reports when every live process has delivered it.
    pub fn broadcast(&mut self, payload: Bytes) -> Result<Seq, BroadcastError> {
        let is_idle = self.is_idle();
        self.queue.accept(payload, is_idle, &self.local.config)?;
        self.accepted.0 += 1;
        self.start_queued();
        Ok(self.accepted)
    }

    /// Handles a packet. One that is addressed to an earlier life of this id is dropped.
    ///
    /// After [`Error::Gap`] or [`Error::Suspected`] the protocol's assumptions have failed, and
    /// this process must stop.
    pub fn handle_packet(&mut self, envelope: Envelope) -> Result<(), Error> {
        let Envelope { from, to, packet } = envelope;
        let me = self.local.me;
        if to.id != me.id || to > me {
            return Err(Error::Misaddressed { to, me });
        }
        let cluster = self.local.topology.cluster_of(me.id, from.id)?;
        if to != me {
            return Ok(());
        }
        let mark = self.local.actions.len();
        let input = (self.local.config.record).then(|| Input::Packet(from, packet.clone()));
        match packet {
            Packet::Tree(message) => self.handle_tree(from, cluster, message)?,
            Packet::Ack(message) => self.handle_ack(from, cluster, message)?,
        }
        self.end_step(mark, input);
        self.start_queued();
        Ok(())
    }

    /// Handles news of a crash or a restart. Notices may be repeated, stale or skipped over.
    ///
    /// A notice that this very process has crashed, or been replaced, is [`Error::Suspected`].
    pub fn handle_notice(&mut self, notice: Notice) -> Result<(), Error> {
        let me = self.local.me;
        if notice.process.id == me.id {
            let suspected = notice >= Notice::crashed(me);
            return if suspected {
                Err(Error::Suspected(me))
            } else {
                Ok(())
            };
        }
        let mark = self.local.actions.len();
        if self.raise(notice)? {
            let input = self.local.config.record.then_some(Input::Notice(notice));
            self.end_step(mark, input);
            self.start_queued();
        }
        Ok(())
    }

    /// The next thing that the caller must do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.local.actions.pop_front()
    }

    /// Who this process is.
    pub fn identity(&self) -> Identity {
        self.local.me
    }

    /// What this process knows of crashes and restarts.
    pub fn view(&self) -> &View {
        &self.local.view
    }

    /// Whether the queue would take a payload of `size` bytes now.
    pub fn has_room(&self, size: usize) -> bool {
        self.is_idle() || self.queue.has_room(size, &self.local.config)
    }

    /// How many payloads wait behind the message in flight.
    pub fn queued(&self) -> usize {
        self.queue.len()
    }

    /// Whether this process's join and all of its broadcasts are complete.
    pub fn is_idle(&self) -> bool {
        self.in_flight.is_none()
    }

    /// The bookkeeping for each source that has been heard from, by source.
    pub fn streams(&self) -> impl Iterator<Item = StreamState> {
        self.streams.values().map(Stream::state)
    }

    fn handle_tree(
        &mut self,
        from: Identity,
        cluster: Cluster,
        message: Arc<Message>,
    ) -> Result<(), Error> {
        let (me, source) = (self.local.me, message.id.source);
        message.check(self.local.topology, from, me)?;
        if source == me {
            // Only a relay sends a message towards its source, and only once that has crashed.
            return Err(Error::Suspected(me));
        }
        if self.leaves_gap(&message) {
            let message = message.id;
            return Err(Error::Gap { message });
        }
        if message.id.is_announcement() {
            self.raise(Notice::alive(source))?;
        }
        let stream = (self.streams.entry(source)).or_insert_with(|| Stream::new(source));
        stream.handle_tree(from, cluster, message, &mut self.local);
        Ok(())
    }

    fn leaves_gap(&self, message: &Message) -> bool {
        let MessageId { source, batch } = message.id;
        match self.streams.get(&source) {
            Some(stream) => {
                batch > stream.latest().batch && (batch, message.first) != stream.expected()
            }
            // A restarted process picks up a stream wherever the source first lists it.
            None => self.local.me.is_founder() && batch > BatchSeq(1),
        }
    }

    fn handle_ack(
        &mut self,
        from: Identity,
        cluster: Cluster,
        message: MessageId,
    ) -> Result<(), Error> {
        let stream = (self.streams.get_mut(&message.source))
            .filter(|stream| message.batch <= stream.latest().batch)
            .ok_or(Error::UnknownMessage { from, message })?;
        stream.handle_ack(from, cluster, message, &mut self.local);
        Ok(())
    }

    /// Takes in a notice about another id, and says whether it was news.
    fn raise(&mut self, notice: Notice) -> Result<bool, Error> {
        let local = &mut self.local;
        let cluster = local.topology.cluster_of(local.me.id, notice.process.id)?;
        if !local.view.raise(notice) {
            return Ok(false);
        }
        local.actions.push_back(Action::ViewChanged(notice));
        if self.roster.get(notice.process.id) != notice.process {
            self.roster = local.view.roster();
        }
        for stream in self.streams.values_mut() {
            stream.handle_notice(cluster, local);
        }
        Ok(true)
    }

    /// A process that knows all others to have crashed completes each batch as it starts it.
    fn start_queued(&mut self) {
        while self.is_idle() && !self.queue.is_empty() {
            let own = self.streams.get(&self.local.me);
            let (batch, first) = own.map_or((BatchSeq(1), Seq::FIRST), Stream::expected);
            let payloads = self.queue.take_batch(&self.local.config);
            self.start(batch, first, payloads);
        }
    }

    fn start(&mut self, batch: BatchSeq, first: Seq, payloads: Vec<Bytes>) {
        let source = self.local.me;
        let id = MessageId { source, batch };
        let message = Arc::new(Message::new(id, first, self.roster.clone(), payloads));
        self.in_flight = Some(match message.deliveries().last() {
            Some((last, _)) => Action::Complete { message: id, last },
            None => Action::Joined,
        });
        let mark = self.local.actions.len();
        let input = (self.local.config.record).then(|| Input::Broadcast(message.clone()));
        let stream = (self.streams.entry(source)).or_insert_with(|| Stream::new(source));
        stream.start(message, &mut self.local);
        self.end_step(mark, input);
    }

    /// Ends the step whose actions begin at `mark`. Its record goes in front of them.
    fn end_step(&mut self, mark: usize, input: Option<Input>) {
        let Local { me, actions, .. } = &mut self.local;
        let complete = |_: &mut Action| self.streams.get(me).is_some_and(Stream::awaits_nobody);
        if let Some(report) = self.in_flight.take_if(complete) {
            actions.push_back(report);
        }
        if let Some(input) = input {
            let record = Record::step(input, actions.range(mark..).cloned().collect());
            actions.insert(mark, Action::Record(Box::new(record)));
        }
    }
}
