//! Malformed and impossible inputs get a typed error and change nothing.

use bytes::Bytes;
use proptest::prelude::*;
use vcube_proto::*;

use crate::support::*;

fn refusal(core: &Broadcaster, from: Identity, to: Identity, packet: Packet) -> Error {
    let mut after = core.clone();
    let error = after.handle_packet(Envelope { from, to, packet });
    assert_eq!(&after, core);
    error.unwrap_err()
}

#[test]
fn ids_are_checked() {
    let (mut core, me) = (core(4, 1), founder(1));
    let unknown = Error::UnknownProcess {
        id: ProcessId(4),
        n: 4,
    };
    let good = || tree(message(founder(0), 1, &[]));
    assert_eq!(refusal(&core, founder(4), me, good()), unknown);
    assert_eq!(refusal(&core, me, me, good()), Error::OwnId(me.id));
    for to in [founder(0), life(1, 1)] {
        assert_eq!(
            refusal(&core, founder(0), to, good()),
            Error::Misaddressed { to, me }
        );
    }
    for bad in [
        message(founder(4), 1, &[]),
        message(founder(0), 1, &[life(4, 1)]),
    ] {
        assert_eq!(refusal(&core, founder(0), me, tree(bad)), unknown);
    }
    assert_eq!(
        core.handle_notice(Notice::crashed(founder(4))),
        Err(unknown.clone())
    );
    assert_eq!(
        Broadcaster::new(cube(4), ProcessId(4), Config::default()),
        Err(unknown)
    );
}

#[test]
fn a_process_learns_that_it_is_held_to_be_dead() {
    let (mut core, me) = (core(4, 1), founder(1));
    assert_eq!(core.handle_notice(Notice::alive(me)), Ok(()));
    for notice in [Notice::crashed(me), Notice::alive(life(1, 1))] {
        assert_eq!(core.handle_notice(notice), Err(Error::Suspected(me)));
    }
    let relayed = tree(message(me, 1, &[]));
    assert_eq!(
        refusal(&core, founder(0), me, relayed),
        Error::Suspected(me)
    );
}

#[test]
fn gaps_are_refused() {
    let (mut core, source, me) = (core(2, 1), founder(0), founder(1));
    let is_gap =
        |core: &_, message| matches!(refusal(core, source, me, tree(message)), Error::Gap { .. });
    assert!(is_gap(&core, message(source, 2, &[])));
    receive(&mut core, source, tree(message(source, 1, &[])));
    assert!(is_gap(&core, message(source, 3, &[])));
    let mut skips_a_payload = message(source, 2, &[]);
    skips_a_payload.first = Seq(3);
    assert!(is_gap(&core, skips_a_payload));
}

#[test]
fn messages_that_contradict_themselves_are_refused() {
    let (source, newcomer) = (founder(0), life(3, 1));
    let with = |mut message: Message, first, count| {
        message.first = Seq(first);
        message.payloads = vec![Bytes::new(); count];
        message
    };
    for bad in [
        with(message(source, 1, &[]), 1, 0),
        with(message(newcomer, 0, &[newcomer]), 1, 1),
        message(source, 0, &[]),
        with(message(source, 1, &[]), 2, 1),
        with(message(source, 5, &[]), 4, 1),
        with(message(source, 5, &[]), u64::MAX, 2),
        message(newcomer, 1, &[]),
        message(founder(2), 1, &[life(0, 1)]),
        message(source, 1, &[life(1, 1)]),
    ] {
        let error = refusal(&core(4, 1), source, founder(1), tree(bad));
        assert!(matches!(error, Error::Malformed { .. }), "{error}");
    }
}

#[test]
fn an_ack_for_a_message_never_held_is_refused() {
    let (mut core, from) = (core(2, 0), founder(1));
    core.broadcast("x".into()).unwrap();
    for message in [id(founder(0), 2), id(from, 1)] {
        let error = refusal(&core, from, founder(0), Packet::Ack(message));
        assert_eq!(error, Error::UnknownMessage { from, message });
    }
}

fn any_number() -> impl Strategy<Value = u64> {
    prop_oneof![8 => 0..3u64, 1 => u64::MAX - 2..]
}

fn any_identity() -> impl Strategy<Value = Identity> {
    let id = prop_oneof![20 => 0..6u32, 1 => Just(u32::MAX)];
    (id, prop_oneof![Just(0), any_number()]).prop_map(|(id, k)| life(id, k))
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn nonsense_never_panics_and_a_refusal_changes_nothing(
        incarnation in 0..2u64,
        inputs in prop::collection::vec(
            (0..5u8, any_identity(), any_identity(), any_number(), any_number(), 0..3usize),
            0..100,
        ),
    ) {
        let me = life(1, incarnation);
        let mut core = Broadcaster::rejoin(cube(5), me, &Roster::default(), Config::default())
            .unwrap_or_else(|_| core(5, 1));
        for (kind, from, source, batch, first, count) in inputs {
            let before = core.clone();
            let roster = [me, from, source].into_iter().collect();
            let payloads = vec![Bytes::new(); count];
            let message = Message::new(id(source, batch), Seq(first), roster, payloads);
            let to = me;
            let result = match kind {
                0 => core.handle_notice(Notice { process: source, crashed: count > 0 }),
                1 => core.handle_packet(Envelope { from, to, packet: Packet::Ack(message.id) }),
                _ => core.handle_packet(Envelope { from, to, packet: tree(message) }),
            };
            prop_assert!(result.is_ok() || core == before);
        }
    }
}
