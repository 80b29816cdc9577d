//! Clusters that gain and retire nodes under traffic.

use std::fs;
use std::thread;

use nix::sys::signal::Signal::{SIGHUP, SIGKILL, SIGTERM};
use serde_json::json;

use crate::cluster::{Files, refusal};
use crate::crew::{Crew, post_for};
use crate::http::{get, url};

fn on_disk(n: u16) -> Files {
    Files::with(n, |base| {
        let options = ["--base-port", &base.to_string(), "--storage", "disk"];
        options.map(String::from).into()
    })
}

fn has_printed(crew: &Crew, id: u64, payload: &str) -> bool {
    (crew.running[&id].output().deliveries()).any(|line| line["payload"] == payload)
}

/// Node 3 of four dies. Node 4 is added and 3 is retired, and `take_file` tells one node after another.
fn replace_a_dead_node(files: Files, take_file: fn(&mut Crew, u64)) {
    let mut crew = Crew::started(files, 4);
    crew.stop(3, SIGKILL);
    crew.list(4);
    take_file(&mut crew, 0);
    crew.until(|crew| crew.standings(0) == "mmmmv");
    // Nodes 1 and 2 have yet to get a file that lists it.
    crew.start(4);
    crew.catch_up();
    crew.agree_on("mmmmm");
    for id in [1, 2] {
        take_file(&mut crew, id);
    }
    assert!(crew.status(0)["retained_bytes"].as_u64() > Some(0));

    let newcomer = url(&crew.running[&4]);
    let waiting = thread::spawn(move || post_for(&newcomer, "all", "waits"));
    crew.until(|crew| [0, 1, 2].iter().all(|&id| has_printed(crew, id, "waits")));
    assert!(!waiting.is_finished());
    crew.retire(3);
    crew.reload(1);
    crew.until(|_| waiting.is_finished());
    assert_eq!(waiting.join().unwrap().1["reached"], 4);
    crew.agree_on("mmmrm");
    for id in [0, 2, 4] {
        take_file(&mut crew, id);
    }
    crew.agree_on("mmmrm");
    crew.rest();
    for (id, node) in &crew.running {
        let url = url(node);
        assert_eq!(post_for(&url, "all", &format!("{id}")).1["reached"], 4);
        assert_eq!(post_for(&url, "5", "too many").0, 400);
        let metrics = get(&url, "/metrics").body_mut().read_to_string().unwrap();
        for line in [
            "nodes 4",
            "nodes_down 0",
            "nodes_retired 1",
            "nodes_vacant 0",
        ] {
            assert!(metrics.contains(&format!("\nvcube_{line}\n")), "{metrics}");
        }
        let output = node.output();
        let about = |event| {
            let lines = output.lines.iter().filter(|line| line["event"] == event);
            json!(lines.map(|line| &line["node"]).collect::<Vec<_>>())
        };
        assert_eq!(about("member-added"), json!([4]));
        assert_eq!(about("member-retired"), json!([3]));
    }
}

#[test]
fn four_nodes_gain_a_fifth_and_retire_a_dead_one_by_sighup() {
    replace_a_dead_node(Files::new(4), Crew::reload);
}

#[test]
fn four_nodes_gain_a_fifth_and_retire_a_dead_one_by_rolling_restarts() {
    replace_a_dead_node(Files::new(4), Crew::restart);
}

#[test]
fn with_disks_nothing_is_missed_by_sighup() {
    replace_a_dead_node(on_disk(4), Crew::reload);
}

#[test]
fn with_disks_nothing_is_missed_by_rolling_restarts() {
    replace_a_dead_node(on_disk(4), Crew::restart);
}

#[test]
fn a_retired_node_is_told_why_whatever_its_own_file_says() {
    let mut crew = Crew::started(Files::new(4), 4);
    let [mut two, mut three] = [2, 3].map(|id| crew.set_aside(id));
    crew.retire(3);
    crew.reload(0);
    // Once while it runs, and once as it starts again.
    for _ in 0..2 {
        assert_eq!(three.exit_code(), Some(2));
        let log = three.output().log.clone();
        assert!(log.contains("node 3 is retired, as node"), "{log}");
        three = crew.files.start(3, &[]);
    }
    assert_eq!(three.exit_code(), Some(2));
    crew.hand_file(3);
    assert!(refusal(&mut crew.files.command(3), 2).contains("node 3 is retired"));

    crew.retire(2);
    crew.hand_file(2);
    two.signal(SIGHUP);
    assert_eq!(two.exit_code(), Some(2));
    assert!(two.output().log.contains("as the cluster file says"));
    crew.reload(1);
    crew.agree_on("mmrr");
    crew.rest();
}

#[test]
fn a_cluster_outlives_all_of_its_founders_and_a_total_restart() {
    let mut crew = Crew::started(Files::new(2), 2);
    for (new, old) in [(2, 0), (3, 1)] {
        crew.list(new);
        crew.start(new);
        crew.stop(old, SIGTERM);
        crew.retire(old);
        crew.reload(new);
    }
    crew.agree_on("rrmm");
    crew.rest();
    crew.stop(2, SIGTERM);
    crew.stop(3, SIGTERM);
    for id in [2, 3] {
        crew.hand_file(id);
        crew.start(id);
    }
    crew.agree_on("rrmm");
    crew.rest();
}

#[test]
fn a_bad_file_is_logged_and_leaves_the_old_one_in_use() {
    let mut crew = Crew::started(Files::new(3), 3);
    let read = |crew: &Crew| fs::read_to_string(crew.files.path("cluster.toml")).unwrap();
    let first = read(&crew);
    crew.list(3);
    crew.list(4);
    crew.retire(4);
    crew.reload(0);
    let good = read(&crew);
    for (text, cause) in [
        (good[..good.len() - 9].to_owned(), "TOML parse error"),
        (first, "no longer lists node 3"),
        (good.replace("retired = true", ""), "cannot be undone"),
        (good.replace("added = true", ""), "it has 5 founders"),
        (good.replace("name = \"c", "name = \"d"), "is of cluster d"),
        (good.replace("reliable", "best-effort"), "another guarantee"),
    ] {
        fs::write(crew.files.own_file(0), text).unwrap();
        crew.running[&0].signal(SIGHUP);
        let refused = |line: &str| line.contains(cause) && line.ends_with("stays in use");
        crew.until(|crew| crew.running[&0].output().log.lines().any(refused));
        assert_eq!(crew.standings(0), "mmmvr");
    }
    crew.files.set("queue_bytes", 1 << 20);
    crew.reload(0);
    crew.running[&0].wait_for_log("take effect at the next start");
    crew.rest();
}
