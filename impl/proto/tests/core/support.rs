//! Short ways to build cores and packets.

use std::iter;
use std::sync::Arc;

use bytes::Bytes;
use proptest::test_runner::RngSeed;
use vcube_proto::*;

pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

pub fn cube(n: u32) -> Topology {
    Topology::new(n).unwrap()
}

pub fn life(id: u32, incarnation: u64) -> Identity {
    Identity::new(ProcessId(id), Incarnation(incarnation))
}

pub fn founder(id: u32) -> Identity {
    life(id, 0)
}

pub fn core(n: u32, id: u32) -> Broadcaster {
    configured(n, id, |_| {})
}

pub fn configured(n: u32, id: u32, change: impl FnOnce(&mut Config)) -> Broadcaster {
    let mut config = Config::default();
    change(&mut config);
    Broadcaster::new(cube(n), ProcessId(id), config).unwrap()
}

pub fn id(source: Identity, batch: u64) -> MessageId {
    let batch = BatchSeq(batch);
    MessageId { source, batch }
}

/// A message in a stream that has one payload to a batch.
pub fn message(source: Identity, batch: u64, restarted: &[Identity]) -> Message {
    let payloads = vec![Bytes::from_static(b"x"); batch.min(1) as usize];
    let roster = restarted.iter().copied().collect();
    Message::new(id(source, batch), Seq(batch.max(1)), roster, payloads)
}

pub fn tree(message: Message) -> Packet {
    Packet::Tree(Arc::new(message))
}

pub fn actions(core: &mut Broadcaster) -> Vec<Action> {
    iter::from_fn(|| core.poll_action()).collect()
}

pub fn outputs(healer: &mut healing::Healer) -> Vec<healing::Output> {
    iter::from_fn(|| healer.poll_output()).collect()
}

pub fn receive(core: &mut Broadcaster, from: Identity, packet: Packet) -> Vec<Action> {
    let to = core.identity();
    core.handle_packet(Envelope { from, to, packet }).unwrap();
    actions(core)
}

pub fn receivers(actions: &[Action]) -> Vec<Identity> {
    let receiver = |action: &Action| match action {
        Action::Send(envelope) => Some(envelope.to),
        _ => None,
    };
    actions.iter().filter_map(receiver).collect()
}
