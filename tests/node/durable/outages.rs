//! Restarts that lose messages in memory, and lose none on disk.

use std::time::Duration;

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGSTOP, SIGTERM};

use super::fleet::{Fleet, add_setting, on_disk};
use crate::cluster::Files;
use crate::process::wait;
use crate::proxies::{Link, Proxies};

/// A cluster whose links can be cut, and which notices that within a second.
fn behind_proxies(files: Files, n: usize) -> (Fleet, Proxies) {
    files.set("failure_timeout_ms", 1000);
    let proxies = Proxies::install(&files, n);
    (Fleet::started(files, n), proxies)
}

#[test]
fn a_node_that_is_away_under_traffic_misses_nothing() {
    let mut fleet = Fleet::started(on_disk(3), 3);
    for (away, signal) in [(2, SIGTERM), (1, SIGKILL), (2, SIGKILL), (1, SIGTERM)] {
        (0..5).for_each(|_| fleet.traffic(away, "1"));
        fleet.stop([away], signal);
        (0..20).for_each(|_| fleet.traffic(0, "majority"));
        assert!(fleet.status(0)["retained_bytes"].as_u64() > Some(0));
        fleet.start([away]);
        assert_eq!(fleet.status(away)["incarnation"], 0);
    }
    fleet.finish();
}

#[test]
fn stopping_every_node_while_its_reader_is_behind_loses_nothing() {
    let mut fleet = Fleet::new(on_disk(3), 3);
    for (signal, reach) in [(SIGKILL, "all"), (SIGTERM, "all"), (SIGKILL, "majority")] {
        for id in 0..3 {
            fleet.spawn(id);
        }
        (0..3).for_each(|id| fleet.wait_until_up(id));
        for round in 0..60 {
            fleet.post(round % 3, reach, 3000);
        }
        let unhandled = |id| fleet.status(id)["store"]["unhandled_bytes"].as_u64();
        assert!(unhandled(2) > Some(50_000));
        fleet.stop(0..3, signal);
    }
    // It does not wait for the third node.
    fleet.start(0..2);
    fleet.traffic(0, "majority");
    fleet.start([2]);
    fleet.finish();
}

#[test]
fn a_node_that_is_cut_off_while_the_others_restart_in_turn_misses_nothing() {
    let (mut fleet, proxies) = behind_proxies(on_disk(4), 4);
    fleet.traffic(3, "all");
    proxies.set(Link::Down, |a, _| a == 3);
    for (id, signal) in [(0, SIGTERM), (1, SIGKILL), (2, SIGTERM)] {
        fleet.traffic(id, "1");
        fleet.traffic(3, "1");
        fleet.stop([id], signal);
        fleet.start([id]);
    }
    proxies.mend();
    fleet.finish();
}

#[test]
fn a_sender_that_is_cut_off_past_its_limits_waits_and_loses_nothing() {
    let files = on_disk(3);
    add_setting(&files, "retain_bytes = 20000\ndisk_bytes = 1000000");
    files.set("queue_bytes", 8000);
    let (mut fleet, proxies) = behind_proxies(files, 3);
    proxies.set(Link::Down, |a, _| a == 0);
    fleet.post(0, "1", 1000);
    fleet.feed(0, 55, 1000);
    let count = |fleet: &Fleet, name: &str| fleet.status(0)["metrics"][name].as_u64().unwrap();
    wait(|| count(&fleet, "broadcasts_completed") >= 16);
    // No event marks that it goes no further.
    std::thread::sleep(Duration::from_millis(500));
    assert!(count(&fleet, "broadcasts_completed") < 25);
    proxies.mend();
    wait(|| count(&fleet, "broadcasts_completed") == 56);
    fleet.finish();
}

#[test]
fn kills_cuts_and_pauses_together_lose_nothing() {
    let (mut fleet, proxies) = behind_proxies(on_disk(4), 4);
    let seed = std::env::var("VCUBE_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut state: u64 = seed;
    let mut below = |bound: u64| {
        state = (state.wrapping_mul(6364136223846793005)).wrapping_add(1442695040888963407);
        (state >> 33) % bound
    };
    for round in 0..8 {
        let victim = below(4);
        let [other, sender] = [1, 2 + below(2)].map(|step| (victim + step) % 4);
        fleet.traffic(victim, "1");
        fleet.ids().for_each(|id| fleet.feed(id, 50, 100));
        let cut = [Link::Working, Link::Silent, Link::Down][below(3) as usize];
        proxies.set(cut, |a, b| {
            a as u64 == other && (round % 2 == 0 || b as u64 == sender)
        });
        let is_paused = below(2) == 0;
        if is_paused {
            fleet.running[&other].signal(SIGSTOP);
        }
        fleet.stop([victim], SIGKILL);
        fleet.post(sender, "1", 10);
        fleet.spawn(victim).start_reading();
        if is_paused {
            fleet.running[&other].signal(SIGCONT);
        }
        if below(3) == 0 {
            proxies.mend();
        }
    }
    proxies.mend();
    fleet.finish();
}

#[test]
fn a_running_cluster_moves_to_disk_one_node_at_a_time() {
    let mut fleet = Fleet::started(Files::new(3), 3);
    add_setting(&fleet.files, r#"storage = "disk""#);
    for id in 0..3 {
        fleet.traffic(id, "all");
        assert!(fleet.status(id)["store"].is_null());
        fleet.stop([id], SIGTERM);
        fleet.forget(id);
        fleet.traffic((id + 1) % 3, "majority");
        fleet.start([id]);
    }
    fleet.acknowledged.clear();
    (0..3).for_each(|id| fleet.traffic(id, "majority"));
    fleet.stop(0..3, SIGKILL);
    fleet.start(0..3);
    assert!((0..3).all(|id| fleet.status(id)["incarnation"] == 1));
    fleet.finish();
}
