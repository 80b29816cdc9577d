//! What restarts leave behind in later traffic.

use nix::sys::signal::Signal::SIGTERM;

use crate::cluster::Files;
use crate::crew::post_for;
use crate::http::{status, url};
use crate::process::{Process, wait};

const OPTIONS: [&str; 3] = ["--events", "--http", "0"];

/// What all nodes send for a post, on average. Each waits until no node retains the last.
fn bytes_per_post(nodes: &[Process]) -> u64 {
    const POSTS: u64 = 10;
    let urls: Vec<_> = nodes.iter().map(url).collect();
    let sent_after = |posts| {
        for _ in 0..posts {
            assert_eq!(post_for(&urls[0], "all", "hello").0, 200);
            wait(|| urls.iter().all(|url| status(url)["retained_bytes"] == 0));
        }
        let sent = |url: &String| status(url)["metrics"]["bytes_sent"].as_u64().unwrap();
        urls.iter().map(sent).sum::<u64>()
    };
    // The first posts share the wire with the start of the sessions.
    let before = sent_after(3);
    (sent_after(POSTS) - before) / POSTS
}

#[test]
fn a_hundred_restarts_do_not_double_the_cost_of_a_post() {
    let files = Files::new(3);
    let mut nodes = [0, 1, 2].map(|id| files.start(id, &OPTIONS));
    let first = bytes_per_post(&nodes);
    for restart in 0..100 {
        let id = 1 + restart % 2;
        let node = &mut nodes[id];
        // A life that has sent something leaves a stream that every node must remember.
        let me = node.identity();
        node.feed(1);
        wait(|| node.output().last(me) == 1);
        node.signal(SIGTERM);
        assert_eq!(node.exit_code(), Some(0));
        *node = files.start(id as u64, &OPTIONS);
        node.identity();
    }
    let last = bytes_per_post(&nodes);
    println!("a post took {first} bytes, and then {last}");
    assert!(last <= 2 * first, "{first} bytes became {last}");
}
