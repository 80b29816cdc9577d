//! Busy nodes whose links are cut. `finish` checks that each still runs and has every message.

use std::fs;
use std::time::{Duration, Instant};

use itertools::Itertools;
use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSTOP};
use serde_json::json;

use crate::cluster::{Busy, Files};
use crate::process::{Process, wait};
use crate::proxies::{Link, Proxies};

/// A wrong suspicion on a loaded machine does no harm, so it can be short.
const TIMEOUT_MS: u64 = 1000;

fn start(n: u16, settings: &str) -> (Busy, Proxies) {
    let files = Files::new(n);
    files.set("failure_timeout_ms", TIMEOUT_MS);
    let path = files.path("cluster.toml");
    let text = fs::read_to_string(&path).unwrap();
    fs::write(
        path,
        text.replace("[settings]", &format!("[settings]\n{settings}")),
    )
    .unwrap();
    let proxies = Proxies::install(&files, n.into());
    (Busy::start(files, n.into()), proxies)
}

fn holds_down(node: &Process, id: u64) -> bool {
    let output = node.output();
    let about = |line: &&serde_json::Value| {
        line["node"] == id && (line["event"] == "peer-up" || line["event"] == "peer-down")
    };
    (output.lines.iter().rfind(about)).is_none_or(|line| line["event"] == "peer-down")
}

/// Cuts links, and waits until both ends of each have noticed and have sent more.
fn cut(busy: &mut Busy, proxies: &Proxies, state: Link, apart: impl Fn(u64, u64) -> bool) {
    proxies.set(state, |a, b| a != b && apart(a as u64, b as u64));
    let n = busy.running.len() as u64;
    busy.until(|node| {
        let beyond = |&id: &u64| id != node.id && (apart(node.id, id) || apart(id, node.id));
        (0..n).filter(beyond).all(|id| holds_down(node, id))
    });
    send_more(busy, 5);
}

fn send_more(busy: &mut Busy, count: u64) {
    let before = busy.fed();
    busy.until(|node| {
        let own = before.iter().find(|(source, _)| source.0 == node.id);
        own.is_some_and(|&(source, fed)| node.output().last(source) >= fed + count)
    });
}

fn mend(busy: &mut Busy, proxies: &Proxies) {
    proxies.mend();
    let n = busy.running.len() as u64;
    busy.until(|node| (0..n).all(|id| id == node.id || !holds_down(node, id)));
    busy.progress();
}

#[test]
fn five_nodes_outlive_a_cut_link_a_partition_a_dead_switch_and_a_proxy_that_is_down() {
    let (mut busy, proxies) = start(5, "");
    cut(&mut busy, &proxies, Link::Silent, |a, b| (a, b) == (0, 1));
    // The two get each other's messages through the others.
    busy.progress();
    mend(&mut busy, &proxies);
    cut(&mut busy, &proxies, Link::Silent, |a, b| a < 3 && b >= 3);
    mend(&mut busy, &proxies);
    cut(&mut busy, &proxies, Link::Silent, |_, _| true);
    mend(&mut busy, &proxies);
    cut(&mut busy, &proxies, Link::Down, |a, _| a == 2);
    mend(&mut busy, &proxies);
    busy.finish();
}

#[test]
fn a_chain_of_seven_delivers_everything() {
    let (mut busy, proxies) = start(7, "");
    let place = |id| {
        [3, 0, 5, 2, 6, 1, 4]
            .iter()
            .position(|&other| other == id)
            .unwrap()
    };
    proxies.set(Link::Silent, |a, b| place(a).abs_diff(place(b)) > 1);
    busy.progress();
    busy.progress();
    busy.finish();
}

#[test]
fn links_flap_around_the_timeout() {
    let (mut busy, proxies) = start(5, "");
    for (round, percent) in [90, 110, 130, 150].into_iter().enumerate() {
        proxies.set(Link::Silent, |a, b| a == round || (a + b) % 3 == round % 3);
        let end = Instant::now() + Duration::from_millis(TIMEOUT_MS * percent / 100);
        busy.until(|_| Instant::now() >= end);
        proxies.mend();
        send_more(&mut busy, 1);
    }
    mend(&mut busy, &proxies);
    busy.finish();
}

#[test]
fn four_of_seven_are_paused_and_catch_up() {
    let (mut busy, proxies) = start(7, "");
    let ids = [0, 2, 3, 5];
    let paused = ids.map(|id| busy.interrupt(id, SIGSTOP));
    busy.until(|node| ids.iter().all(|&id| holds_down(node, id)));
    busy.progress();
    paused.iter().for_each(|node| node.signal(SIGCONT));
    busy.running.extend(paused);
    mend(&mut busy, &proxies);
    assert!(busy.running.iter().all(|node| node.identity().1 == 0));
    busy.finish();
}

#[test]
fn nodes_are_killed_and_restarted_on_both_sides_of_a_partition() {
    let (mut busy, proxies) = start(5, "");
    cut(&mut busy, &proxies, Link::Silent, |a, b| a < 3 && b >= 3);
    for id in [1, 4] {
        assert_eq!(busy.interrupt(id, SIGKILL).exit_code(), None);
        busy.add(id);
        send_more(&mut busy, 5);
    }
    mend(&mut busy, &proxies);
    // Those that never restarted are owed the ends of the two old streams.
    for old in [(1, 0), (4, 0)] {
        wait(|| {
            [0, 2, 3]
                .map(|id| busy.node(id).output().last(old))
                .iter()
                .all_equal()
        });
    }
    busy.finish();
}

#[test]
fn a_restart_with_stale_addresses_for_three_peers_harms_nobody() {
    let files = Files::new(5);
    let mut text = fs::read_to_string(files.path("cluster.toml")).unwrap();
    for port in files.base + 1..files.base + 4 {
        text = text.replace(&format!(":{port}\""), &format!(":{}\"", port + 10));
    }
    let mut busy = Busy::start(files, 5);
    assert_eq!(busy.interrupt(4, SIGKILL).exit_code(), None);
    fs::write(busy.files.own_file(4), text).unwrap();
    busy.add(4);
    busy.progress();
    assert!((0..4).all(|id| busy.node(id).output().down == [(4, 0)]));
    busy.finish();
}

/// Node 2 is cut off while each node sends more than is retained.
fn past_the_retention(on_gap: &str) -> (Busy, Proxies) {
    let (mut busy, proxies) = start(3, &format!("retain_bytes = 20000\non_gap = \"{on_gap}\""));
    cut(&mut busy, &proxies, Link::Silent, |a, _| a == 2);
    for node in &mut busy.running {
        node.feed(500);
    }
    send_more(&mut busy, 1);
    proxies.mend();
    (busy, proxies)
}

#[test]
fn past_the_retention_the_smaller_side_stops_and_can_rejoin() {
    let (mut busy, _proxies) = past_the_retention("stop");
    let index = busy.running.iter().position(|node| node.id == 2).unwrap();
    let mut behind = busy.running.remove(index);
    assert_eq!(behind.exit_code(), Some(4));
    assert!(behind.output().log.contains("retain_bytes"));
    behind.assert_orderly();
    for node in &busy.running {
        let is_end = |line: &&serde_json::Value| line["event"] == "abandoned";
        let end = || node.output().lines.iter().find(is_end).cloned();
        wait(|| end().is_some());
        let first = node.output().last((2, 0)) + 1;
        let expected = json!({"event": "abandoned", "node": 2, "incarnation": 0, "first": first});
        assert_eq!(end().unwrap(), expected);
    }
    busy.add(2);
    busy.progress();
    busy.finish();
}

#[test]
fn past_the_retention_a_node_that_may_skip_reports_the_gap() {
    let (mut busy, proxies) = past_the_retention("skip");
    mend(&mut busy, &proxies);
    for node in &busy.running {
        assert!(
            node.output()
                .lines
                .iter()
                .any(|line| line["event"] == "gap")
        );
    }
    busy.finish();
}

#[test]
fn peer_down_says_whether_the_peer_left_or_was_lost() {
    let files = Files::new(8);
    let nodes: Vec<_> = (0..8).map(|id| files.start(id, &["--events"])).collect();
    nodes.iter().for_each(|node| _ = node.identity());
    nodes[6].signal(SIGKILL);
    nodes[7].signal(nix::sys::signal::Signal::SIGTERM);
    for node in &nodes[..6] {
        wait(|| node.output().down.len() == 2);
        let output = node.output();
        let reason = |id| {
            let down =
                |line: &&serde_json::Value| line["event"] == "peer-down" && line["node"] == id;
            output.lines.iter().find(down).unwrap()["reason"].clone()
        };
        assert_eq!([reason(6), reason(7)], ["lost", "left"]);
    }
}

#[test]
fn a_second_copy_of_a_node_is_refused_by_the_lock_or_by_its_peers() {
    let files = Files::with(3, |base| {
        let list = format!(
            "localhost:{base},localhost:{},localhost:{}",
            base + 1,
            base + 2
        );
        vec!["--addresses".into(), list]
    });
    let mut busy = Busy::start(files, 3);
    let (elsewhere, state) = (
        format!("127.0.0.1:{}", busy.files.base + 9),
        busy.files.path("other"),
    );
    for (options, cause) in [
        (&[][..], "holds the lock"),
        (&["--listen", &elsewhere], "holds the lock"),
        (
            &["--listen", &elsewhere, "--state", state.to_str().unwrap()],
            "knows another process",
        ),
    ] {
        let mut copy = busy.files.start(1, options);
        assert_eq!(copy.exit_code(), Some(4));
        let log = copy.output().log.clone();
        assert!(log.contains("duplicate id") && log.contains(cause), "{log}");
    }
    let mut other = busy.files.command(2);
    other.arg("--state").arg(busy.files.path("node-1.state"));
    assert!(crate::cluster::refusal(&mut other, 2).contains("state file of node 1"));
    busy.progress();
    assert!(
        busy.running
            .iter()
            .all(|node| node.output().down.is_empty())
    );
    busy.finish();
}

#[test]
fn a_copy_at_the_address_that_some_peers_dial_evicts_nobody() {
    let files = Files::new(8);
    let text = fs::read_to_string(files.path("cluster.toml")).unwrap();
    let port = |offset| format!(":{}\"", files.base + offset);
    let moved = text.replace(&port(1), &port(11));
    (4..8).for_each(|id| fs::write(files.own_file(id), &moved).unwrap());
    let mut nodes: Vec<_> = (0..8).map(|id| files.start(id, &["--events"])).collect();
    nodes.iter().for_each(|node| _ = node.identity());
    fs::write(files.own_file(1), &moved).unwrap();
    let state = files.path("other");
    for _ in 0..2 {
        let mut copy = files.start(1, &["--state", state.to_str().unwrap()]);
        wait(|| !copy.is_running() || !nodes[1].is_running());
        assert!(nodes[1].is_running(), "the copy evicted the first");
        assert_eq!(copy.exit_code(), Some(4));
    }
}
