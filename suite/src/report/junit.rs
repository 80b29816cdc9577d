//! JUnit XML, with a test case for each entry.

use std::time::Duration;

use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};

use super::Report;
use crate::outcome::{Outcome, Status};

/// Replaces the two characters that XML forbids and that the serialiser lets through.
fn legal(text: &str) -> String {
    text.replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}")
}

fn case(outcome: &Outcome) -> TestCase {
    // Nothing is `skipped`, which CI systems count as success.
    let mut status = match outcome.status {
        Status::Passed => TestCaseStatus::success(),
        Status::Failed => TestCaseStatus::non_success(NonSuccessKind::Failure),
        _ => TestCaseStatus::non_success(NonSuccessKind::Error),
    };
    let (findings, details) = (legal(&outcome.findings()), legal(&outcome.details()));
    status
        .set_type(outcome.status.to_string())
        .set_message(&findings)
        .set_description(&details);
    let mut case = TestCase::new(legal(&outcome.name), status);
    case.set_classname(format!("vcube.{}", outcome.kind.name()))
        .set_assertions(outcome.comparisons.len())
        .set_time(Duration::try_from_secs_f64(outcome.seconds).unwrap_or_default());
    if outcome.status == Status::Passed {
        case.set_system_out(format!("{findings}\n{details}"));
    }
    case
}

impl Report {
    /// JUnit XML. A failed entry is a `failure`, and one that did not finish is an `error`.
    pub fn to_junit(&self) -> String {
        let time = Duration::try_from_secs_f64(self.seconds()).unwrap_or_default();
        let mut suite = TestSuite::new(legal(&self.title()));
        suite.set_time(time);
        suite.add_test_cases(self.outcomes.iter().map(case));
        let mut report = quick_junit::Report::new("vcube verify");
        report.set_time(time).add_test_suite(suite);
        report.to_string().expect("writing to memory cannot fail")
    }
}
