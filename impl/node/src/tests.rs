//! Whole nodes under test: on a simulated network, and against a scripted peer on loopback.

mod bad_peers;
mod dialling;
pub(crate) mod disk;
mod durable;
mod faults;
mod flow;
mod handshake;
mod healing;
mod members;
mod network;
mod simulation;
mod startup;
mod verdict;
