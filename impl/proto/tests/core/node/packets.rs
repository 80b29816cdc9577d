//! A session loses and repeats nothing, and none of its packets outlives it.

use super::harness::*;

/// The most packets that may await a peer's receipt, or be held back from it.
const LIMIT: u64 = 8192;

/// A node of two, which has sent `count` packets and had no receipt.
fn with_unconfirmed(count: u64) -> Node {
    let mut node = Node::running(2, &[1], |_| ());
    // Its first was a HAVE.
    node.packets(1, (1..count).map(|k| fetch(founder(1), k)));
    node
}

fn blamed(node: &Node) -> Vec<String> {
    seen!(node, (_, Output::Suspected(_, Suspicion::Broke(how))) => how.clone())
}

#[test]
fn a_new_connection_starts_with_every_packet_that_has_no_receipt() {
    for (count, confirmed) in [(2, 1), (3, 3), (258, 1), (1000, 300), (LIMIT, 1)] {
        let mut node = with_unconfirmed(count);
        let sent = node.sent(node.connections[&1]);
        assert!(sent.iter().map(|(number, _)| *number).eq(1..count));
        node.frames(1, [confirmed, 0].map(Frame::Receipt));
        node.close(1);
        let next = node.accept(founder(1), |_| ());
        let receipts = seen!(node, (_, Output::Send(on, Frame::Receipt(k))) if *on == next => *k);
        assert_eq!(receipts, [count - 1]);
        assert!(node.sent(next) == sent[confirmed as usize - 1..], "{count}");
        node.packets(1, [fetch(founder(1), 0)]);
        assert_eq!(node.sent(next).last().unwrap().0, count);
        assert_eq!(node.suspicions(), []);
    }
}

#[test]
fn a_packet_that_is_sent_again_is_handled_once() {
    let mut node = Node::running(2, &[1], |_| ());
    node.machine.take_counts();
    let frame = |number| Frame::Packet {
        number,
        received: 0,
        packet: fetch(founder(1), number),
    };
    node.frames(1, [0, 1].map(frame));
    node.accept(founder(1), |_| ());
    node.frames(1, [0, 1, 2].map(frame));
    node.frames(1, [frame(4)]);
    let it = node.machine.take_counts();
    assert_eq!(
        [
            it.packets_received,
            it.packets_sent,
            it.connections_opened,
            it.suspicions
        ],
        [3, 3, 1, 1]
    );
    assert_eq!(node.machine.take_counts(), Counts::default());
}

#[test]
fn the_next_session_starts_empty() {
    let mut node = with_unconfirmed(5);
    node.broadcast();
    let next = node.accept(founder(1), |it| it.session = 1);
    assert!(matches!(node.sent(next)[..], [(0, Packet::Have(_))]));
    assert_eq!(
        seen!(node, (_, Output::PeerDown(..) | Output::PeerUp(_)) => ()),
        []
    );
}

#[test]
fn a_packet_of_a_session_that_has_broken_already_does_not_leave_in_the_next() {
    let mut node = Node::running(2, &[1], |_| ());
    node.broadcast();
    node.broadcast();
    // The new life completes the first message, so the second starts in that life's first session.
    let next = node.accept(life(1, 1), |it| it.session = 1);
    assert_eq!(
        seen!(node, (_, Output::Complete { last, .. }) => last.0),
        [1, 2]
    );
    let sent = node.sent(next);
    let only_haves = sent.iter().all(|(_, it)| matches!(it, Packet::Have(_)));
    assert!(only_haves && !sent.is_empty(), "{sent:?}");
}

#[test]
fn a_packet_that_is_held_back_goes_with_its_session_and_not_with_its_connection() {
    for (from, session, delivered) in [(founder(1), 0, 2), (founder(1), 1, 1), (life(1, 1), 0, 1)] {
        let mut node = Node::running(3, &[1, 2], |_| ());
        node.application.has_room = false;
        node.packets(1, [tree(founder(1), 1)]);
        node.packets(2, [tree(founder(2), 1)]);
        node.accept(from, |it| it.session = session);
        node.application.has_room = true;
        node.wait(0);
        let sources = seen!(node, (_, Output::Deliver(it)) => it.id.source.id.0);
        assert_eq!(sources, [1, 2][2 - delivered..]);
    }
}

#[test]
fn receipts_go_out_every_256_packets_once_a_period_and_while_a_frame_arrives() {
    let mut node = Node::running(2, &[1], |it| it.test_interval = ms(9000));
    node.application.has_room = false;
    node.packets(1, vec![tree(founder(1), 1); 600]);
    node.wait(600);
    let from = (ProcessId(1), node.connections[&1]);
    node.input(|it| it.handle_frames(from, [], true));
    node.wait(600);
    node.frames(1, [Frame::Test]);
    let receipts = seen!(node, (at, Output::Send(_, Frame::Receipt(count))) => (*at, *count));
    assert_eq!(
        receipts,
        [(0, 256), (0, 512), (250, 600), (750, 600), (1200, 600)]
    );
}

#[test]
fn a_peer_is_suspected_just_past_each_limit_on_packets() {
    let mut node = with_unconfirmed(LIMIT);
    assert_eq!(node.suspicions(), []);
    node.packets(1, [fetch(founder(1), 0)]);
    assert_eq!(blamed(&node), ["it sends no receipts"]);

    let mut node = Node::running(2, &[1], |_| ());
    node.packets(1, [tree(founder(1), 1)]);
    node.application.has_room = false;
    let packet = tree(founder(1), 2);
    let frame = |number| Frame::Packet {
        number,
        received: 0,
        packet: packet.clone(),
    };
    node.frames(1, (1..=3).map(frame));
    node.accept(founder(1), |it| it.session = 1);
    node.frames(1, (0..LIMIT).map(frame));
    assert_eq!(node.suspicions(), []);
    node.frames(1, [frame(LIMIT)]);
    assert_eq!(blamed(&node), ["it sends without waiting for ACKs"]);
}

#[test]
fn what_no_correct_node_sends_breaks_the_session_at_once() {
    let packet = |number, received, packet| Frame::Packet {
        number,
        received,
        packet,
    };
    let silent = vec![founder(2)];
    for (frame, cause) in [
        (Frame::Receipt(2), "never sent"),
        (packet(0, 2, tree(founder(1), 1)), "never sent"),
        (packet(1, 0, tree(founder(1), 1)), "skipped"),
        (packet(0, 0, fetch(founder(2), 0)), "no process 2"),
        (
            Frame::Report(
                Report {
                    silent,
                    ..Report::default()
                }
                .into(),
            ),
            "does not exist",
        ),
    ] {
        let mut node = Node::running(2, &[1], |_| ());
        node.frames(1, [frame, packet(0, 0, tree(founder(1), 1))]);
        assert!(
            matches!(&blamed(&node)[..], [how] if how.contains(cause)),
            "{cause}"
        );
        assert!(node.is_closed(node.connections[&1]));
        assert_eq!(seen!(node, (_, Output::Deliver(_)) => ()), []);
    }
}

#[test]
fn a_message_whose_tree_takes_forty_periods_is_offered() {
    let mut node = Node::running(2, &[1], |_| ());
    node.broadcast();
    node.wait(10_100);
    let mut haves = seen!(node, (at, Output::Send(_, Frame::Packet { packet: Packet::Have(it), .. })) => (*at, it.streams[0].offer.0));
    haves.dedup();
    assert_eq!(haves, [(250, 0), (10_000, 1)]);
}
