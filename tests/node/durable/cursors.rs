//! HTTP cursors over a durable node's restarts.

use nix::sys::signal::Signal::{SIGKILL, SIGTERM};
use serde_json::Value;

use super::fleet::{Fleet, name, on_disk};
use crate::http::{get, stream};
use crate::process::wait;

fn cursor(line: &Value) -> String {
    line["cursor"].as_str().unwrap().into()
}

fn now(url: &str) -> String {
    let answer = get(url, "/events?after=now");
    answer.headers()["vcube-cursor"].to_str().unwrap().into()
}

#[test]
fn a_client_goes_on_from_its_cursor_whatever_has_stopped_the_node() {
    let mut fleet = Fleet::started(on_disk(2), 2);
    let start = now(&fleet.url(1));
    let (mut after, mut seen) = (start.clone(), Vec::new());
    for (round, signal) in [SIGKILL, SIGTERM, SIGKILL].into_iter().enumerate() {
        let mut owed: Vec<_> = (0..20).map(|_| fleet.post(0, "all", 20_000)).collect();
        let path = format!("/{}?after={after}", ["events", "deliveries"][round % 2]);
        let mut lines = stream(&fleet.url(1), &path);
        for name_owed in owed.drain(..7) {
            let line = lines.find(|line| line.get("event").is_none()).unwrap();
            assert_eq!(name(&line), name_owed);
            after = cursor(&line);
            seen.push(line);
        }
        fleet.stop([1], signal);
        owed.push(fleet.post(0, "1", 10));
        fleet.start([1]);
        let lines = stream(&fleet.url(1), &format!("/deliveries?after={after}"));
        let lines: Vec<_> = lines.take(owed.len()).collect();
        assert_eq!(lines.iter().map(name).collect::<Vec<_>>(), owed);
        after = cursor(lines.last().unwrap());
        seen.extend(lines);
    }
    // Each line has the cursor that it had when it was new, and this boot's news follows the old.
    let url = fleet.url(1);
    let mut events = stream(&url, &format!("/events?after={start}"));
    assert_eq!(
        events.find(|line| line["event"] != "peer-up").unwrap()["event"],
        "stream-start"
    );
    let all = stream(&url, &format!("/deliveries?after={start}"));
    assert!(all.take(seen.len()).eq(seen));
    let joined = cursor(&events.find(|line| line["event"] == "joined").unwrap());
    let last = fleet.post(0, "all", 0);
    let rest = stream(&url, &format!("/events?after={joined}"));
    let mut rest = rest.inspect(|line| assert_ne!(line["event"], "joined"));
    assert!(rest.any(|line| line["seq"] == last.1));

    let life = start.split_once('-').unwrap().0;
    assert_eq!(
        get(&url, &format!("/events?after={life}-9999")).status(),
        400
    );
    assert_eq!(
        get(&fleet.url(0), &format!("/events?after={after}")).status(),
        410
    );
    fleet.finish();
}

#[test]
fn a_client_that_is_ahead_of_what_is_printed_again_gets_nothing_twice() {
    let mut fleet = Fleet::new(on_disk(2), 2);
    fleet.spawn(1);
    fleet.start([0]);
    let start = now(&fleet.url(1));
    let names: Vec<_> = (0..40).map(|_| fleet.post(0, "all", 5000)).collect();
    fleet.stop([1], SIGKILL);
    fleet.spawn(1);
    // The journal starts with the stream's start, and most of it has yet to be printed.
    let ahead = format!("/deliveries?after={}-39", start.split_once('-').unwrap().0);
    let lines = stream(&fleet.url(1), &ahead);
    fleet.running.get_mut(&1).unwrap().start_reading();
    assert_eq!(
        lines.take(2).map(|line| name(&line)).collect::<Vec<_>>(),
        names[38..]
    );
    fleet.finish();
}

#[test]
fn the_window_on_disk_has_the_size_that_was_asked_for() {
    let mut fleet = Fleet::new(on_disk(2), 2);
    fleet.options = vec!["--http-window-bytes", "50000"];
    fleet.start(0..2);
    let start = now(&fleet.url(1));
    let last = (0..30)
        .map(|_| fleet.post(0, "all", 10_000))
        .last()
        .unwrap();
    wait(|| fleet.printed(1).len() == 30);
    fleet.stop([1], SIGTERM);
    fleet.start([1]);
    let mut answer = get(&fleet.url(1), &format!("/deliveries?after={start}"));
    assert_eq!(answer.status(), 410);
    let answer: Value = answer.body_mut().read_json().unwrap();
    let oldest = format!("/deliveries?after={}", answer["oldest"].as_str().unwrap());
    let kept = stream(&fleet.url(1), &oldest).position(|line| name(&line) == last);
    assert_eq!(kept, Some(4));
    fleet.finish();
}
