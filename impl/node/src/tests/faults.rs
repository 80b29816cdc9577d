//! Crashes, restarts, delays, cut connections and partitions.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::network::Wires;
use super::simulation::{Cluster, Plan, host, ms};
use crate::{Error, Event, Fence, Guarantee, Identity, Incarnation, ProcessId, Settings};

fn steady(n: usize, messages: u64) -> Vec<Plan> {
    let plan = Plan {
        messages,
        pace: ms(100),
        ..Plan::default()
    };
    vec![plan; n]
}

fn fence(cluster: &Cluster, id: usize) -> Option<Fence> {
    match cluster.life(id).end.clone()? {
        Err(Error::Fenced(fence)) => Some(fence),
        other => panic!("node {id} ended with {other:?}"),
    }
}

/// Node 0 never crashes, so that someone remembers the incarnations of nodes that lose their state.
fn random_run(seed: u64) -> Cluster {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let n = random.random_range(2..=7);
    let plan = |_| Plan {
        start_after: ms(random.random_range(0..1000)),
        messages: 80,
        size: [0, 100, 3000][random.random_range(0..3)],
        pace: ms(random.random_range(20..120)),
        loses_state: random.random(),
        ..Plan::default()
    };
    let plans = (0..n).map(plan).collect();
    let settings = Settings {
        guarantee: [Guarantee::Reliable, Guarantee::BestEffort][usize::from(seed % 4 == 3)],
        ..Settings::default()
    };
    let wires = Wires {
        lifetime: seed.is_multiple_of(2).then_some(ms(6000)),
        ..Wires::default()
    };
    let mut cluster = Cluster::new(seed, settings, wires, plans);
    cluster.run_for(ms(2000));
    for _ in 0..random.random_range(2..12) {
        let victim = random.random_range(1..n);
        match random.random_range(0..5) {
            0 => cluster.crash(victim),
            1 => {
                cluster.separate(&[victim], true);
                cluster.run_for(ms(random.random_range(100..700)));
                cluster.separate(&[victim], false);
            }
            _ => cluster.restart(victim),
        }
        // Often so soon that the next fault hits a node that is still joining.
        let most = [10, 300, 2500][random.random_range(0..3)];
        cluster.run_for(ms(random.random_range(0..most)));
    }
    cluster.settle();
    cluster
}

/// `VCUBE_SEEDS=100..200` runs those in the place of the first `count`.
fn seeds(count: u64) -> std::ops::Range<u64> {
    std::env::var("VCUBE_SEEDS").map_or(0..count, |seeds| {
        let (first, end) = seeds.split_once("..").expect("VCUBE_SEEDS is FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    })
}

#[test]
fn random_faults_break_no_guarantee() {
    for seed in seeds(24) {
        eprintln!("seed {seed}");
        let cluster = random_run(seed);
        cluster.assert_nobody_stopped();
        cluster.judge();
    }
}

/// Both ends of a broken link are alive and test each other, so they give each other up at about
/// the same moment. Two links cost at most four of the nine nodes, which leaves a majority.
#[test]
fn random_wrong_suspicions_leave_the_survivors_in_agreement() {
    for seed in seeds(4) {
        eprintln!("seed {seed}");
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let settings = Settings {
            require_majority: true,
            failure_timeout: ms(1000),
            ..Settings::default()
        };
        let mut cluster = Cluster::new(seed, settings, Wires::default(), steady(9, 40));
        cluster.run_for(ms(1000));
        for _ in 0..2 {
            let (end, bit) = (random.random_range(0..8), random.random_range(0..3));
            cluster.sim.hold(host(end), host(end ^ (1 << bit)));
            cluster.run_for(ms(random.random_range(0..300)));
        }
        cluster.settle();
        let fenced: Vec<_> = (0..9).filter_map(|id| fence(&cluster, id)).collect();
        assert!((1..=4).contains(&fenced.len()), "{fenced:?}");
        assert!(
            fenced
                .iter()
                .all(|fence| matches!(fence, Fence::Suspected(_))),
            "{fenced:?}"
        );
        cluster.judge();
    }
}

#[test]
fn a_seed_replays_its_run() {
    let events = |seed| {
        let cluster = random_run(seed);
        let lives = cluster.lives();
        lives
            .iter()
            .map(|life| life.events.clone())
            .collect::<Vec<_>>()
    };
    for seed in 1..3 {
        assert!(events(seed) == events(seed), "seed {seed}");
    }
}

#[test]
fn cut_connections_lose_nothing() {
    let wires = Wires {
        lifetime: Some(ms(1500)),
        ..Wires::default()
    };
    let mut cluster = Cluster::new(1, Settings::default(), wires, steady(4, 100));
    cluster.settle();
    cluster.assert_nobody_stopped();
    cluster.judge();
    let metrics = cluster.life(0).node.status().metrics;
    assert_eq!((metrics.deliveries, metrics.suspicions), (400, 0));
    assert!(metrics.connections_opened > 30, "{metrics:?}");
}

#[test]
fn a_short_silence_is_forgiven() {
    let mut cluster = Cluster::new(1, Settings::default(), Wires::default(), steady(4, 60));
    cluster.run_for(ms(1000));
    cluster.separate(&[2], true);
    cluster.run_for(ms(4000));
    cluster.separate(&[2], false);
    cluster.settle();
    cluster.assert_nobody_stopped();
    cluster.judge();
}

#[test]
fn the_detector_finds_a_silent_crash_in_an_idle_cluster() {
    let mut cluster = Cluster::new(1, Settings::default(), Wires::default(), steady(8, 0));
    cluster.run_for(ms(1000));
    cluster.separate(&[5], true);
    let down = Event::PeerDown(Identity::founder(ProcessId(5)));
    let know = |cluster: &Cluster| (0..8).filter(|&id| cluster.life(id).saw(&down)).count();
    cluster.run_for(ms(4900));
    assert_eq!(know(&cluster), 0);
    cluster.run_for(ms(600));
    assert_eq!(know(&cluster), 7);
}

#[test]
fn a_node_that_was_cut_off_is_fenced_when_it_is_back_and_can_rejoin() {
    let mut cluster = Cluster::new(1, Settings::default(), Wires::default(), steady(4, 300));
    cluster.run_for(ms(1000));
    cluster.separate(&[0], true);
    cluster.run_for(ms(15_000));
    assert!(
        cluster
            .life(0)
            .saw(&Event::PeerDown(Identity::founder(ProcessId(1))))
    );
    cluster.separate(&[0], false);
    cluster.run_for(ms(8000));
    assert!(matches!(fence(&cluster, 0), Some(Fence::Suspected(_))));
    assert!((1..4).all(|id| cluster.life(id).is_running()));

    cluster.restart(0);
    cluster.settle();
    let second_life = Identity::new(ProcessId(0), Incarnation(1));
    assert!(cluster.life(3).saw(&Event::PeerUp(second_life)));
    assert_eq!(cluster.delivered(&cluster.life(3))[&second_life], 1..301);
    assert_eq!(
        cluster.delivered(&cluster.life(0))[&Identity::founder(ProcessId(3))].end,
        301
    );
}

#[test]
fn a_minority_stops_if_a_majority_is_required() {
    let settings = Settings {
        require_majority: true,
        ..Settings::default()
    };
    let mut cluster = Cluster::new(1, settings, Wires::default(), steady(5, 100));
    cluster.run_for(ms(1000));
    cluster.separate(&[0, 1], true);
    cluster.settle();
    for id in [0, 1] {
        assert_eq!(fence(&cluster, id), Some(Fence::Minority { up: 2, n: 5 }));
    }
    assert!((2..5).all(|id| cluster.life(id).is_running()));
    // That includes: the minority completed no broadcast that the majority lacks.
    cluster.judge();
}

/// Nodes 3 and 4 are cut off for long enough that each side gives the other up.
#[test]
fn the_larger_side_stays_whoever_restarted_during_the_partition() {
    let cases: [&[usize]; 4] = [&[3], &[3, 4], &[0, 3, 4], &[0, 1, 2, 4]];
    for (seed, restarted) in seeds(8).zip(cases.iter().cycle()) {
        let settings = Settings {
            startup_timeout: Some(ms(1000)),
            failure_timeout: ms(1000),
            ..Settings::default()
        };
        let mut cluster = Cluster::new(seed, settings, Wires::default(), steady(5, 3));
        cluster.run_for(ms(1000));
        cluster.separate(&[3, 4], true);
        for &id in *restarted {
            cluster.run_for(ms(3000));
            cluster.restart(id);
        }
        cluster.run_for(ms(4000));
        assert!((0..5).all(|id| cluster.life(id).joined_at().is_some()));
        cluster.separate(&[3, 4], false);
        cluster.run_for(ms(5000));
        let fenced: Vec<_> = (0..5).filter(|&id| fence(&cluster, id).is_some()).collect();
        assert_eq!(fenced, [3, 4], "seed {seed}, restarted {restarted:?}");
    }
}

#[test]
fn a_newcomer_does_not_make_a_majority_for_a_message_that_it_lacks() {
    let settings = Settings {
        require_majority: true,
        ..Settings::default()
    };
    let mut cluster = Cluster::new(1, settings, Wires::default(), steady(3, 200));
    cluster.run_for(ms(1000));
    cluster.crash(2);
    cluster.run_for(ms(6000));
    cluster.sim.hold(host(0), host(1));
    cluster.run_for(ms(500));
    cluster.restart(2);
    cluster.run_for(ms(500));
    cluster.crash(1);
    cluster.run_for(ms(6000));
    assert_eq!(fence(&cluster, 0), Some(Fence::Minority { up: 1, n: 3 }));
    let complete = cluster.life(0).node.status().metrics.broadcasts_completed;
    assert!(complete < cluster.delivered(&cluster.life(1))[&Identity::founder(ProcessId(0))].end);
}

#[test]
fn one_broken_link_fences_an_end_of_it_and_leaves_no_hole() {
    // With node 2 down, the tree from node 0 needs its link to node 3.
    let mut cluster = Cluster::new(1, Settings::default(), Wires::default(), steady(4, 200));
    cluster.run_for(ms(1000));
    cluster.sim.hold("node0", "node3");
    cluster.crash(2);
    cluster.settle();
    assert!(fence(&cluster, 0).or(fence(&cluster, 3)).is_some());
    assert!(cluster.life(1).is_running());
    cluster.judge();
}
