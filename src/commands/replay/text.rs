//! A replay for people.

use std::io::{self, Write};

use itertools::Itertools;
use vcube_explore::Run;
use vcube_model::{Body, Property, Protocol};

/// The last state, the cost of the run and what it violated.
pub fn write_ending(out: &mut impl Write, run: &Run, was_finishing: bool) -> io::Result<()> {
    writeln!(out, "\n{}\n", run.table())?;
    if run.model().instance().handler.is_some() {
        let sent = run.steps().iter().flat_map(|step| &step.effects.user_sent);
        writeln!(out, "Messages sent: {}.", sent.count())?;
    } else if run.model().instance().protocol != Protocol::Detector {
        let sent = || run.steps().iter().flat_map(|step| &step.effects.sent);
        let acks = sent().filter(|packet| matches!(packet.body, Body::Ack(_)));
        let (all, acks) = (sent().count(), acks.count());
        writeln!(
            out,
            "Messages sent: {all} ({} TREE, {acks} ACK).",
            all - acks
        )?;
    }
    let last = run.breaches();
    let numbered = (1..).zip(run.steps());
    let all = numbered.flat_map(|(number, step)| step.breaches.iter().map(move |b| (number, b)));
    let passed = all.filter(|(_, breach)| last.iter().all(|b| b.name != breach.name));
    let passed: Vec<_> = passed.unique_by(|(_, breach)| breach.name).collect();
    for (number, breach) in &passed {
        writeln!(
            out,
            "{} is violated after step {number}: {}.",
            breach.name, breach.reason
        )?;
    }
    for breach in &last {
        writeln!(out, "{} is violated: {}.", breach.name, breach.reason)?;
    }
    if passed.is_empty() && last.is_empty() {
        let caveat = match run.is_at_rest() {
            true => "It ends at rest.",
            false if run.closed_loop().is_some() => {
                "It closes a fair loop, in a state that meets every goal."
            }
            false if was_finishing => {
                "--finish reached its limit before rest, so liveness is open."
            }
            false => "It ends before rest, where liveness is judged; --finish takes it there.",
        };
        writeln!(out, "No step of this run violates a property. {caveat}")?;
    }
    Ok(())
}

/// Compares the last state with the trace's verdict, and says whether it bears that out.
pub fn write_claim(
    out: &mut impl Write,
    run: &Run,
    claimed: Option<Property>,
    is_as_saved: bool,
) -> io::Result<bool> {
    let Some(claimed) = claimed else {
        return Ok(false);
    };
    let is_violated = run.breaches().iter().any(|b| b.name == claimed.name());
    match (is_violated, is_as_saved) {
        (true, true) => writeln!(out, "Confirmed: the trace violates {claimed}, as it says.")?,
        (true, false) => writeln!(
            out,
            "Like the saved run, this one ends by violating {claimed}."
        )?,
        (false, false) => writeln!(
            out,
            "The saved run ends by violating {claimed}; this one does not."
        )?,
        (false, true) => {}
    }
    Ok(is_violated)
}
