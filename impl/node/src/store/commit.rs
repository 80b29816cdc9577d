//! One commit: a group of the machine's writes, and the removal of what nobody needs any more.

use redb::{ReadableTable, ReadableTableMetadata, Table, WriteTransaction};
use vcube_proto::healing::Entry;
use vcube_proto::node::Write;
use vcube_proto::{BatchSeq, Identity, MessageId};

use super::fault::{OrFault, Result};
use super::format::{
    BODIES, Head, Kind, LABELS, LOG, META, Place, RETAINED, STREAMS, Stored, message_key, pieces,
};
use super::tables::{Tables, head, seek, unhandled};
use super::{Label, Labelled};

/// A commit removes this much, and twice what it adds. So removal keeps up, and a backlog that is
/// let go of all at once does not hold up the next sync.
const ALLOWANCE: u64 = 4 << 20;

/// How far the application has come, and how much of what it has handled is to be kept.
#[derive(Clone, Copy, Debug)]
pub(super) struct Progress {
    pub handled: u64,
    pub history: u64,
}

struct Commit<'a> {
    tables: &'a mut Tables,
    change: &'a WriteTransaction,
    log: Table<'a, Place, &'static [u8]>,
    bodies: Table<'a, (u64, u32), &'static [u8]>,
    retained: Table<'a, (u32, u64, u64), Place>,
    /// How much more this commit may remove.
    allowance: u64,
    body: Vec<u8>,
}

impl Tables {
    /// Stores all of the writes or none, and syncs. Says whether more is left to remove.
    ///
    /// After an error the tables are of no more use.
    pub fn commit(&mut self, writes: &[Labelled], progress: Option<Progress>) -> Result<bool> {
        self.guard.admit().or_fault()?;
        let mut change = self.database()?.begin_write().or_fault()?;
        change.set_quick_repair(self.file_bytes()? > self.small);
        let mut commit = Commit {
            log: change.open_table(LOG).or_fault()?,
            bodies: change.open_table(BODIES).or_fault()?,
            retained: change.open_table(RETAINED).or_fault()?,
            tables: self,
            change: &change,
            allowance: ALLOWANCE,
            body: Vec::new(),
        };
        for (write, labels) in writes {
            commit.write(write)?;
            commit.label(labels)?;
        }
        let unfinished = commit.finish(progress)?;
        change.commit().or_fault()?;
        Ok(unfinished)
    }

    /// The latest message of each stream that has to go, for retention to keep within its limit.
    pub fn evictions(&self) -> Vec<MessageId> {
        let picked = self.eviction.through.iter();
        (picked.map(|(&source, &batch)| MessageId { source, batch })).collect()
    }
}

impl Commit<'_> {
    fn write(&mut self, write: &Write) -> Result<()> {
        if let Some(node) = &write.node {
            self.put_meta("node", node)?;
        }
        let Some(core) = &write.core else {
            return Ok(());
        };
        self.tables.ledger.writes = core.number;
        if let Some(process) = &core.process {
            self.put_meta("process", process)?;
        }
        for entry in &core.entries {
            self.append(entry)?;
        }
        let mut streams = self.change.open_table(STREAMS).or_fault()?;
        for stream in &core.streams {
            let key = (stream.source.id.0, stream.source.incarnation.0);
            streams.insert(key, &*stream.seal()).or_fault()?;
            (self.tables.released).insert(stream.source, stream.kept_after);
        }
        Ok(())
    }

    fn put_meta(&self, name: &str, value: &impl Stored) -> Result<()> {
        let mut meta = self.change.open_table(META).or_fault()?;
        meta.insert(name, &*value.seal()).or_fault().map(drop)
    }

    fn label(&self, labels: &[Label]) -> Result<()> {
        if labels.is_empty() {
            return Ok(());
        }
        let mut table = self.change.open_table(LABELS).or_fault()?;
        for label in labels {
            table.insert(label.seq.0, &*label.seal()).or_fault()?;
        }
        while table.len().or_fault()? > super::LABELS {
            table.pop_first().or_fault()?;
        }
        Ok(())
    }

    fn append(&mut self, entry: &Entry) -> Result<()> {
        let Some(head) = Head::of(entry, self.tables.ledger.journaled, &mut self.body)? else {
            return Ok(());
        };
        let ledger = &mut self.tables.ledger;
        ledger.entries += 1;
        ledger.end += head.events();
        ledger.stored += head.cost();
        if head.events() > 0 {
            ledger.journaled += head.cost();
        }
        let place = (ledger.end, ledger.entries);
        self.allowance += 2 * head.cost();
        self.log.insert(place, &*head.seal()).or_fault()?;
        for (index, piece) in (0..).zip(pieces(&self.body)) {
            self.bodies.insert((place.1, index), piece).or_fault()?;
        }
        if head.is_message() {
            ledger.retained += head.cost();
            let key = message_key(head.source, head.batch);
            let earlier = self.retained.insert(key, place).or_fault()?;
            if let Some(earlier) = earlier.map(|row| row.value()) {
                self.let_go(earlier)?;
            }
        }
        Ok(())
    }

    fn finish(mut self, progress: Option<Progress>) -> Result<bool> {
        while self.allowance > 0
            && let Some((source, through)) = self.tables.released.pop_first()
        {
            self.release(source, through)?;
        }
        let ledger = &mut self.tables.ledger;
        if let Some(progress) = progress {
            ledger.handled = progress.handled.clamp(ledger.handled, ledger.end);
        }
        self.tables.unhandled = unhandled(&self.log, ledger)?;
        if let Some(progress) = progress {
            self.trim_journal(progress.history)?;
        }
        self.pick_evictions()?;
        self.put_meta("ledger", &self.tables.ledger)?;
        Ok(self.allowance == 0)
    }

    fn release(&mut self, source: Identity, through: BatchSeq) -> Result<()> {
        let keys = message_key(source, BatchSeq(0))..=message_key(source, through);
        while self.allowance > 0 {
            let first = self.retained.range(keys.clone()).or_fault()?.next();
            let first = first.transpose().or_fault()?;
            let Some((key, place)) = first.map(|(key, place)| (key.value(), place.value())) else {
                let picked = &mut self.tables.eviction.through;
                picked.retain(|&of, last| of != source || *last > through);
                return Ok(());
            };
            self.retained.remove(key).or_fault()?;
            self.let_go(place)?;
        }
        self.tables.released.insert(source, through);
        Ok(())
    }

    /// The protocol needs this entry no more, though the journal may.
    fn let_go(&mut self, place: Place) -> Result<()> {
        let head = head(&self.log, place)?;
        self.tables.ledger.retained -= head.cost();
        if place < self.tables.eviction.next {
            self.tables.eviction.cost -= head.cost();
        }
        self.allowance = self.allowance.saturating_sub(head.cost());
        match head.kind == Kind::Keep || place.0 <= self.tables.ledger.floor {
            true => self.remove(place, &head),
            false => Ok(()),
        }
    }

    /// Drops the oldest handled entries, as long as `history` bytes of them are left.
    fn trim_journal(&mut self, history: u64) -> Result<()> {
        let handled = self.tables.ledger.journaled - self.tables.unhandled;
        while self.allowance > 0
            && let Some((place, head)) = seek(&self.log, (self.tables.ledger.floor + 1, 0))?
            && (head.offset + head.cost()).saturating_add(history) <= handled
        {
            self.tables.ledger.floor = place.0;
            self.allowance = self.allowance.saturating_sub(head.cost());
            if !self.is_retained(place, &head)? {
                self.remove(place, &head)?;
            }
        }
        Ok(())
    }

    fn pick_evictions(&mut self) -> Result<()> {
        // What has been released, and not yet removed, would be counted against the limit.
        while self.tables.released.is_empty()
            && self.tables.ledger.retained - self.tables.eviction.cost > self.tables.disk_bytes
            && let Some((place, head)) = seek(&self.log, self.tables.eviction.next)?
        {
            let is_retained = self.is_retained(place, &head)?;
            let eviction = &mut self.tables.eviction;
            eviction.next = (place.0, place.1 + 1);
            if is_retained {
                eviction.cost += head.cost();
                eviction.through.insert(head.source, head.batch);
            }
        }
        Ok(())
    }

    fn is_retained(&self, place: Place, head: &Head) -> Result<bool> {
        let row = self.retained.get(message_key(head.source, head.batch));
        Ok(row.or_fault()?.is_some_and(|row| row.value() == place))
    }

    fn remove(&mut self, place: Place, head: &Head) -> Result<()> {
        self.tables.ledger.stored -= head.cost();
        self.log.remove(place).or_fault()?;
        let mut index = 0;
        while self.bodies.remove((place.1, index)).or_fault()?.is_some() {
            index += 1;
        }
        Ok(())
    }
}
