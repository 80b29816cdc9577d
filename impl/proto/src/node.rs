//! A whole node as one state machine: sessions, suspicion, start-up, rejoining and stopping, around
//! the [`Healer`].
//!
//! The caller moves bytes and time. It dials when told to, hands in what arrives, and carries out
//! each [`Output`] in order. Time is a [`Duration`] since the machine was made.
//!
//! The machine chooses when a session breaks and when the node stops, which the model allows at any
//! moment, so no timeout and no hearsay bears on safety. `vcube-conformance` runs machines together,
//! and requires all that they do to be a run of the model that comes to rest.

mod core;
mod disk;
mod frame;
mod gate;
mod output;
mod saved;
mod sessions;
mod settings;
mod stopping;
mod traffic;

use std::collections::VecDeque;
use std::time::Duration;

pub use self::core::{Core, Factory, HEALER};
use self::disk::Disk;
pub use self::frame::{Admission, Frame, Greeting, Life, Nonce, Report, Stage};
pub use self::output::{Counts, Departure, Output, Stop, Suspicion};
pub use self::saved::{Saved, SavedNode, Write};
use self::sessions::Sessions;
pub use self::settings::Settings;
pub use self::stopping::Application;
use self::traffic::{Completion, Held};
use crate::healing::{self, Healer, Packet};
use crate::{BatchSeq, Error, Identity, Incarnation, ProcessId, Seq, Topology};

/// The caller's name for a connection. It must not be used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(pub u64);

/// Why a dial did not end in a greeting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DialFailure {
    /// Nothing listens at the address.
    Refused,
    /// Anything else.
    Other,
}

/// Whether an id belongs to the cluster. It only ever moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standing {
    /// It is past the founders, and is not known to have started.
    Vacant,
    /// It counts for retention, reach and majorities, whether or not it is up.
    Member,
    /// It counts for nothing, and is refused.
    Retired,
}

/// What a node knows of one id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerState {
    /// Its latest known life.
    pub process: Identity,
    /// Whether that life has neither left nor been lost.
    pub up: bool,
    /// Whether a connection to it is open.
    pub connected: bool,
    /// Whether the id is a member.
    pub standing: Standing,
    /// Whether the trees leave it out while it catches up.
    pub behind: bool,
}

/// One life of one node.
///
/// Call [`handle_timeout`](Self::handle_timeout) before each group of other inputs, and then take
/// outputs from [`poll_output`](Self::poll_output) until there are none.
pub struct Machine {
    sessions: Sessions,
    /// Absent until the node's identity is settled.
    core: Option<Box<dyn Core>>,
    factory: Factory,
    config: healing::Config,
    /// The caller's time at the last call of `handle_timeout`.
    clock: Duration,
    next_round: Duration,
    /// Until when a restarted node waits to be told where the streams stand.
    baseline_deadline: Option<Duration>,
    /// By id, the life that the application has been told is up.
    reported: Vec<Option<Identity>>,
    held: Held,
    /// The last payload that the core has taken.
    taken: Seq,
    /// The last payload whose completion has been reported.
    complete: Seq,
    /// Finished broadcasts that wait for a majority.
    completions: VecDeque<Completion>,
    application: stopping::Watch,
    /// The peers that the trees left out when the caller last asked.
    behind: Vec<ProcessId>,
    /// Present if the node is durable.
    disk: Option<Disk>,
    stopped: bool,
}

impl Machine {
    /// A node that has just started listening. `me` must be on disk, so that it is not used again.
    ///
    /// `topology` is that of the founders. With [`durable`](healing::Config::durable), the machine
    /// holds its outputs back until [`handle_synced`](Self::handle_synced) says that they may go.
    pub fn new(
        topology: Topology,
        (me, nonce): (Identity, Nonce),
        settings: Settings,
        config: healing::Config,
    ) -> Result<Self, Error> {
        let bounds = config.bounds(topology);
        bounds.check(me.id)?;
        let mut machine = Self {
            sessions: Sessions::new((topology, bounds), me, nonce, settings),
            core: None,
            factory: HEALER,
            config,
            clock: Duration::ZERO,
            next_round: Duration::ZERO,
            baseline_deadline: None,
            reported: vec![None; bounds.size() as usize],
            held: Held::new(bounds),
            taken: Seq(0),
            complete: Seq(0),
            completions: VecDeque::new(),
            application: stopping::Watch::default(),
            behind: Vec::new(),
            disk: config.durable.then(Disk::default),
            stopped: false,
        };
        match machine.sessions.standing(me) {
            Standing::Vacant => machine.stop(Stop::Renumber(Incarnation(1))),
            Standing::Retired => return Err(Error::Superseded(me)),
            Standing::Member => {}
        }
        Ok(machine)
    }

    /// Puts another protocol in the healer's place.
    #[doc(hidden)]
    pub fn with_core(self, factory: Factory) -> Self {
        Self { factory, ..self }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Duration {
        self.clock + self.sessions.next_review.saturating_sub(self.sessions.now)
    }

    /// Sets the time. A call that comes much too late means that this node was not running, which is
    /// no peer's fault, so that time counts towards no timeout.
    pub fn handle_timeout(&mut self, now: Duration) {
        let latest = self.poll_timeout() + self.sessions.settings.period();
        self.sessions.now += now.min(latest).saturating_sub(self.clock);
        self.clock = self.clock.max(now);
    }

    /// Handles the first frame of a connection whose other end has proved its id.
    ///
    /// If this node dialled, `dialled` is the [`Greeting::epoch`] that it sent.
    pub fn handle_greeting(
        &mut self,
        connection: ConnectionId,
        greeting: &Greeting,
        dialled: Option<u64>,
    ) {
        let id = greeting.from.id;
        let can_run = id.0 < self.sessions.bounds.size()
            && self.sessions.standing(greeting.from) == Standing::Member;
        if can_run {
            self.sessions.include(id);
        }
        if !can_run || !self.is_peer(id) || greeting.you.id() != self.identity().id {
            return self.output(Output::Close(connection));
        }
        self.step(|this| {
            this.sessions
                .handle_greeting(connection, greeting, dialled)?;
            this.apply_changes()
        });
    }

    /// Handles bytes from a connection: whole frames, and if `midway` a part of the next.
    pub fn handle_frames(
        &mut self,
        (peer, connection): (ProcessId, ConnectionId),
        frames: impl IntoIterator<Item = Frame>,
        midway: bool,
    ) {
        if !self.is_peer(peer) || !self.sessions.hear(peer, connection, midway) {
            return;
        }
        self.step(|this| {
            for frame in frames {
                if !this.sessions.hear(peer, connection, false) {
                    break;
                }
                let from = this.sessions.peer(peer).life.process;
                if let Some(packet) = this.sessions.handle_frame(peer, frame)? {
                    this.handle_packet(from, packet)?;
                }
                this.apply_changes()?;
            }
            Ok(())
        });
    }

    /// Handles the end of a connection.
    pub fn handle_closed(&mut self, peer: ProcessId, connection: ConnectionId) {
        if self.is_peer(peer) {
            self.sessions.handle_closed(peer, connection);
        }
    }

    /// Handles an [`Output::Dial`] that did not end in a greeting.
    pub fn handle_dial_failed(&mut self, peer: ProcessId, failure: DialFailure) {
        if self.is_peer(peer) {
            self.step(|this| {
                this.sessions.handle_dial_failed(peer, failure);
                this.apply_changes()
            });
        }
    }

    /// Notes a member of this cluster that cannot be talked to, because it has another size, version
    /// or guarantee. From then on the start-up timeout does not form a cluster.
    pub fn handle_stranger(&mut self) {
        self.sessions.handle_stranger();
    }

    /// Takes in the cluster file: how many ids it lists, and which are retired. Call it before the
    /// first poll, and whenever the file changes. What the node knew before still holds.
    ///
    /// The node dials a listed id, and waits for it if the cluster has yet to form. The id is a
    /// member once it has started, whether or not this node's file lists it.
    pub fn handle_members(&mut self, listed: u32, retired: &[ProcessId]) {
        self.step(|this| {
            this.sessions.handle_members(listed, retired)?;
            this.apply_changes()
        });
    }

    /// How many members there are, with this node.
    pub fn members(&self) -> usize {
        1 + self.sessions.fellows().count()
    }

    /// The reach at which all members have a message of this node. That leaves out any that were
    /// added to the founders and started after the message.
    pub fn members_for(&self, batch: BatchSeq) -> usize {
        let founders = self.sessions.founders.size();
        (self.healer()).map_or_else(|| self.members(), |it| it.members_for(batch, founders))
    }

    /// The next thing that the caller must do. None follows [`Output::Stop`].
    pub fn poll_output(&mut self) -> Option<Output> {
        loop {
            let output = self.next_output();
            if output.is_some() || self.stopped || self.sessions.next_review > self.sessions.now {
                return output;
            }
            self.step(Self::review);
        }
    }

    /// Who this node is.
    pub fn identity(&self) -> Identity {
        self.sessions.me
    }

    /// How far it has come.
    pub fn stage(&self) -> Stage {
        self.sessions.stage()
    }

    /// The ids that it waits for before it starts the protocol.
    pub fn missing(&self) -> impl Iterator<Item = ProcessId> {
        self.sessions.missing()
    }

    /// Every id in order, with this node's own, if anything has changed since the last call.
    pub fn poll_peers(&mut self) -> Option<Vec<PeerState>> {
        let changed = std::mem::take(&mut self.sessions.status_changed);
        let behind = || self.healer().into_iter().flat_map(Healer::sidelined);
        if !changed && behind().eq(self.behind.iter().copied()) {
            return None;
        }
        self.behind = behind().collect();
        let state = |id| {
            let peer = self.sessions.peer(id);
            PeerState {
                process: peer.life.process,
                up: peer.is_up(),
                connected: peer.is_connected() || id == self.identity().id,
                standing: self.sessions.standing(peer.life.process),
                behind: self.behind.contains(&id),
            }
        };
        Some(self.sessions.topology.processes().map(state).collect())
    }

    /// What has been counted since the last call.
    pub fn take_counts(&mut self) -> Counts {
        std::mem::take(&mut self.sessions.counts)
    }

    fn healer(&self) -> Option<&Healer> {
        self.core.as_ref()?.healer()
    }

    fn healer_mut(&mut self) -> Option<&mut Healer> {
        self.core.as_mut()?.healer_mut()
    }

    fn is_peer(&self, id: ProcessId) -> bool {
        let topology = self.sessions.topology;
        !self.stopped && topology.cluster_of(self.identity().id, id).is_ok()
    }

    fn output(&mut self, output: Output) {
        if !self.stopped {
            self.sessions.outputs.push_back(output);
        }
    }

    /// Runs a piece of work that may find that the node has to stop.
    fn step(&mut self, work: impl FnOnce(&mut Self) -> Result<(), Stop>) {
        if !self.stopped
            && let Err(stop) = work(self)
        {
            self.stop(stop);
        }
    }

    fn review(&mut self) -> Result<(), Stop> {
        let now = self.sessions.now;
        if now >= self.next_round {
            self.next_round = now + self.sessions.settings.period();
            self.start_round()?;
        }
        self.sessions.review(self.next_round);
        self.apply_changes()?;
        if self.sessions.start_if_ready() {
            self.start()?;
        }
        self.feed_refusals()
    }
}
