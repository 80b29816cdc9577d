//! The claims that only a user's handler has: `assertion`, `causal-order` and `total-order`.

use serde_json::{from_value, json};
use vcube_model::user::{Input, Message};
use vcube_model::{Channels, Id, Instance, Property, Verdict};

use super::{Asked, Said, check, judged_by, shout, system, violated, violations, walk};

fn two_sources(channels: Channels) -> Instance {
    let mut instance = system(3, 0);
    (instance.sources, instance.channels) = (vec![Id(0), Id(1)], channels);
    instance
}

#[test]
fn assertion_is_judged_by_default_and_listed_if_named_or_violated() {
    let complains = |request: &Asked, answer: &mut Said| {
        shout(request, answer);
        let is_bad = request.input == Input::Crashed(Id(0));
        answer.violation = is_bad.then(|| "no\nleader".into());
    };
    let verdict = |crashes, named: &[Property]| {
        let report = check(&judged_by(&system(2, crashes), named, complains));
        report.property(Property::Assertion).map(|it| it.verdict)
    };
    assert_eq!(verdict(0, &[]), None);
    assert_eq!(verdict(0, &[Property::Assertion]), Some(Verdict::Holds));
    assert_eq!(verdict(1, &[Property::Validity]), None);
    let model = judged_by(&system(2, 1), &[], complains);
    for report in [check(&model), walk(&model, 50)] {
        let expected = [r"assertion in 2: 1 says: no\nleader"];
        assert_eq!(violations(&model, &report), expected);
        assert_eq!(report.verdict(), Verdict::Violated);
    }
}

/// Process 2 numbers the messages. A receiver delivers them by number only if it `waits`.
fn sequencer(waits: bool) -> impl Fn(&Asked, &mut Said) + Send + 'static {
    move |request, answer| {
        type Memory = (u32, u32, Vec<(u32, Message)>);
        let memory = from_value::<Option<Memory>>(answer.state.clone()).unwrap();
        let (mut numbered, mut delivered, mut held) = memory.unwrap_or_default();
        match &request.input {
            Input::Broadcast(m) => answer.send(Id(2), json!({ "number": m })),
            Input::Receive { packet, .. } if packet.is_object() => {
                (0..3).for_each(|to| answer.send(Id(to), json!([numbered, packet["number"]])));
                numbered += 1;
            }
            Input::Receive { packet, .. } => held.push(from_value(packet.clone()).unwrap()),
            _ => {}
        }
        while let Some(place) = held.iter().position(|it| !waits || it.0 == delivered) {
            answer.delivers.push(held.remove(place).1);
            delivered += 1;
        }
        answer.state = json!((numbered, delivered, held));
    }
}

#[test]
fn a_sequencer_whose_numbers_are_ignored_breaks_total_order() {
    let both = [Property::TotalOrder, Property::Validity];
    let model = |channels, waits| judged_by(&two_sources(channels), &both, sequencer(waits));
    assert_eq!(
        check(&model(Channels::Unordered, true)).verdict(),
        Verdict::Holds
    );
    assert_eq!(
        check(&model(Channels::Fifo, false)).verdict(),
        Verdict::Holds
    );
    let broken = model(Channels::Unordered, false);
    for report in [check(&broken), walk(&broken, 50)] {
        let found = violations(&broken, &report);
        assert!(matches!(&found[..], [it] if it.starts_with("total-order in 10: ")));
    }
}

#[test]
fn total_order_asks_nothing_of_a_process_that_has_crashed() {
    let mut instance = system(2, 1);
    instance.messages = 2;
    let model = judged_by(&instance, &[Property::TotalOrder], shout);
    let mut state = model.initial();
    let mut take = |sentences: &[&str]| {
        for sentence in sentences {
            let action = model.find_action(&state, sentence).unwrap();
            state = model.apply(&state, &action).unwrap();
        }
        (model.is_at_rest(&state), model.violations(&state).len())
    };
    take(&[
        "0 broadcasts",
        "0 broadcasts",
        "0 receives [0,1]",
        "0 receives",
    ]);
    assert_eq!(take(&["1 receives [0,2]", "1 receives"]), (true, 1));
    assert_eq!(take(&["1 crashes", "0 learns"]), (true, 0));
}

#[test]
fn fifo_channels_do_not_give_causal_order_and_a_sequencer_does() {
    let (instance, causal) = (two_sources(Channels::Fifo), [Property::CausalOrder]);
    let model = judged_by(&instance, &causal, shout);
    for report in [check(&model), walk(&model, 200)] {
        let found = violations(&model, &report);
        assert!(matches!(&found[..], [it] if it.starts_with("causal-order in 4: ")));
    }
    let report = check(&judged_by(&instance, &causal, sequencer(true)));
    assert_eq!(report.verdict(), Verdict::Holds);
}

#[test]
fn a_sources_own_earlier_message_is_a_cause_even_before_it_delivers_that() {
    let mut instance = system(2, 0);
    instance.messages = 2;
    let model = judged_by(&instance, &[Property::CausalOrder], shout);
    assert_eq!(violated(&check(&model)), ["causal-order"]);
}
