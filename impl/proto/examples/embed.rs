//! Embeds the broadcaster and the detector in an event loop, on a made-up network and clock.
//!
//! Process 4 has died unnoticed when 0 broadcasts. The detector finds it and the tree heals. Then 4
//! restarts, and gets what is broadcast from there on.

use std::collections::VecDeque;
use std::error::Error;
use std::time::Duration;

use vcube_proto::{
    Action, Broadcaster, Config, Detector, DetectorAction, DetectorConfig, Envelope, Identity,
    Incarnation, Notice, Probe, ProcessId, Roster, Topology,
};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// Every packet takes one tick to arrive.
const TICK: Duration = Duration::from_millis(1);
const TESTING: DetectorConfig =
    DetectorConfig::new(Duration::from_millis(10), Duration::from_millis(5));

enum Frame {
    Packet(Envelope),
    Probe(Identity, Probe),
}

type Wire = VecDeque<(ProcessId, Frame)>;

struct Node {
    broadcaster: Broadcaster,
    detector: Detector,
    delivered: usize,
}

impl Node {
    fn new(broadcaster: Broadcaster, detector: Detector) -> Self {
        Self {
            broadcaster,
            detector,
            delivered: 0,
        }
    }

    fn receive(&mut self, frame: Frame) -> Result {
        match frame {
            Frame::Packet(envelope) => self.broadcaster.handle_packet(envelope)?,
            Frame::Probe(from, probe) => self.detector.handle_probe(from, probe)?,
        }
        Ok(())
    }

    /// Carries out what both machines ask for, and keeps their views in step.
    fn drive(&mut self, now: Duration, wire: &mut Wire) -> Result {
        let me = self.broadcaster.identity();
        let say = |what: String| println!("{:>3} ms  process {me} {what}", now.as_millis());
        self.detector.handle_timeout(now);
        while let Some(action) = self.detector.poll_action() {
            match action {
                DetectorAction::Send { to, probe } => wire.push_back((to, Frame::Probe(me, probe))),
                DetectorAction::ViewChanged(notice) => self.broadcaster.handle_notice(notice)?,
                DetectorAction::Suspected => return Err("wrongly suspected; stopping".into()),
                _ => {}
            }
        }
        while let Some(action) = self.broadcaster.poll_action() {
            match action {
                Action::Send(envelope) => {
                    // The detector reports the crash only of an incarnation that it has heard of.
                    self.detector.handle_notice(Notice::alive(envelope.to))?;
                    wire.push_back((envelope.to.id, Frame::Packet(envelope)));
                }
                Action::ViewChanged(notice) => self.detector.handle_notice(notice)?,
                Action::Deliver(message) => {
                    for (seq, payload) in message.deliveries() {
                        self.delivered += 1;
                        say(format!("delivers {seq}: {payload:?}"));
                    }
                }
                Action::Complete { last, .. } => say(format!("knows that all have {last}")),
                Action::Joined => say("has joined".into()),
                _ => {}
            }
        }
        Ok(())
    }
}

struct Network {
    nodes: Vec<Option<Node>>,
    wire: Wire,
    now: Duration,
}

impl Network {
    fn run(&mut self, ticks: u32) -> Result {
        for _ in 0..ticks {
            for (to, frame) in self.wire.drain(..) {
                if let Some(node) = &mut self.nodes[to.index()] {
                    node.receive(frame)?;
                }
            }
            for node in self.nodes.iter_mut().flatten() {
                node.drive(self.now, &mut self.wire)?;
            }
            self.now += TICK;
        }
        Ok(())
    }

    fn broadcast(&mut self, id: usize, payload: &'static str) -> Result {
        let node = self.nodes[id].as_mut().ok_or("that process is down")?;
        node.broadcaster.broadcast(payload.into())?;
        Ok(())
    }
}

fn main() -> Result {
    let (topology, config, now) = (Topology::new(8)?, Config::default(), Duration::ZERO);
    let mut nodes = Vec::new();
    for id in topology.processes() {
        let broadcaster = Broadcaster::new(topology, id, config)?;
        let detector = Detector::new(topology, id, TESTING, now)?;
        nodes.push(Some(Node::new(broadcaster, detector)));
    }
    let wire = Wire::new();
    let mut network = Network { nodes, wire, now };

    network.nodes[4] = None;
    network.broadcast(0, "around the crash")?;
    network.run(40)?;

    // A real newcomer asks each peer for its incarnation. Here they are all founders.
    let (me, roster) = (
        Identity::new(ProcessId(4), Incarnation(1)),
        Roster::default(),
    );
    let broadcaster = Broadcaster::rejoin(topology, me, &roster, config)?;
    let detector = Detector::rejoin(topology, me, &roster, TESTING, network.now)?;
    network.nodes[4] = Some(Node::new(broadcaster, detector));
    network.run(20)?;
    network.broadcast(0, "welcome back")?;
    network.run(20)?;

    let counts: Vec<_> = network
        .nodes
        .iter()
        .flatten()
        .map(|n| n.delivered)
        .collect();
    assert_eq!(counts, [2, 2, 2, 2, 1, 2, 2, 2]);
    Ok(())
}

#[test]
fn the_example_runs() -> Result {
    main()
}
