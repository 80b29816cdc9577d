//! Real programs, from the command line to their verdicts, traces and pictures.

use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};
use std::{fs, thread};

use itertools::Itertools;
use serde_json::Value;

use crate::support::{Folder, Running, assert_has, in_project};
use crate::{check, nodes};

/// The interpreter itself, since a version manager's wrapper takes ten times as long to start.
static PYTHON: LazyLock<String> = LazyLock::new(|| {
    let mut python = Command::new("python3");
    let output = python.args(["-c", "import sys; print(sys.executable)"]);
    String::from_utf8(output.output().unwrap().stdout).unwrap()
});

fn python(script: &str) -> String {
    format!("'{}' -S '{}'", PYTHON.trim(), in_project(script).display())
}

fn habit(name: &str) -> String {
    format!("{} {name}", python("tests/maelstrom/habits.py"))
}

fn compiled(folder: &Folder, source: &str) -> &'static str {
    nodes::build(source, &folder.path("node")).unwrap();
    "./node"
}

/// How the search ended, and what is violated. Nothing is unknown after an exhaustive one.
fn outcome(folder: &Folder, command: &str, options: &str) -> String {
    let ran = check(folder, command, &format!("{options} --format json"));
    let report: Value = serde_json::from_str(&ran.out).expect(&ran.err);
    let properties = report["properties"].as_array().unwrap().iter();
    let violated = properties.filter(|it| it["verdict"] == "violated");
    let names = violated.map(|it| &it["name"]);
    let words = [&report["ending"]].into_iter().chain(names);
    words.map(|word| word.as_str().expect(&ran.err)).join(" ")
}

/// Without `--retry` it loses a value to one lost packet, and with it that very run ends well.
fn needs_its_retry(folder: &Folder, node: &str) {
    let (options, mended) = ("-n 2 --drops 1", format!("{node} --retry"));
    assert_eq!(outcome(folder, node, options), "exhausted validity");
    assert_eq!(outcome(folder, &mended, options), "exhausted");
    let replayed = folder.run(&["replay", "validity.json", "--maelstrom", node]);
    assert_eq!(replayed.code, 1, "{replayed:?}");
    let finished = folder.run(&[
        "replay",
        "validity.json",
        "--finish",
        "--maelstrom",
        &mended,
    ]);
    assert_eq!(finished.code, 0, "{finished:?}");
    assert_has(&finished.out, "0 fires its timer");
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn a_missing_retry_is_found_in_python() {
    needs_its_retry(&Folder::new(), &python("examples/maelstrom/node.py"));
}

#[test]
#[ignore = "needs node and leave to trace a child"]
fn a_missing_retry_is_found_in_javascript() {
    let script = in_project("examples/maelstrom/node.js");
    needs_its_retry(&Folder::new(), &format!("node '{}'", script.display()));
}

#[test]
#[ignore = "needs go and leave to trace a child"]
fn a_missing_retry_is_found_in_go_whose_maps_replay_in_one_order() {
    let folder = Folder::new();
    let node = compiled(&folder, "node.go");
    needs_its_retry(&folder, node);
    // Each node numbers its requests in the order of a map of its neighbours.
    let options = "-n 3 --topology total --protocol reliable --early-timers 0";
    assert_eq!(outcome(&folder, "./node --retry", options), "exhausted");
    let traces = [(); 3].map(|()| {
        check(
            &folder,
            node,
            "-n 6 --topology tree4 --crashes 0 --drops 1 --walks 9 --fail-fast",
        );
        folder.read("validity.json")
    });
    assert_has(&traces[0], "msg_id");
    assert!(traces.iter().all_equal(), "{traces:?}");
}

#[test]
#[ignore = "needs leave to trace a child"]
fn a_missing_retry_is_found_in_rust_and_the_bounds_apply() {
    let folder = Folder::new();
    needs_its_retry(&folder, compiled(&folder, "node.rs"));
    for (options, expected) in [
        ("-n 3 --drops 2 --crashes 0 --early-timers 0", "exhausted"),
        ("-n 2 --duplicates 1 --messages 2", "exhausted"),
        ("-n 3 --topology line --may-crash 1", "exhausted validity"),
        ("-n 3 --topology line --may-crash 2", "exhausted"),
        ("-n 9 --drops 2 --walks 5", "walks-done"),
    ] {
        assert_eq!(
            outcome(&folder, "./node --retry", options),
            expected,
            "{options}"
        );
    }
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn each_property_can_fail() {
    let folder = Folder::new();
    for (name, options, expected) in [
        ("relays", "-n 3 --protocol reliable", "exhausted"),
        ("awaits", "-n 2 --crashes 0", "exhausted"),
        ("awaits", "-n 2", "exhausted completion"),
        ("invents", "-n 2", "exhausted no-creation"),
        ("guesses", "-n 2", "exhausted no-creation"),
        // These two go wrong only after a moment at which every goal is met.
        (
            "hides",
            "-n 3 --protocol reliable --early-timers 0",
            "exhausted agreement",
        ),
        (
            "forgets",
            "-n 2 --early-timers 0 --property validity",
            "exhausted assertion",
        ),
    ] {
        assert_eq!(outcome(&folder, &habit(name), options), expected, "{name}");
    }
    let replayed = folder.run(&["replay", "assertion.json", "--maelstrom", &habit("forgets")]);
    assert_eq!(replayed.code, 1, "{replayed:?}");
    assert_has(&replayed.out, "1 no longer has 100001 in its `read`");
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn goals_are_due_within_the_patience_after_the_last_fault() {
    let folder = Folder::new();
    for (name, options, expected) in [
        ("dawdles", "--drops 1", "exhausted"),
        ("dawdles", "--drops 1 --patience 19", "exhausted validity"),
        // Three rounds take longer than the patience, but each lost one renews it.
        ("gossips", "--drops 2 --patience 0.3", "exhausted"),
    ] {
        let options = format!("-n 2 --crashes 0 --early-timers 0 {options}");
        assert_eq!(
            outcome(&folder, &habit(name), &options),
            expected,
            "{options}"
        );
    }
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn a_replay_that_differs_is_refused_with_both_outputs() {
    let ran = check(&Folder::new(), &habit("counts starts"), "-n 2");
    assert_eq!(ran.code, 2, "{ran:?}");
    assert_has(&ran.err, r#"first:   sends {"start":1,"#);
    assert_has(&ran.err, r#"second:  sends {"start":2,"#);
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn a_program_that_raises_is_shown_with_its_stderr_and_its_run() {
    let folder = Folder::new();
    let ran = check(&folder, &habit("counts no/such/folder"), "-n 2");
    assert_eq!(ran.code, 2, "{ran:?}");
    assert_has(&ran.err, "exited with status 1");
    assert_has(&ran.err, "FileNotFoundError");
    assert_has(&folder.read("no-answer.json"), "0 broadcasts 0:1");
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn the_picture_and_the_explorer_show_the_programs_own_messages() {
    let (folder, node) = (Folder::new(), python("examples/maelstrom/node.py"));
    let ran = check(&folder, &node, "-n 2 --crashes 0 --drops 1");
    assert_has(&ran.out, "explore --trace ./validity.json --maelstrom");
    assert_has(
        &folder.read("validity.json"),
        r#"{\"type\":\"gossip\",\"value\":100001}"#,
    );
    folder.run(&[
        "replay",
        "validity.json",
        "--svg",
        "bug.svg",
        "--maelstrom",
        &node,
    ]);
    assert_has(&folder.read("bug.svg"), "gossip");
    let server = folder.explore(&["--trace", "validity.json", "--maelstrom", &node]);
    assert_has(
        &server.get(&format!("/.diagram/{}", server.path())).1,
        "gossip",
    );

    let server = folder.explore(&["-n", "2", "--drops", "1", "--maelstrom", &node]);
    server.follow(&["0 broadcasts", "1 receives", "0 receives"]);
    server.post("/.runtocompletion");
    let status = server.settled();
    let claims = status["properties"].as_array().unwrap();
    assert!(
        claims
            .iter()
            .any(|it| it[1] == "validity" && it[3] == "violated"),
        "{status}"
    );
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn a_suite_gates_on_a_program() {
    let (folder, node) = (Folder::new(), python("examples/maelstrom/node.py"));
    let entry = |name, command| {
        let instance = "instance = { n = 2, drops = 1, topology = 'line', patience = 5 }";
        let expect = "expect = { default = 'holds' }";
        format!("[[check]]\nname = '{name}'\nmaelstrom = \"{command}\"\n{instance}\n{expect}\n")
    };
    let entries = entry("mended", format!("{node} --retry")) + &entry("broken", node);
    folder.write("suite.toml", format!("version = 1\n{entries}"));
    let ran = folder.run(&[
        "verify",
        "suite.toml",
        "--allow-exec",
        "--save-traces=.",
        "--format=json",
    ]);
    let entries = &serde_json::from_str::<Value>(&ran.out).unwrap()["entries"];
    assert_eq!(
        [&entries[0]["status"], &entries[1]["status"]],
        ["passed", "failed"]
    );
    let command = entries[1]["command"].as_str().unwrap();
    assert_has(command, "--maelstrom");
    assert_has(command, "--topology line --patience 5");
}

#[test]
#[ignore = "needs leave to trace a child"]
fn no_child_outlives_a_checker_that_is_killed() {
    let folder = Folder::new();
    let node = "sh -c 'setsid sh -c \"echo \\$\\$ > pid; while :; do :; done\"'";
    let mut vcube = Command::new(env!("CARGO_BIN_EXE_vcube"));
    vcube.args(["check", "-n2", "--exec-timeout=600", "--maelstrom", node]);
    let vcube = Running(
        vcube
            .current_dir(folder.path("."))
            .stdout(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let pid = || fs::read_to_string(folder.path("pid")).unwrap_or_default();
    // An orphan stays a zombie until init reaps it, and a zombie has no program.
    let runs =
        || pid().ends_with('\n') && fs::read_link(format!("/proc/{}/exe", pid().trim())).is_ok();
    let comes_to = |wanted| {
        let started = Instant::now();
        while runs() != wanted && started.elapsed() < Duration::from_secs(60) {
            thread::sleep(Duration::from_millis(10));
        }
        runs() == wanted
    };
    assert!(comes_to(true));
    drop(vcube);
    assert!(comes_to(false));
}
