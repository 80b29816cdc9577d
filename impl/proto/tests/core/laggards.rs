//! When a healer leaves a peer out of its trees, and what it leaves out of a HAVE.

use vcube_proto::healing::{Config, Have, Healer, Holders, Output, Packet, Run};
use vcube_proto::{BatchSeq, ProcessId};

use crate::support::*;

const LAGGARD: ProcessId = ProcessId(2);

/// Founder 0 of three. Process 1 acknowledges everything at once.
struct Source(Healer);

impl Source {
    /// It has broadcast this many messages, each of which counts for 1,000 bytes, while 2 was lost.
    fn after_absence(messages: usize) -> Self {
        let mut config = Config::default();
        (config.lag_bytes, config.retain_bytes, config.brief_haves) = (2000, 60_000, true);
        let mut source = Self(Healer::new(cube(3), founder(0), config).unwrap());
        source.0.handle_lost(LAGGARD).unwrap();
        source.broadcast(messages);
        source.0.handle_opened(founder(2)).unwrap();
        source
    }

    fn broadcast(&mut self, messages: usize) {
        for _ in 0..messages {
            let seq = self.0.broadcast(vec![0; 808].into()).unwrap();
            self.acknowledge(1, seq.0);
        }
    }

    fn acknowledge(&mut self, peer: u32, batch: u64) {
        let run = |(from, through)| Run {
            from: ProcessId(from),
            after: BatchSeq(0),
            through: BatchSeq(through),
        };
        let runs = [(peer, batch), (peer + 1, 0)]
            .into_iter()
            .filter(|run| run.0 < 3);
        let ack = Packet::Ack {
            message: id(founder(0), batch),
            lives: Default::default(),
            holders: Holders::from_runs(runs.map(run).collect()).unwrap(),
        };
        self.0.handle_packet(founder(peer), ack).unwrap();
    }

    fn is_out(&self) -> bool {
        self.0.sidelined().eq([LAGGARD])
    }

    fn have(&mut self, peer: u32) -> Option<Have> {
        outputs(&mut self.0);
        self.0.compare(ProcessId(peer));
        outputs(&mut self.0)
            .into_iter()
            .find_map(|output| match output {
                Output::Send {
                    packet: Packet::Have(have),
                    ..
                } => Some(have),
                _ => None,
            })
    }
}

#[test]
fn a_peer_that_is_far_behind_holds_no_broadcast_up_until_it_has_caught_up() {
    assert!(!Source::after_absence(2).is_out());
    let mut source = Source::after_absence(3);
    source.broadcast(1);
    source.acknowledge(2, 2);
    assert!(source.is_out() && source.0.is_idle());
    source.acknowledge(2, 3);
    source.broadcast(1);
    assert!(!source.is_out() && source.0.awaited().eq([founder(2)]));
}

#[test]
fn a_peer_that_gains_fast_gets_another_round() {
    for (meanwhile, stays_out) in [(9, true), (10, false)] {
        let mut source = Source::after_absence(20);
        source.broadcast(meanwhile);
        source.acknowledge(2, 20);
        assert_eq!(source.is_out(), stays_out);
    }
}

#[test]
fn a_peer_that_loses_ground_is_waited_for_before_it_meets_the_limit() {
    let mut source = Source::after_absence(20);
    source.broadcast(10);
    assert!(source.is_out());
    source.broadcast(1);
    assert!(!source.is_out());
}

#[test]
fn a_peer_that_a_majority_needs_is_waited_for() {
    let mut source = Source::after_absence(20);
    source.0.handle_lost(ProcessId(1)).unwrap();
    assert!(!source.is_out());
}

#[test]
fn a_peer_that_goes_a_whole_session_without_a_message_stays_out_until_it_has_it() {
    let mut source = Source::after_absence(1);
    source.0.handle_lost(LAGGARD).unwrap();
    source.0.handle_opened(founder(2)).unwrap();
    source.broadcast(100);
    assert!(source.is_out());
    source.acknowledge(2, 1);
    assert!(!source.is_out());
}

#[test]
fn a_have_leaves_out_settled_streams_but_for_the_first_of_a_session() {
    let mut source = Source::after_absence(0);
    let message = message(founder(1), 1, &[]).into();
    let stable = BatchSeq(0);
    (source
        .0
        .handle_packet(founder(1), Packet::Tree { message, stable }))
    .unwrap();
    let said = |source: &mut Source| {
        let have = source.have(1)?;
        Some((
            have.has_baseline,
            Vec::from_iter(have.streams.iter().map(|it| it.source.id.0)),
        ))
    };
    assert_eq!(said(&mut source), Some((true, vec![1])));
    assert_eq!(said(&mut source), None);
    source.broadcast(1);
    assert_eq!(said(&mut source), Some((false, vec![0])));
    source.0.handle_lost(ProcessId(1)).unwrap();
    source.0.handle_opened(founder(1)).unwrap();
    assert_eq!(said(&mut source), Some((true, vec![0, 1])));
}
