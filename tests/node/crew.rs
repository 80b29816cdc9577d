//! A busy cluster whose members, binaries and storage change, judged by the lines that it prints.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::process::Command;

use itertools::Itertools;
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::cluster::{Files, vcube};
use crate::http::{agent, status, url};
use crate::process::{Process, wait_with};

/// How many of a node's lines may be on their way, so that its stdin never fills.
const WINDOW: usize = 20;

pub struct Crew {
    pub running: BTreeMap<u64, Process>,
    pub files: Files,
    /// Every line that a node was given, in order, with that node's id.
    written: Vec<(u64, String)>,
    records: BTreeMap<u64, Record>,
}

/// One id, over as many runs as keep their identity.
#[derive(Default)]
struct Record {
    /// The first of the written lines that it must print, once it has joined.
    owed_from: Option<usize>,
    /// What its earlier runs printed.
    earlier: Vec<String>,
    is_durable: bool,
}

fn payloads(node: &Process) -> Vec<String> {
    let text = |line: &Value| line["payload"].as_str().unwrap().to_owned();
    node.output().deliveries().map(text).collect()
}

impl Crew {
    /// No node runs yet. Each has a copy of the cluster file, which only [`Self::hand_file`] renews.
    pub fn new(files: Files, n: u64) -> Self {
        let crew = Self {
            running: BTreeMap::new(),
            files,
            written: Vec::new(),
            records: BTreeMap::new(),
        };
        (0..n).for_each(|id| crew.hand_file(id));
        crew
    }

    pub fn started(files: Files, n: u64) -> Self {
        let mut crew = Self::new(files, n);
        (0..n).for_each(|id| crew.start(id));
        crew.catch_up();
        crew
    }

    pub fn hand_file(&self, id: u64) {
        fs::copy(self.files.path("cluster.toml"), self.files.own_file(id)).unwrap();
    }

    /// Runs `vcube cluster add`, which must pick `id`.
    pub fn list(&self, id: u64) {
        let address = format!("127.0.0.1:{}", self.files.base + id as u16);
        let said = self.change(&["add", "--address", &address]);
        assert!(said.contains(&format!("--id {id}\n")), "{said}");
        self.hand_file(id);
    }

    pub fn retire(&self, id: u64) {
        self.change(&["retire", "--id", &id.to_string()]);
    }

    fn change(&self, words: &[&str]) -> String {
        let mut command = vcube();
        command.arg("cluster").args(words).arg("--dir");
        let output = command.arg(self.files.folder.path()).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    /// Hands a running node the file, and waits until it has read it.
    pub fn reload(&mut self, id: u64) {
        let reloads = |crew: &Self| {
            let output = crew.running[&id].output();
            output.log.matches(".toml, which lists").count()
        };
        let before = reloads(self);
        self.hand_file(id);
        self.running[&id].signal(Signal::SIGHUP);
        self.until(|crew| reloads(crew) > before);
    }

    pub fn start(&mut self, id: u64) {
        self.start_as(id, Path::new(vcube().get_program()));
    }

    pub fn start_as(&mut self, id: u64, program: &Path) {
        let mut command = Command::new(program);
        command.args(self.files.command(id).get_args());
        let mut node = Process::spawn(id, command.args(["--events", "--http", "0"]));
        node.start_reading();
        self.running.insert(id, node);
        let file = fs::read_to_string(self.files.own_file(id)).unwrap();
        let record = self.records.entry(id).or_default();
        if !record.is_durable {
            *record = Record::default();
        }
        record.is_durable = file.contains("\nstorage = \"disk\"");
    }

    /// Stops a node while the others go on. With SIGTERM it has only just broadcast a line.
    pub fn stop(&mut self, id: u64, signal: Signal) {
        let mut node = self.set_aside(id);
        if signal == Signal::SIGTERM {
            write(&mut self.written, &mut node);
            let last = self.written[self.written.len() - 1].1.clone();
            crate::process::wait(|| payloads(&node).contains(&last));
        }
        node.signal(signal);
        wait_with(self, Self::load, |_| (!node.is_running()).then_some(()));
        assert_eq!(node.exit_code(), (signal == Signal::SIGTERM).then_some(0));
        (self.records.get_mut(&id).unwrap().earlier).extend(payloads(&node));
    }

    /// Takes a node out of the traffic, once the others have all that it was given.
    pub fn set_aside(&mut self, id: u64) -> Process {
        self.catch_up();
        let node = self.running.remove(&id).unwrap();
        self.catch_up();
        node
    }

    /// One step of a rolling restart, which takes up the current file.
    pub fn restart(&mut self, id: u64) {
        self.stop(id, Signal::SIGTERM);
        self.hand_file(id);
        self.start(id);
        self.catch_up();
    }

    fn load(&mut self) {
        for (id, node) in &mut self.running {
            assert!(node.is_running(), "node {id} has stopped");
            if node.output().joined.is_none() {
                continue;
            }
            let record = self.records.get_mut(id).unwrap();
            record.owed_from.get_or_insert(self.written.len());
            let own = format!("{id}:");
            let echoed = payloads(node)
                .iter()
                .filter(|p| p.starts_with(&own))
                .count();
            if (node.fed as usize) < echoed + WINDOW {
                write(&mut self.written, node);
            }
        }
    }

    /// Waits under traffic.
    #[track_caller]
    pub fn until(&mut self, reached: impl Fn(&Self) -> bool) {
        wait_with(self, Self::load, |crew| reached(crew).then_some(()));
    }

    /// Waits until every running node has joined and sent a new line, and has printed, once, each
    /// line that it is owed so far. With a disk that includes those written while it was away.
    #[track_caller]
    pub fn catch_up(&mut self) {
        self.until(|crew| (crew.running.keys()).all(|id| crew.records[id].owed_from.is_some()));
        let start = self.written.len();
        self.until(|crew| {
            let has_sent = |id| crew.written[start..].iter().any(|(from, _)| from == id);
            crew.running.keys().all(has_sent)
        });
        let end = self.written.len();
        self.until(|crew| crew.running.keys().all(|&id| crew.has_printed(id, end)));
    }

    fn has_printed(&self, id: u64, end: usize) -> bool {
        let (record, latest) = (&self.records[&id], payloads(&self.running[&id]));
        let printed = || record.earlier.iter().chain(&latest);
        assert_eq!(printed().duplicates().next(), None, "at node {id}");
        let printed: BTreeSet<_> = printed().collect();
        let owed = &self.written[record.owed_from.unwrap()..end];
        owed.iter().all(|(_, line)| printed.contains(line))
    }

    pub fn status(&self, id: u64) -> Value {
        status(&url(&self.running[&id]))
    }

    /// Waits until every running node sees the ids so: a letter each, for vacant, member or retired.
    #[track_caller]
    pub fn agree_on(&mut self, standings: &str) {
        self.until(|crew| (crew.running.keys()).all(|&id| crew.standings(id) == standings));
    }

    pub fn standings(&self, id: u64) -> String {
        let letter = |member: &Value| member["standing"].as_str().unwrap().chars().next();
        let status = self.status(id);
        let members = status["members"].as_array().unwrap();
        members.iter().filter_map(letter).collect()
    }

    /// Ends the traffic, and waits until all of it has arrived and nothing is retained.
    #[track_caller]
    pub fn rest(&mut self) {
        self.catch_up();
        let end = self.written.len();
        let rests = |&id: &u64| self.has_printed(id, end) && self.status(id)["retained_bytes"] == 0;
        crate::process::wait(|| self.running.keys().all(rests));
    }
}

fn write(written: &mut Vec<(u64, String)>, node: &mut Process) {
    let line = format!("{}:{}", node.id, written.len());
    node.write(format!("{line}\n"));
    node.fed += 1;
    written.push((node.id, line));
}

/// Posts a text, and gives the status code and the answer.
pub fn post_for(url: &str, reach: &str, text: &str) -> (u16, Value) {
    let request = agent().post(format!("{url}/messages?reach={reach}"));
    let mut response = request.send(text).unwrap();
    let answer = response.body_mut().read_json().unwrap();
    (response.status().as_u16(), answer)
}
