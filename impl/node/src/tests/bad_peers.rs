//! One node with a bad link must not hold up the others. All times are those of the simulation.

use std::time::Duration;

use super::network::Wires;
use super::simulation::{Cluster, Link, Plan, ms, seeds};
use crate::{Reach, Settings};

/// Node 0 posts to a majority, and the last node has these wires.
fn posting(seed: u64, n: usize, source: Plan, wires: Wires) -> Cluster {
    let mut plans = vec![Plan::default(); n];
    plans[0] = Plan {
        reach: Some(Reach::Majority),
        ..source
    };
    plans[n - 1].wires = Some(wires);
    Cluster::new(seed, Settings::default(), Wires::default(), plans)
}

/// How long each post took that was made from `start` on.
fn waits(cluster: &Cluster, start: Duration) -> Vec<Duration> {
    let life = cluster.life(0);
    assert_eq!(life.reached.len(), life.sent.len());
    let posts = life.sent.iter().zip(&life.reached);
    let later = posts.filter(|&(&sent, _)| sent >= start);
    later.map(|(&sent, &(done, _))| done - sent).collect()
}

#[test]
fn posts_do_not_wait_for_a_node_that_fetches_a_backlog_over_a_slow_link() {
    for seed in seeds(3) {
        let n = [3, 4, 5][seed as usize % 3];
        let source = Plan {
            messages: 300,
            size: 32 << 10,
            pace: ms(100),
            ..Plan::default()
        };
        // About 10 Mbit/s.
        let wires = Wires {
            slowness: ms(3),
            ..Wires::default()
        };
        let mut cluster = posting(seed, n, source, wires);
        cluster.run_for(ms(1000));
        cluster.separate(&[n - 1], Link::Refusing);
        cluster.run_for(ms(15_000));
        cluster.mend_all();
        let mended = cluster.sim.elapsed();
        let is_behind = |cluster: &Cluster| {
            (0..n - 1).any(|id| cluster.life(id).node.status().members[n - 1].behind)
        };
        cluster.run_until("it is seen to be behind", is_behind);
        cluster.settle();
        let longest = waits(&cluster, mended).into_iter().max().unwrap();
        assert!(longest < ms(1000), "{longest:?}");
        assert!(!is_behind(&cluster));
        assert_eq!(cluster.life(0).reached.last().unwrap().1, n);
        cluster.assert_whole();
        cluster.judge();
    }
}

#[test]
fn a_node_that_gets_no_large_packet_delays_at_most_two_large_posts() {
    for seed in seeds(6) {
        let source = Plan {
            messages: 8,
            size: [2000, 100_000][seed as usize / 3 % 2],
            pace: ms(8000),
            ..Plan::default()
        };
        let wires = Wires {
            largest_packet: Some(1400),
            ..Wires::default()
        };
        let mut cluster = posting(seed, [3, 4, 5][seed as usize % 3], source, wires);
        cluster.run_for(ms(70_000));
        let waits = waits(&cluster, Duration::ZERO);
        assert!(waits[0] > ms(1000), "the fault went unnoticed");
        assert!(waits[2..].iter().all(|&wait| wait < ms(1000)), "{waits:?}");
        cluster.assert_nobody_stopped();
    }
}
