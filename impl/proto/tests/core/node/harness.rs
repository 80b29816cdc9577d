//! The machine under test, with a log of all that it does. Times are in milliseconds.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

pub use vcube_proto::healing::{Config, Have, Holders, Packet, Position, Run, Summary};
pub use vcube_proto::node::*;
pub use vcube_proto::{BatchSeq, Identity, Incarnation, ProcessId, Seq};

pub use crate::support::{cube, founder, id, life, message};

pub struct Node {
    pub machine: Machine,
    pub application: Application,
    pub now: u64,
    /// Each output, with its time.
    pub log: Vec<(u64, Output)>,
    /// The ids that do not answer a test.
    pub mute: BTreeSet<u32>,
    /// How every dial ends at once. With `None`, it stays under way.
    pub dials_end: Option<DialFailure>,
    /// The latest connection with each id.
    pub connections: BTreeMap<u32, ConnectionId>,
    /// Whether writes are synced at once. Otherwise they never are.
    pub syncs: bool,
    pub saved: Option<Saved>,
    /// The id at the other end of each connection.
    ends: Vec<u32>,
    /// How many packets each id has sent.
    numbers: BTreeMap<u32, u64>,
}

pub fn ms(time: u64) -> Duration {
    Duration::from_millis(time)
}

/// The life, with the nonce that it has unless a test gives it another.
pub fn known(process: Identity) -> Life {
    let nonce = Nonce::new(1 + u64::from(process.id.0) + 1000 * process.incarnation.0);
    let left = false;
    Life {
        process,
        nonce,
        left,
    }
}

pub fn gone(process: Identity) -> Life {
    Life {
        left: true,
        ..known(process)
    }
}

pub fn tree(source: Identity, batch: u64) -> Packet {
    let (message, stable) = (Arc::new(message(source, batch, &[])), BatchSeq(0));
    Packet::Tree { message, stable }
}

/// A packet that delivers nothing, and is answered with one packet.
pub fn fetch(source: Identity, after: u64) -> Packet {
    Packet::Fetch {
        after: id(source, after),
    }
}

/// The ACK of founder 0's message, which says that the first `reach` ids have it.
pub fn ack(batch: u64, reach: u32) -> Packet {
    let run = |(from, through)| Run {
        from: ProcessId(from),
        after: BatchSeq(0),
        through: BatchSeq(through),
    };
    Packet::Ack {
        message: id(founder(0), batch),
        lives: Default::default(),
        holders: Holders::from_runs([(0, batch), (reach, 0)].map(run).into()).unwrap(),
    }
}

/// A HAVE of a founder, by which the first `reach` ids have the stream of `source` up to `batch`.
pub fn have(source: Identity, batch: u64, reach: u32) -> Packet {
    let Packet::Ack { holders, lives, .. } = ack(batch, reach) else {
        unreachable!()
    };
    let (start, batch, next) = (Position::START, BatchSeq(batch), Seq(batch + 1));
    let summary = Summary {
        source,
        start,
        end: Position { batch, next },
        offer: batch,
        stable: BatchSeq(0),
        closed: false,
        holders,
    };
    Packet::Have(Have {
        lives,
        has_baseline: true,
        plea: 0,
        streams: vec![summary],
    })
}

/// Has the first run of an ACK's or a HAVE's holders reach over every id.
pub fn of_all(mut packet: Packet) -> Packet {
    let holders = match &mut packet {
        Packet::Ack { holders, .. } => holders,
        Packet::Have(have) => &mut have.streams[0].holders,
        _ => return packet,
    };
    *holders = Holders::from_runs(holders.runs()[..1].into()).unwrap();
    packet
}

impl Node {
    pub fn new(n: u32, me: Identity, tune: impl FnOnce(&mut Settings)) -> Self {
        let (mut settings, nonce) = (Settings::default(), known(me).nonce.unwrap());
        tune(&mut settings);
        Self::of(Machine::new(cube(n), (me, nonce), settings, Config::default()).unwrap())
    }

    pub fn configured(n: u32, me: Identity, tune: impl FnOnce(&mut Config)) -> Self {
        let (mut config, nonce) = (Config::default(), known(me).nonce.unwrap());
        tune(&mut config);
        Self::of(Machine::new(cube(n), (me, nonce), Settings::default(), config).unwrap())
    }

    pub fn of(machine: Machine) -> Self {
        Self {
            machine,
            syncs: true,
            saved: None,
            application: Application {
                has_room: true,
                ..Application::default()
            },
            now: 0,
            log: Vec::new(),
            mute: BTreeSet::new(),
            dials_end: Some(DialFailure::Other),
            connections: BTreeMap::new(),
            ends: Vec::new(),
            numbers: BTreeMap::new(),
        }
    }

    /// Founder 0 of a cluster that has just formed, connected to `peers`, with an empty log.
    pub fn running(n: u32, peers: &[u32], tune: impl FnOnce(&mut Settings)) -> Self {
        Self::new(n, founder(0), tune).formed(n, peers)
    }

    pub fn formed(self, n: u32, peers: &[u32]) -> Self {
        let mut node = self;
        for &id in peers {
            node.accept(founder(id), |it| it.stage = Stage::Forming);
        }
        node.report(peers[0], |it| {
            it.lives = (1..n).map(founder).map(known).collect()
        });
        assert_eq!(node.machine.stage(), Stage::Running);
        node.forget();
        node
    }

    pub fn forget(&mut self) {
        self.log.clear();
    }

    /// Gives the machine an input, and plays the peers' part in what follows.
    pub fn input(&mut self, input: impl FnOnce(&mut Machine)) {
        self.machine.handle_timeout(ms(self.now));
        input(&mut self.machine);
        self.machine.handle_application(self.application);
        while let Some(output) = self.machine.poll_output() {
            match (&output, self.dials_end) {
                (&Output::Dial(id, _), Some(how)) => self.machine.handle_dial_failed(id, how),
                (&Output::Send(on, Frame::Test), _) if !self.mute.contains(&self.end(on)) => {
                    let from = (ProcessId(self.end(on)), on);
                    self.machine.handle_frames(from, [Frame::Receipt(0)], false);
                }
                (Output::Write(write), _) if self.syncs => {
                    Saved::apply(&mut self.saved, write);
                    self.machine.handle_synced(write.number);
                }
                _ => {}
            }
            self.log.push((self.now, output));
            assert!(self.log.len() < 100_000, "the machine never falls quiet");
        }
    }

    /// Lets time pass, and wakes the machine only when it asks to be.
    pub fn wait(&mut self, time: u64) {
        let end = self.now + time;
        self.input(|_| ());
        while self.now < end {
            let due = self.machine.poll_timeout().as_nanos().div_ceil(1_000_000) as u64;
            self.now = due.clamp(self.now + 1, end);
            self.input(|_| ());
        }
    }

    pub fn end(&self, connection: ConnectionId) -> u32 {
        self.ends[connection.0 as usize]
    }

    /// A running peer that knows this node dials it. `change` makes the greeting say otherwise.
    pub fn accept(&mut self, from: Identity, change: impl FnOnce(&mut Greeting)) -> ConnectionId {
        self.greet(from, None, change)
    }

    /// The same, or with `dialled`, the answer to this node's dial of that epoch.
    pub fn greet(
        &mut self,
        from: Identity,
        dialled: Option<u64>,
        change: impl FnOnce(&mut Greeting),
    ) -> ConnectionId {
        let connection = ConnectionId(self.ends.len() as u64);
        let mut greeting = Greeting {
            from,
            nonce: known(from).nonce.unwrap(),
            stage: Stage::Running,
            epoch: connection.0 + 1,
            you: known(self.machine.identity()),
            session: 0,
            admission: Admission::Welcome,
        };
        change(&mut greeting);
        self.ends.push(from.id.0);
        self.input(|machine| machine.handle_greeting(connection, &greeting, dialled));
        if !self.is_closed(connection) {
            self.connections.insert(from.id.0, connection);
        }
        connection
    }

    pub fn frames(&mut self, id: u32, frames: impl IntoIterator<Item = Frame>) {
        let from = (ProcessId(id), self.connections[&id]);
        self.input(|machine| machine.handle_frames(from, frames, false));
    }

    /// The peer's next packets, which confirm nothing.
    pub fn packets(&mut self, id: u32, packets: impl IntoIterator<Item = Packet>) {
        let next = self.numbers.entry(id).or_default();
        let frames = Vec::from_iter(packets.into_iter().map(|packet| {
            *next += 1;
            Frame::Packet {
                number: *next - 1,
                received: 0,
                packet,
            }
        }));
        self.frames(id, frames);
    }

    pub fn report(&mut self, id: u32, fill: impl FnOnce(&mut Report)) {
        let mut report = Box::default();
        fill(&mut report);
        self.frames(id, [Frame::Report(report)]);
    }

    pub fn close(&mut self, id: u32) {
        let connection = self.connections[&id];
        self.input(|machine| machine.handle_closed(ProcessId(id), connection));
    }

    pub fn broadcast(&mut self) {
        self.input(|_| ());
        self.application.queued = self.machine.broadcast("x".into()).unwrap();
        self.input(|_| ());
    }

    pub fn is_closed(&self, connection: ConnectionId) -> bool {
        seen!(self, (_, Output::Close(it)) => *it).contains(&connection)
    }

    /// The packets sent on a connection, with their numbers.
    pub fn sent(&self, on: ConnectionId) -> Vec<(u64, Packet)> {
        seen!(self, (_, Output::Send(it, Frame::Packet { number, packet, .. })) if *it == on => (*number, packet.clone()))
    }

    /// The times at which `id` was dialled.
    pub fn dials(&self, id: u32) -> Vec<u64> {
        seen!(self, (at, Output::Dial(to, _)) if to.0 == id => *at)
    }

    pub fn dialled(&self) -> Vec<u32> {
        Vec::from_iter(BTreeSet::from_iter(
            seen!(self, (_, Output::Dial(to, _)) => to.0),
        ))
    }

    pub fn suspicions(&self) -> Vec<(u64, u32, Suspicion)> {
        seen!(self, (at, Output::Suspected(who, why)) => (*at, who.id.0, why.clone()))
    }

    pub fn stop(&self) -> Option<(u64, Stop)> {
        seen!(self, (at, Output::Stop(why)) => (*at, why.clone())).pop()
    }
}
