//! Events as lines of JSON, the same on stdout and over HTTP.

use std::io::{self, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use serde_json::ser::{Formatter, Serializer};

use crate::{Delivery, Event, Node};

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
    #[serde(skip_serializing_if = "Option::is_none")]
    last: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'static str>,
}

impl Event {
    /// Appends the event as one line of JSON, with its line end.
    ///
    /// A delivery has `source`, `incarnation`, `seq`, and either `payload` or, if that is not
    /// UTF-8, `payload_base64`. Any other event has `event`, `node` and `incarnation`.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        self.write_with_reason(None, out);
    }

    fn write_with_reason(&self, reason: Option<&'static str>, out: &mut Vec<u8>) {
        let (event, who, first, last) = match self {
            Self::Delivery(delivery) => return write(out, &delivery_line(delivery)),
            Self::StreamStart { source, first } => ("stream-start", source, Some(first.0), None),
            Self::Abandoned { source, first } => ("abandoned", source, Some(first.0), None),
            Self::Joined(me) => ("joined", me, None, None),
            Self::PeerUp(peer) => ("peer-up", peer, None, None),
            Self::PeerDown(peer) => ("peer-down", peer, None, None),
            Self::MemberAdded(peer) => ("member-added", peer, None, None),
            Self::MemberRetired(peer) => ("member-retired", peer, None, None),
            Self::Gap {
                source,
                first,
                last,
            } => ("gap", source, Some(first.0), Some(last.0)),
        };
        let line = EventLine {
            event,
            node: who.id.0,
            incarnation: who.incarnation.0,
            first,
            last,
            reason,
        };
        write(out, &line);
    }
}

impl Node {
    /// [`Event::write_json`] for an event of this node, which adds to `peer-down` its `reason`:
    /// `left` or `lost`.
    pub fn write_json(&self, event: &Event, out: &mut Vec<u8>) {
        let reason = match event {
            Event::PeerDown(peer) if self.has_left(*peer) => Some("left"),
            Event::PeerDown(_) => Some("lost"),
            _ => None,
        };
        event.write_with_reason(reason, out);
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

/// Appends a value as one line, by any reader's idea of a line.
pub(crate) fn write(out: &mut Vec<u8>, line: &impl Serialize) {
    let written = line.serialize(&mut Serializer::with_formatter(&mut *out, OneLine));
    written.expect("numbers and text always fit in memory");
    out.push(b'\n');
}

/// Escapes the line ends that JSON allows in a string. Python's `splitlines` breaks at them.
struct OneLine;

impl Formatter for OneLine {
    fn write_string_fragment<W>(&mut self, out: &mut W, text: &str) -> io::Result<()>
    where
        W: ?Sized + Write,
    {
        let mut done = 0;
        if !text.is_ascii() {
            let ends = |(_, c): &(usize, char)| matches!(c, '\u{85}' | '\u{2028}' | '\u{2029}');
            for (at, end) in text.char_indices().filter(ends) {
                write!(out, "{}\\u{:04x}", &text[done..at], u32::from(end))?;
                done = at + end.len_utf8();
            }
        }
        out.write_all(&text.as_bytes()[done..])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_end_is_escaped_and_nothing_else_changes() {
        let text = "\u{2028}é\u{85}\u{2029}\\\u{2028}\"…\u{2027}\u{84}\n\u{1c}日本\u{85}";
        let mut line = Vec::new();
        write(&mut line, &text);
        let expected = concat!(
            r#""\u2028é\u0085\u2029\\\u2028\"…"#,
            "\u{2027}\u{84}",
            r#"\n\u001c日本\u0085""#,
            "\n"
        );
        assert_eq!(str::from_utf8(&line), Ok(expected));
        assert_eq!(serde_json::from_slice::<String>(&line).unwrap(), text);
    }
}
