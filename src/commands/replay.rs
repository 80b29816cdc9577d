//! `vcube replay`: re-runs a saved trace and confirms its verdict.

mod text;

use std::fs;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use itertools::Itertools;
use vcube_explore::Run;
use vcube_model::{Property, StepError, Trace, TraceError, Variant, spare_memory};

use crate::exec::{ProgramArgs, require_answers};
use crate::exit::{Exit, Failure, Outcome};
use crate::saving::explore_command;
use crate::stdio::Stdout;

/// The steps after which `--finish` gives up.
const MAX_STEPS: u64 = 500_000;
/// A generous guess at the memory that a step takes.
const BYTES_PER_STEP: u64 = 2_000;

#[derive(clap::Args)]
#[command(
    after_help = "Exit codes: 0 no step violates a property; 1 one does, and the trace's \
    verdict is confirmed; 2 the file is not a trace, a step is not possible or the verdict is not \
    confirmed; 3 --finish reached its limit of steps or memory; 4 a file cannot be written."
)]
pub struct Args {
    /// The trace, as `check` saves it or written by hand
    file: PathBuf,
    /// Write the diagram of the run
    #[arg(long, value_name = "OUT")]
    svg: Option<PathBuf>,
    /// Write the run as it was taken, as a trace to explore
    #[arg(long, value_name = "OUT")]
    save: Option<PathBuf>,
    /// Run the same schedule on this variant: literal, paper or repaired
    #[arg(long, help_heading = "What if")]
    variant: Option<Variant>,
    /// Run the same schedule without the trace's seeded fault
    #[arg(long, help_heading = "What if")]
    no_fault: bool,
    /// Leave out the steps that are not possible, rather than stop at the first
    #[arg(long, help_heading = "What if")]
    skip_impossible: bool,
    /// After the last step, go on without crashes or restarts until the run is at rest
    #[arg(long, help_heading = "What if")]
    finish: bool,
    #[command(flatten)]
    exec: ProgramArgs,
}

pub fn run(args: Args) -> Outcome {
    let saved = load(&args.file)?;
    let mut trace = saved.clone();
    trace.instance.variant = args.variant.unwrap_or(saved.instance.variant);
    trace.instance.fault = saved.instance.fault.filter(|_| !args.no_fault);
    let mut run = Run::forgetful(args.exec.model_of(&trace)?);

    let out = &mut BufWriter::new(Stdout);
    writeln!(out, "{}\n", run.model().instance())?;
    let mut skipped = Vec::new();
    let followed = follow(&args, &trace, &mut run, &mut skipped);
    let written = run.steps().len();
    let is_cut_short = args.finish && followed.is_ok() && !finish(&mut run);
    let listing = run.listing().with_skipped(&skipped);
    write!(out, "{}", listing.with_added_after(written))?;
    out.flush()?;
    require_answers(run.model())?;
    followed?;

    // The file's note and verdict speak of its own run, and of no other.
    let is_as_saved = trace == saved && skipped.is_empty() && run.steps().len() == written;
    // A user's program may have been mended since, which shows in how the run ends.
    let is_claim_met = |claimed: Property| run.breaches().iter().any(|b| b.name == claimed.name());
    let is_mended =
        run.model().instance().handler.is_some() && !saved.violates.is_none_or(is_claim_met);
    let is_as_saved = is_as_saved && !is_mended;
    let run = run.with_note(trace.note.filter(|_| is_as_saved));
    text::write_ending(out, &run, args.finish)?;
    let is_confirmed = text::write_claim(out, &run, saved.violates, is_as_saved)?;
    out.flush()?;
    if let Some(path) = &args.svg {
        write(path, &run.diagram(), &args.file)?;
    }
    if let Some(path) = &args.save {
        let mut taken = run.to_trace();
        taken.violates = saved.violates.filter(|_| is_confirmed).or(taken.violates);
        write(path, &taken.to_json(), &args.file)?;
        writeln!(out, "Explore it: {}", explore_command(path, &taken))?;
        out.flush()?;
    }
    match saved.violates {
        Some(claimed) if is_as_saved && !is_confirmed => Err(Failure::input(format!(
            "{}: the trace says that it violates {claimed}, but its last state does not; \
             remove `violates` to run it as a mere schedule",
            args.file.display()
        ))),
        _ if run.steps().iter().any(|step| !step.breaches.is_empty()) => Ok(Exit::Violation),
        _ if is_cut_short => Ok(Exit::CutShort),
        _ => Ok(Exit::Success),
    }
}

/// Takes the trace's steps, and notes each that is left out with the number taken before it.
fn follow(
    args: &Args,
    trace: &Trace,
    run: &mut Run,
    skipped: &mut Vec<(usize, String)>,
) -> Result<(), Failure> {
    for (number, sentence) in (1..).zip(&trace.steps) {
        match run.take(sentence) {
            Ok(_) => {}
            Err(error) if error.ambiguous => {
                return Err(Failure::input(impossible_step(&args.file, number, &error)));
            }
            Err(_) if args.skip_impossible => skipped.push((run.steps().len(), sentence.clone())),
            Err(error) => {
                let cause = impossible_step(&args.file, number, &error);
                let hint = "To go on without such steps, add --skip-impossible --finish.";
                return Err(Failure::input(format!("{cause}\n{hint}")));
            }
        }
    }
    Ok(())
}

/// Takes the steps that have to happen, and says whether they came to an end within the limits.
fn finish(run: &mut Run) -> bool {
    let limit = MAX_STEPS.min(spare_memory() / BYTES_PER_STEP);
    for added in 0..limit as usize {
        if run.model().seems_endless(run.state(), added) {
            break;
        }
        if run.take_owed().is_none() {
            return true;
        }
    }
    run.is_at_rest()
}

/// Reads a trace, or says what is wrong with the file.
pub fn load(path: &Path) -> Result<Trace, Failure> {
    Trace::load(path).map_err(|error| match error {
        TraceError::Read(_) => Failure::input(error),
        _ => Failure::input(format!("{}: {error}", path.display())),
    })
}

/// Says which step of a file cannot be taken, and what could be instead.
pub fn impossible_step(path: &Path, number: usize, error: &StepError) -> String {
    let introduction = match error.candidates[..] {
        [] => "Nothing more can happen.",
        _ if error.ambiguous => "It fits:",
        _ => "Possible instead:",
    };
    let choices = error
        .candidates
        .iter()
        .map(|action| format!("\n  {action}"));
    let (path, choices) = (path.display(), choices.format(""));
    format!("{path}: step {number}: {error}. {introduction}{choices}")
}

fn write(path: &Path, text: &str, input: &Path) -> Result<(), Failure> {
    let name = path.display();
    if let (Ok(output), Ok(input)) = (path.canonicalize(), input.canonicalize())
        && output == input
    {
        return Err(Failure::input(format!(
            "{name} is the trace being replayed; write to another file"
        )));
    }
    fs::write(path, text)
        .map_err(|error| Failure::internal(format!("cannot write {name}: {error}")))
}
