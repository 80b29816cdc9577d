//! `vcube verify`: runs a suite, and compares every verdict with the expected one.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

use vcube_suite::{Report, Shard, Status, Suite, SuiteError};

use crate::arguments::LimitArgs;
use crate::exec::PatienceArgs;
use crate::exit::{Exit, Failure, Outcome};
use crate::progress::{ProgressLine, cancel_on_signal};
use crate::saving::{TraceFolder, explore_command};
use crate::stdio::Stdout;

const DEFAULT_SUITE: &str = include_str!("../../specs/default.toml");

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Markdown,
}

#[derive(clap::Args)]
pub struct Args {
    /// The suite to run [default: the built-in one]
    #[arg(value_name = "SUITE.toml")]
    suite: Option<PathBuf>,
    /// Run only the entries with TEXT in their names; repeat for more
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,
    /// Run every Nth entry, starting with the Kth
    #[arg(long, value_name = "K/N")]
    shard: Option<Shard>,
    /// Run no more entries once one has failed
    #[arg(long)]
    fail_fast: bool,
    /// Also write the report to FILE as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// How to print the report
    #[arg(long, value_enum, ignore_case = true, default_value_t = Format::Text)]
    format: Format,
    /// Write every trace to DIR [default: the unexpected ones, to a new temporary folder]
    #[arg(long, value_name = "DIR")]
    save_traces: Option<PathBuf>,
    /// Print the built-in suite, as a start for your own, and run nothing
    #[arg(long, exclusive = true)]
    print_default: bool,
    /// Let entries run the programs that they name with `exec` or `maelstrom`
    #[arg(long, help_heading = "Your own handler")]
    allow_exec: bool,
    #[command(flatten)]
    patience: PatienceArgs,
    #[command(flatten)]
    limits: LimitArgs,
}

impl Args {
    fn suite(&self) -> Result<Suite, SuiteError> {
        let suite = match &self.suite {
            Some(path) => Suite::load(path)?,
            None => Suite::parse(DEFAULT_SUITE, "the default suite")?,
        };
        let suite = (self.shard.into_iter()).try_fold(suite.only(&self.only)?, Suite::shard)?;
        match self.allow_exec {
            true => Ok(suite.allow_exec(self.patience.get())),
            false => suite.refuse_exec(),
        }
    }
}

pub fn run(args: Args) -> Outcome {
    if args.print_default {
        Stdout.write_all(DEFAULT_SUITE.as_bytes())?;
        return Ok(Exit::Success);
    }
    let suite = args.suite().map_err(Failure::input)?;
    let limits = args.limits.options();
    let mut traces = Traces::new(args.save_traces)?;
    // A bad path is known before a long run, and an earlier run's report cannot pass for this one's.
    (args.junit.iter()).try_for_each(|path| write_junit(path, ""))?;
    cancel_on_signal(&limits.cancel)?;

    let mut log: Box<dyn Write> = match args.format {
        Format::Text => Box::new(Stdout),
        Format::Json | Format::Markdown => Box::new(io::stderr()),
    };
    let (mut report, mut is_our_fault) = (Report::new(&suite), false);
    // A signal also ends the `tee` that reads the log, and that must not cost the JUnit file.
    let mut logged = writeln!(log, "Verifying {}\n", report.title());
    for entry in suite.entries() {
        let mut line = ProgressLine::new(entry.name());
        let outcome = entry.watch(&limits, |event| line.show(event));
        drop(line);
        let mut outcome = outcome.map_err(Failure::input)?;
        traces.save(&mut outcome);
        if outcome.status != Status::NotRun {
            logged = logged.and_then(|()| write!(log, "{}", outcome.to_text()));
        }
        let has_failed = matches!(outcome.status, Status::Failed | Status::Error);
        if logged.is_err() || (args.fail_fast && has_failed) {
            limits.cancel.store(true, Relaxed);
        }
        is_our_fault |= outcome.status == Status::Error && entry.exec().is_none();
        report.push(outcome);
    }

    // The report is printed even if a file cannot be written: the run may have taken hours.
    let junit = (args.junit.iter()).try_for_each(|path| write_junit(path, &report.to_junit()));
    logged.and_then(|()| write!(log, "{}", report.to_summary()))?;
    match args.format {
        Format::Text => {}
        Format::Json => report.write_json(BufWriter::new(Stdout))?,
        Format::Markdown => write!(Stdout, "{}", report.to_markdown())?,
    }
    junit.and(traces.finish())?;
    match report.status() {
        Status::Passed => Ok(Exit::Success),
        Status::Failed => Ok(Exit::Violation),
        Status::CutShort | Status::NotRun => Ok(Exit::CutShort),
        _ if is_our_fault => Err(Failure::internal("the checker failed on some entry")),
        _ => Err(Failure::input(
            "the handler of some entry could not be checked",
        )),
    }
}

fn write_junit(path: &Path, xml: &str) -> Result<(), Failure> {
    // `verify --junit suite.toml`, with the report's name forgotten, must not destroy the suite.
    if (path.extension()).is_some_and(|extension| extension.eq_ignore_ascii_case("toml")) {
        return Err(Failure::input(format!(
            "--junit would overwrite {}; name an XML file",
            path.display()
        )));
    }
    let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
    (folder.and_then(|()| fs::write(path, xml)))
        .map_err(|error| Failure::internal(format!("cannot write {}: {error}", path.display())))
}

/// Saves the unexpected traces, or all of them if the user named a folder.
struct Traces {
    folder: TraceFolder,
    is_asked_for: bool,
    /// How many could not be saved.
    lost: usize,
}

impl Traces {
    fn new(chosen: Option<PathBuf>) -> Result<Self, Failure> {
        Ok(Self {
            is_asked_for: chosen.is_some(),
            folder: TraceFolder::new(chosen)?,
            lost: 0,
        })
    }

    fn save(&mut self, outcome: &mut vcube_suite::Outcome) {
        let slug = outcome.slug();
        for row in &mut outcome.comparisons {
            let is_wanted = self.is_asked_for || row.status == Status::Failed;
            if let Some(trace) = row.trace.as_ref().filter(|_| is_wanted) {
                match self.folder.save(&format!("{slug}.{}", row.subject), trace) {
                    Ok(path) => row.explore = Some(explore_command(&path, trace)),
                    Err(failure) => {
                        _ = failure.report();
                        self.lost += 1;
                    }
                }
            }
        }
    }

    fn finish(self) -> Result<(), Failure> {
        // If nobody asked for the files, their loss must not hide the verdict.
        match self.lost {
            lost @ 1.. if self.is_asked_for => Err(Failure::internal(format!(
                "{lost} of the traces could not be saved"
            ))),
            _ => Ok(()),
        }
    }
}
