//! TLC and Spin give the checker's verdicts and its unreduced state counts.
//!
//! Run them with `cargo test --test peers -- --ignored`. A missing tool fails the test.

#[allow(dead_code, reason = "the benchmark uses the rest")]
mod tools;
mod with_spin;
mod with_tlc;

use std::collections::BTreeSet;

use tempfile::TempDir;

use tools::instance::Instance;
use tools::process::run;
use tools::vcube::{self, Report, Verdict};

/// Shows a tool's own output in the failure, which `unwrap` would escape into one line.
#[track_caller]
fn ok<T>(result: tools::Result<T>) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("{error}"),
    }
}

/// Asserts that `vcube` finds exactly `violated` and that every other property holds.
fn our_search(instance: &Instance, options: &[&str], violated: &[&str]) -> Report {
    let scratch = TempDir::new().unwrap();
    let run = ok(run(&mut vcube::command(
        &instance.arguments(options),
        &scratch,
    )));
    let report = ok(Report::read(&run));
    let holding = &set(&instance.properties) - &set(violated);
    assert_eq!(report.with(Verdict::Violated), set(violated), "{options:?}");
    assert_eq!(report.with(Verdict::Holds), holding, "{options:?}");
    report
}

/// Asserts our verdicts with and without reductions, and gives the unreduced state count.
fn our_states(instance: &Instance, fault: Option<&str>, violated: &[&str]) -> u64 {
    let search = |reduction| {
        let mut options = vec!["--reduction", reduction];
        options.extend(fault.into_iter().flat_map(|fault| ["--fault", fault]));
        our_search(instance, &options, violated)
    };
    search("on");
    let unreduced = search("off");
    assert!(unreduced.complete, "only a finished search has a count");
    assert_eq!(unreduced.acyclic.verdict, Verdict::Holds);
    unreduced.states
}

fn set<'a>(names: &[&'a str]) -> BTreeSet<&'a str> {
    names.iter().copied().collect()
}
