//! Rolling restarts of eight nodes under load.

use std::fs;

use nix::sys::signal::Signal;

use crate::cluster::{Busy, Files};

/// Replaces one node, with no wait for the others to notice, and checks what each side is owed.
fn restart(busy: &mut Busy, id: u64, signal: Signal, tamper: impl FnOnce(&Files)) {
    let before = busy.node(id).identity();
    let mut old = busy.interrupt(id, signal);
    assert_eq!(old.exit_code(), (signal == Signal::SIGTERM).then_some(0));
    old.assert_orderly();
    tamper(&busy.files);
    busy.add(id);

    // Whatever is written from now on starts after the join, so the newcomer is owed it.
    let excused = busy.fed();
    let after = busy.node(id).identity();
    assert_eq!(after, (id, before.1 + 1));
    let end = busy.agreed_end(before);
    for (source, fed) in excused {
        assert!(busy.node(id).output().streams[&source].start <= fed + 1);
    }
    for node in &busy.running {
        assert_eq!(node.output().streams[&after].start, 1);
    }
    assert!((1..=old.fed).contains(&end));
    if signal == Signal::SIGTERM {
        assert_eq!(
            end,
            old.output().last(before),
            "it left a broadcast unfinished"
        );
    }
}

#[test]
fn all_eight_restart_after_sigkill_with_or_without_their_state() {
    let mut busy = Busy::start(Files::new(8), 8);
    let state = |files: &Files, id| files.path(&format!("node-{id}.state"));
    let backup = fs::read(state(&busy.files, 0)).unwrap();
    for id in 0..8 {
        restart(&mut busy, id, Signal::SIGKILL, |files| {
            if id % 2 == 1 {
                fs::remove_file(state(files, id)).unwrap();
            }
        });
    }
    // A disk that is put back in time offers an incarnation that has been used.
    restart(&mut busy, 0, Signal::SIGKILL, |files| {
        fs::write(state(files, 0), backup).unwrap()
    });
    busy.finish();
}

#[test]
fn all_eight_restart_after_sigterm() {
    let mut busy = Busy::start(Files::new(8), 8);
    for id in (0..8).rev() {
        restart(&mut busy, id, Signal::SIGTERM, |_| {});
    }
    busy.finish();
}

#[test]
fn three_rejoin_at_once() {
    let mut busy = Busy::start(Files::new(8), 8);
    let ids = [1, 4, 5];
    for mut old in ids.map(|id| busy.interrupt(id, Signal::SIGKILL)) {
        assert_eq!(old.exit_code(), None);
    }
    ids.into_iter().for_each(|id| busy.add(id));
    busy.progress();
    assert_eq!(
        ids.map(|id| busy.node(id).identity()),
        ids.map(|id| (id, 1))
    );
    busy.finish();
}
