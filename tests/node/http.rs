//! The local HTTP service.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSTOP, SIGTERM};
use serde_json::{Value, json};
use ureq::http::Response;
use ureq::{Agent, Body};
use vcube_node::MAX_PAYLOAD;

use crate::cluster::{Files, refusal};
use crate::process::{Process, wait};

pub fn agent() -> Agent {
    let patience = Some(Duration::from_secs(180));
    let config = Agent::config_builder()
        .http_status_as_error(false)
        .proxy(None);
    config.timeout_global(patience).build().into()
}

/// The address that a node started with `--http 0` has logged.
pub fn url(node: &Process) -> String {
    node.wait_for_log("serving http://");
    let output = node.output();
    let word = output
        .log
        .split_whitespace()
        .find(|word| word.starts_with("http://"));
    word.unwrap().replace("0.0.0.0", "127.0.0.1")
}

pub fn get(url: &str, path: &str) -> Response<Body> {
    agent().get(format!("{url}{path}")).call().unwrap()
}

pub fn status(url: &str) -> Value {
    get(url, "/status").body_mut().read_json().unwrap()
}

pub fn post(url: &str, headers: &[(&str, &str)], body: &[u8]) -> (u16, Value) {
    let request = agent().post(format!("{url}/messages"));
    let request = headers.iter().fold(request, |request, &(name, value)| {
        request.header(name, value)
    });
    let mut response = request.send(body).unwrap();
    (
        response.status().as_u16(),
        response.body_mut().read_json().unwrap(),
    )
}

pub fn stream(url: &str, path: &str) -> impl Iterator<Item = Value> + use<> {
    let lines = BufReader::new(get(url, path).into_body().into_reader()).lines();
    lines.map(|line| serde_json::from_str(&line.unwrap()).unwrap())
}

pub fn pair(files: &Files, options: &[&str]) -> ([Process; 2], [String; 2]) {
    let nodes = [0, 1].map(|id| files.start(id, &[&["--http", "0"], options].concat()));
    let urls = nodes.each_ref().map(url);
    wait(|| urls.iter().all(|url| status(url)["phase"] == "up"));
    (nodes, urls)
}

#[test]
fn posts_are_delivered_streamed_and_counted() {
    let files = Files::new(2);
    let (mut nodes, [sender, receiver]) = pair(&files, &[]);
    let mut deliveries = stream(&receiver, "/deliveries");
    let largest = "x".repeat(MAX_PAYLOAD);
    let cases = [
        (&b"two\nlines"[..], "payload", "two\nlines"),
        (b"\x00\xFF\r\n", "payload_base64", "AP8NCg=="),
        (b"", "payload", ""),
        (largest.as_bytes(), "payload", &largest),
    ];
    for (seq, (body, field, value)) in (1..).zip(cases) {
        let mut expected = json!({"source": 0, "incarnation": 0, "seq": seq});
        let mut answer = expected.clone();
        answer["reached"] = 2.into();
        assert_eq!(post(&sender, &[], body), (200, answer));
        expected[field] = value.into();
        let line = deliveries.next().unwrap();
        expected["cursor"] = line["cursor"].as_str().unwrap().into();
        assert!(line == expected);
    }
    for size in [MAX_PAYLOAD + 1, 20 * MAX_PAYLOAD] {
        assert_eq!(post(&sender, &[], &vec![0; size]).0, 413);
    }

    let member = json!({"id": 1, "incarnation": 0, "down": false, "connected": true,
        "standing": "member", "behind": false});
    wait(|| status(&sender)["members"][1] == member);
    let metrics = get(&sender, "/metrics")
        .body_mut()
        .read_to_string()
        .unwrap();
    for line in [
        "# TYPE vcube_deliveries_total counter",
        "vcube_deliveries_total 4",
        "vcube_up 1",
    ] {
        assert!(metrics.lines().any(|own| own == line), "{metrics}");
    }
    assert_eq!(get(&sender, "/messages").status(), 405);
    assert_eq!(get(&sender, "/").status(), 404);

    nodes[1].signal(SIGTERM);
    assert_eq!(nodes[1].exit_code(), Some(0));
    assert_eq!(nodes[1].output().last((0, 0)), 4);
}

#[test]
fn a_post_says_how_many_have_it_and_can_wait_for_more() {
    let files = Files::new(3);
    let sender = files.start(0, &["--http", "0", "--failure-timeout-ms", "1000"]);
    let [_second, third] = [1, 2].map(|id| files.start(id, &["--failure-timeout-ms", "1000"]));
    let url = url(&sender);
    let post = |query: &str| {
        let mut answer = agent()
            .post(format!("{url}/messages{query}"))
            .send("x")
            .unwrap();
        let body: Value = answer.body_mut().read_json().unwrap();
        (answer.status().as_u16(), body["reached"].as_u64())
    };
    for bad in [
        "?reach=0",
        "?reach=4",
        "?reach=most",
        "?reach=",
        "?reach=-1",
    ] {
        assert_eq!(post(bad), (400, None), "{bad}");
    }
    assert_eq!(status(&url)["metrics"]["broadcasts_accepted"], 0);
    assert_eq!(post("?reach=ALL"), (200, Some(3)));

    third.signal(SIGSTOP);
    std::thread::scope(|scope| {
        let all = scope.spawn(|| post("?reach=3"));
        wait(|| status(&url)["metrics"]["broadcasts_completed"] == 2);
        assert_eq!(post("?reach=majority"), (200, Some(2)));
        assert!(!all.is_finished());
        assert_ne!(status(&url)["retained_bytes"], 0);
        third.signal(SIGCONT);
        assert_eq!(all.join().unwrap(), (200, Some(3)));
    });
}

#[test]
fn web_pages_cannot_post() {
    let files = Files::new(2);
    let (_nodes, [url, _]) = pair(&files, &[]);
    for header in [
        ("Origin", "https://pages.example"),
        ("Origin", "null"),
        ("Origin", "http://localhost:3000"),
        ("Sec-Fetch-Site", "cross-site"),
        ("Host", "rebound.example:8400"),
        ("Host", "localhost.example"),
    ] {
        assert_eq!(post(&url, &[header], b"").0, 403, "{header:?}");
    }
    let form = ("Content-Type", "application/x-www-form-urlencoded");
    assert_eq!(
        post(&url, &[("Host", "LocalHost:8400"), form], b"as curl does").1["seq"],
        1
    );
    assert_eq!(post(&url, &[("Host", "[::1]:8400")], b"").1["seq"], 2);
}

#[test]
fn beyond_loopback_a_token_and_a_list_of_hosts_guard_the_service() {
    let files = Files::new(2);
    let path = files.path("token");
    let token_file = format!("--http-token-file={}", path.display());
    for (content, cause) in [(" \n", "is empty"), ("two words", "no spaces")] {
        std::fs::write(&path, content).unwrap();
        assert!(refusal(files.command(0).args(["--http=0", &token_file]), 2).contains(cause));
    }
    let stderr = refusal(
        files
            .command(0)
            .args(["--http=0", "--http-hosts=http://a/"]),
        2,
    );
    assert!(stderr.contains("is not a host name"));

    std::fs::write(&path, "\u{FEFF}s3cret \r\n").unwrap();
    let hosts = "--http-hosts=a.example, B.Example:80";
    let guarded = files.start(0, &["--http=0.0.0.0:0", &token_file, hosts]);
    let open = files.start(1, &["--http=0.0.0.0:0"]);
    open.wait_for_log("--http-token-file");
    open.wait_for_log("--http-hosts");
    assert_eq!(post(&url(&open), &[("Host", "any.example")], b"").0, 200);

    let url = url(&guarded);
    for (host, authorization, code) in [
        ("a.example", "Bearer s3cret", 200),
        ("b.example.:8400", "bearer  s3cret", 200),
        ("127.0.0.2", "Bearer s3cret", 200),
        ("c.example", "Bearer s3cret", 403),
        ("a.example", "Bearer s3cre", 401),
        ("a.example", "Bearer S3CRET", 401),
        ("a.example", "Basic s3cret", 401),
    ] {
        let headers = [("Host", host), ("Authorization", authorization)];
        assert_eq!(post(&url, &headers, b"").0, code, "{headers:?}");
    }
    for path in ["/deliveries", "/events", "/status", "/metrics", "/ready/"] {
        assert_eq!(get(&url, path).headers()["www-authenticate"], "Bearer");
    }
    assert_eq!(get(&url, "/ready").status(), 200);
    assert!(!guarded.output().log.contains("no authentication"));
}

#[test]
fn the_event_stream_ends_with_the_cause_of_a_fencing() {
    let files = Files::new(2);
    let (nodes, [url, _]) = pair(&files, &["--require-majority"]);
    let mut events = stream(&url, "/events");
    post(&url, &[], b"hello");
    let start = json!({"event": "stream-start", "node": 0, "incarnation": 0, "first": 1});
    assert!(events.any(|mut event| {
        event.as_object_mut().unwrap().remove("cursor").unwrap();
        event == start
    }));
    assert_eq!(events.next().unwrap()["payload"], "hello");
    nodes[1].signal(SIGKILL);
    assert!(
        events.next().unwrap()["error"]
            .as_str()
            .unwrap()
            .contains("not a majority")
    );
    assert_eq!(events.next(), None);
}

#[test]
fn a_stuck_client_is_cut_off_and_the_node_carries_on() {
    let files = Files::new(2);
    // The queue holds all that is sent, so the short stall limit applies only to the client.
    files.set("queue_bytes", 64 << 20);
    let mut sender = files.start(0, &[]);
    let receiver = files.start(1, &["--http", "0", "--stall-limit-ms", "6000"]);
    let mut stuck = get(&url(&receiver), "/deliveries")
        .into_body()
        .into_reader();
    sender.write(format!("{}\n", "x".repeat(1 << 16)).repeat(512));
    receiver.wait_for_log("cut off an HTTP client");
    wait(|| receiver.output().last((0, 0)) == 512);
    assert!(stuck.read_to_end(&mut Vec::new()).is_err());
}

pub fn connect(url: &str, request: &str) -> TcpStream {
    let mut client = TcpStream::connect(url.trim_start_matches("http://")).unwrap();
    client
        .set_read_timeout(Some(Duration::from_secs(180)))
        .unwrap();
    client.write_all(request.as_bytes()).unwrap();
    client
}

#[test]
fn a_slow_client_misses_nothing() {
    let files = Files::new(2);
    files.set("queue_bytes", 64 << 20);
    let mut sender = files.start(0, &[]);
    let options = ["--http=0", "--stall-limit-ms=8000", "--http-window-bytes=0"];
    let receiver = files.start(1, &options);
    let body = get(&url(&receiver), "/deliveries").into_body();
    let mut slow = BufReader::new(body.into_reader());
    // Escaped, each line is 6 MiB. The client spends more than its 4 s on a part of the first.
    sender.write(format!("{}\n", "\0".repeat(MAX_PAYLOAD)).repeat(2) + &"x\n".repeat(100_000));
    for _ in 0..100 {
        slow.read_exact(&mut [0; 32 << 10]).unwrap();
        std::thread::sleep(Duration::from_millis(50));
    }
    assert_eq!(
        slow.lines().map_while(Result::ok).take(100_002).count(),
        100_002
    );
}

#[test]
fn waiting_posts_leave_the_node_the_descriptors_to_meet_its_peers() {
    let files = Files::new(2);
    let node = files.command(0);
    let mut limited = Command::new("sh");
    limited.args(["-c", "ulimit -n 64 && exec \"$@\" --http 0", "sh"]);
    let mut node = Process::spawn(0, limited.arg(node.get_program()).args(node.get_args()));
    node.start_reading();
    let request = "POST /messages HTTP/1.1\r\nContent-Length: 1\r\n\r\nx";
    let clients: Vec<_> = (0..80).map(|_| connect(&url(&node), request)).collect();
    let _peer = files.start(1, &[]);
    for (index, client) in clients.iter().enumerate() {
        let answer = BufReader::new(client).lines().next().unwrap().unwrap();
        // Those that have no place yet are turned away if the peer takes seconds to start.
        let is_shed = index >= 18 && answer.starts_with("HTTP/1.1 503");
        assert!(answer.starts_with("HTTP/1.1 200") || is_shed, "{answer}");
    }
    assert!(!node.output().log.contains("cannot accept"));
}

#[test]
fn idle_connections_are_closed() {
    let files = Files::new(2);
    let node = files.start(0, &["--http", "0", "--stall-limit-ms", "300"]);
    for request in ["", "GET /status HT", "GET /status HTTP/1.1\r\n\r\n"] {
        if let Err(error) = connect(&url(&node), request).read_to_end(&mut Vec::new()) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
        }
    }
}
