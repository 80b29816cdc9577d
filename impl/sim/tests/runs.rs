//! Whole runs, against figures derived from the cost model and against the guarantees.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use vcube_sim::Strategy::{All, Atree, Natree};
use vcube_sim::{Crashes, Fault, Params, Protocol, Report, SendOrder, Time, simulate};

const PROTOCOLS: &[Protocol] = &[Protocol::BestEffort, Protocol::Reliable];
const ORDERS: &[SendOrder] = &[
    SendOrder::Ascending,
    SendOrder::LargestFirst,
    SendOrder::Shuffled,
];

fn time(units: f64) -> Time {
    Time::new(units).unwrap()
}

fn faults(list: &str) -> Vec<Fault> {
    list.split(',').map(|f| f.parse().unwrap()).collect()
}

#[track_caller]
fn run(params: &Params) -> Report {
    let report = simulate(params).unwrap();
    assert_eq!(report.violations().next(), None, "\n{report}");
    report
}

fn counts(report: &Report) -> [u64; 3] {
    let messages = report.messages;
    [messages.tree, messages.ack, messages.nack]
}

#[test]
fn fault_free_figures_follow_from_the_cost_model() {
    for (d, &protocol) in (3..=10).zip(PROTOCOLS.iter().cycle()) {
        let [atree, all] = [Atree, All].map(|strategy| {
            let mut params = Params::new(strategy, 1 << d);
            params.protocol = protocol;
            run(&params)
        });
        let (n, d) = (1u64 << d, f64::from(d));
        let sending = 0.05 * d * (d + 1.0);
        assert_eq!(atree.latency, Some(time(sending + 1.9 * d)));
        assert_eq!(atree.delivery_latency, Some(time(sending + 0.9 * d)));
        assert_eq!(all.latency, Some(time(0.1 * n as f64 + 1.8)));
        assert_eq!(all.delivery_latency, Some(time(0.1 * n as f64 + 0.8)));
        assert_eq!(all.latency < atree.latency, n <= 128);
        assert_eq!(all.throughput > atree.throughput, n <= 128);
        assert_eq!([counts(&atree), counts(&all)], [[n - 1, n - 1, 0]; 2]);
        assert_eq!([atree.busiest.sent, all.busiest.sent], [d as u64, n - 1]);
    }
}

#[test]
fn largest_first_takes_two_hops_for_each_dimension() {
    for d in 1..=8 {
        let mut params = Params::new(Atree, 1 << d);
        params.order = SendOrder::LargestFirst;
        assert_eq!(run(&params).latency, Some(time(2.0 * f64::from(d))));
    }
}

#[test]
fn natree_floods_once_and_again_after_a_crash() {
    let mut params = Params::new(Natree, 8);
    // The source sends 7 copies and each of the others 6, of which all but 7 are refused.
    assert_eq!(counts(&run(&params)), [49, 7, 42]);
    params.messages = 10;
    let reused = run(&params);
    assert_eq!(counts(&reused), [49 + 9 * 7, 10 * 7, 42]);
    assert_eq!(reused.broadcasts[1].latency, Some(time(2.6)));
    params.crashes = Crashes::Listed(faults("3@9"));
    assert_eq!(run(&params).messages.nack, 42 + 6 * 5);
}

#[test]
fn a_crash_costs_the_time_to_detect_it() {
    let mut params = Params::new(Atree, 4);
    params.crashes = Crashes::Listed(faults("2@0"));
    // Process 0 tests 2 at time 0, gives up after the timeout, and takes two hops to serve 3.
    assert_eq!(run(&params).latency, Some(time(6.0)));
    params.timeout = Some(time(12.0));
    let report = run(&params);
    assert_eq!(report.latency, Some(time(14.0)));
    assert_eq!(counts(&report), [3, 2, 0]);
}

#[test]
fn only_the_reliable_forms_finish_for_a_crashed_source() {
    for strategy in [Atree, All, Natree] {
        let mut params = Params::new(strategy, 16);
        // One copy has left by then, for process 1.
        params.crashes = Crashes::Listed(faults("0@0.15"));
        let report = run(&params);
        let flooded = if strategy == Natree { 16 } else { 2 };
        assert_eq!(report.broadcasts[0].deliveries, flooded);
        assert_eq!((report.latency, report.throughput), (None, 0.0));
        params.protocol = Protocol::Reliable;
        assert_eq!(run(&params).broadcasts[0].deliveries, 16);
    }
}

#[test]
fn a_seed_draws_the_same_crashes_for_every_strategy() {
    let crashes = |strategy, seed| {
        let mut params = Params::new(strategy, 32);
        (params.crashes, params.seed) = (Crashes::Random(4), seed);
        run(&params).crashes
    };
    assert_eq!(crashes(Atree, 1).len(), 4);
    assert_eq!(crashes(Atree, 1), crashes(All, 1));
    assert_eq!(crashes(Atree, 1), crashes(Natree, 1));
    assert_ne!(crashes(Atree, 1), crashes(Atree, 2));
}

#[test]
fn a_restarted_process_joins_hears_and_is_heard() {
    let mut params = Params::new(Atree, 8);
    params.messages = 10;
    params.crashes = Crashes::Listed(faults("4@2"));
    params.restarts = faults("4@25");
    let report = run(&params);
    let joined = report.restarts[0].joined.unwrap();
    let later = report.broadcasts.iter().filter(|b| b.start >= joined);
    assert!(later.clone().count() > 3);
    assert!(later.clone().all(|b| b.deliveries == 8));
    let own = later.filter(|b| (b.source, b.incarnation, b.seq) == (4, 1, 1));
    assert_eq!(own.count(), 1);
    assert_eq!(report.broadcasts[1].deliveries, 7);
}

#[test]
fn nobody_waits_for_ever_on_an_incarnation_that_came_and_went_unseen() {
    let mut params = Params::new(Atree, 4);
    params.source = 1;
    // Only the second life of 0 knows the second life of 3. It dies once its announcement has left
    // for 2, which forwards that to 3 and must find out by itself that no ACK will come.
    params.crashes = Crashes::Listed(faults("0@0, 3@0, 3@1.02, 0@6.35"));
    params.restarts = faults("3@1.01, 0@6.1");
    let report = run(&params);
    assert!(report.guarantees.iter().any(|g| g.name == "no-leak"));
}

prop_compose! {
    /// Any costs and detector that the simulator accepts.
    fn settings()(
        n in 2..40u32,
        source in 0..40u32,
        messages in 1..6u32,
        protocol in select(PROTOCOLS),
        order in select(ORDERS),
        costs in [0..4u32, 0..4u32, 1..12u32],
        interval in 5..80u32,
        slack in 1..60u32,
        seed in any::<u64>(),
    ) -> Params {
        let tenths = |count: u32| time(f64::from(count) / 10.0);
        let mut params = Params::new(Atree, n);
        (params.source, params.messages, params.seed) = (source % n, messages, seed);
        (params.protocol, params.order) = (protocol, order);
        [params.send, params.receive, params.transmit] = costs.map(tenths);
        params.interval = tenths(interval);
        params.timeout = Some(tenths(2 * costs.iter().sum::<u32>() + slack));
        params
    }
}

/// Adds faults: at each step a process crashes if it is up, and may restart if it is down.
fn with_faults(mut params: Params, steps: &[(u32, u32)], restarts: bool) -> Params {
    let (mut down, mut crashes, mut now) = (Vec::new(), Vec::new(), 0.0);
    for &(offset, delay) in steps {
        now += f64::from(delay) / 20.0;
        let (process, at) = ((params.source + offset) % params.n, time(now));
        if !down.contains(&process) && down.len() + 1 < params.n as usize {
            down.push(process);
            crashes.push(Fault { process, at });
        } else if down.contains(&process) && restarts {
            down.retain(|&other| other != process);
            params.restarts.push(Fault { process, at });
        }
    }
    params.crashes = Crashes::Listed(crashes);
    params
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn all_six_algorithms_survive_crashes(
        params in settings(),
        steps in prop::collection::vec((0..40u32, 0..60u32), 0..24),
    ) {
        let mut params = with_faults(params, &steps, false);
        for strategy in [Atree, All, Natree] {
            params.strategy = strategy;
            prop_assert_eq!(run(&params), run(&params));
        }
    }

    #[test]
    fn atree_survives_crashes_and_restarts(
        mut params in settings(),
        own in 0..4u32,
        steps in prop::collection::vec((0..6u32, 1..90u32), 0..24),
    ) {
        params.restart_messages = own;
        run(&with_faults(params, &steps, true));
    }
}
