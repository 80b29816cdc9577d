//! The time that a healer takes per event, over whole fault-free broadcasts.
//!
//! An event is a call to `broadcast` or `handle_packet`, with the draining of its outputs.

use std::collections::VecDeque;
use std::hint::black_box;
use std::time::Instant;

use bytes::Bytes;
use criterion::{Criterion, SamplingMode, Throughput};
use vcube_proto::healing::{Config, Healer, Output, Packet};
use vcube_proto::{Identity, Topology};

const SIZES: [u32; 3] = [8, 1024, 65_536];
const PAYLOAD: Bytes = Bytes::from_static(&[7; 256]);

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

/// The median time per event of criterion's runs, in nanoseconds, unless it filtered this one out.
fn measure(criterion: &mut Criterion, sources: usize, n: u32) -> Option<f64> {
    let mut cluster = Cluster::new(n);
    let events = cluster.round(sources);
    let mut samples = Vec::new();
    let mut group = criterion.benchmark_group(format!("sources={sources}"));
    group.sampling_mode(SamplingMode::Flat);
    group.throughput(Throughput::Elements(events));
    group.bench_function(format!("n={n}"), |bencher| {
        bencher.iter_custom(|rounds| {
            let start = Instant::now();
            let events: u64 = (0..rounds).map(|_| cluster.round(sources)).sum();
            let elapsed = start.elapsed();
            samples.push(elapsed.as_nanos() as f64 / events as f64);
            elapsed
        });
    });
    group.finish();
    samples.sort_by(f64::total_cmp);
    samples.get(samples.len() / 2).copied()
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(std::time::Duration::from_millis(500))
        .measurement_time(std::time::Duration::from_secs(2))
        .configure_from_args();
    let rows = [1, 8].map(|sources| (sources, SIZES.map(|n| measure(&mut criterion, sources, n))));
    println!("| sources | n=8 | n=1,024 | n=65,536 | n=1,024 over n=8 |\n|---|---|---|---|---|");
    for row in rows {
        if let (sources, [Some(small), Some(medium), Some(large)]) = row {
            let ratio = medium / small;
            println!("| {sources} | {small:.0} ns | {medium:.0} ns | {large:.0} ns | {ratio:.2} |");
        }
    }
}
