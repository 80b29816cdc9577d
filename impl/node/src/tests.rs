//! Whole nodes under test: on a simulated network, and against a scripted peer on loopback.

mod faults;
mod flow;
mod handshake;
mod network;
mod simulation;
mod startup;
mod verdict;
