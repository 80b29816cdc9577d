//! The messages that a process keeps for those who lack them.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::{Config, Position};
use crate::{BatchSeq, Message};

/// What a payload and a message take in memory, beyond the payloads' own bytes.
const PAYLOAD_OVERHEAD: usize = 64;
const MESSAGE_OVERHEAD: usize = 128;
/// How many places among the messages on disk are remembered. A HAVE names one of two.
const PLACES: usize = 8;

fn payload_bytes(message: &Message) -> usize {
    message.payloads.iter().map(|payload| payload.len()).sum()
}

/// What retaining a message counts for.
pub(super) fn cost(message: &Message) -> usize {
    payload_bytes(message) + MESSAGE_OVERHEAD + PAYLOAD_OVERHEAD * message.payloads.len()
}

/// The totals over all streams, of what is in memory.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Ledger {
    pub bytes: usize,
    /// How many messages have ever been retained, which orders them by age.
    count: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Entry {
    age: u64,
    /// The cost of this stream's messages before it, from some start and modulo the word size.
    offset: usize,
    cost: usize,
    message: Arc<Message>,
}

/// The older messages, which are only on disk. Its size does not depend on their number.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Spilled {
    /// Each of these is followed by one of the messages.
    after: Range<BatchSeq>,
    /// An estimate of their cost, as reading them back would take too long.
    cost: usize,
    places: VecDeque<Position>,
    /// Those that have been read back for the steps under way.
    lent: Vec<Arc<Message>>,
}

impl Spilled {
    fn cost_after(&self, batch: BatchSeq) -> usize {
        let (Range { start, end }, cost) = (&self.after, self.cost as u128);
        let left = end.0.saturating_sub(batch.max(*start).0);
        (cost * u128::from(left) / u128::from(end.0 - start.0)) as usize
    }

    fn note(&mut self, place: Position) {
        self.places.retain(|old| *old != place);
        self.places.truncate(PLACES - 1);
        self.places.push_front(place);
    }
}

/// The latest messages of one stream, with no gap.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Retained {
    spilled: Option<Box<Spilled>>,
    entries: VecDeque<Entry>,
}

impl Retained {
    /// The messages that follow each of `after` are on disk, and are taken to be large.
    pub fn on_disk(after: Range<BatchSeq>, config: &Config) -> Self {
        let count = usize::try_from(after.end.0 - after.start.0).unwrap_or(usize::MAX);
        let spilled = Spilled {
            after,
            cost: (count.saturating_mul(config.broadcast.max_batch_bytes)).min(usize::MAX >> 16),
            places: VecDeque::new(),
            lent: Vec::new(),
        };
        Self {
            spilled: (count > 0).then(|| Box::new(spilled)),
            entries: VecDeque::new(),
        }
    }

    /// The message before the first that is retained.
    pub fn kept_after(&self) -> Option<BatchSeq> {
        let in_memory = || Some(Position::before(&self.entries.front()?.message).batch);
        (self.spilled.as_ref().map(|it| it.after.start)).or_else(in_memory)
    }

    pub fn push(&mut self, message: Arc<Message>, ledger: &mut Ledger) {
        let (age, cost) = (ledger.count, cost(&message));
        (ledger.count, ledger.bytes) = (age + 1, ledger.bytes + cost);
        self.entries.push_back(Entry {
            age,
            offset: self.end_offset(),
            cost,
            message,
        });
    }

    fn end_offset(&self) -> usize {
        (self.entries.back()).map_or(0, |last| last.offset.wrapping_add(last.cost))
    }

    pub fn let_go(&mut self, through: BatchSeq, ledger: &mut Ledger) {
        self.spilled.take_if(|it| it.after.end <= through);
        if let Some(spilled) = self.spilled.as_mut().filter(|it| it.after.start < through) {
            (spilled.cost, spilled.after.start) = (spilled.cost_after(through), through);
        }
        while let Some(entry) = (self.entries).pop_front_if(|it| it.message.id.batch <= through) {
            ledger.bytes -= entry.cost;
        }
        // A long partition must not leave its buffer behind.
        if self.entries.is_empty() {
            self.entries.shrink_to(4);
        }
    }

    /// Drops the oldest message from memory. The disk still has it.
    pub fn spill(&mut self, ledger: &mut Ledger) {
        let Some(Entry { cost, message, .. }) = self.entries.pop_front() else {
            return;
        };
        let before = Position::before(&message);
        let spilled = self.spilled.get_or_insert_with(|| {
            Box::new(Spilled {
                after: before.batch..before.batch,
                cost: 0,
                places: VecDeque::from([before]),
                lent: Vec::new(),
            })
        });
        (spilled.after.end, spilled.cost) = (message.id.batch, spilled.cost.saturating_add(cost));
        ledger.bytes -= cost;
    }

    /// Whether the message that follows `after` is retained on disk alone.
    pub fn is_spilled(&self, after: BatchSeq) -> bool {
        (self.spilled.as_ref()).is_some_and(|it| it.after.contains(&after))
    }

    /// Holds messages that have been read back, in place of the last that were.
    pub fn lend(&mut self, messages: Vec<Arc<Message>>) {
        if let Some(spilled) = &mut self.spilled {
            if let (Some(first), Some(last)) = (messages.first(), messages.last()) {
                spilled.note(Position::after(last));
                spilled.note(Position::before(first));
            }
            spilled.lent = messages;
        }
    }

    /// The oldest message in memory, after a number that is lower the older it is.
    pub fn oldest(&self) -> Option<(u64, BatchSeq)> {
        let entry = self.entries.front()?;
        Some((entry.age, entry.message.id.batch))
    }

    fn in_memory_after(&self, batch: BatchSeq) -> impl Iterator<Item = &Entry> {
        let start = (self.entries).partition_point(|old| old.message.id.batch <= batch);
        self.entries.range(start..)
    }

    /// The cost of the retained messages after `batch`.
    pub fn cost_after(&self, batch: BatchSeq) -> usize {
        let first = self.in_memory_after(batch).next();
        let in_memory = first.map_or(0, |first| self.end_offset().wrapping_sub(first.offset));
        in_memory + self.spilled.as_ref().map_or(0, |it| it.cost_after(batch))
    }

    /// The first place at or after message `batch` that a retained message follows. The error is
    /// the message whose successor has to be read first.
    pub fn place_from(&self, batch: BatchSeq) -> Result<Option<Position>, BatchSeq> {
        if let Some(spilled) = self.spilled.as_ref().filter(|it| batch < it.after.end) {
            let batch = batch.max(spilled.after.start);
            let known = spilled.places.iter().find(|place| place.batch == batch);
            return known.map(|&place| Some(place)).ok_or(batch);
        }
        let first = self.in_memory_after(batch).next();
        Ok(first.map(|first| Position::before(&first.message)))
    }

    /// As many of the messages that directly follow `after` as one answer has room for. The error is
    /// as for [`Self::place_from`].
    pub fn following(
        &self,
        after: BatchSeq,
        config: &Config,
    ) -> Result<Vec<Arc<Message>>, BatchSeq> {
        let lent = self.spilled.as_ref().filter(|_| self.is_spilled(after));
        let messages = match lent {
            Some(spilled) => one_answer(after, spilled.lent.iter(), config),
            None => one_answer(
                after,
                self.in_memory_after(after).map(|it| &it.message),
                config,
            ),
        };
        match messages.is_empty() && lent.is_some() {
            true => Err(after),
            false => Ok(messages),
        }
    }
}

/// It is empty unless the first of `candidates` follows `after`.
fn one_answer<'a>(
    after: BatchSeq,
    candidates: impl Iterator<Item = &'a Arc<Message>>,
    config: &Config,
) -> Vec<Arc<Message>> {
    let (mut messages, mut payloads, mut bytes) = (Vec::new(), 0, 0);
    for message in candidates {
        payloads += message.payloads.len();
        bytes += payload_bytes(message);
        let fits = match messages.len() {
            0 => Position::before(message).batch == after,
            count => {
                count < config.max_fetch_messages
                    && payloads <= config.broadcast.max_batch_payloads
                    && bytes <= config.broadcast.max_batch_bytes
            }
        };
        if !fits {
            break;
        }
        messages.push(message.clone());
    }
    messages
}
