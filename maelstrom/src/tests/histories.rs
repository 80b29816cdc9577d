//! A program as a function of its past inputs.

use std::fs;

use super::*;

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn a_step_is_taken_once_and_a_replay_must_agree() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "before").unwrap();
    let mut pool = quirk(&format!("reads_a_file '{}'", file.path().display()));
    let at = act(&mut pool, Id(0)).unwrap();
    fs::write(&file, "after").unwrap();
    assert_eq!(act(&mut pool, Id(0)), Ok(at));
    let error = replay(&mut pool, at).unwrap_err();
    for part in [
        "two different things",
        r#"first:   sends {"result":"before""#,
        r#"second:  sends {"result":"after""#,
        "as n0, on: the broadcast of 100001",
    ] {
        assert!(error.contains(part), "{error}");
    }
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn going_back_forgets_what_came_later() {
    let mut pool = quirk("nap");
    let first = act(&mut pool, Id(0)).unwrap();
    let second = pool.step(first, broadcast(2)).unwrap();
    let third = pool.step(first, broadcast(3)).unwrap();
    for (from, number) in [(second, 3), (third, 2)] {
        let at = pool.step(from, broadcast(number)).unwrap();
        assert_eq!(pool.outcome(at).effects.delivers, [(Id(0), number).into()]);
    }
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn a_read_may_lose_a_value_or_invent_one() {
    let mut pool = quirk("forgets");
    let at = act(&mut pool, Id(0)).unwrap();
    let at = pool.step(at, Input::Timer).unwrap();
    assert_eq!(pool.outcome(at).effects.vanished, Some((Id(0), 1).into()));
    let mut pool = quirk("invents");
    let at = act(&mut pool, Id(0)).unwrap();
    let invented = &pool.outcome(at).effects.invented;
    assert_eq!(invented.as_deref(), Some(r#""ghost""#));
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn lines_may_be_longer_than_a_pipe_holds() {
    let mut pool = quirk("large");
    let at = act(&mut pool, Id(0)).unwrap();
    assert_eq!(report(&pool, at)["result"].as_str().unwrap().len(), 300_000);
    let packet = format!(r#"{{"type":"{}"}}"#, "y".repeat(300_000));
    let (from, packet) = (Id(1), packet.parse().unwrap());
    let at = pool.step(at, Input::Receive { from, packet }).unwrap();
    let at = pool.step(at, broadcast(2)).unwrap();
    assert_eq!(pool.outcome(at).effects.delivers, [(Id(0), 2).into()]);
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn no_descendant_outlives_the_pool() {
    let mut pool = quirk("daemon");
    let at = act(&mut pool, Id(0)).unwrap();
    let ids: [u32; 2] = serde_json::from_value(report(&pool, at)["result"].take()).unwrap();
    // An orphan stays a zombie until init reaps it, and a zombie has no program.
    let runs = |id: u32| fs::read_link(format!("/proc/{id}/exe")).is_ok();
    assert_eq!(ids.map(runs), [true; 2]);
    drop(pool);
    assert_eq!(ids.map(runs), [false; 2]);
}
