//! Forming a cluster, and forming it again.

use super::network::Wires;
use super::simulation::{Cluster, Plan, ms};
use crate::{Incarnation, Phase, Settings};

fn staggered(starts: &[u64]) -> Vec<Plan> {
    let plan = |&start| Plan {
        start_after: ms(start),
        messages: 5,
        ..Plan::default()
    };
    starts.iter().map(plan).collect()
}

#[test]
fn messages_wait_for_the_last_node_however_late() {
    let plans = staggered(&[20_000, 0, 60_000]);
    let mut cluster = Cluster::new(1, Settings::default(), Wires::default(), plans);
    cluster.run_for(ms(59_000));
    assert_eq!(cluster.life(1).node.status().phase, Phase::Starting);
    cluster.settle();
    assert_eq!(cluster.life(2).node.status().metrics.deliveries, 15);
    cluster.judge();
}

#[test]
fn a_node_that_misses_the_startup_timeout_joins_as_a_newcomer() {
    let settings = Settings {
        startup_timeout: Some(ms(1000)),
        ..Settings::default()
    };
    let mut cluster = Cluster::new(1, settings, Wires::default(), staggered(&[0, 0, 10_000]));
    cluster.run_for(ms(9000));
    assert_eq!(cluster.life(0).node.status().metrics.deliveries, 10);
    cluster.settle();
    assert_eq!(cluster.life(2).identity().incarnation, Incarnation(1));
    assert_eq!(cluster.life(0).node.status().metrics.deliveries, 15);
    cluster.judge();
}

#[test]
fn a_cluster_that_restarts_whole_waits_for_all_again() {
    let mut cluster = Cluster::new(1, Settings::default(), Wires::default(), staggered(&[0; 3]));
    cluster.settle();
    (0..3).for_each(|id| cluster.crash(id));
    for id in 0..3 {
        cluster.restart(id);
        cluster.run_for(ms(20_000));
    }
    for id in 0..3 {
        let status = cluster.life(id).node.status();
        assert_eq!(
            (status.identity.incarnation, status.metrics.deliveries),
            (Incarnation(1), 15)
        );
    }
    cluster.judge();
}

#[test]
fn the_incarnation_rises_with_no_state_file_even_before_the_crash_is_known() {
    let mut plans = staggered(&[0; 3]);
    plans[1].loses_state = true;
    let mut cluster = Cluster::new(1, Settings::default(), Wires::default(), plans);
    for expected in 0..4 {
        cluster.run_for(ms(2000));
        assert_eq!(
            cluster.life(1).identity().incarnation,
            Incarnation(expected)
        );
        cluster.restart(1);
    }
    cluster.settle();
    cluster.judge();
}
