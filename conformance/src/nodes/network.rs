//! Machines on a network that exists only in memory, and takes one step to cross.

mod disks;
mod wires;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vcube_proto::node::{Application, Machine, Nonce, Output, Settings, Stage, Stop, Suspicion};
use vcube_proto::{Identity, Incarnation, ProcessId, Record, Seq, Topology, healing};

use self::disks::{Disk, Rebooting};
pub use self::wires::Trouble;
use self::wires::{Input, Wires};

pub const STEP: Duration = Duration::from_millis(5);
/// The steps after which a node with a disk that has left comes back.
const RETURN: u32 = 6;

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
    disk: Disk,
}

impl Host {
    fn new(machine: Machine, started: Duration) -> Self {
        let (queued, complete) = (machine.last_seq(), machine.last_seq());
        Self {
            machine,
            peers: BTreeSet::new(),
            deliveries: 0,
            suspicions: 0,
            dials: 0,
            joined: false,
            stop: None,
            application: Application {
                queued,
                ..Application::default()
            },
            complete,
            started,
            disk: Disk::default(),
        }
    }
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
    Reboot(Identity),
    /// The host's next step has yet to be synced. This is never handed out, nor is what follows it.
    Unsynced(usize),
}

/// Host k has the address of id k. A host beyond those can dial, but cannot be dialled.
pub struct Network {
    pub hosts: BTreeMap<usize, Host>,
    pub settings: Settings,
    /// By id. The ids that it lacks have the defaults.
    pub configs: Vec<healing::Config>,
    /// How many of an application's payloads may be incomplete at once. With more than two, the
    /// core would batch them, which the model does not.
    pub window: u64,
    pub now: Duration,
    pub wires: Wires,
    /// What each host has written to its recording.
    #[cfg(test)]
    pub recordings: BTreeMap<usize, String>,
    topology: Topology,
    /// The last life of each host, as its state file has it.
    lives: BTreeMap<usize, Identity>,
    rebooting: BTreeMap<usize, Rebooting>,
    /// The ids that each host's file says are retired.
    retired: BTreeMap<usize, Vec<ProcessId>>,
    nonce: Nonce,
    events: Vec<Event>,
}

impl Network {
    pub fn new(n: usize) -> Self {
        Self {
            hosts: BTreeMap::new(),
            settings: Settings::default(),
            configs: Vec::new(),
            window: 1,
            now: Duration::ZERO,
            wires: Wires::default(),
            #[cfg(test)]
            recordings: BTreeMap::new(),
            topology: Topology::new(n as u32).expect("a model has that size"),
            lives: BTreeMap::new(),
            rebooting: BTreeMap::new(),
            retired: BTreeMap::new(),
            nonce: Nonce::MIN,
            events: Vec::new(),
        }
    }

    pub fn start(&mut self, host: usize, id: usize, incarnation: u64) {
        self.kill(host);
        let me = Identity::new(ProcessId(id as u32), Incarnation(incarnation));
        self.nonce = self.nonce.saturating_add(1);
        let config = self.config_of(me.id);
        let machine = Machine::new(self.topology, (me, self.nonce), self.settings, config);
        self.plug(
            host,
            Host::new(machine.expect("the id is of the topology"), self.now),
        );
        self.lives.insert(host, me);
        self.events.push(Event::Start(me));
    }

    fn config_of(&self, id: ProcessId) -> healing::Config {
        self.configs.get(id.index()).copied().unwrap_or_default()
    }

    /// A file lists the founders and the node itself. It hears of any other from its peers.
    fn plug(&mut self, index: usize, mut host: Host) {
        let id = host.machine.identity().id;
        let retired = self.retired.get(&index).map_or(&[][..], Vec::as_slice);
        host.machine.handle_members(id.0 + 1, retired);
        self.hosts.insert(index, host);
        self.wires.listen(index, id);
    }

    pub fn start_all(&mut self, incarnation: u64) {
        (0..self.topology.size() as usize).for_each(|id| self.start(id, id, incarnation));
    }

    pub fn restart(&mut self, host: usize) {
        match self.lives.get(&host) {
            Some(last) => self.start(host, last.id.index(), last.incarnation.0 + 1),
            None => self.start(host, host, 0),
        }
    }

    pub fn kill(&mut self, host: usize) {
        let down = self.rebooting.remove(&host).map(Rebooting::into_host);
        if let Some(killed) = self.hosts.remove(&host).or(down) {
            self.settle(host);
            self.wires.unplug(host);
            self.events.push(Event::End(killed.machine.identity()));
        }
    }

    pub fn leave(&mut self, host: usize) {
        (self.hosts.entry(host)).and_modify(|host| host.application.leaving = true);
    }

    /// The operator never retires the last id.
    pub fn retire(&mut self, host: usize, id: usize) {
        let id = ProcessId(id as u32);
        let all: BTreeSet<_> = self.retired.values().flatten().chain([&id]).collect();
        if all.len() == self.configs.len() {
            return;
        }
        let retired = self.retired.entry(host).or_default();
        retired.push(id);
        if let Some(host) = self.hosts.get_mut(&host) {
            host.machine.handle_members(0, retired);
        }
    }

    /// Whether anything but a test is under way.
    pub fn is_busy(&self) -> bool {
        self.wires.is_busy() || self.hosts.values().any(|host| host.disk.is_busy())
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
        let certain = (self.events.iter()).take_while(|it| !matches!(it, Event::Unsynced(_)));
        let count = certain.count();
        self.events.drain(..count).collect()
    }

    pub fn step(&mut self) {
        self.now += STEP;
        self.wires.advance(STEP);
        self.resume_where_due();
        let is_awake = |index: &usize| !self.wires.has(Trouble::Pause(*index));
        let awake: Vec<_> = self.hosts.keys().copied().filter(is_awake).collect();
        for (_, host) in (self.hosts.iter_mut()).filter(|(index, _)| is_awake(index)) {
            host.machine.handle_timeout(self.now - host.started);
        }
        for (to, input) in self.wires.arrivals() {
            let Host { machine, disk, .. } = self.hosts.get_mut(&to).expect("it listens");
            let has_core = disk.is_resumable();
            match input {
                Input::Greeting(id, greeting, dialled) => {
                    machine.handle_greeting(id, &greeting, dialled);
                    let is_later =
                        greeting.session > 0 && greeting.you.process == machine.identity();
                    if is_later && machine.stage() != Stage::Running && !has_core {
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
            self.sync(index);
            let host = self.hosts.get_mut(&index).expect("it was just listed");
            host.application.has_room = !self.wires.has(Trouble::Stall(index));
            host.machine.handle_application(host.application);
            self.drain(index);
        }
    }

    /// Carries out what the host's machine asks for.
    fn drain(&mut self, index: usize) {
        let mut loads = Vec::new();
        while let Some(host) = self.hosts.get_mut(&index)
            && let Some(output) = host.machine.poll_output()
        {
            let me = host.machine.identity();
            match output {
                Output::Record(record) => {
                    #[cfg(test)]
                    (self.recordings.entry(index).or_default()).push_str(&format!("{record}\n"));
                    self.events.push(Event::Record(me, record));
                }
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
                Output::Write(write) => self.write(index, *write),
                Output::Load(after) => loads.push(after),
                Output::Stop(Stop::Left)
                    if host.application.leaving && host.disk.is_resumable() =>
                {
                    return self.reboot(index, RETURN);
                }
                Output::Stop(stop) => {
                    self.events.push(match stop {
                        Stop::Left if host.application.leaving => Event::End(me),
                        Stop::NotHandedOver if host.application.leaving => Event::End(me),
                        Stop::Retired(_)
                            if self.retired.values().flatten().any(|&it| it == me.id) =>
                        {
                            Event::End(me)
                        }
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
        // Reads come after all the writes, or a DATA could be shorter than the model's.
        for after in loads {
            if let Some(host) = self.hosts.get_mut(&index) {
                (host.machine).handle_loaded(after, host.disk.messages.after(after));
                self.drain(index);
            }
        }
    }
}
