//! Slow consumers, stuck consumers and slow links.

use std::cell::Cell;
use std::time::Duration;

use super::network::Wires;
use super::simulation::{Cluster, Plan, ms};
use crate::{Error, Fence, MAX_PAYLOAD, Settings, SlowReader};

const QUEUE: usize = 16 << 10;

fn small_queues() -> Settings {
    Settings {
        queue_bytes: QUEUE,
        stall_limit: ms(2000),
        ..Settings::default()
    }
}

fn flood(n: usize) -> Vec<Plan> {
    let plan = Plan {
        messages: 300,
        size: 960,
        ..Plan::default()
    };
    vec![plan; n]
}

#[test]
fn slow_consumers_slow_every_sender_and_drop_nothing() {
    let mut plans = flood(4);
    for (plan, time) in plans.iter_mut().zip([2, 30, 6, 10]) {
        plan.reading_time = ms(time);
    }
    let mut cluster = Cluster::new(1, small_queues(), Wires::default(), plans);
    cluster.run_for(ms(12_000));
    // Node 1 has read a third of everything. Every source has had turns, and none is further ahead
    // than its send queue and node 1's event queue allow. Each payload costs a queue 1 KiB.
    for (source, read) in cluster.delivered(&cluster.life(1)) {
        let (read, sent) = (read.count(), cluster.life(source.id.index()).sent.len());
        assert!(
            read >= 40 && sent - read <= 4 * QUEUE / 1024,
            "{source}: {read} of {sent}"
        );
    }
    assert_eq!(cluster.delivered(&cluster.life(1)).len(), 4);
    let slow = |cluster: &Cluster, id| cluster.life(id).node.status().slow_reader;
    assert_eq!(slow(&cluster, 0), None);
    assert_eq!(slow(&cluster, 1), Some(SlowReader::Application));
    let peak = Cell::new(0);
    cluster.run_until("all is sent", |cluster| {
        peak.set(peak.get().max(cluster.life(1).node.shared().backlog()));
        cluster.lives().iter().all(|life| life.sent.len() == 300)
    });
    assert!((QUEUE..3 * QUEUE).contains(&peak.get()), "{peak:?}");
    cluster.settle();
    cluster.run_until("it has caught up", |cluster| slow(cluster, 1).is_none());
    assert_eq!(cluster.life(1).node.status().metrics.slow_reader_spells, 1);
    cluster.assert_nobody_stopped();
    cluster.judge();
}

#[test]
fn only_the_stuck_consumer_is_fenced() {
    // Node 7 is a leaf at depth 3 from node 0, so nodes 4 and 6 wait on it as well.
    let mut plans = flood(8);
    plans[7].reading_time = Duration::from_secs(3600);
    let mut cluster = Cluster::new(1, small_queues(), Wires::default(), plans);
    cluster.settle();
    let end = cluster.life(7).end.clone();
    assert!(
        matches!(end, Some(Err(Error::Fenced(Fence::Stalled(_))))),
        "{end:?}"
    );
    assert!((0..7).all(|id| cluster.life(id).is_running()));
    cluster.judge();
}

#[test]
fn a_stuck_consumer_that_blocks_only_its_own_broadcasts_is_fenced() {
    let mut plans = flood(2);
    (plans[0].reading_time, plans[1].messages) = (Duration::from_secs(3600), 0);
    let mut cluster = Cluster::new(1, small_queues(), Wires::default(), plans);
    cluster.run_for(ms(5000));
    let end = cluster.life(0).end.clone();
    assert!(matches!(end, Some(Err(Error::Fenced(Fence::Stalled(_))))));
    cluster.judge();
}

#[test]
fn a_payload_that_takes_longer_than_the_failure_timeout_gets_nobody_suspected() {
    let wires = Wires {
        slowness: ms(40),
        ..Wires::default()
    };
    let mut plans = vec![Plan::default(); 2];
    (plans[0].messages, plans[0].size) = (2, MAX_PAYLOAD);
    let mut cluster = Cluster::new(1, Settings::default(), wires, plans);
    cluster.run_for(ms(9000));
    assert_eq!(cluster.life(1).node.status().metrics.deliveries, 0);
    cluster.settle();
    cluster.assert_nobody_stopped();
    assert_eq!(cluster.life(1).node.status().metrics.deliveries, 2);
    cluster.judge();
}
