use std::sync::Arc;

use bytes::Bytes;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use vcube_proto::healing::{Have, Holders, Packet, Position, Run, Summary};
use vcube_proto::node::{Admission, Frame, Greeting, Life, Nonce, Report, Stage};
use vcube_proto::{BatchSeq, Identity, Incarnation, Message, MessageId, ProcessId, Roster, Seq};

use super::*;
use crate::MAX_PAYLOAD;

fn identity() -> impl Strategy<Value = Identity> {
    let incarnation = prop_oneof![0..3u64, any::<u64>()];
    (any::<u32>(), incarnation).prop_map(|(id, k)| Identity::new(ProcessId(id), Incarnation(k)))
}

fn batch() -> impl Strategy<Value = BatchSeq> {
    any::<u64>().prop_map(BatchSeq)
}

fn message_id() -> impl Strategy<Value = MessageId> {
    (identity(), batch()).prop_map(|(source, batch)| MessageId { source, batch })
}

fn message() -> impl Strategy<Value = Arc<Message>> {
    let large = (0..20_000usize, any::<u8>()).prop_map(|(size, byte)| vec![byte; size]);
    let payload = prop_oneof![9 => vec(any::<u8>(), 0..20), 1 => large].prop_map(Bytes::from);
    (message_id(), any::<u64>(), vec(payload, 0..4)).prop_map(|(id, first, payloads)| {
        Arc::new(Message::new(id, Seq(first), Roster::default(), payloads))
    })
}

fn roster() -> impl Strategy<Value = Roster> {
    vec(identity(), 0..3).prop_map(Roster::from_iter)
}

fn position() -> impl Strategy<Value = Position> {
    (batch(), any::<u64>().prop_map(Seq)).prop_map(|(batch, next)| Position { batch, next })
}

fn holders() -> impl Strategy<Value = Holders> {
    vec((0..100u64, 1..100u64), 0..4).prop_map(|spans| {
        let run = |(from, (after, length)): (u32, (u64, u64))| Run {
            from: ProcessId(from),
            after: BatchSeq(after),
            through: BatchSeq(after + length),
        };
        Holders::from_runs((0..).zip(spans).map(run).collect()).unwrap_or_default()
    })
}

fn summary() -> impl Strategy<Value = Summary> {
    let parts = (
        identity(),
        position(),
        position(),
        batch(),
        batch(),
        any::<bool>(),
        holders(),
    );
    parts.prop_map(
        |(source, start, end, offer, stable, closed, holders)| Summary {
            source,
            start,
            end,
            offer,
            stable,
            closed,
            holders,
        },
    )
}

fn packet() -> BoxedStrategy<Packet> {
    let have = (roster(), any::<bool>(), any::<u64>(), vec(summary(), 0..3));
    let data = (message_id(), vec(message(), 0..3), any::<bool>());
    let refusal = (message_id(), position(), batch(), roster(), holders());
    prop_oneof![
        (message(), batch()).prop_map(|(message, stable)| Packet::Tree { message, stable }),
        (message_id(), roster(), holders()).prop_map(|(message, lives, holders)| Packet::Ack {
            message,
            lives,
            holders
        }),
        have.prop_map(|(lives, has_baseline, plea, streams)| {
            Packet::Have(Have {
                lives,
                has_baseline,
                plea,
                streams,
            })
        }),
        message_id().prop_map(|after| Packet::Fetch { after }),
        data.prop_map(|(after, messages, more)| Packet::Data {
            after,
            messages,
            more
        }),
        refusal.prop_map(|(after, kept_after, stable, lives, holders)| {
            Packet::Refusal {
                after,
                kept_after,
                stable,
                lives,
                holders,
            }
        }),
        any::<u64>().prop_map(|plea| Packet::Dismiss { plea }),
    ]
    .boxed()
}

fn life() -> impl Strategy<Value = Life> {
    let parts = (identity(), (0..3u64).prop_map(Nonce::new), any::<bool>());
    parts.prop_map(|(process, nonce, left)| Life {
        process,
        nonce,
        left,
    })
}

fn frame() -> BoxedStrategy<Frame> {
    let greeting = (
        identity(),
        1..u64::MAX,
        any::<[u64; 2]>(),
        life(),
        0..9usize,
    );
    let greeting = greeting.prop_map(|(from, nonce, [epoch, session], you, codes)| Greeting {
        from,
        nonce: Nonce::new(nonce).unwrap(),
        stage: [Stage::Forming, Stage::Formed, Stage::Running][codes / 3],
        epoch,
        you,
        session,
        admission: [Admission::Welcome, Admission::Later, Admission::Duplicate][codes % 3],
    });
    let identities = || vec(identity(), 0..3);
    let report = (vec(life(), 0..3), identities(), identities(), any::<bool>());
    let report = report.prop_map(|(lives, members, silent, watching)| Report {
        lives,
        formation: (!members.is_empty()).then(|| members.into()),
        silent,
        watching,
    });
    prop_oneof![
        1 => greeting.prop_map(|greeting| Frame::Greeting(Box::new(greeting))),
        1 => report.prop_map(|report| Frame::Report(Box::new(report))),
        1 => any::<u64>().prop_map(Frame::Receipt),
        1 => Just(Frame::Test),
        7 => (any::<[u64; 2]>(), packet())
            .prop_map(|([number, received], packet)| Frame::Packet { number, received, packet }),
    ]
    .boxed()
}

fn encode(frames: &[Frame]) -> Vec<u8> {
    let mut bytes = Vec::new();
    frames
        .iter()
        .for_each(|frame| super::encode(frame, &mut bytes));
    bytes
}

fn tree(source: Identity, first: u64, payloads: Vec<Bytes>) -> Frame {
    let (batch, stable) = (BatchSeq(2), BatchSeq(1));
    let message = Message::new(
        MessageId { source, batch },
        Seq(first),
        Roster::default(),
        payloads,
    );
    let message = Arc::new(message);
    Frame::Packet {
        number: 9,
        received: 7,
        packet: Packet::Tree { message, stable },
    }
}

fn decode(bytes: &[u8], piece: usize) -> Result<Vec<Frame>, WireError> {
    let (mut decoder, mut frames) = (Decoder::default(), Vec::new());
    for piece in bytes.chunks(piece) {
        let buffer = decoder.buffer();
        assert!(buffer.capacity() > buffer.len() && buffer.capacity() <= 5 * MAX_PAYLOAD);
        buffer.extend_from_slice(piece);
        while let Some(frame) = decoder.next_frame()? {
            frames.push(frame);
        }
    }
    Ok(frames)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        cases: 512,
        ..ProptestConfig::default()
    })]

    #[test]
    fn frames_survive_any_split(frames in vec(frame(), 0..6), piece in 1..300usize) {
        prop_assert_eq!(decode(&encode(&frames), piece), Ok(frames));
    }

    #[test]
    fn a_cut_frame_is_never_taken_for_a_whole_one(frame in frame(), cut: prop::sample::Index) {
        let mut bytes = encode(&[frame]);
        let length = cut.index(bytes.len() - 4);
        bytes.truncate(4 + length);
        prop_assert_eq!(decode(&bytes, 64), Ok(vec![]));
        bytes[..4].copy_from_slice(&(length as u32).to_be_bytes());
        prop_assert!(decode(&bytes, 64).is_err());
    }

    #[test]
    fn damage_has_the_same_outcome_under_any_split(
        frames in vec(frame(), 1..4),
        damage in vec(any::<(prop::sample::Index, u8)>(), 1..4),
        piece in 1..50usize,
    ) {
        let mut bytes = encode(&frames);
        for (at, byte) in damage {
            *at.get_mut(&mut bytes) = byte;
        }
        let outcome = decode(&bytes, piece);
        prop_assert_eq!(&outcome, &decode(&bytes, usize::MAX));
        if let Ok(frames) = outcome {
            prop_assert_eq!(decode(&encode(&frames), piece), Ok(frames));
        }
    }
}

#[test]
fn the_largest_message_fits_a_frame() {
    let mut payloads = vec![Bytes::new(); MAX_BATCH];
    payloads[0] = vec![7; MAX_PAYLOAD].into();
    let frames = vec![tree(Identity::founder(ProcessId(0)), 2, payloads)];
    assert_eq!(decode(&encode(&frames), 1 << 14), Ok(frames));
}

#[test]
fn an_oversized_frame_is_refused_from_its_length_alone() {
    let error = WireError::TooLarge(u32::MAX as usize);
    assert_eq!(decode(&[0xFF; 4], 1), Err(error));
}

#[test]
fn version_1_is_refused_by_name_with_the_upgrade_step() {
    let error = Preamble::check_version(*b"VCUB\0\x01", Version::Two)
        .unwrap_err()
        .to_string();
    assert!(error.contains("wire version 1") && error.contains("to upgrade, stop every node"));
}

/// These are the examples in `docs/cluster/wire-format.md`. Changing them needs a new wire version.
#[test]
fn version_2_is_frozen() {
    let (n, guarantee) = (16, Guarantee::Reliable);
    assert_eq!(
        Preamble { n, guarantee }.encode(Version::Two),
        b"VCUB\0\x02\0\0\0\x10\x01"
    );
    let source = Identity::new(ProcessId(3), Incarnation(1));
    let bytes = encode(&[tree(source, 5, vec!["hi".into()])]);
    let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    let expected = "0000003f 05 0000000000000009 0000000000000007 0000000000000001 \
                    00000003 0000000000000001 0000000000000002 0000000000000005 \
                    00000001 00000002 6869";
    assert_eq!(hex, expected.replace(' ', ""));
}
