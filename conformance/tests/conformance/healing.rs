//! Healers that record, on a seeded network that is cut and mended, against the validator.

use std::collections::{BTreeMap, BTreeSet};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use vcube_conformance::{RecordingError, RecordingReport, Shortfall, validate_recordings};
use vcube_model::Property;
use vcube_proto::healing::{Config, Healer, OnGap, Output, Packet};
use vcube_proto::{Guarantee, Identity, Incarnation, ProcessId, Seq, Topology};

struct Network {
    topology: Topology,
    config: Config,
    rng: ChaCha8Rng,
    latest: Vec<Identity>,
    live: BTreeMap<Identity, Healer>,
    /// Both directions of each link that is down.
    down: BTreeSet<(u32, u32)>,
    wire: Vec<(Identity, Identity, Packet)>,
    files: Vec<String>,
    /// The next payload that each life is due from each source.
    due: BTreeMap<(Identity, Identity), Seq>,
    gaps: usize,
}

impl Network {
    fn new(n: u32, seed: u64, adjust: impl FnOnce(&mut Config)) -> Self {
        let (topology, mut config) = (Topology::new(n).unwrap(), Config::default());
        (config.broadcast.record, config.broadcast.max_batch_payloads) = (true, 5);
        adjust(&mut config);
        let latest: Vec<_> = topology.processes().map(Identity::founder).collect();
        let start = |&me| (me, Healer::new(topology, me, config).unwrap());
        Self {
            topology,
            config,
            rng: ChaCha8Rng::seed_from_u64(seed),
            live: latest.iter().map(start).collect(),
            latest,
            down: BTreeSet::new(),
            wire: Vec::new(),
            files: vec![String::new(); n as usize],
            due: BTreeMap::new(),
            gaps: 0,
        }
    }

    /// Runs `input` on the latest life of `id`, if that is live, and carries out its outputs.
    fn at(&mut self, id: u32, input: impl FnOnce(&mut Healer)) {
        let me = self.latest[id as usize];
        let Some(healer) = self.live.get_mut(&me) else {
            return;
        };
        input(healer);
        if healer.has_baseline() {
            healer.announce();
        }
        assert!(healer.retained_bytes() <= self.config.retain_bytes);
        let mut stops = false;
        while let Some(output) = healer.poll_output() {
            match output {
                Output::Send { to, packet } => self.wire.push((me, to, packet)),
                Output::Record(line) => self.files[id as usize] += &format!("{line}\n"),
                Output::StreamStart { source, first } if !me.is_founder() => {
                    self.due.insert((me, source), first);
                }
                Output::Deliver(message) => {
                    let due = self.due.entry((me, message.id.source));
                    let due = due.or_insert(Seq::FIRST);
                    assert_eq!(message.first, *due, "at {me}");
                    due.0 += message.payloads.len() as u64;
                }
                Output::Gap { source, last, .. } => {
                    self.due.insert((me, source), Seq(last.0 + 1));
                    self.gaps += 1;
                }
                Output::Stop(_) => stops = true,
                _ => {}
            }
        }
        if stops {
            self.kill(id);
        }
    }

    fn ids(&self) -> std::ops::Range<u32> {
        0..self.topology.size()
    }

    fn lose(&mut self, i: u32, j: u32) {
        let is_between = |a: Identity, b: Identity| [(i, j), (j, i)].contains(&(a.id.0, b.id.0));
        self.wire.retain(|&(from, to, _)| !is_between(from, to));
        for (at, peer) in [(i, j), (j, i)] {
            self.at(at, |healer| healer.handle_lost(ProcessId(peer)).unwrap());
        }
    }

    fn cut(&mut self, i: u32, j: u32) {
        self.down.extend([(i, j), (j, i)]);
        self.lose(i, j);
    }

    fn mend(&mut self, i: u32, j: u32) {
        self.down.retain(|link| ![(i, j), (j, i)].contains(link));
        for (at, peer) in [(i, j), (j, i)] {
            let life = self.latest[peer as usize];
            if self.live.contains_key(&life) {
                self.at(at, |healer| healer.handle_opened(life).unwrap());
            }
        }
    }

    fn partition(&mut self, minority: &[u32]) {
        for i in self.ids().filter(|id| !minority.contains(id)) {
            minority.iter().for_each(|&j| self.cut(i, j));
        }
    }

    fn heal(&mut self) {
        while let Some(&(i, j)) = self.down.first() {
            self.mend(i, j);
        }
    }

    fn kill(&mut self, id: u32) {
        self.live.remove(&self.latest[id as usize]);
        (self.ids().filter(|&j| j != id)).for_each(|j| self.lose(id, j));
    }

    fn restart(&mut self, id: u32) {
        let life = &mut self.latest[id as usize];
        life.incarnation = Incarnation(life.incarnation.0 + 1);
        let healer = Healer::new(self.topology, *life, self.config).unwrap();
        self.live.insert(*life, healer);
        for j in self.ids().filter(|&j| j != id) {
            match self.down.contains(&(id, j)) {
                true => self.lose(id, j),
                false => self.mend(id, j),
            }
        }
    }

    fn broadcast(&mut self, id: u32) {
        let payload = format!("{}", self.rng.random::<u32>());
        self.at(id, |healer| _ = healer.broadcast(payload.into()).unwrap());
    }

    /// Hands over any one packet. One that cannot arrive shows its sender that the peer is lost.
    fn carry(&mut self) {
        let place = self.rng.random_range(0..self.wire.len());
        let (from, to, packet) = self.wire.swap_remove(place);
        if self.live.contains_key(&to) && !self.down.contains(&(from.id.0, to.id.0)) {
            self.at(to.id.0, |healer| {
                healer.handle_packet(from, packet).unwrap()
            });
        } else {
            self.at(from.id.0, |healer| {
                if healer.lives().get(to.id) == to {
                    healer.handle_lost(to.id).unwrap();
                }
            });
        }
    }

    fn tick(&mut self, id: u32) {
        let mut neighbours = Vec::new();
        self.at(id, |healer| {
            healer.tick();
            neighbours.extend(healer.neighbours());
            neighbours.iter().for_each(|&peer| healer.compare(peer));
        });
        for peer in neighbours {
            self.at(peer.0, |healer| healer.compare(ProcessId(id)));
        }
    }

    fn drain(&mut self) {
        while !self.wire.is_empty() {
            self.carry();
        }
    }

    fn send_rounds(&mut self, sources: &[u32], rounds: usize) {
        for _ in 0..rounds {
            (sources.iter().chain(sources)).for_each(|&id| self.broadcast(id));
            self.drain();
        }
    }

    fn settle(&mut self, ticks: usize) {
        for _ in 0..ticks {
            self.ids().for_each(|id| self.tick(id));
            self.drain();
        }
    }

    fn validate(&self) -> Result<RecordingReport, RecordingError> {
        let folder = tempfile::tempdir().unwrap();
        let write = |(id, text)| {
            let path = folder.path().join(format!("{id}.jsonl"));
            std::fs::write(&path, text).unwrap();
            path
        };
        validate_recordings(&Vec::from_iter(self.files.iter().enumerate().map(write)))
    }

    #[track_caller]
    fn assert_finished(&self) {
        let report = self.validate().unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(report.outstanding, []);
        // A life that was killed while it was cut off looks like one that still is.
        assert!(report.live >= self.live.len());
    }

    fn running(&self) -> Vec<u32> {
        self.live.keys().map(|life| life.id.0).collect()
    }

    fn delivered(&self, at: u32, source: u32) -> u64 {
        let key = (self.latest[at as usize], self.latest[source as usize]);
        self.due.get(&key).map_or(0, |due| due.0 - 1)
    }
}

#[test]
fn random_cuts_kills_and_restarts_leave_finished_recordings() {
    for seed in 0..24 {
        let n = 3 + seed as u32 % 6;
        let mut network = Network::new(n, seed, |config| {
            if seed % 2 == 0 {
                config.broadcast.guarantee = Guarantee::BestEffort;
            }
            if seed % 4 >= 2 {
                (config.retain_bytes, config.on_gap) = (3000, OnGap::Skip);
            }
        });
        for _ in 0..3000 {
            let i = network.rng.random_range(0..n);
            let j = (i + network.rng.random_range(1..n)) % n;
            let is_live = network.running().contains(&i);
            match network.rng.random_range(0..400) {
                0 if is_live && i > 0 => network.kill(i),
                1..5 if !is_live => network.restart(i),
                5..12 => network.cut(i, j),
                12..20 => network.mend(i, j),
                20..50 => network.broadcast(i),
                50..65 => network.tick(i),
                _ if !network.wire.is_empty() => network.carry(),
                _ => {}
            }
        }
        network.heal();
        network.settle(60);
        network.assert_finished();
    }
}

#[test]
fn a_large_cluster_heals() {
    let mut network = Network::new(300, 1, |_| ());
    [256, 128, 1].into_iter().for_each(|j| network.cut(0, j));
    network.send_rounds(&[0], 2);
    network.kill(257);
    network.send_rounds(&[0], 1);
    network.settle(2);
    assert!(
        network
            .running()
            .iter()
            .all(|&id| network.delivered(id, 0) == 6)
    );
    network.assert_finished();
}

#[test]
fn a_chain_gets_everything_and_then_keeps_nothing() {
    let mut network = Network::new(6, 2, |_| ());
    for i in 0..6 {
        (i + 2..6).for_each(|j| network.cut(i, j));
    }
    network.send_rounds(&[0, 5], 4);
    network.settle(60);
    for id in 0..6 {
        assert_eq!([0, 5].map(|source| network.delivered(id, source)), [8, 8]);
    }
    assert!(network.live.values().all(|it| it.retained_bytes() == 0));
    let source = &network.live[&network.latest[0]];
    assert_eq!(source.reach(vcube_proto::BatchSeq(1)), 6);
    network.assert_finished();
}

#[test]
fn a_node_that_restarts_in_a_partition_gets_what_the_other_side_sent_meanwhile() {
    let mut network = Network::new(5, 3, |_| ());
    network.send_rounds(&[0, 3], 2);
    network.partition(&[3, 4]);
    network.kill(4);
    network.restart(4);
    network.settle(2);
    network.send_rounds(&[0, 3], 3);
    network.heal();
    network.settle(10);
    assert_eq!(network.validate().unwrap().live, 5);
    let first = r#"{"message":[0,0,5],"first":5"#;
    assert!(network.files[4].contains(first));
    assert_eq!([0, 3].map(|source| network.delivered(4, source)), [10, 10]);
    network.assert_finished();
}

#[test]
fn past_the_limit_the_larger_side_goes_on_whoever_sent() {
    for (sources, survivors) in [
        (&[0, 1, 2, 3, 4][..], &[2, 3, 4][..]),
        (&[3], &[2, 3, 4]),
        (&[0], &[1, 2, 3, 4]),
    ] {
        let mut network = Network::new(5, 4, |config| config.retain_bytes = 2000);
        network.partition(&[0, 1]);
        network.send_rounds(sources, 12);
        network.heal();
        network.settle(10);
        assert_eq!(network.running(), survivors, "{sources:?}");
        network.assert_finished();
    }
}

#[test]
fn when_every_node_was_alone_for_too_long_one_goes_on() {
    for seed in 0..8 {
        let mut network = Network::new(5, seed, |config| config.retain_bytes = 1000);
        (0..5).for_each(|id| network.partition(&[id]));
        network.send_rounds(&[0, 1, 2, 3, 4], 8);
        network.heal();
        network.settle(10);
        assert_eq!(network.running().len(), 1);
    }
}

#[test]
fn skipping_goes_on_after_the_gap() {
    let mut network = Network::new(3, 5, |config| {
        (config.retain_bytes, config.on_gap) = (1000, OnGap::Skip);
    });
    network.partition(&[2]);
    network.send_rounds(&[0], 10);
    network.heal();
    network.settle(5);
    assert_eq!((network.gaps, network.delivered(2, 0)), (1, 20));
    let source = &network.live[&network.latest[0]];
    assert_eq!(
        [1, 20].map(|batch| source.reach(vcube_proto::BatchSeq(batch))),
        [2, 3]
    );
    network.assert_finished();
}

fn healed_once() -> Network {
    let mut network = Network::new(3, 6, |_| ());
    network.partition(&[2]);
    network.send_rounds(&[0], 2);
    network.heal();
    network
}

#[test]
fn a_run_that_has_not_caught_up_or_has_lost_a_packet_is_not_finished() {
    let kinds = |network: &Network| {
        let outstanding = network.validate().unwrap().outstanding;
        Vec::from_iter(outstanding.into_iter().map(|item| item.kind))
    };
    let mut network = healed_once();
    assert_eq!(
        kinds(&network),
        [Shortfall::Property(Property::Convergence)]
    );
    network.settle(2);
    assert_eq!(kinds(&network), []);
    network.broadcast(0);
    network.wire.clear();
    assert!(kinds(&network).contains(&Shortfall::Property(Property::Completion)));
    assert!(kinds(&network).contains(&Shortfall::InFlight));
}

#[test]
fn a_packet_may_not_outlive_a_break_that_only_one_end_hears_of() {
    for (told, is_allowed) in [(&[0, 1][..], true), (&[0], false), (&[1], false)] {
        let mut network = Network::new(2, 7, |_| ());
        network.send_rounds(&[0], 1);
        for &id in told {
            let peer = network.latest[1 - id as usize];
            network.at(id, |healer| healer.handle_lost(peer.id).unwrap());
            network.at(id, |healer| healer.handle_opened(peer).unwrap());
        }
        network.send_rounds(&[0], 1);
        match network.validate() {
            Ok(_) => assert!(is_allowed, "{told:?}"),
            Err(error) => assert!(!is_allowed && error.to_string().contains("another session")),
        }
    }
}

#[test]
fn a_step_that_the_model_does_not_take_is_refused() {
    let mut network = healed_once();
    network.settle(2);
    for (id, honest, forged, cause) in [
        (0, r#""reach":2"#, r#""reach":3"#, "with a reach of 2"),
        (
            0,
            r#""holders":[[1,0,1],[2,0,0]]"#,
            r#""holders":[[1,0,1]]"#,
            "has not sent one",
        ),
        (
            0,
            r#""step":"opened""#,
            r#""step":"lost""#,
            "it has lost that peer",
        ),
        (
            2,
            r#""packet":"fetch""#,
            r#""packet":"refusal""#,
            "the model sends [FETCH",
        ),
        (2, r#""digest":""#, r#""digest":"0"#, "other payloads"),
        (2, r#""first":2"#, r#""first":3"#, "where 2 is due"),
        (2, r#""holders":[[0,"#, r#""holders":[[7,"#, "`holders`"),
        (2, r#""version":2"#, r#""version":4"#, "version 4"),
        (2, r#""on_gap":"stop""#, r#""on_gap":"wait""#, "`wait`"),
    ] {
        let original = network.files[id].clone();
        assert!(original.contains(honest), "{honest}");
        network.files[id] = original.replacen(honest, forged, 1);
        let error = network.validate().unwrap_err().to_string();
        assert!(error.contains(cause), "{forged}: {error}");
        network.files[id] = original;
    }
}
