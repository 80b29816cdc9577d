//! When a cluster forms, and when a node starts the protocol.

use super::harness::*;

/// Founder 0, which has been greeted by the founders below `present` and waits for 2 s.
fn starting(n: u32, present: u32, require_majority: bool) -> Node {
    let mut node = Node::new(n, founder(0), |it| {
        (it.startup_timeout, it.require_majority) = (Some(ms(2000)), require_majority);
    });
    for id in 1..present {
        node.accept(founder(id), |it| it.stage = Stage::Forming);
    }
    node
}

/// A later life of 0, which 1 has told of a cluster of founders in which `silent` do not answer.
fn newcomer(n: u32, silent: &[u32]) -> Node {
    let mut node = Node::new(n, life(0, 1), |_| ());
    node.dials_end = None;
    node.accept(founder(1), |_| ());
    node.report(1, |it| {
        it.lives = (1..n).map(founder).map(known).collect();
        it.formation = Some((0..n).map(founder).collect());
        it.silent = silent.iter().copied().map(founder).collect();
    });
    node
}

#[test]
fn the_timeout_forms_a_cluster_of_those_present_but_a_required_majority_is_more_than_half() {
    for n in 2..=9 {
        for (present, required) in (1..=n).flat_map(|k| [(k, false), (k, true)]) {
            let mut node = starting(n, present, required);
            node.wait(1999);
            let missing = Vec::from_iter(node.machine.missing().map(|id| id.0));
            assert_eq!(missing, Vec::from_iter(present..n));
            node.wait(1);
            let (stage, up) = match !required || present > n / 2 {
                true => (Stage::Running, Vec::from_iter(1..present)),
                false => (Stage::Forming, Vec::new()),
            };
            let told = seen!(node, (_, Output::PeerUp(peer)) => peer.id.0);
            let outcome = (node.machine.stage(), told, node.stop());
            assert_eq!(outcome, (stage, up, None), "{present} of {n}");
        }
    }
}

#[test]
fn the_timeout_does_not_apply_after_a_stranger_or_while_a_dial_may_yet_succeed() {
    let (mut wary, mut hopeful) = (starting(3, 2, false), starting(3, 1, false));
    wary.input(Machine::handle_stranger);
    hopeful.dials_end = None;
    for node in [&mut wary, &mut hopeful] {
        node.wait(20_000);
        assert_eq!(
            (node.machine.stage(), node.suspicions()),
            (Stage::Forming, vec![])
        );
    }
    hopeful.input(|it| it.handle_dial_failed(ProcessId(1), DialFailure::Refused));
    assert_eq!(hopeful.machine.stage(), Stage::Forming);
    hopeful.input(|it| it.handle_dial_failed(ProcessId(2), DialFailure::Refused));
    assert_eq!(hopeful.machine.stage(), Stage::Running);
}

#[test]
fn a_node_dials_its_neighbours_and_after_a_second_with_no_news_the_missing() {
    let mut node = Node::new(8, founder(0), |_| ());
    node.wait(500);
    node.accept(founder(1), |it| it.stage = Stage::Forming);
    node.report(1, |it| it.lives = vec![known(founder(5))]);
    node.wait(999);
    assert_eq!(node.dialled(), [1, 2, 4]);
    node.wait(1);
    assert_eq!(node.dialled(), [1, 2, 3, 4, 6, 7]);
}

#[test]
fn a_node_that_has_met_a_cluster_waits_a_failure_timeout_to_hear_how_it_formed() {
    let mut node = Node::new(2, life(0, 1), |_| ());
    node.wait(1000);
    node.accept(founder(1), |_| ());
    node.wait(4999);
    assert_eq!(
        seen!(node, (_, Output::Send(_, Frame::Report(_))) => ()),
        []
    );
    assert_eq!(node.machine.stage(), Stage::Forming);
    node.wait(1);
    assert_eq!(seen!(node, (at, Output::PeerUp(_)) => *at), [6000]);
}

#[test]
fn a_founder_that_the_cluster_formed_without_takes_another_number() {
    let renumbered = Some((0, Stop::Renumber(Incarnation(1))));
    let mut node = starting(3, 2, false);
    node.report(1, |it| it.formation = Some([founder(1), founder(2)].into()));
    assert_eq!(node.stop(), renumbered);
    let mut node = starting(3, 1, false);
    node.accept(founder(1), |it| it.you.nonce = None);
    assert_eq!(node.stop(), renumbered);
}

#[test]
fn a_newcomer_checks_who_is_said_to_be_silent_before_it_starts() {
    let mut node = newcomer(4, &[2, 3]);
    node.wait(200);
    assert_eq!(
        Vec::from_iter(node.machine.missing()),
        [2, 3].map(ProcessId)
    );
    node.accept(founder(2), |_| ());
    assert_eq!(node.machine.stage(), Stage::Formed);
    node.input(|it| it.handle_dial_failed(ProcessId(3), DialFailure::Other));
    assert_eq!(node.suspicions(), [(200, 3, Suspicion::Unreachable)]);
    assert_eq!(seen!(node, (_, Output::PeerUp(peer)) => peer.id.0), [1, 2]);
}

#[test]
fn a_newcomer_announces_itself_once_it_has_a_baseline_or_after_two_failure_timeouts() {
    for (has_baseline, expected) in [(true, 100), (false, 10_000)] {
        let mut node = newcomer(2, &[]);
        node.wait(100);
        let (lives, plea, streams) = (Default::default(), 0, Vec::new());
        node.packets(
            1,
            [Packet::Have(Have {
                lives,
                has_baseline,
                plea,
                streams,
            })],
        );
        node.wait(11_000);
        let trees = seen!(node, (at, Output::Send(_, Frame::Packet { packet, .. })) if packet.delivers() => *at);
        assert_eq!(trees, [expected]);
    }
}

#[test]
fn packets_that_come_before_the_start_are_handled_at_it() {
    let mut node = starting(3, 2, false);
    node.application.has_room = false;
    node.packets(1, [tree(founder(1), 1), fetch(founder(2), 0)]);
    node.accept(founder(2), |it| it.stage = Stage::Forming);
    let sent = node.sent(node.connections[&1]);
    assert!(
        sent.iter()
            .any(|(_, it)| matches!(it, Packet::Refusal { .. }))
    );
    assert_eq!(seen!(node, (_, Output::Deliver(_)) => ()), []);
    node.application.has_room = true;
    node.wait(0);
    assert_eq!(seen!(node, (_, Output::Deliver(_)) => ()), [()]);
}
