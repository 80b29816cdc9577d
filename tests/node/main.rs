//! `vcube cluster`, `node` and `demo`, as real processes on loopback.
//!
//! No test expects anything to happen quickly. Each waits for an event, and gives up only after
//! minutes; the timeouts in the cluster files are long unless a test needs one to fire.
#![cfg(unix)]

mod certificates;
mod changes;
mod churn;
mod clients;
mod cluster;
mod consumers;
mod crashes;
mod crew;
mod crowds;
mod durable;
mod files;
mod handover;
mod healing;
mod http;
mod keys;
mod lifecycle;
mod members;
mod posts;
mod process;
mod proxies;
mod readers;
mod restarts;
mod supervisors;
mod upgrade;
