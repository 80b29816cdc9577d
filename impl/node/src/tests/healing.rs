//! Network faults and pauses cost no node and no message, until the retention runs out.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::network::Wires;
use super::simulation::{Cluster, Link, Plan, ms, seeds, steady};
use crate::{Error, Event, Fence, Guarantee, Identity, OnGap, ProcessId, Reach, Settings};

/// A cluster that has formed and is busy. Most use short timeouts, so that a run takes fewer steps.
fn running(seed: u64, plans: Vec<Plan>, adjust: impl FnOnce(&mut Settings)) -> Cluster {
    let mut settings = Settings {
        guarantee: [Guarantee::Reliable, Guarantee::BestEffort][usize::from(seed % 4 == 3)],
        failure_timeout: ms(1000),
        refusal_timeout: ms(seed % 2 * 400),
        ..Settings::default()
    };
    adjust(&mut settings);
    let mut cluster = Cluster::new(seed, settings, Wires::default(), plans);
    cluster.run_for(ms(1000));
    cluster
}

fn broken(seed: u64) -> Link {
    [Link::Silent, Link::Refusing][usize::from(seed % 3 == 1)]
}

fn suspicions(cluster: &Cluster) -> u64 {
    let lives = cluster.lives();
    (lives
        .iter()
        .map(|life| life.node.status().metrics.suspicions))
    .sum()
}

/// Once the faults have ended, every node runs, sees every other, and has every message.
fn heal(mut cluster: Cluster) -> Cluster {
    cluster.mend_all();
    cluster.settle();
    assert!(suspicions(&cluster) > 0, "the fault went unnoticed");
    cluster.assert_whole();
    cluster.judge();
    cluster
}

#[test]
fn five_nodes_with_default_settings_outlive_fifteen_seconds_of_any_cut() {
    let cuts: [fn(&mut Cluster, Link); 3] = [
        |cluster, link| cluster.set_link(0, 1, link),
        |cluster, link| cluster.separate(&[3, 4], link),
        |cluster, link| (0..5).for_each(|id| cluster.separate(&[id], link)),
    ];
    for seed in seeds(6) {
        let mut cluster = running(seed, steady(5, 170), |all| *all = Settings::default());
        cuts[seed as usize % 3](
            &mut cluster,
            [Link::Silent, Link::Refusing][seed as usize / 3 % 2],
        );
        cluster.run_for(ms(15_000));
        for life in heal(cluster).lives().iter() {
            let status = life.node.status();
            assert_eq!(
                (status.metrics.deliveries, status.retained_bytes),
                (5 * 170, 0)
            );
        }
    }
}

#[test]
fn in_a_chain_each_node_gets_everything_through_the_two_that_it_reaches() {
    for seed in seeds(3) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut order: Vec<usize> = (0..random.random_range(5..=8)).collect();
        rand::seq::SliceRandom::shuffle(&mut order[..], &mut random);
        let mut plans = steady(order.len(), 30);
        plans[0].reach = Some(Reach::All);
        let mut cluster = running(seed, plans, |_| {});
        for (place, &a) in order.iter().enumerate() {
            for &b in order.iter().skip(place + 2) {
                cluster.set_link(a, b, broken(seed));
            }
        }
        cluster.settle();
        cluster.run_until("the source knows", |cluster| {
            cluster.life(0).reached.len() == 30
        });
        cluster.assert_nobody_stopped();
        cluster.judge();
    }
}

#[test]
fn four_of_seven_are_paused_and_blame_nobody() {
    for seed in seeds(2) {
        let mut cluster = running(seed, steady(7, 40), |_| {});
        let paused = [0, 2, 3, 5].map(|id| (id + seed as usize) % 7);
        for state in [true, false] {
            paused.iter().for_each(|&id| cluster.pause(id, state));
            cluster.run_for(ms(if state { 7000 } else { 0 }));
        }
        let cluster = heal(cluster);
        for id in paused {
            assert_eq!(cluster.life(id).node.status().metrics.suspicions, 0);
        }
    }
}

#[test]
fn random_links_flap_around_the_timeout() {
    for seed in seeds(6) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let n = random.random_range(2..=9);
        let mut cluster = running(seed, steady(n, 60), |_| {});
        for round in 0..6 {
            for _ in 0..n {
                let a = random.random_range(0..n);
                let b = (a + random.random_range(1..n)) % n;
                cluster.set_link(a, b, broken(seed));
            }
            if round == 0 {
                cluster.separate(&[0], broken(seed));
            }
            cluster.run_for(ms(if round == 0 {
                1600
            } else {
                random.random_range(700..1500)
            }));
            cluster.mend_all();
            cluster.run_for(ms(random.random_range(0..400)));
        }
        heal(cluster);
    }
}

#[test]
fn nodes_are_killed_and_restarted_during_a_partition() {
    for seed in seeds(6) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let n = random.random_range(4..=8);
        let mut cluster = running(seed, steady(n, 50), |_| {});
        cluster.separate(&[n - 2, n - 1], broken(seed));
        // One node of each side stays, so each side has someone to join.
        for _ in 0..random.random_range(1..=3) {
            let victim = random.random_range(1..n - 1);
            cluster.run_for(ms(random.random_range(0..2000)));
            cluster.crash(victim);
            cluster.run_for(ms(random.random_range(0..2000)));
            cluster.restart(victim);
        }
        cluster.run_for(ms(random.random_range(2000..4000)));
        heal(cluster);
    }
}

#[test]
fn a_restart_with_stale_addresses_harms_nobody() {
    for seed in seeds(2) {
        let mut plans = steady([5, 8][seed as usize % 2], 40);
        plans[4].stale = vec![1, 2, 3];
        let mut cluster = running(seed, plans, |_| {});
        cluster.restart(4);
        cluster.settle();
        cluster.assert_nobody_stopped();
        cluster.judge();
        for id in 0..4 {
            let members = cluster.life(id).node.status().members;
            assert!(members.iter().all(|member| !member.down), "{members:?}");
        }
    }
}

#[test]
fn a_lone_node_says_how_far_a_message_got_and_can_wait_for_more() {
    for (reach, wanted) in [(None, 1), (Some(Reach::Majority), 2), (Some(Reach::All), 3)] {
        let mut plans = steady(3, 30);
        plans[0].reach = reach;
        let mut cluster = running(0, plans, |_| {});
        cluster.separate(&[0], Link::Refusing);
        cluster.run_for(ms(3000));
        let mended = cluster.sim.elapsed();
        let cluster = heal(cluster);
        let reached = cluster.life(0).reached.clone();
        assert_eq!((reached.len(), reached[0].1), (30, 3));
        let (at, count) = reached[29];
        assert!(
            count >= wanted && (at < mended) == (count == 1),
            "{reached:?}"
        );
        assert_eq!(count == 1, reach.is_none());
    }
}

/// Nodes 3 and 4 are cut off for far more messages than are retained.
fn past_the_retention(seed: u64, on_gap: OnGap) -> Cluster {
    let mut cluster = running(seed, steady(5, 70), |settings| {
        (settings.retain_bytes, settings.on_gap) = (2000, on_gap);
    });
    cluster.separate(&[3, 4], broken(seed));
    cluster.run_for(ms(5000));
    let retained = |id| cluster.life(id).node.status().retained_bytes;
    assert!((0..5).all(|id| (1000..=2000).contains(&retained(id))));
    cluster.mend_all();
    cluster.settle();
    cluster
}

#[test]
fn past_the_retention_the_smaller_side_stops_and_says_why() {
    for seed in seeds(3) {
        let cluster = past_the_retention(seed, OnGap::Stop);
        cluster.judge_recordings();
        for id in 0..5 {
            let life = cluster.life(id);
            let stopped = matches!(life.end, Some(Err(Error::Fenced(Fence::PastRetention(_)))));
            assert_eq!(
                (stopped, life.is_running()),
                (id >= 3, id < 3),
                "{id}: {:?}",
                life.end
            );
            // This also checks that nothing was delivered past a gap.
            let delivered = cluster.delivered(&life);
            for source in (0..3).filter(|_| id < 3) {
                assert_eq!(delivered[&Identity::founder(ProcessId(source))], 1..71);
            }
            for source in (3..5).filter(|_| id < 3) {
                let source = Identity::founder(ProcessId(source));
                let first = crate::Seq(delivered.get(&source).map_or(1, |range| range.end));
                let end = Event::Abandoned { source, first };
                assert!(life.events.iter().any(|(_, event)| *event == end), "{id}");
            }
        }
    }
}

#[test]
fn past_the_retention_a_node_that_may_skip_reports_the_gap_and_goes_on() {
    for seed in seeds(2) {
        let cluster = past_the_retention(seed, OnGap::Skip);
        cluster.assert_whole();
        cluster.judge();
        for life in cluster.lives().iter() {
            assert!((life.events.iter()).any(|(_, event)| matches!(event, Event::Gap { .. })));
        }
    }
}
