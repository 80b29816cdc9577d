//! Streams as real clients and proxies see them.

use std::fs;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;
use std::thread;

use nix::sys::signal::Signal::{SIGKILL, SIGTERM};
use serde_json::Value;

use crate::cluster::Files;
use crate::http::{connect, get, pair, post};
use crate::process::{Process, wait};

/// What a client that guesses the charset garbles, and one that uses `splitlines` cuts up.
const AWKWARD: &str = "é\u{85}日\u{2028}本\u{2029}🦀";
const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/node/clients");

fn run(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {output:?}");
}

fn start(command: &mut Command) -> Process {
    let mut process = Process::spawn(0, command);
    process.start_reading();
    process
}

fn start_of_deliveries(url: &str) -> String {
    let response = get(url, "/deliveries?after=now");
    let cursor = response.headers()["vcube-cursor"].to_str().unwrap();
    format!("/deliveries?after={cursor}")
}

#[test]
fn no_line_holds_a_line_end_and_streams_name_their_charset() {
    let files = Files::new(2);
    let mut node = Process::spawn(0, files.command(0).args(["--http", "0"]));
    let _peer = files.start(1, &[]);
    let url = crate::http::url(&node);
    let response = get(&url, "/deliveries");
    let kind = &response.headers()["content-type"];
    assert_eq!(kind, "application/x-ndjson; charset=utf-8");
    assert_eq!(response.headers()["x-accel-buffering"], "no");
    post(&url, &[], AWKWARD.as_bytes());
    let outputs: [Box<dyn Read>; 2] = [
        Box::new(node.unread.take().unwrap()),
        Box::new(response.into_body().into_reader()),
    ];
    for output in outputs {
        let mut lines = BufReader::new(output).lines().map(Result::unwrap);
        let line = lines.find(|line| line.contains("payload")).unwrap();
        assert!(line.contains(r"é\u0085日\u2028本\u2029🦀"), "{line}");
    }
}

#[test]
fn a_stream_with_no_chunks_is_reset_unless_it_ends_normally() {
    let files = Files::new(2);
    let (nodes, urls) = pair(&files, &[]);
    let endings = [(SIGTERM, None), (SIGKILL, Some(ErrorKind::ConnectionReset))];
    for ((node, url), (signal, error)) in nodes.iter().zip(&urls).zip(endings) {
        let mut client = connect(url, "GET /deliveries HTTP/1.0\r\n\r\n");
        client.peek(&mut [0]).unwrap();
        node.signal(signal);
        let end = client.read_to_end(&mut Vec::new());
        assert_eq!(end.err().map(|error| error.kind()), error);
    }
}

/// An nginx with this one location, which listens on the socket `nginx.socket` in `folder`.
fn nginx(folder: &Path, location: &str) -> Process {
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    let temporary = temporary.map(|kind| format!("{kind}_temp_path {kind};"));
    let (temporary, socket) = (temporary.concat(), folder.join("nginx.socket"));
    let config = format!(
        "daemon off; master_process off; pid nginx.pid; events {{}}
         http {{ access_log off; {temporary} server {{ listen unix:{}; {location} }} }}",
        socket.display()
    );
    fs::write(folder.join("nginx.conf"), config).unwrap();
    let mut command = Command::new("nginx");
    command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]);
    let nginx = start(command.arg(folder));
    wait(|| UnixStream::connect(&socket).is_ok());
    nginx
}

#[test]
#[ignore = "needs nginx"]
fn nginx_passes_lines_on_at_once_and_shows_how_a_stream_ended() {
    let page = include_str!("../../docs/cluster/http.md");
    let documented = page.split("```nginx\n").nth(1).unwrap();
    let documented = documented.split("```").next().unwrap();
    let stock = "location / { proxy_pass http://127.0.0.1:8400; }";
    for location in [documented, stock] {
        let files = Files::new(2);
        let (nodes, urls) = pair(&files, &[]);
        for ((node, url), signal) in nodes.iter().zip(&urls).zip([SIGTERM, SIGKILL]) {
            let folder = tempfile::tempdir().unwrap();
            let location = location.replace("http://127.0.0.1:8400", url);
            let _nginx = nginx(folder.path(), &location);
            let mut client = UnixStream::connect(folder.path().join("nginx.socket")).unwrap();
            let patience = std::time::Duration::from_secs(50);
            client.set_read_timeout(Some(patience)).unwrap();
            let path = start_of_deliveries(url);
            let headers = "Host: localhost\r\nConnection: close";
            write!(client, "GET {path} HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
            post(url, &[], b"hello");
            let mut lines = BufReader::new(client).lines().map(Result::unwrap);
            assert!(lines.any(|line| line.contains("hello")));
            node.signal(signal);
            let has_last_chunk = lines.any(|line| line == "0");
            assert_eq!(has_last_chunk, signal == SIGTERM, "{location}");
        }
    }
}

/// Joins the next caller to the service at `url`, and gives the caller's socket.
fn relay(listener: &TcpListener, url: &str) -> TcpStream {
    let (caller, service) = (listener.accept().unwrap().0, connect(url, ""));
    for (from, to) in [(&caller, &service), (&service, &caller)] {
        let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
        thread::spawn(move || std::io::copy(&mut from, &mut to));
    }
    caller
}

#[test]
#[ignore = "needs Node.js and npm"]
fn an_event_source_that_is_cut_before_its_first_delivery_loses_nothing() {
    let files = Files::new(2);
    let mut install = Command::new("npm");
    install.args(["install", "--ignore-scripts", "--no-audit", "--no-fund"]);
    run(install
        .args(["eventsource@4", "--prefix"])
        .arg(files.folder.path()));
    let (_nodes, [url, _]) = pair(&files, &[]);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let client = start(
        Command::new("node")
            .env("NODE_PATH", files.path("node_modules"))
            .arg(format!("{SCRIPTS}/follow.cjs"))
            .arg(format!(
                "http://{}/deliveries",
                listener.local_addr().unwrap()
            )),
    );
    let first = relay(&listener, &url);
    wait(|| client.output().lines.len() == 1);
    first.shutdown(Shutdown::Both).unwrap();
    post(&url, &[], AWKWARD.as_bytes());
    let _second = relay(&listener, &url);
    wait(|| client.output().last((0, 0)) == 1);
    let output = client.output();
    assert_eq!(output.deliveries().next().unwrap()["payload"], AWKWARD);
}

#[test]
#[ignore = "needs Python and pip"]
fn pythons_clients_read_every_payload_whole() {
    let files = Files::new(2);
    let mut install = Command::new("python3");
    install.args(["-m", "pip", "install", "httpx", "httpx-sse", "requests"]);
    run(install.arg("--target").arg(files.path("packages")));
    let (_nodes, [url, _]) = pair(&files, &[]);
    let path = start_of_deliveries(&url);
    post(&url, &[], AWKWARD.as_bytes());
    let mut client = start(
        Command::new("python3")
            .env("PYTHONPATH", files.path("packages"))
            .args([format!("{SCRIPTS}/follow.py"), format!("{url}{path}")]),
    );
    assert_eq!(client.exit_code(), Some(0));
    let output = client.output();
    let payloads: Vec<&Value> = output.lines.iter().map(|line| &line["payload"]).collect();
    assert_eq!(payloads, [AWKWARD; 4]);
}
