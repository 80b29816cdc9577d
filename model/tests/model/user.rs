//! Users' handlers and properties, written in Rust.

mod advice;
mod claims;
mod confirmation;
mod endless;
mod judge;
mod keys;
mod links;
mod oracle;
#[path = "../../examples/ring.rs"]
mod ring;
mod traces;

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::{Value, json};
use stateright::{Checker, Model as _};
use vcube_model::user::{Answer, Failure, Handler, Input, Message, Request, Runner, UserProperty};
use vcube_model::{
    Channels, CheckError, Ending, Id, Instance, Model, Options, Property, Protocol, Report, Trace,
    Variant, Verdict, Walks,
};

use crate::run;

type Asked = Request<Value, Value>;
type Said = Answer<Value, Value>;

/// A handler that edits an answer which starts out with the state unchanged.
struct Script<F>(F);

impl<F: Fn(&Asked, &mut Said) + Send + 'static> Handler for Script<F> {
    type State = Value;
    type Packet = Value;

    fn handle(&self, request: Asked) -> Result<Said, Failure> {
        let mut answer = Answer::new(request.state.clone().unwrap_or_default());
        self.0(&request, &mut answer);
        Ok(answer)
    }
}

fn system(n: u32, crashes: u32) -> Instance {
    crate::instance(Protocol::BestEffort, Variant::Repaired, n, crashes)
}

fn model(instance: &Instance, script: impl Fn(&Asked, &mut Said) + Send + 'static) -> Model {
    judged_by(instance, &[], script)
}

fn judged_by(
    instance: &Instance,
    properties: &[Property],
    script: impl Fn(&Asked, &mut Said) + Send + 'static,
) -> Model {
    Model::with_handler(instance, properties, Runner::new(Script(script))).unwrap()
}

fn violated(report: &Report) -> Vec<&'static str> {
    let violated = report
        .properties
        .iter()
        .filter(|it| it.verdict == Verdict::Violated);
    violated.map(|it| it.property.name()).collect()
}

fn check(model: &Model) -> Report {
    model.check(&Options::default(), |_| ()).unwrap()
}

fn walk(model: &Model, count: u64) -> Report {
    let mut options = Options::default();
    options.walks = Some(Walks { count, seed: 1 });
    model.check(&options, |_| ()).unwrap()
}

fn message(source: u32, number: u32) -> Message {
    let source = Id(source);
    Message { source, number }
}

/// Sends each message to everyone, itself included, and delivers every packet that is a message.
fn shout(request: &Asked, answer: &mut Said) {
    match &request.input {
        Input::Broadcast(m) => (0..request.n).for_each(|to| answer.send(Id(to), json!(m))),
        Input::Receive { packet, .. } => {
            (answer.delivers).extend(serde_json::from_value::<Message>(packet.clone()));
        }
        _ => {}
    }
}

/// The violated properties with their reasons, once each trace has been replayed from its file.
fn violations(model: &Model, report: &Report) -> Vec<String> {
    let mut found = Vec::new();
    for result in &report.properties {
        let Some(bad) = &result.counterexample else {
            continue;
        };
        let file = Trace::new(&report.instance, Some(result.property), &bad.actions).to_json();
        let mut state = model.initial();
        for sentence in Trace::from_json(&file).unwrap().steps {
            let action = model.find_action(&state, &sentence).unwrap();
            state = model.apply(&state, &action).unwrap();
        }
        assert_eq!(Some(&state), run(model, &bad.actions).as_ref());
        assert!((model.violations(&state).iter()).any(|it| it.reason == bad.reason));
        let reason = bad.reason.replace("nothing more has to happen, yet ", "");
        let (property, steps) = (result.property, bad.actions.len());
        found.push(format!("{property} in {steps}: {reason}"));
    }
    found
}

#[track_caller]
fn assert_violates(model: &Model, expected: &[&str]) {
    assert_eq!(violations(model, &check(model)), expected);
}

#[test]
fn the_properties_of_the_contract_are_judged_and_no_others() {
    let report = check(&model(&system(3, 2), shout));
    let names = report.properties.iter().map(|it| it.property.name());
    assert_eq!(
        names.collect::<Vec<_>>().join(" "),
        "no-creation validity no-duplication fifo-order completion"
    );
    assert_eq!((report.verdict(), report.reduced), (Verdict::Holds, false));
    assert!(!report.needs_fairness);
}

#[test]
fn a_crashed_sources_packets_may_be_lost() {
    let mut instance = system(2, 1);
    instance.protocol = Protocol::Reliable;
    let model = model(&instance, shout);
    assert_violates(&model, &[]);
    instance.n = 3;
    let model = self::model(&instance, shout);
    for report in [check(&model), walk(&model, 100)] {
        let found = violations(&model, &report);
        assert!(matches!(&found[..], [only] if only.starts_with("agreement in 5: ")));
    }
}

#[test]
fn only_fifo_channels_keep_order() {
    let mut instance = system(2, 0);
    instance.messages = 2;
    let found = violations(&model(&instance, shout), &check(&model(&instance, shout)));
    assert!(matches!(&found[..], [only] if only.starts_with("fifo-order in 3: ")));
    instance.channels = Channels::Fifo;
    assert_eq!(check(&model(&instance, shout)).verdict(), Verdict::Holds);
}

#[test]
fn two_equal_packets_are_two_packets() {
    let twice = model(&system(2, 0), |request, answer| {
        shout(request, answer);
        answer.sends.extend(answer.sends.last().cloned());
    });
    assert_violates(&twice, &["no-duplication in 3: 1 delivered 0:1 twice"]);
}

#[test]
fn an_invented_message_is_named_whatever_its_number() {
    let inventive = model(&system(2, 0), |request, answer| {
        shout(request, answer);
        if matches!(request.input, Input::Broadcast(_)) {
            answer.delivers.push(message(1, 257));
        }
    });
    let expected = [
        "no-creation in 1: 0 delivered 1:257 before its source broadcast it",
        "fifo-order in 1: 0 delivered 1:257 out of order",
    ];
    assert_violates(&inventive, &expected);
}

#[test]
fn whoever_is_waiting_at_rest_breaks_completion_and_starts_nothing() {
    let mut instance = system(2, 0);
    instance.messages = 2;
    instance.channels = Channels::Fifo;
    for (stuck, steps) in [(0, 3), (1, 6)] {
        let waits = model(&instance, move |request, answer| {
            shout(request, answer);
            answer.waiting = request.process == Id(stuck);
        });
        let expected = format!("completion in {steps}: {stuck} is still `waiting`");
        assert_violates(&waits, &[&expected]);
    }
}

#[test]
fn packets_that_differ_only_in_case_or_punctuation_replay_as_themselves() {
    let fussy = model(&system(2, 0), |request, answer| match &request.input {
        Input::Broadcast(_) => {
            shout(request, answer);
            for packet in ["A.b", "a,b", "a.b", "a clearing"] {
                answer.send(Id(1), json!(packet));
            }
        }
        Input::Receive { packet, .. } if packet == "a.b" => answer.delivers.push(message(1, 1)),
        _ => shout(request, answer),
    });
    let expected = "no-creation in 2: 1 delivered 1:1 before its source broadcast it";
    assert_violates(&fussy, &[expected]);
    let state = run(&fussy, &fussy.actions(&fussy.initial())).unwrap();
    let spaced = fussy.find_action(&state, "1 Receives [ 0, 1 ] from 0.");
    assert_eq!(spaced.unwrap().to_string(), "1 receives [0,1] from 0");
}

#[track_caller]
fn assert_refused(script: impl Fn(&Asked, &mut Said) + Send + 'static, cause: &str) {
    let model = model(&system(2, 1), script);
    let mut options = Options::default();
    for walks in [None, Some(Walks { count: 50, seed: 0 })] {
        options.walks = walks;
        let Err(CheckError::Handler(error)) = model.check(&options, |_| ()) else {
            panic!("it was not refused");
        };
        assert!(error.cause.contains(cause), "{error}");
        assert!(error.request.unwrap().starts_with(r#"{"version":1,"#));
    }
}

#[test]
fn a_handler_that_breaks_the_contract_gets_no_verdict() {
    assert_refused(|_, it| it.send(Id(2), json!(0)), "sends to process 2");
    assert_refused(|_, it| it.delivers.push(message(2, 1)), "of process 2");
    assert_refused(|_, it| it.delivers.push(message(0, 0)), "numbered from 1");
    assert_refused(|_, _| panic!("on purpose"), "panicked");
    let calls = AtomicU32::new(0);
    let counts = move |_: &Asked, it: &mut Said| it.state = json!(calls.fetch_add(1, Relaxed));
    assert_refused(counts, "two different answers");
    // Each pair of answers in a row agrees, so only the audit at the end can tell.
    let calls = AtomicU32::new(0);
    let drifts = move |_: &Asked, it: &mut Said| it.state = json!(calls.fetch_add(1, Relaxed) / 2);
    assert_refused(drifts, "two different answers");
}

#[test]
fn the_order_of_sends_to_different_processes_may_vary() {
    let calls = AtomicU32::new(0);
    let shuffles = model(&system(3, 1), move |request, answer| {
        shout(request, answer);
        if calls.fetch_add(1, Relaxed) % 2 == 1 {
            answer.sends.reverse();
        }
    });
    assert_eq!(check(&shuffles).verdict(), Verdict::Holds);
}

#[test]
fn an_instance_of_a_handler_never_runs_the_built_in_one() {
    let instance = model(&system(2, 0), shout).instance().clone();
    assert!(Model::new(&instance, &[]).is_err());
    assert!(vcube_model::check(&instance, &Options::default(), |_| ()).is_err());
    let trace = Trace::from_json(&Trace::new(&instance, None, &[]).to_json());
    assert!(trace.unwrap().model().is_err());
}

#[test]
fn options_of_the_built_in_handlers_are_refused() {
    let edits: [fn(&mut Instance); 4] = [
        |it| it.protocol = Protocol::Tree,
        |it| it.variant = Variant::Paper,
        |it| it.cuts = 1,
        |it| it.fault = Some(vcube_model::Fault::NoResend),
    ];
    let runner = Runner::new(Script(shout));
    for edit in edits {
        let mut instance = system(2, 1);
        edit(&mut instance);
        assert!(Model::with_handler(&instance, &[], runner.clone()).is_err());
    }
    assert!(Model::with_handler(&system(2, 1), &[Property::NoLeak], runner).is_err());
}

fn source_has_it(model: &Model, state: &vcube_model::State) -> Result<(), String> {
    let is_lacking = model.status(state, Id(0)).is_up() && model.delivered(state, Id(0)).is_empty();
    if is_lacking {
        Err("0 has not".into())
    } else {
        Ok(())
    }
}

/// False only once 2 has the message and 1 has not, which a reduced search may never see.
fn in_order_of_id(model: &Model, state: &vcube_model::State) -> Result<(), String> {
    let [one, two] = [1, 2].map(|id| model.delivered(state, Id(id)).len());
    if two > one {
        Err("2 is first".into())
    } else {
        Ok(())
    }
}

fn with_own_properties(model: Model) -> Model {
    let properties = [
        UserProperty::at_rest("in-the-end", source_has_it),
        UserProperty::always("at-once", source_has_it),
        UserProperty::always("by-id", in_order_of_id),
    ];
    (properties.into_iter().try_fold(model, Model::with_property)).unwrap()
}

#[test]
fn users_properties_are_judged_on_their_handlers_and_on_ours() {
    let instance = system(3, 0);
    for model in [model(&instance, shout), Model::new(&instance, &[]).unwrap()] {
        let model = with_own_properties(model);
        for (report, otherwise) in [(check(&model), "holds"), (walk(&model, 50), "unknown")] {
            let found = report.user_properties.iter().map(|it| {
                let steps = it.counterexample.as_ref().map(|run| run.actions.len());
                (it.name, it.verdict.name(), steps)
            });
            let expected = [
                ("in-the-end", otherwise, None),
                ("at-once", "violated", Some(0)),
                ("by-id", "violated", Some(2)),
            ];
            assert_eq!(found.collect::<Vec<_>>(), expected);
            assert_eq!(
                (report.verdict(), report.reduced),
                (Verdict::Violated, false)
            );
        }
        let again = UserProperty::always("by-id", source_has_it);
        assert!(model.with_property(again).is_err());
    }
}

#[test]
fn stateright_takes_a_model_and_agrees() {
    let mut instance = system(3, 1);
    instance.protocol = Protocol::Reliable;
    for (model, expected) in [
        (model(&instance, shout), "agreement at-once by-id"),
        (Model::new(&instance, &[]).unwrap(), "at-once by-id"),
    ] {
        let model = with_own_properties(model);
        let states = check(&model).states;
        let checker = model.checker().spawn_bfs().join();
        let mut found: Vec<_> = checker.discoveries().into_keys().collect();
        found.sort();
        assert_eq!(found.join(" "), expected);
        assert_eq!(checker.unique_state_count() as u64, states);
    }
}

#[test]
fn the_example_runs() {
    ring::main().unwrap();
}

#[test]
fn nothing_holds_if_the_audit_is_cut_short() {
    let options = Options::default();
    let (cancel, asked) = (Arc::clone(&options.cancel), Mutex::new(HashMap::new()));
    let model = model(&system(2, 1), move |request, answer| {
        shout(request, answer);
        let mut asked = asked.lock().unwrap();
        let times = asked.entry(format!("{request:?}")).or_insert(0);
        *times += 1;
        // Only the audit asks a third time. It gets two seconds to finish.
        if *times == 3 && !cancel.swap(true, Relaxed) {
            std::thread::sleep(Duration::from_millis(2100));
        }
    });
    let report = model.check(&options, |_| ()).unwrap();
    assert_eq!(
        (report.verdict(), report.ending),
        (Verdict::Unknown, Ending::Interrupted)
    );
}
