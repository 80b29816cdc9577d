//! A durable healer: what it keeps in memory, what it writes, and what it makes of its store.

use std::sync::Arc;

use vcube_proto::healing::{Config, Healer, Output, Packet, Saved, SavedStream};
use vcube_proto::{BatchSeq, Error, Identity, ProcessId, Seq};

use crate::support::*;

fn durable() -> Healer {
    let mut config = Config::default();
    config.durable = true;
    Healer::new(cube(2), founder(0), config).unwrap()
}

/// Founder 0 of two, which has broadcast payloads of these sizes while its peer was lost.
fn alone(sizes: &[usize]) -> (Healer, Saved) {
    let mut healer = durable();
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

/// Founder 0 of three, in session with both peers. Its messages 2 and 3 are only on disk.
fn spilled() -> Healer {
    spilled_with(Config::default())
}

fn spilled_with(config: Config) -> Healer {
    let (_, mut saved) = alone(&[1, 1, 1]);
    saved.streams[0].kept_after = BatchSeq(1);
    let mut healer = Healer::resume(cube(3), founder(0), config, &saved).unwrap();
    (1..=2).for_each(|peer| healer.handle_opened(founder(peer)).unwrap());
    outputs(&mut healer);
    healer
}

#[test]
fn after_a_reboot_each_message_on_disk_counts_as_a_full_batch_of_lag() {
    for (short_by, laggards) in [(0, 0), (1, 1)] {
        let mut config = Config::default();
        config.lag_bytes = 2 * config.broadcast.max_batch_bytes - short_by;
        assert_eq!(spilled_with(config).sidelined().count(), laggards);
    }
}

fn ask(healer: &mut Healer, peer: u32) {
    let after = id(founder(0), 1);
    (healer.handle_packet(founder(peer), Packet::Fetch { after })).unwrap();
}

/// Answers the one request to the disk, and gives the ids that are then sent a packet.
#[track_caller]
fn answered(healer: &mut Healer) -> Vec<u32> {
    let after = id(founder(0), 1);
    assert_eq!(outputs(healer), [Output::Load(after)]);
    let messages = vec![Arc::new(message(founder(0), 2, &[]))];
    healer.handle_loaded(after, messages).unwrap();
    let receiver = |output| match output {
        Output::Send { to, .. } => Some(to.id.0),
        _ => None,
    };
    outputs(healer).into_iter().filter_map(receiver).collect()
}

#[test]
fn one_read_answers_every_fetch_that_waits_but_comparisons_only_once() {
    let mut healer = spilled();
    [1, 2, 1]
        .into_iter()
        .for_each(|peer| ask(&mut healer, peer));
    assert_eq!(answered(&mut healer), [1, 2, 1]);

    let (mut once, mut twice) = (spilled(), spilled());
    once.compare(ProcessId(1));
    (0..2).for_each(|_| twice.compare(ProcessId(1)));
    assert_eq!([answered(&mut once), answered(&mut twice)], [[1], [1]]);
}

#[test]
fn a_fetch_that_waits_for_the_disk_ends_with_its_session() {
    let mut healer = spilled();
    (1..=2).for_each(|peer| ask(&mut healer, peer));
    healer.handle_lost(ProcessId(1)).unwrap();
    healer.handle_opened(founder(1)).unwrap();
    assert_eq!(answered(&mut healer), [2]);
}

#[test]
fn a_message_is_unshared_from_its_completion_until_another_has_it_or_none_is_left() {
    let mut healer = durable();
    healer.broadcast("x".into()).unwrap();
    assert_eq!(healer.unshared_bytes(), 0);
    healer.handle_lost(ProcessId(1)).unwrap();
    assert_eq!(healer.unshared_bytes(), healer.retained_bytes());
    assert!(healer.unshared_bytes() > 0);
    (healer.handle_opened(Identity::retired(ProcessId(1)))).unwrap();
    assert_eq!(healer.unshared_bytes(), 0);
}

#[test]
fn writes_are_numbered_from_1_over_all_boots() {
    let (mut healer, mut saved, mut numbers) = (durable(), Saved::default(), Vec::new());
    healer.handle_lost(ProcessId(1)).unwrap();
    for _ in 0..2 {
        (0..2).for_each(|_| _ = healer.broadcast("x".into()).unwrap());
        for output in outputs(&mut healer) {
            if let Output::Write(write) = output {
                saved.apply(&write);
                numbers.push(write.number);
            }
        }
        healer = resume(&saved).unwrap();
    }
    assert!(numbers.len() >= 4);
    assert_eq!(numbers, Vec::from_iter(1..=numbers.len() as u64));
}

#[test]
fn a_reboot_keeps_the_baseline_of_a_stream_and_what_is_stable() {
    let (_, mut saved) = alone(&[1, 1]);
    let mut row = saved.streams[0];
    (row.source, row.baseline) = (founder(1), row.position);
    (row.stable, row.kept_after) = (BatchSeq(2), BatchSeq(2));
    saved.streams.push(row);
    let mut healer = resume(&saved).unwrap();
    healer.handle_opened(founder(1)).unwrap();
    healer.compare(ProcessId(1));
    let Some(Output::Send {
        packet: Packet::Have(have),
        ..
    }) = outputs(&mut healer).pop()
    else {
        panic!("it sent no HAVE");
    };
    let own = have.streams[1].holders.runs()[0];
    assert_eq!([have.streams[1].stable, own.after], [BatchSeq(2); 2]);
}
