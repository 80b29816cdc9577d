//! Events as lines of JSON, the same on stdout and over HTTP.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use vcube_proto::Identity;

use crate::{Delivery, Event};

#[derive(Serialize)]
struct DeliveryLine<'a> {
    source: u32,
    incarnation: u64,
    seq: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    payload: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    payload_base64: Option<String>,
}

#[derive(Serialize)]
struct EventLine {
    event: &'static str,
    node: u32,
    incarnation: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    first: Option<u64>,
}

impl Event {
    /// Appends the event as one line of JSON, with its line end.
    ///
    /// A delivery has `source`, `incarnation`, `seq`, and either `payload` or, if that is not
    /// UTF-8, `payload_base64`. Any other event has `event`, `node` and `incarnation`.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        let line = |event, who: &Identity, first| EventLine {
            event,
            node: who.id.0,
            incarnation: who.incarnation.0,
            first,
        };
        match self {
            Self::Delivery(delivery) => write(out, &delivery_line(delivery)),
            Self::StreamStart { source, first } => {
                write(out, &line("stream-start", source, Some(first.0)));
            }
            Self::Joined(me) => write(out, &line("joined", me, None)),
            Self::PeerUp(peer) => write(out, &line("peer-up", peer, None)),
            Self::PeerDown(peer) => write(out, &line("peer-down", peer, None)),
        }
    }
}

fn delivery_line(delivery: &Delivery) -> DeliveryLine<'_> {
    let text = str::from_utf8(&delivery.payload).ok();
    DeliveryLine {
        source: delivery.source.id.0,
        incarnation: delivery.source.incarnation.0,
        seq: delivery.seq.0,
        payload: text,
        payload_base64: text
            .is_none()
            .then(|| BASE64_STANDARD.encode(&delivery.payload)),
    }
}

fn write(out: &mut Vec<u8>, line: &impl Serialize) {
    serde_json::to_writer(&mut *out, line).expect("numbers and text always fit in memory");
    out.push(b'\n');
}
