//! Whole nodes against the model's system.

use vcube_conformance::{
    Error, RandomOptions, exhaustive_nodes, node_instances, random_nodes, scripted_nodes,
};
use vcube_model::{Fault, Instance, Protocol};

#[test]
fn every_run_with_an_upset_is_the_models() {
    for (instance, upsets) in node_instances(false) {
        let report = exhaustive_nodes(&instance, upsets).unwrap_or_else(|error| panic!("{error}"));
        assert!(report.cuts > 0 && report.restarts > 0, "{instance}");
        let budgets = [instance.reboots, instance.joins, instance.sidelines];
        let counts = [report.reboots, report.member_changes, report.sidelinings];
        assert_eq!(
            counts.map(|it| it > 0),
            budgets.map(|it| it > 0),
            "{instance}"
        );
    }
}

#[test]
fn random_runs_are_the_models() {
    let report = random_nodes(RandomOptions::default()).unwrap_or_else(|error| panic!("{error}"));
    assert!(report.cuts > report.runs && report.restarts > 0);
    assert!(report.reboots > 0 && report.member_changes > 0 && report.sidelinings > 0);
}

#[test]
fn scripted_runs_are_the_models() {
    let report = scripted_nodes(None).unwrap_or_else(|error| panic!("{error}"));
    assert!(
        report.restarts >= 12 && report.transitions > 2000,
        "{report:?}"
    );
}

#[test]
fn a_model_that_takes_other_steps_is_told_apart() {
    for (fault, cause) in [
        (Fault::Fence, "stops"),
        (Fault::CountLost, "which the model forbids"),
    ] {
        let mut instance = Instance::new(Protocol::Reliable, 2);
        instance.fault = Some(fault);
        let Err(Error::Diverged(found)) = exhaustive_nodes(&instance, 1) else {
            panic!("{fault} passes");
        };
        assert!(!found.is_repeatable && found.trace.model().is_ok());
        assert!(found.reason.contains(cause), "{found}");
    }
}
