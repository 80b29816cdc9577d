//! Tests of the model through its public interface.

mod disks;
mod faults;
mod findings;
mod healing;
mod input;
mod layout;
mod members;
mod mutants;
mod search;
mod timed;
mod user;

use vcube_model::{
    Action, Id, Instance, Model, Options, Property, Protocol, Report, State, Variant, Verdict,
    check,
};

fn instance(protocol: Protocol, variant: Variant, n: u32, crashes: u32) -> Instance {
    let mut instance = Instance::new(protocol, n);
    (instance.variant, instance.crashes) = (variant, crashes);
    instance
}

fn ids(numbers: &[u32]) -> Vec<Id> {
    numbers.iter().copied().map(Id).collect()
}

fn check_with(instance: &Instance, adjust: impl FnOnce(&mut Options)) -> Report {
    let mut options = Options::default();
    adjust(&mut options);
    check(instance, &options, |_| ()).unwrap()
}

fn run<'a>(model: &Model, actions: impl IntoIterator<Item = &'a Action>) -> Option<State> {
    actions
        .into_iter()
        .try_fold(model.initial(), |state, action| model.apply(&state, action))
}

/// The violated properties, after making sure that each trace is real and has no step to spare.
fn violated(report: &Report) -> Vec<Property> {
    let mut violated = Vec::new();
    for result in &report.properties {
        assert_eq!(
            result.verdict == Verdict::Violated,
            result.counterexample.is_some()
        );
        let Some(counterexample) = &result.counterexample else {
            continue;
        };
        let model = Model::new(&report.instance, &[result.property]).unwrap();
        let actions = &counterexample.actions;
        let end = run(&model, actions).expect("a run of the unreduced model");
        assert_eq!(model.violations(&end)[0].reason, counterexample.reason);
        for spare in 0..actions.len() {
            let end = run(&model, actions[..spare].iter().chain(&actions[spare + 1..]));
            assert!(
                end.is_none_or(|end| model.violations(&end).is_empty()),
                "step {spare} is spare"
            );
        }
        violated.push(result.property);
    }
    violated
}
