//! Whole nodes under test: on a simulated network, and against a scripted peer on loopback.

mod dialling;
pub(crate) mod disk;
mod durable;
mod faults;
mod flow;
mod handshake;
mod healing;
mod network;
mod simulation;
mod startup;
mod verdict;
