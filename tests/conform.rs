//! `vcube conform`, as a user runs it.

use std::path::Path;

use serde_json::Value;

/// The exit code, stdout and stderr.
fn conform(folder: &Path, arguments: &str) -> (i32, String, String) {
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_vcube"));
    command.current_dir(folder).arg("conform");
    let output = command.args(arguments.split_whitespace()).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    let code = output.status.code().unwrap();
    (code, text(output.stdout), text(output.stderr))
}

fn json(arguments: &str) -> Value {
    let folder = tempfile::tempdir().unwrap();
    let (code, stdout, stderr) = conform(folder.path(), &format!("{arguments} --format json"));
    assert_eq!(code, 0, "{stdout}{stderr}");
    serde_json::from_str(&stdout).unwrap()
}

#[test]
fn one_instance_reports_the_transitions_compared() {
    let report = json("--protocol Reliable -n 3 --crashes 2 --sources 0,1");
    assert_eq!(report["conforms"], true);
    assert_eq!(report["transitions"], 7526);
    assert_eq!(report["checks"][0]["states"], 1763);
}

#[test]
fn random_schedules_keep_to_their_options() {
    let report = json("--only random --cases 30 --seed 5 --max-n 6");
    assert_eq!(report["checks"].as_array().unwrap().len(), 3);
    assert_eq!(report["checks"][2]["runs"], 30);
    for (place, cases) in [(0, 30), (1, 8)] {
        assert_eq!(report["checks"][place]["cases"], cases);
        assert_eq!(report["checks"][place]["largest_n"], 6);
    }
}

#[test]
fn every_saved_counterexample_is_built_in_and_ends_well() {
    let report = json("--only findings");
    let checks = report["checks"].as_array().unwrap();
    for entry in std::fs::read_dir("specs/traces").unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let passed = |check: &Value| check["subject"] == name && check["conforms"] == true;
        assert!(checks.iter().any(passed), "{name} is not in `FINDINGS`");
    }
}

#[test]
fn a_divergence_is_saved_and_repeats() {
    let folder = tempfile::tempdir().unwrap();
    for arguments in [
        "--fault no-resend --save-traces out",
        "--trace out/divergence.json --save-traces again",
    ] {
        let (code, stdout, _) = conform(folder.path(), arguments);
        assert_eq!(code, 1, "{stdout}");
        assert!(
            stdout.contains("DIVERGES") && stdout.contains("crashes"),
            "{stdout}"
        );
    }
    let read = |path| std::fs::read(folder.path().join(path)).unwrap();
    assert_eq!(read("out/divergence.json"), read("again/divergence.json"));
}

#[test]
fn the_documented_recording_passes_and_a_tampered_one_does_not() {
    let page = std::fs::read_to_string("docs/cluster/recordings.md").unwrap();
    let example = page
        .split("```")
        .find_map(|block| block.strip_prefix("json"))
        .unwrap()
        .trim();
    let folder = tempfile::tempdir().unwrap();
    for (text, expected, says) in [
        (example.to_owned(), 0, "taken on trust"),
        (
            example.replace(r#""to":[3,0]"#, r#""to":[1,0]"#),
            1,
            "2.jsonl, line 2",
        ),
        (
            example.replace(r#""version":1"#, r#""version":4"#),
            2,
            "format version 4",
        ),
    ] {
        std::fs::write(folder.path().join("2.jsonl"), text).unwrap();
        let (code, stdout, stderr) = conform(folder.path(), "--recording 2.jsonl");
        assert_eq!(code, expected, "{stdout}{stderr}");
        assert!(
            format!("{stdout}{stderr}").contains(says),
            "{stdout}{stderr}"
        );
    }
}

#[test]
fn what_is_outstanding_is_always_said_and_fails_a_finished_run() {
    let folder = Path::new("conformance/tests/recordings");
    for (file, says) in [
        ("lost-packet.jsonl", "0 delivered 0:1, and 2, 3 did not"),
        ("no-steps.jsonl", "nothing was checked"),
    ] {
        for (claim, expected) in [("", 0), ("--finished", 1)] {
            let arguments = format!("--recording {file} {claim}");
            let (code, stdout, _) = conform(folder, &arguments);
            assert!(code == expected && stdout.contains(says), "{stdout}");
            let (code, stdout, _) = conform(folder, &format!("{arguments} --format json"));
            let report: Value = serde_json::from_str(&stdout).unwrap();
            assert_eq!((code, &report["finished"]), (expected, &false.into()));
            assert_eq!(report["conforms"], expected == 0);
            assert!(report["outstanding"].to_string().contains(says), "{report}");
        }
    }
}

#[test]
fn bad_usage_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let trace = r#"{"version":1,"instance":{"protocol":"tree","n":2},"steps":["5 crashes"]}"#;
    std::fs::write(folder.path().join("bad.json"), trace).unwrap();
    for (arguments, says) in [
        ("--recording missing.jsonl", "missing.jsonl"),
        ("--trace missing.json", "missing.json"),
        ("--trace bad.json", "step 1"),
        ("--recording a --full", "cannot be used with"),
        ("--protocol tree -n 1", "from 2 to"),
        ("--protocol tree -n 4 --recoveries 1", "recoveries"),
        ("--crashes 2", "--protocol"),
        ("--finished", "--recording"),
        ("--finished --only findings", "--finished"),
        ("--cases 0", "--cases"),
        ("--max-n 1025", "--max-n"),
        ("--only findings --fault no-resend", "--fault"),
    ] {
        let (code, stdout, stderr) = conform(folder.path(), arguments);
        assert_eq!((code, &stdout[..]), (2, ""), "{arguments}: {stderr}");
        assert!(stderr.contains(says), "{arguments}: {stderr}");
    }
}
