//! Inputs that no run of the model has. The core must refuse each, and stay as it was.

use std::sync::Arc;

use bytes::Bytes;
use vcube_proto::{
    BatchSeq, Broadcaster, Envelope, Error, Identity, Incarnation, Message, MessageId, Notice,
    Packet, ProcessId, Seq,
};

use crate::error::Compared;

type IsExpected = fn(&Error) -> bool;

const UNKNOWN: IsExpected = |error| matches!(error, Error::UnknownProcess { .. });
const OWN_ID: IsExpected = |error| matches!(error, Error::OwnId(_));
const MISADDRESSED: IsExpected = |error| matches!(error, Error::Misaddressed { .. });
const MALFORMED: IsExpected = |error| matches!(error, Error::Malformed { .. });
const GAP: IsExpected = |error| matches!(error, Error::Gap { .. });
const NEVER_HELD: IsExpected = |error| matches!(error, Error::UnknownMessage { .. });
const SUSPECTED: IsExpected = |error| matches!(error, Error::Suspected(_));

fn successor(process: Identity) -> Identity {
    Identity::new(process.id, Incarnation(process.incarnation.0 + 1))
}

/// A TREE with `count` payloads from `first`, and the given roster.
fn tree(source: Identity, (batch, first, count): (u64, u64, usize), roster: &[Identity]) -> Packet {
    let id = MessageId {
        source,
        batch: BatchSeq(batch),
    };
    let (roster, payloads) = (roster.iter().copied().collect(), vec![Bytes::new(); count]);
    Packet::Tree(Arc::new(Message::new(id, Seq(first), roster, payloads)))
}

fn forgeries(core: &Broadcaster, n: u32) -> Vec<(Envelope, IsExpected)> {
    let me = core.identity();
    let peer = Identity::founder(ProcessId((me.id.0 + 1) % n));
    let (restarted, nobody) = (successor(peer), successor(Identity::founder(ProcessId(n))));
    let good = || tree(peer, (1, 1, 1), &[me]);
    let mut cases = vec![
        (nobody, me, good(), UNKNOWN),
        (me, me, good(), OWN_ID),
        (peer, Identity::founder(peer.id), good(), MISADDRESSED),
        (peer, successor(me), good(), MISADDRESSED),
        (peer, me, tree(nobody, (1, 1, 1), &[me]), UNKNOWN),
        (peer, me, tree(peer, (1, 1, 1), &[me, nobody]), UNKNOWN),
        (peer, me, tree(peer, (1, 1, 0), &[me]), MALFORMED),
        (peer, me, tree(peer, (0, 1, 0), &[me]), MALFORMED),
        (peer, me, tree(peer, (1, 2, 1), &[me]), MALFORMED),
        (peer, me, tree(peer, (3, 2, 1), &[me]), MALFORMED),
        (peer, me, tree(peer, (3, u64::MAX, 1), &[me]), MALFORMED),
        (peer, me, tree(peer, (1, 1, 1), &[successor(me)]), MALFORMED),
        (restarted, me, good(), MALFORMED),
        (
            restarted,
            me,
            tree(restarted, (0, 1, 1), &[me, restarted]),
            MALFORMED,
        ),
        (peer, me, tree(me, (1, 1, 1), &[me]), SUSPECTED),
    ];
    let mut latest: Vec<_> = core.streams().map(|stream| stream.latest).collect();
    if me.is_founder() && latest.iter().all(|message| message.source != peer) {
        latest.push(MessageId {
            source: peer,
            batch: BatchSeq(0),
        });
    }
    for MessageId { source, batch } in latest {
        let unheld = MessageId {
            source,
            batch: BatchSeq(batch.0 + 1),
        };
        cases.push((peer, me, Packet::Ack(unheld), NEVER_HELD));
        if source != me {
            let (skips, shifted) = (batch.0 + 2, (batch.0 + 1).max(2));
            for numbers in [(skips, skips, 1), (shifted, shifted + 1, 1)] {
                cases.push((source, me, tree(source, numbers, &[me, source]), GAP));
            }
        }
    }
    let seal = |(from, to, packet, expected)| (Envelope { from, to, packet }, expected);
    cases.into_iter().map(seal).collect()
}

pub fn probe(core: &Broadcaster, n: u32) -> Compared {
    let (mut copy, me) = (core.clone(), core.identity());
    for (envelope, is_expected) in forgeries(core, n) {
        let answer = copy.handle_packet(envelope.clone());
        if !answer.as_ref().is_err_and(is_expected) {
            return Err(format!(
                "the core then answers {answer:?} to the impossible {envelope:?}"
            ));
        }
    }
    for (notice, is_news) in [(Notice::alive(me), false), (Notice::crashed(me), true)] {
        let answer = copy.handle_notice(notice);
        if answer.as_ref().is_err_and(SUSPECTED) != is_news {
            return Err(format!("the core then answers {answer:?} to {notice:?}"));
        }
    }
    if me.is_founder() || core.streams().any(|stream| stream.latest.source == me) {
        copy.announce();
    }
    match copy == *core {
        true => Ok(()),
        false => Err("the core then lets an impossible input change its state".into()),
    }
}
