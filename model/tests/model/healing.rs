//! Instances with cuts: what holds, what each part is for, and the reduced search.

use vcube_model::Fault::*;
use vcube_model::Property::*;
use vcube_model::{Action, Fault, Id, Instance, Model, Property, State, Trace, Verdict, Walks};

use crate::{check_with, run, violated};

/// An instance from its fields in JSON. It is best-effort and has no crash, unless they say so.
pub fn parsed(fields: &str) -> Instance {
    let mut all = serde_json::json!({"protocol": "best-effort", "crashes": 0});
    let given: serde_json::Map<_, _> = serde_json::from_str(&format!("{{{fields}}}")).unwrap();
    all.as_object_mut().unwrap().extend(given);
    serde_json::from_value(all).unwrap()
}

/// The state after these steps, which semicolons separate.
pub fn after(model: &Model, sentences: &str) -> State {
    sentences
        .split(';')
        .fold(model.initial(), |state, sentence| {
            let action = model.find_action(&state, sentence).unwrap();
            model.apply(&state, &action).unwrap()
        })
}

pub fn at_rest(model: &Model, mut state: State) -> State {
    while let Some(owed) = model.owed(&state) {
        state = model.apply(&state, &owed).unwrap();
    }
    state
}

#[rustfmt::skip]
pub const CASES: &[(Fault, &str, &[Property])] = &[
    (NoCatchUp, r#""n":2,"cuts":1,"messages":2"#, &[FifoOrder, Convergence]),
    (NeighborsOnly, r#""n":4,"cuts":2,"severed":2"#, &[Convergence]),
    (CountLost, r#""n":2,"cuts":1"#, &[HonestReach, NoLoss]),
    (NoTrim, r#""n":2,"cuts":1"#, &[Trimming]),
    (TrustOldLife, r#""n":3,"cuts":1,"crashes":1,"recoveries":1,"may-crash":[2],"messages":2"#, &[NoLoss]),
    (NoBacklog, r#""n":3,"cuts":1,"crashes":1,"recoveries":1,"may-crash":[2]"#, &[NoLoss]),
    (AskOne, r#""n":3,"cuts":1,"retain":0"#, &[NoEviction]),
    (Fence, r#""n":2,"cuts":1"#, &[NoEviction]),
    (NoDismissal, r#""n":2,"cuts":1,"retain":0,"sources":[0,1]"#, &[NoEviction]),
    (AckBeforeSync, r#""n":2,"reboots":1"#, &[NoLoss, Durability]),
    (SendBeforeSync, r#""n":2,"reboots":1"#, &[NoDuplication, Durability]),
    (EvictLastCopy, r#""n":2,"reboots":1,"retain":0"#, &[LastCopy]),
    (CreditNewId, r#""n":3,"joins":1,"cuts":1"#, &[HonestReach]),
    (CountRetired, r#""n":3,"retirements":1,"cuts":1,"crashes":1"#, &[Trimming]),
    (IgnoreSidelined, r#""n":2,"sidelines":2"#, &[Convergence]),
    (BriefBaseline, r#""n":2,"joins":1,"late":1,"brief-haves":true"#, &[NoLoss]),
];

#[test]
fn each_fault_is_caught() {
    for &(fault, fields, broken) in CASES {
        let mut instance = parsed(fields);
        instance.fault = Some(fault);
        let report = check_with(&instance, |options| {
            options.properties = broken.to_vec();
            let (count, seed) = (20_000, 0);
            options.walks = Some(Walks { count, seed });
        });
        assert_eq!(violated(&report), broken, "{instance}");
    }
}

#[test]
fn the_reduced_search_agrees_with_the_full_one() {
    for fields in [
        r#""n":2,"cuts":2,"crashes":1,"messages":2,"protocol":"reliable""#,
        r#""n":2,"cuts":2,"crashes":1,"recoveries":1,"messages":2"#,
        r#""n":2,"cuts":2,"messages":3,"retain":1,"channels":"fifo""#,
        r#""n":2,"cuts":2,"messages":3,"retain":1,"on-gap":"skip""#,
        r#""n":3,"cuts":1,"severed":1"#,
        r#""n":2,"cuts":1,"late":2,"messages":2,"retain":1"#,
        r#""n":2,"cuts":1,"late":1,"crashes":1,"recoveries":1"#,
    ] {
        let instance = parsed(fields);
        let [full, reduced] = [false, true].map(|on| check_with(&instance, |o| o.reduction = on));
        assert_eq!([full.verdict(), reduced.verdict()], [Verdict::Holds; 2]);
        assert!(
            reduced.reduced && reduced.states < full.states,
            "{instance}"
        );
        assert_eq!(reduced.witnesses, full.witnesses, "{instance}");
    }
}

#[test]
fn the_reduced_search_finds_a_run_that_rests_with_a_comparison_left() {
    let instance = parsed(r#""n":4,"cuts":2,"severed":2,"fault":"neighbors-only""#);
    let report = check_with(&instance, |options| options.properties = vec![Convergence]);
    assert_eq!(violated(&report), [Convergence]);
    assert_eq!(report.audit.unwrap().dropped, []);
}

#[test]
fn a_handler_that_breaks_the_reduction_is_searched_without_it() {
    let report = check_with(&parsed(r#""n":2,"cuts":1,"fault":"count-lost""#), |_| ());
    assert!(violated(&report).contains(&HonestReach));
    assert_eq!(report.audit.unwrap().dropped[0].rule.name(), "who-has-what");
}

#[test]
fn a_random_run_is_a_trace_that_reads_back() {
    let fields = r#""n":5,"cuts":6,"crashes":1,"recoveries":1,"messages":4,"retain":1,"late":9"#;
    let model = Model::new(&parsed(fields), &[]).unwrap();
    for seed in 0..10 {
        let actions = model.random_run(seed);
        let text = Trace::new(model.instance(), None, &actions).to_json();
        assert!(text.contains(r#""version": 2"#));
        let mut state = model.initial();
        for (sentence, action) in Trace::from_json(&text).unwrap().steps.iter().zip(&actions) {
            assert_eq!(model.find_action(&state, sentence).as_ref(), Ok(action));
            state = model.apply(&state, action).unwrap();
        }
        assert!(model.is_at_rest(&state) && run(&model, &actions) == Some(state));
    }
}

#[test]
fn an_instance_that_makes_no_sense_is_refused() {
    for (fields, cause) in [
        (r#""n":3,"retain":1"#, "need cuts"),
        (r#""n":3,"on-gap":"skip""#, "need cuts"),
        (r#""n":3,"late":1"#, "need cuts"),
        (r#""n":3,"cuts":1,"severed":2"#, "each needs a cut"),
        (r#""n":3,"cuts":256"#, "from 0 to 255"),
        (r#""n":3,"cuts":1,"retain":65"#, "from 0 to 64"),
        (
            r#""n":3,"cuts":1,"protocol":"tree""#,
            "`repaired` broadcast",
        ),
        (r#""n":3,"cuts":1,"variant":"paper""#, "`no-catch-up`"),
        (r#""n":3,"cuts":1,"fault":"no-resend""#, "without cuts"),
        (r#""n":3,"fault":"fence""#, "needs cuts"),
    ] {
        let error = parsed(fields).validate().unwrap_err().to_string();
        assert!(error.contains(cause), "{fields}: {error}");
    }
}

/// 0 gives up on a message that only 2 has had. The one working link to 1 and 3 is from 0 to 3, and
/// neither is the other's first reachable member of that cluster.
#[test]
fn news_of_a_gap_crosses_a_link_that_no_tree_uses() {
    let instance = r#"{"protocol":"best-effort","n":5,"sources":[4],"messages":2,
        "cuts":6,"severed":3,"retain":1}"#;
    let model = Model::new(&serde_json::from_str(instance).unwrap(), &[]).unwrap();
    let cuts = [(4, 0), (4, 1), (2, 3), (2, 1), (2, 0), (0, 1)];
    let cuts = cuts.map(|(i, j)| format!("{i} is cut off from {j};{j} loses {i};"));
    let message = "4 broadcasts;2 receives TREE;4 receives ACK;";
    let end = "4 crashes;2 loses 4;3 loses 4;0 opens a session with 2;2 opens a session with 0";
    let mut state = after(&model, &(cuts.concat() + message + message + end));
    while !model.is_at_rest(&state) {
        let actions = model.actions(&state).into_iter();
        // The links stay cut, and 3 hears from 0 only if the run cannot rest without that.
        let place = |action: &Action| action.to_string().starts_with("3 compares");
        let actions = actions.filter(|action| !action.to_string().contains("opens"));
        state = model
            .apply(&state, &actions.min_by_key(place).unwrap())
            .unwrap();
        assert_eq!(model.violations(&state), []);
    }
}

/// Only 1 hears of 2's restart, and then restarts itself. So 0 lets go of 0:3 on the word of 2's
/// earlier life. The newcomer misses it, and has to stop only if its stream has started.
#[test]
fn a_restart_that_hides_another_leaves_a_gap_only_in_a_stream_that_has_started() {
    let fields = r#""n":3,"cuts":2,"crashes":2,"recoveries":2,"messages":3"#;
    let model = Model::new(&parsed(fields), &[]).unwrap();
    let message = "2 receives TREE;0 receives ACK;0 broadcasts";
    let start = format!(
        "0 broadcasts;1 receives TREE;0 receives ACK;{message};0 is cut off from 1;{message};\
         2 receives TREE;0 receives ACK;2 crashes;2 restarts;2#1 is cut off from 0;\
         1 opens a session with 2#1;2#1 compares positions with 1;1 receives FETCH;2#1 receives DATA"
    );
    let resume =
        "1 receives TREE;2#1 compares positions with 1;1 receives FETCH;2#1 receives DATA;";
    let end = "1 crashes;1 restarts;0 opens a session with 1#1;1#1 compares positions with 0;\
               0 compares positions with 1#1";
    for (middle, stops) in [("", false), (resume, true)] {
        let state = at_rest(&model, after(&model, &format!("{start};{middle}{end}")));
        let broken = model.violations(&state).into_iter();
        assert_eq!(Vec::from_iter(broken.map(|it| it.property)), [NoLoss]);
        assert_eq!(model.has_stopped(&state, Id(2)), stops);
    }
}

/// 0#1 can reach 3, but neither has to compare with the other.
#[test]
fn a_newcomer_does_not_wait_for_ever_for_a_peer_that_need_not_speak() {
    let fields = r#""n":4,"cuts":2,"severed":2,"crashes":2,"recoveries":2,"sources":[1]"#;
    let model = Model::new(&parsed(fields), &[]).unwrap();
    let restarts = "0 crashes;0 restarts;2 crashes;2 restarts;0#1 opens a session with 2#1";
    let state = after(&model, &format!("{restarts};0#1 is cut off from 1"));
    assert!(model.find_action(&state, "0#1 announces itself").is_ok());
    let in_touch = after(&model, restarts);
    assert!(model.find_action(&in_touch, "0#1 announces").is_err());
}

/// 1 gives up on 0:1, and is then all that joins 3, which has 0:2, to 2, which has only 0:1.
#[test]
fn a_process_that_has_given_up_passes_on_how_far_the_stream_goes() {
    let fields = r#""n":4,"cuts":4,"severed":2,"crashes":1,"messages":2,"retain":1"#;
    let model = Model::new(&parsed(fields), &[]).unwrap();
    let sentences = "0 is cut off from 1;0 broadcasts;2 receives TREE;3 receives TREE;\
        2 receives ACK;0 receives ACK;0 is cut off from 2;0 broadcasts;3 receives TREE;0 crashes;\
        2 is cut off from 1;2 is cut off from 3;1 loses 0;1 loses 2;1 compares positions with 3;\
        3 receives FETCH;1 receives REFUSAL;1 opens a session with 2;2 opens a session with 1";
    let state = at_rest(&model, after(&model, sentences));
    assert_eq!(model.violations(&state), []);
    assert_eq!(model.delivered(&state, Id(2)).len(), 1);
}

/// A run that is taken to rest would otherwise open and lose that session until `late` ran out.
#[test]
fn a_session_with_a_life_that_is_over_never_has_to_open() {
    let model = Model::new(&parsed(r#""n":3,"cuts":1,"late":9,"crashes":1"#), &[]).unwrap();
    let state = after(&model, "1 crashes;0 loses 1;2 is cut off from 0;0 loses 2");
    for (peer, is_optional) in [(1, true), (2, false)] {
        let open = model.find_action(&state, &format!("0 opens a session with {peer}"));
        assert_eq!(model.is_optional(&state, &open.unwrap()), is_optional);
    }
}
