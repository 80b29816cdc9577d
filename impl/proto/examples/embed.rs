//! Embeds healers in an event loop, on a made-up network and clock.
//!
//! Process 4 has died unnoticed when 0 broadcasts, and the tree heals round it. It restarts, and
//! gets what is broadcast from there on. Then 7 is cut off, and catches up when it is back.
//!
//! Here the network itself says when a session breaks. On a real one that takes timeouts and
//! handshakes, which `vcube_proto::node::Machine` supplies.

use std::collections::VecDeque;
use std::error::Error;

use vcube_proto::healing::{Config, Healer, Output, Packet};
use vcube_proto::{Identity, Incarnation, ProcessId, Topology};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// Every packet takes one tick to arrive. Positions are compared once in this many.
const COMPARE_EVERY: u32 = 5;

struct Network {
    /// By id. `None` while that process is down.
    healers: Vec<Option<Healer>>,
    /// Each packet after its sender and its receiver.
    wire: VecDeque<(Identity, Identity, Packet)>,
    delivered: Vec<usize>,
    now: u32,
}

impl Network {
    fn healer(&mut self, id: ProcessId) -> Result<&mut Healer> {
        let healer = self.healers[id.index()].as_mut();
        Ok(healer.ok_or("that process is down")?)
    }

    fn run(&mut self, ticks: u32) -> Result {
        for _ in 0..ticks {
            for (from, to, packet) in self.wire.drain(..) {
                let receiver = self.healers[to.id.index()].as_mut();
                if let Some(healer) = receiver.filter(|healer| healer.identity() == to) {
                    healer.handle_packet(from, packet)?;
                }
            }
            if self.now.is_multiple_of(COMPARE_EVERY) {
                self.compare();
            }
            (0..self.healers.len()).try_for_each(|index| self.drive(index))?;
            self.now += 1;
        }
        Ok(())
    }

    /// Neighbours tell each other where they stand, which is how one learns what it has missed.
    fn compare(&mut self) {
        let mut pairs = Vec::new();
        for healer in self.healers.iter_mut().flatten() {
            healer.tick();
            let me = healer.identity().id;
            pairs.extend(
                healer
                    .neighbours()
                    .flat_map(|peer| [(me, peer), (peer, me)]),
            );
        }
        for (id, peer) in pairs {
            if let Ok(healer) = self.healer(id) {
                healer.compare(peer);
            }
        }
    }

    /// Carries out what one healer asks for.
    fn drive(&mut self, index: usize) -> Result {
        let Some(healer) = &mut self.healers[index] else {
            return Ok(());
        };
        // A restarted process joins once a peer has told it where the streams stand.
        if healer.has_baseline() {
            healer.announce();
        }
        let me = healer.identity();
        let say = |what: String| println!("tick {:>3}  process {me} {what}", self.now);
        while let Some(output) = healer.poll_output() {
            match output {
                Output::Send { to, packet } => self.wire.push_back((me, to, packet)),
                Output::Deliver(message) => {
                    for (seq, payload) in message.deliveries() {
                        self.delivered[index] += 1;
                        say(format!("delivers {seq}: {payload:?}"));
                    }
                }
                Output::Complete { last, reach, .. } => {
                    say(format!("knows that {reach} have {last}"))
                }
                Output::Joined => say("has joined".into()),
                Output::Stop(cause) => return Err(cause.into()),
                _ => {}
            }
        }
        Ok(())
    }

    /// Breaks every session of `id`. Both ends are told, and what was in flight is lost.
    fn disconnect(&mut self, id: ProcessId) -> Result {
        (self.wire).retain(|(from, to, _)| from.id != id && to.id != id);
        for peer in self.peers_of(id) {
            self.healer(peer.id)?.handle_lost(id)?;
            if let Ok(healer) = self.healer(id) {
                healer.handle_lost(peer.id)?;
            }
        }
        Ok(())
    }

    /// Starts a session between `life` and every other process that is up.
    fn connect(&mut self, life: Identity) -> Result {
        for peer in self.peers_of(life.id) {
            self.healer(peer.id)?.handle_opened(life)?;
            self.healer(life.id)?.handle_opened(peer)?;
        }
        Ok(())
    }

    fn peers_of(&self, id: ProcessId) -> Vec<Identity> {
        let lives = self.healers.iter().flatten().map(Healer::identity);
        lives.filter(|life| life.id != id).collect()
    }
}

fn main() -> Result {
    let (topology, config) = (Topology::new(8)?, Config::default());
    let [source, crashing, cut_off] = [0, 4, 7].map(ProcessId);
    let start = |id| Ok(Some(Healer::new(topology, Identity::founder(id), config)?));
    let mut network = Network {
        healers: topology.processes().map(start).collect::<Result<_>>()?,
        wire: VecDeque::new(),
        delivered: vec![0; 8],
        now: 0,
    };

    network.healers[crashing.index()] = None;
    network
        .healer(source)?
        .broadcast("around the crash".into())?;
    network.run(10)?;
    network.disconnect(crashing)?;
    network.run(20)?;

    let newcomer = Identity::new(crashing, Incarnation(1));
    network.healers[crashing.index()] = Some(Healer::new(topology, newcomer, config)?);
    network.connect(newcomer)?;
    network.run(20)?;

    network.disconnect(cut_off)?;
    network.healer(source)?.broadcast("in a partition".into())?;
    network.run(20)?;
    assert_eq!(network.delivered, [2, 2, 2, 2, 1, 2, 2, 1]);
    network.connect(Identity::founder(cut_off))?;
    network.run(20)?;
    assert_eq!(network.delivered, [2, 2, 2, 2, 1, 2, 2, 2]);
    Ok(())
}

#[test]
fn the_example_runs() -> Result {
    main()
}
