//! A Maelstrom broadcast node that passes each new value to its neighbours.
//! With `--retry`, it sends a value again every second until it is acknowledged.
//!
//! It uses no crate, so that `rustc` alone builds it, and reads only JSON without spaces.

use std::collections::HashSet;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{env, io, thread};

const RETRY: Duration = Duration::from_secs(1);

/// The string, number or flat list that follows `key` in `line`, without quotes or brackets.
fn field<'a>(line: &'a str, key: &str) -> &'a str {
    let (_, rest) = line.split_once(&format!("\"{key}\":")).unwrap_or_default();
    let value = match rest.strip_prefix('[') {
        Some(list) => list.split(']').next(),
        None => rest.split([',', '}']).next(),
    };
    value.unwrap_or_default().trim_matches('"')
}

#[derive(Default)]
struct Node {
    name: String,
    neighbours: Vec<String>,
    values: HashSet<String>,
    unacknowledged: HashSet<(String, String)>,
}

impl Node {
    fn send(&self, dest: &str, fields: &str) {
        let src = &self.name;
        println!(r#"{{"src":"{src}","dest":"{dest}","body":{{{fields}}}}}"#);
    }

    fn gossip(&self, peer: &str, value: &str) {
        self.send(peer, &format!(r#""type":"gossip","value":{value}"#));
    }

    fn learn(&mut self, value: &str, sender: &str) {
        if self.values.insert(value.into()) {
            for peer in self.neighbours.iter().filter(|peer| *peer != sender) {
                self.gossip(peer, value);
                self.unacknowledged.insert((peer.clone(), value.into()));
            }
        }
    }

    fn handle(&mut self, line: &str) {
        let [src, kind, id, value] = ["src", "type", "msg_id", "value"].map(|key| field(line, key));
        let mut reply = format!(r#""type":"{kind}_ok","in_reply_to":{id}"#);
        match kind {
            "init" => self.name = field(line, "node_id").into(),
            "topology" => {
                let neighbours = field(line, &self.name).split("\",\"");
                self.neighbours = neighbours.map(String::from).collect();
            }
            "broadcast" => self.learn(field(line, "message"), src),
            "read" => {
                let values: Vec<_> = self.values.iter().map(String::as_str).collect();
                reply += &format!(r#","messages":[{}]"#, values.join(","));
            }
            "gossip" => {
                self.learn(value, src);
                reply = format!(r#""type":"ack","value":{value}"#);
            }
            _ => {
                self.unacknowledged.remove(&(src.into(), value.into()));
                return;
            }
        }
        self.send(src, &reply);
    }
}

fn main() {
    let retries = env::args().any(|argument| argument == "--retry");
    let (sender, lines) = mpsc::channel();
    thread::spawn(move || {
        let mut lines = io::stdin().lines().map_while(Result::ok);
        lines.try_for_each(|line| sender.send(line))
    });
    let (mut node, mut due) = (Node::default(), None::<Instant>);
    loop {
        let line = match due {
            Some(due) => lines.recv_timeout(due.saturating_duration_since(Instant::now())),
            None => lines.recv().map_err(RecvTimeoutError::from),
        };
        match line {
            Ok(line) => node.handle(&line),
            Err(RecvTimeoutError::Timeout) => {
                (node.unacknowledged.iter()).for_each(|(peer, value)| node.gossip(peer, value));
                due = None;
            }
            Err(RecvTimeoutError::Disconnected) => return,
        }
        let is_owed = retries && !node.unacknowledged.is_empty();
        due = is_owed.then(|| due.unwrap_or_else(|| Instant::now() + RETRY));
    }
}
