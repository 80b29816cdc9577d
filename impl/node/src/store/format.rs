//! The tables of the store, and the bytes of their rows. A change here needs a new [`VERSION`].

use std::sync::Arc;

use bytes::{Buf, BufMut, Bytes};
use redb::TableDefinition;
use serde::{Deserialize, Serialize};
use vcube_proto::healing::{Entry, Position, SavedProcess, SavedStream};
use vcube_proto::node::{Life, Nonce, SavedNode};
use vcube_proto::{BatchSeq, Identity, Incarnation, Message, MessageId, ProcessId, Roster, Seq};

use super::Label;
use super::fault::{Result, StoreFault, damaged};
use crate::config::spelling;
use crate::{Config, Delivery, Event};

pub(super) const VERSION: u32 = 1;

/// How many events the journal has up to the end of an entry, and the entry's own number.
pub(super) type Place = (u64, u64);
type MessageKey = (u32, u64, u64);

/// The rows `header`, `ledger`, `node` and `process`.
pub(super) const META: TableDefinition<&str, &[u8]> = TableDefinition::new("meta");
pub(super) const STREAMS: TableDefinition<(u32, u64), &[u8]> = TableDefinition::new("streams");
pub(super) const LOG: TableDefinition<Place, &[u8]> = TableDefinition::new("log");
/// The pieces of each entry's payloads, by the entry's number.
pub(super) const BODIES: TableDefinition<(u64, u32), &[u8]> = TableDefinition::new("bodies");
pub(super) const RETAINED: TableDefinition<MessageKey, Place> = TableDefinition::new("retained");
pub(super) const LABELS: TableDefinition<u64, &[u8]> = TableDefinition::new("labels");

pub(super) fn message_key(source: Identity, batch: BatchSeq) -> MessageKey {
    (source.id.0, source.incarnation.0, batch.0)
}

/// Whose store it is. It is JSON with a `version`, whatever later versions change.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Header {
    pub version: u32,
    cluster: String,
    id: u32,
    founders: u32,
    guarantee: String,
}

impl Header {
    pub fn of(config: &Config) -> Self {
        Self {
            version: VERSION,
            cluster: config.name.clone(),
            id: config.id.0,
            founders: config.listing.founders,
            guarantee: spelling(config.settings.guarantee).into(),
        }
    }

    pub fn check(&self, found: &[u8]) -> Result<()> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        match serde_json::from_slice(found).map_err(damaged)? {
            Versioned { version: VERSION } => {}
            Versioned { version: 0 } => return Err(damaged("there is no format version 0")),
            Versioned { version } => return Err(StoreFault::Newer(version)),
        }
        let found: Self = serde_json::from_slice(found).map_err(damaged)?;
        let cause = if found.cluster != self.cluster {
            let (theirs, ours) = (found.cluster, &self.cluster);
            format!("it belongs to the cluster `{theirs}`, and this is `{ours}`")
        } else if found.id != self.id {
            format!(
                "it belongs to node {}, and this is node {}",
                found.id, self.id
            )
        } else if found.founders != self.founders {
            let (theirs, ours) = (found.founders, self.founders);
            format!("its cluster was founded with {theirs} nodes, and this one with {ours}")
        } else if found.guarantee != self.guarantee {
            let (theirs, ours) = (found.guarantee, &self.guarantee);
            format!("its guarantee is `{theirs}`, and the cluster file says `{ours}`")
        } else {
            return Ok(());
        };
        Err(StoreFault::Foreign(vcube_text::printable(&cause)))
    }
}

/// A value with a form on disk. Integers are big-endian, and a list starts with its length.
pub(super) trait Stored: Sized {
    fn put(&self, out: &mut Vec<u8>);
    fn take(input: &mut &[u8]) -> Option<Self>;

    /// The value as a row, which ends in a CRC-32.
    fn seal(&self) -> Vec<u8> {
        let mut row = Vec::with_capacity(96);
        self.put(&mut row);
        row.put_u32(crc32fast::hash(&row));
        row
    }

    fn unseal(row: &[u8]) -> Result<Self> {
        let read = || {
            let (mut body, sum) = row.split_last_chunk()?;
            (crc32fast::hash(body) == u32::from_be_bytes(*sum)).then_some(())?;
            Self::take(&mut body).filter(|_| body.is_empty())
        };
        read().ok_or_else(|| damaged("a row fails its checksum"))
    }
}

macro_rules! integers {
    ($($type:ty: $get:ident),*) => {$(
        impl Stored for $type {
            fn put(&self, out: &mut Vec<u8>) {
                out.extend(self.to_be_bytes());
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                input.$get().ok()
            }
        }
    )*};
}

integers!(u8: try_get_u8, u32: try_get_u32, u64: try_get_u64);

/// Stores a type as its parts in order: `TYPE: |value| (PART = FROM_VALUE, ..) => FROM_PARTS`.
macro_rules! parts {
    ($($type:ty: |$value:ident| ($($part:ident = $from:expr),*) => $build:expr;)*) => {$(
        impl Stored for $type {
            fn put(&self, out: &mut Vec<u8>) {
                let $value = self;
                $($from.put(out);)*
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                $(let $part = Stored::take(input)?;)*
                Some($build)
            }
        }
    )*};
}

/// Stores a struct as its fields in order.
macro_rules! fields {
    ($($type:ident { $($field:ident),* })*) => {$(
        parts! { $type: |value| ($($field = value.$field),*) => $type { $($field),* }; }
    )*};
}

impl<T: Stored> Stored for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        out.put_u32(self.len() as u32);
        self.iter().for_each(|item| item.put(out));
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        (0..u32::take(input)?).map(|_| T::take(input)).collect()
    }
}

parts! {
    bool: |flag| (byte = u8::from(*flag)) => matches!(byte, 1u8);
    Seq: |seq| (number = seq.0) => Seq(number);
    BatchSeq: |batch| (number = batch.0) => BatchSeq(number);
    Identity: |who| (id = who.id.0, life = who.incarnation.0)
        => Identity::new(ProcessId(id), Incarnation(life));
    Roster: |roster| (lives = Vec::from_iter(roster.iter()))
        => Vec::<Identity>::into_iter(lives).collect();
    Life: |life| (process = life.process, nonce = life.nonce.map_or(0, Nonce::get), left = life.left)
        => Life { process, nonce: Nonce::new(nonce), left };
    Bytes: |bytes| (all = bytes.to_vec()) => Vec::<u8>::into(all);
    Kind: |kind| (code = (*kind as u8)) => *Kind::ALL.get(<usize as From<u8>>::from(code))?;
    SavedNode: |node| (
        me = node.me,
        nonce = node.nonce.get(),
        session = node.session,
        lives = node.lives,
        formation = node.formation
    ) => {
        let mut node = SavedNode::new(me, Nonce::new(nonce)?);
        (node.session, node.lives, node.formation) = (session, lives, formation);
        node
    };
    SavedProcess: |process| (
        lives = process.lives,
        has_baseline = process.has_baseline,
        has_announced = process.has_announced
    ) => {
        let mut process = SavedProcess::default();
        process.lives = lives;
        (process.has_baseline, process.has_announced) = (has_baseline, has_announced);
        process
    };
    SavedStream: |stream| (
        source = stream.source,
        position = stream.position,
        baseline = stream.baseline,
        has_delivered = stream.has_delivered,
        stable = stream.stable,
        kept_after = stream.kept_after
    ) => {
        let mut stream = SavedStream::new(source);
        (stream.position, stream.baseline) = (position, baseline);
        (stream.stable, stream.kept_after) = (stable, kept_after);
        stream.has_delivered = has_delivered;
        stream
    };
}

fields! {
    Position { batch, next }
    Label { seq, batch, record }
    Ledger { life, boots, writes, entries, end, handled, floor, journaled, retained, stored }
    Head { kind, source, batch, first, last, offset, size, checksum }
}

/// The store's totals, which each commit brings up to date.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Ledger {
    /// Random, so that a cursor of another store does not fit this one.
    pub life: u64,
    pub boots: u64,
    /// The number of the core's last write.
    pub writes: u64,
    /// How many entries the log has ever had.
    pub entries: u64,
    /// How many events the journal has ever had, how many of them the application has handled,
    /// and how many have been dropped.
    pub end: u64,
    pub handled: u64,
    pub floor: u64,
    /// The cost of all the entries that the journal has ever had.
    pub journaled: u64,
    /// The cost of the messages that the protocol retains.
    pub retained: u64,
    /// The cost of the whole log.
    pub stored: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Keep,
    Deliver,
    StreamStart,
    Gap,
    Abandoned,
}

impl Kind {
    const ALL: [Self; 5] = [
        Self::Keep,
        Self::Deliver,
        Self::StreamStart,
        Self::Gap,
        Self::Abandoned,
    ];
}

/// An entry of the log, without its payloads.
#[derive(Clone, Copy, Debug)]
pub(super) struct Head {
    pub kind: Kind,
    pub source: Identity,
    pub batch: BatchSeq,
    pub first: Seq,
    pub last: Seq,
    /// [`Ledger::journaled`] before this entry.
    pub offset: u64,
    /// The size and the CRC-32 of its body, which is each payload after its length.
    pub size: u32,
    pub checksum: u32,
}

impl Head {
    /// About what an entry's rows take beyond its body.
    const OVERHEAD: u64 = 192;

    /// Fills `body` too. An announcement has no head, since nobody fetches or handles one.
    pub fn of(entry: &Entry, offset: u64, body: &mut Vec<u8>) -> Result<Option<Self>> {
        let head = |kind, source, first, last| Self {
            kind,
            source,
            batch: BatchSeq(0),
            first,
            last,
            offset,
            size: 0,
            checksum: 0,
        };
        body.clear();
        let (kind, message) = match *entry {
            Entry::Keep(ref message) => (Kind::Keep, message),
            Entry::Deliver(ref message) => (Kind::Deliver, message),
            Entry::StreamStart { source, first } => {
                return Ok(Some(head(Kind::StreamStart, source, first, first)));
            }
            Entry::Gap {
                source,
                first,
                last,
            } => return Ok(Some(head(Kind::Gap, source, first, last))),
            Entry::Abandoned { source, first } => {
                return Ok(Some(head(Kind::Abandoned, source, first, first)));
            }
            _ => return Err(damaged(format!("the format has no place for {entry:?}"))),
        };
        for payload in &message.payloads {
            body.put_u32(payload.len() as u32);
            body.extend_from_slice(payload);
        }
        let count = message.payloads.len() as u64;
        Ok(count.checked_sub(1).map(|more| Self {
            batch: message.id.batch,
            size: body.len() as u32,
            checksum: crc32fast::hash(body),
            ..head(
                kind,
                message.id.source,
                message.first,
                Seq(message.first.0 + more),
            )
        }))
    }

    pub fn is_message(&self) -> bool {
        matches!(self.kind, Kind::Keep | Kind::Deliver)
    }

    pub fn payloads(&self) -> u64 {
        self.last.0 - self.first.0 + 1
    }

    /// How many events it adds to the journal.
    pub fn events(&self) -> u64 {
        match self.kind {
            Kind::Keep => 0,
            Kind::Deliver => self.payloads(),
            Kind::StreamStart | Kind::Gap | Kind::Abandoned => 1,
        }
    }

    pub fn cost(&self) -> u64 {
        u64::from(self.size) + Self::OVERHEAD
    }

    pub fn message(&self, body: Vec<u8>) -> Result<Arc<Message>> {
        let (source, batch) = (self.source, self.batch);
        let id = MessageId { source, batch };
        let sound = crc32fast::hash(&body) == self.checksum;
        let mut body = Bytes::from(body);
        let payload = |_| {
            let size = body.try_get_u32().ok()? as usize;
            (sound && size <= body.len()).then(|| body.split_to(size))
        };
        let payloads = (0..self.payloads()).map(payload).collect::<Option<_>>();
        let payloads = payloads.ok_or_else(|| damaged(format!("{id} fails its checksum")))?;
        let message = Message::new(id, self.first, Roster::default(), payloads);
        Ok(Arc::new(message))
    }

    /// What the application is told of it.
    pub fn tell(&self, body: impl FnOnce() -> Result<Vec<u8>>) -> Result<Vec<Event>> {
        let (source, first, last) = (self.source, self.first, self.last);
        let delivery = |(seq, payload): (Seq, &Bytes)| {
            Event::Delivery(Delivery {
                source,
                seq,
                payload: payload.clone(),
            })
        };
        Ok(match self.kind {
            Kind::Keep => Vec::new(),
            Kind::Deliver => self.message(body()?)?.deliveries().map(delivery).collect(),
            Kind::StreamStart => vec![Event::StreamStart { source, first }],
            Kind::Gap => vec![Event::Gap {
                source,
                first,
                last,
            }],
            Kind::Abandoned => vec![Event::Abandoned { source, first }],
        })
    }
}

/// redb rounds a row up to a page whose size is a power of two, so a body of 1 MiB and a few bytes
/// would take 2 MiB. These pieces each fill their page, and are few, since a sync pays for each.
pub(super) fn pieces(mut body: &[u8]) -> impl Iterator<Item = &[u8]> {
    const PAGES: (usize, usize) = (4 << 10, 1 << 20);
    const PAGE_HEAD: usize = 32;
    std::iter::from_fn(move || {
        let page = (1 << (body.len() + PAGE_HEAD).ilog2()).clamp(PAGES.0, PAGES.1);
        let piece = body.split_off(..body.len().min(page - PAGE_HEAD))?;
        (!piece.is_empty()).then_some(piece)
    })
}
