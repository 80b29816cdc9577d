//! Ids that are added and retired.

use super::harness::*;

fn growing() -> Node {
    Node::configured(3, founder(0), |it| it.max_ids = 8).formed(3, &[1, 2])
}

fn standings(node: &mut Node) -> Vec<Standing> {
    let peers = node.machine.poll_peers().unwrap();
    peers.iter().map(|peer| peer.standing).collect()
}

#[test]
fn an_id_counts_from_its_first_start_and_is_credited_with_nothing() {
    use Standing::{Member, Vacant};
    let mut node = growing();
    node.input(|it| it.handle_members(4, &[]));
    node.broadcast();
    let mut of_all = ack(1, 3);
    if let Packet::Ack { holders, .. } = &mut of_all {
        *holders = Holders::from_runs(holders.runs()[..1].into()).unwrap();
    }
    (1..=2).for_each(|id| node.packets(id, [of_all.clone()]));
    assert_eq!(
        (node.machine.members(), node.machine.retained_bytes()),
        (3, 0)
    );
    assert_eq!(node.dialled(), [3]);

    node.accept(life(4, 1), |_| ());
    assert_eq!(
        standings(&mut node),
        [Member, Member, Member, Vacant, Member]
    );
    assert_eq!(
        (node.machine.members(), node.machine.reach(BatchSeq(1))),
        (4, 3)
    );
    assert_eq!(seen!(node, (_, Output::MembersChanged) => ()).len(), 1);
}

#[test]
fn a_life_that_cannot_run_is_turned_away_and_changes_nothing() {
    let mut node = growing();
    for from in [founder(3), life(8, 1), Identity::retired(ProcessId(1))] {
        let connection = node.accept(founder(2), |it| it.from = from);
        assert!(node.is_closed(connection));
    }
    assert_eq!(standings(&mut node), [Standing::Member; 3]);
}

#[test]
fn an_added_id_starts_as_a_later_life() {
    let mut node = Node::configured(3, founder(3), |it| it.max_ids = 8);
    node.wait(1);
    assert_eq!(node.stop(), Some((0, Stop::Renumber(Incarnation(1)))));
}

#[test]
fn a_retired_id_frees_retention_is_not_dialled_and_is_told() {
    let mut node = growing();
    node.broadcast();
    node.packets(1, [ack(1, 2)]);
    node.input(|it| it.handle_members(3, &[ProcessId(2)]));
    assert_eq!(
        (node.machine.members(), node.machine.retained_bytes()),
        (2, 0)
    );
    assert_eq!(
        seen!(node, (_, Output::Complete { reach, .. }) => *reach),
        [2]
    );
    node.wait(3000);
    let connection = node.accept(founder(2), |_| ());
    assert!(node.is_closed(connection) && node.dials(2).is_empty());
    let told = seen!(node, (_, Output::Send(_, Frame::Greeting(it))) => it.you.process);
    assert_eq!(told, [Identity::retired(ProcessId(2))]);
}

#[test]
fn a_node_stops_when_its_file_or_a_peer_says_that_it_is_retired() {
    let (mut by_file, mut by_peer) = (growing(), growing());
    by_file.input(|it| it.handle_members(3, &[ProcessId(0)]));
    by_peer.accept(founder(1), |it| {
        it.you.process = Identity::retired(ProcessId(0))
    });
    assert_eq!(by_file.stop(), Some((0, Stop::Retired(ProcessId(0)))));
    assert_eq!(by_peer.stop(), Some((0, Stop::Retired(ProcessId(1)))));
}

#[test]
fn a_majority_is_one_of_the_members() {
    let mut node = Node::running(5, &[1, 2], |it| it.require_majority = true);
    node.input(|it| it.handle_members(5, &[ProcessId(3), ProcessId(4)]));
    node.report(1, |it| it.lives = vec![gone(founder(2))]);
    assert_eq!(node.stop(), None);
    node.input(|it| it.handle_members(5, &[ProcessId(1)]));
    assert_eq!(node.stop(), Some((0, Stop::Minority(1))));
}

#[test]
fn a_cluster_forms_with_the_listed_ids_that_are_not_retired() {
    let mut node = Node::configured(3, founder(0), |it| it.max_ids = 8);
    node.input(|it| it.handle_members(4, &[ProcessId(1)]));
    assert_eq!(
        Vec::from_iter(node.machine.missing()),
        [ProcessId(2), ProcessId(3)]
    );
    for from in [founder(2), life(3, 1)] {
        node.accept(from, |it| it.stage = Stage::Forming);
    }
    assert_eq!(node.machine.stage(), Stage::Running);
}
