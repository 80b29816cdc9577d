//! Instances with joins, retirements, sidelines and brief HAVEs.

use std::collections::BTreeSet;

use vcube_model::Property::*;
use vcube_model::{Action, Id, Model, Property, State, Trace, Verdict};

use crate::healing::{after, at_rest, parsed};
use crate::{check_with, violated};

fn model(fields: &str) -> Model {
    Model::new(&parsed(fields), &[]).unwrap()
}

fn retained(model: &Model, state: &State, id: u32) -> usize {
    model.healer(state, Id(id)).unwrap().retained().count()
}

fn broken(model: &Model, state: &State) -> Vec<Property> {
    Vec::from_iter(model.violations(state).iter().map(|it| it.property))
}

#[test]
fn a_vacant_id_holds_up_no_trimming_and_cannot_crash_or_restart() {
    let model = model(r#""n":3,"joins":1,"crashes":1,"recoveries":1"#);
    let state = at_rest(&model, model.initial());
    assert_eq!([0, 1].map(|id| retained(&model, &state, id)), [0, 0]);
    let of_2 = |it: &Action| it.actor().unwrap().id == Id(2);
    let steps = model.actions(&state).into_iter().filter(of_2);
    assert_eq!(
        Vec::from_iter(steps.map(|it| it.to_string())),
        ["2 joins as 2#1"]
    );
}

#[test]
fn what_a_dead_id_lacks_is_retained_until_it_is_retired() {
    let model = model(r#""n":3,"crashes":1,"retirements":1"#);
    for (steps, kept) in [("2 crashes", 1), ("2 crashes;1 retires 2", 0)] {
        let state = at_rest(&model, after(&model, steps));
        assert_eq!([0, 1].map(|id| retained(&model, &state, id)), [kept; 2]);
        assert_eq!(
            model.healer(&state, Id(0)).unwrap().is_member(Id(2)),
            kept == 1
        );
    }
}

#[test]
fn trimming_applies_once_a_dead_id_is_retired() {
    let model = model(r#""n":3,"crashes":1,"retirements":1,"fault":"count-retired""#);
    let ending = |steps| broken(&model, &at_rest(&model, after(&model, steps)));
    assert_eq!(ending("2 crashes"), []);
    assert_eq!(ending("2 crashes;1 retires 2"), [Trimming]);
}

#[test]
fn no_later_life_of_a_retired_id_gets_a_session() {
    let model = model(r#""n":2,"crashes":1,"recoveries":1,"retirements":1"#);
    let state = at_rest(&model, after(&model, "0 retires 1;1 crashes;1 restarts"));
    assert!(model.healer(&state, Id(0)).unwrap().is_lost(Id(1)));
    assert!(model.healer(&state, Id(1)).unwrap().is_lost(Id(0)));
    assert!(model.delivered(&state, Id(1)).is_empty());
}

/// 2 has trimmed 0:1 on the word of 0, and has yet to hear why it may. By the sides alone, 1 would be
/// the larger, and 0 would have to stop.
#[test]
fn a_retired_process_that_meets_a_gap_stops_only_itself() {
    let model = model(r#""n":3,"retirements":1,"messages":2"#);
    let steps = "0 broadcasts;2 receives TREE;0 receives ACK;1 compares positions with 2;\
        0 retires 1;0 broadcasts;2 receives TREE;2 receives FETCH;1 receives REFUSAL;1 loses 0;\
        2 compares positions with 1";
    let state = at_rest(&model, after(&model, steps));
    assert_eq!(broken(&model, &state), []);
    assert_eq!(
        [0, 1, 2].map(|id| model.has_stopped(&state, Id(id))),
        [false, true, false]
    );
}

/// The retired 1 gives up on 0:1 and hears from 2 of 0:2, which 3 lacks. If 1 offered that, 3 would
/// ask for it, be refused, and have nobody else to ask.
#[test]
fn a_retired_process_that_has_given_up_offers_no_more() {
    let model = model(r#""n":4,"retirements":1,"messages":2,"cuts":3"#);
    let steps = "0 retires 1;1 loses 0;0 broadcasts;2 receives TREE;3 receives TREE;\
        2 receives ACK;0 receives ACK;3 is cut off from 0;3 is cut off from 2;0 broadcasts;\
        2 receives TREE;1 is cut off from 3;1 compares positions with 2;2 receives FETCH;\
        1 receives REFUSAL";
    let mut state = after(&model, steps);
    // A comparison that changes nothing is no step.
    if let Ok(again) = model.find_action(&state, "1 compares positions with 2") {
        state = model.apply(&state, &again).unwrap();
    }
    let offers = model.healer(&state, Id(1)).unwrap().have(Id(3)).streams;
    assert_eq!(offers[0].offer.0, 1);
}

/// 0 lets go of 0:1 once it has retired 1, the only process that had heard of the newcomer.
#[test]
fn a_retirement_can_hide_a_newcomer() {
    let model = model(r#""n":3,"joins":1,"retirements":1"#);
    let steps = "2 joins;1 opens a session with 2#1;2#1 compares positions with 1;0 retires 1;\
        0 broadcasts";
    let state = at_rest(&model, after(&model, steps));
    assert_eq!(broken(&model, &state), [NoLoss]);
    assert!(model.delivered(&state, Id(2)).is_empty());
}

/// Only the source has heard of 2#1, and then forgets. So what it had promised 2#1 is trimmed.
#[test]
fn a_restart_can_hide_an_added_id() {
    let model = model(r#""n":3,"joins":1,"crashes":1,"recoveries":1,"cuts":1"#);
    let steps = "0 is cut off from 1;1 loses 0;2 joins;0 opens a session with 2#1;\
        2#1 compares positions with 0;2#1 announces;0 receives TREE;2#1 receives ACK;\
        0 opens a session with 1;1 opens a session with 0;0 broadcasts;1 receives TREE;0 crashes;\
        2#1 loses 0;0 restarts;1 opens a session with 0#1;0#1 compares positions with 1;\
        1 compares positions with 0#1";
    let state = at_rest(&model, after(&model, steps));
    assert_eq!(broken(&model, &state), [Convergence, NoLoss]);
}

#[test]
fn a_sidelined_peer_is_replaced_as_a_child_and_fetches_what_it_misses() {
    let model = model(r#""n":4,"sidelines":1"#);
    let children = |steps| {
        let packets = model.packets(&after(&model, steps));
        Vec::from_iter(packets.iter().map(|it| it.to.id.0))
    };
    assert_eq!(children("0 sidelines 2;0 broadcasts"), [1, 3]);
    assert_eq!(children("0 sidelines 2;0 readmits 2;0 broadcasts"), [1, 2]);
    let state = at_rest(&model, after(&model, "0 sidelines 1"));
    assert!(model.healer(&state, Id(0)).unwrap().is_sidelined(Id(1)));
    assert_eq!(model.delivered(&state, Id(1)).len(), 1);
}

#[test]
fn a_sidelined_source_is_not_taken_for_dead() {
    let model = model(r#""n":3,"sidelines":1,"protocol":"reliable""#);
    let state = after(&model, "1 sidelines 0;0 broadcasts;1 receives TREE");
    let from_1 = model
        .packets(&state)
        .into_iter()
        .filter(|it| it.from.id == Id(1));
    assert_eq!(
        Vec::from_iter(from_1.map(|it| it.body.to_string())),
        ["ACK 0:1"]
    );
}

#[test]
fn a_brief_have_is_no_baseline() {
    let model = model(r#""n":2,"joins":1,"late":1,"brief-haves":true"#);
    let has_baseline = |middle| {
        let steps = format!("0 broadcasts;1 joins;0 opens;0 tells 1#1;{middle}1#1 receives HAVE");
        model
            .healer(&after(&model, &steps), Id(1))
            .unwrap()
            .has_baseline()
    };
    assert!(has_baseline("") && !has_baseline("1#1 hears nothing;"));
}

#[test]
fn the_reduced_search_agrees_with_the_full_one() {
    for (fields, broken) in [
        (r#""n":3,"joins":1,"protocol":"reliable""#, &[][..]),
        (r#""n":2,"joins":1,"cuts":1,"reboots":1,"messages":2"#, &[]),
        (r#""n":3,"retirements":1,"crashes":1"#, &[]),
        (
            r#""n":3,"retirements":1,"fault":"count-retired""#,
            &[Trimming],
        ),
        (
            r#""n":3,"joins":1,"fault":"credit-new-id""#,
            &[HonestReach, NoLoss],
        ),
        (r#""n":3,"sidelines":2"#, &[]),
    ] {
        for reduction in [false, true] {
            let report = check_with(&parsed(fields), |it| it.reduction = reduction);
            assert_eq!(violated(&report), broken, "{fields}");
            assert_ne!(report.verdict(), Verdict::Unknown);
        }
    }
}

#[test]
fn a_random_run_with_every_kind_of_step_is_a_trace_that_reads_back() {
    let fields = r#""n":5,"cuts":2,"crashes":1,"recoveries":1,"messages":3,"late":9,"reboots":3,
        "joins":2,"retirements":1,"sidelines":4,"brief-haves":true"#;
    let (model, mut verbs) = (model(fields), BTreeSet::new());
    for seed in 0..20 {
        let text = Trace::new(model.instance(), None, &model.random_run(seed)).to_json();
        assert!(text.contains(r#""version": 3"#));
        let (trace, mut state) = (Trace::from_json(&text).unwrap(), model.initial());
        assert_eq!(&trace.instance, model.instance());
        for sentence in &trace.steps {
            let action = model.find_action(&state, sentence).unwrap();
            state = model.apply(&state, &action).unwrap();
            verbs.extend(sentence.split(' ').nth(1).map(str::to_owned));
        }
        assert!(model.is_at_rest(&state));
    }
    for verb in [
        "reboots",
        "joins",
        "retires",
        "sidelines",
        "readmits",
        "hears",
    ] {
        assert!(verbs.contains(verb), "no run has `{verb}`");
    }
}

#[test]
fn an_instance_that_makes_no_sense_is_refused() {
    for (fields, cause) in [
        (r#""n":3,"reboots":256"#, "from 0 to 255"),
        (r#""n":3,"sidelines":256"#, "from 0 to 255"),
        (r#""n":3,"joins":3"#, "from 0 to 2"),
        (r#""n":3,"retirements":4294967295"#, "from 0 to 2"),
        (r#""n":3,"may-reboot":[0]"#, "needs reboots"),
        (r#""n":3,"reboots":1,"may-reboot":[3]"#, "ids are 0 to 2"),
        (r#""n":3,"cuts":1,"brief-haves":true"#, "needs late"),
        (r#""n":3,"reboots":1,"severed":1"#, "each needs a cut"),
        (
            r#""n":3,"joins":1,"protocol":"tree""#,
            "`--joins 1` needs a `repaired`",
        ),
        (
            r#""n":3,"reboots":1,"protocol":"detector""#,
            "`--reboots 1` needs",
        ),
        (
            r#""n":3,"sidelines":1,"variant":"paper","fault":"no-catch-up""#,
            "needs a `repaired`",
        ),
        (
            r#""n":3,"reboots":1,"handler":"mine""#,
            "use `--recoveries`",
        ),
        (
            r#""n":3,"retirements":1,"handler":"mine""#,
            "not for a handler of your own",
        ),
        (
            r#""n":3,"cuts":1,"fault":"ack-before-sync""#,
            "needs reboots",
        ),
        (r#""n":3,"reboots":1,"fault":"evict-last-copy""#, "`retain`"),
        (r#""n":3,"joins":1,"fault":"no-resend""#, "without joins"),
    ] {
        let error = parsed(fields).validate().unwrap_err().to_string();
        assert!(error.contains(cause), "{fields}: {error}");
    }
}
