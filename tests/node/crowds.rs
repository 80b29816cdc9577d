//! More clients than the HTTP service has places for.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::process::Command;

use nix::sys::signal::Signal::{SIGCONT, SIGSTOP};

use crate::cluster::Files;
use crate::http::{connect, get, url};
use crate::posts::{answer, count, send};
use crate::process::{Process, wait};

/// What 64 descriptors leave to posts, of 28 connections.
const PLACES: usize = 18;
const POST: &str = "POST /messages?reach=all HTTP/1.1\r\nContent-Length: 1\r\n\r\nx";

pub fn waiting(url: &str) -> usize {
    let metrics = get(url, "/metrics").body_mut().read_to_string().unwrap();
    let mut lines = metrics.lines();
    let value = lines.find_map(|line| line.strip_prefix("vcube_posts_waiting "));
    value.unwrap().parse().unwrap()
}

/// A node with few descriptors, at which no post can finish until its peer is woken.
fn held_up(files: &Files) -> (Process, Process, String) {
    // Nothing times out, so whatever kept a probe out would do so for good.
    files.set("stall_limit_ms", 3_600_000);
    files.set("failure_timeout_ms", 3_600_000);
    let (node, mut limited) = (files.command(0), Command::new("sh"));
    limited.args(["-c", "ulimit -n 64 && exec \"$@\" --http 0", "sh"]);
    let mut node = Process::spawn(0, limited.arg(node.get_program()).args(node.get_args()));
    node.start_reading();
    let (peer, url) = (files.start(1, &[]), url(&node));
    assert_eq!(send(&url, "reach=all", None, "").status, 200);
    peer.signal(SIGSTOP);
    (node, peer, url)
}

fn assert_probes_are_answered(url: &str) {
    for probe in ["/ready", "/status", "/metrics"] {
        assert_eq!(get(url, probe).status(), 200);
    }
}

#[test]
fn abandoned_posts_give_way_and_one_that_half_closed_is_told() {
    let files = Files::new(2);
    let (_node, peer, url) = held_up(&files);
    let (patient, half_closed) = (connect(&url, POST), connect(&url, POST));
    half_closed.shutdown(Shutdown::Write).unwrap();
    wait(|| waiting(&url) == 2);
    (0..100).for_each(|_| drop(connect(&url, POST)));
    assert_probes_are_answered(&url);
    assert_eq!(answer(&half_closed), 503);
    assert_eq!(waiting(&url), PLACES);

    wait(|| send(&url, "timeout=0.1", None, "x").body["accepted"] == true);
    peer.signal(SIGCONT);
    assert_eq!(answer(&patient), 200);
}

#[test]
fn posts_past_the_limit_are_turned_away_and_send_nothing() {
    let files = Files::new(2);
    let (_node, peer, url) = held_up(&files);
    let streams: Vec<_> = (0..12).map(|_| get(&url, "/events?after=now")).collect();
    let open = streams.iter().filter(|stream| stream.status() == 200);
    assert_eq!(open.count(), 9);
    let clients: Vec<_> = (0..60).map(|_| connect(&url, POST)).collect();
    assert_probes_are_answered(&url);
    let refused = send(&url, "", None, vec![0; 1 << 20]);
    assert!(refused.status == 503 && refused.body["accepted"] == false);
    wait(|| count(&url, "posts_shed") == 61 - PLACES as u64);

    peer.signal(SIGCONT);
    let sent = clients.iter().filter(|client| answer(client) == 200);
    assert_eq!(sent.count(), PLACES);
    assert_eq!(count(&url, "broadcasts_accepted"), 1 + PLACES as u64);
}

#[test]
fn idle_and_silent_connections_keep_no_probe_out() {
    let files = Files::new(2);
    let (_node, _peer, url) = held_up(&files);
    let requests = [
        "GET / HTTP/1.1\r\n\r\nGET /rea",
        "GET / HTTP/1.1\r\n\r\n",
        "",
        "GET /rea",
    ];
    let clients: Vec<_> = (0..60).map(|i| connect(&url, requests[i % 4])).collect();
    assert_probes_are_answered(&url);
    for mut client in &clients[..4] {
        client.read_to_end(&mut Vec::new()).unwrap();
    }
}

#[test]
fn bodies_past_the_limit_on_bytes_are_not_asked_for() {
    let files = Files::new(2);
    let (_nodes, [url, _]) = crate::http::pair(&files, &[]);
    let head = "POST /messages HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 1048576\r\n\r\n";
    let mut uploads: Vec<TcpStream> = (0..32).map(|_| connect(&url, head)).collect();
    assert!(uploads.iter().all(|client| answer(client) == 100));
    let impatient = head.replace("/messages", "/messages?timeout=0.1");
    let (next, impatient) = (connect(&url, head), connect(&url, &impatient));
    assert_eq!(answer(&impatient), 504);
    uploads[0].write_all(&vec![0; 1 << 20]).unwrap();
    assert_eq!(answer(&next), 100);
}
