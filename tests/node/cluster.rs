//! A cluster's files and ports, and a cluster under load.

use std::fs;
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::process::Command;

use itertools::Itertools;
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::process::{Identity, Process, wait_with};

/// The same blocks as `vcube demo` uses, below the ports of outgoing connections.
const BLOCK: u16 = 40;

pub fn vcube() -> Command {
    Command::new(env!("CARGO_BIN_EXE_vcube"))
}

/// Runs a command that must fail with `code`, and gives its stderr.
#[track_caller]
pub fn refusal(command: &mut Command, code: i32) -> String {
    let output = command.output().unwrap();
    let stderr = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(code), "{stderr}");
    assert!(output.stdout.is_empty());
    stderr
}

pub struct Files {
    pub folder: TempDir,
    /// The port of node 0. The block has room for a port per node, and some to spare.
    pub base: u16,
    /// The first port of the block, held open so that no other test takes the block.
    _claim: TcpListener,
}

impl Files {
    pub fn new(n: u16) -> Self {
        Self::with(n, |base| vec!["--base-port".into(), base.to_string()])
    }

    pub fn with(n: u16, options: impl Fn(u16) -> Vec<String>) -> Self {
        let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).ok();
        // Probing a port by binding it would be unsafe here: a process that another test is
        // starting holds a copy of the socket for a moment.
        let idle = |port| std::net::TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_err();
        let free = |first: u16| {
            let claim = bind(first)?;
            (first + 1..first + BLOCK)
                .all(idle)
                .then_some((first + 1, claim))
        };
        let (base, _claim) = (20_000..30_000)
            .step_by(BLOCK.into())
            .find_map(free)
            .unwrap();
        let folder = tempfile::tempdir().unwrap();
        let mut init = vcube();
        init.args(["cluster", "init", "-n", &n.to_string(), "--dir"])
            .arg(folder.path());
        let output = init.args(options(base)).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let files = Self {
            folder,
            base,
            _claim,
        };
        files.set("failure_timeout_ms", 150_000);
        files.set("stall_limit_ms", 150_000);
        // On loopback, only a port that has been closed refuses a connection.
        files.set("refusal_timeout_ms", 100);
        files
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn recording(&self, id: u64) -> PathBuf {
        self.path(&format!("{id}.jsonl"))
    }

    pub fn set(&self, setting: &str, value: u64) {
        let text = fs::read_to_string(self.path("cluster.toml")).unwrap();
        let line = text.lines().find(|line| line.starts_with(setting)).unwrap();
        let text = text.replace(line, &format!("{setting} = {value}"));
        fs::write(self.path("cluster.toml"), text).unwrap();
    }

    /// A cluster file for this node alone. If it exists, the node uses it.
    pub fn own_file(&self, id: u64) -> PathBuf {
        self.path(&format!("cluster-{id}.toml"))
    }

    pub fn command(&self, id: u64) -> Command {
        let own = Some(self.own_file(id)).filter(|own| own.exists());
        let mut command = vcube();
        command
            .args(["node", "--id", &id.to_string(), "--config"])
            .arg(own.unwrap_or(self.path("cluster.toml")));
        command
    }

    pub fn start(&self, id: u64, options: &[&str]) -> Process {
        let mut process = Process::spawn(id, self.command(id).args(options));
        process.start_reading();
        process
    }

    /// Waits until the recordings of `n` nodes show a run that has come to rest.
    #[track_caller]
    pub fn wait_for_rest(&self, n: u64, running: usize) {
        // While the nodes run: once they have left, they count as crashed and are owed nothing.
        // The last ACKs may still be on their way.
        let mut reports = Vec::new();
        crate::process::wait(|| {
            let outcome = self.validate(n, &["--finished"]);
            if let Err(report) = &outcome
                && !reports.contains(report)
            {
                println!("{report}");
                reports.push(report.clone());
            }
            outcome.is_ok_and(|live| live == running)
        });
    }

    /// How many lives the recordings show to be live, or what is wrong with them.
    pub fn validate(&self, n: u64, options: &[&str]) -> Result<usize, String> {
        let mut conform = vcube();
        conform.args(["conform", "--format", "json"]).args(options);
        let recordings = (0..n).map(|id| self.recording(id));
        let output = conform
            .arg("--recording")
            .args(recordings)
            .output()
            .unwrap();
        let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
        match output.status.success() && report["unmatched_receipts"] == 0 {
            true => Ok(report["live"].as_u64().unwrap() as usize),
            false => Err(format!(
                "{report}{}",
                String::from_utf8_lossy(&output.stderr)
            )),
        }
    }
}

/// Nodes that record their steps, and that all broadcast whenever the test waits.
pub struct Busy {
    pub running: Vec<Process>,
    pub files: Files,
    n: u64,
}

impl Busy {
    pub fn start(files: Files, n: u64) -> Self {
        let mut busy = Self {
            running: Vec::new(),
            files,
            n,
        };
        (0..n).rev().for_each(|id| busy.add(id));
        busy.progress();
        busy
    }

    /// Starts a node. The command is the same every time.
    pub fn add(&mut self, id: u64) {
        let recording = self.files.recording(id);
        let options = ["--events", "--record", recording.to_str().unwrap()];
        self.running.push(self.files.start(id, &options));
    }

    pub fn node(&self, id: u64) -> &Process {
        self.running.iter().find(|node| node.id == id).unwrap()
    }

    /// Signals a node just after giving it more to broadcast, and gives it no more after that.
    pub fn interrupt(&mut self, id: u64, signal: Signal) -> Process {
        self.load();
        let index = self.running.iter().position(|node| node.id == id).unwrap();
        let node = self.running.remove(index);
        node.signal(signal);
        node
    }

    /// Keeps every node supplied, without ever filling a pipe.
    fn load(&mut self) {
        for node in &mut self.running {
            assert!(node.is_running(), "node {} has stopped", node.id);
            let output = node.output();
            let started = output.joined.map_or(0, |me| output.last(me));
            drop(output);
            if node.fed < started + 30 {
                node.feed(1 + node.fed % 3);
            }
        }
    }

    #[track_caller]
    pub fn until(&mut self, reached: impl Fn(&Process) -> bool) {
        wait_with(self, Self::load, |busy| {
            busy.running.iter().all(&reached).then_some(())
        });
    }

    /// How many lines each running node has been given, once all of them have joined.
    #[track_caller]
    pub fn fed(&mut self) -> Vec<(Identity, u64)> {
        self.until(|node| node.output().joined.is_some());
        self.running
            .iter()
            .map(|node| (node.identity(), node.fed))
            .collect()
    }

    /// Waits until every running node has delivered a new line from every running node.
    #[track_caller]
    pub fn progress(&mut self) {
        let before = self.fed();
        self.until(|node| {
            before
                .iter()
                .all(|&(source, fed)| node.output().last(source) > fed)
        });
    }

    /// Waits until the running nodes know that `gone` is down, and agree on where its stream ends.
    #[track_caller]
    pub fn agreed_end(&mut self, gone: Identity) -> u64 {
        let others = |node: &Process| node.id != gone.0;
        self.until(|node| !others(node) || node.output().down.contains(&gone));
        // Anything that a node had from it by then is printed ahead of these new lines.
        self.progress();
        wait_with(self, Self::load, |busy| {
            let ends = busy.running.iter().filter(|node| others(node));
            ends.map(|node| node.output().last(gone))
                .all_equal_value()
                .ok()
        })
    }

    /// Ends the load, checks that all of it arrived and the recorded run came to rest, stops the
    /// nodes and validates the recordings to their ends.
    #[track_caller]
    pub fn finish(mut self) {
        let fed = self.fed();
        let has_all = |node: &Process| fed.iter().all(|&(from, n)| node.output().last(from) == n);
        crate::process::wait(|| self.running.iter().all(has_all));
        self.files.wait_for_rest(self.n, self.running.len());
        self.running
            .iter()
            .for_each(|node| node.signal(Signal::SIGTERM));
        for node in &mut self.running {
            assert_eq!(node.exit_code(), Some(0));
            node.assert_orderly();
        }
        self.files.validate(self.n, &[]).unwrap();
    }
}
