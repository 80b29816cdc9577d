//! Machines on a network that exists only in memory, and takes one step to cross.

mod wires;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vcube_proto::node::{Application, Machine, Nonce, Output, Settings, Stage, Stop, Suspicion};
use vcube_proto::{Identity, Incarnation, ProcessId, Record, Seq, Topology, healing};

pub use self::wires::Trouble;
use self::wires::{Input, Wires};

pub const STEP: Duration = Duration::from_millis(5);

/// A machine, and what its application has asked and been told.
pub struct Host {
    pub machine: Machine,
    pub peers: BTreeSet<Identity>,
    pub deliveries: usize,
    pub suspicions: usize,
    pub dials: usize,
    pub joined: bool,
    pub stop: Option<Stop>,
    application: Application,
    complete: Seq,
    started: Duration,
}

/// What bears on the model, in the order in which it happens.
pub enum Event {
    Start(Identity),
    Record(Identity, Box<Record>),
    /// The first life, which has yet to start the protocol, starts a later session with the second.
    Reopen(Identity, Identity),
    /// A life ends by the operator's will, or to give way to the next.
    End(Identity),
    /// A life ends by its own.
    Stop(Identity, Stop),
    /// The first life says that the second has done what no correct node can.
    Blame(Identity, Identity, String),
}

/// Host k has the address of id k. A host beyond those can dial, but cannot be dialled.
pub struct Network {
    pub hosts: BTreeMap<usize, Host>,
    pub settings: Settings,
    pub config: healing::Config,
    /// How many of an application's payloads may be incomplete at once. With more than two, the
    /// core would batch them, which the model does not.
    pub window: u64,
    pub now: Duration,
    pub wires: Wires,
    topology: Topology,
    /// The last life of each host, as its state file has it.
    lives: BTreeMap<usize, Identity>,
    nonce: Nonce,
    events: Vec<Event>,
}

impl Network {
    pub fn new(n: usize) -> Self {
        Self {
            hosts: BTreeMap::new(),
            settings: Settings::default(),
            config: healing::Config::default(),
            window: 1,
            now: Duration::ZERO,
            wires: Wires::default(),
            topology: Topology::new(n as u32).expect("a model has that size"),
            lives: BTreeMap::new(),
            nonce: Nonce::MIN,
            events: Vec::new(),
        }
    }

    pub fn start(&mut self, host: usize, id: usize, incarnation: u64) {
        self.kill(host);
        let me = Identity::new(ProcessId(id as u32), Incarnation(incarnation));
        self.nonce = self.nonce.saturating_add(1);
        let machine = Machine::new(self.topology, (me, self.nonce), self.settings, self.config);
        let state = Host {
            machine: machine.expect("the id is of the topology"),
            peers: BTreeSet::new(),
            deliveries: 0,
            suspicions: 0,
            dials: 0,
            joined: false,
            stop: None,
            application: Application::default(),
            complete: Seq(0),
            started: self.now,
        };
        self.hosts.insert(host, state);
        self.lives.insert(host, me);
        self.wires.listen(host, me.id);
        self.events.push(Event::Start(me));
    }

    pub fn start_all(&mut self, incarnation: u64) {
        (0..self.topology.size() as usize).for_each(|id| self.start(id, id, incarnation));
    }

    pub fn restart(&mut self, host: usize) {
        let last = self.lives[&host];
        self.start(host, last.id.index(), last.incarnation.0 + 1);
    }

    pub fn kill(&mut self, host: usize) {
        if let Some(killed) = self.hosts.remove(&host) {
            self.wires.unplug(host);
            self.events.push(Event::End(killed.machine.identity()));
        }
    }

    pub fn leave(&mut self, host: usize) {
        (self.hosts.entry(host)).and_modify(|host| host.application.leaving = true);
    }

    /// Has a host broadcast if it has joined, has room in its window, and has sent less than `quota`.
    pub fn offer(&mut self, index: usize, quota: u32) {
        if let Some(host) = self.hosts.get_mut(&index)
            && (host.joined && !host.application.leaving)
            && host.application.queued.0 < (host.complete.0 + self.window).min(quota.into())
            && let Ok(position) = host.machine.broadcast("x".into())
        {
            host.application.queued = position;
            self.drain(index);
        }
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    pub fn step(&mut self) {
        self.now += STEP;
        self.wires.advance(STEP);
        let is_awake = |index: &usize| !self.wires.has(Trouble::Pause(*index));
        let awake: Vec<_> = self.hosts.keys().copied().filter(is_awake).collect();
        for (_, host) in (self.hosts.iter_mut()).filter(|(index, _)| is_awake(index)) {
            host.machine.handle_timeout(self.now - host.started);
        }
        for (to, input) in self.wires.arrivals() {
            let machine = &mut self.hosts.get_mut(&to).expect("it listens").machine;
            match input {
                Input::Greeting(id, greeting, dialled) => {
                    machine.handle_greeting(id, &greeting, dialled);
                    if greeting.session > 0 && machine.stage() != Stage::Running {
                        let peers = machine.poll_peers().into_iter().flatten();
                        let opened = peers.filter(|peer| peer.up && peer.process == greeting.from);
                        let me = machine.identity();
                        (self.events).extend(opened.map(|peer| Event::Reopen(me, peer.process)));
                    }
                }
                Input::Frame(peer, id, frame) => machine.handle_frames((peer, id), [frame], false),
                Input::Closed(peer, id) => machine.handle_closed(peer, id),
                Input::Failed(peer, failure) => machine.handle_dial_failed(peer, failure),
            }
        }
        for index in awake {
            let host = self.hosts.get_mut(&index).expect("it was just listed");
            host.application.has_room = !self.wires.has(Trouble::Stall(index));
            host.machine.handle_application(host.application);
            self.drain(index);
        }
    }

    /// Carries out what the host's machine asks for.
    fn drain(&mut self, index: usize) {
        while let Some(host) = self.hosts.get_mut(&index)
            && let Some(output) = host.machine.poll_output()
        {
            let me = host.machine.identity();
            match output {
                Output::Record(record) => self.events.push(Event::Record(me, record)),
                Output::Deliver(message) => host.deliveries += message.payloads.len(),
                Output::Complete { last, .. } => host.complete = last,
                Output::PeerUp(peer) => _ = host.peers.insert(peer),
                Output::PeerDown(peer, _) => _ = host.peers.remove(&peer),
                Output::Suspected(peer, Suspicion::Broke(how)) => {
                    self.events.push(Event::Blame(me, peer, how))
                }
                Output::Suspected(..) => host.suspicions += 1,
                Output::Joined => host.joined = true,
                Output::Stop(Stop::Renumber(next)) => {
                    return self.start(index, me.id.index(), next.0);
                }
                Output::Stop(stop) => {
                    self.events.push(match stop {
                        Stop::Left if host.application.leaving => Event::End(me),
                        _ => Event::Stop(me, stop.clone()),
                    });
                    host.stop = Some(stop);
                    self.wires.unplug(index);
                }
                Output::Dial(peer, greeting) => {
                    host.dials += 1;
                    self.wires.dial([index, peer.index()], greeting);
                }
                Output::Send(id, frame) => self.wires.send(index, id, frame),
                Output::Close(id) => self.wires.close(id),
                _ => {}
            }
        }
    }
}
