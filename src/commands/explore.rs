//! `vcube explore`: serves Stateright's Explorer on an instance or a saved trace.

use std::io::{self, IsTerminal, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::{env, fs};

use itertools::Itertools;
use vcube_explore::{Explorer, Run, ServeError};
use vcube_model::{Model, Trace};

use super::replay::{impossible_step, load};
use crate::arguments::{InstanceArgs, SearchArgs};
use crate::exec::ProgramArgs;
use crate::exit::{Exit, Failure, Outcome};
use crate::saving::TraceFolder;
use crate::stdio::Stdout;

/// The most files beside a handler's script that are watched for edits.
const MAX_SIBLINGS: usize = 200;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(clap::Args)]
#[command(
    override_usage = "vcube explore [OPTIONS] --protocol <PROTOCOL> -n <N>\n       \
        vcube explore [OPTIONS] --trace <FILE>",
    mut_arg("protocol", |arg| arg.required_unless_present("trace")),
    mut_arg("n", |arg| arg.required(false).required_unless_present("trace")),
    after_help = "The options under Search and Limits apply to the page's \"Run to completion\"."
)]
pub struct Args {
    /// Open on this saved trace, which names its own instance
    #[arg(long, value_name = "FILE", conflicts_with = "InstanceArgs")]
    trace: Option<PathBuf>,
    /// Where to serve: IP:PORT, or a port on loopback. Port 0 takes any free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:3000", value_parser = address)]
    listen: SocketAddr,
    /// Write each counterexample that "Run to completion" finds to DIR/PROPERTY.json
    #[arg(long, value_name = "DIR")]
    save_traces: Option<PathBuf>,
    /// How to print the address
    #[arg(long, value_enum, ignore_case = true, default_value_t = Format::Text)]
    format: Format,
    #[command(flatten)]
    instance: Option<InstanceArgs>,
    #[command(flatten)]
    exec: ProgramArgs,
    #[command(flatten)]
    search: SearchArgs,
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.trim().to_lowercase();
    let port = text.strip_prefix("localhost:").unwrap_or(&text).parse();
    let on_loopback = port.map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
    let address = on_loopback.or_else(|_| text.parse());
    address.or(Err(
        "expected IP:PORT or a port, such as 127.0.0.1:3000 or 3000",
    ))
}

impl From<ServeError> for Failure {
    fn from(error: ServeError) -> Self {
        match error {
            ServeError::Busy(_) => Self::internal(format!(
                "{error}; choose another with --listen, or any free one with --listen 127.0.0.1:0"
            )),
            ServeError::TooLong(_) => Self::input(format!("{error}; use `vcube replay`")),
            _ => Self::internal(error),
        }
    }
}

pub fn run(args: Args) -> Outcome {
    let trace = args.trace.as_deref().map(load).transpose()?;
    if let Some(long) = trace
        .as_ref()
        .filter(|it| it.steps.len() > Explorer::MAX_STEPS)
    {
        return Err(ServeError::TooLong(long.steps.len()).into());
    }
    let saved = args.trace.zip(trace.clone());
    let model = move || match (&trace, &args.instance) {
        (Some(trace), _) => args.exec.model_of(trace),
        (None, Some(given)) => args.exec.model(&given.instance(), &given.properties),
        (None, None) => Err(Failure::input("give --trace, or --protocol and -n")),
    };
    let start = match saved {
        Some((path, trace)) => open(&path, trace, model()?)?,
        None => Run::new(model()?),
    };
    let folder = args.save_traces.map(|path| TraceFolder::new(Some(path)));
    let folder = folder.transpose()?.map(Mutex::new);
    let (instance, steps) = (start.model().instance().to_string(), start.steps().len());
    let handler = start.model().instance().handler.clone();
    let mut explorer = bind(start, args.listen)?;
    if let Some(command) = handler {
        explorer = explorer.with_reload(sources(&command), move || {
            model().map_err(|failure| match failure {
                Failure::Input(cause) | Failure::Internal(cause) => cause,
                Failure::ClosedPipe => unreachable!("making a model prints nothing"),
            })
        });
    }
    if !args.listen.ip().is_loopback() {
        eprintln!("warning: the Explorer has no login; whoever reaches it can start a search");
    }

    let mut stdout = Stdout;
    let (url, link) = (explorer.url(), explorer.link());
    let text = match args.format {
        Format::Json => serde_json::json!({"url": url, "link": link}).to_string(),
        Format::Text if steps == 0 => format!("{instance}\nExplorer: {url}"),
        Format::Text => format!("{instance}\nExplorer, at step {steps} of the trace: {link}"),
    };
    writeln!(stdout, "{text}")?;
    stdout.flush()?;
    if io::stderr().is_terminal() {
        eprintln!("Press Ctrl-C to stop.");
    }

    explorer.serve(args.search.options(&[]), move |report| {
        if let Some(folder) = &folder {
            let mut folder = folder.lock().unwrap_or_else(PoisonError::into_inner);
            // The page still has the counterexamples, so a failure to save is told and no more.
            let saved = folder.save_report(report, |_, _| ());
            saved.unwrap_or_else(|failure| _ = failure.report());
        }
    })?;
    Ok(Exit::Success)
}

/// The files that `command` names, and those that the first of them may import: the others of its
/// kind in its folder.
fn sources(command: &str) -> Vec<PathBuf> {
    let words = shlex::split(command).unwrap_or_default().into_iter();
    let mut files: Vec<_> = words.map(PathBuf::from).filter(|it| it.is_file()).collect();
    if let Some(script) = files
        .iter()
        .find(|file| file.extension().is_some())
        .cloned()
    {
        let entries = fs::read_dir(script.with_file_name("."))
            .into_iter()
            .flatten()
            .flatten();
        let siblings = entries.map(|entry| script.with_file_name(entry.file_name()));
        files.extend(
            siblings
                .filter(|it| it.extension() == script.extension())
                .take(MAX_SIBLINGS),
        );
    }
    files.into_iter().unique().collect()
}

/// Steps out of the working folder for a moment if Stateright would serve files from it.
fn bind(start: Run, address: SocketAddr) -> Result<Explorer, ServeError> {
    match Explorer::bind(start.clone(), address) {
        Err(ServeError::Shadowed(_)) => {
            let (home, empty) = (env::current_dir()?, tempfile::tempdir()?);
            env::set_current_dir(&empty)?;
            let explorer = Explorer::bind(start, address);
            env::set_current_dir(home)?;
            explorer
        }
        explorer => explorer,
    }
}

fn open(path: &Path, trace: Trace, model: Model) -> Result<Run, Failure> {
    let mut run = Run::new(model).with_note(trace.note);
    for (number, sentence) in (1..).zip(&trace.steps) {
        let taken = run.take(sentence).map(drop);
        // A run may end in a step with no answer, which the page then shows.
        if let Some(failure) = run.failure().filter(|_| number < trace.steps.len()) {
            return Err(Failure::input(failure));
        }
        taken.map_err(|error| Failure::input(impossible_step(path, number, &error)))?;
    }
    if let Some(claimed) = trace.violates
        && !run.breaches().iter().any(|b| b.name == claimed.name())
    {
        eprintln!(
            "warning: the trace says that it violates {claimed}, but its last state does not"
        );
    }
    Ok(run)
}
