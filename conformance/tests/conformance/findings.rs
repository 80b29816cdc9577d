//! The schedules on which the paper's algorithms, or a tempting change to ours, go wrong.

use vcube_conformance::schedule;
use vcube_model::Trace;

#[test]
fn every_saved_counterexample_ends_well_on_the_core() {
    let entries = std::fs::read_dir("../specs/traces").unwrap();
    let paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    assert!(paths.len() >= 5, "{paths:?}");
    for path in paths {
        let trace = Trace::load(&path).unwrap();
        let report = schedule(&trace).unwrap_or_else(|error| panic!("{path:?}: {error}"));
        assert_eq!(report.taken + report.skipped, trace.steps.len());
        assert!(report.taken > report.skipped, "{path:?}: {report:?}");
    }
}
