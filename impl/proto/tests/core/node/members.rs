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
    (1..=2).for_each(|id| node.packets(id, [of_all(ack(1, 3))]));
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
fn a_vacant_id_that_is_not_listed_is_not_dialled() {
    let mut node = growing();
    node.accept(life(4, 1), |_| ());
    node.wait(3000);
    assert_eq!(node.dials(3), []);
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
fn retiring_an_id_that_there_cannot_be_changes_nothing() {
    let mut node = growing();
    node.input(|it| it.handle_members(3, &[ProcessId(8)]));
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

fn requiring_a_majority(n: u32) -> Node {
    let (mut settings, mut config) = (Settings::default(), Config::default());
    (settings.require_majority, config.max_ids) = (true, 8);
    let me = (founder(0), known(founder(0)).nonce.unwrap());
    let machine = Machine::new(cube(n), me, settings, config).unwrap();
    Node::of(machine).formed(n, &Vec::from_iter(1..n))
}

/// An ACK of message 1 with these runs of holders.
fn ack_with(lives: &[Identity], runs: &[(u32, u64, u64)]) -> Packet {
    let runs = runs.iter().map(|&(from, after, through)| Run {
        from: ProcessId(from),
        after: BatchSeq(after),
        through: BatchSeq(through),
    });
    Packet::Ack {
        message: id(founder(0), 1),
        lives: lives.iter().copied().collect(),
        holders: Holders::from_runs(runs.collect()).unwrap(),
    }
}

#[test]
fn a_message_from_before_an_id_was_added_needs_a_majority_of_the_others() {
    let mut node = requiring_a_majority(3);
    node.report(1, |it| it.lives = vec![gone(founder(2))]);
    node.broadcast();
    node.accept(life(3, 1), |_| ());
    node.packets(
        1,
        [ack_with(&[life(3, 1)], &[(0, 0, 1), (2, 0, 0), (3, 1, 1)])],
    );
    assert_eq!(
        seen!(node, (_, Output::Complete { reach, .. }) => *reach),
        [2]
    );
}

#[test]
fn a_retired_node_is_no_part_of_a_majority_that_a_message_waits_for() {
    let mut node = requiring_a_majority(4);
    node.broadcast();
    (1..=2).for_each(|id| node.packets(id, [ack_with(&[], &[(3, 0, 1)])]));
    node.input(|it| it.handle_members(4, &[ProcessId(3)]));
    assert_eq!(seen!(node, (_, Output::Complete { .. }) => ()), []);
}
