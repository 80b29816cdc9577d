//! The task that owns a node's state: the core, the detector, and a link to each peer.
//!
//! It works in turns. A turn takes in what has happened, lets the core advance, and then releases
//! the effects. The engine waits only between turns, and never for a peer or for the application,
//! so neither can keep it from reading its sockets or from answering tests.

mod dialling;
mod membership;
mod peer;
mod traffic;

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval, timeout};
use tracing::{Instrument, info};
use vcube_proto::{
    Detector, DetectorConfig, Envelope, Identity, Incarnation, Notice, ProcessId, Roster, Topology,
    View,
};

use self::peer::Peer;
use crate::net::Network;
use crate::protocol::{Factory, Protocol};
use crate::queues::{Port, Roll, lock};
use crate::record::Recorder;
use crate::transport::{Input, LINGER, Transport};
use crate::wire::{Frame, Nonce, Outlook, Preamble};
use crate::{Config, Error, Fence, Member, Phase, Settings, state, tls};

/// The longest time between two looks at the timers.
const TICK: Duration = Duration::from_millis(50);
/// The most inputs that wait for the engine, and the most that one turn takes.
const INBOX: usize = 256;
/// The most incoming connections that may be in their handshake at once.
const HANDSHAKES: usize = 256;

/// What outlives a change of incarnation during start-up.
pub(crate) struct Host {
    pub config: Config,
    pub network: Arc<dyn Network>,
    pub factory: Factory,
    pub port: Port,
    pub recorder: Option<Recorder>,
}

/// Why the turns end.
enum Stop {
    Left,
    /// The identity turned out to be used up before the core had started. This one is higher.
    Renumber(Incarnation),
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<Fence> for Stop {
    fn from(fence: Fence) -> Self {
        Self::Failed(fence.into())
    }
}

/// For calls whose arguments the engine has already checked.
fn internal(cause: impl ToString) -> Error {
    Error::Internal(cause.to_string())
}

type Step = Result<(), Stop>;

/// One incarnation of a node.
struct Engine {
    host: Host,
    me: Identity,
    nonce: Nonce,
    topology: Topology,
    /// It holds the node's view.
    detector: Detector,
    /// Absent until the node has met, or given up on, every peer.
    core: Option<Box<dyn Protocol>>,
    /// By id. This node's own entry is not used.
    peers: Vec<Peer>,
    /// See [`Outlook::formed`].
    formed: bool,
    joined: bool,
    /// Counts the changes of the outlook, so that a connection can tell whether it is behind.
    revision: u64,
    /// TREE packets that wait for the core to start, or for room in the event queue.
    held: VecDeque<Envelope>,
    /// The roster of this node's latest message.
    addressees: Roster,
    /// What this turn has for the application. It waits until the turn has been recorded.
    staged: Vec<traffic::Output>,
    /// The time for which the engine has been running. It leaves out the node's own pauses.
    now: Duration,
    /// When the application last kept up, and how many events it had taken by then.
    kept_up: (Duration, u64),
    leaving_since: Option<Duration>,
    /// Whether the status has changed since it was last published.
    roll_changed: bool,
    /// The refusals that have been logged lately, which are not logged again.
    complaints: HashSet<String>,
    next_reminder: Duration,
    transport: Arc<Transport>,
    inbox: mpsc::Receiver<Input>,
    tasks: JoinSet<()>,
}

/// Starts the engine's task, which runs until the node leaves or is fenced.
pub(crate) fn spawn(host: Host, me: Identity) -> Result<(), Error> {
    let engine = Engine::new(host, me).map_err(|failed| failed.1)?;
    let task = async {
        let (port, outcome) = engine.run().await;
        port.finish(outcome);
    };
    tokio::spawn(task.instrument(tracing::info_span!("node", id = me.id.0)));
    Ok(())
}

impl Engine {
    fn new(host: Host, me: Identity) -> Result<Self, Box<(Port, Error)>> {
        let (topology, detector, nonce) = match Self::prepare(&host.config, me) {
            Ok(parts) => parts,
            Err(error) => return Err(Box::new((host.port, error))),
        };
        let settings = &host.config.settings;
        let (sender, inbox) = mpsc::channel(INBOX);
        let transport = Transport {
            me: me.id,
            tls: host.config.tls.clone(),
            preamble: Preamble {
                n: topology.size(),
                guarantee: settings.guarantee,
            },
            patience: (settings.failure_timeout / 2).max(Duration::from_secs(1)),
            inbox: sender,
            counters: host.port.shared.counters.clone(),
            next_id: 0.into(),
        };
        let mut engine = Self {
            me,
            nonce,
            topology,
            detector,
            core: None,
            peers: topology.processes().map(Peer::new).collect(),
            formed: false,
            joined: false,
            revision: 0,
            held: VecDeque::new(),
            addressees: Roster::default(),
            staged: Vec::new(),
            now: Duration::ZERO,
            kept_up: (Duration::ZERO, 0),
            leaving_since: None,
            roll_changed: true,
            complaints: HashSet::new(),
            next_reminder: Duration::from_secs(2),
            transport: Arc::new(transport),
            inbox,
            tasks: JoinSet::new(),
            host,
        };
        engine.publish();
        Ok(engine)
    }

    fn prepare(config: &Config, me: Identity) -> Result<(Topology, Detector, Nonce), Error> {
        state::save(config, me.incarnation)?;
        let topology = Topology::new(config.addresses.len() as u32).map_err(internal)?;
        let settings = &config.settings;
        let timing = DetectorConfig::new(settings.test_interval, settings.failure_timeout);
        let detector = if me.is_founder() {
            Detector::new(topology, me.id, timing, Duration::ZERO)
        } else {
            Detector::rejoin(topology, me, &Roster::default(), timing, Duration::ZERO)
        };
        let nonce = Nonce::new(tls::random().map_err(internal)?).unwrap_or(Nonce::MIN);
        Ok((topology, detector.map_err(internal)?, nonce))
    }

    async fn run(mut self) -> (Port, Result<(), Error>) {
        info!("listening on {}", self.host.config.listen);
        loop {
            match self.take_turns().await {
                Stop::Left => return (self.depart().await, Ok(())),
                Stop::Failed(error) => return (self.depart().await, Err(error)),
                Stop::Renumber(next) => {
                    info!("the cluster has seen this node before; it is now incarnation {next}");
                    self.tasks.abort_all();
                    self = match Self::new(self.host, Identity::new(self.me.id, next)) {
                        Ok(engine) => engine,
                        Err(failed) => return (failed.0, Err(failed.1)),
                    };
                }
            }
        }
    }

    async fn take_turns(&mut self) -> Stop {
        let period = TICK.min(self.settings().failure_timeout / 10);
        let mut ticks = interval(period.min(self.settings().test_interval));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (shared, network) = (self.host.port.shared.clone(), self.host.network.clone());
        let handshakes = Arc::new(Semaphore::new(HANDSHAKES));
        let accept = || dialling::accept(&*network, handshakes.clone());
        let mut accepting = Box::pin(accept());
        let (mut last_tick, mut inputs) = (Instant::now(), Vec::new());
        loop {
            let step = tokio::select! {
                biased;
                _ = ticks.tick() => {
                    // A long gap means that this node was not running, which is no peer's fault.
                    let gap = std::mem::replace(&mut last_tick, Instant::now()).elapsed();
                    self.tick(gap.min(2 * period))
                }
                (caller, permit) = &mut accepting => {
                    self.tasks.spawn(self.transport.clone().answer(caller, permit));
                    accepting = Box::pin(accept());
                    Ok(())
                }
                () = shared.bell.notified() => Ok(()),
                _ = self.inbox.recv_many(&mut inputs, INBOX) => Ok(()),
            };
            if let Err(stop) = step.and_then(|()| self.turn(&mut inputs)) {
                return stop;
            }
        }
    }

    fn turn(&mut self, inputs: &mut Vec<Input>) -> Step {
        // Whatever woke the engine, it reads its inbox, so nothing can crowd the peers out.
        while inputs.len() < INBOX
            && let Ok(input) = self.inbox.try_recv()
        {
            inputs.push(input);
        }
        inputs.drain(..).try_for_each(|input| self.handle(input))?;
        self.start_if_ready()?;
        self.advance()?;
        self.release()?;
        self.leave_if_done()
    }

    fn handle(&mut self, input: Input) -> Step {
        match input {
            Input::Greeted {
                greeting,
                dialled,
                connection,
            } => return self.on_greeting(*greeting, dialled, connection),
            Input::Received {
                peer,
                connection,
                frames,
                midway,
            } => return self.on_frames(peer, connection, frames, midway),
            Input::DialFailed(peer, error) => return self.on_dial_failed(peer, &error),
            Input::Closed(peer, connection, error) => self.on_closed(peer, connection, &error),
            Input::Refused(from, error) => self.on_refused(from, &error),
        }
        Ok(())
    }

    fn tick(&mut self, elapsed: Duration) -> Step {
        let last_tick = self.now;
        self.now += elapsed;
        while self.tasks.try_join_next().is_some() {}
        self.watch_application()?;
        self.watch_peers(last_tick)?;
        self.dial_where_due();
        self.remind();
        self.peers.iter_mut().for_each(Peer::send_due_receipt);
        Ok(())
    }

    /// Lets the effects of the turn out, the recording first.
    fn release(&mut self) -> Step {
        if let Some(recorder) = &mut self.host.recorder {
            recorder.flush()?;
        }
        for peer in &mut self.peers {
            self.roll_changed |= !peer.flush();
        }
        self.publish();
        self.release_staged();
        Ok(())
    }

    fn leave_if_done(&mut self) -> Step {
        if !self.host.port.shared.is_closed() {
            return Ok(());
        }
        self.roll_changed |= self.leaving_since.is_none();
        let waited = self.now - *self.leaving_since.get_or_insert(self.now);
        match self.host.port.unfinished() {
            0 => Err(Stop::Left),
            unsent if !self.formed && waited >= self.settings().failure_timeout => {
                Err(Error::NeverFormed(unsent).into())
            }
            _ => Ok(()),
        }
    }

    /// Tells the peers that this incarnation is over. To the protocol, that is a crash.
    ///
    /// The farewell names nobody else: a fenced node's suspicions are not to be trusted.
    async fn depart(mut self) -> Port {
        let Host { port, network, .. } = self.host;
        drop((network, self.inbox));
        let farewell = Outlook {
            formed: self.formed,
            view: View::from_iter([Notice::crashed(self.me)]),
        };
        for peer in &mut self.peers {
            peer.close(Frame::View(farewell.clone()));
        }
        let drained = async { while self.tasks.join_next().await.is_some() {} };
        let _ = timeout(LINGER, drained).await;
        self.tasks.shutdown().await;
        port
    }

    fn publish(&mut self) {
        if !std::mem::take(&mut self.roll_changed) {
            return;
        }
        let member = |peer: &Peer| {
            let Notice { process, crashed } = self.detector.view().get(peer.id());
            Member {
                identity: process,
                down: crashed,
                connected: peer.is_connected() || peer.id() == self.me.id,
            }
        };
        let phase = match &self.core {
            _ if self.leaving_since.is_some() => Phase::Leaving,
            None => Phase::Starting,
            Some(_) if self.joined => Phase::Up,
            Some(_) => Phase::Joining,
        };
        *lock(&self.host.port.shared.roll) = Roll {
            identity: self.me,
            phase,
            members: self.peers.iter().map(member).collect(),
        };
    }

    fn settings(&self) -> &Settings {
        &self.host.config.settings
    }

    fn others(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().filter(|peer| peer.id() != self.me.id)
    }

    fn other_ids(&self) -> impl Iterator<Item = ProcessId> + use<> {
        let me = self.me.id;
        (0..self.topology.size())
            .map(ProcessId)
            .filter(move |&id| id != me)
    }
}
