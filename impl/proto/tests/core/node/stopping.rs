//! Why and when a node stops itself.

use super::harness::*;

fn completions(node: &Node) -> Vec<(u64, usize)> {
    seen!(node, (_, Output::Complete { last, reach, .. }) => (last.0, *reach))
}

#[test]
fn a_node_that_leaves_finishes_its_broadcast_says_goodbye_and_then_does_nothing() {
    let mut node = Node::running(3, &[1, 2], |_| ());
    node.broadcast();
    node.application.leaving = true;
    node.packets(1, [ack(1, 2)]);
    node.wait(9000);
    assert!(node.machine.retained_bytes() > 1);
    node.forget();
    node.packets(2, [ack(1, 2)]);
    assert_eq!(node.stop(), Some((9000, Stop::Left)));
    let goodbyes = seen!(node, (_, Output::Send(_, Frame::Report(it))) => it.lives.clone());
    assert_eq!(goodbyes, [[gone(founder(0))]; 2]);
    assert!(node.connections.values().all(|&it| node.is_closed(it)));
    node.forget();
    node.accept(founder(1), |_| ());
    node.input(|it| it.stop(Stop::Left));
    assert!(node.machine.broadcast("late".into()).is_err() && node.log.is_empty());
}

#[test]
fn a_node_that_leaves_with_payloads_gives_the_cluster_a_failure_timeout_to_form() {
    let mut node = Node::new(2, founder(0), |_| ());
    node.wait(1000);
    (node.application.queued, node.application.leaving) = (Seq(3), true);
    node.wait(6000);
    assert!(matches!(
        node.stop(),
        Some((6000..=6250, Stop::NeverFormed(3)))
    ));
}

#[test]
fn a_stuck_application_stops_its_node_only_while_something_waits_for_it() {
    let causes: [(fn(&mut Node), _); 4] = [
        (|_| (), false),
        (|it| it.packets(1, [tree(founder(1), 1)]), true),
        (|it| it.application.queued = Seq(2), true),
        (|it| it.application.leaving = true, true),
    ];
    for (cause, stops) in causes {
        let mut node = Node::running(2, &[1], |it| it.stall_limit = ms(2000));
        node.broadcast();
        node.application.has_room = false;
        node.wait(3000);
        assert!(node.machine.broadcast("more".into()).is_err());
        cause(&mut node);
        node.wait(1000);
        node.application.progress += 1;
        node.wait(3000);
        assert_eq!(node.stop(), stops.then(|| (6000, Stop::Stalled(ms(2000)))));
    }
}

#[test]
fn a_node_that_requires_a_majority_stops_once_no_more_than_half_are_up() {
    for n in 2..=7 {
        let mut node = Node::running(n, &[1], |it| it.require_majority = true);
        node.broadcast();
        for up in (n / 2..n).rev() {
            assert_eq!(node.stop(), None);
            node.report(1, |it| it.lives = vec![gone(founder(up))]);
        }
        assert_eq!(node.stop(), Some((0, Stop::Minority(n as usize / 2))));
        assert_eq!(completions(&node), []);
    }
}

#[test]
fn a_broadcast_waits_a_failure_timeout_for_its_required_majority() {
    for is_reached in [true, false] {
        let mut node = Node::running(4, &[1, 2, 3], |it| it.require_majority = true);
        node.wait(1000);
        node.broadcast();
        (1..=2).for_each(|id| node.packets(id, [ack(1, 2)]));
        node.wait(4999);
        assert_eq!(
            (node.machine.reach(BatchSeq(1)), completions(&node)),
            (2, vec![])
        );
        node.packets(2, is_reached.then(|| ack(1, 3)));
        node.wait(1);
        assert_eq!(
            completions(&node),
            Vec::from_iter(is_reached.then_some((1, 3)))
        );
        assert_eq!(
            node.stop(),
            (!is_reached).then_some((6000, Stop::Minority(2)))
        );
    }
}

/// Node 0 has three messages that its peers, who were lost and are back, lack. It is asked to leave.
fn leaving_with_a_backlog() -> Node {
    let mut node = Node::running(3, &[1, 2], |_| ());
    node.mute.extend([1, 2]);
    node.wait(6000);
    (0..3).for_each(|_| node.broadcast());
    node.mute.clear();
    (1..=2).for_each(|id| _ = node.accept(founder(id), |it| it.session = 1));
    (1..=2).for_each(|id| node.packets(id, [fetch(founder(0), 0)]));
    node.application.leaving = true;
    node.wait(20_000);
    assert_eq!(node.stop(), None);
    node
}

#[test]
fn a_node_that_leaves_stays_until_a_peer_has_its_backlog() {
    let mut node = leaving_with_a_backlog();
    node.packets(1, [have(founder(0), 2, 2)]);
    node.wait(20_000);
    assert_eq!(node.stop(), None);
    node.packets(1, [have(founder(0), 3, 2)]);
    node.wait(6000);
    assert_eq!(node.stop(), Some((51_000, Stop::Left)));
}

#[test]
fn a_node_that_leaves_stays_for_every_peer_that_gets_on() {
    let mut node = leaving_with_a_backlog();
    node.packets(1, [have(founder(0), 3, 2)]);
    for batch in 1..=3 {
        node.wait(4000);
        assert_eq!(node.stop(), None);
        node.packets(2, [of_all(have(founder(0), batch, 3))]);
    }
    assert_eq!(node.stop(), Some((38_000, Stop::Left)));
}

#[test]
fn a_backlog_that_nobody_is_left_to_want_is_no_failure() {
    let mut node = Node::running(3, &[1, 2], |_| ());
    node.mute.extend([1, 2]);
    node.wait(6000);
    node.broadcast();
    node.mute.clear();
    node.accept(founder(1), |it| it.session = 1);
    node.application.leaving = true;
    node.wait(1000);
    node.report(1, |it| it.lives = vec![gone(founder(1))]);
    assert_eq!(node.stop(), Some((7000, Stop::Left)));
}

#[test]
fn a_node_that_is_handing_over_needs_no_majority() {
    let mut node = Node::running(4, &[1, 2], |it| it.require_majority = true);
    node.packets(1, [tree(founder(1), 1)]);
    node.report(1, |it| it.lives = vec![gone(founder(1))]);
    node.packets(2, [fetch(founder(1), 0)]);
    node.application.leaving = true;
    node.wait(1000);
    node.report(2, |it| it.lives = vec![gone(founder(3))]);
    node.wait(1000);
    assert_eq!(node.stop(), None);
}

#[test]
fn a_node_that_cannot_hand_its_backlog_over_says_so() {
    let mut stalled = leaving_with_a_backlog();
    stalled.wait(20_000);
    assert_eq!(stalled.stop(), Some((36_000, Stop::NotHandedOver)));
    let mut cut_off = leaving_with_a_backlog();
    cut_off.mute.extend([1, 2]);
    cut_off.wait(6000);
    assert!(matches!(
        cut_off.stop(),
        Some((..32_000, Stop::NotHandedOver))
    ));
}

#[test]
fn a_node_does_not_stay_for_a_peer_of_which_it_only_lacks_news() {
    let mut node = Node::running(3, &[1, 2], |_| ());
    node.packets(1, [tree(founder(1), 1)]);
    node.report(1, |it| it.lives = vec![gone(founder(1))]);
    node.application.leaving = true;
    node.wait(1);
    assert_eq!(node.stop(), Some((0, Stop::Left)));
}
