//! A report for people.

use std::io::{self, Write};

use indicatif::{HumanBytes, HumanCount};
use itertools::Itertools;
use vcube_model::{Counterexample, Ending, Model, Options, Report};

use super::Commands;

pub fn write(
    out: &mut impl Write,
    report: &Report,
    options: &Options,
    commands: &Commands,
) -> io::Result<()> {
    writeln!(out, "{}\n", report.instance)?;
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
    writeln!(
        out,
        "  {:width$}  {acyclic:8}  every step lowers a rank, so runs end\n",
        "acyclic"
    )?;
    write_search(out, report, options)?;

    let model = Model::new(&report.instance, &[]).map_err(io::Error::other)?;
    for result in &report.properties {
        if let Some(counterexample) = &result.counterexample {
            write_trace(out, &model, result.property.name(), counterexample)?;
        }
        if let Some(command) = commands.get(&result.property) {
            writeln!(out, "  Explore it: {command}")?;
        }
    }
    report
        .runaway
        .iter()
        .try_for_each(|runaway| write_trace(out, &model, "acyclic", runaway))
}

fn write_search(out: &mut impl Write, report: &Report, options: &Options) -> io::Result<()> {
    let ending = match report.ending {
        Ending::Exhausted => "Exhaustive within these bounds",
        Ending::AllViolated => "Stopped early, as every property is violated",
        Ending::WalksDone => "Random walks only, which prove nothing",
        Ending::TimeLimit => "Cut short by the time limit",
        Ending::MemoryLimit => "Cut short by the memory limit",
        Ending::Interrupted => "Cut short by Ctrl-C",
        _ => "Cut short at steps that do not lower the rank",
    };
    let (states, seconds) = (HumanCount(report.states), report.elapsed.as_secs_f64());
    let cost = format!("{seconds:.2} s, {}", HumanBytes(report.peak_memory));
    if let Some(walks) = options.walks {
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
    model: &Model,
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
        "\n{name} is violated in {} steps{caveat}:",
        run.actions.len()
    )?;
    let width = run
        .actions
        .iter()
        .map(|action| action.to_string().len())
        .max()
        .unwrap_or_default();
    let mut state = model.initial();
    for (number, action) in (1..).zip(&run.actions) {
        let line = format!(
            "{number:4}. {:width$}  {}",
            action.to_string(),
            model.effects(&state, action)
        );
        writeln!(out, "{}", line.trim_end())?;
        state = model
            .apply(&state, action)
            .expect("a counterexample is a run of the model");
    }
    writeln!(out, "  In the last state, {}.", run.reason)
}
