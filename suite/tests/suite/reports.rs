//! The forms of a report agree, and a suite's own text stays text in each.

use std::sync::atomic::Ordering::Relaxed;

use vcube_model::Options;
use vcube_suite::{Report, Status, Suite};

const SUITE: &str = r#"
version = 1
[[structure]]
name = "fine"
n = 4
expect = { default = "holds" }

[[check]]
name = "a|b <i>&\uFFFF"
about = "]]> \u001b[2J\n```\n# title"
instance = { protocol = "reliable", variant = "paper", n = 3 }
expect = { no-leak = "holds" }

[[structure]]
name = "late"
n = 4
expect = { default = "holds" }
"#;

/// One entry passes, one fails, and one is not run.
fn report() -> Report {
    let (suite, limits) = (Suite::parse(SUITE, "s").unwrap(), Options::default());
    let mut report = Report::new(&suite);
    for entry in suite.entries() {
        assert_ne!(report.status(), Status::Passed, "outcomes are missing");
        limits.cancel.store(entry.name() == "late", Relaxed);
        report.push(entry.run(&limits, |_| ()).unwrap());
    }
    assert_eq!(report.status(), Status::Failed);
    report
}

#[test]
fn junit_is_well_formed_and_skips_nothing() {
    let xml = report().to_junit();
    let document = roxmltree::Document::parse(&xml).unwrap();
    let totals = ["tests", "failures", "errors"].map(|key| document.root_element().attribute(key));
    assert_eq!(totals, [Some("3"), Some("1"), Some("1")]);
    let mut nodes = document.descendants();
    let failure = nodes.find(|node| node.has_tag_name("failure")).unwrap();
    let case = failure.parent().unwrap();
    assert_eq!(case.attribute("name"), Some("a|b <i>&\u{FFFD}"));
    let message = failure.attribute("message");
    assert_eq!(message, Some("no-leak: violated, expected holds"));
    assert!(failure.text().unwrap().contains("0 crashes"));
}

#[test]
fn markdown_keeps_a_row_per_entry_and_no_markup_of_the_suite() {
    let markdown = report().to_markdown();
    let rows = markdown.lines().filter(|line| line.starts_with("| "));
    let bars = rows.map(|row| row.replace(r"\|", "").matches('|').count());
    assert_eq!(bars.collect::<Vec<_>>(), [6; 4]);
    assert!(markdown.contains(r"| **FAILED** | a\|b \<i\>\&"));
    assert!(markdown.contains("\n    ```\n    # title\n") && !markdown.contains('\u{1b}'));
}

#[test]
fn json_and_text_tell_the_same() {
    let report = report();
    let json: serde_json::Value = serde_json::from_str(&report.to_json()).unwrap();
    let statuses = [0, 1, 2].map(|index| &json["entries"][index]["status"]);
    assert_eq!(statuses, ["passed", "failed", "not-run"]);
    assert_eq!(json["status"], "failed");
    let first_step = &json["entries"][1]["comparisons"][0]["trace"][0];
    assert_eq!(first_step, "0 broadcasts 0:1");

    let summary = report.to_summary();
    assert!(summary.contains("FAILED: 1 of 3 entries as expected, 1 failed, 1 not run"));
    assert!(summary.contains("1. 0 broadcasts 0:1") && !summary.contains('\u{1b}'));
}

/// A report of `passed` entries that passed and then `failed` that failed, all of which found `text`.
fn report_of(passed: usize, failed: usize, text: &str) -> Report {
    let suite = Suite::parse(SUITE, "s").unwrap();
    let mut report = Report::new(&suite);
    for (entry, count) in suite.entries().iter().zip([passed, failed]) {
        let mut outcome = entry.run(&Options::default(), |_| ()).unwrap();
        outcome.comparisons[0].found = text.to_owned();
        outcome.bounds = text.to_owned();
        (0..count).for_each(|_| report.push(outcome.clone()));
    }
    report
}

#[test]
fn junit_is_well_formed_whatever_an_entry_found() {
    let xml = report_of(1, 1, "a\u{FFFF}\u{FFFE}\0\u{8}]]>").to_junit();
    roxmltree::Document::parse(&xml).unwrap();
    assert!(xml.contains("a\u{FFFD}\u{FFFD}"));
}

#[test]
fn markdown_stays_under_a_mebibyte_and_keeps_the_failures() {
    let markdown = report_of(3000, 1, &"|".repeat(900)).to_markdown();
    assert!(markdown.len() < 1 << 20 && markdown.contains("more rows"));
    assert!(markdown.contains("\n| **FAILED** |") && markdown.contains("\n### FAILED"));

    let markdown = report_of(0, 30, &"\n".repeat(100_000)).to_markdown();
    assert!(markdown.len() < 1 << 20 && markdown.contains("more failures"));
    assert_eq!(markdown.matches("\n| **FAILED** |").count(), 30);
}
