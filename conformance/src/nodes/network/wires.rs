//! Connections between hosts, which behave as TCP does, and their troubles.

use std::collections::BTreeMap;
use std::time::Duration;

use vcube_proto::ProcessId;
use vcube_proto::node::{ConnectionId, DialFailure, Frame, Greeting};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trouble {
    /// Nothing passes between two hosts, and dials fail. The lower comes first.
    Cut([usize; 2]),
    /// What the first sends the second waits.
    Delay([usize; 2]),
    /// Their connections are reset, and the first's dials to the second are refused.
    Refuse([usize; 2]),
    Pause(usize),
    /// The host's application takes no events.
    Stall(usize),
    /// The host's disk syncs nothing.
    SlowDisk(usize),
}

impl Trouble {
    pub fn cut(a: usize, b: usize) -> Self {
        Self::Cut([a.min(b), a.max(b)])
    }
}

pub enum Input {
    /// With the epoch of the receiver's own greeting, if it dialled.
    Greeting(ConnectionId, Box<Greeting>, Option<u64>),
    Frame(ProcessId, ConnectionId, Frame),
    Closed(ProcessId, ConnectionId),
    Failed(ProcessId, DialFailure),
}

#[derive(Clone, Copy)]
struct Wire {
    /// The dialler's host, and then the other.
    ends: [usize; 2],
    /// The dialler's epoch, until it has been answered.
    epoch: Option<u64>,
}

#[derive(Default)]
pub struct Wires {
    /// The hosts that run, with their ids.
    listeners: BTreeMap<usize, ProcessId>,
    open: BTreeMap<ConnectionId, Wire>,
    /// Each with its sender's host and its receiver's.
    in_flight: Vec<([usize; 2], Input)>,
    /// Each with the time that it has left.
    troubles: BTreeMap<Trouble, Duration>,
    dials: u64,
}

impl Wires {
    pub fn listen(&mut self, host: usize, id: ProcessId) {
        self.listeners.insert(host, id);
    }

    /// A process ends. What it has sent still arrives.
    pub fn unplug(&mut self, host: usize) {
        for id in self.between(|ends| ends.contains(&host)) {
            self.close(id);
        }
        self.in_flight.retain(|([_, to], _)| *to != host);
        self.listeners.remove(&host);
    }

    pub fn trouble(&mut self, trouble: Trouble, time: Duration) {
        self.troubles.insert(trouble, time);
        if let Trouble::Refuse(pair) = trouble {
            self.reset(pair);
        }
    }

    pub fn has(&self, trouble: Trouble) -> bool {
        self.troubles.contains_key(&trouble)
    }

    pub fn is_troubled(&self) -> bool {
        !self.troubles.is_empty()
    }

    /// Whether anything but a test or a receipt is about to arrive.
    pub fn is_busy(&self) -> bool {
        let is_idle =
            |input: &_| matches!(input, Input::Frame(.., Frame::Test | Frame::Receipt(_)));
        (self.in_flight.iter()).any(|(way, input)| !is_idle(input) && !self.is_held(*way))
    }

    pub fn between(&self, chosen: impl Fn([usize; 2]) -> bool) -> Vec<ConnectionId> {
        let wires = self.open.iter().filter(|(_, wire)| chosen(wire.ends));
        wires.map(|(&id, _)| id).collect()
    }

    /// Closes connections under their users, with the loss of the frames in flight on them.
    pub fn reset(&mut self, [a, b]: [usize; 2]) {
        for id in self.between(|ends| ends == [a, b] || ends == [b, a]) {
            (self.in_flight).retain(|(_, it)| !matches!(it, Input::Frame(_, on, _) if *on == id));
            self.close(id);
        }
    }

    pub fn advance(&mut self, time: Duration) {
        (self.troubles).retain(|_, left| left.checked_sub(time).map(|it| *left = it).is_some());
    }

    fn is_held(&self, way: [usize; 2]) -> bool {
        self.has(Trouble::Delay(way)) || self.has(Trouble::Pause(way[1]))
    }

    /// What arrives now, with the host that gets it.
    pub fn arrivals(&mut self) -> impl Iterator<Item = (usize, Input)> + use<> {
        let all = std::mem::take(&mut self.in_flight).into_iter();
        let (held, due): (Vec<_>, Vec<_>) = all.partition(|(way, _)| self.is_held(*way));
        self.in_flight = held;
        due.into_iter().map(|([_, to], input)| (to, input))
    }

    pub fn dial(&mut self, ends: [usize; 2], greeting: Box<Greeting>) {
        if self.has(Trouble::cut(ends[0], ends[1])) {
            self.fail(ends, DialFailure::Other);
        } else if self.has(Trouble::Refuse(ends)) || !self.listeners.contains_key(&ends[1]) {
            self.fail(ends, DialFailure::Refused);
        } else {
            self.dials += 1;
            let (id, epoch) = (ConnectionId(self.dials), Some(greeting.epoch));
            self.open.insert(id, Wire { ends, epoch });
            (self.in_flight).push((ends, Input::Greeting(id, greeting, None)));
        }
    }

    fn fail(&mut self, [dialler, peer]: [usize; 2], failure: DialFailure) {
        let failed = Input::Failed(ProcessId(peer as u32), failure);
        self.in_flight.push(([peer, dialler], failed));
    }

    pub fn send(&mut self, from: usize, id: ConnectionId, frame: Frame) {
        let Some(Wire { ends, epoch }) = self.open.remove(&id) else {
            return;
        };
        // TCP skips no byte, so the connection is of no more use. Neither end is told.
        if self.has(Trouble::cut(ends[0], ends[1])) {
            return epoch
                .iter()
                .for_each(|_| self.fail(ends, DialFailure::Other));
        }
        self.open.insert(id, Wire { ends, epoch: None });
        let input = match frame {
            Frame::Greeting(greeting) => Input::Greeting(id, greeting, epoch),
            frame => Input::Frame(self.listeners[&from], id, frame),
        };
        let to = ends[usize::from(ends[0] == from)];
        self.in_flight.push(([from, to], input));
    }

    pub fn close(&mut self, id: ConnectionId) {
        let Some(Wire { ends, epoch }) = self.open.remove(&id) else {
            return;
        };
        if epoch.is_some() {
            self.fail(ends, DialFailure::Other);
        }
        if !self.has(Trouble::cut(ends[0], ends[1])) {
            for way in [ends, [ends[1], ends[0]]] {
                (self.in_flight).push((way, Input::Closed(self.listeners[&way[0]], id)));
            }
        }
    }
}
