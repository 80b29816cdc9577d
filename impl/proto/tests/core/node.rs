//! One machine among peers that the test plays, frame by frame and on a clock of its own.
//!
//! The model lets a session break and a node stop at any moment. These tests hold the machine to
//! the moments, the limits and the reasons that the manual gives.

/// What the outputs since the last `forget` give for a pattern, in order.
macro_rules! seen {
    ($node:expr, $pattern:pat $(if $guard:expr)? => $value:expr) => {
        Vec::from_iter($node.log.iter().filter_map(|entry| match entry {
            $pattern $(if $guard)? => Some($value),
            _ => None,
        }))
    };
}

mod admission;
mod baseline;
mod dialling;
mod disk;
mod forming;
mod harness;
mod members;
mod packets;
mod reports;
mod stopping;
mod suspicion;
