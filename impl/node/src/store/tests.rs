//! The store alone, against a model of what it must hold, and on disks that fail.

mod model;

use std::sync::Arc;

use rand::Rng;
use redb::{ReadableDatabase, ReadableTableMetadata};
use vcube_proto::{Message, MessageId};

use self::model::Model;
use super::format::{BODIES, Header, LOG, META, pieces};
use super::panics::contained;
use super::tables::{Contents, Tables};
use super::{Page, StoreFault};
use crate::Settings;
use crate::tests::disk::Drive;

const VERSION_1: &[u8] = include_bytes!("tests/version-1.redb");
const HEADER: &str = r#"{"version":1,"cluster":"blue","id":0,"founders":3,"guarantee":"reliable"}"#;

fn header(text: &str) -> Header {
    serde_json::from_str(text).unwrap()
}

fn open(drive: &Drive) -> Result<(Tables, Contents), StoreFault> {
    open_as(drive, u64::MAX)
}

/// With a `small` of 0, the store is treated as a large one.
fn open_as(drive: &Drive, small: u64) -> Result<(Tables, Contents), StoreFault> {
    drive.install(|empty| Tables::format(empty, &header(HEADER)).unwrap());
    Tables::open(drive.clone(), &header(HEADER), &Settings::default(), small)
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
            let mut opened =
                open_as(&drive, [0, 150_000, u64::MAX][seed as usize / 3 % 3]).unwrap();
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
    let opened = Tables::open(
        drive.clone(),
        &header(expected),
        &Settings::default(),
        u64::MAX,
    );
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

#[test]
fn damage_in_a_store_too_large_to_verify_is_never_passed_on() {
    let (drive, model) = sample();
    let (sound, mut found) = (drive.bytes(), 0);
    for at in (0..sound.len()).filter(|&at| at % 4096 < 128 || (sound[at] != 0 && at % 7 == 0)) {
        let mut bytes = sound.clone();
        bytes[at] ^= 1 << (at % 3);
        // A commit is what reads redb's own tables.
        let used = open_as(&Drive::holding(bytes, 0), 0).and_then(|mut opened| {
            model.compare(&opened)?;
            contained(|| model.clone().commit(&mut opened.0, 0))
        });
        found += usize::from(used.is_err());
    }
    assert!(found > 500, "{found}");
}
