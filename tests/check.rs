//! `vcube check`, as scripts and people use it.

use std::process::Output;

use assert_cmd::cargo::cargo_bin_cmd;
use serde_json::{Value, json};

/// A search that no machine finishes.
const ENDLESS: &str = "--protocol reliable --variant paper -n 32 --crashes 5 --property validity";

fn check(options: &str) -> Output {
    cargo_bin_cmd!("vcube")
        .arg("check")
        .args(options.split(' '))
        .output()
        .unwrap()
}

fn check_json(options: &str) -> (i32, Value) {
    let output = check(&format!("{options} --format json"));
    (
        output.status.code().unwrap(),
        serde_json::from_slice(&output.stdout).unwrap(),
    )
}

fn column(report: &Value, field: &str) -> Value {
    report["properties"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| row[field].clone())
        .collect()
}

#[test]
fn a_finished_search_holds_and_states_its_bounds() {
    let options = "--protocol best-effort --variant paper -n 4 --reduction off";
    let (code, report) = check_json(options);
    assert_eq!(
        (code, &report["complete"], &report["states"]),
        (0, &json!(true), &json!(536))
    );
    let defaults = [
        "lemma1",
        "no-creation",
        "validity",
        "no-duplication",
        "fifo-order",
        "completion",
        "no-leak",
    ];
    assert_eq!(column(&report, "name"), json!(defaults));
    assert_eq!(column(&report, "verdict"), json!(vec!["holds"; 7]));

    let output = check(options);
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(
        text.starts_with("best-effort (paper), n=4, up to 1 crash, 1 message from 0, unordered")
    );
    assert!(
        text.contains("Exhaustive within these bounds: 536 states") && text.contains("1.6e-14")
    );
    assert!(output.stderr.is_empty(), "progress is for terminals only");
}

#[test]
fn a_violation_prints_a_numbered_trace_and_saves_it() {
    let folder = tempfile::tempdir().unwrap();
    let traces = folder.path().join("my traces");
    let mut command = cargo_bin_cmd!("vcube");
    command.args("check --protocol Tree --variant LITERAL -n 4 --save-traces".split(' '));
    let output = command.arg(&traces).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(
        text.contains("no-creation is violated in 3 steps:\n   1. "),
        "{text}"
    );
    assert!(
        text.contains("accepted 0:1 before its source broadcast it."),
        "{text}"
    );

    let (_, explore) = text.split_once("Explore it: ").unwrap();
    let file = traces.join("no-creation.json");
    assert_eq!(
        shlex::split(explore.lines().next().unwrap()).unwrap()[1..],
        ["explore", "--trace", file.to_str().unwrap()]
    );
    assert_eq!(vcube_model::Trace::load(&file).unwrap().steps.len(), 3);
}

#[test]
fn naming_properties_selects_exactly_those() {
    let (code, report) = check_json(
        "--protocol reliable --variant paper -n 3 --property agreement --property lemma1",
    );
    assert_eq!(
        (code, column(&report, "name")),
        (0, json!(["agreement", "lemma1"]))
    );
}

#[test]
fn limits_and_walks_end_in_unknown() {
    for (limit, ending) in [
        ("--timeout 0.1", "time-limit"),
        ("--max-memory 20M", "memory-limit"),
        ("--walks 2 --seed 3", "walks-done"),
    ] {
        let (code, report) = check_json(&format!("{ENDLESS} {limit}"));
        assert_eq!(
            (code, &report["complete"], &report["ending"]),
            (3, &json!(false), &json!(ending))
        );
        assert_eq!(column(&report, "verdict"), json!(["unknown"]));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_gives_a_partial_report() {
    use nix::sys::signal::{Signal, kill};
    use std::process::{Command, Stdio};

    let mut command = Command::new(env!("CARGO_BIN_EXE_vcube"));
    command.args(format!("check {ENDLESS} --timeout 120").split(' '));
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    // The search threads start after the handler is in place.
    let threads = format!("/proc/{}/task", child.id());
    while std::fs::read_dir(&threads).unwrap().count() < 3 && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    kill(
        nix::unistd::Pid::from_raw(child.id() as i32),
        Signal::SIGINT,
    )
    .unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(3));
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(
        text.contains("validity  unknown") && text.contains("Cut short by Ctrl-C"),
        "{text}"
    );
}

/// Finds its bug in a few hundred states, and would then search for hours.
const FAILS_THEN_EXPLODES: &str = "--protocol reliable -n 16 --fault no-resend --timeout 300";

#[cfg(unix)]
#[test]
fn a_violation_is_announced_at_once_and_sigterm_gives_the_report() {
    use nix::sys::signal::{Signal, kill};
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    for walks in ["", "--walks 1000000000000"] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_vcube"));
        command.args(format!("check {FAILS_THEN_EXPLODES} {walks}").split_whitespace());
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let mut log = BufReader::new(child.stderr.take().unwrap()).lines();
        assert!(log.next().unwrap().unwrap().contains(" is violated: "));
        let pid = nix::unistd::Pid::from_raw(child.id() as i32);
        kill(pid, Signal::SIGTERM).unwrap();

        let output = child.wait_with_output().unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(text.contains("Cut short by Ctrl-C or SIGTERM"), "{text}");
        assert!(text.contains("notices that change only views"), "{text}");
        assert!(text.lines().last().unwrap().starts_with("  acyclic "));
    }
}

#[test]
fn fail_fast_stops_at_the_first_violation() {
    let run = |more| check_json(&format!("{FAILS_THEN_EXPLODES} --fail-fast {more}"));
    let runs = [
        "--threads 2",
        "--walks 1000000000000 --threads 1",
        "--walks 1000000000000 --threads 4",
    ]
    .map(run);
    for (code, report) in &runs {
        assert_eq!((*code, &report["ending"]), (1, &json!("fail-fast")));
        assert!(!column(report, "verdict").to_string().contains("holds"));
    }
    assert_eq!(column(&runs[1].1, "trace"), column(&runs[2].1, "trace"));
    assert_eq!(
        check("--protocol reliable -n 4 --fail-fast").status.code(),
        Some(0)
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_limit_on_the_address_space_or_on_data_ends_in_unknown() {
    let script = r#"ulimit $2 300000; exec "$0" check --threads 128 --format json $1"#;
    for limit in ["-v", "-d"] {
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", script, env!("CARGO_BIN_EXE_vcube")]);
        let options = "--protocol reliable -n 128 --crashes 8 --messages 64 --reduction off";
        let output = shell.args([options, limit]).output().unwrap();
        assert_eq!(output.status.code(), Some(3), "{output:?}");
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(report["ending"], "memory-limit");
    }
}

#[test]
fn every_shell_gets_completions() {
    for shell in ["bash", "Zsh", "fish", "elvish", "powershell"] {
        let output = cargo_bin_cmd!("vcube")
            .args(["completions", shell])
            .output();
        let script = String::from_utf8(output.unwrap().stdout).unwrap();
        assert!(script.contains("fail-fast"), "{shell}");
    }
}

#[test]
fn bad_usage_names_its_cause() {
    for (options, cause) in [
        ("-n 129", "from 2 to 128"),
        ("-n 4 --sources 4", "ids are 0 to 3"),
        ("-n 4 --may-crash 1,x", "such as 0,5"),
        ("-n 4 --property valdity", "unknown property `valdity`"),
        ("-n 4 --property latency", "does not apply"),
        ("-n 4 --timeout -1", "not negative"),
        ("-n 4 --timeout nan", "number of seconds"),
        ("-n 4 --max-memory lots", "such as 512M"),
        ("-n 4 --threads 0", "--threads"),
        ("-n 4 --threads 100000", "from 1 to 1024"),
        ("-n 4 --seed 1", "--walks"),
    ] {
        let output = check(&format!("--protocol reliable {options}"));
        let error = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(2), "{options}");
        assert!(
            error.contains(cause) && output.stdout.is_empty(),
            "{options}: {error}"
        );
    }
}
