//! What a node that leaves owes its peers.

use nix::sys::signal::Signal::{SIGKILL, SIGTERM};

use crate::cluster::Files;
use crate::http::{status, url};
use crate::process::{Process, wait};
use crate::proxies::{Link, Proxies};

const OPTIONS: [&str; 3] = ["--events", "--http", "0"];

const BACKLOG: u64 = 200;

/// Node 0 has been asked to stop. Node 1 has fetched only a part of what it missed, as nothing
/// reads its stdout.
fn leaving_with_a_backlog() -> (Process, Process, (Files, Proxies)) {
    let files = Files::new(2);
    files.set("failure_timeout_ms", 4000);
    let proxies = Proxies::install(&files, 2);
    let mut source = files.start(0, &OPTIONS);
    let peer = Process::spawn(1, files.command(1).args(OPTIONS));
    let me = source.identity();
    let urls = [&source, &peer].map(url);
    wait(|| status(&urls[1])["phase"] == "up");
    proxies.set(Link::Down, |_, _| true);
    source.write(format!("{}\n", "x".repeat(60_000)).repeat(BACKLOG as usize));
    wait(|| status(&urls[0])["metrics"]["broadcasts_completed"] == BACKLOG);
    wait(|| source.output().last(me) == BACKLOG);
    proxies.mend();
    wait(|| status(&urls[1])["metrics"]["deliveries"] != 0);
    source.signal(SIGTERM);
    wait(|| status(&urls[0])["phase"] == "leaving");
    assert!(status(&urls[1])["metrics"]["deliveries"].as_u64() < Some(BACKLOG));
    (source, peer, (files, proxies))
}

#[test]
fn a_node_that_is_asked_to_stop_first_hands_its_backlog_over() {
    let (mut source, mut peer, _rig) = leaving_with_a_backlog();
    peer.start_reading();
    assert_eq!(source.exit_code(), Some(0));
    wait(|| peer.output().last((0, 0)) == BACKLOG);
    assert_eq!(peer.output().faults, [""; 0]);
}

#[test]
fn a_node_that_cannot_finish_handing_over_exits_4() {
    let (mut source, peer, _rig) = leaving_with_a_backlog();
    peer.signal(SIGKILL);
    assert_eq!(source.exit_code(), Some(4));
    assert!(source.output().log.contains("before a peer had fetched"));
}
