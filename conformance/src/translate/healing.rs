//! The model's healing packets, in the core's types.

use std::sync::Arc;

use vcube_model::healing as model;
use vcube_model::{Instance, MessageId, Roster, Seq};
use vcube_proto::healing::{Have, Holders, Packet, Position, Run, Summary};
use vcube_proto::{self as proto, BatchSeq, Message, ProcessId};

use crate::translate::{contents, identity, message_id, roster};

pub fn message(m: MessageId) -> Arc<Message> {
    contents(m, Default::default())
}

fn position(after: Seq) -> Position {
    let (batch, next) = (BatchSeq(after.0), proto::Seq(after.0 + 1));
    Position { batch, next }
}

/// How many ids a core has that knows of `lives`. The model has the vacant ones too.
pub fn ids_known(founders: u32, lives: &Roster) -> u32 {
    (lives.restarted().map(|life| life.id.0 + 1)).fold(founders, u32::max)
}

fn holders(instance: &Instance, lives: &Roster, spans: &model::Holders) -> Holders {
    let runs = (0..ids_known(instance.founders(), lives))
        .zip(spans)
        .map(|(id, span)| Run {
            from: ProcessId(id),
            after: BatchSeq(span.after.0),
            through: BatchSeq(span.through.0),
        });
    Holders::from_runs(runs.collect()).expect("the ids ascend")
}

pub fn have(instance: &Instance, have: &model::Have) -> Have {
    let summary = |summary: &model::Summary| Summary {
        source: identity(summary.source),
        start: position(summary.start),
        end: position(summary.end),
        offer: BatchSeq(summary.offer.0),
        stable: BatchSeq(summary.stable.0),
        closed: summary.closed,
        holders: holders(instance, &have.lives, &summary.holders),
    };
    Have {
        lives: roster(&have.lives),
        has_baseline: have.has_baseline,
        plea: have.plea,
        streams: have.streams.iter().map(summary).collect(),
    }
}

pub fn packet(instance: &Instance, packet: &model::Packet) -> Packet {
    match packet {
        model::Packet::Tree { message: m, stable } => Packet::Tree {
            message: message(*m),
            stable: BatchSeq(stable.0),
        },
        model::Packet::Ack {
            message,
            lives,
            holders: spans,
        } => Packet::Ack {
            message: message_id(*message),
            lives: roster(lives),
            holders: holders(instance, lives, spans),
        },
        model::Packet::Have(positions) => Packet::Have(have(instance, positions)),
        &model::Packet::Fetch { after } => Packet::Fetch {
            after: message_id(after),
        },
        &model::Packet::Data { after, last, more } => Packet::Data {
            after: message_id(after),
            messages: (after.seq.0 + 1..=last.0)
                .map(|seq| {
                    message(MessageId {
                        seq: Seq(seq),
                        ..after
                    })
                })
                .collect(),
            more,
        },
        model::Packet::Refusal {
            after,
            kept_after,
            stable,
            lives,
            holders: spans,
        } => Packet::Refusal {
            after: message_id(*after),
            kept_after: position(*kept_after),
            stable: BatchSeq(stable.0),
            lives: roster(lives),
            holders: holders(instance, lives, spans),
        },
        &model::Packet::Dismiss { plea } => Packet::Dismiss { plea },
    }
}
