//! The time that a healer takes per event, over whole fault-free broadcasts.
//!
//! An event is a call to `broadcast` or `handle_packet`, with the draining of its outputs.

use std::collections::VecDeque;
use std::hint::black_box;
use std::time::{Duration, Instant};

use bytes::Bytes;
use vcube_proto::healing::{Config, Healer, Output, Packet};
use vcube_proto::{Identity, Topology};

const SIZES: [u32; 3] = [8, 1024, 65_536];
const PAYLOAD: Bytes = Bytes::from_static(&[7; 256]);

const SAMPLE_TIME: Duration = Duration::from_millis(100);
const SAMPLES: usize = 21;
/// The samples before those, which are thrown away.
const WARM_UP: usize = 3;

struct Cluster {
    cores: Vec<Healer>,
    /// Each packet after its sender and its receiver.
    wire: VecDeque<(Identity, Identity, Packet)>,
}

impl Cluster {
    fn new(n: u32) -> Self {
        let topology = Topology::new(n).unwrap();
        let core = |id| Healer::new(topology, Identity::founder(id), Config::default()).unwrap();
        Self {
            cores: topology.processes().map(core).collect(),
            wire: VecDeque::new(),
        }
    }

    /// Runs one broadcast from each source, all at once, and counts the events.
    fn round(&mut self, sources: usize) -> u64 {
        for source in 0..sources {
            self.cores[source].broadcast(PAYLOAD).unwrap();
            self.drain(source);
        }
        let mut events = sources as u64;
        while let Some((from, to, packet)) = self.wire.pop_front() {
            let to = to.id.index();
            self.cores[to].handle_packet(from, packet).unwrap();
            self.drain(to);
            events += 1;
        }
        events
    }

    fn drain(&mut self, id: usize) {
        let from = self.cores[id].identity();
        while let Some(output) = self.cores[id].poll_output() {
            match output {
                Output::Send { to, packet } => self.wire.push_back((from, to, packet)),
                other => drop(black_box(other)),
            }
        }
    }
}

/// The median time per event, in nanoseconds.
fn measure(sources: usize, n: u32) -> f64 {
    let mut cluster = Cluster::new(n);
    let mut sample = || {
        let (start, mut events) = (Instant::now(), 0);
        while start.elapsed() < SAMPLE_TIME {
            events += cluster.round(sources);
        }
        start.elapsed().as_nanos() as f64 / events as f64
    };
    let samples = std::iter::repeat_with(&mut sample).take(WARM_UP + SAMPLES);
    let mut samples = Vec::from_iter(samples).split_off(WARM_UP);
    samples.sort_by(f64::total_cmp);
    samples[SAMPLES / 2]
}

fn main() {
    println!("| sources | n=8 | n=1,024 | n=65,536 | n=1,024 over n=8 |\n|---|---|---|---|---|");
    for sources in [1, 8] {
        let [small, medium, large] = SIZES.map(|n| measure(sources, n));
        let ratio = medium / small;
        println!("| {sources} | {small:.0} ns | {medium:.0} ns | {large:.0} ns | {ratio:.2} |");
    }
}
