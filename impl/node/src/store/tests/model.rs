//! What a store must hold.

use std::sync::Arc;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use vcube_proto::healing::{self, Entry, Position, SavedProcess, SavedStream};
use vcube_proto::node::{Life, Nonce, Saved, SavedNode, Write};
use vcube_proto::{BatchSeq, Identity, Incarnation, Message, MessageId, ProcessId, Roster, Seq};

use crate::store::commit::Progress;
use crate::store::fault::damaged;
use crate::store::panics::contained;
use crate::store::tables::{Contents, Tables};
use crate::store::{Label, Page, StoreFault};
use crate::{Delivery, Event};

/// Makes up writes, and knows what a store must hold after them.
#[derive(Clone)]
pub struct Model {
    pub random: ChaCha8Rng,
    pub largest: usize,
    pub saved: Option<Saved>,
    /// Every message, oldest first.
    pub messages: Vec<Arc<Message>>,
    pub events: Vec<Event>,
    pub labels: Vec<Label>,
    pub handled: u64,
}

impl Model {
    pub fn new(seed: u64, largest: usize) -> Self {
        Self {
            random: ChaCha8Rng::seed_from_u64(seed),
            largest,
            saved: None,
            messages: Vec::new(),
            events: Vec::new(),
            labels: Vec::new(),
            handled: 0,
        }
    }

    fn streams(&self) -> &[SavedStream] {
        self.saved.as_ref().map_or(&[], |saved| &saved.core.streams)
    }

    fn write(&mut self) -> (Box<Write>, Vec<Label>) {
        let id = self.random.random_range(0..3u32);
        let source = Identity::new(ProcessId(id), Incarnation(id.into()));
        let known = self.streams().iter().find(|row| row.source == source);
        let mut row = known.copied().unwrap_or(SavedStream::new(source));
        let (batch, first) = (BatchSeq(row.position.batch.0 + 1), row.position.next);
        let payload = |k| vec![k as u8; self.random.random_range(0..self.largest)].into();
        let payloads = (first.0..=first.0 + batch.0 % 3).map(payload).collect();
        let message = Message::new(
            MessageId { source, batch },
            first,
            Roster::default(),
            payloads,
        );
        let next = Seq(first.0 + message.payloads.len() as u64);
        (row.position, row.has_delivered) = (Position { batch, next }, id > 0);
        if self.random.random_ratio(1, 4) {
            row.kept_after.0 = self.random.random_range(row.kept_after.0..=batch.0);
            row.stable.0 = row.kept_after.0 / 2;
        }
        let mut core = healing::Write::default();
        core.number = self.saved.as_ref().map_or(0, |saved| saved.core.writes) + 1;
        core.entries = self.entries(Arc::new(message), core.number);
        core.streams.push(row);
        let mut write = Write::default();
        if core.number % 5 == 1 {
            let mut node = SavedNode::new(Identity::founder(ProcessId(0)), Nonce::MAX);
            let (process, nonce, left) = (source, Nonce::new(id.into()), id == 2);
            node.lives.push(Life {
                process,
                nonce,
                left,
            });
            (node.session, node.formation) = (core.number, vec![source; 3]);
            let mut process = SavedProcess::default();
            (process.lives, process.has_baseline) = (Roster::from_iter([source]), true);
            (write.node, core.process) = (Some(node), Some(process));
        }
        write.core = Some(core);
        Saved::apply(&mut self.saved, &write);
        let (seq, record) = (first, format!("key {first}").into());
        let labels = Vec::from_iter((id == 0).then_some(Label { seq, batch, record }));
        self.labels.extend(labels.clone());
        (Box::new(write), labels)
    }

    /// Every kind of entry comes up in turn.
    fn entries(&mut self, message: Arc<Message>, number: u64) -> Vec<Entry> {
        let (source, first, last) = (message.id.source, message.first, Seq(number + 99));
        self.messages.push(message.clone());
        let (entry, event) = match number % 7 {
            1 => (
                Entry::StreamStart { source, first },
                Event::StreamStart { source, first },
            ),
            2 => (
                Entry::Gap {
                    source,
                    first,
                    last,
                },
                Event::Gap {
                    source,
                    first,
                    last,
                },
            ),
            3 => (
                Entry::Abandoned { source, first },
                Event::Abandoned { source, first },
            ),
            4 => return vec![Entry::Keep(message)],
            _ => return vec![self.deliver(message)],
        };
        self.events.push(event);
        vec![entry, self.deliver(message)]
    }

    fn deliver(&mut self, message: Arc<Message>) -> Entry {
        for (seq, payload) in message.deliveries() {
            let (source, payload) = (message.id.source, payload.clone());
            (self.events).push(Event::Delivery(Delivery {
                source,
                seq,
                payload,
            }));
        }
        Entry::Deliver(message)
    }

    pub fn commit(&mut self, tables: &mut Tables, history: u64) -> Result<bool, StoreFault> {
        let count = self.random.random_range(1..4);
        let writes: Vec<_> = (0..count).map(|_| self.write()).collect();
        self.handled = self
            .random
            .random_range(self.handled..=self.events.len() as u64);
        let handled = self.handled;
        tables.commit(&writes, Some(Progress { handled, history }))
    }

    pub fn retained(&self) -> impl Iterator<Item = &Arc<Message>> {
        let kept = |id: MessageId| {
            (self.streams().iter()).any(|row| row.source == id.source && row.kept_after < id.batch)
        };
        self.messages.iter().filter(move |message| kept(message.id))
    }

    /// Lets go of every message, and handles every event.
    pub fn drain(&mut self, tables: &mut Tables, history: u64) -> usize {
        let (mut write, mut core) = (Write::default(), healing::Write::default());
        core.number = self.saved.as_ref().unwrap().core.writes + 1;
        core.streams = self.streams().to_vec();
        (core.streams.iter_mut()).for_each(|row| row.kept_after = row.position.batch);
        write.core = Some(core);
        Saved::apply(&mut self.saved, &write);
        self.handled = self.events.len() as u64;
        let handled = self.handled;
        let (mut writes, mut commits) = (vec![(Box::new(write), Vec::new())], 1);
        let progress = Some(Progress { handled, history });
        while (tables.commit(&std::mem::take(&mut writes), progress)).unwrap() {
            commits += 1;
        }
        commits
    }

    pub fn assert_held_by(&self, opened: &(Tables, Contents)) {
        self.compare(opened).unwrap();
    }

    /// Panics if the store gives anything wrong without saying so.
    pub fn compare(&self, (tables, contents): &(Tables, Contents)) -> Result<(), StoreFault> {
        assert_eq!(contents.saved, self.saved);
        assert_eq!(contents.labels, self.labels);
        assert_eq!(tables.ledger.handled, self.handled);
        assert!(tables.ledger.floor <= self.handled);
        for row in self.streams() {
            let (source, mut batch, mut loaded) = (row.source, row.kept_after, Vec::new());
            while batch < row.position.batch {
                let more = contained(|| tables.load(MessageId { source, batch }))?;
                // The core reports this.
                batch = more
                    .last()
                    .ok_or_else(|| damaged("none was loaded"))?
                    .id
                    .batch;
                loaded.extend(more);
            }
            let retained = self.retained().filter(|it| it.id.source == source);
            assert!(retained.eq(&loaded));
        }
        for after in [tables.ledger.floor, self.handled] {
            let mut events = Vec::new();
            while let Page::Events(more) = contained(|| tables.read(after + events.len() as u64))?
                && !more.is_empty()
            {
                events.extend(more);
            }
            assert!(events == self.events[after as usize..]);
        }
        Ok(())
    }
}
