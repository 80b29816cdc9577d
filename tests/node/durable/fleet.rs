//! A cluster whose nodes are stopped and started, and all that each has printed over its boots.

use std::collections::BTreeMap;
use std::ops::Range;

use nix::sys::signal::Signal::{self, SIGKILL, SIGTERM};
use serde_json::Value;

use crate::cluster::Files;
use crate::http::{agent, status, url};
use crate::process::{Identity, Process, wait};

/// A payload's source and `seq`.
pub type Name = (Identity, u64);

pub fn on_disk(n: u16) -> Files {
    Files::with(n, |base| {
        let options = ["--storage", "disk", "--base-port", &base.to_string()];
        options.map(String::from).into()
    })
}

/// Adds a line to the settings.
pub fn add_setting(files: &Files, line: &str) {
    let path = files.path("cluster.toml");
    let text = std::fs::read_to_string(&path).unwrap();
    std::fs::write(
        path,
        text.replace("[settings]", &format!("[settings]\n{line}")),
    )
    .unwrap();
}

pub fn name(line: &Value) -> Name {
    let number = |field: &str| line[field].as_u64().unwrap();
    ((number("source"), number("incarnation")), number("seq"))
}

/// What a node's current incarnation has printed, with nothing twice.
#[derive(Clone, Default)]
struct Printed {
    lines: Vec<Value>,
    /// How many of them no later boot may repeat.
    settled: usize,
}

impl Printed {
    /// A boot may go back, if the one before was killed, and must then keep the order.
    fn extend<'a>(&mut self, boot: impl Iterator<Item = &'a Value>) {
        let mut boot = boot.peekable();
        let again = |first: &&Value| self.lines.iter().position(|line| line == *first);
        let start = boot.peek().and_then(again).unwrap_or(self.lines.len());
        assert!(start >= self.settled, "{:?} came again", boot.peek());
        for (place, line) in (start..).zip(boot) {
            match self.lines.get(place) {
                Some(earlier) => assert_eq!(line, earlier),
                None => self.lines.push(line.clone()),
            }
        }
    }
}

pub struct Fleet {
    pub running: BTreeMap<u64, Process>,
    pub files: Files,
    pub options: Vec<&'static str>,
    /// Whether the recordings must be a run of the model, which has no copies of a disk.
    pub is_modelled: bool,
    printed: Vec<Printed>,
    pub acknowledged: Vec<(Name, String)>,
    sent: u64,
}

impl Fleet {
    pub fn new(files: Files, n: usize) -> Self {
        Self {
            running: BTreeMap::new(),
            files,
            options: Vec::new(),
            is_modelled: true,
            printed: vec![Printed::default(); n],
            acknowledged: Vec::new(),
            sent: 0,
        }
    }

    pub fn started(files: Files, n: usize) -> Self {
        let mut fleet = Self::new(files, n);
        fleet.start(fleet.ids());
        fleet
    }

    pub fn ids(&self) -> Range<u64> {
        0..self.printed.len() as u64
    }

    /// Starts a node, whose stdout nobody reads yet.
    pub fn spawn(&mut self, id: u64) -> &mut Process {
        let mut command = self.files.command(id);
        command.args(["--http", "0"]).args(&self.options);
        command.arg("--record").arg(self.files.recording(id));
        let node = Process::spawn(id, &mut command);
        self.running.entry(id).insert_entry(node).into_mut()
    }

    /// Starts the nodes, and waits until they are up.
    pub fn start(&mut self, ids: impl IntoIterator<Item = u64> + Clone) {
        for id in ids.clone() {
            self.spawn(id).start_reading();
        }
        ids.into_iter().for_each(|id| self.wait_until_up(id));
    }

    pub fn wait_until_up(&self, id: u64) {
        wait(|| self.status(id)["phase"] == "up");
    }

    pub fn url(&self, id: u64) -> String {
        url(&self.running[&id])
    }

    pub fn status(&self, id: u64) -> Value {
        status(&self.url(id))
    }

    /// Signals the nodes all at once, and takes what they have written to stdout.
    pub fn stop(&mut self, ids: impl IntoIterator<Item = u64> + Clone, signal: Signal) {
        (ids.clone().into_iter()).for_each(|id| self.running[&id].signal(signal));
        for id in ids {
            let code = self.collect(id).0;
            assert_eq!(code, (signal != SIGKILL).then_some(0));
        }
    }

    /// Waits for a node to end, and gives its exit code and its log.
    pub fn collect(&mut self, id: u64) -> (Option<i32>, String) {
        let mut node = self.running.remove(&id).unwrap();
        if node.unread.is_some() {
            node.start_reading();
        }
        let (code, printed) = (node.exit_code(), &mut self.printed[id as usize]);
        printed.extend(node.output().deliveries());
        if code == Some(0) {
            printed.settled = printed.lines.len();
        } else {
            println!("--- node {id} ended with {code:?}\n{}", node.output().log);
        }
        (code, node.output().log.clone())
    }

    fn payload(&mut self, size: usize) -> String {
        self.sent += 1;
        format!("{}{}", self.sent, ".".repeat(size))
    }

    /// Posts a new payload, which every node is owed from then on.
    pub fn post(&mut self, id: u64, reach: &str, size: usize) -> Name {
        let (url, payload) = (self.url(id), self.payload(size));
        let answer = agent().post(format!("{url}/messages?reach={reach}"));
        let answer: Value = (answer.send(&payload).unwrap().body_mut().read_json()).unwrap();
        assert!(answer.get("error").is_none(), "{answer}");
        self.acknowledged.push((name(&answer), payload));
        name(&answer)
    }

    /// Writes lines to a node's stdin. A kill may lose them, but then for every node.
    pub fn feed(&mut self, id: u64, count: usize, size: usize) {
        let lines: String = (0..count).map(|_| self.payload(size) + "\n").collect();
        self.running.get_mut(&id).unwrap().write(lines);
    }

    /// Feeds every running node, and has one post acknowledged.
    pub fn traffic(&mut self, id: u64, reach: &str) {
        let running: Vec<_> = self.running.keys().copied().collect();
        running.into_iter().for_each(|id| self.feed(id, 5, 10));
        self.post(id, reach, 10);
    }

    /// The node is a new incarnation from its next start, and is owed nothing that is older.
    pub fn forget(&mut self, id: u64) {
        self.printed[id as usize] = Printed::default();
        self.acknowledged.clear();
    }

    pub fn printed(&self, id: u64) -> Vec<Value> {
        let mut printed = self.printed[id as usize].clone();
        if let Some(node) = self.running.get(&id) {
            printed.extend(node.output().deliveries());
        }
        printed.lines
    }

    /// Checks that every node has printed all that was acknowledged, in order, and stops them.
    pub fn finish(mut self) {
        let lasts: Vec<_> = self.ids().map(|id| self.post(id, "all", 0)).collect();
        for node in self.running.values() {
            let has = |last: &Name| node.output().deliveries().any(|line| name(line) == *last);
            wait(|| lasts.iter().all(has) && self.status(node.id)["retained_bytes"] == 0);
        }
        let n = self.ids().end;
        if self.is_modelled {
            self.files.wait_for_rest(n, n as usize);
        }
        self.stop(self.ids(), SIGTERM);
        if self.is_modelled {
            self.files.validate(n, &[]).unwrap();
        }
        let mut payloads = BTreeMap::new();
        for id in self.ids() {
            let mut streams = BTreeMap::new();
            for line in self.printed(id) {
                let (source, seq) = name(&line);
                let stream = streams.entry(source).or_insert(seq..seq);
                assert_eq!(seq, stream.end, "node {id} has a gap or a duplicate");
                stream.end += 1;
                let payload = payloads
                    .entry((source, seq))
                    .or_insert(line["payload"].clone());
                assert!(*payload == line["payload"], "{source:?} used {seq} twice");
            }
            for ((source, seq), payload) in &self.acknowledged {
                assert!(
                    streams[source].contains(seq),
                    "node {id} has only {streams:?}"
                );
                assert!(payloads[&(*source, *seq)] == *payload);
            }
        }
    }
}
