//! Tests of the core through its public API, with no model beside it.

mod batching;
mod detector;
mod faults;
mod healing;
mod laggards;
mod node;
mod reboots;
mod records;
mod refusals;
mod restarts;
mod support;
mod topology;
