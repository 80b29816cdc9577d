//! Every seeded fault is caught, and every property catches one.

use std::collections::BTreeSet;

use vcube_model::Fault::*;
use vcube_model::Property::*;
use vcube_model::Protocol::*;
use vcube_model::Variant::*;
use vcube_model::{Ending, Fault, Property, Protocol, Variant, Verdict};

use crate::{check_with, instance, violated};

/// A fault; an instance as protocol, variant and [n, crashes, recoveries, messages]; what fails.
type Case = (Fault, Protocol, Variant, [u32; 4], &'static [Property]);

#[rustfmt::skip]
const CASES: &[Case] = &[
    (NoDuplicateTest, BestEffort, Repaired, [4, 1, 0, 1], &[NoDuplication]),
    (NoDuplicateTest, BestEffort, Paper, [4, 1, 0, 1], &[NoDuplication]),
    (NoDuplicateTest, BestEffort, Repaired, [4, 1, 0, 2], &[FifoOrder]),
    (NoResend, Tree, Paper, [4, 1, 0, 1], &[Lemma1]),
    (NoResend, BestEffort, Repaired, [4, 1, 0, 1], &[Lemma1, Validity, Completion, NoLeak]),
    (NoResend, BestEffort, Paper, [4, 1, 0, 1], &[Lemma1, Validity, Completion, NoLeak]),
    (NoResend, BestEffort, Repaired, [3, 2, 1, 1], &[JoinCompletion]),
    (NoRelay, Reliable, Repaired, [3, 1, 0, 1], &[Agreement]),
    (NoRelay, Reliable, Paper, [3, 1, 0, 1], &[Agreement]),
    (EarlyAck, BestEffort, Repaired, [4, 1, 0, 2], &[Lemma1, Validity, FifoOrder]),
    (EarlyAck, BestEffort, Paper, [4, 1, 0, 1], &[Lemma1, Validity]),
    (RelayAcksAtOnce, Reliable, Paper, [4, 2, 0, 1], &[Agreement]),
    (SilentLeaf, BestEffort, Repaired, [2, 0, 0, 1], &[Completion, NoLeak]),
    (NoWait, BestEffort, Repaired, [2, 0, 0, 2], &[FifoOrder]),
    (OffByOne, BestEffort, Repaired, [2, 0, 0, 1], &[NoCreation, Validity]),
    (NoRoster, BestEffort, Repaired, [4, 2, 1, 3], &[RejoinOrder]),
    (EarlyJoin, BestEffort, Repaired, [2, 1, 1, 1], &[RejoinDelivery]),
    (SharedStream, BestEffort, Repaired, [2, 1, 1, 1], &[RejoinBroadcast]),
    (ForgetOldStream, Reliable, Repaired, [3, 1, 1, 1], &[NoDuplication]),
    (AnyIncarnation, BestEffort, Repaired, [3, 1, 1, 3], &[RejoinOrder]),
    (BlankView, BestEffort, Repaired, [2, 2, 2, 1], &[RejoinDelivery]),
    (NoGossip, Detector, Repaired, [4, 1, 0, 1], &[Completeness, Latency]),
    (TestEveryone, Detector, Repaired, [4, 0, 0, 1], &[TestCount]),
    (BlameCluster, Detector, Repaired, [4, 1, 0, 1], &[Accuracy]),
];

#[test]
fn each_fault_breaks_what_holds_without_it() {
    for &(fault, protocol, variant, [n, crashes, recoveries, messages], broken) in CASES {
        let mut instance = instance(protocol, variant, n, crashes);
        (instance.recoveries, instance.messages) = (recoveries, messages);
        let check =
            |instance: &_| check_with(instance, |options| options.properties = broken.to_vec());
        assert_eq!(check(&instance).verdict(), Verdict::Holds, "{instance}");
        instance.fault = Some(fault);
        assert_eq!(violated(&check(&instance)), broken, "{instance}");
    }
}

#[test]
fn the_cases_cover_every_property_and_fault() {
    // `uniform-agreement` fails with no fault seeded, and `echo` is for the acyclicity check.
    let properties = CASES
        .iter()
        .flat_map(|case| case.4)
        .chain(crate::healing::CASES.iter().flat_map(|case| case.2))
        .chain(&[UniformAgreement])
        // Only a user's handler has these, and the tests of those break each.
        .chain(&[Assertion, CausalOrder, TotalOrder]);
    assert_eq!(
        BTreeSet::from_iter(properties),
        BTreeSet::from_iter(Property::ALL)
    );
    let faults = CASES.iter().map(|case| &case.0).chain(&[Echo]);
    let faults = faults.chain(crate::healing::CASES.iter().map(|case| &case.0));
    assert_eq!(BTreeSet::from_iter(faults), BTreeSet::from_iter(Fault::ALL));
}

#[test]
fn a_protocol_that_never_rests_is_not_said_to_be_live() {
    for reduction in [false, true] {
        let mut echo = instance(BestEffort, Repaired, 2, 0);
        echo.fault = Some(Echo);
        let report = check_with(&echo, |options| options.reduction = reduction);
        assert_eq!(
            (report.ending, report.acyclic),
            (Ending::Runaway, Verdict::Violated)
        );
        assert!(
            report
                .properties
                .iter()
                .all(|result| result.verdict == Verdict::Unknown)
        );
        assert_eq!(report.verdict(), Verdict::Violated);
        assert_eq!(report.runaway.unwrap().actions.len(), 3);
    }
}
