//! Nodes are added and retired while the others send, and while links break.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::network::Wires;
use super::simulation::{Cluster, Link, Plan, ms, seeds, steady};
use crate::{Error, Event, Fence, ProcessId, Reach, Settings, Standing, Storage};

/// The founders, which wait for `reach`, and one more node for each of `starts`.
fn plans(founders: usize, starts: &[u64], reach: Reach) -> Vec<Plan> {
    let mut plans = steady(founders + starts.len(), 60);
    plans.iter_mut().for_each(|plan| plan.reach = Some(reach));
    for (plan, &start) in plans[founders..].iter_mut().zip(starts) {
        (plan.added, plan.start_after, plan.messages) = (true, ms(start), 20);
    }
    plans
}

fn running(seed: u64, plans: Vec<Plan>, require_majority: bool) -> Cluster {
    running_on(Storage::Memory, seed, plans, require_majority)
}

fn running_on(storage: Storage, seed: u64, plans: Vec<Plan>, require_majority: bool) -> Cluster {
    let settings = Settings {
        storage,
        failure_timeout: ms(1000),
        refusal_timeout: ms(seed % 2 * 400),
        require_majority,
        ..Settings::default()
    };
    let mut cluster = Cluster::new(seed, settings, Wires::default(), plans);
    cluster.run_for(ms(1000));
    cluster
}

impl Cluster {
    fn retire(&self, id: usize) {
        crate::retire_node(&self.folder, ProcessId(id as u32)).unwrap();
    }

    fn reload(&self, id: usize) {
        self.hand_file(id);
        self.life(id).node.reload_cluster_file().unwrap();
    }

    /// Every id but `retired` runs, knows the members, retains nothing and has had each reach.
    fn assert_at_rest(&self, retired: &[usize]) {
        let standing = |id| match retired.contains(&id) {
            true => Standing::Retired,
            false => Standing::Member,
        };
        let expected: Vec<_> = (0..self.size()).map(standing).collect();
        for id in (0..self.size()).filter(|id| !retired.contains(id)) {
            let life = self.life(id);
            let status = life.node.status();
            assert!(life.is_running(), "node {id}: {:?}", life.end);
            let standings = status.members.iter().map(|member| member.standing);
            assert_eq!(standings.collect::<Vec<_>>(), expected, "node {id}");
            assert_eq!(status.retained_bytes, 0, "node {id}");
        }
        self.judge();
    }

    fn assert_every_wait_has_ended(&self) {
        for life in self.lives().iter().filter(|life| life.is_running()) {
            assert_eq!(life.reached.len(), life.sent.len(), "{}", life.identity());
        }
    }
}

#[test]
fn a_dead_node_is_replaced_and_the_posts_that_waited_for_it_end() {
    for seed in seeds(6) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let n = [4, 2, 3, 6, 8, 7][seed as usize % 6];
        let start = random.random_range(1000..5000);
        let mut cluster = running(seed, plans(n, &[start], Reach::All), false);
        let dead = random.random_range(1..n);
        cluster.crash(dead);
        // Only some founders ever get a file that lists the new node, and only one hears from its
        // operator of the retirement.
        for id in (0..n).filter(|&id| id != dead) {
            cluster.run_for(ms(random.random_range(0..500)));
            if random.random() {
                cluster.reload(id);
            }
        }
        cluster.run_for(ms(random.random_range(500..2500)));
        assert!(cluster.life(0).reached.len() < cluster.life(0).sent.len());
        cluster.retire(dead);
        cluster.reload(0);
        cluster.run_for(ms(4000));
        cluster.settle();
        cluster.assert_at_rest(&[dead]);
        cluster.assert_every_wait_has_ended();
        assert_eq!(cluster.life(n).reached.last().unwrap().1, n);
    }
}

#[test]
fn members_change_amid_cuts_and_restarts() {
    for seed in seeds(6) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let n = random.random_range(3..=7);
        let starts = [0; 2].map(|_| random.random_range(1000..4000));
        let mut cluster = running(seed, plans(n, &starts, Reach::default()), false);
        let (retired, restarted) = (n - 1, 1);
        let link = [Link::Silent, Link::Refusing][usize::from(seed % 3 == 1)];
        for round in 0..4 {
            for _ in 0..n / 2 {
                let a = random.random_range(0..n + 2);
                cluster.set_link(a, (a + random.random_range(1..n + 2)) % (n + 2), link);
            }
            if round == seed % 4 {
                cluster.retire(retired);
                cluster.reload(0);
            }
            if round == seed / 4 % 4 {
                cluster.hand_file(restarted);
                cluster.restart(restarted);
            }
            cluster.run_for(ms(random.random_range(800..1600)));
            cluster.mend_all();
        }
        cluster.settle();
        cluster.assert_at_rest(&[retired]);
        let end = cluster.life(retired).end.clone();
        assert!(matches!(end, Some(Err(Error::Retired { .. }))), "{end:?}");
    }
}

#[test]
fn with_disks_no_crash_during_a_change_of_members_costs_a_message() {
    for seed in seeds(4) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut plans = plans(4, &[random.random_range(1000..2500)], Reach::All);
        (plans.iter_mut()).for_each(|plan| plan.sync_time = ms(4 + 12 * (seed % 4)));
        let mut cluster = running_on(Storage::Disk, seed, plans, false);
        cluster.crash(3);
        cluster.retire(3);
        // The others have only their stores to remind them of both changes.
        cluster.hand_file(0);
        for id in [0, 1, 4, 2, 0] {
            cluster.run_for(ms(random.random_range(200..1200)));
            cluster.crash(id);
            cluster.run_for(ms(random.random_range(0..1500)));
            cluster.restart(id);
        }
        cluster.settle();
        let members = [0, 1, 2, 4];
        for id in members {
            let (life, had) = (cluster.life(id), cluster.had(id));
            assert!(life.is_running(), "node {id}: {:?}", life.end);
            let status = life.node.status();
            assert_eq!(status.members[3].standing, Standing::Retired);
            assert_eq!(status.retained_bytes, 0, "node {id}");
            for source in members.map(|other| cluster.life(other)) {
                let end = had.get(&source.identity()).map(|range| range.end);
                assert_eq!(end, Some(source.complete() + 1), "node {id} has {had:?}");
            }
        }
        cluster.assert_every_wait_has_ended();
        cluster.judge_recordings();
    }
}

#[test]
fn a_minority_starts_again_once_the_lost_majority_is_retired() {
    for storage in [Storage::Memory, Storage::Disk] {
        let mut cluster = running_on(storage, 0, plans(5, &[], Reach::Majority), true);
        (2..5).for_each(|id| cluster.crash(id));
        cluster.run_until("the minority stops", |cluster| {
            (0..2).all(|id| cluster.life(id).end.is_some())
        });
        (2..5).for_each(|id| cluster.retire(id));
        for id in 0..2 {
            cluster.hand_file(id);
            cluster.restart(id);
        }
        cluster.settle();
        for id in 0..2 {
            assert_eq!(cluster.life(id).reached.last().unwrap().1, 2);
        }
    }
}

#[test]
fn a_node_that_is_listed_and_never_starts_holds_nothing_up() {
    let mut cluster = running(0, plans(3, &[400_000], Reach::All), true);
    (0..3).for_each(|id| cluster.reload(id));
    cluster.settle();
    cluster.assert_every_wait_has_ended();
    for life in cluster.lives().iter() {
        let status = life.node.status();
        assert_eq!(status.members[3].standing, Standing::Vacant);
        assert_eq!((status.retained_bytes, status.metrics.suspicions), (0, 0));
        let news = |(_, event): &(_, Event)| matches!(event, Event::MemberAdded(_));
        assert!(!life.events.iter().any(news));
    }
}

#[test]
fn a_wait_for_more_nodes_than_are_left_ends_with_an_error() {
    let mut cluster = running(0, steady(3, 1), false);
    cluster.crash(2);
    let node = cluster.life(0).node.clone();
    cluster.sim.client("poster", async move {
        let ticket = node.submit("0:2:", Reach::Nodes(3)).await?;
        let outcome = ticket.wait().await;
        assert!(matches!(
            outcome,
            Err(Error::OutOfReach { wanted: 3, n: 2 })
        ));
        let refused = node.submit("", Reach::Nodes(3)).await;
        assert!(matches!(refused, Err(Error::Reach { wanted: 3, n: 2 })));
        Ok(())
    });
    cluster.run_for(ms(3000));
    cluster.retire(2);
    cluster.reload(1);
    cluster.sim.run().unwrap();
}

#[test]
fn a_majority_is_one_of_the_members() {
    for retire in [false, true] {
        let mut cluster = running(0, plans(4, &[], Reach::Majority), true);
        cluster.crash(3);
        if retire {
            cluster.retire(3);
            cluster.reload(0);
        }
        cluster.run_for(ms(2000));
        cluster.crash(2);
        cluster.settle();
        for id in 0..2 {
            match cluster.life(id).end.clone() {
                Some(Err(Error::Fenced(Fence::Minority { n: 4, .. }))) => assert!(!retire),
                end => assert!(retire && end.is_none(), "{end:?}"),
            }
        }
        cluster.assert_every_wait_has_ended();
    }
}

#[test]
fn added_nodes_count_towards_a_majority() {
    let mut cluster = running(0, plans(3, &[1000, 2000], Reach::Majority), true);
    cluster.run_for(ms(2000));
    [1, 2].into_iter().for_each(|id| cluster.crash(id));
    cluster.settle();
    cluster.assert_nobody_stopped();
    cluster.assert_every_wait_has_ended();
    assert_eq!(cluster.life(0).reached.last().unwrap().1, 3);
}

#[test]
fn a_reload_brings_a_peers_new_address() {
    let mut plans = steady(2, 1);
    plans[0].stale = vec![1];
    plans[1].stale = vec![0];
    let mut cluster = running(0, plans, false);
    (0..2).for_each(|id| cluster.restart(id));
    cluster.run_for(ms(5000));
    assert_eq!(cluster.life(0).joined_at(), None);
    cluster.reload(0);
    cluster.settle();
    assert_eq!(cluster.life(1).node.status().metrics.deliveries, 2);
}
