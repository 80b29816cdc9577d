//! Time, luck and threads are ours.

use super::*;

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn every_way_of_waiting_becomes_a_deadline() {
    for (deed, steps) in [
        ("sleep", 1),
        ("lock", 1),
        ("selects", 1),
        ("polls", 1),
        ("event_loop", 1),
        ("timer_thread", 1),
        ("alarm", 1),
        ("timerfd", 1),
        ("child", 1),
        ("interrupted_sleep", 2),
        ("short_sleeps", 2),
    ] {
        let mut pool = quirk(deed);
        let mut at = act(&mut pool, Id(0)).unwrap();
        for _ in 0..steps {
            let outcome = pool.outcome(at);
            assert!(outcome.waiting && outcome.withholds, "{deed}: {outcome}");
            assert!(outcome.due > Some(outcome.now), "{deed}: {outcome}");
            at = pool.step(at, Input::Timer).unwrap();
        }
        let outcome = pool.outcome(at);
        assert!(!outcome.waiting && !outcome.withholds, "{deed}: {outcome}");
        assert_eq!(outcome.effects.delivers, [(Id(0), 1).into()], "{deed}");
        assert_eq!(report(&pool, at)["seconds"], 2.0, "{deed}");
    }
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn a_nap_ends_within_its_step() {
    let mut pool = quirk("nap");
    let at = act(&mut pool, Id(0)).unwrap();
    assert!(!pool.outcome(at).waiting);
    assert_eq!(pool.outcome(at).due, None);
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn our_own_reads_keep_no_timer_going() {
    let mut pool = quirk("pooled");
    let at = act(&mut pool, Id(0)).unwrap();
    assert!(pool.outcome(at).due.is_some());
    let at = pool.step(at, Input::Timer).unwrap();
    assert_eq!(pool.outcome(at).due, None);
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn luck_repeats_for_one_node_and_differs_between_two() {
    let mut pool = quirk("luck");
    let [first, second] = [0, 1].map(|node| act(&mut pool, Id(node)).unwrap());
    assert_eq!(replay(&mut pool, first), Ok(()));
    let [first, second] = [first, second].map(|at| report(&pool, at)["result"].clone());
    assert!((0..5).all(|k| first[k] != second[k]), "{first} {second}");
}

#[test]
#[ignore = "needs python3 and leave to trace a child"]
fn threads_take_the_same_turns_in_every_replay() {
    let mut pool = quirk("race");
    let at = act(&mut pool, Id(0)).unwrap();
    let order: Vec<u8> = serde_json::from_value(report(&pool, at)["result"].take()).unwrap();
    assert!(order.len() == 80 && !order.is_sorted(), "{order:?}");
    assert_eq!(replay(&mut pool, at), Ok(()));
}

#[test]
#[ignore = "needs node and leave to trace a child"]
fn the_random_numbers_of_javascript_repeat() {
    let script = r#"
        const send = (dest, body) => console.log(JSON.stringify({src: `n${me}`, dest, body}));
        let me;
        require("readline").createInterface({input: process.stdin}).on("line", (line) => {
            const {src, body} = JSON.parse(line);
            me ??= body.node_id[1];
            if (body.message) send("n1", {result: [Math.random(), crypto.randomUUID()]});
            send(src, {type: body.type + "_ok", in_reply_to: body.msg_id, messages: []});
        });"#;
    let mut pool = try_pool(&format!("node -e '{script}'")).unwrap();
    let [first, second] = [0, 1].map(|node| act(&mut pool, Id(node)).unwrap());
    assert_ne!(report(&pool, first), report(&pool, second));
    assert_eq!(replay(&mut pool, first), Ok(()));
}
