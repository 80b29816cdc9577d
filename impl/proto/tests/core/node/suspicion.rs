//! When a node tests a peer, and when it gives up on one.

use super::harness::*;

fn tests(node: &Node) -> Vec<u64> {
    seen!(node, (at, Output::Send(_, Frame::Test)) => *at)
}

#[test]
fn an_idle_neighbour_is_tested_once_an_interval_and_an_awaited_one_once_a_period() {
    let mut node = Node::running(2, &[1], |it| {
        (it.test_interval, it.failure_timeout) = (ms(500), ms(1000))
    });
    node.frames(1, [Frame::Receipt(1)]);
    node.wait(1000);
    node.broadcast();
    node.frames(1, [Frame::Receipt(2)]);
    node.wait(300);
    assert_eq!(tests(&node), [500, 1000, 1100, 1200, 1300]);
}

#[test]
fn a_silent_peer_gets_a_spare_dial_halfway_and_is_suspected_at_the_failure_timeout() {
    let mut node = Node::running(2, &[1], |_| ());
    node.mute.insert(1);
    node.wait(6000);
    assert_eq!((tests(&node), node.dials(1)[0]), (vec![250], 2750));
    assert_eq!(node.suspicions(), [(5250, 1, Suspicion::Silent)]);
    assert_eq!(
        seen!(node, (_, Output::Dial(_, it)) => it.session).last(),
        Some(&1)
    );
    node.accept(founder(1), |it| it.session = 1);
    let news = seen!(node, (at, Output::PeerDown(..) | Output::PeerUp(_)) => *at);
    assert_eq!(news, [5250, 6000]);
}

#[test]
fn a_node_that_wakes_from_a_pause_counts_only_one_period_of_it() {
    let mut node = Node::running(2, &[1], |_| ());
    node.mute.insert(1);
    node.wait(250);
    node.now = 60_000;
    node.wait(6000);
    // Of the pause, it counts the period until it was due and one more.
    assert_eq!(node.suspicions(), [(64_500, 1, Suspicion::Silent)]);
}

#[test]
fn only_an_unbroken_run_of_refusals_is_acted_on_before_the_failure_timeout() {
    use DialFailure::{Other, Refused};
    for (ends, expected) in [
        (Some(Refused), (3000, 1, Suspicion::Refused)),
        (Some(Other), (6000, 1, Suspicion::Silent)),
        (None, (6000, 1, Suspicion::Silent)),
    ] {
        let mut node = Node::running(2, &[1], |_| ());
        node.wait(1000);
        node.dials_end = Some(Refused);
        node.close(1);
        node.dials_end = ends;
        node.wait(6000);
        assert_eq!(node.suspicions(), [expected]);
    }
}

#[test]
fn a_refusal_shows_no_crash_if_the_dial_began_before_the_peer_was_known_to_run() {
    let mut node = Node::new(3, founder(0), |it| it.refusal_timeout = ms(0));
    node.dials_end = None;
    node.accept(founder(1), |it| it.stage = Stage::Forming);
    node.report(1, |it| it.lives = vec![known(founder(2))]);
    for expected in [vec![], vec![(500, 2, Suspicion::Refused)]] {
        node.input(|it| it.handle_dial_failed(ProcessId(2), DialFailure::Refused));
        assert_eq!(node.suspicions(), expected);
        node.wait(500);
    }
}

#[test]
fn while_the_cluster_forms_a_silent_peer_loses_only_its_connection() {
    let mut node = Node::new(3, founder(0), |_| ());
    node.mute.insert(1);
    node.accept(founder(1), |it| it.stage = Stage::Forming);
    node.wait(20_000);
    let closed = seen!(node, (at, Output::Close(_)) => *at);
    assert!(matches!(closed[..], [5000..=5250]), "{closed:?}");
    assert_eq!(node.suspicions(), []);
}

#[test]
fn a_peer_that_owes_only_a_receipt_is_tested_once_a_period() {
    let mut node = Node::running(2, &[1], |it| it.test_interval = ms(9000));
    node.wait(600);
    node.frames(1, [Frame::Receipt(1)]);
    node.wait(5000);
    assert_eq!(tests(&node), [250, 500]);
}
