//! A search never claims more than it has done. Most of these guard against a habit of Stateright.

use std::collections::HashSet;
use std::num::NonZeroUsize;
use std::sync::atomic::Ordering;
use std::time::Duration;

use vcube_model::Protocol::*;
use vcube_model::Variant::*;
use vcube_model::{
    Channels, Ending, Fault, Instance, Model, Options, Property, Report, Verdict, Walks, check,
};

use crate::{check_with, ids, instance, violated};

fn endless() -> Instance {
    instance(Reliable, Paper, 32, 5)
}

fn assert_unknown(report: &Report, ending: Ending) {
    assert_eq!((report.ending, report.is_complete()), (ending, false));
    assert_ne!(report.verdict(), Verdict::Holds);
    assert_eq!(report.acyclic, Verdict::Unknown);
    assert!(
        report
            .properties
            .iter()
            .all(|result| result.verdict != Verdict::Holds)
    );
}

#[test]
fn the_time_limit_stops_one_thread_as_well_as_two() {
    for threads in [1, 2] {
        let report = check_with(&endless(), |options| {
            options.properties = vec![Property::Validity];
            options.threads = NonZeroUsize::new(threads);
            options.timeout = Some(Duration::from_millis(50));
        });
        assert_unknown(&report, Ending::TimeLimit);
    }
}

#[test]
fn the_memory_limit_stops_even_a_small_search() {
    let report = check_with(&Instance::new(Tree, 2), |options| {
        options.max_memory = Some(1)
    });
    assert_unknown(&report, Ending::MemoryLimit);
}

#[test]
fn cancelling_in_mid_search_gives_a_partial_report() {
    let mut options = Options::default();
    options.properties = vec![Property::Validity];
    let cancel = |progress: &vcube_model::Progress| {
        options
            .cancel
            .store(progress.states > 100, Ordering::Relaxed)
    };
    let report = check(&endless(), &options, cancel).unwrap();
    assert_unknown(&report, Ending::Interrupted);
    assert!(report.states > 100);
}

#[test]
fn a_search_stops_early_only_when_everything_is_violated() {
    let leaky = instance(Reliable, Paper, 4, 2);
    let all = check_with(&leaky, |_| ());
    assert_eq!(
        (all.ending, violated(&all)),
        (Ending::Exhausted, vec![Property::NoLeak])
    );
    let only = check_with(&leaky, |options| {
        options.properties = vec![Property::NoLeak]
    });
    assert_unknown(&only, Ending::AllViolated);
}

#[test]
fn every_property_can_be_selected_at_once() {
    let mut instance = Instance::new(Reliable, 2);
    instance.recoveries = 1;
    let all = Vec::from_iter(
        Property::ALL
            .iter()
            .copied()
            .filter(|p| p.applies_to(&instance)),
    );
    let report = check_with(&instance, |options| options.properties = all.clone());
    assert_eq!(report.properties.len(), all.len());
    assert_eq!(violated(&report), [Property::UniformAgreement]);
}

#[test]
fn fingerprints_and_threads_lose_no_state() {
    let mut fifo = instance(Reliable, Paper, 3, 1);
    (fifo.channels, fifo.sources) = (Channels::Fifo, ids(&[0, 2]));
    let mut rejoining = instance(Reliable, Repaired, 3, 1);
    rejoining.recoveries = 1;
    for instance in [fifo, rejoining, instance(Detector, Repaired, 5, 3)] {
        let model = Model::new(&instance, &[]).unwrap();
        let (mut seen, mut stack) = (HashSet::from([model.initial()]), vec![model.initial()]);
        while let Some(state) = stack.pop() {
            let actions = model.actions(&state);
            let successors = actions
                .iter()
                .map(|action| model.apply(&state, action).unwrap());
            stack.extend(successors.filter(|next| seen.insert(next.clone())));
        }
        for threads in [1, 3] {
            let report = check_with(&instance, |options| {
                (options.reduction, options.threads) = (false, NonZeroUsize::new(threads));
            });
            assert_eq!(report.states, seen.len() as u64, "{instance}");
            assert_eq!(
                report.collision_odds,
                (seen.len() as f64).powi(2) / 2f64.powi(64)
            );
        }
    }
}

#[test]
fn walks_never_say_holds() {
    let mut large = instance(Reliable, Repaired, 128, 6);
    large.recoveries = 2;
    let report = check_with(&large, |options| {
        options.walks = Some(Walks { count: 4, seed: 1 })
    });
    assert_unknown(&report, Ending::WalksDone);
    assert_eq!(report.verdict(), Verdict::Unknown);
    assert!(report.states > 4 * 128);
}

#[test]
fn walks_find_the_same_violation_for_a_seed_whatever_the_threads() {
    let mut faulty = instance(BestEffort, Repaired, 20, 3);
    faulty.fault = Some(Fault::NoDuplicateTest);
    let walk = |threads, seed| {
        check_with(&faulty, |options| {
            options.walks = Some(Walks { count: 200, seed });
            options.threads = NonZeroUsize::new(threads);
        })
    };
    let report = walk(1, 5);
    assert_eq!(violated(&report), [Property::NoDuplication]);
    assert_eq!(report.properties, walk(3, 5).properties);
    assert_ne!(report.properties, walk(1, 6).properties);
}
