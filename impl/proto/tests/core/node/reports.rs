//! What a node passes on about the others, and what it makes of their word.

use super::harness::*;

/// The reports to 2, with their times.
fn reports(node: &Node) -> Vec<(u64, Report)> {
    seen!(node, (at, Output::Send(on, Frame::Report(it))) if node.end(*on) == 2 => (*at, (**it).clone()))
}

fn quiet_cluster() -> Node {
    let mut node = Node::running(8, &[1, 2, 4], |_| ());
    node.wait(1000);
    node.forget();
    node
}

#[test]
fn news_is_passed_on_once_and_what_follows_within_25_ms_shares_a_report() {
    let mut node = quiet_cluster();
    let news = [known(life(3, 1)), gone(founder(5)), known(life(6, 2))];
    for life in news.into_iter().chain(news) {
        node.report(1, |it| it.lives = vec![life]);
        node.wait(5);
    }
    node.wait(100);
    let report = |lives: &[Life]| Report {
        lives: lives.into(),
        watching: true,
        ..Report::default()
    };
    assert_eq!(
        reports(&node),
        [(1000, report(&news[..1])), (1025, report(&news[1..]))]
    );
}

#[test]
fn a_new_connection_is_told_everything_at_once() {
    let mut node = quiet_cluster();
    node.report(1, |it| it.lives = vec![gone(founder(7))]);
    node.forget();
    node.accept(founder(2), |_| ());
    let [(_, report)] = &reports(&node)[..] else {
        panic!("{:?}", node.log)
    };
    assert_eq!(report.formation, Some((0..8).map(founder).collect()));
    let lives = (0..7).map(founder).map(known).chain([gone(founder(7))]);
    assert_eq!(report.lives, Vec::from_iter(lives));
}

#[test]
fn a_goodbye_counts_only_from_the_process_that_is_known() {
    let mut node = quiet_cluster();
    let twin = Life {
        nonce: Some(Nonce::MAX),
        ..gone(founder(3))
    };
    node.machine.poll_peers();
    node.report(1, |it| {
        (it.lives, it.formation) = (vec![twin], Some([founder(1)].into()))
    });
    assert_eq!(node.machine.poll_peers(), None);
    node.report(1, |it| {
        it.lives = vec![gone(founder(4)), known(founder(4)), gone(life(5, 1))]
    });
    let down = seen!(node, (_, Output::PeerDown(who, how)) => (who.id.0, *how));
    assert_eq!(down, [(4, Departure::Left), (5, Departure::Lost)]);
    let peers = node.machine.poll_peers().unwrap();
    let ids = |is: fn(&&PeerState) -> bool| {
        Vec::from_iter(peers.iter().filter(is).map(|it| it.process.id.0))
    };
    assert_eq!(
        [ids(|it| !it.up), ids(|it| it.connected)],
        [vec![4, 5], vec![0, 1, 2]]
    );
}

#[test]
fn a_node_that_is_starting_takes_the_clusters_word_over_a_twins() {
    for (formation, is_closed) in [(None, false), (Some([founder(0)].into()), true)] {
        let mut node = Node::new(4, founder(0), |_| ());
        let starting = |it: &mut Greeting| it.stage = Stage::Forming;
        let twin = node.accept(founder(2), |it| {
            (it.stage, it.nonce) = (Stage::Forming, Nonce::MAX)
        });
        let witness = node.accept(founder(1), starting);
        node.report(1, |it| {
            (it.lives, it.formation) = ([1, 2].map(founder).map(known).into(), formation)
        });
        assert_eq!(
            [twin, witness].map(|it| node.is_closed(it)),
            [is_closed, false]
        );
    }
}

#[test]
fn a_neighbours_hearsay_is_checked_and_passed_on_only_if_the_check_goes_unanswered() {
    for (from, about, answers, is_passed_on) in [
        (1, founder(7), false, true),
        (1, founder(7), true, false),
        (1, life(7, 1), false, false),
        (1, founder(0), false, false),
        (3, founder(7), false, false),
    ] {
        let mut node = quiet_cluster();
        node.dials_end = None;
        node.accept(founder(3), |_| ());
        node.report(from, |it| it.silent = vec![about]);
        if answers {
            node.greet(founder(7), Some(1), |_| ());
        }
        node.wait(1000);
        assert_eq!(node.dialled().contains(&7), answers || is_passed_on);
        let said = Vec::from_iter(reports(&node).into_iter().map(|(at, it)| (at, it.silent)));
        assert_eq!(
            said,
            Vec::from_iter(is_passed_on.then(|| (1250, vec![about])))
        );
        assert_eq!(node.suspicions(), []);
    }
}

#[test]
fn a_lost_peer_is_dialled_soon_after_a_neighbour_has_it_back() {
    let mut node = Node::running(128, &[1], |_| ());
    node.report(1, |it| it.silent = vec![founder(127)]);
    node.wait(10_000);
    node.forget();
    while node.dials(127).is_empty() && node.now < 30_000 {
        node.wait(100);
    }
    node.forget();
    for (silent, dials) in [(vec![founder(127)], 0), (vec![], 1)] {
        node.report(1, |it| it.silent = silent);
        node.wait(300);
        assert_eq!(node.dials(127).len(), dials);
    }
    // The peer is likely to dial first, so this node gives it 100 to 200 ms.
    assert!((100..=200).contains(&(node.dials(127)[0] + 300 - node.now)));
}
