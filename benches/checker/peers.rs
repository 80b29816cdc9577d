//! The checker, Spin and TLC on one instance, one after the other.

use std::io::Write;
use std::thread;
use std::time::Duration;

use tempfile::TempDir;

use crate::measure::{Measured, measure};
use crate::rows::{DEFAULT_LIMIT, verdicts};
use crate::table::{Status, Table, count, ratio, time};
use crate::tools::instance::Instance;
use crate::tools::vcube::{self, Report};
use crate::tools::{Result, spin, tlc};

/// TLC reports its progress once a minute, so this leaves it time for two reports.
const TLC_LIMIT: Duration = Duration::from_secs(130);

const UNREDUCED_SPEEDUP: f64 = 2.0;
const UNREDUCED_MEMORY_SHARE: f64 = 0.25;
const REDUCED_SPEEDUP: f64 = 200.0;

/// One tool's search, in which everything held.
struct Entry {
    measured: Measured,
    states: u64,
    finished: bool,
}

impl Entry {
    fn speed_over(&self, other: &Self) -> f64 {
        other.measured.seconds() / self.measured.seconds()
    }

    fn memory_over(&self, other: &Self) -> f64 {
        self.measured.memory().as_u64() as f64 / other.measured.memory().as_u64() as f64
    }

    /// An unfinished search gives only bounds.
    fn cells(&self, name: &str, spin: &Self) -> [String; 6] {
        let (note, over, under) = match self.finished {
            true => ("", "", ""),
            false => (", unfinished", "> ", "< "),
        };
        [
            format!("{name}{note}"),
            format!("{over}{}", count(self.states)),
            format!("{over}{}", time(self.measured.seconds())),
            format!("{over}{}", self.measured.memory().display().si()),
            format!("{under}{}", ratio(self.speed_over(spin))),
            format!("{over}{}", ratio(self.memory_over(spin))),
        ]
    }
}

/// Prints the comparison and its targets. Tools that disagree are an error.
pub fn compare(out: &mut impl Write, n: u32, limit: Option<Duration>) -> Result<Vec<Status>> {
    let instance = Instance::new("best-effort", "paper", n).crashes(2);
    writeln!(out, "Best-effort `paper`, n={n}, 2 crashes\n")?;
    let most = limit.unwrap_or(DEFAULT_LIMIT);
    let unreduced = ours(&instance, &["--reduction", "off"], most)?;
    let reduced = ours(&instance, &[], most)?;
    let symbolic = ours(&instance, &["--engine", "symbolic"], most)?;
    let spin = with_spin(&instance, unreduced.states, most)?;
    let columns = [
        ("checker", 26),
        ("states", 11),
        ("time", 9),
        ("peak memory", 0),
        ("speed / Spin's", 0),
        ("memory / Spin's", 0),
    ];
    let table = Table::start(out, columns)?;
    table.row(out, unreduced.cells("vcube, `--reduction off`", &spin))?;
    table.row(out, symbolic.cells("vcube, `--engine symbolic`", &spin))?;
    table.row(out, reduced.cells("vcube", &spin))?;
    table.row(out, spin.cells("Spin", &spin))?;
    let tlc = with_tlc(&instance, unreduced.states, limit.unwrap_or(TLC_LIMIT))?;
    table.row(out, tlc.cells("TLC", &spin))?;
    writeln!(out)?;
    targets(out, &unreduced, &reduced, &spin)
}

fn targets(
    out: &mut impl Write,
    unreduced: &Entry,
    reduced: &Entry,
    spin: &Entry,
) -> Result<Vec<Status>> {
    let speed = |name, entry: &Entry, least| {
        let target = format!("{name}: at least {least} times Spin's speed");
        (target, entry.speed_over(spin) >= least, "time")
    };
    let memory = (
        format!("unreduced: at most {UNREDUCED_MEMORY_SHARE} of Spin's memory"),
        unreduced.memory_over(spin) <= UNREDUCED_MEMORY_SHARE,
        "memory",
    );
    let targets = [
        speed("unreduced", unreduced, UNREDUCED_SPEEDUP),
        memory,
        speed("reduced", reduced, REDUCED_SPEEDUP),
    ];
    let table = Table::start(out, [("target", 41), ("result", 0)])?;
    let mut statuses = Vec::new();
    for (target, met, what) in targets {
        let status = if met {
            Status::Met
        } else {
            Status::Missed(what)
        };
        table.row(out, [target, status.to_string()])?;
        statuses.push(status);
    }
    Ok(statuses)
}

fn ours(instance: &Instance, options: &[&str], limit: Duration) -> Result<Entry> {
    let scratch = TempDir::new()?;
    let arguments = instance.arguments(options);
    let measured = measure(&vcube::command(&arguments, &scratch), limit)?;
    let report = Report::read(&measured.run)?;
    match verdicts(&report, &[]) {
        Status::Met => Ok(finished(measured, report.states)),
        status => Err(format!("vcube {}: {status}", options.join(" ")).into()),
    }
}

/// Only the search is measured, not the generation and compilation of the verifier.
fn with_spin(instance: &Instance, states: u64, limit: Duration) -> Result<Entry> {
    let verifier = spin::Verifier::build(instance, "-O2")?;
    let measured = measure(&verifier.command(states), limit)?;
    let search = spin::Search::read(&measured.run)?;
    if search.violated {
        return measured.run.unexpected("Spin found a violation");
    }
    same_count("Spin", search.states, states)?;
    Ok(finished(measured, states))
}

fn with_tlc(instance: &Instance, states: u64, limit: Duration) -> Result<Entry> {
    let workspace = tlc::Workspace::new()?;
    workspace.check(instance)?;
    let mut command = workspace.command(&["-XX:+UseParallelGC"])?;
    let workers = thread::available_parallelism()?.to_string();
    let measured = measure(command.args(["-workers", &workers, tlc::GENERATED]), limit)?;
    if measured.run.timed_out {
        return Ok(Entry {
            states: tlc::states_so_far(&measured.run).unwrap_or(0),
            measured,
            finished: false,
        });
    }
    same_count("TLC", tlc::Search::read(&measured.run)?.states, states)?;
    Ok(finished(measured, states))
}

fn finished(measured: Measured, states: u64) -> Entry {
    Entry {
        measured,
        states,
        finished: true,
    }
}

fn same_count(peer: &str, theirs: u64, ours: u64) -> Result<()> {
    if theirs != ours {
        return Err(format!("{peer} found {theirs} states and vcube {ours}").into());
    }
    Ok(())
}
