//! A replay for people.

use std::io::{self, Write};

use itertools::Itertools;
use vcube_explore::{Run, Step};
use vcube_model::{Body, Property, Protocol};
use vcube_text::printable;

/// A sentence longer than this does not widen the column for all the others.
const MAX_COLUMN: usize = 52;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Written,
    Skipped,
    Added,
}

/// One step of the schedule, taken or not.
pub struct Line {
    origin: Origin,
    sentence: String,
    outcome: String,
}

impl Line {
    pub fn written(step: &Step) -> Self {
        let names = step.breaches.iter().map(|breach| breach.name).join(", ");
        let alarm = (!names.is_empty()).then(|| format!("VIOLATES {names}"));
        let summary = Some(step.summary.clone()).filter(|summary| !summary.is_empty());
        Self {
            origin: Origin::Written,
            sentence: step.action.to_string(),
            outcome: summary.into_iter().chain(alarm).join("; "),
        }
    }

    pub fn added(step: &Step) -> Self {
        let origin = Origin::Added;
        Self {
            origin,
            ..Self::written(step)
        }
    }

    pub fn skipped(sentence: &str) -> Self {
        Self {
            origin: Origin::Skipped,
            sentence: printable(sentence.trim()),
            outcome: "skipped: not possible here".into(),
        }
    }

    pub fn is_as_written(&self) -> bool {
        self.origin == Origin::Written
    }
}

pub fn write_steps(out: &mut impl Write, lines: &[Line]) -> io::Result<()> {
    let widest = lines.iter().map(|line| line.sentence.len()).max();
    let width = widest.unwrap_or_default().min(MAX_COLUMN);
    let mut numbers = 1..;
    for line in lines {
        let mark = match line.origin {
            Origin::Skipped => "- ".to_owned(),
            Origin::Written => format!("{}.", numbers.next().unwrap_or(0)),
            Origin::Added => format!("+{}.", numbers.next().unwrap_or(0)),
        };
        let text = format!("{mark:>5} {:width$}  {}", line.sentence, line.outcome);
        writeln!(out, "{}", text.trim_end())?;
    }
    Ok(())
}

/// The last state, the cost of the run and what it violated.
pub fn write_ending(out: &mut impl Write, run: &Run) -> io::Result<()> {
    writeln!(out, "\n{}\n", run.table())?;
    if run.model().instance().protocol != Protocol::Detector {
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
