//! This binary in one cluster with that of the released commit. `.ci/upgrade` runs these tests.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::Signal::{SIGKILL, SIGTERM};

use crate::cluster::{Files, refusal};
use crate::crew::{Crew, post_for};
use crate::http::url;

fn released() -> PathBuf {
    let path = std::env::var_os("VCUBE_RELEASED").expect("VCUBE_RELEASED names the old binary");
    let asked = Command::new(&path)
        .args(["cluster", "add", "--help"])
        .output();
    assert!(
        !asked.unwrap().status.success(),
        "{path:?} is not the old binary"
    );
    path.into()
}

/// A cluster whose files the old binary wrote, with `old` running it.
fn mixed(n: u16, old: &[u64]) -> Crew {
    let files = Files::new(n);
    for entry in files.folder.path().read_dir().unwrap() {
        fs::remove_file(entry.unwrap().path()).unwrap();
    }
    let options = format!("cluster init -n {n} --base-port {} --dir", files.base);
    let mut init = Command::new(released());
    init.args(options.split(' ')).arg(files.folder.path());
    assert!(init.output().unwrap().status.success());
    // The others wait this long for a node that they refuse.
    files.set("failure_timeout_ms", 3000);
    let mut crew = Crew::new(files, n.into());
    for id in 0..n.into() {
        match old.contains(&id) {
            true => crew.start_as(id, &released()),
            false => crew.start(id),
        }
    }
    crew.catch_up();
    crew
}

fn assert_all_reach(crew: &Crew, text: &str) {
    for (id, node) in &crew.running {
        let (_, answer) = post_for(&url(node), "all", &format!("{text} {id}"));
        assert_eq!(answer["reached"], crew.running.len());
    }
}

#[test]
#[ignore = "needs the binary of commit 39d371c in VCUBE_RELEASED"]
fn old_and_new_nodes_form_one_cluster_and_outlive_each_others_crashes() {
    let mut crew = mixed(4, &[0, 3]);
    assert_all_reach(&crew, "before");
    // Node 1 goes back to the old binary, and then forward again.
    for (id, old) in [(0, true), (2, false), (1, true), (1, false)] {
        crew.stop(id, SIGKILL);
        match old {
            true => crew.start_as(id, &released()),
            false => crew.start(id),
        }
    }
    crew.rest();
    assert_all_reach(&crew, "after");
}

#[test]
#[ignore = "needs the binary of commit 39d371c in VCUBE_RELEASED"]
fn a_running_cluster_moves_to_this_binary_and_to_disk_one_node_at_a_time() {
    let mut crew = mixed(3, &[0, 1, 2]);
    crew.restart(0);
    let path = crew.files.path("cluster.toml");
    let text = fs::read_to_string(&path).unwrap();
    let text = text.replace("[settings]", "[settings]\nstorage = \"disk\"");
    fs::write(path, text).unwrap();
    // Node 0 moves to disk, and then comes back from it, while its peers are still old.
    for id in [0, 0, 1, 1, 2, 0] {
        crew.restart(id);
        assert_all_reach(&crew, &format!("{:?}", crew.running[&id].pid()));
    }
    assert_eq!(crew.running[&0].identity(), (0, 2));
    crew.list(3);
    crew.start(3);
    crew.rest();
}

#[test]
#[ignore = "needs the binary of commit 39d371c in VCUBE_RELEASED"]
fn an_old_node_outlives_a_retirement_and_is_refused_once_the_cluster_has_grown() {
    let mut crew = mixed(4, &[2]);
    crew.stop(3, SIGKILL);
    crew.retire(3);
    crew.reload(0);
    crew.catch_up();
    assert_eq!(
        post_for(&url(&crew.running[&1]), "all", "three").1["reached"],
        3
    );

    let mut old = crew.set_aside(2);
    crew.list(4);
    [0, 1].into_iter().for_each(|id| crew.reload(id));
    // An id that is only listed is in no frame.
    assert_eq!(post_for(&url(&old), "3", "listed").1["reached"], 3);
    crew.start(4);
    let advice = "node 2 speaks wire version 2, which cannot take the nodes that were added";
    for node in crew.running.values() {
        node.wait_for_log(advice);
    }
    old.wait_for_log("it speaks wire version 3");
    assert!(!old.output().log.contains("does not exist"));
    old.signal(SIGKILL);
    assert_eq!(old.exit_code(), None);

    crew.hand_file(2);
    let mut again = Command::new(released());
    again.args(crew.files.command(2).get_args());
    assert!(refusal(&mut again, 2).contains("format version 2"));
    crew.start(2);
    crew.stop(0, SIGTERM);
    crew.start(0);
    crew.agree_on("mmmrm");
    crew.rest();
}

#[test]
#[ignore = "needs the binary of commit 39d371c in VCUBE_RELEASED"]
fn the_old_binary_runs_on_the_files_of_a_new_cluster() {
    let mut crew = Crew::new(Files::new(2), 2);
    (0..2).for_each(|id| crew.start_as(id, &released()));
    crew.rest();
}
