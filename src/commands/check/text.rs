//! A report for people.

use std::io::{self, Write};

use indicatif::{HumanBytes, HumanCount};
use itertools::Itertools;
use vcube_explore::Run;
use vcube_model::{Counterexample, Ending, Report};

use super::Commands;

/// Ends with the verdicts, which a long trace would push off the screen. `start` is the empty run.
pub fn write(
    out: &mut impl Write,
    start: &Run,
    report: &Report,
    commands: &Commands,
) -> io::Result<()> {
    writeln!(out, "{}", report.instance)?;
    let runs = report.properties.iter();
    let runs = runs.map(|result| (result.property.name(), &result.counterexample));
    for (name, run) in runs.chain([("acyclic", &report.runaway)]) {
        if let Some(counterexample) = run {
            write_trace(out, start, name, counterexample)?;
        }
        if let Some(command) = commands.get(name) {
            writeln!(out, "  Explore it: {command}")?;
        }
    }
    writeln!(out)?;
    write_search(out, report)?;
    writeln!(out)?;
    write_verdicts(out, report, start.model().acyclic_claim())
}

fn write_verdicts(out: &mut impl Write, report: &Report, runs_end: &str) -> io::Result<()> {
    let names = report
        .properties
        .iter()
        .map(|result| result.property.name());
    let width = names
        .chain(["acyclic"])
        .map(str::len)
        .max()
        .unwrap_or_default();
    for result in &report.properties {
        let (property, verdict) = (result.property, result.verdict);
        writeln!(
            out,
            "  {property:width$}  {verdict:8}  {}",
            property.claim(&report.instance)
        )?;
    }
    let acyclic = report.acyclic;
    writeln!(out, "  {:width$}  {acyclic:8}  {runs_end}", "acyclic")
}

fn write_search(out: &mut impl Write, report: &Report) -> io::Result<()> {
    let ending = match report.ending {
        Ending::Exhausted => "Exhaustive within these bounds",
        Ending::AllViolated => "Stopped early, as every property is violated",
        Ending::WalksDone => "Random walks only, which prove nothing",
        Ending::TimeLimit => "Cut short by the time limit",
        Ending::MemoryLimit => "Cut short by the memory limit",
        Ending::Interrupted => "Cut short by Ctrl-C or SIGTERM",
        Ending::FailFast => "Stopped at the first violation",
        Ending::UnsoundReduction => "A reduction hid a violation, which a random run found",
        Ending::Unbounded => "Cut short, as states or channels seem to grow without end",
        _ if report.instance.handler.is_some() => "Stopped at a livelock",
        _ => "Cut short at steps that do not lower the rank",
    };
    let (states, seconds) = (HumanCount(report.states), report.elapsed.as_secs_f64());
    let cost = format!("{seconds:.2} s, {}", HumanBytes(report.peak_memory));
    if let Some(walks) = report.walks {
        let (count, seed) = (HumanCount(walks.count), walks.seed);
        writeln!(
            out,
            "{ending}: {states} steps of up to {count} walks, seed {seed}, {cost}."
        )?;
    } else {
        let reduction = if report.reduced {
            "reduced"
        } else {
            "unreduced"
        };
        writeln!(out, "{ending}: {states} states ({reduction}), {cost}.")?;
        let odds = report.collision_odds;
        writeln!(
            out,
            "Odds that a fingerprint collision hid a state: about {odds:.1e}."
        )?;
    }
    if let Some(audit) = report.audit.as_ref().filter(|audit| audit.checks > 0) {
        let extent = if audit.complete {
            "complete"
        } else {
            "sampled"
        };
        let checks = HumanCount(audit.checks);
        let walks = HumanCount(audit.walks);
        writeln!(
            out,
            "Audit of the reductions: {checks} checks, {extent}. Unreduced walks: {walks}."
        )?;
        for dropped in &audit.dropped {
            writeln!(out, "  {dropped}")?;
        }
    }
    if report.needs_fairness {
        let note = "Some runs can loop, but only while a packet or notice is held back";
        writeln!(out, "{note}; each arrives in the end.")?;
    }
    let list = |wanted| {
        report
            .witnesses
            .iter()
            .filter(|w| w.1 == wanted)
            .map(|w| w.0)
            .join(", ")
    };
    for (label, witnesses) in [("reached", list(true)), ("not reached", list(false))] {
        if !witnesses.is_empty() {
            writeln!(out, "Witnesses {label}: {witnesses}.")?;
        }
    }
    Ok(())
}

fn write_trace(
    out: &mut impl Write,
    start: &Run,
    name: &str,
    run: &Counterexample,
) -> io::Result<()> {
    let caveat = if run.minimal {
        ""
    } else {
        " (shortening was cut short)"
    };
    writeln!(
        out,
        "\n{name} is violated in {} step{}{caveat}:",
        run.actions.len(),
        if run.actions.len() == 1 { "" } else { "s" }
    )?;
    let taken = start.followed_by(&run.actions);
    let taken = taken.expect("a counterexample is a run of the model");
    write!(out, "{}", taken.listing())?;
    writeln!(out, "  In the last state, {}.", run.reason)
}
