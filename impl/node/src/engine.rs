//! The task that moves bytes and time for a node's [`Machine`], which makes every decision.
//!
//! It works in turns. A turn hands in what has happened, and then releases the effects. The engine
//! waits only between turns, and never for a peer or for the application, so neither can keep it
//! from reading its sockets or from answering tests.

mod disk;
mod effects;
mod log;
mod members;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use tracing::{Instrument, info, warn};
use vcube_proto::node::{
    Application, ConnectionId, DialFailure, Factory, Machine, Nonce, Output, Saved, Stop,
};
use vcube_proto::{BatchSeq, BroadcastError, Identity, Topology};

pub(crate) use self::disk::Disk;
use self::log::Log;
use self::members::Told;
use crate::lock::Lock;
use crate::net::{Network, Socket};
use crate::queues::Queues;
use crate::record::Recorder;
use crate::transport::{Connection, Convoys, Input, LINGER, Patience, Transport};
use crate::wire::Preamble;
use crate::{Config, Error, Fence, StoreFault, state, tls};

/// The most inputs that wait for the engine, and the most that one turn takes.
const INBOX: usize = 256;
/// The most incoming connections that may be in their handshake at once.
const HANDSHAKES: usize = 256;

/// What outlives a change of incarnation during start-up.
pub(crate) struct Host {
    pub config: Config,
    pub network: Arc<dyn Network>,
    pub lock: Lock,
    pub factory: Factory,
    pub queues: Queues,
    pub recorder: Option<Recorder>,
    pub disk: Option<Disk>,
}

/// One incarnation of a node.
struct Engine {
    host: Host,
    machine: Machine,
    /// When the machine's time began.
    epoch: Instant,
    /// This turn's outputs. They wait until the turn has been recorded.
    outputs: Vec<Output>,
    /// This node's latest complete message.
    complete: Option<BatchSeq>,
    /// Why the recording or the store has failed, if one has.
    failure: Option<Error>,
    log: Log,
    told: Told,
    connections: BTreeMap<ConnectionId, Connection>,
    convoys: Convoys,
    transport: Arc<Transport>,
    inbox: mpsc::Receiver<Input>,
    tasks: JoinSet<()>,
}

/// For calls whose arguments have already been checked.
fn internal(cause: impl ToString) -> Error {
    Error::Internal(cause.to_string())
}

/// The engine's task, which runs until the node stops.
///
/// It resumes the life that is `saved`, and otherwise starts as `me`.
pub(crate) fn task(
    mut host: Host,
    me: Identity,
    saved: Option<Saved>,
) -> Result<impl Future<Output = ()>, Error> {
    let machine = match saved {
        Some(saved) => resumed_machine(&mut host, me, saved)?,
        None => new_machine(&host, me)?,
    };
    let engine = Engine::new(host, machine);
    let task = async {
        let (queues, outcome) = engine.run().await;
        queues.finish(outcome);
    };
    Ok(task.instrument(tracing::info_span!("node", id = me.id.0)))
}

fn new_machine(host: &Host, me: Identity) -> Result<Machine, Error> {
    let (config, settings) = (&host.config, &host.config.settings);
    state::save(config, me.incarnation)?;
    let topology = Topology::new(config.listing.founders).map_err(internal)?;
    let nonce = Nonce::new(tls::random().map_err(internal)?).unwrap_or(Nonce::MIN);
    let core = settings.for_core(host.recorder.is_some());
    let machine = Machine::new(topology, (me, nonce), settings.for_machine(), core);
    Ok(machine.map_err(internal)?.with_core(host.factory))
}

/// `next` is the life that the state file would have the node start.
fn resumed_machine(host: &mut Host, next: Identity, saved: Saved) -> Result<Machine, Error> {
    let (config, settings, me) = (&host.config, &host.config.settings, saved.node.me);
    let topology = Topology::new(config.listing.founders).map_err(internal)?;
    let core = settings.for_core(host.recorder.is_some());
    let machine = Machine::resume(topology, saved, settings.for_machine(), core);
    let machine = machine.map_err(|cause| host.refuse(StoreFault::Damaged(cause.to_string())))?;
    // Should the store be lost, the state file keeps this number from being used again.
    if next <= me {
        state::save(config, me.incarnation)?;
    }
    host.queues.resume(machine.last_seq());
    Ok(machine)
}

impl Engine {
    fn new(host: Host, machine: Machine) -> Self {
        let config = &host.config;
        let (sender, inbox) = mpsc::channel(INBOX);
        let failure_timeout = config.settings.failure_timeout;
        let transport = Transport {
            me: config.id,
            tls: config.tls.clone(),
            preamble: Preamble {
                n: config.listing.founders,
                guarantee: config.settings.guarantee,
            },
            has_grown: false.into(),
            patience: Patience { failure_timeout },
            inbox: sender,
            counters: host.queues.shared.counters.clone(),
            next_id: 0.into(),
        };
        let mut engine = Self {
            machine,
            epoch: Instant::now(),
            outputs: Vec::new(),
            complete: None,
            failure: None,
            log: Log::new(host.network.local_addr().ok()),
            told: Told::default(),
            connections: BTreeMap::new(),
            convoys: Convoys::new(),
            transport: Arc::new(transport),
            inbox,
            tasks: JoinSet::new(),
            host,
        };
        engine.list_members();
        engine.publish();
        engine
    }

    async fn run(mut self) -> (Queues, Result<(), Error>) {
        self.log.listening(&self.host.config.listen);
        let outcome = loop {
            let id = self.host.config.id;
            break Err(match self.take_turns().await {
                Stop::Renumber(next) => match new_machine(&self.host, Identity::new(id, next)) {
                    Ok(machine) => {
                        info!(
                            "the cluster has moved on without this life; it is now incarnation {next}"
                        );
                        self.tasks.abort_all();
                        self = Self::new(self.host, machine);
                        continue;
                    }
                    Err(error) => error,
                },
                Stop::Left => break Ok(()),
                Stop::Duplicate(witness) => Error::DuplicateId { id, witness },
                Stop::NeverFormed(unsent) => Error::NeverFormed(unsent),
                Stop::Minority(up) => {
                    let n = self.machine.members();
                    Fence::Minority { up, n }.into()
                }
                Stop::Retired(witness) => Error::Retired { id, witness },
                Stop::NotHandedOver => Error::NotHandedOver,
                Stop::Stalled(limit) => Fence::Stalled(limit).into(),
                Stop::StaleStore(witness) => self.host.refuse(StoreFault::Stale(format!(
                    "node {witness} knows of later work by this node"
                ))),
                Stop::PastRetention(cause) if self.host.disk.is_some() => {
                    Fence::PastRetentionOnDisk(cause).into()
                }
                Stop::PastRetention(cause) => Fence::PastRetention(cause).into(),
                Stop::Failed(cause) => self.failure.take().unwrap_or(Error::Internal(cause)),
                other => internal(format!("{other:?}")),
            });
        };
        if (self.complete).is_some_and(|batch| self.machine.reach(batch) == 1) {
            warn!("stopping while no other node is known to have this node's last message");
        }
        (self.depart().await, outcome)
    }

    async fn take_turns(&mut self) -> Stop {
        let (shared, network) = (self.host.queues.shared.clone(), self.host.network.clone());
        let handshakes = Arc::new(Semaphore::new(HANDSHAKES));
        let accept = || accept(&*network, handshakes.clone());
        let mut accepting = Box::pin(accept());
        let (mut timer, mut inputs) = (Box::pin(sleep(Duration::ZERO)), Vec::new());
        loop {
            tokio::select! {
                biased;
                () = &mut timer => {
                    while self.tasks.try_join_next().is_some() {}
                    self.log.remind(&self.machine, &self.host.config.settings);
                }
                (caller, permit) = &mut accepting => {
                    self.tasks.spawn(self.transport.clone().answer(caller, permit));
                    accepting = Box::pin(accept());
                }
                () = shared.wake.notified() => {}
                () = Disk::reported(&mut self.host.disk) => {}
                _ = self.inbox.recv_many(&mut inputs, INBOX) => {}
            }
            if let Some(stop) = self.turn(&mut inputs) {
                return stop;
            }
            let due = self.epoch + self.machine.poll_timeout();
            let due = (self.host.disk.as_ref()).map_or(due, |disk| disk.next_turn(due));
            if due != timer.deadline() {
                timer.as_mut().reset(due);
            }
        }
    }

    fn turn(&mut self, inputs: &mut Vec<Input>) -> Option<Stop> {
        // Whatever woke the engine, it reads its inbox, so nothing can crowd the peers out.
        while inputs.len() < INBOX
            && let Ok(input) = self.inbox.try_recv()
        {
            inputs.push(input);
        }
        self.machine.handle_timeout(self.epoch.elapsed());
        self.take_reloaded_file();
        self.handle_reports();
        inputs.drain(..).for_each(|input| self.handle(input));
        // Twice, since the timers that run with the outputs can make room for more payloads.
        for _ in 0..2 {
            self.offer_payloads();
            (self.outputs).extend(std::iter::from_fn(|| self.machine.poll_output()));
        }
        self.release()
    }

    fn handle(&mut self, input: Input) {
        match input {
            Input::Greeted {
                greeting,
                dialled,
                connection,
            } => {
                (self.machine).handle_greeting(connection.id, &greeting, dialled);
                self.connections.insert(connection.id, connection);
            }
            Input::Received {
                peer,
                connection,
                frames,
                midway,
            } => (self.machine).handle_frames((peer, connection), frames, midway),
            Input::Closed(peer, connection, cause) => {
                self.log.closed(peer, &cause);
                self.machine.handle_closed(peer, connection);
            }
            Input::Remote(peer) => self.log.remote(peer),
            Input::DialFailed(peer, failure) => {
                let address = &self.host.config.listing.addresses[peer.index()];
                self.log.dial_failed(peer, address, &failure);
                if failure.is_stranger() {
                    self.machine.handle_stranger();
                }
                let kind = match failure.is_refusal() {
                    true => DialFailure::Refused,
                    false => DialFailure::Other,
                };
                self.machine.handle_dial_failed(peer, kind);
            }
            Input::Refused(from, failure) => {
                self.transport.counters.connections_refused.add(1);
                self.log.refused(from, &failure);
                if failure.is_stranger() {
                    self.machine.handle_stranger();
                }
            }
        }
    }

    fn offer_payloads(&mut self) {
        let queues = &mut self.host.queues;
        let (queued, leaving) = queues.collect();
        self.machine.handle_application(Application {
            has_room: queues.has_room(),
            progress: queues.shared.taken.get(),
            queued,
            leaving,
        });
        while let Some(payload) = queues.waiting.pop_front() {
            match self.machine.broadcast(payload) {
                Ok(_) => {}
                Err(BroadcastError::QueueFull(payload)) => {
                    return queues.waiting.push_front(payload);
                }
                Err(error) => return self.machine.stop(Stop::Failed(error.to_string())),
            }
        }
    }

    /// Closes the port, and gives the goodbyes a moment to leave.
    async fn depart(mut self) -> Queues {
        let Host {
            queues,
            network,
            lock,
            disk,
            ..
        } = self.host;
        drop((network, self.inbox, self.connections));
        let drained = async { while self.tasks.join_next().await.is_some() {} };
        let _ = timeout(LINGER, drained).await;
        self.tasks.shutdown().await;
        if let Some(disk) = disk {
            disk.store.release().await;
        }
        drop(lock);
        queues
    }
}

/// The next caller, once there is room for its handshake.
async fn accept(
    network: &dyn Network,
    handshakes: Arc<Semaphore>,
) -> ((Socket, SocketAddr), OwnedSemaphorePermit) {
    let permit = handshakes.acquire_owned().await;
    let permit = permit.expect("it is never closed");
    loop {
        match network.accept().await {
            Ok(caller) => return (caller, permit),
            Err(error) => {
                warn!("cannot accept a connection: {error}");
                sleep(Duration::from_millis(250)).await;
            }
        }
    }
}
