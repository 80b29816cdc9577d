//! What the model leaves to the machines: how many connections they hold, how often they dial, and
//! whom they turn away.

use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use vcube_proto::node::Stop;

use super::network::{Network, STEP, Trouble};

const SECOND: Duration = Duration::from_secs(1);

impl Network {
    fn run_for(&mut self, time: Duration) {
        let end = self.now + time;
        while self.now < end {
            self.step();
        }
    }

    fn connections(&self, host: usize) -> usize {
        self.wires.between(|ends| ends.contains(&host)).len()
    }

    fn cut(&mut self, a: usize, b: usize, time: Duration) {
        self.wires.trouble(Trouble::cut(a, b), time);
    }
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        cases,
        ..ProptestConfig::default()
    }
}

#[test]
fn with_no_fault_a_node_never_holds_more_than_two_log_n_connections() {
    for (n, incarnation) in [(2, 0), (6, 0), (7, 0), (16, 1), (65, 0), (100, 0), (128, 0)] {
        let mut network = Network::new(n);
        for step in 0..n + 600 {
            if step < n {
                network.start(step, step, incarnation);
            } else if step == n + 400 {
                network.offer(1, 1);
            }
            network.step();
            // Two ends that dial each other at once have two connections for a moment.
            let most = (0..n).map(|id| network.connections(id)).max().unwrap();
            let spare = if step < n + 100 { n.min(6) } else { 0 };
            assert!(
                (most - spare.min(most)) as f64 <= 2.0 * (n as f64).log2(),
                "{most} of {n}"
            );
        }
        for host in network.hosts.values() {
            assert_eq!(
                (host.joined, host.deliveries, host.suspicions),
                (true, 1, 0),
                "n={n}"
            );
        }
    }
}

#[test]
fn a_dead_node_is_dialled_about_as_often_whatever_the_size_of_the_cluster() {
    for n in [8, 64] {
        let mut network = Network::new(n);
        network.start_all(0);
        network.run_for(SECOND);
        network.kill(3);
        network.run_for(20 * SECOND);
        assert!(network.hosts.values().all(|host| host.suspicions == 1));
        let dials =
            |network: &Network| network.hosts.values().map(|host| host.dials).sum::<usize>();
        let before = dials(&network);
        network.run_for(10 * SECOND);
        let dials = dials(&network) - before;
        assert!((50..250).contains(&dials), "{dials} at n={n}");
    }
}

#[test]
fn a_refusal_is_acted_on_after_the_refusal_timeout_and_no_later() {
    for limit in [Duration::ZERO, 2 * SECOND] {
        let mut network = Network::new(2);
        network.settings.refusal_timeout = limit;
        network.start_all(0);
        network.run_for(SECOND);
        network.kill(1);
        // One step for the news of the close, and one for each dial that decides.
        network.run_for(limit + STEP);
        assert_eq!(network.hosts[&0].suspicions, 0);
        network.run_for(2 * STEP);
        assert_eq!(network.hosts[&0].suspicions, 1);
    }
}

#[test]
fn a_second_process_with_an_id_is_turned_away_however_often_it_starts() {
    let mut network = Network::new(16);
    network.start_all(0);
    network.run_for(SECOND);
    for incarnation in [0, 1, 7] {
        network.start(16, 5, incarnation);
        network.run_for(6 * SECOND);
        assert!(matches!(network.hosts[&16].stop, Some(Stop::Duplicate(_))));
    }
    network.kill(16);
    network.offer(5, 1);
    network.run_for(SECOND);
    for host in network.hosts.values() {
        assert_eq!(
            (&host.stop, host.deliveries, host.suspicions),
            (&None, 1, 0)
        );
    }
}

#[test]
fn a_node_that_was_replaced_while_cut_off_stops_and_does_not_evict_its_successor() {
    let mut network = Network::new(4);
    (0..3).for_each(|id| network.start(id, id, 0));
    network.start(4, 3, 0);
    network.run_for(2 * SECOND);
    (0..3).for_each(|id| network.cut(id, 4, 10 * SECOND));
    network.start(3, 3, 0);
    network.run_for(10 * SECOND);
    assert!(network.hosts[&3].joined);
    for incarnation in 1..3 {
        network.run_for(6 * SECOND);
        assert!(matches!(network.hosts[&4].stop, Some(Stop::Duplicate(_))));
        network.start(4, 3, incarnation);
    }
    assert_eq!(network.hosts[&3].stop, None);
}

proptest! {
    #![proptest_config(seeded(24))]

    /// Only the links of a random tree work, from the start or from when the cluster has formed.
    #[test]
    fn nodes_that_are_connected_only_through_others_get_everything(
        (order, parents) in (7..20usize).prop_flat_map(|n| {
            (Just(Vec::from_iter(0..n)).prop_shuffle(), prop::collection::vec(1..3usize, n))
        }),
        from_the_start: bool,
    ) {
        let n = order.len();
        let mut network = Network::new(n);
        network.settings.failure_timeout = SECOND;
        network.start_all(0);
        network.run_for(if from_the_start { Duration::ZERO } else { 100 * STEP });
        for child in 1..n {
            let parent = child.saturating_sub(parents[child]);
            let others = (0..child).filter(|&other| other != parent);
            others.for_each(|other| network.cut(order[child], order[other], Duration::MAX));
        }
        while !network.hosts.values().all(|host| host.joined) {
            prop_assert!(network.now < 30 * SECOND);
            network.step();
        }
        (0..n).for_each(|id| network.offer(id, 1));
        while !network.hosts.values().all(|host| host.deliveries == n) {
            prop_assert!(network.now < 90 * SECOND);
            network.step();
        }
        prop_assert!(network.hosts.values().all(|host| host.stop.is_none()));
    }
}

fn durable(n: usize) -> Network {
    let (mut network, mut config) = (Network::new(n), vcube_proto::healing::Config::default());
    config.durable = true;
    (network.configs, network.settings.require_majority) = (vec![config; n], true);
    network.start_all(0);
    network.run_for(SECOND);
    network
}

#[test]
fn nodes_that_require_a_majority_are_soon_back_from_any_number_of_reboots() {
    for n in [3, 8, 19] {
        let mut network = durable(n);
        for (round, ids) in [0..n, 0..n, 1..2, 1..2].into_iter().enumerate() {
            ids.for_each(|id| network.reboot(id, (id * round) as u32));
            network.run_for(2 * SECOND);
            network.offer(1, 4);
            network.run_for(SECOND);
            for host in network.hosts.values() {
                let state = (host.joined, &host.stop, host.deliveries);
                assert_eq!(state, (true, &None, round + 1), "round {round} of {n}");
            }
        }
    }
}
