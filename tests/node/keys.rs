//! Posts that are tried again under an `Idempotency-Key`.

use std::thread;

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSTOP};

use crate::cluster::Files;
use crate::http::{connect, pair, url};
use crate::posts::{answer, count, send};
use crate::process::wait;

#[test]
fn tries_that_time_out_hang_up_or_run_together_deliver_once() {
    let files = Files::new(2);
    let ([_node, peer], [url, _]) = pair(&files, &[]);
    peer.signal(SIGSTOP);
    let request = "POST /messages HTTP/1.1\r\nIdempotency-Key: k\r\nContent-Length: 1\r\n\r\nx";
    drop(connect(&url, request));
    wait(|| count(&url, "broadcasts_accepted") == 1);
    assert_eq!(send(&url, "timeout=0.05", Some("k"), "x").status, 504);
    assert_eq!(send(&url, "", Some("k"), "y").status, 422);
    let before = count(&url, "posts_repeated");
    thread::scope(|scope| {
        let tries = ["", "reach=all", "reach=2", ""];
        let tries = tries.map(|query| scope.spawn(|| send(&url, query, Some("k"), "x")));
        wait(|| count(&url, "posts_repeated") >= before + 4);
        assert!(tries.iter().all(|attempt| !attempt.is_finished()));
        peer.signal(SIGCONT);
        for answer in tries.map(|attempt| attempt.join().unwrap()) {
            assert!(answer.is_replayed && answer.body["seq"] == 1 && answer.body["reached"] == 2);
        }
    });
    let other = send(&url, "", Some("K"), "x");
    assert!(!other.is_replayed && other.body["seq"] == 2);
    wait(|| peer.output().last((0, 0)) == 2);
}

#[test]
fn of_tries_that_all_wait_for_room_one_sends() {
    let files = Files::new(2);
    files.set("queue_bytes", 65_536);
    let node = files.start(0, &["--http", "0"]);
    let url = url(&node);
    wait(|| send(&url, "timeout=0.1", None, [0; 65_536]).body["accepted"] == true);
    // A try that sent nothing does not claim its key.
    let unsent = send(&url, "timeout=0.05", Some("k"), "y");
    assert_eq!(unsent.body["accepted"], false);
    let request = "POST /messages HTTP/1.1\r\nIdempotency-Key: k\r\nContent-Length: 1\r\n\r\nx";
    let tries: Vec<_> = (0..8).map(|_| connect(&url, request)).collect();
    wait(|| crate::crowds::waiting(&url) == 8);
    let _peer = files.start(1, &[]);
    assert!(tries.iter().all(|client| answer(client) == 200));
    assert_eq!(count(&url, "broadcasts_accepted"), 2);
    // The repeats have given their room back.
    assert_eq!(send(&url, "", None, [0; 65_536]).body["seq"], 3);
}

#[test]
fn a_repeat_may_ask_for_more_reach_and_an_answer_stands() {
    let files = Files::new(3);
    let node = files.start(0, &["--http", "0", "--failure-timeout-ms", "1000"]);
    let [_second, mut third] = [1, 2].map(|id| files.start(id, &["--failure-timeout-ms", "1000"]));
    let url = url(&node);
    send(&url, "reach=all", None, "");
    third.signal(SIGSTOP);
    let first = send(&url, "reach=majority", Some("k"), "x");
    assert_eq!(first.body["reached"], 2);
    let more = send(&url, "reach=all&timeout=0.1", Some("k"), "x");
    assert_eq!(more.status, 504);
    assert_eq!(send(&url, "reach=4", Some("k"), "x").status, 400);
    third.signal(SIGCONT);
    let all = send(&url, "reach=all", Some("k"), "x");
    assert!(all.body["seq"] == first.body["seq"] && all.body["reached"] == 3);

    third.signal(SIGKILL);
    third.exit_code();
    let third = files.start(2, &["--events"]);
    third.identity();
    assert_eq!(send(&url, "reach=all", Some("k"), "x").body, all.body);
    assert_eq!(count(&url, "broadcasts_accepted"), 2);
}

#[test]
fn a_key_must_be_one_and_of_a_bounded_length() {
    let files = Files::new(2);
    let (_nodes, [url, _]) = pair(&files, &[]);
    for (length, status) in [(0, 400), (256, 400), (255, 200)] {
        let key = "k".repeat(length);
        assert_eq!(send(&url, "", Some(&key), "x").status, status);
    }
    let two = "POST /messages HTTP/1.1\r\nIdempotency-Key: a\r\nIdempotency-Key: b\r\n\r\n";
    assert_eq!(answer(&connect(&url, two)), 400);
}
