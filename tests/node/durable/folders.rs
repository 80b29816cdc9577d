//! A store that is lost, copied, stale, damaged, foreign, locked or full.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal::{SIGKILL, SIGTERM};

use super::fleet::{Fleet, on_disk};
use crate::cluster::{Files, refusal};
use crate::http::{get, post};
use crate::process::{Process, wait};

fn store(files: &Files, id: u64) -> PathBuf {
    files.path(&format!("node-{id}.data/store.redb"))
}

/// The node must name the file and the cause, and change nothing.
#[track_caller]
fn assert_refuses(command: &mut Command, file: &Path, code: i32, cause: &str) {
    let before = fs::read(file).unwrap();
    let log = refusal(command, code);
    assert!(
        log.contains(cause) && log.contains(file.to_str().unwrap()),
        "{log}"
    );
    assert!(!log.contains("panicked"), "{log}");
    assert!(fs::read(file).unwrap() == before);
    assert_eq!(fs::read_dir(file.parent().unwrap()).unwrap().count(), 1);
}

#[test]
fn a_locked_foreign_or_damaged_store_is_refused_and_left_as_it_is() {
    let mut fleet = Fleet::started(on_disk(2), 2);
    fleet.post(0, "all", 5000);
    fleet.stop([1], SIGTERM);
    fleet.post(0, "1", 5000);
    let file = store(&fleet.files, 0);
    let with_that_store = |files: &Files, id| {
        let mut command = files.command(id);
        command.arg("--data").arg(file.parent().unwrap());
        command
    };
    let log = refusal(&mut with_that_store(&fleet.files, 1), 4);
    assert!(log.contains("another running node has locked it"), "{log}");
    fleet.stop([0], SIGKILL);

    let files = &fleet.files;
    assert_refuses(
        &mut with_that_store(files, 1),
        &file,
        2,
        "belongs to node 0",
    );
    let other = Files::new(2);
    assert_refuses(
        &mut with_that_store(&other, 0),
        &file,
        2,
        "belongs to the cluster",
    );

    let sound = fs::read(&file).unwrap();
    let mut flipped = sound.clone();
    for byte in flipped.iter_mut().filter(|byte| **byte == b'.') {
        *byte = b',';
    }
    for bytes in [&flipped, &sound[..sound.len() / 2], &[], b"my notes"] {
        fs::write(&file, bytes).unwrap();
        assert_refuses(&mut files.command(0), &file, 2, "it is damaged");
    }
    let log = refusal(files.command(0).arg("--data").arg(&file), 4);
    assert!(log.contains(file.to_str().unwrap()), "{log}");

    fs::write(&file, sound).unwrap();
    fleet.start(0..2);
    fleet.finish();
}

#[test]
fn a_copy_or_an_old_copy_is_turned_away_and_a_lost_folder_is_a_new_life() {
    let mut fleet = Fleet::started(on_disk(3), 3);
    fleet.is_modelled = false;
    fleet.traffic(1, "all");
    fleet.stop([1], SIGTERM);
    let (file, copy) = (store(&fleet.files, 1), fleet.files.path("copy"));
    let old = fs::read(&file).unwrap();
    fleet.start([1]);
    fleet.traffic(1, "all");

    fs::create_dir(&copy).unwrap();
    fs::write(copy.join("store.redb"), &old).unwrap();
    let mut second = fleet.files.command(1);
    second.args(["--listen", &format!("127.0.0.1:{}", fleet.files.base + 10)]);
    second.arg("--state").arg(copy.join("state"));
    let mut second = Process::spawn(1, second.arg("--data").arg(&copy));
    second.write("from the copy\n");
    assert!(matches!(second.exit_code(), Some(2 | 4)));
    let log = second.output().log.clone();
    assert!(
        log.contains("duplicate id") || log.contains("an old copy"),
        "{log}"
    );
    fleet.traffic(1, "all");

    fleet.stop([1], SIGKILL);
    fs::write(&file, old).unwrap();
    // Being turned away once does not make it current.
    refusal(&mut fleet.files.command(1), 2);
    let log = refusal(&mut fleet.files.command(1), 2);
    assert!(
        log.contains("an old copy") && log.contains(file.to_str().unwrap()),
        "{log}"
    );

    fs::remove_dir_all(file.parent().unwrap()).unwrap();
    fleet.forget(1);
    fleet.start([1]);
    assert_eq!(fleet.status(1)["incarnation"], 1);
    assert!(
        fleet
            .printed(0)
            .iter()
            .all(|line| line["payload"] != "from the copy")
    );
    fleet.finish();
}

#[test]
fn a_disk_that_takes_no_more_stops_the_node_and_nothing_acknowledged_is_lost() {
    let mut fleet = Fleet::new(on_disk(2), 2);
    let node = fleet.files.command(0);
    let mut limited = Command::new("sh");
    limited.args(["-c", r#"ulimit -f 2048; exec "$@" --http 0"#, "sh"]);
    limited.arg(node.get_program()).args(node.get_args());
    let mut limited = Process::spawn(0, limited.arg("--record").arg(fleet.files.recording(0)));
    limited.start_reading();
    fleet.running.insert(0, limited);
    fleet.start([1]);
    fleet.post(0, "all", 0);
    fleet.stop([1], SIGKILL);

    let (url, payload) = (fleet.url(0), "x".repeat(50_000));
    while let (200, answer) = post(&url, &[], payload.as_bytes()) {
        (fleet.acknowledged).push((super::fleet::name(&answer), payload.clone()));
        assert!(fleet.acknowledged.len() < 100);
    }
    let (code, log) = fleet.collect(0);
    let file = store(&fleet.files, 0);
    assert!(
        code == Some(4) && log.contains(file.to_str().unwrap()),
        "{log}"
    );
    assert!(fleet.acknowledged.len() > 3);
    fleet.start(0..2);
    fleet.finish();
}

#[test]
fn the_disk_is_given_back_once_a_backlog_has_been_fetched() {
    let files = on_disk(2);
    let start = |id| {
        let mut command = files.command(id);
        command.args(["--http", "0", "--http-window-bytes", "0"]);
        let silent = command.stdin(std::process::Stdio::null());
        let node = Process::spawn_with(id, silent.stdout(std::process::Stdio::null()));
        let url = crate::http::url(&node);
        (node, url)
    };
    let ((_sender, url), away) = (start(0), start(1));
    assert_eq!(post(&url, &[], b"first").1["reached"], 2);
    drop(away);
    for _ in 0..40 {
        assert_eq!(post(&url, &[], &vec![b'x'; 1 << 20]).0, 200);
    }
    let gauge = |name: &str| -> u64 {
        let text = get(&url, "/metrics").body_mut().read_to_string().unwrap();
        let value = text.lines().find_map(|line| line.strip_prefix(name));
        value.unwrap().trim().parse().unwrap()
    };
    let size = || fs::metadata(store(&files, 0)).unwrap().len();
    assert!(gauge("vcube_retained_bytes") > 40 << 20 && size() > 40 << 20);
    let written = gauge("vcube_store_bytes_written_total");
    assert!((40 << 20..50 << 20).contains(&written), "{written}");
    let _back = start(1);
    wait(|| gauge("vcube_retained_bytes") == 0 && size() <= 33 << 20);
    wait(|| gauge("vcube_store_file_bytes") == size());
}
