//! `vcube check`: searches one instance.

mod failure;
mod text;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use vcube_explore::Run;
use vcube_model::{CheckError, Event, Verdict};

use crate::arguments::{InstanceArgs, SearchArgs};
use crate::exec::ProgramArgs;
use crate::exit::{Exit, Failure, Outcome};
use crate::progress::{ProgressLine, cancel_on_signal};
use crate::saving::TraceFolder;
use crate::stdio::Stdout;

/// How long a search that has found a violation runs before it says how to stop it.
const HINT_AFTER: Duration = Duration::from_secs(2);
const HINT: &str =
    "still searching, for the other verdicts; Ctrl-C or --fail-fast ends it with the traces";

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(clap::Args)]
pub struct Args {
    /// Write each counterexample to DIR/PROPERTY.json [default: a new temporary folder]
    #[arg(long, value_name = "DIR")]
    save_traces: Option<PathBuf>,
    /// Stop at the first violation, and leave the other verdicts unknown
    #[arg(long)]
    fail_fast: bool,
    /// How to print the report
    #[arg(long, value_enum, ignore_case = true, default_value_t = Format::Text)]
    format: Format,
    #[command(flatten)]
    instance: InstanceArgs,
    #[command(flatten)]
    exec: ProgramArgs,
    #[command(flatten)]
    search: SearchArgs,
}

/// For each violated claim, the command that opens its counterexample.
type Commands = BTreeMap<&'static str, String>;

impl From<CheckError> for Failure {
    fn from(error: CheckError) -> Self {
        match error {
            CheckError::Input(_) | CheckError::Handler(_) => Self::input(error),
            _ => Self::internal(error),
        }
    }
}

pub fn run(args: Args) -> Outcome {
    let instance = args.instance.instance();
    let mut options = args.search.options(&args.instance.properties);
    options.fail_fast = args.fail_fast;
    let start = Run::new(args.exec.model(&instance, &options.properties)?);
    let must_save = args.save_traces.is_some();
    let mut folder = TraceFolder::new(args.save_traces)?;
    cancel_on_signal(&options.cancel)?;

    let (mut line, mut hint) = (ProgressLine::new("check"), Some(HINT));
    let report = start.model().check(&options, |event| {
        line.show(event);
        let is_long = matches!(event, Event::Progress(now) if now.elapsed >= HINT_AFTER);
        if let Some(hint) = hint.take_if(|_| is_long && line.has_violation() && !args.fail_fast) {
            line.say(hint);
        }
    });
    drop(line);
    if let Err(CheckError::Handler(error)) = &report {
        failure::write(&start, error, &mut folder, args.format)?;
    }
    let report = report?;

    // The report is printed even if a trace cannot be saved: the search may have taken hours.
    let mut commands = Commands::new();
    let saved = folder.save_report(&report, |name, command| _ = commands.insert(name, command));
    let explore = |name: &str| commands.get(name).cloned();
    let mut stdout = Stdout;
    match args.format {
        Format::Text => text::write(&mut stdout, &start, &report, &commands)?,
        Format::Json => stdout.write_all(report.to_json(explore).as_bytes())?,
    }
    match saved {
        Err(failure) if must_save => return Err(failure),
        // Nobody asked for the files, so their loss must not hide the verdict.
        Err(failure) => _ = failure.report(),
        Ok(()) => {}
    }
    Ok(match report.verdict() {
        Verdict::Holds => Exit::Success,
        Verdict::Violated => Exit::Violation,
        _ => Exit::CutShort,
    })
}
