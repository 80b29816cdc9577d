//! The suites that ship, and the example in the manual.

use std::fs;
use std::path::Path;

use tempfile::TempDir;
use vcube_model::{Fault, Property, Witness};
use vcube_suite::Suite;

use crate::{json, vcube};

fn read(path: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

#[test]
fn the_default_suite_is_built_in() {
    let elsewhere = TempDir::new().unwrap();
    let (printed, _) = vcube(elsewhere.path(), "verify --print-default", 0);
    assert_eq!(printed, read("specs/default.toml"));
    let args = "verify --only finding-1 --only finding-2 --only finding-4";
    assert_eq!(json(elsewhere.path(), args, 0)["status"], "passed");
}

#[test]
fn the_default_suite_shows_every_property_failing_and_uses_every_fault_and_witness() {
    let suite = read("specs/default.toml");
    // These apply only to a user's handler, which the default suite cannot run.
    let theirs = Property::Assertion..=Property::TotalOrder;
    let ours = Property::ALL.iter().filter(|&p| !theirs.contains(p));
    let properties = ours.map(|p| format!(" {p} = \"violated\""));
    let faults = Fault::ALL.iter().map(|f| format!("fault = \"{f}\""));
    let witnesses = Witness::ALL.iter().map(|w| format!("\"{w}\""));
    for wanted in properties.chain(faults).chain(witnesses) {
        assert!(suite.contains(&wanted), "specs/default.toml lacks {wanted}");
    }
}

#[test]
fn the_nightly_suite_is_valid() {
    Suite::parse(&read("specs/nightly.toml"), "specs/nightly.toml").unwrap();
}

#[test]
fn the_example_in_the_manual_passes() {
    let (manual, folder) = (read("docs/checking/suites.md"), TempDir::new().unwrap());
    let (_, example) = manual.split_once("```toml").unwrap();
    let (example, _) = example.split_once("```").unwrap();
    fs::write(folder.path().join("s.toml"), example).unwrap();
    vcube(folder.path(), "verify s.toml", 0);
}
