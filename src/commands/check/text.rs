//! A report for people.

use std::io::{self, Write};

use indicatif::{HumanBytes, HumanCount};
use itertools::Itertools;
use vcube_explore::Run;
use vcube_model::{Action, Counterexample, Ending, Report};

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
        if let Some(run) = run {
            write_trace(
                out,
                start,
                &format!("{name} is violated"),
                run,
                commands.get(name),
            )?;
        }
    }
    if let Some(run) = &report.growth {
        write_trace(
            out,
            start,
            "Growth without end shows",
            run,
            commands.get("unbounded"),
        )?;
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
    let is_unconfirmed = report.confirmation.is_some_and(|it| !it.is_complete);
    let ending = match report.ending {
        Ending::TimeLimit | Ending::Interrupted if is_unconfirmed => {
            "Stopped before the handler's answers were confirmed"
        }
        Ending::Exhausted => "Exhaustive within these bounds",
        Ending::AllViolated => "Stopped early, as every property is violated",
        Ending::WalksDone => "Random walks only, which prove nothing",
        Ending::TimeLimit => "Cut short by the time limit",
        Ending::MemoryLimit => "Cut short by the memory limit",
        Ending::Interrupted => "Cut short by Ctrl-C or SIGTERM",
        Ending::FailFast => "Stopped at the first violation",
        Ending::UnsoundReduction => "A reduction hid a violation, which a random run found",
        Ending::Declined => "The symbolic search cannot judge this",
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
    } else if let Some(covered) = report.covered {
        writeln!(
            out,
            "{ending}: {covered:.1e} states in {states} nodes (symbolic, unreduced), {cost}."
        )?;
        if let Some(reason) = &report.declined {
            writeln!(out, "It gave up because {reason}. Try `--engine explicit`.")?;
        }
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
        let note =
            "Some runs can loop, but only while a packet, notice, timer or option is held back";
        writeln!(out, "{note}; each has its turn in the end.")?;
    }
    write_trust(out, report)?;
    let list = |wanted| {
        let ours = report.witnesses.iter().filter(|it| it.1 == wanted);
        let theirs = report.user_witnesses.iter().filter(|_| wanted);
        (ours
            .map(|it| it.0.to_string())
            .chain(theirs.map(|it| vcube_text::printable(it))))
        .join(", ")
    };
    for (label, witnesses) in [("reached", list(true)), ("not reached", list(false))] {
        if !witnesses.is_empty() {
            writeln!(out, "Witnesses {label}: {witnesses}.")?;
        }
    }
    Ok(())
}

/// What `holds` takes on trust of a user's handler, and how far that was tested.
fn write_trust(out: &mut impl Write, report: &Report) -> io::Result<()> {
    (report.hints.iter()).try_for_each(|hint| writeln!(out, "{hint}"))?;
    let Some(checks) = report.confirmation else {
        return Ok(());
    };
    let (answers, programs) = (HumanCount(checks.answers), HumanCount(checks.programs));
    if report.instance.is_timed() {
        return writeln!(
            out,
            "The verdicts cover orders of packets and faults, not races between a node's threads. \
             Replays agreed: {answers} steps, with {programs} fresh programs."
        );
    }
    write!(out, "The verdicts assume that the handler is pure")?;
    match checks.keys {
        0 => write!(out, ". Spot checks: ")?,
        keys => write!(
            out,
            ", and that states with one key behave alike. Spot checks: {} steps of merged states, and ",
            HumanCount(keys)
        )?,
    }
    writeln!(out, "{answers} answers, with {programs} fresh programs.")
}

/// A run under `heading`, with what is wrong at its end and the command that opens it.
pub fn write_trace(
    out: &mut impl Write,
    start: &Run,
    heading: &str,
    run: &Counterexample,
    explore: Option<&String>,
) -> io::Result<()> {
    let caveat = if run.minimal {
        ""
    } else {
        " (shortening was cut short)"
    };
    write_run(out, start, heading, &run.actions, caveat)?;
    writeln!(out, "  In the last state, {}.", run.reason)?;
    (explore.iter()).try_for_each(|command| writeln!(out, "  Explore it: {command}"))
}

pub fn write_run(
    out: &mut impl Write,
    start: &Run,
    heading: &str,
    run: &[Action],
    caveat: &str,
) -> io::Result<()> {
    let (count, plural) = (run.len(), if run.len() == 1 { "" } else { "s" });
    writeln!(out, "\n{heading} in {count} step{plural}{caveat}:")?;
    match start.followed_by(run) {
        Some(taken) => write!(out, "{}", taken.listing()),
        // A handler that is not pure need not take the same run twice.
        None => (1..)
            .zip(run)
            .try_for_each(|(number, step)| writeln!(out, "{number:4}. {step}")),
    }
}
