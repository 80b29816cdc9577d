//! Consumers that reconnect, stop reading, half-close, or leave their pipes non-blocking.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Command;

use nix::sys::signal::Signal::{SIGKILL, SIGTERM};
use serde_json::{Value, json};

use crate::cluster::Files;
use crate::http::{agent, connect, get, pair, post, status, stream, url};
use crate::process::{Process, wait};

fn cursor(line: &Value) -> &str {
    line["cursor"].as_str().unwrap()
}

#[test]
fn a_stream_resumes_exactly_where_it_broke_off() {
    let files = Files::new(2);
    let (nodes, [sender, receiver]) = pair(&files, &[]);
    let response = get(&receiver, "/events?after=now");
    let start = response.headers()["vcube-cursor"].to_str().unwrap();
    let mut plain = stream(&receiver, "/deliveries");
    for payload in ["a", "b", "c"] {
        post(&sender, &[], payload.as_bytes());
    }
    let lines: Vec<_> = plain.by_ref().take(3).collect();
    let after = |path: &str, cursor: &str| stream(&receiver, &format!("{path}?after={cursor}"));
    assert!(after("/deliveries", start).take(3).eq(lines.clone()));
    assert!(
        after("/events", start)
            .any(|line| line["event"] == "stream-start" && cursor(&line) != start)
    );
    let mut resumed = after("/events", cursor(&lines[0]));
    assert!(resumed.by_ref().take(2).eq(lines[1..].to_vec()));
    let mut from_now = after("/deliveries", "now");
    post(&sender, &[], b"d");
    let last = plain.next().unwrap();
    assert_eq!(resumed.next().unwrap(), last);
    assert_eq!(from_now.next().unwrap(), last);

    // The header wins over the URL, which a client of Server-Sent Events never changes.
    let request = agent().get(format!("{receiver}/deliveries?after=now"));
    let request = request.header("Accept", "text/event-stream");
    let response = request
        .header("Last-Event-ID", cursor(&lines[2]))
        .call()
        .unwrap();
    let kind = &response.headers()["content-type"];
    assert_eq!(kind, "text/event-stream; charset=utf-8");
    let text = BufReader::new(response.into_body().into_reader()).lines();
    let text: Vec<_> = text.take(7).map(Result::unwrap).collect();
    let id = |line| format!("id: {}", cursor(line));
    let data = |text: &str| serde_json::from_str::<Value>(&text["data: ".len()..]).unwrap();
    assert_eq!(text[..2], [id(&lines[2]), "event: cursor".into()]);
    let opening = json!({"event": "cursor", "cursor": cursor(&lines[2])});
    assert_eq!(data(&text[2]), opening);
    assert_eq!(text[3..5], [String::new(), id(&last)]);
    assert_eq!((&data(&text[5]), text[6].as_str()), (&last, ""));

    let answer =
        |url: &str, cursor: &str| get(url, &format!("/deliveries?after={cursor}")).status();
    for bad in ["", "1", "x-y", &format!("{}999", cursor(&last))] {
        assert_eq!(answer(&receiver, bad), 400, "{bad}");
    }
    assert_eq!(answer(&sender, cursor(&last)), 410);
    let [_sender, mut killed] = nodes;
    killed.signal(SIGKILL);
    killed.exit_code();
    let restarted = files.start(1, &["--http", "0"]);
    assert_eq!(answer(&url(&restarted), cursor(&last)), 410);
}

#[test]
fn a_resumable_stream_that_is_not_read_slows_nobody_and_is_cut_off() {
    let files = Files::new(2);
    files.set("queue_bytes", 65_536);
    // Nothing times out in this test, so a client that held the cluster up would do so for good.
    files.set("stall_limit_ms", 3_600_000);
    let ([mut sender, receiver], [_, url]) = pair(&files, &["--http-window-bytes", "200000"]);
    let resumable = get(&url, "/deliveries?after=now");
    let start = resumable.headers()["vcube-cursor"]
        .to_str()
        .unwrap()
        .to_owned();
    let sse = agent().get(format!("{url}/events"));
    let sse = sse.header("Accept", "text/event-stream").call().unwrap();
    sender.write(format!("{}\n", "x".repeat(1 << 16)).repeat(256));
    wait(|| receiver.output().last((0, 0)) == 256);
    for stuck in [resumable, sse] {
        let mut body = stuck.into_body().into_reader();
        assert!(body.read_to_end(&mut Vec::new()).is_err());
    }
    let mut gone = get(&url, &format!("/deliveries?after={start}"));
    assert_eq!(gone.status(), 410);
    let oldest = gone.body_mut().read_json::<Value>().unwrap()["oldest"].take();
    let mut rest = stream(
        &url,
        &format!("/deliveries?after={}", oldest.as_str().unwrap()),
    );
    assert!(rest.next().unwrap()["seq"].as_u64().unwrap() >= 253);
}

#[test]
fn a_client_that_half_closes_gets_its_answer() {
    let files = Files::new(2);
    let node = files.start(0, &["--http", "0"]);
    let url = url(&node);
    let requests = [
        (
            "POST /messages HTTP/1.1\r\nContent-Length: 1\r\n\r\nx",
            "200",
        ),
        (
            "POST /messages HTTP/1.1\r\nContent-Length: 2\r\n\r\nx",
            "400",
        ),
        ("GET /status HTTP/1.1\r\n\r\n", "200"),
    ];
    let clients = requests.map(|(request, code)| (connect(&url, request), code));
    for (client, _) in &clients {
        client.shutdown(Shutdown::Write).unwrap();
    }
    wait(|| status(&url)["metrics"]["broadcasts_accepted"] == 1);
    let _peer = files.start(1, &[]);
    for (client, code) in clients {
        let answer = std::io::read_to_string(client).unwrap();
        assert!(answer.starts_with(&format!("HTTP/1.1 {code}")), "{answer}");
    }
}

#[test]
fn clients_that_have_gone_give_their_places_up() {
    let files = Files::new(2);
    let node = files.command(0);
    let mut limited = Command::new("sh");
    limited.args([
        "-c",
        "ulimit -n 64 && exec \"$@\" --http 0 --stall-limit-ms 1000",
        "sh",
    ]);
    let node = Process::spawn(0, limited.arg(node.get_program()).args(node.get_args()));
    let url = url(&node);
    // Nothing is ever written to these, since the cluster never forms.
    for _ in 0..100 {
        wait(|| get(&url, "/deliveries?after=now").status() == 200);
    }
    for _ in 0..40 {
        connect(
            &url,
            "POST /messages HTTP/1.1\r\nContent-Length: 1\r\n\r\nx",
        );
    }
    assert_eq!(status(&url)["phase"], "starting");
}

#[test]
#[cfg(target_os = "linux")]
fn a_waiting_post_ends_when_its_connection_is_reset() {
    let files = Files::new(2);
    files.set("stall_limit_ms", 3_600_000);
    let node = files.start(0, &["--http", "0"]);
    let url = url(&node);
    let sockets = || {
        let open = std::fs::read_dir(format!("/proc/{}/fd", node.pid())).unwrap();
        let open = open.filter_map(|entry| entry.ok()?.path().read_link().ok());
        open.filter(|target| target.to_string_lossy().starts_with("socket:"))
            .collect::<std::collections::HashSet<_>>()
    };
    let before = sockets();
    let requests =
        "GET /ready HTTP/1.1\r\n\r\nPOST /messages HTTP/1.1\r\nContent-Length: 0\r\n\r\n";
    let client = connect(&url, requests);
    client.peek(&mut [0]).unwrap();
    let added = &sockets() - &before;
    assert!(!added.is_empty());
    // Closing with an answer unread resets the connection.
    drop(client);
    wait(|| sockets().is_disjoint(&added));
}

#[test]
fn non_blocking_standard_streams_work() {
    let files = Files::new(2);
    let pipe = || {
        let (ours, theirs) = UnixStream::pair().unwrap();
        theirs.set_nonblocking(true).unwrap();
        (ours, OwnedFd::from(theirs))
    };
    let ((mut input, stdin), (output, stdout)) = (pipe(), pipe());
    let mut node = Process::spawn_with(0, files.command(0).stdin(stdin).stdout(stdout));
    let mut peer = files.start(1, &[]);
    // By the time that this has gone round, the node has found its stdin empty.
    peer.feed(1);
    let mut lines = BufReader::new(output).lines();
    lines.next().unwrap().unwrap();
    // Each is more than stdout holds.
    let payload = "x".repeat(700_000);
    input
        .write_all(format!("{payload}\n{payload}\n").as_bytes())
        .unwrap();
    wait(|| peer.output().last((0, 0)) == 2 || node.output().log.contains("cannot read stdin"));
    node.signal(SIGTERM);
    let parse = |line: String| serde_json::from_str::<Value>(&line).unwrap()["payload"].take();
    assert!(
        lines
            .map(Result::unwrap)
            .map(parse)
            .eq([&*payload, &payload])
    );
    assert_eq!(node.exit_code(), Some(0));
}
