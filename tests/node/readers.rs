//! A node whose reader is slow says so.

use std::io::Read;

use serde_json::Value;

use crate::cluster::Files;
use crate::http::{get, status, url};
use crate::process::{Process, wait};

fn has_metric(url: &str, line: &str) -> bool {
    let metrics = get(url, "/metrics").body_mut().read_to_string().unwrap();
    metrics.lines().any(|own| own == line)
}

/// A sender with room for all that it is given, and a receiver whose stdout is not read yet.
fn lopsided(files: &Files) -> (Process, Process) {
    files.set("queue_bytes", 8192);
    std::fs::copy(files.path("cluster.toml"), files.own_file(1)).unwrap();
    files.set("queue_bytes", 64 << 20);
    let receiver = Process::spawn(1, files.command(1).args(["--http", "0"]));
    (files.start(0, &[]), receiver)
}

#[test]
fn a_slow_reader_of_stdout_shows_in_the_log_the_status_and_the_metrics() {
    let files = Files::new(2);
    let (mut sender, mut receiver) = lopsided(&files);
    let url = url(&receiver);
    assert_eq!(status(&url).get("slow_reader"), Some(&Value::Null));
    sender.feed(20_000);
    receiver.wait_for_log("behind the application");
    assert_eq!(status(&url)["slow_reader"], "application");
    assert!(has_metric(&url, "vcube_slow_reader 1"));
    assert!(has_metric(&url, "vcube_slow_reader_spells_total 1"));
    assert!(!sender.output().log.contains("slow reader"));

    receiver.start_reading();
    receiver.wait_for_log("no longer holds broadcasts up");
    assert_eq!(status(&url)["slow_reader"], Value::Null);
    assert!(has_metric(&url, "vcube_slow_reader 0"));
}

#[test]
fn a_slow_stream_is_named() {
    let files = Files::new(2);
    let (mut sender, mut receiver) = lopsided(&files);
    receiver.start_reading();
    let url = url(&receiver);
    let mut client = crate::http::connect(&url, "GET /deliveries HTTP/1.1\r\n\r\n");
    client.read_exact(&mut [0]).unwrap();
    sender.write(format!("{}\n", "x".repeat(1 << 16)).repeat(128));
    wait(|| status(&url)["slow_reader"] == "http-stream");
    let address = client.local_addr().unwrap();
    receiver.wait_for_log(&format!("behind the HTTP stream of {address}"));
    drop(client);
    wait(|| status(&url)["slow_reader"].is_null());
}
