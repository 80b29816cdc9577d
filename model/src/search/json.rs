//! A report for scripts. Fields may be added, never changed or removed.

use serde_json::{Map, Value, json};

use super::{Report, Verdict};
use crate::terms::Counterexample;

impl Report {
    /// The report as `vcube check --format json` prints it. `explore` gives, for a property's name,
    /// the command that opens its saved counterexample, if there is one.
    pub fn to_json(&self, explore: impl Fn(&str) -> Option<String>) -> String {
        format!("{:#}\n", value(self, explore))
    }
}

fn value(report: &Report, explore: impl Fn(&str) -> Option<String>) -> Value {
    let claim = |name: &str, found, counterexample: &Option<Counterexample>| {
        let mut value = verdict(found, counterexample.as_ref());
        if let Some(command) = explore(name) {
            value["explore"] = json!(command);
        }
        value
    };
    let ours = report.properties.iter();
    let ours = ours.map(|it| (it.property.name(), it.verdict, &it.counterexample));
    let theirs = report.user_properties.iter();
    let theirs = theirs.map(|it| (it.name, it.verdict, &it.counterexample));
    let properties = ours.chain(theirs).map(|(name, found, counterexample)| {
        let mut value = claim(name, found, counterexample);
        value["name"] = json!(name);
        value
    });
    let witnesses = report.witnesses.iter();
    let witnesses = witnesses.map(|(witness, reached)| (witness.to_string(), json!(reached)));
    let named = report
        .user_witnesses
        .iter()
        .map(|it| (it.clone(), json!(true)));
    let growth = report
        .growth
        .as_ref()
        .map(|_| claim("unbounded", Verdict::Unknown, &report.growth));
    json!({
        "confirmation": report.confirmation,
        "growth": growth,
        "engine": report.engine,
        "covered": report.covered,
        "declined": report.declined,
        "hints": report.hints,
        "instance": report.instance,
        "complete": report.is_complete(),
        "ending": report.ending,
        "reduced": report.reduced,
        "audit": report.audit,
        "walks": report.walks.map(|walks| json!({"count": walks.count, "seed": walks.seed})),
        "states": report.states,
        "transitions": report.transitions,
        "seconds": report.elapsed.as_secs_f64(),
        "peak_memory": report.peak_memory,
        "collision_odds": report.collision_odds,
        "properties": properties.collect::<Vec<_>>(),
        "acyclic": claim("acyclic", report.acyclic, &report.runaway),
        "needs_fairness": report.needs_fairness,
        "witnesses": witnesses.chain(named).collect::<Map<_, _>>(),
    })
}

fn verdict(verdict: Verdict, counterexample: Option<&Counterexample>) -> Value {
    let Some(counterexample) = counterexample else {
        return json!({"verdict": verdict, "trace": []});
    };
    json!({
        "verdict": verdict,
        "trace": counterexample.actions.iter().map(ToString::to_string).collect::<Vec<_>>(),
        "reason": counterexample.reason,
        "minimal": counterexample.minimal,
        "loop_start": counterexample.loop_start,
    })
}
