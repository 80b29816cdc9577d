//! Which process is admitted as an id, and which of its connections is used.

use super::harness::*;

/// What the node answers to a later life of `id` that is starting.
fn answer_to_rival(node: &mut Node, id: u32) -> Admission {
    let on = node.accept(life(id, 1), |it| it.stage = Stage::Forming);
    seen!(node, (_, Output::Send(it, Frame::Greeting(answer))) if *it == on => answer.admission)[0]
}

#[test]
fn of_two_connections_the_higher_epoch_is_kept_and_then_the_higher_dialler() {
    for (dialled, epoch, is_kept) in [
        (None, 4, false),
        (None, 5, true),
        (None, 6, true),
        (Some(5), 9, false),
        (Some(6), 6, true),
    ] {
        let mut node = Node::running(2, &[1], |_| ());
        let old = node.accept(founder(1), |it| it.epoch = 5);
        let new = node.greet(founder(1), dialled, |it| it.epoch = epoch);
        assert_eq!([old, new].map(|it| node.is_closed(it)), [is_kept, !is_kept]);
        node.close(1);
        node.wait(25);
        assert_eq!(
            seen!(node, (_, Output::Dial(_, it)) => it.epoch),
            [epoch.max(5) + 1]
        );
    }
}

#[test]
fn a_greeting_that_is_out_of_date_or_meant_for_another_is_turned_away() {
    let changes: [fn(&mut Greeting); 7] = [
        |it| it.session = 1,
        |it| it.from.incarnation.0 = 1,
        |it| it.nonce = Nonce::MAX,
        |it| it.admission = Admission::Later,
        |it| it.you = known(founder(1)),
        |it| it.from = founder(0),
        |it| it.from = founder(2),
    ];
    for change in changes {
        let mut node = Node::running(2, &[1], |_| ());
        let used = node.accept(life(1, 2), |it| it.session = 2);
        let refused = node.accept(life(1, 2), |it| {
            it.session = 2;
            change(it);
        });
        assert_eq!([used, refused].map(|it| node.is_closed(it)), [false, true]);
        assert_eq!(node.stop(), None);
    }
}

#[test]
fn a_rival_is_a_duplicate_once_the_old_life_has_answered_for_a_second() {
    let mut node = Node::running(2, &[1], |_| ());
    node.wait(2000);
    assert_eq!(answer_to_rival(&mut node, 1), Admission::Later);
    node.wait(999);
    assert_eq!(answer_to_rival(&mut node, 1), Admission::Later);
    node.wait(1);
    assert_eq!(answer_to_rival(&mut node, 1), Admission::Duplicate);
    assert_eq!(seen!(node, (_, Output::Duplicate(id)) => id.0), [1]);
    // A rival that has not called for a failure timeout is forgotten.
    node.wait(5000);
    assert_eq!(answer_to_rival(&mut node, 1), Admission::Duplicate);
    node.wait(5250);
    assert_eq!(answer_to_rival(&mut node, 1), Admission::Later);
}

#[test]
fn a_rival_is_admitted_once_a_dial_that_began_after_its_call_has_failed() {
    let mut node = Node::running(8, &[1, 2, 4], |_| ());
    node.close(1);
    node.wait(1000);
    assert_eq!(answer_to_rival(&mut node, 1), Admission::Later);
    assert_eq!(answer_to_rival(&mut node, 1), Admission::Welcome);
    let news = seen!(node, (_, it @ (Output::PeerDown(..) | Output::PeerUp(_))) => it.clone());
    assert_eq!(
        news,
        [
            Output::PeerDown(founder(1), Departure::Lost),
            Output::PeerUp(life(1, 1))
        ]
    );
    // This node does not watch 7, so it leaves that one to those who do.
    for _ in 0..2 {
        assert_eq!(answer_to_rival(&mut node, 7), Admission::Later);
    }
}

#[test]
fn a_node_that_hears_of_another_claim_to_its_id_renumbers_if_it_can_and_otherwise_stops() {
    let twin = Life {
        nonce: Some(Nonce::MAX),
        ..known(founder(0))
    };
    let duplicate = Some((0, Stop::Duplicate(ProcessId(1))));
    for (claim, next) in [(twin, 1), (gone(founder(0)), 1), (known(life(0, 4)), 5)] {
        for by_report in [false, true] {
            let mut starting = Node::new(3, founder(0), |_| ());
            starting.accept(founder(1), |it| it.stage = Stage::Forming);
            let mut running = Node::running(3, &[1], |_| ());
            for node in [&mut starting, &mut running] {
                match by_report {
                    true => node.report(1, |it| it.lives = vec![claim]),
                    false => _ = node.accept(founder(1), |it| it.you = claim),
                }
            }
            assert_eq!(
                starting.stop(),
                Some((0, Stop::Renumber(Incarnation(next))))
            );
            // A running node believes a report only about a later life.
            assert_eq!(
                running.stop(),
                duplicate.clone().filter(|_| !by_report || next > 1)
            );
        }
    }
    let mut node = Node::new(3, life(0, 1), |_| ());
    node.accept(founder(1), |it| it.admission = Admission::Duplicate);
    assert_eq!(node.stop(), duplicate);
}

#[test]
fn a_running_node_does_not_stop_on_the_word_of_a_process_that_is_starting_or_out_of_date() {
    let mut node = Node::running(2, &[1], |_| ());
    node.accept(founder(1), |it| {
        (it.stage, it.you) = (Stage::Formed, gone(founder(0)))
    });
    node.accept(founder(1), |it| {
        (it.nonce, it.you) = (Nonce::MAX, known(life(0, 1)))
    });
    node.accept(founder(1), |it| it.admission = Admission::Duplicate);
    assert_eq!(node.stop(), None);
}

#[test]
fn a_peer_that_is_starting_may_know_an_earlier_life_of_this_node_but_not_a_later_one() {
    for (incarnation, stop) in [(0, None), (2, Some((0, Stop::Duplicate(ProcessId(1)))))] {
        let mut node = Node::new(2, life(0, 1), |_| ());
        node.accept(founder(1), |it| it.stage = Stage::Forming);
        node.accept(founder(1), |it| {
            (it.stage, it.you) = (Stage::Formed, known(life(0, incarnation)))
        });
        assert_eq!((node.machine.stage(), node.stop()), (Stage::Running, stop));
    }
}
