//! The store alone, against a model of what it must hold, and on disks that fail.

use std::sync::Arc;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use redb::ReadableDatabase;
use redb::ReadableTableMetadata;
use vcube_proto::healing::{self, Entry, Position, SavedProcess, SavedStream};
use vcube_proto::node::{Life, Nonce, Saved, SavedNode, Write};
use vcube_proto::{BatchSeq, Identity, Incarnation, Message, MessageId, ProcessId, Roster, Seq};

use super::commit::Progress;
use super::format::{BODIES, Header, LOG, META, pieces};
use super::tables::{Contents, Tables};
use super::{Label, Page, StoreFault};
use crate::tests::disk::Drive;
use crate::{Delivery, Event, Settings};

const VERSION_1: &[u8] = include_bytes!("version-1.redb");
const HEADER: &str = r#"{"version":1,"cluster":"blue","id":0,"founders":3,"guarantee":"reliable"}"#;

fn header(text: &str) -> Header {
    serde_json::from_str(text).unwrap()
}

fn open(drive: &Drive) -> Result<(Tables, Contents), StoreFault> {
    drive.install(|empty| Tables::format(empty, &header(HEADER)).unwrap());
    Tables::open(drive.clone(), &header(HEADER), &Settings::default())
}

/// Makes up writes, and knows what a store must hold after them.
#[derive(Clone)]
struct Model {
    random: ChaCha8Rng,
    largest: usize,
    saved: Option<Saved>,
    /// Every message, oldest first.
    messages: Vec<Arc<Message>>,
    events: Vec<Event>,
    labels: Vec<Label>,
    handled: u64,
}

impl Model {
    fn new(seed: u64, largest: usize) -> Self {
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

    fn commit(&mut self, tables: &mut Tables, history: u64) -> Result<bool, StoreFault> {
        let count = self.random.random_range(1..4);
        let writes: Vec<_> = (0..count).map(|_| self.write()).collect();
        self.handled = self
            .random
            .random_range(self.handled..=self.events.len() as u64);
        let handled = self.handled;
        tables.commit(&writes, Some(Progress { handled, history }))
    }

    fn retained(&self) -> impl Iterator<Item = &Arc<Message>> {
        let kept = |id: MessageId| {
            (self.streams().iter()).any(|row| row.source == id.source && row.kept_after < id.batch)
        };
        self.messages.iter().filter(move |message| kept(message.id))
    }

    /// Lets go of every message, and handles every event.
    fn drain(&mut self, tables: &mut Tables, history: u64) -> usize {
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

    fn assert_held_by(&self, (tables, contents): &(Tables, Contents)) {
        assert_eq!(contents.saved, self.saved);
        assert_eq!(contents.labels, self.labels);
        assert_eq!(tables.ledger.handled, self.handled);
        assert!(tables.ledger.floor <= self.handled);
        for row in self.streams() {
            let (source, mut loaded) = (row.source, Vec::new());
            let after = |count| BatchSeq(row.kept_after.0 + count as u64);
            while let more = tables
                .load(MessageId {
                    source,
                    batch: after(loaded.len()),
                })
                .unwrap()
                && !more.is_empty()
            {
                loaded.extend(more);
            }
            assert!(
                self.retained()
                    .filter(|m| m.id.source == source)
                    .eq(&loaded)
            );
        }
        for after in [tables.ledger.floor, self.handled] {
            let mut events = Vec::new();
            while let Page::Events(more) = tables.read(after + events.len() as u64).unwrap()
                && !more.is_empty()
            {
                events.extend(more);
            }
            assert!(events == self.events[after as usize..]);
        }
    }
}

fn cost(message: &Arc<Message>) -> u64 {
    192 + message
        .payloads
        .iter()
        .map(|p| 4 + p.len() as u64)
        .sum::<u64>()
}

#[test]
fn a_power_cut_at_any_moment_leaves_the_last_commit_or_the_one_under_way() {
    for seed in 0..12 {
        let (mut drive, mut model) = (Drive::new(seed), Model::new(seed, 3000));
        let (mut before, mut lost) = (model.clone(), 0);
        for _ in 0..12 {
            let mut opened = open(&drive).unwrap();
            if opened.1.saved != model.saved {
                lost += 1;
                model = Model {
                    random: model.random,
                    ..before.clone()
                };
            }
            model.assert_held_by(&opened);
            drive.fail_after(model.random.random_range(0..80));
            before = model.clone();
            let fault = loop {
                match model.commit(&mut opened.0, 5000 * (seed % 3)) {
                    Ok(_) => before = model.clone(),
                    Err(fault) => break fault,
                }
            };
            assert!(matches!(fault, StoreFault::Io(_)), "{fault}");
            drive.cut_power();
        }
        assert!(lost > 0 && !model.messages.is_empty());
    }
}

#[test]
fn what_nobody_needs_is_removed_in_steps_and_the_file_shrinks() {
    let (drive, mut model) = (Drive::new(0), Model::new(0, 200_000));
    let (mut tables, _) = open(&drive).unwrap();
    for _ in 0..50 {
        model.commit(&mut tables, u64::MAX).unwrap();
        assert_eq!(
            tables.ledger.retained,
            model.retained().map(cost).sum::<u64>()
        );
    }
    let all: u64 = model.messages.iter().map(cost).sum();
    let (_, written) = tables.guard.counts();
    assert!(
        written < all + all / 3,
        "{written} bytes were written for {all}"
    );

    assert!(model.drain(&mut tables, 1 << 20) > 2);
    assert!((1 << 20..2 << 20).contains(&tables.ledger.stored));
    assert_eq!(tables.read(tables.ledger.floor - 1).unwrap(), Page::Gone);
    model.drain(&mut tables, 0);
    assert_eq!(
        (
            tables.ledger.stored,
            tables.ledger.retained,
            tables.unhandled
        ),
        (0, 0, 0)
    );
    let view = tables.database().unwrap().begin_read().unwrap();
    assert_eq!(view.open_table(LOG).unwrap().len().unwrap(), 0);
    assert_eq!(view.open_table(BODIES).unwrap().len().unwrap(), 0);
    drop(view);
    tables.compact().unwrap();
    assert!(tables.file_bytes().unwrap() < 1 << 20);
    tables.close().unwrap();
    model.assert_held_by(&open(&drive).unwrap());
}

#[test]
fn the_limit_picks_the_oldest_messages_and_no_more_than_it_must() {
    let (drive, mut model) = (Drive::new(0), Model::new(1, 2000));
    let (mut tables, _) = open(&drive).unwrap();
    tables.disk_bytes = 6000;
    let mut most = 0;
    for _ in 0..60 {
        let earlier = tables.evictions();
        model.commit(&mut tables, 0).unwrap();
        let among = |picked: &[MessageId], id: MessageId| {
            (picked.iter()).any(|last| last.source == id.source && id.batch <= last.batch)
        };
        let is_picked = |message: &&Arc<Message>| among(&tables.evictions(), message.id);
        let (picked, left): (Vec<_>, Vec<_>) = model.retained().partition(is_picked);
        assert!(model.retained().eq(picked.iter().chain(&left).copied()));
        let left: u64 = left.into_iter().map(cost).sum();
        assert!(left <= 6000);
        let newly = picked.last().filter(|last| !among(&earlier, last.id));
        assert!(newly.is_none_or(|last| left + cost(last) > 6000));
        most = most.max(picked.len());
    }
    assert!(most > 3);
}

#[test]
fn pieces_fill_their_pages() {
    for size in [0, 1, 4064, 4065, 33_000, 131_040, (1 << 20) + 16_384] {
        let body: Vec<u8> = (0..size).map(|k| (k % 251) as u8).collect();
        assert_eq!(pieces(&body).collect::<Vec<_>>().concat(), body);
        let pages: usize = pieces(&body)
            .map(|p| (p.len() + 32).next_power_of_two())
            .sum();
        assert!(pages <= size + size / 100 + 4096, "{pages} for {size}");
    }
}

fn sample() -> (Drive, Model) {
    let (drive, mut model) = (Drive::new(0), Model::new(7, 40));
    let (mut tables, _) = open(&drive).unwrap();
    for _ in 0..6 {
        model.commit(&mut tables, 800).unwrap();
    }
    tables.compact().unwrap();
    tables.close().unwrap();
    (drive, model)
}

/// The file is [`sample`], as the first release of this format wrote it. It must never change.
#[test]
fn a_store_of_version_1_still_opens() {
    let (drive, mut model) = (Drive::holding(VERSION_1.to_vec(), 0), sample().1);
    let mut opened = open(&drive).unwrap();
    model.assert_held_by(&opened);
    model.commit(&mut opened.0, 0).unwrap();
    drop(opened);
    model.assert_held_by(&open(&drive).unwrap());
}

/// A store that was not closed, so that even opening it means a repair.
fn crashed() -> (Drive, Model) {
    let (drive, mut model) = sample();
    model.commit(&mut open(&drive).unwrap().0, 800).unwrap();
    (drive, model)
}

#[track_caller]
fn refusal(drive: &Drive, expected: &str) -> String {
    let before = drive.bytes();
    let opened = Tables::open(drive.clone(), &header(expected), &Settings::default());
    let fault = opened.err().expect("it is refused");
    assert!(drive.bytes() == before, "{fault}");
    fault.to_string()
}

#[test]
fn a_foreign_or_newer_store_is_refused_and_left_as_it_is() {
    let (drive, _) = crashed();
    for (ours, other, cause) in [
        (
            "blue",
            "red",
            "belongs to the cluster `blue`, and this is `red`",
        ),
        (
            "\"id\":0",
            "\"id\":2",
            "belongs to node 0, and this is node 2",
        ),
        (":3", ":4", "founded with 3 nodes"),
        ("reliable", "best-effort", "its guarantee is `reliable`"),
    ] {
        let refusal = refusal(&drive, &HEADER.replace(ours, other));
        assert!(refusal.contains(cause), "{refusal}");
    }
    let change = |drive: &Drive, header: Option<&[u8]>| {
        let database = redb::Builder::new()
            .create_with_backend(drive.clone())
            .unwrap();
        let change = database.begin_write().unwrap();
        if let Some(header) = header {
            change
                .open_table(META)
                .unwrap()
                .insert("header", header)
                .unwrap();
        }
        change.commit().unwrap();
    };
    change(&drive, Some(br#"{"version":2,"owner":[]}"#));
    assert!(refusal(&drive, HEADER).contains("format version 2"));
    let other = Drive::new(0);
    change(&other, None);
    assert!(refusal(&other, HEADER).contains("another program's"));
}

#[test]
fn a_damaged_store_is_refused_and_left_as_it_is_unless_nothing_in_use_is_hit() {
    let (drive, model) = sample();
    let sound = drive.bytes();
    for size in [0, 5, 400, 4096, sound.len() / 2, sound.len() - 1] {
        let refusal = refusal(&Drive::holding(sound[..size].to_vec(), 0), HEADER);
        assert!(refusal.contains("it is damaged"), "{size}: {refusal}");
    }
    let mut refused = 0;
    for at in (0..320).chain((320..sound.len()).step_by(211)) {
        let mut bytes = sound.clone();
        bytes[at] ^= 0x10;
        let drive = Drive::holding(bytes.clone(), 0);
        match open(&drive) {
            Ok(opened) => model.assert_held_by(&opened),
            Err(StoreFault::Damaged(_)) => refused += 1,
            Err(other) => panic!("byte {at}: {other}"),
        }
        assert!(drive.bytes() == bytes);
    }
    assert!(refused > 20, "{refused}");
}

/// As in a store that is too large to be verified at the start.
#[test]
fn damage_that_is_met_later_is_never_passed_on() {
    let (drive, mut model) = (Drive::new(0), Model::new(3, 20_000));
    let mut tables = open(&drive).unwrap().0;
    while tables.ledger.stored < 12 << 20 {
        model.commit(&mut tables, u64::MAX).unwrap();
    }
    let bytes = drive.bytes();
    for at in (0..bytes.len() - 64).step_by(2048) {
        if bytes[at] != 0 && bytes[at..at + 64].iter().all(|&byte| byte == bytes[at]) {
            redb::StorageBackend::write(&drive, at as u64 + 32, &[0]).unwrap();
        }
    }
    let mut after = 0;
    let fault = loop {
        match tables.read(after as u64) {
            Ok(Page::Events(events)) if !events.is_empty() => {
                assert!(model.events[after..].starts_with(&events));
                after += events.len();
            }
            outcome => break outcome.unwrap_err(),
        }
    };
    assert!(fault.to_string().contains("fails its checksum"), "{fault}");
}
