//! The healer: that it is the broadcaster while no session breaks, and what it refuses.

use std::sync::Arc;

use proptest::prelude::*;
use vcube_proto::healing::{Config, Have, Healer, Holders, Output, Packet, Position, Run};
use vcube_proto::{Action, BatchSeq, Envelope, Error, Guarantee, Identity, Notice, ProcessId};
use vcube_proto::{Roster, Seq};

use crate::support::*;

fn healer(n: u32, me: Identity) -> Healer {
    Healer::new(cube(n), me, Config::default()).unwrap()
}

fn tree_of(source: Identity, batch: u64) -> Packet {
    let (message, stable) = (Arc::new(message(source, batch, &[])), BatchSeq(0));
    Packet::Tree { message, stable }
}

/// The broadcaster's form of a TREE or an ACK.
fn plain(packet: &Packet) -> vcube_proto::Packet {
    match packet {
        Packet::Tree { message, .. } => vcube_proto::Packet::Tree(message.clone()),
        Packet::Ack { message, .. } => vcube_proto::Packet::Ack(*message),
        other => panic!("a crash alone led to {other:?}"),
    }
}

fn as_action(from: Identity, output: &Output) -> Option<Action> {
    Some(match *output {
        Output::Send { to, ref packet } => {
            let packet = plain(packet);
            Action::Send(Envelope { from, to, packet })
        }
        Output::Deliver(ref message) => Action::Deliver(message.clone()),
        Output::StreamStart { source, first } => Action::StreamStart { source, first },
        Output::Complete { message, last, .. } => Action::Complete { message, last },
        _ => return None,
    })
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn with_crashes_alone_it_takes_the_broadcasters_steps(
        n in 2..12u32,
        guarantee in prop_oneof![Just(Guarantee::BestEffort), Just(Guarantee::Reliable)],
        choices in prop::collection::vec((0..40u8, any::<u32>()), 300),
    ) {
        let mut config = Config::default();
        config.broadcast.guarantee = guarantee;
        let start = |id| {
            let healer = Healer::new(cube(n), founder(id), config).unwrap();
            Some((healer, configured(n, id, |c| *c = config.broadcast)))
        };
        let mut pairs: Vec<_> = (0..n).map(start).collect();
        let mut wire = Vec::<(Identity, Identity, Packet)>::new();
        let mut news = Vec::<(u32, u32)>::new();
        for (kind, pick) in choices {
            let (mut packet, mut notice, mut at) = (None, None, pick % n);
            match kind {
                0 if pairs[at as usize].take().is_some() => news.extend((0..n).map(|i| (i, at))),
                1..10 if !news.is_empty() => {
                    let (i, about) = news.swap_remove(pick as usize % news.len());
                    (at, notice) = (i, Some(founder(about)));
                }
                13.. if !wire.is_empty() => {
                    let (from, to, sent) = wire.swap_remove(pick as usize % wire.len());
                    (at, packet) = (to.id.0, Some((from, sent)));
                }
                _ => {}
            }
            let Some((healer, core)) = &mut pairs[at as usize] else { continue };
            let to = founder(at);
            match (packet, notice) {
                // What a crashed process had in flight may be lost.
                (Some((from, _)), _) if healer.is_lost(from.id) => {}
                (Some((from, packet)), _) => {
                    core.handle_packet(Envelope { from, to, packet: plain(&packet) }).unwrap();
                    healer.handle_packet(from, packet).unwrap();
                }
                (_, Some(dead)) => {
                    core.handle_notice(Notice::crashed(dead)).unwrap();
                    healer.handle_lost(dead.id).unwrap();
                }
                _ => prop_assert_eq!(healer.broadcast("x".into()), core.broadcast("x".into())),
            }
            let (mut expected, outputs) = (actions(core), outputs(healer));
            expected.retain(|action| match action {
                Action::Send(envelope) => !healer.is_lost(envelope.to.id),
                other => !matches!(other, Action::ViewChanged(_)),
            });
            for action in outputs.iter().filter_map(|output| as_action(to, output)) {
                let place = expected.iter().position(|other| *other == action);
                expected.swap_remove(place.unwrap_or_else(|| panic!("{to} adds {action:?}")));
            }
            prop_assert_eq!(expected, []);
            wire.extend(outputs.into_iter().filter_map(|output| match output {
                Output::Send { to: peer, packet } => Some((to, peer, packet)),
                _ => None,
            }));
        }
    }
}

#[test]
fn an_idle_link_is_silent_and_a_tree_under_way_is_not_offered() {
    let (mut source, peer) = (healer(2, founder(0)), ProcessId(1));
    let offers = |source: &mut Healer| {
        source.compare(peer);
        let offers = outputs(source)
            .into_iter()
            .filter_map(|output| match output {
                Output::Send {
                    packet: Packet::Have(have),
                    ..
                } => Some(have.streams.first().map_or(0, |stream| stream.offer.0)),
                _ => None,
            });
        Vec::from_iter(offers)
    };
    assert_eq!(
        [offers(&mut source), offers(&mut source)],
        [vec![0], vec![]]
    );
    source.broadcast("x".into()).unwrap();
    assert_eq!(
        [offers(&mut source), offers(&mut source)],
        [vec![0], vec![]]
    );
    (0..39).for_each(|_| source.tick());
    assert_eq!(offers(&mut source), []);
    source.tick();
    assert_eq!(offers(&mut source), [1, 1]);
}

#[test]
fn each_tick_tells_the_next_peer_that_stays_behind_and_is_not_lost() {
    let mut source = healer(5, founder(0));
    source.handle_lost(ProcessId(2)).unwrap();
    source.broadcast("x".into()).unwrap();
    (0..39).for_each(|_| source.tick());
    outputs(&mut source);
    for peer in [1, 3, 4, 1] {
        source.tick();
        let told = outputs(&mut source);
        assert!(
            matches!(told[..], [Output::Send { to, .. }] if to == founder(peer)),
            "{told:?}"
        );
    }
}

#[test]
fn news_of_a_session_that_is_no_news_is_no_step() {
    let mut config = Config::default();
    config.broadcast.record = true;
    let mut healer = Healer::new(cube(3), founder(0), config).unwrap();
    healer.handle_lost(ProcessId(2)).unwrap();
    let before = healer.clone();
    healer.handle_opened(founder(1)).unwrap();
    healer.handle_lost(ProcessId(2)).unwrap();
    assert_eq!(healer, before);
}

#[test]
fn it_has_room_for_just_the_payloads_that_it_would_take() {
    let mut config = Config::default();
    config.broadcast.max_queued_bytes = 200;
    let mut source = Healer::new(cube(2), founder(0), config).unwrap();
    for (size, fits) in [(500, true), (100, true), (500, false)] {
        assert_eq!(source.has_room(size), fits);
        assert_eq!(source.broadcast(vec![0; size].into()).is_ok(), fits);
    }
}

#[test]
fn a_retained_batch_costs_its_bytes_and_64_for_each_payload_and_128_more() {
    let mut source = healer(2, founder(0));
    for size in [1, 10, 20, 30] {
        source.broadcast(vec![0; size].into()).unwrap();
    }
    let first = source.retained_bytes();
    source.handle_lost(ProcessId(1)).unwrap();
    assert_eq!(source.retained_bytes() - first, 60 + 3 * 64 + 128);
}

#[test]
fn past_the_limit_the_oldest_message_of_any_stream_goes() {
    let mut config = Config::default();
    // Two messages of one byte, with their overhead.
    config.retain_bytes = 2 * (1 + 64 + 128);
    let mut healer = Healer::new(cube(4), founder(0), config).unwrap();
    for source in [2, 1, 3].map(founder) {
        healer.handle_packet(source, tree_of(source, 1)).unwrap();
    }
    assert_eq!(healer.retained_bytes(), config.retain_bytes);
    let is_retained = [1, 2, 3].map(|source| {
        let after = id(founder(source), 0);
        healer
            .handle_packet(founder(1), Packet::Fetch { after })
            .unwrap();
        matches!(outputs(&mut healer).pop(), Some(Output::Send { packet, .. }) if packet.delivers())
    });
    assert_eq!(is_retained, [true, false, true]);
}

#[test]
fn a_retirement_that_an_ack_tells_of_frees_the_other_streams_too() {
    let mut healer = healer(3, founder(0));
    healer.handle_lost(ProcessId(2)).unwrap();
    (healer.handle_packet(founder(1), tree_of(founder(1), 1))).unwrap();
    healer.broadcast("x".into()).unwrap();
    let run = |(from, through)| Run {
        from: ProcessId(from),
        after: BatchSeq(0),
        through: BatchSeq(through),
    };
    let mut acknowledge = |source, lives: &[Identity]| {
        let ack = Packet::Ack {
            message: id(founder(source), 1),
            lives: lives.iter().copied().collect(),
            holders: Holders::from_runs([(0, 1), (2, 0)].map(run).into()).unwrap(),
        };
        healer.handle_packet(founder(1), ack).unwrap();
        healer.retained_bytes()
    };
    assert_eq!(acknowledge(1, &[]), 2 * (1 + 64 + 128));
    assert_eq!(acknowledge(0, &[Identity::retired(ProcessId(2))]), 0);
}

#[test]
fn an_answer_keeps_within_the_limits_on_a_batch() {
    let mut config = Config::default();
    config.broadcast.max_batch_bytes = 25;
    let mut source = Healer::new(cube(2), founder(0), config).unwrap();
    source.handle_lost(ProcessId(1)).unwrap();
    for size in [10, 10, 10, 40, 1] {
        source.broadcast(vec![0; size].into()).unwrap();
    }
    source.handle_opened(founder(1)).unwrap();
    for (after, count, has_more) in [(0, 2, true), (2, 1, true), (3, 1, true), (4, 1, false)] {
        let after = id(founder(0), after);
        (source.handle_packet(founder(1), Packet::Fetch { after })).unwrap();
        let Some(Output::Send {
            packet: Packet::Data { messages, more, .. },
            ..
        }) = outputs(&mut source).pop()
        else {
            panic!("no DATA")
        };
        assert_eq!((messages.len(), more), (count, has_more));
    }
}

#[test]
fn what_no_correct_process_sends_is_refused_and_changes_nothing() {
    let (me, peer) = (founder(0), founder(1));
    let mut healer = healer(4, me);
    healer.handle_packet(peer, tree_of(peer, 1)).unwrap();
    healer.handle_opened(life(2, 2)).unwrap();
    let have = |lives: &[Identity]| {
        Packet::Have(Have {
            lives: lives.iter().copied().collect(),
            has_baseline: true,
            plea: 0,
            streams: Vec::new(),
        })
    };
    let data = |batches: &[u64]| Packet::Data {
        after: id(peer, 1),
        messages: (batches.iter().map(|&k| message(peer, k, &[]).into())).collect(),
        more: false,
    };
    let refusal = |next, from| Packet::Refusal {
        after: id(peer, 1),
        kept_after: Position {
            batch: BatchSeq(5),
            next: Seq(next),
        },
        stable: BatchSeq(0),
        lives: Roster::default(),
        holders: Holders::from_runs(vec![Run {
            from: ProcessId(from),
            after: BatchSeq(0),
            through: BatchSeq(1),
        }])
        .unwrap(),
    };
    let mut skewed = message(peer, 2, &[]);
    skewed.first = Seq(7);
    let (message, stable) = (Arc::new(skewed), BatchSeq(0));
    for (from, packet, cause) in [
        (me, have(&[]), "its own id"),
        (founder(9), have(&[]), "no process 9"),
        (life(1, 1), have(&[life(1, 1)]), "before its session"),
        (peer, have(&[life(1, 1)]), "another life of its sender"),
        (peer, tree_of(life(1, 1), 1), "another life of its sender"),
        (peer, have(&[life(7, 1)]), "no process 7"),
        (peer, have(&[life(0, 1)]), "must stop"),
        (peer, tree_of(me, 1), "must stop"),
        (peer, tree_of(founder(3), 0), "does not announce"),
        (peer, Packet::Tree { message, stable }, "do not follow on"),
        (peer, data(&[]), "not those asked for"),
        (peer, data(&[3]), "not those asked for"),
        (peer, data(&[2, 4]), "not those asked for"),
        (peer, refusal(5, 0), "no stream has"),
        (peer, refusal(6, 4), "no process 4"),
    ] {
        let before = healer.clone();
        let error = healer.handle_packet(from, packet).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
        assert_eq!(healer, before);
    }
    let old = life(2, 1);
    assert_eq!(healer.handle_opened(old), Err(Error::Superseded(old)));
    let before = healer.clone();
    healer.handle_packet(old, tree_of(old, 1)).unwrap();
    assert_eq!(healer, before);
    assert_eq!(Holders::from_runs(vec![Run::default(); 2]), None);
}
