//! The recent lines of the event stream, from which every streaming client reads.

use std::collections::VecDeque;
use std::fmt;
use std::io::Write;
use std::str::FromStr;

use bytes::Bytes;
use serde_json::json;

use crate::{Error, Event};

/// What a line costs beyond its bytes: its entry, and the allocator's share.
const OVERHEAD: usize = 96;

/// How many lines come before a place in the stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position(u64);

/// A place in the stream of one run of the service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cursor {
    /// Random, since an incarnation can repeat, and another node's cursor must not fit either.
    life: u64,
    pub position: Position,
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}-{}", self.life, self.position.0)
    }
}

impl FromStr for Cursor {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self, Refusal> {
        let parse = || {
            let (life, position) = text.split_once('-').filter(|parts| parts.0.len() == 16)?;
            Some(Self {
                life: u64::from_str_radix(life, 16).ok()?,
                position: Position(position.parse().ok()?),
            })
        };
        parse().ok_or(Refusal::Unknown)
    }
}

/// Why a stream cannot go on from a cursor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Refusal {
    #[error("that is no cursor of this service; give the `cursor` of a line, or `now`")]
    Unknown,
    #[error("that cursor is from an earlier life of this node, or from another node")]
    OtherLife,
    #[error("what follows that cursor is no longer in the window")]
    Gone,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    Deliveries,
    Everything,
}

#[derive(Clone, Debug)]
pub(super) struct Line {
    /// The JSON, with its cursor and its line end.
    pub text: Bytes,
    /// The narrowest scope that shows it.
    scope: Scope,
}

impl Line {
    pub fn is_in(&self, scope: Scope) -> bool {
        scope == Scope::Everything || self.scope == scope
    }
}

#[derive(Debug)]
pub(super) struct Window {
    life: u64,
    limit: usize,
    lines: VecDeque<Line>,
    bytes: usize,
    /// The place before the first of `lines`.
    start: Position,
    /// The place after the last delivery that was dropped.
    deliveries_start: Position,
    closed: bool,
}

impl Window {
    pub fn new(life: u64, limit: usize) -> Self {
        Self {
            life,
            limit,
            lines: VecDeque::new(),
            bytes: 0,
            start: Position(0),
            deliveries_start: Position(0),
            closed: false,
        }
    }

    fn cursor(&self, position: Position) -> Cursor {
        let life = self.life;
        Cursor { life, position }
    }

    pub fn end(&self) -> Cursor {
        self.cursor(Position(self.start.0 + self.lines.len() as u64))
    }

    /// The earliest place from which nothing in `scope` is missing.
    pub fn oldest(&self, scope: Scope) -> Cursor {
        self.cursor(match scope {
            Scope::Deliveries => self.deliveries_start,
            Scope::Everything => self.start,
        })
    }

    pub fn is_closed(&self) -> bool {
        self.closed
    }

    pub fn extend(&mut self, events: &[Event], write_json: impl Fn(&Event, &mut Vec<u8>)) {
        let mut object = Vec::new();
        for event in events {
            write_json(event, &mut object);
            let scope = match event {
                Event::Delivery(_) => Scope::Deliveries,
                _ => Scope::Everything,
            };
            self.push(&mut object, scope);
        }
    }

    /// Ends the stream, with the cause as its last line if the node has failed.
    pub fn close(&mut self, failure: Option<Error>) {
        if let Some(error) = failure {
            let mut object = Vec::new();
            crate::json::write(&mut object, &json!({"error": error.to_string()}));
            self.push(&mut object, Scope::Deliveries);
        }
        self.closed = true;
    }

    /// Takes a line that holds a JSON object, and adds the cursor of the place after it.
    fn push(&mut self, object: &mut Vec<u8>, scope: Scope) {
        let cursor = self.cursor(Position(self.end().position.0 + 1));
        object.truncate(object.len() - "}\n".len());
        writeln!(object, r#","cursor":"{cursor}"}}"#).expect("text always fits in memory");
        self.bytes += object.len() + OVERHEAD;
        let text = Bytes::copy_from_slice(object);
        self.lines.push_back(Line { text, scope });
        object.clear();
    }

    /// Drops old lines down to the limit, but none that follows `needed`, and never the last.
    pub fn trim(&mut self, needed: Option<Position>) {
        while self.bytes > self.limit
            && self.lines.len() > 1
            && needed.is_none_or(|needed| self.start < needed)
            && let Some(line) = self.lines.pop_front()
        {
            self.bytes -= line.text.len() + OVERHEAD;
            self.start.0 += 1;
            if line.is_in(Scope::Deliveries) {
                self.deliveries_start = self.start;
            }
        }
    }

    /// The lines that follow `cursor`, each with its own. None in `scope` is missing.
    pub fn after(
        &self,
        cursor: Cursor,
        scope: Scope,
    ) -> Result<impl Iterator<Item = (Cursor, &Line)>, Refusal> {
        if cursor.life != self.life {
            return Err(Refusal::OtherLife);
        } else if cursor.position > self.end().position {
            return Err(Refusal::Unknown);
        } else if cursor.position < self.oldest(scope).position {
            return Err(Refusal::Gone);
        }
        let first = cursor.position.max(self.start).0;
        let cursors = (first + 1..).map(|count| self.cursor(Position(count)));
        Ok(cursors.zip(self.lines.range((first - self.start.0) as usize..)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::Value;

    use super::*;
    use crate::{Delivery, Identity, ProcessId, Seq};

    /// A delivery of that size, or a membership event.
    fn event(size: Option<usize>) -> Event {
        let source = Identity::founder(ProcessId(0));
        size.map_or(Event::Joined(source), |size| {
            Event::Delivery(Delivery {
                source,
                seq: Seq(1),
                payload: vec![b'}'; size].into(),
            })
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn every_cursor_resumes_exactly_or_is_gone(
            sizes in prop::collection::vec(prop::option::of(0..600usize), 1..20),
            limit in 0..4000usize,
        ) {
            let mut window = Window::new(7, limit);
            for &size in &sizes {
                window.extend(&[event(size)], Event::write_json);
                window.trim(None);
                prop_assert!(window.bytes <= limit || window.lines.len() == 1);
            }
            let dropped = sizes.len() - window.lines.len();
            for scope in [Scope::Deliveries, Scope::Everything] {
                for from in 0..=sizes.len() {
                    let shown = |i: &usize| scope == Scope::Everything || sizes[*i].is_some();
                    let owed: Vec<_> = (from..sizes.len()).filter(shown).collect();
                    let got = window.after(window.cursor(Position(from as u64)), scope).map(|lines| {
                        let index = |(cursor, line): (Cursor, &Line)| {
                            let json: Value = serde_json::from_slice(&line.text).unwrap();
                            assert_eq!(json["cursor"].as_str().unwrap().parse(), Ok(cursor));
                            cursor.position.0 as usize - 1
                        };
                        lines.filter(|(_, line)| line.is_in(scope)).map(index).collect()
                    });
                    let gone = owed.first().is_some_and(|&first| first < dropped);
                    prop_assert_eq!(got, if gone { Err(Refusal::Gone) } else { Ok(owed) });
                }
            }
        }
    }
}
