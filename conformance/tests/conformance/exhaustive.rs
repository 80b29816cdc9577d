//! Every transition of the quick instances.

use vcube_conformance::{exhaustive, quick_instances, topology};
use vcube_model::{Instance, Options, Protocol, check};

#[test]
fn clusters_are_the_models() {
    assert_eq!(topology().unwrap(), 102_064);
}

fn compare_quick_instances(heals: bool) {
    for instance in quick_instances()
        .into_iter()
        .filter(|it| it.heals() == heals)
    {
        let coverage = exhaustive(&instance).unwrap_or_else(|error| panic!("{instance}: {error}"));
        assert!(coverage.transitions >= coverage.states, "{instance}");
    }
}

#[test]
fn every_transition_with_crashes_alone_is_the_models() {
    compare_quick_instances(false);
}

#[test]
fn every_transition_of_a_healer_is_the_models() {
    compare_quick_instances(true);
}

/// Fewer would mean states left out. More would mean that the core keeps what the model does not.
#[test]
fn the_search_has_exactly_the_states_that_stateright_finds() {
    let mut options = Options::default();
    options.reduction = false;
    for (protocol, recoveries) in [
        (Protocol::Tree, 0),
        (Protocol::Reliable, 1),
        (Protocol::Detector, 1),
    ] {
        let mut instance = Instance::new(protocol, 3);
        (instance.crashes, instance.recoveries) = (2, recoveries);
        let report = check(&instance, &options, |_| ()).unwrap();
        assert_eq!(
            exhaustive(&instance).unwrap().states,
            report.states,
            "{instance}"
        );
    }
}
