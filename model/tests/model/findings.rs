//! What holds of the paper's algorithms and of the repair, and what does not.

use vcube_model::Property::*;
use vcube_model::Protocol::*;
use vcube_model::Variant::*;
use vcube_model::{Channels, Verdict, Witness};

use crate::{check_with, ids, instance, violated};

#[test]
fn unreduced_state_counts_are_spins() {
    for (n, crashes, states) in [(4, 1, 536), (6, 2, 314_540), (8, 1, 328_536)] {
        let report = check_with(&instance(BestEffort, Paper, n, crashes), |o| {
            o.reduction = false
        });
        assert_eq!((report.states, report.verdict()), (states, Verdict::Holds));
    }
}

#[test]
fn the_printed_tree_invents_a_message() {
    let report = check_with(&instance(Tree, Literal, 4, 1), |_| ());
    assert_eq!(violated(&report), [NoCreation]);
    assert_eq!(
        report
            .property(NoCreation)
            .unwrap()
            .counterexample
            .as_ref()
            .unwrap()
            .actions
            .len(),
        3
    );
}

#[test]
fn the_printed_broadcasts_forget_to_resend() {
    for protocol in [BestEffort, Reliable] {
        let report = check_with(&instance(protocol, Literal, 4, 1), |_| ());
        assert!(violated(&report).contains(&Validity));
    }
}

#[test]
fn two_entries_on_one_child_block_the_source_unless_repaired() {
    for &channels in Channels::ALL {
        for (variant, broken) in [(Paper, &[Completion, NoLeak][..]), (Repaired, &[])] {
            let mut instance = instance(BestEffort, variant, 9, 2);
            (instance.sources, instance.may_crash) = (ids(&[8]), Some(ids(&[0, 5])));
            instance.channels = channels;
            let report = check_with(&instance, |_| ());
            assert!(report.is_complete());
            assert_eq!(violated(&report), broken);
        }
    }
}

#[test]
fn the_papers_relays_wait_for_ever() {
    assert_eq!(
        violated(&check_with(&instance(Reliable, Paper, 3, 1), |_| ())),
        [NoLeak]
    );
}

#[test]
fn agreement_is_not_uniform() {
    let report = check_with(&instance(Reliable, Repaired, 3, 1), |options| {
        options.properties = vec![UniformAgreement, Agreement];
    });
    assert_eq!(violated(&report), [UniformAgreement]);
    assert_eq!(report.property(Agreement).unwrap().verdict, Verdict::Holds);
}

#[test]
fn rejoining_keeps_every_guarantee_and_is_exercised() {
    for protocol in [BestEffort, Reliable] {
        for (n, recoveries) in [(3, 2), (4, 1)] {
            let mut instance = instance(protocol, Repaired, n, 2);
            (instance.recoveries, instance.messages) = (recoveries, 2);
            let report = check_with(&instance, |_| ());
            assert_eq!(report.verdict(), Verdict::Holds, "{instance}");
            assert!(report.witnesses.contains(&(Witness::Rejoin, true)));
        }
    }
}

#[test]
fn witnesses_tell_a_vacuous_pass_from_a_real_one() {
    let reached = |crashes| {
        let witnesses = check_with(&instance(Reliable, Repaired, 4, crashes), |_| ()).witnesses;
        Vec::from_iter(witnesses.into_iter().filter(|w| w.1).map(|w| w.0))
    };
    assert_eq!(reached(0), [Witness::Rest]);
    assert_eq!(
        reached(1),
        [
            Witness::Rest,
            Witness::Resend,
            Witness::Duplicate,
            Witness::Relay
        ]
    );
}
