//! A durable machine: what waits for the disk, and what it does after a reboot.

use std::sync::Arc;

use vcube_proto::BroadcastError;

use super::harness::*;

fn durable(tune: impl FnOnce(&mut Config)) -> Node {
    let tune = |config: &mut Config| {
        config.durable = true;
        tune(config);
    };
    Node::configured(3, founder(0), tune).formed(3, &[1, 2])
}

/// The next boot, whose dials stay under way.
fn rebooted(node: Node, tune: impl FnOnce(&mut Settings)) -> Node {
    let mut settings = Settings::default();
    tune(&mut settings);
    let n = node.machine.members() as u32;
    let machine = Machine::resume(
        cube(n),
        node.saved.clone().unwrap(),
        settings,
        Config::default(),
    );
    let mut next = Node::of(machine.unwrap());
    (next.dials_end, next.saved) = (None, node.saved);
    next.input(|_| ());
    next
}

fn packets_sent(node: &Node) -> usize {
    seen!(node, (_, Output::Send(_, Frame::Packet { .. })) => ()).len()
}

#[track_caller]
fn assert_told_both_peers_only_that_it_is_silent(node: &Node) {
    let told =
        seen!(node, (_, Output::Send(_, Frame::Report(it))) => (it.silent.clone(), it.lives.len()));
    assert_eq!(told, [(vec![founder(0)], 0), (vec![founder(0)], 0)]);
}

#[test]
fn nothing_but_tests_and_receipts_overtakes_a_sync() {
    let mut node = durable(|_| ());
    node.syncs = false;
    node.broadcast();
    node.packets(1, [tree(founder(1), 1)]);
    node.frames(2, [Frame::Test]);
    node.wait(20_000);
    let is_harmless = |output: &Output| {
        matches!(
            output,
            Output::Write(_) | Output::Send(_, Frame::Test | Frame::Receipt(_))
        )
    };
    assert!(node.log.iter().all(|(_, output)| is_harmless(output)));
    assert!(!seen!(node, (0, Output::Send(_, Frame::Receipt(_))) => ()).is_empty());

    let writes = seen!(node, (_, Output::Write(it)) => it.number);
    node.input(|it| it.handle_synced(writes[0]));
    assert_eq!(
        seen!(node, (_, Output::Deliver(it)) => it.id),
        [id(founder(0), 1)]
    );
    assert_eq!(packets_sent(&node), 2);
    node.input(|it| it.handle_synced(writes[1]));
    assert_eq!(seen!(node, (_, Output::Deliver(_)) => ()).len(), 2);
    assert_eq!(node.suspicions(), []);
}

#[test]
fn a_greeting_waits_until_its_session_number_is_synced() {
    let mut node = durable(|_| ());
    node.syncs = false;
    node.accept(founder(1), |it| it.session = 7);
    let writes =
        seen!(node, (_, Output::Write(it)) => (it.number, it.node.as_ref().map(|it| it.session)));
    assert_eq!((writes[0].1, node.log.len()), (Some(7), writes.len()));
    node.input(|it| it.handle_synced(writes[0].0));
    assert_eq!(
        seen!(node, (_, Output::Send(_, Frame::Greeting(it))) => it.session),
        [7]
    );
}

#[test]
fn the_first_write_has_both_parts() {
    let mut node = Node::configured(2, founder(0), |it| it.durable = true);
    node.accept(founder(1), |it| it.stage = Stage::Forming);
    let parts = seen!(node, (_, Output::Write(it)) => (it.node.is_some(), it.core.is_some()));
    assert_eq!(parts[0], (true, true));
}

#[test]
fn a_greeting_does_not_wait_for_a_message_to_be_synced() {
    let mut node = durable(|_| ());
    node.syncs = false;
    node.broadcast();
    node.accept(founder(1), |_| ());
    assert_eq!(
        seen!(node, (_, Output::Send(_, Frame::Greeting(_))) => ()).len(),
        1
    );
}

#[test]
fn a_receipt_and_a_record_do_not_wait_for_the_nodes_own_part() {
    let mut node = durable(|it| it.broadcast.record = true);
    node.syncs = false;
    node.accept(founder(1), |it| it.session = 7);
    node.frames(2, [Frame::Test]);
    let receipts = seen!(node, (_, Output::Send(on, Frame::Receipt(_))) => node.end(*on));
    assert_eq!(receipts, [2]);
    assert!(!seen!(node, (_, Output::Record(_)) => ()).is_empty());
}

#[test]
fn a_failed_disk_says_nothing_on_a_connection_that_has_closed() {
    let mut node = durable(|_| ());
    node.close(1);
    node.forget();
    node.input(|it| it.handle_disk_failure("full".into()));
    assert_eq!(seen!(node, (_, Output::Send(on, _)) => node.end(*on)), [2]);
}

#[test]
fn a_failed_disk_lets_nothing_out_that_waited_for_it() {
    let mut node = durable(|_| ());
    node.syncs = false;
    node.broadcast();
    node.input(|it| it.handle_disk_failure("full".into()));
    node.input(|it| it.handle_synced(u64::MAX));
    assert_eq!(
        (packets_sent(&node), node.stop()),
        (0, Some((0, Stop::Failed("full".into()))))
    );
    assert_told_both_peers_only_that_it_is_silent(&node);
}

#[test]
fn a_node_that_leaves_says_only_that_it_is_silent() {
    let mut node = durable(|_| ());
    node.input(|it| it.stop(Stop::Left));
    assert_told_both_peers_only_that_it_is_silent(&node);
}

#[test]
fn a_peer_that_says_it_is_silent_is_lost_at_once_and_may_come_back() {
    let mut node = Node::running(3, &[1, 2], |_| ());
    node.report(1, |it| it.silent = vec![founder(1)]);
    node.accept(founder(1), |it| (it.session, it.stage) = (1, Stage::Formed));
    let news = seen!(node, (_, it @ (Output::PeerUp(_) | Output::PeerDown(..))) => it.clone());
    assert_eq!(
        news,
        [
            Output::PeerDown(founder(1), Departure::Lost),
            Output::PeerUp(founder(1))
        ]
    );
}

#[test]
fn a_reboot_goes_on_with_its_numbers_above_every_session_that_it_had() {
    let mut node = durable(|_| ());
    node.accept(founder(2), |it| it.session = 4);
    node.broadcast();
    let mut node = rebooted(node, |_| ());
    assert_eq!(node.machine.last_seq(), Seq(1));
    let dials = seen!(node, (_, Output::Dial(_, it)) => (it.from, it.session));
    assert_eq!(dials, [(founder(0), 5); 2]);
    let stale = node.accept(founder(2), |it| it.session = 4);
    assert!(node.is_closed(stale) && node.machine.broadcast("early".into()).is_err());
    node.accept(founder(1), |it| it.session = 5);
    node.packets(1, [have(founder(0), 1, 2)]);
    assert_eq!(seen!(node, (_, Output::Joined) => ()).len(), 1);
    assert_eq!(node.machine.broadcast("next".into()), Ok(Seq(2)));
}

#[test]
fn a_reboot_waits_for_no_dead_peer_unless_it_requires_a_majority() {
    for (requires, stage) in [(false, Stage::Running), (true, Stage::Formed)] {
        let mut node = rebooted(durable(|_| ()), |it| it.require_majority = requires);
        for id in 1..=2 {
            assert_eq!(node.machine.stage(), Stage::Formed);
            node.input(|it| it.handle_dial_failed(ProcessId(id), DialFailure::Refused));
        }
        assert_eq!((node.machine.stage(), node.stop()), (stage, None));
    }
}

#[test]
fn half_of_the_nodes_are_no_majority_after_a_reboot() {
    let node = Node::configured(4, founder(0), |it| it.durable = true).formed(4, &[1]);
    let mut node = rebooted(node, |it| it.require_majority = true);
    node.accept(founder(1), |it| it.session = 1);
    node.packets(1, [have(founder(1), 0, 1)]);
    assert_eq!((node.machine.stage(), node.stop()), (Stage::Formed, None));
}

#[test]
fn a_reboot_that_leaves_with_payloads_gives_up_only_if_it_has_not_rejoined() {
    for has_rejoined in [false, true] {
        let mut node = rebooted(durable(|_| ()), |_| ());
        if has_rejoined {
            node.accept(founder(1), |it| it.session = 1);
            node.packets(1, [have(founder(1), 0, 1)]);
            node.broadcast();
        }
        (node.application.queued, node.application.leaving) = (Seq(1), true);
        node.wait(6000);
        let why = node.stop().map(|(_, why)| why);
        assert_eq!(why, (!has_rejoined).then_some(Stop::NeverFormed(1)));
    }
}

#[test]
fn a_reboot_tells_the_healer_of_a_life_only_if_just_the_nodes_part_has_it() {
    for (stored, news) in [(founder(1), 0), (life(1, 1), 1)] {
        let mut node = durable(|_| ());
        node.saved.as_mut().unwrap().node.lives[0] = known(stored);
        let saved = node.saved.clone().unwrap();
        let mut config = Config::default();
        config.broadcast.record = true;
        let mut next =
            Node::of(Machine::resume(cube(3), saved, Settings::default(), config).unwrap());
        next.saved = node.saved;
        next.input(|_| ());
        let opened =
            seen!(next, (_, Output::Record(it)) if it.to_string().contains("opened") => ());
        assert_eq!(opened.len(), news);
        assert_eq!(
            next.saved.unwrap().core.process.lives.get(ProcessId(1)),
            stored
        );
    }
}

#[test]
fn an_id_that_has_never_started_is_not_stored() {
    let mut node = durable(|it| it.max_ids = 8);
    node.input(|it| it.handle_members(4, &[]));
    node.accept(founder(1), |it| it.session = 1);
    let stored = node.saved.unwrap().node.lives;
    assert_eq!(stored, [1, 2].map(founder).map(known));
}

#[test]
fn an_old_copy_of_the_store_is_found_out_before_it_broadcasts() {
    for source in [founder(0), founder(2)] {
        let mut node = rebooted(durable(|_| ()), |_| ());
        node.accept(founder(1), |it| it.session = 1);
        node.packets(1, [have(source, 1, 3)]);
        assert_eq!(node.stop(), Some((0, Stop::StaleStore(ProcessId(1)))));
    }
    let mut node = rebooted(durable(|_| ()), |_| ());
    node.accept(founder(1), |it| it.you = known(life(0, 1)));
    assert_eq!(node.stop(), Some((0, Stop::StaleStore(ProcessId(1)))));
}

#[test]
fn an_old_copy_is_found_out_by_a_peer_that_is_still_in_a_later_boots_session() {
    let mut node = rebooted(durable(|_| ()), |_| ());
    node.accept(founder(1), |it| it.session = 1);
    node.frames(1, [Frame::Receipt(40)]);
    assert_eq!(node.stop(), Some((0, Stop::StaleStore(ProcessId(1)))));
}

#[test]
fn a_copy_of_a_peer_that_still_answers_is_turned_away() {
    let mut node = Node::running(3, &[1, 2], |_| ());
    for wait in [0, 1500] {
        node.wait(wait);
        node.accept(founder(1), |it| (it.session, it.stage) = (1, Stage::Formed));
    }
    let answers = seen!(node, (_, Output::Send(_, Frame::Greeting(it))) => it.admission);
    assert_eq!(answers, [Admission::Later, Admission::Duplicate]);
}

/// Founder 1 no longer has its first message.
fn refusal() -> Packet {
    Packet::Refusal {
        after: id(founder(1), 0),
        kept_after: Position {
            batch: BatchSeq(1),
            next: Seq(2),
        },
        stable: BatchSeq(0),
        lives: Default::default(),
        holders: Holders::default(),
    }
}

#[test]
fn a_refusal_that_waits_ends_with_its_session() {
    let mut node = rebooted(durable(|_| ()), |_| ());
    node.accept(founder(1), |it| it.session = 1);
    node.packets(1, [tree(founder(1), 2), refusal()]);
    let on = node.accept(founder(1), |it| it.session = 2);
    let (number, received, packet) = (0, 0, tree(founder(1), 2));
    let again = Frame::Packet {
        number,
        received,
        packet,
    };
    node.frames(1, [again]);
    assert!(node.sent(on).iter().any(|it| it.1 == fetch(founder(1), 0)));
    node.wait(11_000);
    assert_eq!(seen!(node, (at, Output::Abandoned { .. }) => *at), []);
}

#[test]
fn after_a_reboot_one_refusal_waits_for_the_peers_that_are_not_back() {
    for returns in [true, false] {
        let mut node = rebooted(durable(|_| ()), |_| ());
        node.accept(founder(1), |it| it.session = 1);
        node.packets(1, [tree(founder(1), 2)]);
        node.packets(1, [refusal()]);
        node.wait(9000);
        let back = returns.then(|| node.accept(founder(2), |it| it.session = 1));
        node.wait(2000);
        let gave_up = seen!(node, (at, Output::Abandoned { .. }) => *at);
        assert_eq!(gave_up, Vec::from_iter((!returns).then_some(10_000)));
        let asked = seen!(node, (at, Output::Send(on, Frame::Packet { packet, .. }))
            if Some(*on) == back && *packet == fetch(founder(1), 0) => *at);
        assert_eq!(asked.iter().any(|&at| at < 10_000), returns);
    }
}

#[test]
fn a_sender_that_is_cut_off_waits_and_keeps_what_nobody_else_has() {
    let mut node = durable(|it| it.retain_bytes = 500);
    node.mute.extend([1, 2]);
    node.wait(6000);
    (0..3).for_each(|_| node.broadcast());
    assert!(matches!(
        node.machine.broadcast("x".into()),
        Err(BroadcastError::QueueFull(_))
    ));
    assert!(node.machine.retained_bytes() <= 500);
    let kept_after = |node: &mut Node| {
        node.input(|it| it.evict(id(founder(0), 3)));
        node.saved.as_ref().unwrap().core.streams[0].kept_after
    };
    assert_eq!(kept_after(&mut node), BatchSeq(0));

    node.mute.clear();
    let on = node.accept(founder(1), |it| it.session = 1);
    node.packets(1, [fetch(founder(0), 0)]);
    assert_eq!(
        seen!(node, (_, Output::Load(it)) => *it),
        [id(founder(0), 0)]
    );
    let stored = vec![Arc::new(message(founder(0), 1, &[]))];
    node.input(|it| it.handle_loaded(id(founder(0), 0), stored.clone()));
    let is_answer =
        |it: &_| matches!(it, Packet::Data { messages, more: true, .. } if *messages == stored);
    assert!(node.sent(on).iter().any(|(_, it)| is_answer(it)));
    node.packets(1, [have(founder(0), 1, 2)]);
    assert_eq!(kept_after(&mut node), BatchSeq(1));
    assert_eq!(node.machine.broadcast("x".into()), Ok(Seq(4)));
}

#[test]
fn a_store_that_has_lost_a_message_stops_the_node() {
    let mut node = durable(|it| it.retain_bytes = 0);
    node.broadcast();
    node.packets(1, [fetch(founder(0), 0)]);
    node.input(|it| it.handle_loaded(id(founder(0), 0), Vec::new()));
    assert!(matches!(node.stop(), Some((_, Stop::Failed(why))) if why.contains("damaged")));
}

#[test]
fn a_peer_that_has_never_met_the_original_does_not_vouch_for_a_copy() {
    let mut node = Node::running(8, &[1, 2, 4], |_| ());
    node.accept(founder(7), |it| (it.session, it.stage) = (1, Stage::Formed));
    let answers = seen!(node, (_, Output::Send(_, Frame::Greeting(it))) => it.admission);
    assert_eq!(answers, [Admission::Later]);
}

#[test]
fn a_reboot_that_waits_for_a_majority_is_not_put_off_once_it_is_borne_out() {
    let node = Node::configured(5, founder(0), |it| it.durable = true).formed(5, &[1]);
    let mut node = rebooted(node, |it| it.require_majority = true);
    node.accept(founder(1), |it| it.session = 1);
    node.packets(1, [have(founder(1), 0, 1)]);
    node.forget();
    node.accept(founder(2), |it| it.session = 1);
    let stages = seen!(node, (_, Output::Send(_, Frame::Greeting(it))) => it.stage);
    assert_eq!(stages, [Stage::Running]);
    assert_eq!(seen!(node, (_, Output::Joined) => ()).len(), 1);
}

#[test]
fn a_reboot_is_no_latecomer_to_a_cluster_that_formed_anew_without_it() {
    let mut node = rebooted(durable(|_| ()), |it| it.require_majority = true);
    node.accept(life(1, 1), |it| it.you.nonce = None);
    let stages = seen!(node, (_, Output::Send(_, Frame::Greeting(it))) => it.stage);
    assert_eq!((stages, node.stop()), (vec![Stage::Running], None));
}

#[test]
fn two_reboots_whose_dials_cross_keep_a_connection() {
    let mut node = rebooted(durable(|_| ()), |_| ());
    let greeting = |it: &mut Greeting| (it.session, it.stage, it.epoch) = (1, Stage::Formed, 1);
    node.greet(founder(1), Some(1), greeting);
    let theirs = node.accept(founder(1), greeting);
    assert!(!node.is_closed(theirs));
}
