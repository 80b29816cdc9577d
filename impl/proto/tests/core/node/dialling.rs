//! How many dials are under way, how they back off, and when a connection is given up.

use super::harness::*;

fn pauses(times: &[u64]) -> Vec<u64> {
    times.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

#[test]
fn four_dials_are_under_way_at_a_time_not_counting_slow_ones() {
    let mut node = Node::new(1024, founder(0), |it| it.test_interval = ms(50));
    node.dials_end = None;
    node.wait(999);
    let times = seen!(node, (at, Output::Dial(..)) => *at);
    assert_eq!(times, [0, 0, 0, 0, 250, 250, 250, 250, 500, 500]);
}

#[test]
fn retries_back_off_with_jitter_to_a_second_for_a_neighbour_and_a_tenth_of_n_for_others() {
    let mut node = Node::new(40, founder(0), |_| ());
    node.wait(120_000);
    for (id, first, longest) in [(1, 5, 1000), (3, 1000, 4000)] {
        let pauses = pauses(&node.dials(id));
        for (k, pause) in pauses.iter().enumerate() {
            let most = longest.min(first << k.min(10));
            assert!((most / 2..=most).contains(pause), "{id}: {pauses:?}");
        }
        let is_short = |pause: &&u64| **pause < longest * 3 / 4;
        let short = pauses[10..].iter().filter(is_short).count();
        assert!((1..=2).contains(&(short * 4 / pauses.len())), "{pauses:?}");
    }
}

#[test]
fn a_lost_neighbour_and_a_distant_peer_in_doubt_are_retried_at_least_once_a_second() {
    let mut node = Node::running(40, &[1], |_| ());
    node.wait(10_000);
    assert!(node.suspicions().iter().any(|&(_, id, _)| id == 2));
    node.forget();
    node.report(1, |it| it.silent = vec![founder(31)]);
    node.wait(4000);
    for id in [2, 31] {
        let pauses = pauses(&node.dials(id));
        assert!(
            pauses.len() >= 3 && pauses.iter().all(|&it| it <= 1000),
            "{id}: {pauses:?}"
        );
    }
}

#[test]
fn no_two_lives_retry_in_step() {
    let schedules = [life(0, 0), life(0, 1), life(0, 2), life(1, 0), life(1, 1)].map(|me| {
        let mut node = Node::new(3, me, |_| ());
        node.wait(5000);
        node.dials(2)
    });
    assert_eq!(std::collections::BTreeSet::from(schedules).len(), 5);
}

#[test]
fn a_connection_that_closes_at_once_is_redialled_after_25_ms_and_a_later_one_at_once() {
    for (lasts, expected) in [(0, 1025), (100, 1100)] {
        let mut node = Node::running(2, &[1], |_| ());
        node.wait(1000);
        node.accept(founder(1), |_| ());
        node.wait(lasts);
        node.close(1);
        node.wait(100);
        assert_eq!(node.dials(1)[0], expected);
    }
}

#[test]
fn a_connection_that_nobody_needs_is_closed_after_a_second_or_ten_after_a_message() {
    let uses: [(fn(&mut Node), _); 4] = [
        (|_| (), vec![1000]),
        (|it| it.frames(7, [Frame::Test]), vec![1500]),
        (|it| it.packets(7, [ack(0, 1)]), vec![10_500]),
        (|it| it.report(7, |report| report.watching = true), vec![]),
    ];
    for (last_use, expected) in uses {
        let mut node = Node::running(8, &[1, 2, 4, 7], |_| ());
        node.frames(7, [Frame::Receipt(1)]);
        node.wait(500);
        last_use(&mut node);
        node.wait(20_000);
        assert_eq!(seen!(node, (at, Output::Close(_)) => *at), expected);
        assert_eq!(node.dialled(), []);
    }
}

#[test]
fn a_node_watches_everyone_up_to_six_nodes_and_else_its_neighbours_and_their_stand_ins() {
    for (n, left, expected) in [
        (6, &[][..], &[2, 3, 4, 5][..]),
        (7, &[], &[2, 4]),
        (16, &[8], &[2, 4, 9, 10]),
        (16, &[2, 8, 9, 10], &[3, 4, 11, 12, 13, 14, 15]),
    ] {
        let mut node = Node::running(n, &[1], |_| ());
        node.report(1, |it| {
            it.lives = left.iter().map(|&id| gone(founder(id))).collect()
        });
        node.wait(1000);
        let mut dialled = node.dialled();
        dialled.retain(|id| !left.contains(id));
        assert_eq!(dialled, expected);
    }
}

#[test]
fn the_stand_in_for_an_id_that_does_not_exist_is_watched_only_once_there_is_hearsay() {
    let mut node = Node::new(7, founder(3), |_| ());
    node.accept(founder(2), |it| it.stage = Stage::Forming);
    node.report(2, |it| it.lives = (0..7).map(founder).map(known).collect());
    node.wait(1000);
    assert_eq!(node.dialled(), [1]);
    node.report(2, |it| it.silent = vec![founder(0)]);
    node.wait(1000);
    assert_eq!(node.dialled(), [0, 1, 6]);
}
