//! Traces of version 3: saved, read back, and written by hand.

use std::collections::BTreeSet;

use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use serde_json::json;
use vcube_model::user::{Input, Livelock, LivelockWatch, Runner};
use vcube_model::{Action, Channels, Id, Model, Property, State, Trace};

use super::links::retries;
use super::{Asked, Said, Script, check, judged_by, message, model, shout, system};

/// Its packets and timers look like each other, and like the rest of a sentence.
fn awkward(request: &Asked, answer: &mut Said) {
    let is_chosen = !request.choices.is_empty();
    if !is_chosen && request.process == Id(1) || request.choices == [1] {
        return answer.choose = Some(2);
    }
    answer.timers = ["a b", "A,b", "x\", choosing 1"].map(String::from).into();
    if !matches!(request.input, Input::Receive { .. }) {
        for packet in [json!("from 0 to 1"), json!({"timer": 1.5}), json!(1)] {
            answer.send(Id(1 - request.process.0), packet);
        }
    }
}

/// The actions of `trace`, its last state, and the loop that its last step closes.
fn follow(model: &Model, trace: &Trace) -> (Vec<Action>, State, Option<Livelock>) {
    let (mut state, mut watch) = (model.initial(), LivelockWatch::default());
    let (mut actions, mut closed) = (Vec::new(), None);
    for sentence in &trace.steps {
        let action = model.find_action(&state, sentence).unwrap();
        let next = model.apply(&state, &action).unwrap();
        (closed, state) = (watch.observe(model, &state, &action, &next), next);
        actions.push(action);
    }
    (actions, state, closed)
}

#[test]
fn random_runs_with_every_kind_of_step_come_back_from_their_files() {
    let mut seen = BTreeSet::new();
    let phrases = [
        "starts",
        "fires",
        "drops",
        "duplicates",
        "suspects",
        "trusts",
        "restarts as",
        "started",
        "choosing 1, 1",
        "before a restart",
        "before 2 restarts",
    ];
    for seed in 0..60 {
        let mut it = system(2, 2);
        (it.recoveries, it.drops, it.duplicates, it.suspicions) = (2, 2, 2, 2);
        (it.early_timers, it.start) = (3, seed % 3 == 0);
        it.channels = [Channels::Unordered, Channels::Fifo][seed as usize % 2];
        let (model, random) = (model(&it, awkward), &mut ChaCha8Rng::seed_from_u64(seed));
        let (mut state, mut run) = (model.initial(), Vec::new());
        while let Some(action) = model
            .actions(&state)
            .choose(random)
            .filter(|_| run.len() < 25)
        {
            state = model.apply(&state, action).unwrap();
            run.push(action.clone());
        }
        let file = Trace::new(model.instance(), None, &run).to_json();
        assert!(file.contains(r#""version": 3"#));
        let trace = Trace::from_json(&file).unwrap();
        let again = trace.model_with(Runner::new(Script(awkward))).unwrap();
        assert_eq!(
            (again.instance(), follow(&again, &trace).0),
            (model.instance(), run)
        );
        seen.extend(phrases.iter().filter(|it| file.contains(*it)));
    }
    assert_eq!(seen, phrases.iter().collect());
}

#[test]
fn a_run_that_needs_nothing_new_is_still_version_2() {
    let model = model(&system(2, 1), shout);
    let file = Trace::new(
        model.instance(),
        None,
        &model.actions(&model.initial())[..1],
    )
    .to_json();
    assert!(
        file.contains(r#""version": 2"#) && !file.contains("early"),
        "{file}"
    );
}

#[test]
fn sentences_may_be_written_loosely() {
    let trace = Trace::from_json(
        r#"{"version": 3, "steps": [
            "0 starts", "1 Starts, choosing 1 0", "The network drops 1 from 0.",
            "the network duplicates { \"timer\": 1.5 } from 1", "0 fires its timer \"A,b\"",
            "1 wrongly suspects", "1 trusts 0 again choosing 1"
        ], "instance": {"protocol": "reliable", "n": 2, "start": true, "drops": 1, "duplicates": 1,
            "suspicions": 1, "early_timers": 2}}"#,
    );
    let trace = trace.unwrap();
    assert!(
        trace
            .model()
            .err()
            .unwrap()
            .to_string()
            .contains("needs a handler")
    );
    let model = trace.model_with(Runner::new(Script(awkward))).unwrap();
    let (actions, ..) = follow(&model, &trace);
    let expected = [
        "0 starts",
        "1 starts, choosing 1, 0",
        "the network drops 1 from 0 to 1",
        r#"the network duplicates {"timer":1.5} from 1 to 0"#,
        r#"0 fires its timer "A,b""#,
        "1 wrongly suspects 0, choosing 0",
        "1 trusts 0 again, choosing 1, 0",
    ];
    assert_eq!(
        actions.iter().map(Action::to_string).collect::<Vec<_>>(),
        expected
    );
    let started = model.apply(&model.initial(), &actions[0]).unwrap();
    assert!(
        model
            .find_action(&started, "0 fires")
            .unwrap_err()
            .ambiguous
    );
    assert!(
        !model
            .find_action(&started, "1 starts choosing 2")
            .unwrap_err()
            .ambiguous
    );
}

#[test]
fn a_loop_closes_at_the_same_step_whichever_properties_are_judged() {
    let redelivers = |request: &Asked, answer: &mut Said| {
        retries(false)(request, answer);
        if request.process == Id(1) {
            answer.delivers = vec![message(0, 1)];
        }
    };
    let mut instance = system(2, 0);
    instance.drops = 1;
    let report = check(&judged_by(&instance, &[Property::Completion], redelivers));
    let run = &report.properties[0]
        .counterexample
        .as_ref()
        .unwrap()
        .actions;
    let trace = Trace::new(&report.instance, Some(Property::Completion), run);
    let model = trace.model_with(Runner::new(Script(redelivers))).unwrap();
    let (_, state, closed) = follow(&model, &trace);
    let names = model.breaches(&state, closed).into_iter().map(|it| it.0);
    assert_eq!(names.collect::<Vec<_>>(), ["no-duplication", "completion"]);
}

#[test]
fn a_loop_is_fair_once_it_avoids_a_choice_that_an_earlier_lap_made() {
    // On each tick it may send itself a packet, and on that packet it may stop.
    let dithers = |request: &Asked, answer: &mut Said| {
        match (&request.input, &request.choices[..]) {
            (Input::Broadcast(_), _) => answer.send(Id(0), json!("ask")),
            (Input::Receive { packet, .. }, []) if packet == "ask" => answer.choose = Some(2),
            (Input::Receive { .. }, [1]) => answer.state = json!("stopped"),
            (Input::Receive { packet, .. }, []) if packet == "kick" => {
                answer.state = json!(answer.state.is_null().then_some("kicked"));
            }
            (Input::Timer(name), _) if name == "kick" => answer.send(Id(0), json!("kick")),
            (Input::Timer(_), _) if answer.state.is_null() => answer.send(Id(0), json!("ask")),
            _ => {}
        }
        answer.timers = vec!["kick".into(), "ask".into()];
    };
    let model = model(&system(2, 0), dithers);
    let mut trace = Trace::new(model.instance(), None, &[]);
    let mut stem_after = |sentences: &[&str]| {
        trace
            .steps
            .extend(sentences.iter().map(|it| it.to_string()));
        follow(&model, &trace).2.map(|it| it.stem)
    };
    let (ask, kick) = (r#"0 fires its timer "ask""#, r#"0 fires its timer "kick""#);
    let declines = "0 receives \"ask\" from 0, choosing 0";
    assert_eq!(stem_after(&["0 broadcasts", declines, ask, declines]), None);
    let lap = [kick, "0 receives", ask, kick, "0 receives"];
    assert_eq!(stem_after(&lap), Some(4));
}
