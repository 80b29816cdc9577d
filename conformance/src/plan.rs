//! The instances that are compared exhaustively.

use vcube_model::Protocol::{BestEffort, Detector, Reliable, Tree};
use vcube_model::{Id, Instance, Protocol};

/// The protocol, n, crashes, recoveries, messages and sources.
type Row = (Protocol, u32, u32, u32, u32, &'static [u32]);

/// The smallest come first, so that most divergences show at once.
const QUICK: &[Row] = &[
    (Tree, 2, 2, 0, 2, &[0]),
    (BestEffort, 2, 2, 0, 2, &[0]),
    (Reliable, 2, 2, 0, 2, &[0]),
    (Tree, 3, 3, 0, 2, &[0]),
    (BestEffort, 3, 3, 0, 2, &[0]),
    (Reliable, 3, 3, 0, 2, &[0]),
    (Tree, 4, 3, 0, 2, &[0]),
    (BestEffort, 4, 3, 0, 2, &[0]),
    (Reliable, 2, 2, 2, 2, &[0]),
    (Reliable, 3, 2, 1, 1, &[0]),
    (Reliable, 3, 1, 1, 2, &[0]),
    (BestEffort, 4, 1, 1, 1, &[0]),
    (Reliable, 3, 2, 0, 2, &[0, 2]),
    (Reliable, 4, 1, 0, 1, &[0, 3]),
    (Detector, 4, 3, 2, 1, &[0]),
    (Detector, 6, 2, 1, 1, &[0]),
    (Reliable, 4, 3, 0, 2, &[0]),
    (BestEffort, 3, 2, 2, 1, &[0]),
    (BestEffort, 4, 3, 0, 2, &[0, 3]),
    (Tree, 8, 1, 0, 1, &[0]),
    (BestEffort, 8, 1, 0, 1, &[0]),
    (Detector, 8, 7, 0, 1, &[0]),
];

const LARGE: &[Row] = &[
    (Reliable, 4, 2, 0, 1, &[0, 3]),
    (Reliable, 5, 2, 0, 1, &[4]),
    (Reliable, 4, 1, 1, 1, &[0]),
    (Reliable, 3, 2, 2, 1, &[0]),
    (BestEffort, 3, 2, 2, 2, &[0]),
    (BestEffort, 4, 2, 1, 2, &[0]),
    (Detector, 8, 3, 2, 1, &[0]),
];

fn instance(&(protocol, n, crashes, recoveries, messages, sources): &Row) -> Instance {
    let mut instance = Instance::new(protocol, n);
    instance.crashes = crashes;
    instance.recoveries = recoveries;
    instance.messages = messages;
    instance.sources = sources.iter().copied().map(Id).collect();
    instance
}

/// Instances of every protocol that take seconds in all.
pub fn quick_instances() -> Vec<Instance> {
    QUICK.iter().map(instance).collect()
}

/// The quick instances, then larger ones.
pub fn full_instances() -> Vec<Instance> {
    QUICK.iter().chain(LARGE).map(instance).collect()
}
