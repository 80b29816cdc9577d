//! The example handlers that have timers, choices and disks, in `check`, `replay` and suites.

use std::fs;
use std::path::Path;

use serde_json::Value;
use tempfile::tempdir;

use crate::{json, vcube, with_python};

/// The example holds on `sound`. With its bug it breaks `property` on `small`, in a run that replays,
/// and whose schedule the sound handler survives.
#[track_caller]
fn assert_example(name: &str, sound: &str, small: &str, property: &str) {
    let (folder, script) = (tempdir().unwrap(), format!("examples/handlers/{name}.py"));
    let (folder, buggy) = (folder.path(), format!("{script} --bug"));
    let (stdout, _) = with_python(folder, &script, &format!("check {sound}"), 0);
    assert!(
        stdout.contains("assume that the handler is pure"),
        "{stdout}"
    );

    let check = format!("check {small} --property {property} --save-traces .");
    let (stdout, _) = with_python(folder, &buggy, &check, 1);
    assert!(
        stdout.contains(&format!("{property} is violated in")),
        "{stdout}"
    );
    let replay = format!("replay {property}.json");
    assert!(
        with_python(folder, &buggy, &replay, 1)
            .0
            .contains("Confirmed")
    );
    let finish = format!("{replay} --skip-impossible --finish");
    assert!(
        with_python(folder, &script, &finish, 0)
            .0
            .contains("this one does not")
    );
}

#[test]
#[ignore = "needs Python"]
fn the_tree_retries_past_loss_and_crashes_unless_it_acks_only_once() {
    let sound = "--protocol best-effort -n 4 --drops 2 --duplicates 1";
    let small = "--protocol best-effort -n 3 --crashes 0 --drops 1";
    assert_example("retry_tree", sound, small, "completion");
}

#[test]
#[ignore = "needs Python"]
fn gossip_reaches_everyone_unless_it_never_picks_the_last() {
    let sound = "--protocol reliable -n 3 --drops 2 --no-notices";
    assert_example(
        "gossip",
        sound,
        "--protocol reliable -n 3 --walks 20",
        "validity",
    );
}

#[test]
#[ignore = "needs Python"]
fn causal_order_holds_unless_a_receiver_reads_one_entry_of_the_clock() {
    let small = "--protocol reliable -n 3 --sources 0,1";
    let sound = format!("{small} --drops 2 --property causal-order,validity,agreement,completion");
    assert_example("causal", &sound, small, "causal-order");
}

#[test]
#[ignore = "needs Python"]
fn a_log_survives_restarts_unless_it_leaves_out_what_was_received() {
    let small = "--protocol best-effort -n 3 --recoveries 1";
    assert_example(
        "logged",
        &format!("{small} --drops 2"),
        small,
        "no-duplication",
    );
}

#[test]
#[ignore = "needs Python"]
fn finishing_a_run_that_never_rests_ends_in_a_fair_loop() {
    let folder = tempdir().unwrap();
    let trace = r#"{"version": 3, "instance": {"protocol": "reliable", "n": 3, "handler": "mine"},
        "steps": ["0 broadcasts", "0 fires its timer \"gossip\", choosing 1"]}"#;
    fs::write(folder.path().join("run.json"), trace).unwrap();
    let finish =
        |script, code| with_python(folder.path(), script, "replay run.json --finish", code);
    let (stdout, _) = finish("examples/handlers/gossip.py", 0);
    assert!(stdout.contains("It closes a fair loop"), "{stdout}");
    let (stdout, _) = finish("examples/handlers/gossip.py --bug", 1);
    assert!(stdout.contains("validity is violated"), "{stdout}");
}

/// Shouts. It reports each kind of input as a witness, and calls `recovered` a violation.
const REPORTER: &str = r#"
import json, sys
for line in sys.stdin:
    request = json.loads(line)
    event = request["input"]
    answer = {"state": None, "witnesses": ["got " + min(event)]}
    if "broadcast" in event:
        answer["sends"] = [{"to": j, "packet": event["broadcast"]} for j in range(request["n"])]
    if "packet" in event:
        answer["delivers"] = [event["packet"]]
    if "recovered" in event:
        answer["violation"] = "the dead stay dead"
    print(json.dumps(answer), flush=True)
"#;

/// The only entry of the report on a suite whose `table` runs [`REPORTER`].
#[track_caller]
fn entry(folder: &Path, table: &str, options: &str, rest: &str, code: i32) -> Value {
    fs::write(folder.join("handler.py"), REPORTER).unwrap();
    let suite = format!(
        "version = 1\n[[{table}]]\nname = 'mine'\nexec = 'python3 handler.py'\n\
         instance = {{ protocol = 'best-effort', n = 2, {options} }}\n{rest}"
    );
    fs::write(folder.join("suite.toml"), suite).unwrap();
    json(folder, "verify suite.toml --allow-exec", code)["entries"][0].take()
}

fn failed(entry: &Value) -> Vec<&str> {
    let rows = entry["comparisons"].as_array().unwrap().iter();
    let failed = rows.filter(|row| row["status"] == "failed");
    failed.map(|row| row["subject"].as_str().unwrap()).collect()
}

#[test]
#[ignore = "needs Python"]
fn a_suite_takes_the_options_and_requires_a_handlers_own_witnesses() {
    let folder = tempdir().unwrap();
    let options = "drops = 1, duplicates = 1, early-timers = 0, notices = false, start = true";
    let rest = "witnesses = ['got start', 'got crashed']\n\
        expect = { default = 'holds', validity = 'violated', no-duplication = 'violated' }";
    let entry = entry(folder.path(), "check", options, rest, 1);
    assert_eq!(failed(&entry), ["witness got crashed"]);
    let flags = "--drops 1 --duplicates 1 --early-timers 0 --no-notices --start";
    assert!(
        entry["command"].as_str().unwrap().contains(flags),
        "{entry}"
    );
}

#[test]
#[ignore = "needs Python"]
fn an_assertion_fails_an_entry_unless_it_is_expected() {
    let (folder, options) = (tempdir().unwrap(), "suspicions = 1");
    for (table, rest) in [
        ("check", "expect = { validity = 'holds' }"),
        ("walk", "walks = 50"),
    ] {
        assert_eq!(
            failed(&entry(folder.path(), table, options, rest, 1)),
            ["assertion"]
        );
    }
    let rest = "expect = { default = 'holds', assertion = 'violated' }";
    assert_eq!(
        entry(folder.path(), "check", options, rest, 0)["status"],
        "passed"
    );
}

#[test]
fn a_suite_refuses_the_options_without_a_handler() {
    let folder = tempdir().unwrap();
    let suite = "version = 1\n[[check]]\nname = 'ours'\nexpect = { default = 'holds' }\n\
        instance = { protocol = 'reliable', n = 2, drops = 1 }";
    fs::write(folder.path().join("suite.toml"), suite).unwrap();
    let (_, stderr) = vcube(folder.path(), "verify suite.toml", 2);
    assert!(stderr.contains("needs a handler of your own"), "{stderr}");
}
