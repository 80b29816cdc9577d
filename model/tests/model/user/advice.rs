//! What a check tells the author of a handler that fails, grows or has needless states.

use serde_json::{Value, json};
use vcube_model::user::Input;
use vcube_model::{Action, CheckError, Ending, Id, Options, Verdict};

use super::{Asked, Said, check, message, model, shout, system, walk};
use crate::run;

/// Shouts, and has the source `tick` for ever.
fn ticking(tick: fn(&mut Said)) -> impl Fn(&Asked, &mut Said) + Send + 'static {
    move |request, answer| {
        shout(request, answer);
        if let Input::Timer(_) = request.input {
            tick(answer);
        }
        (answer.timers).extend((request.process == Id(0)).then(|| "tick".into()));
    }
}

/// Shouts, and has the source start a ball that `play` returns.
fn playing(play: fn(&Value) -> Vec<Value>) -> impl Fn(&Asked, &mut Said) + Send + 'static {
    move |request, answer| match &request.input {
        Input::Receive { packet, .. } if packet.is_object() => {
            (play(packet).into_iter()).for_each(|ball| answer.send(Id(0), ball));
        }
        input => {
            shout(request, answer);
            if let Input::Broadcast(_) = input {
                answer.send(Id(0), json!({"hops": 0}));
            }
        }
    }
}

fn plus_one(count: &Value) -> u64 {
    count.as_u64().unwrap_or(0) + 1
}

#[test]
fn unbounded_names_what_grows_and_shows_a_short_run() {
    let instance = system(2, 0);
    let counts =
        ticking(|it| it.state = json!({"stats": {"n": plus_one(&it.state["stats"]["n"])}}));
    let logs = ticking(|it| {
        let length = it.state["log"].as_array().map_or(0, Vec::len);
        it.state = json!({"log": vec![true; length + 1]});
    });
    let hops = playing(|ball| vec![json!({"hops": plus_one(&ball["hops"])})]);
    let doubles = playing(|ball| vec![ball.clone(); 2]);
    for (model, what) in [
        (
            model(&instance, counts),
            "the number `state.stats.n` of process 0",
        ),
        (
            model(&instance, logs),
            "the length of the list `state.log` of process 0",
        ),
        (
            model(&instance, hops),
            "the number `packet.hops` sent by process 0",
        ),
        (
            model(&instance, doubles),
            "the number of packets on the channel from 0 to 0",
        ),
    ] {
        for report in [check(&model), walk(&model, 2)] {
            assert_eq!(
                (report.ending, report.verdict()),
                (Ending::Unbounded, Verdict::Unknown)
            );
            let growth = report.growth.unwrap();
            assert!(growth.reason.starts_with(what), "{}", growth.reason);
            assert!(growth.actions.len() < 10 && run(&model, &growth.actions).is_some());
        }
    }
}

#[test]
fn a_finite_graph_is_searched_even_if_long_walks_still_meet_new_states() {
    for (options, states) in [(512, 6), (256, 40)] {
        let report = check(&model(&system(2, 0), move |request, answer| {
            ticking(|_| {})(request, answer);
            match (&request.input, &request.choices[..]) {
                (Input::Timer(_), []) => answer.choose = Some(options),
                (_, &[option]) if option < states => {
                    answer.state = json!({ option.to_string(): true })
                }
                _ => {}
            }
        }));
        assert_eq!(report.verdict(), Verdict::Holds);
    }
}

#[test]
fn a_list_whose_order_changes_nothing_gets_a_hint() {
    let mut instance = system(3, 0);
    instance.sources = vec![Id(0), Id(1)];
    let hints = |sorts: bool| {
        let report = check(&model(&instance, move |request, answer| {
            shout(request, answer);
            let mut seen = answer.state["seen"].as_array().cloned().unwrap_or_default();
            seen.extend(answer.delivers.iter().map(|m| json!(m.source)));
            seen.sort_by_key(|it| it.as_u64().filter(|_| sorts));
            answer.state = json!({ "seen": seen });
        }));
        assert_eq!(report.verdict(), Verdict::Holds);
        report.hints
    };
    assert!(matches!(&hints(false)[..], [it] if it.contains("order of the list `state.seen`")));
    assert_eq!(hints(true), [""; 0]);
}

#[test]
fn a_counter_that_changes_nothing_gets_a_hint() {
    let hints = |tick| check(&model(&system(2, 0), ticking(tick))).hints;
    let idle = hints(|it| it.state = json!({"round": plus_one(&it.state["round"]) % 9}));
    assert!(matches!(&idle[..], [it] if it.contains("the counter `state.round`")));
    let used = hints(|it| {
        it.state = json!({"round": plus_one(&it.state["round"]) % 9});
        it.send(Id(1), it.state.clone());
    });
    assert_eq!(used, [""; 0]);
}

#[test]
fn a_failure_comes_with_a_shortest_run_and_the_violations_so_far() {
    let model = model(&system(3, 1), |request, answer| {
        shout(request, answer);
        match request.input {
            Input::Broadcast(_) => answer.delivers.push(message(2, 1)),
            Input::Receive { .. } => answer.state = json!("has it"),
            Input::Crashed(Id(1)) if request.process == Id(2) && request.state.is_some() => {
                answer.send(Id(9), json!(0));
            }
            _ => {}
        }
    });
    let Err(CheckError::Handler(error)) = model.check(&Options::default(), |_| ()) else {
        panic!("it was not refused");
    };
    let found = error.found.unwrap();
    let last = found.run.last().map(Action::to_string).unwrap();
    assert_eq!((found.run.len(), &*last), (4, "2 learns that 1 crashed"));
    let violations = found.violations.iter().map(|it| (it.0, it.1.actions.len()));
    assert_eq!(violations.collect::<Vec<_>>(), [("no-creation", 1)]);
}
