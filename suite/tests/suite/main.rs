//! Suites through the public API.

mod detector_rounds;
mod paper_examples;
mod refusals;
mod reports;
mod verdicts;

use vcube_model::Options;
use vcube_suite::{Outcome, Suite};

/// A suite of one table called `it`.
fn one(kind: &str, body: &str) -> String {
    format!("version = 1\n[[{kind}]]\nname = 'it'\n{body}\n")
}

fn run_within(kind: &str, body: &str, limits: &Options) -> Outcome {
    let suite = Suite::parse(&one(kind, body), "test").unwrap();
    suite.entries()[0].run(limits, |_| ()).unwrap()
}

fn run(kind: &str, body: &str) -> Outcome {
    run_within(kind, body, &Options::default())
}
