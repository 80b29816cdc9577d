//! `vcube replay` on good, hand-written and bad files.

use serde_json::{Value, json};

use crate::support::{Folder, assert_has, json_file, saved};

fn schedule(steps: &[&str]) -> Value {
    json!({"version": 1, "instance": {"protocol": "best-effort", "n": 4}, "steps": steps})
}

#[test]
fn what_check_saves_is_confirmed() {
    let folder = Folder::new();
    let check = "check --protocol reliable --variant paper -n 3 --save-traces found";
    assert_eq!(folder.run(&check.split(' ').collect::<Vec<_>>()).code, 1);
    let ran = folder.run(&["replay", "found/no-leak.json"]);
    assert_eq!(ran.code, 1);
    assert_has(&ran.out, "Confirmed: the trace violates no-leak");
}

#[test]
fn a_hand_written_schedule_may_be_terse_and_says_that_liveness_is_open() {
    let trace = schedule(&["0 Broadcasts", " 2  receives.", "2 crashes"]);
    let ran = Folder::new().replay(&trace, &[]);
    assert_eq!(ran.code, 0, "{ran:?}");
    assert_has(
        &ran.out,
        "2. 2 receives TREE 0:1 from 0  delivers 0:1; sends TREE 0:1 to 3",
    );
    let table = "id  status   delivered  waits for\n\
                 0   up       0:1        1, 2\n\
                 1   up\n\
                 2   crashed\n\
                 3   up\n\n\
                 in flight\n  TREE 0:1 from 0 to 1\n  TREE 0:1 from 2 to 3 (may be lost)\n";
    assert_has(&ran.out, table);
    assert_has(&ran.out, "It ends before rest");
}

#[test]
fn an_impossible_step_is_reported_with_its_number_and_the_alternatives() {
    let ran = Folder::new().replay(&schedule(&["0 broadcasts", "3 receives TREE"]), &[]);
    assert_eq!(ran.code, 2);
    assert_has(&ran.out, "1. 0 broadcasts 0:1");
    assert_has(
        &ran.err,
        "step 2: `3 receives TREE` is not possible here. Possible instead:",
    );
    assert_has(
        &ran.err,
        "\n  1 receives TREE 0:1 from 0\n  2 receives TREE 0:1 from 0\n",
    );
}

#[test]
fn a_huge_mistake_is_quoted_by_its_ends() {
    let huge = format!("first {} last", "x".repeat(2_000_000));
    let mut traces = [
        schedule(&[&huge]),
        schedule(&[]),
        schedule(&[]),
        schedule(&[]),
    ];
    traces[1]["instance"]["protocol"] = json!(huge);
    traces[2]["instance"]["n"] = json!(huge);
    traces[3][&huge] = json!(1);
    for trace in traces {
        let ran = Folder::new().replay(&trace, &[]);
        assert_eq!(ran.code, 2);
        assert!(ran.out.len() + ran.err.len() < 3000);
        assert!(ran.err.contains("first x") && ran.err.contains("x last"));
    }
}

#[test]
fn an_ambiguous_step_is_never_skipped() {
    let trace = schedule(&[
        "0 broadcasts",
        "1 receives",
        "2 receives",
        "3 receives",
        "2 receives",
        "0 receives",
    ]);
    let ran = Folder::new().replay(&trace, &["--skip-impossible"]);
    assert_eq!(ran.code, 2);
    assert_has(
        &ran.err,
        "step 6: `0 receives` could mean several steps. It fits:",
    );
}

#[test]
fn a_verdict_that_the_run_does_not_bear_out_is_an_error() {
    let mut trace = json_file(saved("finding-3"));
    trace["violates"] = json!("validity");
    let ran = Folder::new().replay(&trace, &[]);
    assert_eq!(ran.code, 2);
    assert_has(
        &ran.err,
        "says that it violates validity, but its last state does not",
    );
    assert!(!ran.out.contains("Confirmed"));
}

#[test]
fn a_violation_that_a_later_crash_hides_still_counts() {
    let mut trace = json_file(saved("finding-4"));
    trace["violates"] = Value::Null;
    trace["instance"]["crashes"] = json!(2);
    trace["steps"]
        .as_array_mut()
        .unwrap()
        .push(json!("1 crashes"));
    let ran = Folder::new().replay(&trace, &[]);
    assert_eq!(ran.code, 1);
    assert_has(&ran.out, "no-leak is violated after step 7:");
}

#[test]
fn another_variant_stops_where_it_departs_or_goes_on_when_asked() {
    let (folder, file) = (Folder::new(), saved("finding-3"));
    let strict = ["replay", &file, "--variant", "repaired"];
    let ran = folder.run(&strict);
    assert_eq!(ran.code, 2);
    assert_has(
        &ran.err,
        "step 16: `6 receives TREE 8:1 from 4` is not possible",
    );

    let lenient = ["--skip-impossible", "--finish", "--save", "cured.json"];
    let ran = folder.run(&[&strict[..], &lenient].concat());
    assert_has(&ran.out, "8 receives ACK 8:1 from 1");
    assert_has(
        &ran.out,
        "The saved run ends by violating completion; this one does not.",
    );
    let cured = json_file(folder.path("cured.json"));
    assert_eq!(
        (&cured["violates"], &cured["note"]),
        (&Value::Null, &Value::Null)
    );
    assert_eq!(folder.run(&["replay", "cured.json"]).code, 0);
}

#[test]
fn finishing_a_run_that_never_rests_ends() {
    let mut trace = schedule(&[]);
    trace["instance"]["fault"] = json!("echo");
    let ran = Folder::new().replay(&trace, &["--finish"]);
    assert_eq!(ran.code, 1);
    assert_has(&ran.out, "acyclic is violated");
}

#[test]
fn a_file_saved_on_windows_gives_the_same_run() {
    let (folder, file) = (Folder::new(), saved("finding-2"));
    let text = std::fs::read_to_string(&file).unwrap();
    let text = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    let bytes: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    folder.write("windows.json", bytes);
    let ran = folder.run(&["replay", "windows.json"]);
    assert_eq!((ran.code, ran.out), (1, folder.run(&["replay", &file]).out));
}

#[test]
fn both_commands_name_what_is_wrong_with_a_file() {
    let folder = Folder::new();
    let whole = schedule(&["0 broadcasts"]).to_string();
    folder.write("cut.json", &whole[..whole.len() / 2]);
    folder.write("empty.json", "");
    folder.write("deep.json", "[".repeat(100_000));
    folder.write("newer.json", r#"{"version": 4, "plan": []}"#);
    folder.write("huge-n.json", whole.replace("\"n\":4", "\"n\":4000"));
    folder.write(
        "typed.json",
        whole.replace("\"n\":4", "\"n\":4,\"sources\":[0,-1]"),
    );
    folder.write("wrong.json", schedule(&["9 crashes\u{1b}[2J"]).to_string());
    for (file, cause) in [
        ("missing.json", "cannot read missing.json"),
        ("cut.json", "cut.json: not a trace: EOF"),
        ("empty.json", "empty.json: not a trace"),
        ("deep.json", "deep.json: not a trace"),
        (
            "newer.json",
            "format version 4, and this vcube reads up to 3",
        ),
        ("huge-n.json", "n is 4000"),
        ("typed.json", "in `instance.sources[1]`: invalid value"),
        (
            "wrong.json",
            "step 1: `9 crashes\\u{1b}[2J` is not possible",
        ),
    ] {
        for command in [&["replay"][..], &["explore", "--listen", "0", "--trace"]] {
            let ran = folder.run(&[command, &[file]].concat());
            assert_eq!(ran.code, 2, "{ran:?}");
            assert_has(&ran.err, cause);
        }
    }
}

#[test]
fn output_never_replaces_the_trace_and_a_bad_path_is_named() {
    let (folder, trace) = (Folder::new(), schedule(&["0 broadcasts"]));
    assert_eq!(folder.replay(&trace, &["--svg", "./trace.json"]).code, 2);
    assert_eq!(json_file(folder.path("trace.json")), trace);
    let ran = folder.replay(&trace, &["--svg", "nowhere/out.svg"]);
    assert_eq!(ran.code, 4);
    assert_has(&ran.err, "cannot write nowhere/out.svg");
}
