//! Durable nodes, on disks that drop what was not synced.

mod verdict;

use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::disk::Drive;
use super::network::Wires;
use super::simulation::{Cluster, Link, Plan, ms, seeds};
use crate::{Error, Event, Fence, Guarantee, OnGap, Phase, Reach, Settings, Storage, StoreFault};

fn on_disk() -> Settings {
    Settings {
        storage: Storage::Disk,
        failure_timeout: ms(1000),
        refusal_timeout: ms(200),
        ..Settings::default()
    }
}

/// Each node sends about twenty messages a second, and waits for `reach` as it goes on.
fn start(seed: u64, settings: Settings, n: usize, change: impl Fn(&mut Plan)) -> Cluster {
    let mut plan = Plan {
        messages: 80,
        pace: ms(50),
        sync_time: ms(4 + 12 * (seed % 4)),
        ..Plan::default()
    };
    change(&mut plan);
    let mut cluster = Cluster::new(seed, settings, Wires::default(), vec![plan; n]);
    cluster.run_until("all have joined", |cluster| {
        let lives = cluster.lives();
        lives
            .iter()
            .filter(|life| life.joined_at().is_some())
            .count()
            == n
    });
    cluster.run_for(ms(300 + 7 * (seed % 50)));
    cluster
}

impl Cluster {
    /// Asks a node to leave, and waits until it has, and its application has read everything.
    fn leave(&mut self, id: usize) {
        self.life(id).node.shared().close();
        self.run_until("it has left", |cluster| cluster.life(id).has_read_all);
        assert!(matches!(self.life(id).end, Some(Ok(()))));
        self.run_for(ms(200));
    }

    fn restart_and_join(&mut self, id: usize) {
        self.restart(id);
        self.run_for(ms(10));
        self.run_until("it has joined", |cluster| {
            cluster.life(id).node.status().phase == Phase::Up
        });
    }

    fn failure(&mut self, id: usize) -> Error {
        self.run_until("it stops", |cluster| cluster.life(id).end.is_some());
        self.life(id).end.clone().unwrap().unwrap_err()
    }

    fn retained(&self, id: usize) -> usize {
        self.life(id).node.status().retained_bytes
    }
}

#[test]
fn a_node_that_is_away_under_traffic_misses_nothing() {
    for seed in seeds(8) {
        let mut cluster = start(seed, on_disk(), 3, |plan| {
            plan.reading_time = ms(seed % 3 * 10)
        });
        let away = seed as usize % 3;
        match seed % 2 {
            0 => cluster.leave(away),
            _ => cluster.crash(away),
        }
        cluster.run_for(ms(2000));
        cluster.restart(away);
        cluster.finish_whole();
    }
}

#[test]
fn killing_every_node_while_its_reader_is_behind_loses_nothing_acknowledged() {
    for seed in seeds(8) {
        let mut cluster = start(seed, on_disk(), 3, |plan| {
            plan.reach = Some([Reach::All, Reach::Majority][seed as usize % 2]);
            (plan.messages, plan.reading_time) = (40, ms(100));
        });
        cluster.run_for(ms(1000));
        for id in 0..3 {
            let life = cluster.life(id);
            assert!(life.reached.len() > 10 && life.node.shared().backlog() > 1000);
        }
        (0..3).for_each(|id| cluster.crash(id));
        (0..3).for_each(|id| cluster.restart(id));
        cluster.finish_whole();
    }
}

#[test]
fn a_node_that_is_killed_as_soon_as_it_is_up_misses_nothing() {
    for seed in seeds(3) {
        let plan = Plan {
            messages: 10,
            sync_time: ms(120),
            ..Plan::default()
        };
        let mut cluster = Cluster::new(seed, on_disk(), Wires::default(), vec![plan; 3]);
        let away = seed as usize % 3;
        cluster.run_for(ms(10));
        cluster.run_until("it is up", |cluster| {
            cluster.life(away).node.status().phase == Phase::Up
        });
        let identity = cluster.life(away).identity();
        cluster.crash(away);
        cluster.run_for(ms(3000));
        cluster.restart_and_join(away);
        assert_eq!(cluster.life(away).identity(), identity);
        cluster.finish_whole();
    }
}

#[test]
fn a_reach_counts_only_nodes_that_have_synced() {
    for seed in seeds(6) {
        let mut cluster = start(seed, on_disk(), 3, |plan| {
            (plan.reach, plan.sync_time, plan.messages) = (Some(Reach::All), ms(120), 40);
        });
        let count = cluster.life(0).reached.len();
        cluster.run_until("a reach is met", |cluster| {
            cluster.life(0).reached.len() > count
        });
        let (source, acknowledged) = (cluster.life(0).identity(), cluster.life(0).reached.len());
        (0..3).for_each(|id| cluster.crash(id));
        // It starts without its peers, which are gone for good.
        let survivor = 1 + seed as usize % 2;
        cluster.restart(survivor);
        cluster.settle();
        assert!(cluster.had(survivor)[&source].end > acknowledged as u64);
    }
}

#[test]
fn a_node_that_is_cut_off_while_the_others_restart_in_turn_misses_nothing() {
    for seed in seeds(4) {
        let mut cluster = start(seed, on_disk(), 4, |plan| plan.messages = 100);
        cluster.separate(&[3], [Link::Silent, Link::Refusing][seed as usize % 2]);
        for id in 0..3 {
            cluster.run_for(ms(700));
            if seed % 4 < 2 {
                cluster.leave(id);
            }
            cluster.restart_and_join(id);
        }
        cluster.run_for(ms(500));
        cluster.mend_all();
        cluster.finish_whole();
    }
}

#[test]
fn a_sender_that_is_cut_off_past_its_limits_waits_and_loses_nothing() {
    for seed in seeds(4) {
        let settings = Settings {
            retain_bytes: 20_000,
            disk_bytes: 10_000,
            queue_bytes: 8000,
            ..on_disk()
        };
        let sender = Plan {
            messages: 100,
            size: 1000,
            pace: ms(30),
            sync_time: ms(6),
            ..Plan::default()
        };
        let plans = vec![sender, Plan::default()];
        let mut cluster = Cluster::new(seed, settings, Wires::default(), plans);
        cluster.run_for(ms(700));
        cluster.separate(&[0], Link::Refusing);
        cluster.run_for(ms(5000));
        if seed % 2 == 1 {
            cluster.restart(0);
        }
        cluster.run_for(ms(5000));
        assert!(cluster.life(0).is_running() && cluster.life(0).complete() < 70);
        // Each boot may add as much as `retain_bytes` allows.
        let boots = 1 + seed as usize % 2;
        assert!((15_000..25_000).contains(&(cluster.retained(0) / boots)));
        cluster.mend_all();
        cluster.finish_whole();
    }
}

#[test]
fn past_the_limit_on_disk_the_oldest_go_and_the_node_that_missed_them_is_told() {
    for (seed, on_gap) in seeds(1).flat_map(|seed| [(seed, OnGap::Stop), (seed, OnGap::Skip)]) {
        let settings = Settings {
            disk_bytes: 30_000,
            on_gap,
            ..on_disk()
        };
        let mut cluster = start(seed, settings, 3, |plan| plan.size = 1000);
        cluster.crash(2);
        cluster.settle();
        assert!((25_000..=30_000).contains(&cluster.retained(0)));
        cluster.restart(2);
        cluster.run_for(ms(10));
        if on_gap == OnGap::Stop {
            let error = cluster.failure(2);
            assert!(matches!(
                error,
                Error::Fenced(Fence::PastRetentionOnDisk(_))
            ));
            assert!(error.to_string().contains(r#"on_gap = "skip""#), "{error}");
        } else {
            cluster.finish_whole();
            let is_gap = |(_, event): &&(_, Event)| matches!(event, Event::Gap { .. });
            assert_eq!(cluster.life(2).events.iter().filter(is_gap).count(), 2);
        }
    }
}

#[test]
fn a_full_or_failing_disk_stops_its_node_which_has_acknowledged_nothing_unsynced() {
    for seed in seeds(8) {
        let mut cluster = start(seed, on_disk(), 3, |plan| {
            (plan.reach, plan.size, plan.messages) = (Some(Reach::Majority), 4000, 50);
        });
        let drive = cluster.drive(1).unwrap();
        if seed % 2 == 0 {
            drive.fail_after(7 * seed);
        } else {
            cluster.crash(2);
            drive.limit(0);
        }
        match cluster.failure(1) {
            Error::Store {
                path,
                fault: StoreFault::Io(cause),
            } => {
                assert!(path.ends_with("node-1.data/store.redb"));
                assert_eq!(
                    cause.kind() == std::io::ErrorKind::StorageFull,
                    seed % 2 == 1
                );
            }
            other => panic!("{other}"),
        }
        (0..3).for_each(|id| cluster.restart(id));
        cluster.finish_whole();
    }
}

#[test]
fn a_slow_disk_causes_no_suspicion_and_one_that_hangs_stops_its_node() {
    for (sync_time, hangs) in [(ms(3000), false), (ms(100_000), true)] {
        let sender = Plan {
            messages: 12,
            pace: ms(4000),
            ..Plan::default()
        };
        let plans = vec![
            sender.clone(),
            sender,
            Plan {
                sync_time,
                ..Plan::default()
            },
        ];
        let mut cluster = Cluster::new(0, on_disk(), Wires::default(), plans);
        cluster.run_for(ms(10));
        if hangs {
            let error = cluster.failure(2).to_string();
            assert!(error.contains("has not finished a write in 30s"), "{error}");
            cluster.settle();
        } else {
            // The first greetings wait for the disk, since they vouch for the node's identity.
            cluster.run_for(ms(20_000));
            let suspicions = |cluster: &Cluster| {
                [0, 1, 2].map(|id| cluster.life(id).node.status().metrics.suspicions)
            };
            let (before, complete) = (suspicions(&cluster), cluster.life(0).complete());
            cluster.finish_whole();
            assert!(suspicions(&cluster) == before && complete < 8);
        }
    }
}

#[test]
fn a_node_that_lost_its_folder_is_a_new_life_and_an_old_copy_is_refused() {
    for seed in seeds(3) {
        let mut cluster = start(seed, on_disk(), 3, |_| {});
        let copy = cluster.drive(1).unwrap().bytes();
        cluster.run_for(ms(1000));
        cluster.crash(1);
        cluster.set_drive(1, Some(Drive::holding(copy, seed)));
        cluster.restart(1);
        cluster.run_for(ms(10));
        let error = cluster.failure(1);
        assert!(
            matches!(
                error,
                Error::Store {
                    fault: StoreFault::Stale(_),
                    ..
                }
            ),
            "{error}"
        );

        cluster.set_drive(1, Some(Drive::new(seed)));
        cluster.restart_and_join(1);
        let me = cluster.life(1).identity();
        assert!(!me.is_founder());
        cluster.run_for(ms(500));
        cluster.restart(1);
        cluster.settle();
        assert_eq!(cluster.life(1).identity(), me);
        (0..3).for_each(|id| assert_eq!(cluster.had(id)[&me], 1..81));
    }
}

#[test]
fn a_running_cluster_moves_to_disk_one_node_at_a_time() {
    for seed in seeds(3) {
        let settings = Settings {
            storage: Storage::Memory,
            ..on_disk()
        };
        let mut cluster = start(seed, settings, 3, |plan| plan.messages = 120);
        for id in 0..3 {
            cluster.leave(id);
            cluster.set_drive(id, Some(Drive::new(seed)));
            cluster.restart_and_join(id);
        }
        cluster.run_for(ms(500));
        (0..3).for_each(|id| cluster.crash(id));
        (0..3).for_each(|id| cluster.restart(id));
        cluster.finish_whole();
        assert!((0..3).all(|id| cluster.life(id).identity().incarnation.0 == 1));
    }
}

#[test]
fn random_kills_cuts_and_pauses_lose_nothing() {
    for seed in seeds(16) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let n = random.random_range(2..=5);
        let settings = Settings {
            guarantee: [Guarantee::Reliable, Guarantee::BestEffort][seed as usize % 2],
            // The smaller makes peers fetch from the disk.
            retain_bytes: [2000, 1 << 20][seed as usize / 2 % 2],
            ..on_disk()
        };
        let mut cluster = start(seed, settings, n, |plan| {
            plan.reach = Some([Reach::default(), Reach::Majority, Reach::All][seed as usize % 3]);
            (plan.messages, plan.pace, plan.reading_time) = (50, ms(120), ms(seed % 5 * 10));
        });
        for _ in 0..14 {
            let pair = (0..n).choose_multiple(&mut random, 2);
            let id = pair[random.random_range(0..2)];
            match random.random_range(0..10) {
                0 => cluster.crash(id),
                1 | 2 => cluster.restart(id),
                3 => (0..n).for_each(|id| cluster.restart(id)),
                4 => cluster.set_link(pair[0], pair[1], Link::Silent),
                5 => cluster.separate(&[id], Link::Refusing),
                6 => cluster.mend_all(),
                7 => cluster
                    .drive(id)
                    .unwrap()
                    .fail_after(random.random_range(0..40)),
                _ => {
                    cluster.pause(id, true);
                    cluster.run_for(ms(random.random_range(100..1500)));
                    cluster.pause(id, false);
                }
            }
            cluster.run_for(ms(random.random_range(10..800)));
        }
        cluster.mend_all();
        (0..n).for_each(|id| cluster.drive(id).unwrap().fail_after(u64::MAX));
        cluster.run_for(ms(200));
        for id in 0..n {
            if !cluster.life(id).is_running() {
                cluster.restart(id);
            }
        }
        cluster.finish_whole();
    }
}
