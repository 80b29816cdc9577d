//! Holds the audited, reduced graph to the unreduced one: the same verdicts and outcomes at rest.

mod audits;

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::sync::atomic::AtomicBool;

use indexmap::IndexSet;
use itertools::{Itertools, iproduct};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{Reduced, Reduction};
use crate::protocols::process::Processes;
use crate::search::space::Space;
use crate::worlds::crashes::{State, System};
use crate::{Channels, Fault, Id, Instance, Property, Protocol, Rules, Variant};

const PROTOCOLS: [Protocol; 3] = [Protocol::Tree, Protocol::BestEffort, Protocol::Reliable];
const BROADCASTS: [Protocol; 2] = [Protocol::BestEffort, Protocol::Reliable];

fn instance(protocol: Protocol, variant: Variant, n: u32, crashes: u32, messages: u32) -> Instance {
    Instance {
        variant,
        crashes,
        messages,
        ..Instance::new(protocol, n)
    }
}

fn ids(numbers: &[u32]) -> Vec<Id> {
    numbers.iter().copied().map(Id).collect()
}

fn fingerprint(value: impl std::hash::Hash) -> u64 {
    std::hash::BuildHasherDefault::<std::hash::DefaultHasher>::default().hash_one(value)
}

/// Visits every state, without fingerprints and without Stateright. Gives how many there are, or
/// `None` as soon as that passes `limit`.
fn each_state<S: Space<State = State, Property = Property>>(
    space: &S,
    limit: usize,
    mut visit: impl FnMut(&State),
) -> Option<usize> {
    // States are large, and most repeats are of a recent one, so they are kept in their order.
    let mut seen = IndexSet::<_, FxBuildHasher>::from_iter([space.initial()]);
    let (mut stack, mut moves) = (vec![0], Vec::new());
    while let Some(place) = stack.pop() {
        let state = seen[place].clone();
        visit(&state);
        if !state.runaway {
            space.moves(&state, &mut moves);
        }
        let known = seen.len();
        seen.extend(moves.drain(..).map(|chosen| space.after(&state, chosen)));
        stack.extend(known..seen.len());
        if seen.len() > limit {
            return None;
        }
    }
    Some(seen.len())
}

#[derive(Debug, Default, PartialEq)]
struct Summary {
    violated: BTreeSet<Property>,
    /// For each state at rest, a digest of every process's memory and record, and what is broken.
    outcomes: BTreeSet<u64>,
    runaway: bool,
}

fn summarise<S: Space<State = State, Property = Property>>(
    space: &S,
    system: &System,
    properties: &[Property],
    limit: usize,
) -> Option<(Summary, usize)> {
    let mut summary = Summary::default();
    let mut digests = FxHashMap::default();
    let states = each_state(space, limit, |state| {
        let violated = || {
            properties
                .iter()
                .copied()
                .filter(|&p| space.violates(state, p))
        };
        summary.violated.extend(violated());
        summary.runaway |= state.runaway;
        if space.is_at_rest(state) {
            let digest = |id| {
                *digests.entry(state.snapshot(id).0).or_insert_with(|| {
                    // At rest the views follow from the rest. Reductions may only add to what is
                    // due and to what the dead delivered, which two of the verdicts cover.
                    let mut snapshot = (*system.local(state, id).snapshot).clone();
                    (snapshot.process.iter_mut()).for_each(|p| p.set_view(Default::default()));
                    snapshot.record.delivered_by_dead.clear();
                    snapshot.record.due_from.clear();
                    fingerprint(snapshot)
                })
            };
            let snapshots = system.everyone.iter().map(digest).collect_vec();
            let broken = violated()
                .filter(|p| ![Property::RejoinDelivery, Property::UniformAgreement].contains(p))
                .collect_vec();
            summary.outcomes.insert(fingerprint((snapshots, broken)));
        }
    })?;
    if summary.runaway {
        // Runs are cut off at such a step, at places that depend on the order of the others.
        (summary.violated, summary.outcomes) = Default::default();
    }
    Some((summary, states))
}

/// Compares the graphs, with and without a plan of crashes. `None` if the instance is too large.
fn compare_within(instance: &Instance, limit: usize) -> Option<Summary> {
    let rules = Rules::new(instance).unwrap();
    let properties = Property::ALL
        .iter()
        .copied()
        .filter(|p| p.applies_to(instance))
        .collect_vec();
    let full = System::new(Processes, rules.clone(), &properties);
    let (expected, _) = summarise(&full, &full, &properties, limit)?;
    assert_eq!(
        expected.runaway,
        instance.fault == Some(Fault::Echo),
        "{instance}"
    );
    assert!(expected.runaway || !expected.outcomes.is_empty());
    let (mut dropped, mut plans_crashes) = (Vec::new(), false);
    loop {
        let is_allowed = |rule| !dropped.contains(&rule);
        let mut reduced = Reduced::new(rules.clone(), instance.channels, &properties, is_allowed);
        reduced.plans_crashes = plans_crashes && reduced.uses_regions;
        let (found, _) = summarise(&reduced, &reduced.system, &properties, usize::MAX)?;
        if !found.runaway
            && let Some(failed) = reduced
                .audit(0, 50_000, &AtomicBool::new(false))
                .dropped
                .pop()
        {
            assert!(instance.fault.is_some(), "{instance}: {failed}");
            dropped.push(failed.rule);
            continue;
        }
        let context = format!("{instance}, plan: {plans_crashes}");
        assert_eq!(found.violated, expected.violated, "{context}");
        assert_eq!(found.runaway, expected.runaway, "{context}");
        assert!(found.outcomes.is_subset(&expected.outcomes), "{context}");
        // An input that is forced on a process can only make a faulty outcome worse.
        if instance.fault.is_none() || !reduced.uses_movers {
            assert_eq!(found.outcomes.len(), expected.outcomes.len(), "{context}");
        }
        if std::mem::replace(&mut plans_crashes, true) || !reduced.uses_regions {
            break;
        }
    }
    Some(expected)
}

fn compare(instance: &Instance) -> Summary {
    compare_within(instance, 2_000_000).unwrap_or_else(|| panic!("{instance} is too large"))
}

fn compare_one_message(variant: Variant) {
    let sizes = [(2, 2, 1), (3, 3, 0), (3, 2, 2), (4, 2, 0), (5, 1, 4)];
    for (protocol, &channels, (n, crashes, source)) in iproduct!(PROTOCOLS, Channels::ALL, sizes) {
        compare(&Instance {
            channels,
            sources: ids(&[source]),
            ..instance(protocol, variant, n, crashes, 1)
        });
    }
}

#[test]
fn one_message_in_the_papers_variant() {
    compare_one_message(Variant::Paper);
}

#[test]
fn one_message_in_the_other_variants() {
    let others = Variant::ALL.iter().filter(|&&it| it != Variant::Paper);
    others.copied().for_each(compare_one_message);
}

#[test]
fn several_messages_and_sources() {
    let shapes = [
        (3, 2, 3, &[0][..]),
        (4, 1, 2, &[0]),
        (3, 1, 1, &[0, 2]),
        (2, 2, 2, &[0, 1]),
    ];
    for (protocol, &variant, &channels, (n, crashes, messages, sources)) in
        iproduct!(PROTOCOLS, Variant::ALL, Channels::ALL, shapes)
    {
        compare(&Instance {
            channels,
            sources: ids(sources),
            ..instance(protocol, variant, n, crashes, messages)
        });
    }
}

#[test]
fn three_levels_deep() {
    for (protocol, variant) in iproduct!(
        [Protocol::Tree, Protocol::BestEffort],
        [Variant::Paper, Variant::Repaired]
    ) {
        for (n, source, may_crash) in [(8, 0, &[4][..]), (7, 6, &[2, 1]), (6, 4, &[4, 0])] {
            compare(&Instance {
                sources: ids(&[source]),
                may_crash: Some(ids(may_crash)),
                ..instance(protocol, variant, n, may_crash.len() as u32, 1)
            });
        }
    }
}

#[test]
fn recovery() {
    let shapes = [(2, 3, 3, 2), (3, 1, 1, 2), (3, 2, 1, 1)];
    for (protocol, &channels, (n, crashes, recoveries, messages)) in
        iproduct!(BROADCASTS, Channels::ALL, shapes)
    {
        compare(&Instance {
            channels,
            recoveries,
            ..instance(protocol, Variant::Repaired, n, crashes, messages)
        });
    }
}

#[test]
fn recovery_of_forwarders_and_among_several_sources() {
    let shapes = [
        (3, &[2][..], &[0, 1, 2][..], 2),
        (4, &[0], &[2], 1),
        (3, &[0, 2], &[0], 1),
    ];
    for (n, sources, may_crash, messages) in shapes {
        compare(&Instance {
            recoveries: 1,
            sources: ids(sources),
            may_crash: Some(ids(may_crash)),
            ..instance(Protocol::BestEffort, Variant::Repaired, n, 1, messages)
        });
    }
}

#[test]
fn every_seeded_fault() {
    let shapes = [(4, 1, 0, 1), (3, 2, 0, 2), (3, 1, 1, 1), (2, 2, 2, 1)];
    let mut compared = BTreeSet::new();
    for (&fault, protocol, &variant, (n, crashes, recoveries, messages)) in
        iproduct!(Fault::ALL, PROTOCOLS, Variant::ALL, shapes)
    {
        let seeded = Instance {
            fault: Some(fault),
            recoveries,
            ..instance(protocol, variant, n, crashes, messages)
        };
        if seeded.validate().is_ok() {
            compare(&seeded);
            compared.insert(fault);
        }
    }
    // The detector's model has no reductions.
    let in_detector = |fault: &Fault| {
        fault
            .validate(&Instance::new(Protocol::Detector, 2))
            .is_ok()
    };
    // Instances with cuts have reductions and tests of their own.
    let healing = Instance {
        cuts: 1,
        recoveries: 1,
        retain: Some(1),
        reboots: 1,
        joins: 1,
        retirements: 1,
        sidelines: 1,
        brief_haves: true,
        ..Instance::new(Protocol::Reliable, 2)
    };
    let is_elsewhere = |fault: &Fault| in_detector(fault) || fault.validate(&healing).is_ok();
    assert!((Fault::ALL.iter()).all(|fault| compared.contains(fault) || is_elsewhere(fault)));
}

#[test]
fn a_gap_at_a_newcomer() {
    let summary = compare(&Instance {
        fault: Some(Fault::AnyIncarnation),
        recoveries: 1,
        may_crash: Some(ids(&[2])),
        ..instance(Protocol::BestEffort, Variant::Repaired, 3, 1, 3)
    });
    assert!(summary.violated.contains(&Property::RejoinOrder));
}

fn any_instance() -> impl Strategy<Value = Instance> {
    let select = |n: u32, most: usize| {
        proptest::sample::subsequence((0..n).collect_vec(), 1..=most.min(n as usize))
    };
    let shape = (2..=8u32).prop_flat_map(move |n| (Just(n), select(n, 2), select(n, 3)));
    let kind = (0..3usize, 0..4usize, 0..3usize, 0..3 * Fault::ALL.len());
    let budgets = (0..=3u32, 0..=2u32, 1..=2u32);
    (shape, kind, budgets).prop_map(
        |((n, sources, may_crash), kind, (crashes, recoveries, messages))| {
            let variant = Variant::ALL[kind.1.min(2)];
            let mut instance = Instance {
                sources: ids(&sources),
                may_crash: Some(ids(&may_crash)),
                channels: Channels::ALL[kind.2 / 2],
                recoveries: recoveries.min(crashes),
                ..instance(PROTOCOLS[kind.0], variant, n, crashes.min(n), messages)
            };
            if instance.validate().is_err() {
                instance.recoveries = 0;
            }
            instance.fault = Fault::ALL
                .get(kind.3)
                .copied()
                .filter(|f| f.validate(&instance).is_ok());
            instance
        },
    )
}

/// `PROPTEST_CASES` raises the number of instances.
fn random_config() -> ProptestConfig {
    let asked = std::env::var_os("PROPTEST_CASES").map(|_| ProptestConfig::default().cases);
    ProptestConfig {
        cases: asked.unwrap_or(60),
        max_global_rejects: u32::MAX,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(random_config())]

    #[test]
    fn random_instances(instance in any_instance()) {
        prop_assume!(compare_within(&instance, 25_000).is_some());
    }
}

#[test]
fn the_comparison_notices_an_unsound_reduction() {
    // Without resending, a TREE does not commute with news of the child that it goes to.
    let seeded = Instance {
        fault: Some(Fault::NoResend),
        ..instance(Protocol::BestEffort, Variant::Repaired, 4, 1, 1)
    };
    let expected = compare(&seeded);
    let properties = [
        seeded.default_properties(),
        vec![Property::Agreement, Property::UniformAgreement],
    ]
    .concat();
    let properties = properties.into_iter().sorted().collect_vec();
    let unaudited = Reduced::new(
        Rules::new(&seeded).unwrap(),
        seeded.channels,
        &properties,
        |_| true,
    );
    let (found, _) = summarise(&unaudited, &unaudited.system, &properties, usize::MAX).unwrap();
    assert!(found.outcomes.len() < expected.outcomes.len());
    let audit = unaudited.audit(0, 50_000, &AtomicBool::new(false));
    assert_eq!(audit.dropped[0].rule, Reduction::NowOrNever);
}
