//! Files that the released commits wrote: those of 39d371c are in the folder of that name, and the
//! rest are from e0fae83. Each must open whole for ever, so never edit or rewrite one: a new format
//! adds files beside them.
//!
//! The keys in `cluster` are for this test alone, and protect nothing.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use itertools::Itertools;
use serde_json::{Value, json};
use vcube_model::Trace;
use vcube_proto::{Guarantee, ProcessId};

/// Traits that the released types have, and that a new private field can silently take away.
const _: () = {
    const fn keeps_its_traits<T: Send + Sync + UnwindSafe + RefUnwindSafe>() {}
    keeps_its_traits::<vcube_model::Model>();
    keeps_its_traits::<vcube_explore::Run>();
};

fn stored(path: &str) -> PathBuf {
    Path::new("tests/released").join(path)
}

fn command(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vcube"));
    command.args(arguments.split_whitespace());
    command
}

/// The stdout of a run among the stored files that has to end with `code`.
#[track_caller]
fn vcube(arguments: &str, code: i32) -> String {
    let output = command(arguments).current_dir(stored("")).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
    assert_eq!(output.status.code(), Some(code), "{stdout}{stderr}");
    stdout
}

#[test]
fn traces_keep_every_field_and_replay_to_their_verdicts() {
    for (name, code) in [
        ("detector", 1),
        ("divergence", 0),
        ("fifo", 1),
        ("paper", 1),
        ("restart", 1),
    ] {
        let file = format!("traces/{name}.json");
        let parse = |text: String| serde_json::from_str::<Value>(&text).unwrap();
        let trace = Trace::load(&stored(&file)).unwrap();
        let original = parse(fs::read_to_string(stored(&file)).unwrap());
        assert_eq!(parse(trace.to_json()), original);
        vcube(&format!("replay {file}"), code);
    }
    let scratch = tempfile::tempdir().unwrap();
    let mut conform = command("conform --trace tests/released/traces/divergence.json");
    let output = conform.arg("--save-traces").arg(scratch.path()).output();
    let note = Trace::load(&stored("traces/divergence.json")).unwrap().note;
    let stdout = String::from_utf8(output.unwrap().stdout).unwrap();
    assert!(stdout.contains(&note.unwrap()), "{stdout}");
}

#[test]
fn the_suite_keeps_every_entry_and_runs() {
    let suite = vcube_suite::Suite::load(&stored("suite.toml")).unwrap();
    assert_eq!(suite.entries().len(), 164);
    vcube("verify suite.toml --only finding-1 --only finding-4", 0);
}

#[test]
fn recordings_keep_every_step() {
    let arguments = "conform --format json --finished --recording cluster/0.jsonl cluster/1.jsonl";
    let report: Value = serde_json::from_str(&vcube(arguments, 0)).unwrap();
    let counts = ["lives", "steps", "broadcasts", "deliveries", "cut_lines"];
    assert_eq!(counts.map(|name| &report[name]), [3, 17, 4, 8, 0]);
}

#[test]
fn the_cluster_file_keeps_every_setting() {
    let config = vcube_node::Config::load(stored("cluster/cluster.toml"), ProcessId(1)).unwrap();
    let addresses = config.addresses().iter().join(" ");
    assert_eq!(addresses, "127.0.0.1:19871 127.0.0.1:19872");
    let settings = config.settings;
    let times = [
        settings.test_interval,
        settings.failure_timeout,
        settings.refusal_timeout,
        settings.stall_limit,
    ];
    assert_eq!(times, [250, 5000, 2000, 30_000].map(Duration::from_millis));
    assert_eq!(settings.guarantee, Guarantee::Reliable);
    assert_eq!(
        (settings.require_majority, settings.queue_bytes),
        (false, 4 << 20)
    );
}

struct Node(Child);

impl Drop for Node {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// Copies the cluster to `folder`, with free ports and with timeouts that a busy machine meets.
fn copy_cluster(folder: &Path) {
    for entry in fs::read_dir(stored("cluster")).unwrap() {
        let entry = entry.unwrap();
        fs::copy(entry.path(), folder.join(entry.file_name())).unwrap();
    }
    let free = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let address = |id: usize| free[id].local_addr().unwrap().to_string();
    let text = fs::read_to_string(folder.join("cluster.toml")).unwrap();
    let text = (text.replace("127.0.0.1:19871", &address(0)))
        .replace("127.0.0.1:19872", &address(1))
        .replace("timeout_ms = 5000", "timeout_ms = 150000")
        .replace("timeout_ms = 2000", "timeout_ms = 150000");
    fs::write(folder.join("cluster.toml"), text).unwrap();
}

/// With every node down, only the state files know which incarnations have been used.
#[test]
fn a_stopped_cluster_goes_on_with_its_certificates_state_files_and_recordings() {
    let folder = tempfile::tempdir().unwrap();
    copy_cluster(folder.path());
    let (printed, lines) = mpsc::channel();
    let start = |id| {
        let arguments =
            format!("node --config cluster.toml --id {id} --events --record {id}.jsonl");
        let mut command = command(&arguments);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut node = Node(command.current_dir(&folder).spawn().unwrap());
        let (stdout, printed) = (node.0.stdout.take().unwrap(), printed.clone());
        std::thread::spawn(move || {
            for line in BufReader::new(stdout).lines().map_while(Result::ok) {
                _ = printed.send((id, serde_json::from_str::<Value>(&line).unwrap()));
            }
        });
        node
    };
    let mut nodes = [0, 1].map(start);
    let next = || lines.recv_timeout(Duration::from_secs(180)).unwrap();
    let joins = std::iter::repeat_with(next).filter(|(_, line)| line["event"] == "joined");
    let joins = joins
        .take(2)
        .map(|(id, line)| (id, line["incarnation"].as_u64()));
    assert_eq!(joins.sorted().collect_vec(), [(0, Some(1)), (1, Some(2))]);

    writeln!(nodes[1].0.stdin.as_mut().unwrap(), "five").unwrap();
    let mut lines = std::iter::repeat_with(next);
    let (_, delivery) = (lines.find(|(id, line)| *id == 0 && line["payload"] == "five")).unwrap();
    assert_eq!(
        [&delivery["source"], &delivery["seq"]],
        [&json!(1), &json!(1)]
    );
    for file in ["0.jsonl", "1.jsonl"] {
        let before = fs::read(stored("cluster").join(file)).unwrap();
        let after = fs::read(folder.path().join(file)).unwrap();
        assert!(after.starts_with(&before) && after.len() > before.len());
    }
}

/// What 39d371c added: cuts, users' handlers, and version 2 of traces and recordings. Every expected
/// value is what that commit's binary gave.
mod of_39d371c {
    use super::*;

    fn parse(text: &str) -> Value {
        serde_json::from_str(text).unwrap()
    }

    /// The stdout of a run in that commit's folder, which is where its files look for the handler.
    #[track_caller]
    fn stdout_of(command: &mut Command, code: i32) -> String {
        let output = command.current_dir(stored("39d371c")).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
        assert_eq!(output.status.code(), Some(code), "{stdout}{stderr}");
        stdout
    }

    #[test]
    fn traces_keep_every_field() {
        for name in ["gap", "handler", "restart"] {
            let file = stored(&format!("39d371c/traces/{name}.json"));
            let original = parse(&fs::read_to_string(&file).unwrap());
            assert_eq!(original["version"], 2);
            assert_eq!(parse(&Trace::load(&file).unwrap().to_json()), original);
        }
    }

    #[test]
    fn traces_with_cuts_replay_to_their_verdicts() {
        for (name, property) in [("gap", "no-eviction"), ("restart", "no-loss")] {
            let stdout = stdout_of(&mut command(&format!("replay traces/{name}.json")), 1);
            let verdict = format!("the trace violates {property}");
            assert!(stdout.contains(&verdict), "{stdout}");
        }
    }

    #[test]
    fn recordings_keep_every_step() {
        let arguments =
            "conform --format json --finished --recording cluster/0.jsonl cluster/1.jsonl";
        let report = parse(&stdout_of(&mut command(arguments), 0));
        for (name, count) in [
            ("lives", 3),
            ("live", 2),
            ("steps", 64),
            ("broadcasts", 5),
            ("deliveries", 10),
            ("cut_lines", 0),
            ("unmatched_receipts", 0),
        ] {
            assert_eq!(report[name], count, "{name}");
        }
    }

    #[test]
    fn the_suite_keeps_every_entry_and_starts_no_program_unasked() {
        let suite = vcube_suite::Suite::load(&stored("39d371c/suite.toml")).unwrap();
        assert_eq!(suite.entries().len(), 3);
        stdout_of(&mut command("verify suite.toml"), 2);
    }

    #[cfg(unix)]
    #[test]
    fn the_suite_runs_its_handler() {
        let arguments = "verify suite.toml --allow-exec --format json";
        let report = parse(&stdout_of(&mut command(arguments), 0));
        assert_eq!(report["status"], "passed");
        assert_eq!(report["entries"].as_array().unwrap().len(), 3);
    }

    #[cfg(unix)]
    #[test]
    fn the_handler_has_the_same_runs() {
        let mut check = command("check --protocol best-effort -n 3 --format json --exec");
        let report = parse(&stdout_of(check.arg("sh handler.sh"), 0));
        assert_eq!(report["ending"], "exhausted");
        assert_eq!(report["states"], 98);
        assert_eq!(report["transitions"], 225);
    }

    #[cfg(unix)]
    #[test]
    fn the_handlers_trace_replays_to_its_verdict() {
        let mut replay = command("replay traces/handler.json --exec");
        let stdout = stdout_of(replay.arg("sh handler.sh"), 1);
        assert!(stdout.contains("the trace violates agreement"), "{stdout}");
    }
}

/// It compiles only if a program may still hold these across `catch_unwind`.
const _: () = {
    const fn is_unwind_safe<T: std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    is_unwind_safe::<(
        vcube_node::Node,
        vcube_node::Events,
        vcube_node::HttpService,
    )>();
};
