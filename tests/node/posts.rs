//! A post's timeout, and mistakes in a query.

use std::io::{BufRead, BufReader};

use nix::sys::signal::Signal::{SIGCONT, SIGSTOP};
use serde_json::Value;

use crate::cluster::Files;
use crate::http::{agent, connect, get, pair, status, url};
use crate::process::wait;

pub struct Answer {
    pub status: u16,
    pub body: Value,
    pub is_replayed: bool,
}

pub fn send(url: &str, query: &str, key: Option<&str>, body: impl AsRef<[u8]>) -> Answer {
    let mut request = agent().post(format!("{url}/messages?{query}"));
    if let Some(key) = key {
        request = request.header("Idempotency-Key", key);
    }
    let mut response = request.send(body.as_ref()).unwrap();
    Answer {
        status: response.status().as_u16(),
        is_replayed: response.headers().contains_key("idempotent-replayed"),
        body: response.body_mut().read_json().unwrap(),
    }
}

pub fn count(url: &str, counter: &str) -> u64 {
    status(url)["metrics"][counter].as_u64().unwrap()
}

/// The status of the answer that comes on a raw connection.
pub fn answer(client: &std::net::TcpStream) -> u16 {
    let line = BufReader::new(client).lines().next().unwrap().unwrap();
    line.split(' ').nth(1).unwrap().parse().unwrap()
}

#[test]
fn a_timeout_ends_the_wait_and_says_whether_the_payload_was_taken() {
    let files = Files::new(2);
    files.set("queue_bytes", 65_536);
    let ([_node, peer], [url, _]) = pair(&files, &[]);
    assert_eq!(send(&url, "timeout=86400", None, "a").status, 200);
    peer.signal(SIGSTOP);
    // The first of these to be read in time fills the send queue, and the next finds no room.
    let large = "x".repeat(1 << 20);
    let accepted = || {
        let answer = send(&url, "timeout=0.2", None, &large);
        assert_eq!(answer.status, 504);
        answer.body["accepted"].as_bool().unwrap()
    };
    wait(accepted);
    assert!(!accepted());
    let stalled = "POST /messages?timeout=0.01 HTTP/1.1\r\nContent-Length: 2\r\n\r\nx";
    assert_eq!(answer(&connect(&url, stalled)), 504);
    assert!(count(&url, "posts_timed_out") >= 3);

    peer.signal(SIGCONT);
    assert_eq!(send(&url, "reach=all", None, "b").body["seq"], 3);
    wait(|| peer.output().last((0, 0)) == 3);
}

#[test]
fn a_mistake_in_the_query_is_refused_and_sends_nothing() {
    let files = Files::new(2);
    let node = files.start(0, &["--http", "0"]);
    let url = url(&node);
    for value in ["", "0", "-1", "5s", "NaN", "inf", "1e99", "86401"] {
        let answer = send(&url, &format!("timeout={value}"), None, "x");
        assert_eq!(answer.status, 400, "{value}");
    }
    let answer = send(&url, "reech=all", None, vec![0; 1 << 20]);
    let hint = "there is no parameter `reech`; did you mean `reach`?";
    assert_eq!((answer.status, &answer.body["error"]), (400, &hint.into()));
    assert_eq!(send(&url, "timeout_ms=5", None, "x").status, 400);
    for route in ["/deliveries", "/events"] {
        assert_eq!(get(&url, &format!("{route}?aftr=now")).status(), 400);
        assert_eq!(get(&url, &format!("{route}?_=1&reach=2")).status(), 200);
    }
    assert_eq!(count(&url, "broadcasts_accepted"), 0);

    let _peer = files.start(1, &[]);
    assert_eq!(send(&url, "trace=7&search=x", None, "x").status, 200);
}
