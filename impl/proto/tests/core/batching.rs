//! A source's queue, its batches, and what they cost in memory.

use bytes::Bytes;
use vcube_proto::*;

use crate::support::*;

fn bytes(size: usize) -> Bytes {
    vec![0; size].into()
}

/// Completes each batch of process 0 of two in turn, and gives the sizes of their payloads.
fn batches(source: &mut Broadcaster) -> Vec<Vec<usize>> {
    let mut batches = Vec::new();
    while let Some(action) = source.poll_action() {
        if let Action::Deliver(message) = action {
            batches.push(message.payloads.iter().map(Bytes::len).collect());
            let (from, to, packet) = (founder(1), founder(0), Packet::Ack(message.id));
            source.handle_packet(Envelope { from, to, packet }).unwrap();
        }
    }
    batches
}

#[test]
fn the_largest_cluster_goes_first_unless_told_otherwise() {
    let ascending = configured(8, 0, |config| config.order = SendOrder::Ascending);
    for (mut source, expected) in [(core(8, 0), [4, 2, 1]), (ascending, [1, 2, 4])] {
        source.broadcast(bytes(1)).unwrap();
        assert_eq!(receivers(&actions(&mut source)), expected.map(founder));
    }
}

#[test]
fn payloads_wait_and_leave_as_one_batch() {
    let mut source = core(2, 0);
    let positions = [1, 2, 3].map(|size| source.broadcast(bytes(size)).unwrap());
    assert_eq!(positions, [Seq(1), Seq(2), Seq(3)]);
    assert_eq!((source.queued(), source.is_idle()), (2, false));
    actions(&mut source);
    for (batch, last) in [(1, Seq(1)), (2, Seq(3))] {
        let message = id(founder(0), batch);
        let done = receive(&mut source, founder(1), Packet::Ack(message));
        assert_eq!(done[0], Action::Complete { message, last });
    }
    assert!(source.is_idle());
}

#[test]
fn a_batch_keeps_to_its_limits_but_always_takes_one_payload() {
    let mut source = configured(2, 0, |config| {
        config.max_batch_bytes = 10;
        config.max_batch_payloads = 3;
    });
    for size in [1, 4, 6, 1, 11, 0, 0, 0, 0] {
        source.broadcast(bytes(size)).unwrap();
    }
    let expected: [&[usize]; 6] = [&[1], &[4, 6], &[1], &[11], &[0, 0, 0], &[0]];
    assert_eq!(batches(&mut source), expected);
}

#[test]
fn a_refused_payload_comes_back_and_uses_no_number() {
    let mut source = configured(2, 0, |config| {
        config.max_payload_bytes = 20;
        config.max_queued_bytes = 10;
        config.max_queued_payloads = 3;
    });
    let error = source.broadcast(bytes(21)).unwrap_err();
    assert!(matches!(error, BroadcastError::TooLarge { limit: 20, .. }));
    assert_eq!(error.into_payload(), bytes(21));
    for round in 0..2 {
        let accepted = [20, 4, 7, 6, 0, 0].map(|size| source.broadcast(bytes(size)));
        let full = |size| Err(BroadcastError::QueueFull(bytes(size)));
        let ok = |k: u64| Ok(Seq(round * 4 + k));
        assert_eq!(accepted, [ok(1), ok(2), full(7), ok(3), ok(4), full(0)]);
        assert_eq!(batches(&mut source), [&[20][..], &[4, 6, 0]]);
    }
}

#[test]
fn the_last_process_alive_completes_its_whole_queue() {
    let mut source = configured(2, 0, |config| config.max_batch_payloads = 1);
    for _ in 0..3 {
        source.broadcast(bytes(1)).unwrap();
    }
    source.handle_notice(Notice::crashed(founder(1))).unwrap();
    let (message, last) = (id(founder(0), 3), Seq(3));
    assert_eq!(
        actions(&mut source).pop(),
        Some(Action::Complete { message, last })
    );
}

#[test]
fn every_child_shares_the_callers_bytes() {
    let (mut source, payload) = (core(65_536, 9), bytes(100));
    source.broadcast(payload.clone()).unwrap();
    let shares = |action: &&Action| {
        matches!(action, Action::Send(Envelope { packet: Packet::Tree(message), .. })
            if message.payloads[0].as_ptr() == payload.as_ptr())
    };
    assert_eq!(actions(&mut source).iter().filter(shares).count(), 16);
}

#[test]
fn payloads_are_let_go_once_they_cannot_be_needed() {
    for (guarantee, kept) in [(Guarantee::BestEffort, false), (Guarantee::Reliable, true)] {
        let mut leaf = configured(2, 1, |config| config.guarantee = guarantee);
        let payloads = [bytes(1), bytes(2)];
        for (batch, payload) in (1..).zip(&payloads) {
            let mut message = message(founder(0), batch, &[]);
            message.payloads = vec![payload.clone()];
            receive(&mut leaf, founder(0), tree(message));
        }
        assert_eq!(payloads.each_ref().map(|p| !p.is_unique()), [false, kept]);
        leaf.handle_notice(Notice::crashed(founder(0))).unwrap();
        assert!(payloads[1].is_unique());
        assert_eq!(leaf.streams().count(), 1);
    }
}
