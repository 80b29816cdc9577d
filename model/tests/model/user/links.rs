//! Each option of the lossy world, and each field of an answer that goes with it.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use vcube_model::user::Input;
use vcube_model::{Action, Channels, Ending, Id, Instance, Model, Property, State, Verdict};

use super::{Asked, Said, assert_refused, assert_violates, check, message, model, shout};
use super::{system, violated, walk};

/// The state after `sentences`, or `None` if one of them is not possible.
fn after(model: &Model, sentences: &[&str]) -> Option<State> {
    sentences.iter().try_fold(model.initial(), |state, it| {
        model.apply(&state, &model.find_action(&state, it).ok()?)
    })
}

fn pair(edit: impl FnOnce(&mut Instance)) -> Instance {
    let mut instance = system(2, 0);
    edit(&mut instance);
    instance
}

/// 0 retries until 1 ACKs. 1 ACKs a second copy only if it `acks_again`.
pub(super) fn retries(acks_again: bool) -> impl Fn(&Asked, &mut Said) + Send + 'static {
    move |request, answer| {
        match &request.input {
            Input::Broadcast(m) => {
                answer.state = json!("waiting");
                answer.delivers.push(*m);
                answer.send(Id(1), json!("data"));
            }
            Input::Timer(_) => answer.send(Id(1), json!("data")),
            Input::Receive { packet, .. } if packet == "data" => {
                let is_new = request.state.is_none();
                answer.state = json!("done");
                answer.delivers.extend(is_new.then(|| message(0, 1)));
                if is_new || acks_again {
                    answer.send(Id(0), json!("ack"));
                }
            }
            Input::Receive { .. } => answer.state = json!("done"),
            _ => {}
        }
        answer.waiting = answer.state == "waiting";
        answer.timers.extend(answer.waiting.then(|| "retry".into()));
    }
}

#[test]
fn a_drop_breaks_a_handler_that_never_retries_and_spares_packets_to_oneself() {
    let expected = "validity in 3: 1 never delivered 0:1, whose source 0 is live";
    assert_violates(&model(&pair(|it| it.drops = 2), shout), &[expected]);
    let expected = "no-duplication in 4: 1 delivered 0:1 twice";
    assert_violates(&model(&pair(|it| it.duplicates = 1), shout), &[expected]);

    let model = model(&pair(|it| (it.drops, it.duplicates) = (1, 1)), shout);
    let actions = model.actions(&after(&model, &["0 broadcasts"]).unwrap());
    let faults = actions.iter().filter(|it| it.is_upset());
    let expected = [
        "the network drops [0,1] from 0 to 1",
        "the network duplicates [0,1] from 0 to 1",
    ];
    assert_eq!(faults.map(Action::to_string).collect::<Vec<_>>(), expected);
}

#[test]
fn a_retry_needs_no_budget_however_many_packets_are_lost() {
    for channels in [Channels::Unordered, Channels::Fifo] {
        let lossy = pair(|it| (it.drops, it.early_timers, it.channels) = (5, 0, channels));
        assert_eq!(
            check(&model(&lossy, retries(true))).verdict(),
            Verdict::Holds
        );
    }
}

#[test]
fn a_retry_that_is_never_answered_breaks_completion_with_its_loop() {
    let model = model(&pair(|it| it.drops = 1), retries(false));
    for report in [check(&model), walk(&model, 100)] {
        assert_eq!(violated(&report), ["completion"]);
        let result = report.property(Property::Completion).unwrap();
        let run = result.counterexample.as_ref().unwrap();
        assert_eq!((run.actions.len(), run.loop_start), (5, Some(3)));
        assert!(run.reason.contains("steps 4 to 5 can repeat for ever"));
        assert_ne!(report.acyclic, Verdict::Violated);
    }
}

#[test]
fn early_timers_are_counted_and_overtake_packets_on_fifo_channels() {
    for budget in 0..3 {
        let instance = pair(|it| (it.early_timers, it.channels) = (budget, Channels::Fifo));
        let model = model(&instance, retries(true));
        let mut run = vec!["0 broadcasts"];
        run.extend(vec![r#"0 fires its timer "retry""#; budget as usize]);
        let state = after(&model, &run).unwrap();
        assert_eq!(model.user_packets(&state).len() as u32, 1 + budget);
        assert_eq!(model.timers(&state, Id(0)).len(), 1);
        assert!(!model.is_quiet(&state) && model.find_action(&state, "0 fires").is_err());
    }
}

/// Whoever has the message keeps telling one of `options` peers about it.
fn gossips(options: u32) -> impl Fn(&Asked, &mut Said) + Send + 'static {
    move |request, answer| {
        match (&request.input, &request.choices[..]) {
            (Input::Timer(_), []) => answer.choose = Some(options),
            (Input::Timer(_), &[peer]) => answer.send(Id(peer), json!("news")),
            (Input::Broadcast(_) | Input::Receive { .. }, _) if request.state.is_none() => {
                answer.state = json!("has it");
                answer.delivers.push(message(0, 1));
            }
            _ => {}
        }
        (answer.timers).extend((!answer.state.is_null()).then(|| "gossip".into()));
    }
}

#[test]
fn endless_gossip_holds_only_if_a_fair_run_reaches_everyone() {
    let report = check(&model(&system(3, 1), gossips(3)));
    assert!(report.verdict() == Verdict::Holds && report.needs_fairness);
    assert_eq!(
        walk(&model(&system(3, 1), gossips(3)), 30).ending,
        Ending::WalksDone
    );
    let partial = model(&system(3, 0), gossips(2));
    for report in [check(&partial), walk(&partial, 30)] {
        assert_eq!(violated(&report), ["validity"]);
    }
}

#[test]
fn a_busy_loop_is_a_livelock_even_if_a_timer_could_end_it() {
    let report = check(&model(&system(2, 0), |request, answer| {
        match request.input {
            Input::Timer(_) => answer.state = json!("stopped"),
            _ if request.state.is_none() => answer.send(request.process, json!("poll")),
            _ => {}
        }
        (answer.timers).extend(answer.state.is_null().then(|| "stop".into()));
    }));
    assert_eq!(report.acyclic, Verdict::Violated);
}

/// The inputs that process 1 gets in each run that comes to rest, leaving out packets.
fn histories(instance: &Instance) -> BTreeSet<String> {
    let model = model(instance, |request, answer| {
        let input = match &request.input {
            Input::Crashed(id) => format!("-{id}"),
            Input::Recovered(id) => format!("+{id}"),
            Input::Start { .. } => "start".into(),
            _ => return,
        };
        answer.state = json!(format!("{} {input}", answer.state.as_str().unwrap_or("")));
    });
    let (mut pending, mut found) = (vec![model.initial()], BTreeSet::new());
    while let Some(state) = pending.pop() {
        if model.is_at_rest(&state) {
            let history = model.user_state(&state, Id(1));
            let history = history.map_or(String::new(), |it| it.to().unwrap());
            found.insert(history.trim().to_owned());
        }
        let actions = model.actions(&state);
        pending.extend(actions.iter().flat_map(|it| model.apply(&state, it)));
    }
    found
}

#[test]
fn a_handler_gets_exactly_the_inputs_that_were_asked_for() {
    type Case = (fn(&mut Instance), &'static [&'static str]);
    let cases: [Case; 7] = [
        (|_| {}, &["", "-0"]),
        (|it| it.notices = false, &[""]),
        (|it| it.start = true, &["start", "start -0"]),
        (|it| it.recoveries = 1, &["", "-0", "-0 +0"]),
        (|it| (it.recoveries, it.notices) = (1, false), &[""]),
        (|it| (it.crashes, it.suspicions) = (0, 1), &["", "-0 +0"]),
        (|it| it.suspicions = 1, &["", "-0", "-0 +0", "-0 +0 -0"]),
    ];
    for (edit, expected) in cases {
        let mut instance = system(2, 1);
        instance.may_crash = Some(vec![Id(0)]);
        edit(&mut instance);
        let expected = expected.iter().map(|it| it.to_string()).collect();
        assert_eq!(histories(&instance), expected, "{instance}");
    }
}

#[test]
fn a_wrong_suspicion_breaks_a_handler_that_skips_the_dead() {
    let skips = |request: &Asked, answer: &mut Said| {
        shout(request, answer);
        if let Input::Crashed(id) = request.input {
            answer.state = json!(id);
        }
        let dead = answer.state.clone();
        answer.sends.retain(|it| json!(it.to) != dead);
    };
    assert_violates(&model(&system(2, 1), skips), &[]);
    let report = check(&model(&pair(|it| it.suspicions = 1), skips));
    assert_eq!(violated(&report), ["validity"]);
}

fn restarting(channels: Channels) -> Model {
    let instance = pair(|it| {
        (it.crashes, it.recoveries, it.messages, it.channels) = (1, 1, 2, channels);
    });
    model(&instance, |request, answer| match &request.input {
        Input::Broadcast(m) => {
            answer.state = json!("has sent");
            answer.disk = (m.number == 1).then(|| "7".parse().unwrap());
            answer.send(Id(1), json!(m.number));
        }
        Input::Start { disk } => {
            let disk: Option<Value> = disk.as_ref().map(|it| it.to().unwrap());
            answer.state = json!([request.state, disk]);
        }
        _ => {}
    })
}

#[test]
fn a_restart_keeps_the_disk_and_the_numbering_and_nothing_else() {
    let model = restarting(Channels::Unordered);
    let reboot = ["0 crashes", "0 restarts", "0#1 starts"];
    for (broadcasts, expected) in [(0, "[null,null]"), (1, "[null,7]"), (2, "[null,7]")] {
        let run = [&vec!["0 broadcasts"; broadcasts][..], &reboot].concat();
        let state = after(&model, &run).unwrap();
        assert_eq!(model.user_state(&state, Id(0)).unwrap().as_str(), expected);
        let next = model.find_action(&state, "0 broadcasts").ok();
        let expected = (broadcasts < 2).then(|| format!("0 broadcasts 0:{}", broadcasts + 1));
        assert_eq!(next.map(|it| it.to_string()), expected);
    }
}

#[test]
fn a_packet_may_outlast_a_restart_unless_it_was_sent_to_the_dead() {
    for channels in [Channels::Unordered, Channels::Fifo] {
        let model = restarting(channels);
        let is_run = |parts: &[&[&str]]| after(&model, &parts.concat()).is_some();
        let (send, crash, boot) = (
            &["0 broadcasts"],
            &["1 crashes"],
            &["1 restarts", "1#1 starts"],
        );
        let (first, second) = (&["1 receives 1 from 0"], &["1 receives 2 from 0"]);
        assert!(is_run(&[crash, send, boot]) && !is_run(&[crash, send, boot, first]));
        assert!(is_run(&[send, crash, boot, send, first, second]));
        assert!(is_run(&[send, crash, boot, send, second]));
        let may_overtake = is_run(&[send, crash, boot, send, second, first]);
        assert_eq!(may_overtake, channels == Channels::Unordered);
    }
}

#[test]
fn the_lives_of_a_process_count_as_one() {
    let mut instance = pair(|it| (it.crashes, it.recoveries) = (1, 1));
    instance.may_crash = Some(vec![Id(1)]);
    let with_disk = |has_disk: bool| {
        move |request: &Asked, answer: &mut Said| {
            match &request.input {
                Input::Start { disk: Some(_) } => answer.state = json!("done"),
                Input::Crashed(_) => answer.state = json!("done"),
                Input::Recovered(_) if request.state.is_some() => {
                    answer.send(Id(1), json!("data"));
                }
                _ => retries(true)(request, answer),
            }
            answer.disk = (has_disk && answer.state == "done").then(|| "1".parse().unwrap());
        }
    };
    let found = |has_disk| violated(&check(&model(&instance, with_disk(has_disk))));
    assert!(found(false).contains(&"no-duplication") && !found(true).contains(&"no-duplication"));
    // It is owed what was sent while it was down.
    assert_eq!(violated(&check(&model(&instance, shout))), ["validity"]);
}

#[test]
fn every_list_of_choices_is_tried() {
    let report = check(&model(&system(2, 0), |request, answer| {
        answer.choose = match request.choices[..] {
            [] => Some(3),
            [1] => Some(2),
            _ => None,
        };
        answer.witnesses.push(format!("{:?}", request.choices));
    }));
    assert_eq!(report.user_witnesses, ["[0]", "[1, 0]", "[1, 1]", "[2]"]);
}

#[test]
fn choices_and_names_past_their_limits_are_refused() {
    assert_refused(|_, it| it.choose = Some(0), "from 1 to 1024");
    assert_refused(|_, it| it.choose = Some(1), "more than 32 choices");
    assert_refused(|_, it| it.timers.push("t".repeat(257)), "over 256 bytes");
    let wide = model(&system(2, 0), |request, answer| {
        shout(request, answer);
        answer.choose = (request.choices.len() < 2).then_some(1024);
    });
    assert_eq!(walk(&wide, 3).ending, Ending::WalksDone);
    let error = wide.check(&Default::default(), |_| ()).unwrap_err();
    assert!(error.to_string().contains("only walks can try"), "{error}");
}

#[test]
fn the_options_need_a_handler_and_have_limits() {
    let edits: [fn(&mut Instance); 6] = [
        |it| it.drops = 1,
        |it| it.duplicates = 1,
        |it| it.early_timers = 0,
        |it| it.suspicions = 1,
        |it| it.notices = false,
        |it| it.start = true,
    ];
    for edit in edits {
        let error = pair(edit).validate().unwrap_err().to_string();
        assert!(error.contains("needs a handler of your own"), "{error}");
    }
    let mut instance = model(&system(2, 0), shout).instance().clone();
    (instance.suspicions, instance.notices) = (1, false);
    assert!(
        instance
            .validate()
            .unwrap_err()
            .to_string()
            .contains("without notices")
    );
    instance.drops = 256;
    assert!(
        instance
            .validate()
            .unwrap_err()
            .to_string()
            .contains("from 0 to 255")
    );
}
