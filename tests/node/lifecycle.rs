//! One node's life: start-up, stdin and stdout, signals, and the ways in which it stops.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSTOP, SIGTERM};
use serde_json::json;
use vcube_node::MAX_PAYLOAD;

use crate::cluster::{Files, vcube};
use crate::process::{Process, wait};

/// Nodes that have joined, and that print their events.
fn joined<const N: usize>(files: &Files, options: &[&str]) -> [Process; N] {
    let options = [&["--events"], options].concat();
    let nodes = std::array::from_fn(|id| files.start(id as u64, &options));
    for node in &nodes {
        node.identity();
    }
    nodes
}

#[test]
fn what_is_sent_before_the_cluster_is_up_arrives_after_stdin_has_ended() {
    let has_ipv6 = TcpListener::bind((Ipv6Addr::LOCALHOST, 0)).is_ok();
    let third = if has_ipv6 { "[::1]" } else { "127.0.0.1" };
    let files = Files::with(3, |base| {
        let list = format!(
            "127.0.0.1:{base}, localhost:{},{third}:{}",
            base + 1,
            base + 2
        );
        vec!["--addresses".into(), list]
    });
    let mut early = files.start(2, &[]);
    early.write(b"\"quoted\" \xC3\xA9\r\n\n\xFF\x00\x1B");
    early.stdin = None;
    early.wait_for_log("waiting for node(s) 0, 1");
    let expected = [
        json!({"source": 2, "incarnation": 0, "seq": 1, "payload": "\"quoted\" é"}),
        json!({"source": 2, "incarnation": 0, "seq": 2, "payload": ""}),
        json!({"source": 2, "incarnation": 0, "seq": 3, "payload_base64": "/wAb"}),
    ];
    let mut nodes = [files.start(0, &[]), files.start(1, &[]), early];
    for node in &nodes {
        wait(|| node.output().lines.len() >= 3);
        assert_eq!(node.output().lines, expected);
    }
    nodes[0].feed(1);
    wait(|| nodes[2].output().last((0, 0)) == 1);
}

#[test]
fn the_largest_payload_arrives_and_a_larger_one_is_an_error_to_its_sender() {
    let files = Files::new(2);
    let [mut sender, receiver] = joined(&files, &[]);
    let largest = "x".repeat(MAX_PAYLOAD);
    sender.write(format!("{largest}\n{largest}y\nafter\n"));
    sender.wait_for_log("line 2 of stdin was not broadcast: it is over the limit of 1048576");
    wait(|| receiver.output().last((0, 0)) == 2);
    let output = receiver.output();
    assert!(
        output
            .deliveries()
            .map(|line| &line["payload"])
            .eq([&largest, "after"])
    );
}

#[test]
fn sigterm_waits_for_pending_broadcasts_and_a_short_pause_is_forgiven() {
    let files = Files::new(3);
    let [mut leaver, slow, other] = joined(&files, &[]);
    slow.signal(SIGSTOP);
    leaver.feed(50);
    wait(|| leaver.output().last((0, 0)) > 0);
    leaver.signal(SIGTERM);
    leaver.wait_for_log("finishing the pending broadcasts");
    thread::sleep(Duration::from_secs(1));
    slow.signal(SIGCONT);
    assert_eq!(leaver.exit_code(), Some(0));
    for node in [&slow, &other] {
        wait(|| node.output().down.contains(&(0, 0)));
        assert_eq!(node.output().last((0, 0)), 50);
        assert_eq!(node.output().down, [(0, 0)]);
    }
}

#[test]
fn sigterm_before_the_cluster_is_up_says_what_was_not_sent() {
    let files = Files::new(2);
    let mut node = files.start(0, &["--failure-timeout-ms", "100", "--http", "0"]);
    node.feed(3);
    let url = crate::http::url(&node);
    wait(|| crate::http::status(&url)["metrics"]["broadcasts_accepted"] == 3);
    node.signal(SIGTERM);
    assert_eq!(node.exit_code(), Some(4));
    assert!(
        node.output()
            .log
            .contains("3 message(s) were not broadcast")
    );
}

#[test]
fn sigterm_sends_every_line_that_was_read_and_owns_up_to_an_unfinished_one() {
    for (tail, code) in [("", 0), ("unfinished", 4)] {
        let files = Files::new(2);
        files.set("queue_bytes", 65_536);
        let mut leaver = files.start(0, &["--http", "0"]);
        // One atomic write, of more lines than the send queue holds.
        leaver.write("x\n".repeat(2000) + tail);
        let url = crate::http::url(&leaver);
        wait(|| crate::http::status(&url)["metrics"]["broadcasts_accepted"] != 0);
        leaver.signal(SIGTERM);
        leaver.wait_for_log("finishing the pending broadcasts");
        thread::sleep(Duration::from_millis(1200));
        let other = files.start(1, &[]);
        assert_eq!(leaver.exit_code(), Some(code));
        wait(|| other.output().last((0, 0)) == 2000);
    }
}

#[test]
fn a_slow_reader_of_one_long_line_is_not_fenced() {
    let files = Files::new(2);
    files.set("queue_bytes", 65_536);
    let mut slow = Process::spawn(0, files.command(0).args(["--stall-limit-ms", "4000"]));
    let mut sender = files.start(1, &[]);
    sender.write(format!("{}\n", "x".repeat(400_000)).repeat(3));
    // For longer than the stall limit, and not as far as the end of the first line.
    for _ in 0..50 {
        let stdout = slow.unread.as_mut().unwrap();
        stdout.read_exact(&mut [0; 4096]).unwrap();
        thread::sleep(Duration::from_millis(100));
    }
    slow.start_reading();
    wait(|| slow.output().lines.len() == 2 || !slow.is_running());
    assert!(slow.is_running() && !slow.output().log.contains("fenced"));
}

#[test]
fn a_node_whose_stdout_is_never_read_is_fenced_and_the_others_carry_on() {
    let files = Files::new(3);
    files.set("queue_bytes", 65_536);
    let options = ["--stall-limit-ms", "500"];
    let mut stuck = Process::spawn(2, files.command(2).args(options));
    let (mut sender, receiver) = (files.start(0, &[]), files.start(1, &[]));
    sender.write(format!("{}\n", "x".repeat(1000)).repeat(3000));
    assert_eq!(stuck.exit_code(), Some(4));
    assert!(
        stuck
            .output()
            .log
            .contains("fenced: nothing read its deliveries")
    );
    wait(|| receiver.output().last((0, 0)) == 3000);
    assert_eq!(receiver.output().faults, [""; 0]);
}

#[test]
fn a_node_whose_stdout_is_closed_leaves() {
    let files = Files::new(2);
    let mut closed = Process::spawn(0, &mut files.command(0));
    closed.unread = None;
    let mut other = files.start(1, &["--events"]);
    wait(|| {
        other.feed(1);
        !closed.is_running()
    });
    assert_eq!(closed.exit_code(), Some(4));
    assert!(!closed.output().log.contains("panicked"));
    wait(|| other.output().down == [(0, 0)]);
}

#[test]
fn a_node_stops_without_a_majority_if_asked_to() {
    let files = Files::new(3);
    let [mut last, second, first] = joined(&files, &["--require-majority"]);
    first.signal(SIGKILL);
    wait(|| last.output().down == [(2, 0)]);
    last.feed(1);
    wait(|| second.output().last((0, 0)) == 1);
    second.signal(SIGKILL);
    assert_eq!(last.exit_code(), Some(4));
    assert!(last.output().log.contains("it sees only 1 of 3 nodes"));
}

#[test]
fn garbage_and_another_cluster_are_refused_and_logged() {
    let files = Files::new(2);
    let [mut node, peer] = joined(&files, &[]);
    let _idle = TcpStream::connect((Ipv4Addr::LOCALHOST, files.base)).unwrap();
    let mut garbage = TcpStream::connect((Ipv4Addr::LOCALHOST, files.base)).unwrap();
    garbage.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    let _ = garbage.read_to_end(&mut Vec::new());
    node.wait_for_log("it does not speak TLS");

    let foreign = Files::with(2, |own| {
        vec![
            "--addresses".into(),
            format!("127.0.0.1:{},127.0.0.1:{own}", files.base),
        ]
    });
    let mut stranger = foreign.start(1, &[]);
    stranger.write("not for you\n");
    stranger.wait_for_log("its certificate is of another cluster");
    node.wait_for_log("as a node of another cluster would");

    node.feed(2);
    wait(|| peer.output().last((0, 0)) == 2);
    node.assert_orderly();
    assert_eq!(node.output().down, []);
}

#[test]
fn the_demo_shows_the_repair_and_cleans_up() {
    let scratch = tempfile::tempdir().unwrap();
    let output = vcube()
        .arg("demo")
        .env("TMPDIR", scratch.path())
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{output:?}");
    let (before, after) = text.split_once("Killing node 4").unwrap();
    assert!(
        before.contains("└─ 4\n     ├─ 5\n     └─ 6\n        └─ 7\n"),
        "{text}"
    );
    assert!(after.contains("└─ 5\n     └─ 7\n        └─ 6\n"), "{text}");
    assert!(
        after.contains("All 7 survivors delivered all 40 messages"),
        "{text}"
    );
    assert!(after.contains("rejoined as incarnation 1"), "{text}");
    assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
}
