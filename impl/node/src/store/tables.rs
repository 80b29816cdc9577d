//! Opening the database, and reading from it.

use std::collections::BTreeMap;
use std::sync::Arc;

use redb::{
    Builder, CompactionMode, Database, Key, ReadTransaction, ReadableDatabase, ReadableTable,
    StorageBackend, TableError,
};
use vcube_proto::healing;
use vcube_proto::node::Saved;
use vcube_proto::{BatchSeq, Identity, Message, MessageId};

use super::fault::{OrFault, Result, StoreFault, damaged};
use super::format::{
    BODIES, Head, Header, LABELS, LOG, Ledger, META, Place, RETAINED, STREAMS, Stored, message_key,
};
use super::guard::Guard;
use super::panics::contained;
use super::{Label, Page, bookkeeping};
use crate::Settings;
use crate::lock::Lock;

/// redb's cache of pages, which is all the memory that grows with the store.
const CACHE: usize = 8 << 20;
/// A file up to this size is verified whole at each start. A larger one would take too long, so its
/// commits pay a second sync for redb's quick repair, and each row is verified when it is read.
pub(super) const SMALL: u64 = 320 << 20;
/// A page of the journal ends with the entry that takes it past this cost.
const PAGE: u64 = 256 << 10;

pub(super) struct Tables {
    /// Absent only once it is closed.
    database: Option<Database>,
    pub guard: Guard,
    pub lock: Lock,
    pub ledger: Ledger,
    /// The cost of the entries that the application has not finished with.
    pub unhandled: u64,
    /// The streams that may still have messages up to this one, which the protocol has let go of.
    pub released: BTreeMap<Identity, BatchSeq>,
    pub eviction: Eviction,
    pub disk_bytes: u64,
    /// [`SMALL`], but for tests.
    pub small: u64,
    limits: healing::Config,
}

/// The oldest messages, which the limit on retention has picked, and which the protocol has yet to
/// let go of. It never lets go of its own while nobody else has them.
#[derive(Default)]
pub(super) struct Eviction {
    pub through: BTreeMap<Identity, BatchSeq>,
    pub cost: u64,
    /// Where in the log the next is looked for.
    pub next: Place,
}

/// What a node takes from its store at the start.
pub(super) struct Contents {
    pub saved: Option<Saved>,
    pub labels: Vec<Label>,
}

impl Tables {
    /// Makes a store of an empty disk.
    pub fn format(disk: impl StorageBackend, header: &Header) -> Result<()> {
        let ledger = Ledger {
            life: crate::tls::random().or_fault()?,
            ..Ledger::default()
        };
        let header = serde_json::to_vec(header).map_err(damaged)?;
        let fill = || -> Result<(), redb::Error> {
            let database = Builder::new().create_with_backend(disk)?;
            let change = database.begin_write()?;
            let mut meta = change.open_table(META)?;
            meta.insert("header", &*header)?;
            meta.insert("ledger", &*ledger.seal())?;
            drop(meta);
            change.open_table(STREAMS)?;
            change.open_table(LOG)?;
            change.open_table(BODIES)?;
            change.open_table(RETAINED)?;
            change.open_table(LABELS)?;
            change.commit()?;
            Ok(database.close()?)
        };
        fill().or_fault()
    }

    /// Nothing reaches the disk before the first commit.
    pub fn open(
        disk: impl StorageBackend,
        header: &Header,
        settings: &Settings,
        small: u64,
    ) -> Result<(Self, Contents)> {
        let size = disk.len().or_fault()?;
        if size == 0 {
            return Err(damaged("the file is empty"));
        }
        let guard = Guard::open(disk);
        guard.shut();
        contained(|| {
            if size > small {
                bookkeeping::verify(&guard, CACHE)?;
            }
            let mut builder = Builder::new();
            builder.set_cache_size(CACHE);
            builder.set_check_integrity_on_open(size <= small);
            let database = builder.create_with_backend(guard.clone()).or_fault()?;
            let view = database.begin_read().or_fault()?;
            let (mut ledger, contents) = read_contents(&view, header)?;
            ledger.boots += 1;
            let streams = contents.saved.iter().flat_map(|saved| &saved.core.streams);
            let tables = Self {
                unhandled: unhandled(&view.open_table(LOG).or_fault()?, &ledger)?,
                released: streams.map(|row| (row.source, row.kept_after)).collect(),
                database: Some(database),
                guard,
                lock: Lock::default(),
                ledger,
                eviction: Eviction::default(),
                disk_bytes: settings.disk_bytes,
                small,
                limits: settings.for_core(false),
            };
            Ok((tables, contents))
        })
    }

    pub fn database(&self) -> Result<&Database> {
        let closed = redb::Error::DatabaseClosed;
        self.database.as_ref().ok_or(closed).or_fault()
    }

    pub fn file_bytes(&self) -> Result<u64> {
        self.guard.len().or_fault()
    }

    /// As many of the retained messages that directly follow `after` as one answer has room for.
    pub fn load(&self, after: MessageId) -> Result<Vec<Arc<Message>>> {
        let view = self.database()?.begin_read().or_fault()?;
        let (retained, log) = (view.open_table(RETAINED), view.open_table(LOG));
        let (retained, log) = (retained.or_fault()?, log.or_fault()?);
        let bodies = view.open_table(BODIES).or_fault()?;
        let (mut messages, mut payloads, mut bytes) = (Vec::new(), 0, 0);
        for batch in (after.batch.0 + 1..).take(self.limits.max_fetch_messages) {
            let key = message_key(after.source, BatchSeq(batch));
            let Some(place) = retained.get(key).or_fault()?.map(|row| row.value()) else {
                break;
            };
            let head = head(&log, place)?;
            if message_key(head.source, head.batch) != key {
                return Err(damaged("the index names another message"));
            }
            payloads += head.payloads();
            bytes += u64::from(head.size) - 4 * head.payloads();
            let fits = payloads <= self.limits.broadcast.max_batch_payloads as u64
                && bytes <= self.limits.broadcast.max_batch_bytes as u64;
            if !fits && !messages.is_empty() {
                break;
            }
            messages.push(head.message(body(&bodies, place, &head)?)?);
        }
        Ok(messages)
    }

    /// Some of the events that follow the first `after` of the journal.
    pub fn read(&self, after: u64) -> Result<Page> {
        if after < self.ledger.floor {
            return Ok(Page::Gone);
        }
        let view = self.database()?.begin_read().or_fault()?;
        let (log, bodies) = (view.open_table(LOG), view.open_table(BODIES));
        let (log, bodies) = (log.or_fault()?, bodies.or_fault()?);
        let (mut events, mut cost) = (Vec::new(), 0);
        for row in log.range((after.saturating_add(1), 0)..).or_fault()? {
            let (place, head) = row.or_fault()?;
            let (place, head) = (place.value(), Head::unseal(head.value())?);
            let wanted = place.0.checked_sub(after + events.len() as u64);
            let skipped = wanted.and_then(|wanted| head.events().checked_sub(wanted));
            let skipped = skipped.ok_or_else(|| damaged("the journal has a gap"))?;
            let told = head.tell(|| body(&bodies, place, &head))?;
            events.extend(told.into_iter().skip(skipped as usize));
            cost += head.cost();
            if cost >= PAGE {
                break;
            }
        }
        match events.is_empty() && after < self.ledger.end {
            true => Err(damaged("the journal ends too soon")),
            false => Ok(Page::Events(events)),
        }
    }

    /// Moves the pages in use to the front of the file, and cuts the rest off.
    pub fn compact(&mut self) -> Result<()> {
        self.guard.admit().or_fault()?;
        let compact = |database: &mut Database| database.compact(CompactionMode::Balanced);
        self.database.as_mut().map(compact).transpose().or_fault()?;
        Ok(())
    }

    pub fn close(&mut self) -> Result<()> {
        let database = self.database.take();
        contained(|| database.map_or(Ok(()), Database::close).or_fault())
    }
}

/// A store that was not closed has been refused or has failed, so it is left as it is.
impl Drop for Tables {
    fn drop(&mut self) {
        self.guard.shut();
        let _ = self.close();
    }
}

fn read_contents(view: &ReadTransaction, header: &Header) -> Result<(Ledger, Contents)> {
    let foreign = || StoreFault::Foreign("it is another program's database".into());
    let meta = match view.open_table(META) {
        Err(TableError::Storage(cause)) => Err(cause).or_fault(),
        meta => meta.map_err(|_| foreign()),
    }?;
    header.check(meta.get("header").or_fault()?.ok_or_else(foreign)?.value())?;
    let ledger: Ledger = row(&meta, "ledger")?.ok_or_else(|| damaged("it has no ledger"))?;

    let streams = rows(&view.open_table(STREAMS).or_fault()?)?;
    let saved = match (row(&meta, "node")?, row(&meta, "process")?) {
        (Some(node), Some(process)) => {
            let mut core = healing::Saved::default();
            (core.writes, core.process, core.streams) = (ledger.writes, process, streams);
            Some(Saved::new(node, core))
        }
        (None, None) if ledger.writes == 0 => None,
        _ => return Err(damaged("a part of the node's state is missing")),
    };

    let labels = rows(&view.open_table(LABELS).or_fault()?)?;
    Ok((ledger, Contents { saved, labels }))
}

fn rows<K: Key + 'static, T: Stored>(
    table: &impl ReadableTable<K, &'static [u8]>,
) -> Result<Vec<T>> {
    let rows = table.iter().or_fault()?;
    let rows = rows.map(|row| T::unseal(row.or_fault()?.1.value()));
    let rows = rows.collect::<Result<Vec<_>>>()?;
    match rows.len() as u64 == table.len().or_fault()? {
        true => Ok(rows),
        false => Err(damaged("a table has lost rows")),
    }
}

fn row<T: Stored>(
    meta: &impl ReadableTable<&'static str, &'static [u8]>,
    name: &str,
) -> Result<Option<T>> {
    let row = meta.get(name).or_fault()?;
    row.map(|row| T::unseal(row.value())).transpose()
}

pub(super) fn head(log: &impl ReadableTable<Place, &'static [u8]>, place: Place) -> Result<Head> {
    let row = log.get(place).or_fault()?;
    Head::unseal(row.ok_or_else(|| damaged("an entry is missing"))?.value())
}

/// The first entry at or after `from`.
pub(super) fn seek(
    log: &impl ReadableTable<Place, &'static [u8]>,
    from: Place,
) -> Result<Option<(Place, Head)>> {
    let row = log
        .range(from..)
        .or_fault()?
        .next()
        .transpose()
        .or_fault()?;
    row.map(|(place, head)| Ok((place.value(), Head::unseal(head.value())?)))
        .transpose()
}

pub(super) fn unhandled(
    log: &impl ReadableTable<Place, &'static [u8]>,
    ledger: &Ledger,
) -> Result<u64> {
    let next = seek(log, (ledger.handled + 1, 0))?;
    Ok(next.map_or(0, |(_, head)| ledger.journaled - head.offset))
}

fn body(
    bodies: &impl ReadableTable<(u64, u32), &'static [u8]>,
    (_, number): Place,
    head: &Head,
) -> Result<Vec<u8>> {
    let mut body = Vec::with_capacity(head.size as usize);
    for piece in bodies.range((number, 0)..=(number, u32::MAX)).or_fault()? {
        body.extend_from_slice(piece.or_fault()?.1.value());
    }
    Ok(body)
}
