//! A durable healer: what it keeps in memory, what it writes, and what it makes of its store.

use std::sync::Arc;

use vcube_proto::healing::{Config, Healer, Output, Packet, Saved, SavedStream};
use vcube_proto::{BatchSeq, Error, ProcessId, Seq};

use crate::support::*;

/// Founder 0 of two, which has broadcast payloads of these sizes while its peer was lost.
fn alone(sizes: &[usize]) -> (Healer, Saved) {
    let mut config = Config::default();
    config.durable = true;
    let mut healer = Healer::new(cube(2), founder(0), config).unwrap();
    healer.handle_lost(ProcessId(1)).unwrap();
    for &size in sizes {
        healer.broadcast(vec![0; size].into()).unwrap();
    }
    let mut saved = Saved::default();
    for output in outputs(&mut healer) {
        if let Output::Write(write) = output {
            saved.apply(&write);
        }
    }
    (healer, saved)
}

fn resume(saved: &Saved) -> Result<Healer, Error> {
    Healer::resume(cube(2), founder(0), Config::default(), saved)
}

#[test]
fn it_keeps_8_mib_of_its_messages_in_memory() {
    let (healer, _) = alone(&[(1 << 20) - 192; 10]);
    assert_eq!(healer.retained_bytes(), 8 << 20);
}

#[test]
fn a_step_that_changes_nothing_on_disk_writes_nothing() {
    let (healer, saved) = alone(&[1]);
    for mut healer in [healer, resume(&saved).unwrap()] {
        healer.handle_opened(founder(1)).unwrap();
        healer.handle_lost(ProcessId(1)).unwrap();
        let outputs = outputs(&mut healer);
        assert!(!outputs.iter().any(|it| matches!(it, Output::Write(_))));
    }
}

#[test]
fn after_a_reboot_it_offers_its_latest_message_at_once() {
    let mut healer = resume(&alone(&[1, 1]).1).unwrap();
    healer.handle_opened(founder(1)).unwrap();
    healer.compare(ProcessId(1));
    let offers = |it: &_| matches!(it, Packet::Have(have) if have.streams[0].offer == BatchSeq(2));
    let last = outputs(&mut healer).pop();
    assert!(matches!(last, Some(Output::Send { packet, .. }) if offers(&packet)));
}

#[test]
fn a_row_that_no_stream_can_have_is_refused() {
    let (_, saved) = alone(&[1, 1]);
    assert!(resume(&saved).is_ok());
    let damages: [fn(&mut SavedStream); 3] = [
        |row| row.position.next = Seq(0),
        |row| row.baseline.next = Seq(0),
        |row| row.kept_after = BatchSeq(3),
    ];
    for damage in damages {
        let mut damaged = saved.clone();
        damage(&mut damaged.streams[0]);
        assert!(matches!(resume(&damaged), Err(Error::BadStore(_))));
    }
}

#[test]
fn a_store_may_give_back_every_message_and_no_more() {
    for (count, is_fine) in [(1, true), (2, true), (3, false)] {
        let mut healer = resume(&alone(&[1, 1]).1).unwrap();
        let messages = (1..=count).map(|batch| Arc::new(message(founder(0), batch, &[])));
        let loaded = healer.handle_loaded(id(founder(0), 0), messages.collect());
        assert_eq!(loaded.is_ok(), is_fine, "{count}");
    }
}

#[test]
fn a_refusal_reads_the_oldest_message_back_once_to_say_where_it_stands() {
    let (_, mut saved) = alone(&[1, 1, 1]);
    saved.streams[0].kept_after = BatchSeq(1);
    let mut healer = resume(&saved).unwrap();
    let (after, oldest) = (id(founder(0), 0), id(founder(0), 1));
    healer.handle_opened(founder(1)).unwrap();
    (healer.handle_packet(founder(1), Packet::Fetch { after })).unwrap();
    assert!(outputs(&mut healer).contains(&Output::Load(oldest)));
    let messages = vec![Arc::new(message(founder(0), 2, &[]))];
    healer.handle_loaded(oldest, messages).unwrap();
    let outputs = outputs(&mut healer);
    let is_refusal =
        |it: &_| matches!(it, Packet::Refusal { kept_after, .. } if kept_after.next == Seq(2));
    assert!(matches!(&outputs[..], [Output::Send { packet, .. }] if is_refusal(packet)));
}

#[test]
fn a_stream_with_nothing_on_disk_is_not_read_back() {
    let (_, mut saved) = alone(&[1, 1]);
    saved.streams[0].kept_after = BatchSeq(2);
    let mut config = Config::default();
    config.lag_bytes = 0;
    let mut healer = Healer::resume(cube(2), founder(0), config, &saved).unwrap();
    healer.handle_opened(founder(1)).unwrap();
    let after = id(founder(0), 0);
    (healer.handle_packet(founder(1), Packet::Fetch { after })).unwrap();
    let outputs = outputs(&mut healer);
    assert!(!outputs.iter().any(|it| matches!(it, Output::Load(_))));
}
