use std::sync::Arc;

use bytes::Bytes;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use vcube_proto::{BatchSeq, Incarnation, Notice, ProcessId, Seq};

use super::*;
use crate::MAX_NODES;

fn identity() -> impl Strategy<Value = Identity> {
    let incarnation = prop_oneof![0..3u64, any::<u64>()];
    (any::<u32>(), incarnation).prop_map(|(id, k)| Identity::new(ProcessId(id), Incarnation(k)))
}

fn outlook() -> impl Strategy<Value = Outlook> {
    let notice = (identity(), any::<bool>());
    let notice = notice.prop_map(|(process, crashed)| Notice { process, crashed });
    (any::<bool>(), vec(notice, 0..4)).prop_map(|(formed, notices)| Outlook {
        formed,
        view: View::from_iter(notices),
    })
}

fn packet() -> impl Strategy<Value = Packet> {
    let id = || {
        let parts = (identity(), any::<u64>().prop_map(BatchSeq));
        parts.prop_map(|(source, batch)| MessageId { source, batch })
    };
    let large = (0..20_000usize, any::<u8>()).prop_map(|(size, byte)| vec![byte; size]);
    let payload = prop_oneof![9 => vec(any::<u8>(), 0..20), 1 => large].prop_map(Bytes::from);
    let tree = (
        id(),
        any::<u64>(),
        vec(identity(), 0..3),
        vec(payload, 0..4),
    );
    let tree = tree.prop_map(|(id, first, roster, payloads)| {
        let roster = roster.into_iter().collect();
        Packet::Tree(Arc::new(Message::new(id, Seq(first), roster, payloads)))
    });
    prop_oneof![tree, id().prop_map(Packet::Ack)]
}

fn frame() -> impl Strategy<Value = Frame> {
    let greeting = (identity(), 1..u64::MAX, 0..3u64, any::<u64>(), outlook());
    let greeting = greeting.prop_map(|(from, nonce, yours, epoch, outlook)| Greeting {
        from,
        nonce: Nonce::new(nonce).unwrap(),
        your_nonce: Nonce::new(yours),
        epoch,
        outlook,
    });
    prop_oneof![
        1 => greeting.prop_map(|greeting| Frame::Greeting(Box::new(greeting))),
        1 => outlook().prop_map(Frame::View),
        1 => any::<u64>().prop_map(Frame::Receipt),
        1 => Just(Frame::Probe(Probe::Test)),
        1 => outlook().prop_map(|outlook| Frame::Probe(Probe::Reply(outlook.view))),
        4 => (any::<u64>(), packet()).prop_map(|(number, packet)| Frame::Packet(number, packet)),
    ]
}

fn encode(frames: &[Frame]) -> Vec<u8> {
    let mut bytes = Vec::new();
    frames.iter().for_each(|frame| frame.encode(&mut bytes));
    bytes
}

fn decode(bytes: &[u8], piece: usize) -> Result<Vec<Frame>, WireError> {
    let (mut decoder, mut frames) = (Decoder::default(), Vec::new());
    for piece in bytes.chunks(piece) {
        let buffer = decoder.buffer();
        assert!(buffer.capacity() > buffer.len() && buffer.capacity() <= 3 * MAX_FRAME);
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
    let source = Identity::founder(ProcessId(0));
    let batch = BatchSeq(1);
    let restarted = |id| Identity::new(ProcessId(id), Incarnation(1));
    let roster = (0..MAX_NODES as u32).map(restarted).collect();
    let mut payloads = vec![Bytes::new(); MAX_BATCH];
    payloads[0] = vec![7; MAX_PAYLOAD].into();
    let message = Message::new(MessageId { source, batch }, Seq::FIRST, roster, payloads);
    let frames = vec![Frame::Packet(0, Packet::Tree(Arc::new(message)))];
    assert_eq!(decode(&encode(&frames), 1 << 14), Ok(frames));
}

#[test]
fn an_oversized_frame_is_refused_from_its_length_alone() {
    let error = WireError::TooLarge(u32::MAX as usize);
    assert_eq!(decode(&[0xFF; 4], 1), Err(error));
}

/// These are the examples in `docs/wire.md`. Changing them needs a new wire version.
#[test]
fn version_1_is_frozen() {
    let (n, guarantee) = (16, Guarantee::Reliable);
    assert_eq!(
        Preamble { n, guarantee }.encode(),
        b"VCUB\0\x01\0\0\0\x10\x01"
    );
    let source = Identity::new(ProcessId(3), Incarnation(1));
    let batch = BatchSeq(2);
    let roster = [source].into_iter().collect();
    let message = Message::new(
        MessageId { source, batch },
        Seq(5),
        roster,
        vec!["hi".into()],
    );
    let bytes = encode(&[Frame::Packet(9, Packet::Tree(Arc::new(message)))]);
    let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    let expected = "0000003b 06 0000000000000009 00000003 0000000000000001 0000000000000002 \
                    0000000000000005 0001 00000003 0000000000000001 0001 00000002 6869";
    assert_eq!(hex, expected.replace(' ', ""));
}
