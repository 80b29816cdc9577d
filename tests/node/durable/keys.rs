//! Idempotency keys over a durable node's restarts.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use itertools::Itertools;
use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSTOP, SIGTERM};
use serde_json::Value;

use super::fleet::{Fleet, name, on_disk};
use crate::http::agent;
use crate::posts::send;
use crate::process::{wait, wait_with};

#[test]
fn a_key_outlasts_a_restart_whether_or_not_its_post_was_answered() {
    let mut fleet = Fleet::started(on_disk(2), 2);
    let answered = send(&fleet.url(0), "reach=all", Some("answered"), "a").body;
    for signal in [SIGTERM, SIGKILL] {
        fleet.stop([0], signal);
        fleet.start([0]);
        let again = send(&fleet.url(0), "reach=all", Some("answered"), "a");
        assert!(again.is_replayed && again.body == answered);
        assert_eq!(send(&fleet.url(0), "", Some("answered"), "b").status, 422);
    }

    fleet.stop([1], SIGKILL);
    let query = "reach=all&timeout=0.1";
    let times_out = |fleet: &Fleet| send(&fleet.url(0), query, Some("open"), "b").status == 504;
    wait(|| times_out(&fleet) && fleet.printed(0).len() == 2);
    fleet.stop([0], SIGKILL);
    fleet.start([0]);
    assert!(times_out(&fleet));
    fleet.start([1]);
    let last = send(&fleet.url(0), "reach=all", Some("open"), "b");
    assert!(last.is_replayed && last.body["seq"] == 2 && last.body["reached"] == 2);
    assert_eq!(fleet.post(0, "all", 0), ((0, 0), 3));
    fleet.finish();
}

#[test]
fn a_repeat_after_a_crash_waits_for_a_majority_that_is_required() {
    let mut fleet = Fleet::new(on_disk(2), 2);
    fleet.options.push("--require-majority");
    fleet.start([0, 1]);
    fleet.running[&1].signal(SIGSTOP);
    let url = fleet.url(0);
    wait(|| send(&url, "timeout=0.1", Some("k"), "a").status == 504 && fleet.printed(0).len() == 1);
    fleet.stop([0], SIGKILL);
    fleet.spawn(0).start_reading();
    let url = fleet.url(0);
    thread::scope(|scope| {
        let repeat = scope.spawn(|| send(&url, "", Some("k"), "a"));
        wait(|| crate::posts::count(&url, "posts_repeated") == 1);
        fleet.running[&1].signal(SIGCONT);
        assert_eq!(repeat.join().unwrap().body["reached"], 2);
    });
}

/// Tries one post until it gets a 200.
fn insist(url: &str, payload: &str) -> Value {
    let attempt = |(): &mut ()| {
        let url = format!("{url}/messages?reach=all");
        let request = agent().post(url).header("Idempotency-Key", payload);
        let mut answer = request.send(payload).ok()?;
        (answer.status() == 200).then(|| answer.body_mut().read_json().ok())?
    };
    wait_with(&mut (), |()| {}, attempt)
}

#[test]
fn clients_that_insist_through_kills_are_each_delivered_once() {
    let files = on_disk(2);
    // A port of the test's own, so that no try can go to another program while the node is down.
    let http = format!("--http={}", files.base + 10);
    let mut node = files.start(0, &[&http]);
    let peer = files.start(1, &[]);
    let url = crate::http::url(&node);
    let (count, done) = (AtomicUsize::new(0), AtomicBool::new(false));
    let answers = thread::scope(|scope| {
        let client = |client| {
            let payloads = (0..).map(|number| format!("{client}-{number}"));
            let post = |payload: String| (insist(&url, &payload), payload);
            let answers = payloads.take_while(|_| !done.load(SeqCst)).map(post);
            answers
                .inspect(|_| _ = count.fetch_add(1, SeqCst))
                .collect_vec()
        };
        let clients = (0..8)
            .map(|id| scope.spawn(move || client(id)))
            .collect_vec();
        for _ in 0..8 {
            let before = count.load(SeqCst);
            wait(|| count.load(SeqCst) > before + 20);
            node.signal(SIGKILL);
            node.exit_code();
            node = files.start(0, &[&http]);
        }
        done.store(true, SeqCst);
        let answers = clients.into_iter().map(|client| client.join().unwrap());
        answers.concat()
    });
    let last = insist(&url, "last");
    assert_eq!(last["seq"], answers.len() + 1);
    wait(|| peer.output().last((0, 0)) == name(&last).1);
    let output = peer.output();
    let delivered = output.deliveries().collect_vec();
    for (answer, payload) in answers {
        assert_eq!(delivered[name(&answer).1 as usize - 1]["payload"], payload);
    }
}
