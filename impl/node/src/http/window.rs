//! The recent lines of the event stream, from which every streaming client reads.

use std::collections::VecDeque;
use std::fmt;
use std::io::Write;
use std::str::FromStr;

use bytes::Bytes;
use serde_json::json;

use crate::store::Journal;
use crate::{Error, Event};

/// What a line costs beyond its bytes: its entry, and the allocator's share.
const OVERHEAD: usize = 96;

/// A place in the stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    /// How many lines come before it. On a durable node, only those of the journal count.
    pub count: u64,
    /// Which of the lines that do not count it follows, or 0. These numbers rise over all boots.
    aside: u64,
}

impl Position {
    pub fn after(count: u64) -> Self {
        Self { count, aside: 0 }
    }
}

/// A place in the stream of one run of the service, or of all the runs on one store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cursor {
    /// Random, since an incarnation can repeat, and another node's cursor must not fit either.
    life: u64,
    pub position: Position,
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}-{}", self.life, self.position.count)?;
        match self.position.aside {
            0 => Ok(()),
            aside => write!(f, ".{aside:x}"),
        }
    }
}

impl FromStr for Cursor {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self, Refusal> {
        let parse = || {
            let (life, position) = text.split_once('-').filter(|parts| parts.0.len() == 16)?;
            let (count, aside) = position.split_once('.').unwrap_or((position, "0"));
            let (count, aside) = (count.parse().ok()?, u64::from_str_radix(aside, 16).ok()?);
            Some(Self {
                life: u64::from_str_radix(life, 16).ok()?,
                position: Position { count, aside },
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
    /// The place after it.
    position: Position,
}

impl Scope {
    pub fn of(event: &Event) -> Self {
        match event {
            Event::Delivery(_) => Self::Deliveries,
            _ => Self::Everything,
        }
    }
}

impl Line {
    /// Takes a line that holds a JSON object, and adds the cursor of the place after it.
    pub fn new(object: &mut Vec<u8>, scope: Scope, cursor: Cursor) -> Self {
        object.truncate(object.len() - "}\n".len());
        writeln!(object, r#","cursor":"{cursor}"}}"#).expect("text always fits in memory");
        let (text, position) = (Bytes::copy_from_slice(object), cursor.position);
        object.clear();
        Self {
            text,
            scope,
            position,
        }
    }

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
    /// On a durable node, the last [`Position::aside`].
    aside: Option<u64>,
    closed: bool,
}

impl Window {
    pub fn new(life: u64, limit: usize) -> Self {
        Self {
            life,
            limit,
            lines: VecDeque::new(),
            bytes: 0,
            start: Position::default(),
            deliveries_start: Position::default(),
            aside: None,
            closed: false,
        }
    }

    /// The window of a durable node, whose next event is the next that its application takes.
    pub fn on(journal: &Journal, limit: usize) -> Self {
        let start = Position::after(journal.taken());
        Self {
            start,
            deliveries_start: start,
            aside: Some(journal.boot() << 32),
            ..Self::new(journal.life(), limit)
        }
    }

    pub fn cursor(&self, position: Position) -> Cursor {
        let life = self.life;
        Cursor { life, position }
    }

    pub fn end(&self) -> Cursor {
        self.cursor(self.lines.back().map_or(self.start, |line| line.position))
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
            self.push(&mut object, Scope::of(event), event.is_journaled());
        }
    }

    /// Ends the stream, with the cause as its last line if the node has failed.
    pub fn close(&mut self, failure: Option<Error>) {
        if let Some(error) = failure {
            let mut object = Vec::new();
            crate::json::write(&mut object, &json!({"error": error.to_string()}));
            self.push(&mut object, Scope::Deliveries, false);
        }
        self.closed = true;
    }

    fn push(&mut self, object: &mut Vec<u8>, scope: Scope, is_journaled: bool) {
        let count = self.end().position.count;
        let position = match &mut self.aside {
            Some(last) if !is_journaled => {
                *last += 1;
                Position {
                    count,
                    aside: *last,
                }
            }
            _ => Position::after(count + 1),
        };
        let line = Line::new(object, scope, self.cursor(position));
        self.bytes += line.text.len() + OVERHEAD;
        self.lines.push_back(line);
    }

    /// Drops old lines down to the limit, but none that follows `needed`, and never the last.
    pub fn trim(&mut self, needed: Option<Position>) {
        while self.bytes > self.limit
            && self.lines.len() > 1
            && needed.is_none_or(|needed| self.start < needed)
            && let Some(line) = self.lines.pop_front()
        {
            self.bytes -= line.text.len() + OVERHEAD;
            self.start = line.position;
            if line.is_in(Scope::Deliveries) {
                self.deliveries_start = self.start;
            }
        }
    }

    /// The lines that follow `cursor`, each with its own. None in `scope` is missing, except
    /// that a durable node does not stop for old lines which its journal never had.
    pub fn after(
        &self,
        cursor: Cursor,
        scope: Scope,
    ) -> Result<impl Iterator<Item = (Cursor, &Line)>, Refusal> {
        if cursor.life != self.life {
            return Err(Refusal::OtherLife);
        } else if cursor.position > self.end().position && self.aside.is_none() {
            return Err(Refusal::Unknown);
        } else if cursor.position.count < self.oldest(scope).position.count {
            return Err(Refusal::Gone);
        }
        let first = (self.lines).partition_point(|line| line.position <= cursor.position);
        let lines = self.lines.range(first..);
        Ok(lines.map(|line| (self.cursor(line.position), line)))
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
                    let got = window.after(window.cursor(Position::after(from as u64)), scope).map(|lines| {
                        let index = |(cursor, line): (Cursor, &Line)| {
                            let json: Value = serde_json::from_slice(&line.text).unwrap();
                            assert_eq!(json["cursor"].as_str().unwrap().parse(), Ok(cursor));
                            cursor.position.count as usize - 1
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
