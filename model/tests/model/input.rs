//! Instances and traces that users write.

use vcube_model::Protocol::*;
use vcube_model::Variant::*;
use vcube_model::{Fault, Instance, Model, Property, State, StepError, Trace, TraceError};

use crate::{check_with, ids, instance, run};

#[test]
fn senseless_instances_are_refused_with_the_cause() {
    let refusal = |adjust: fn(&mut Instance)| {
        let mut instance = Instance::new(BestEffort, 4);
        adjust(&mut instance);
        instance.validate().unwrap_err().to_string()
    };
    assert_eq!(
        refusal(|i| i.n = 129),
        "n is 129, but must be from 2 to 128"
    );
    assert_eq!(refusal(|i| i.n = 1), "n is 1, but must be from 2 to 128");
    assert_eq!(
        refusal(|i| i.crashes = 5),
        "crashes is 5, but must be from 0 to 4"
    );
    assert_eq!(
        refusal(|i| i.messages = 0),
        "messages is 0, but must be from 1 to 64"
    );
    assert_eq!(
        refusal(|i| i.sources = ids(&[4])),
        "sources names process 4, but the ids are 0 to 3"
    );
    assert_eq!(
        refusal(|i| i.may_crash = Some(ids(&[1, 1]))),
        "may-crash names process 1 twice"
    );
    assert_eq!(
        refusal(|i| i.fault = Some(Fault::NoRelay)),
        "fault `no-relay` needs reliable broadcast"
    );
    assert!(refusal(|i| i.sources.clear()).starts_with("sources is empty"));
    assert!(refusal(|i| i.recoveries = 2).contains("each needs a crash"));
    assert!(refusal(|i| (i.recoveries, i.variant) = (1, Paper)).contains("a crash is permanent"));
    let stray = Instance::new(Tree, 4)
        .select(&[Property::Validity])
        .unwrap_err();
    assert!(stray.to_string().ends_with("these do: lemma1, no-creation"));
}

fn follow(model: &Model, sentences: &[&str]) -> Result<State, StepError> {
    sentences
        .iter()
        .try_fold(model.initial(), |state, sentence| {
            Ok(model
                .apply(&state, &model.find_action(&state, sentence)?)
                .unwrap())
        })
}

#[test]
fn a_saved_counterexample_reads_back_as_the_same_run() {
    let mut faulty = instance(BestEffort, Repaired, 2, 1);
    (faulty.recoveries, faulty.fault) = (1, Some(Fault::SharedStream));
    let property = Property::RejoinBroadcast;
    let report = check_with(&faulty, |options| options.properties = vec![property]);
    let actions = &report.properties[0]
        .counterexample
        .as_ref()
        .unwrap()
        .actions;
    let trace = Trace::from_json(&Trace::new(&faulty, Some(property), actions).to_json()).unwrap();
    assert_eq!((&trace.instance, trace.violates), (&faulty, Some(property)));
    let model = trace.model().unwrap();
    let sentences = Vec::from_iter(trace.steps.iter().map(String::as_str));
    assert_eq!(follow(&model, &sentences).ok(), run(&model, actions));
}

#[test]
fn sentences_may_be_sloppy_but_not_ambiguous() {
    let model = Model::new(&Instance::new(BestEffort, 3), &[]).unwrap();
    let sloppy = [
        " 0  Broadcasts.",
        "1 receives",
        "2 RECEIVES tree 0:1",
        "0 receives ACK 0:1 from 1, clearing its own entry",
    ];
    assert_eq!(model.packets(&follow(&model, &sloppy).unwrap()).len(), 1);
    let error = follow(&model, &[&sloppy[..3], &["0 receives"]].concat()).unwrap_err();
    assert_eq!((error.ambiguous, error.candidates.len()), (true, 2));
    let error = follow(&model, &["1 broadcasts\u{1b}"]).unwrap_err();
    assert_eq!(
        error.to_string(),
        "`1 broadcasts\\u{1b}` is not possible here"
    );
    assert_eq!(error.candidates.len(), 4);
    assert!(follow(&model, &[""]).is_err());
}

#[test]
fn damaged_traces_are_refused() {
    let parse = |version, instance| {
        Trace::from_json(&format!(
            r#"{{"version": {version}, "instance": {{{instance}}}, "steps": []}}"#
        ))
    };
    assert_eq!(
        parse(1, r#""protocol": " Best_Effort ", "n": 4"#)
            .unwrap()
            .instance,
        Instance::new(BestEffort, 4)
    );
    assert!(matches!(
        parse(4, r#""future": true"#),
        Err(TraceError::Newer(4))
    ));
    assert!(matches!(
        parse(1, r#""protocol": "tree", "n": 4000"#),
        Err(TraceError::Instance(_))
    ));
    let misspelt = parse(1, r#""protocol": "tree", "n": 4, "crashs": 2"#).unwrap_err();
    assert!(misspelt.to_string().contains("unknown field `crashs`"));
    assert!(matches!(
        Trace::from_json(&"[".repeat(100_000)),
        Err(TraceError::Damaged(_))
    ));
}
