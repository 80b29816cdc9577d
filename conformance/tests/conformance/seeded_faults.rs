//! With a bug in the model, the correct core must diverge from it, in a short run that replays.

use std::fmt::Debug;

use vcube_conformance::{Error, RandomOptions, exhaustive, random, schedule};
use vcube_model::{Fault, Instance, Protocol, Trace, Variant};

fn assert_short_and_replayable(outcome: Result<impl Debug, Error>, most_steps: usize) {
    let Err(Error::Diverged(found)) = outcome else {
        panic!("no divergence: {outcome:?}")
    };
    assert!(found.trace.steps.len() <= most_steps, "{:#?}", found.trace);
    let saved = Trace::from_json(&found.trace.to_json()).unwrap();
    assert_eq!(schedule(&saved).unwrap_err().to_string(), found.reason);
}

#[test]
fn the_exhaustive_search_finds_each_fault() {
    use Protocol::{BestEffort, Detector, Reliable, Tree};
    for (protocol, recoveries, fault) in [
        (Tree, 0, Fault::NoResend),
        (BestEffort, 0, Fault::NoResend),
        (BestEffort, 0, Fault::EarlyAck),
        (BestEffort, 0, Fault::SilentLeaf),
        (BestEffort, 0, Fault::NoWait),
        (BestEffort, 0, Fault::Echo),
        (BestEffort, 0, Fault::OffByOne),
        (Reliable, 0, Fault::NoDuplicateTest),
        (Reliable, 0, Fault::NoRelay),
        (BestEffort, 1, Fault::NoRoster),
        (BestEffort, 1, Fault::SharedStream),
        (BestEffort, 1, Fault::ForgetOldStream),
        (BestEffort, 1, Fault::AnyIncarnation),
        (Detector, 0, Fault::NoGossip),
        (Detector, 0, Fault::TestEveryone),
        (Detector, 0, Fault::BlameCluster),
    ] {
        let mut instance = Instance::new(protocol, 4);
        (instance.recoveries, instance.fault) = (recoveries, Some(fault));
        println!("{instance}");
        assert_short_and_replayable(exhaustive(&instance), 10);
    }
}

#[test]
fn the_exhaustive_search_finds_each_fault_of_healing() {
    use Fault::{AskOne, CountLost, Fence, NoCatchUp, NoDismissal, NoTrim};
    for (n, retain, fault) in [
        (2, None, NoCatchUp),
        (2, None, CountLost),
        (2, None, NoTrim),
        (2, None, Fence),
        (3, Some(0), AskOne),
        (2, Some(0), NoDismissal),
    ] {
        let mut instance = Instance::new(Protocol::BestEffort, n);
        (instance.cuts, instance.crashes, instance.messages) = (1, 0, 2);
        (instance.retain, instance.fault) = (retain, Some(fault));
        println!("{instance}");
        assert_short_and_replayable(exhaustive(&instance), 10);
    }
}

#[test]
fn the_exhaustive_search_finds_each_fault_of_disks_and_members() {
    let bounds: [(_, _, fn(&mut Instance)); 5] = [
        (2, Fault::AckBeforeSync, |it| it.reboots = 1),
        (2, Fault::SendBeforeSync, |it| it.reboots = 1),
        (2, Fault::EvictLastCopy, |it| {
            (it.reboots, it.retain) = (1, Some(0))
        }),
        (2, Fault::CreditNewId, |it| it.joins = 1),
        (2, Fault::CountRetired, |it| it.retirements = 1),
    ];
    for (n, fault, bound) in bounds {
        let mut instance = Instance::new(Protocol::BestEffort, n);
        (instance.crashes, instance.fault) = (0, Some(fault));
        bound(&mut instance);
        println!("{instance}");
        assert_short_and_replayable(exhaustive(&instance), 10);
    }
}

#[test]
fn a_random_divergence_shrinks() {
    for fault in [Fault::NoResend, Fault::NoRelay] {
        let mut options = RandomOptions::default();
        options.fault = Some(fault);
        assert_short_and_replayable(random(options), 8);
    }
}

#[test]
fn the_core_is_not_the_papers_broadcast() {
    let mut instance = Instance::new(Protocol::Reliable, 4);
    instance.variant = Variant::Paper;
    assert!(matches!(exhaustive(&instance), Err(Error::Diverged(_))));
}
