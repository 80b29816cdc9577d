//! `vcube simulate plots`.

use std::fs;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use indicatif::{ProgressBar, ProgressStyle};
use vcube_sim::Experiments;

use super::choices::Common;
use crate::exit::{Failure, Outcome};
use crate::stdio::Stdout;

const QUICK_SCENARIOS: u32 = 5;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// The folder for the files, which replace any of the same names
    #[arg(long, default_value = "plots")]
    dir: PathBuf,
    /// How many scenarios to draw for each number of crashes
    #[arg(long, default_value_t = Experiments::default().scenarios)]
    scenarios: u32,
    /// Draw only 5 scenarios
    #[arg(long, conflicts_with = "scenarios")]
    quick: bool,
    /// The number of processes in the experiments with crashes
    #[arg(short, default_value_t = Experiments::default().n)]
    n: u32,
    #[command(flatten)]
    common: Common,
    /// How many runs go on at once [default: all cores]
    #[arg(long)]
    threads: Option<u32>,
}

pub fn run(args: Args) -> Outcome {
    let mut experiments = Experiments::default();
    experiments.n = args.n;
    experiments.scenarios = match args.quick {
        true => QUICK_SCENARIOS,
        false => args.scenarios,
    };
    experiments.protocol = args.common.protocol.into();
    experiments.order = args.common.order.into();
    experiments.seed = args.common.seed;
    experiments.threads = args.threads.unwrap_or(experiments.threads);
    let runs = experiments.runs().map_err(Failure::input)?;
    // A folder that cannot be made should show before minutes of work, not after.
    fs::create_dir_all(&args.dir).map_err(|cause| unwritable(&args.dir, cause))?;

    let template = "{wide_bar} {pos}/{len} runs, {eta} left";
    let style = ProgressStyle::with_template(template).map_err(Failure::internal)?;
    let bar = ProgressBar::new(runs as u64).with_style(style);
    let finished = AtomicUsize::new(0);
    let results = experiments.run(|| {
        bar.inc(1);
        // A log file gets no bar, so it gets a line for every tenth.
        let done = finished.fetch_add(1, Ordering::Relaxed) + 1;
        if done * 10 % runs < 10 && !io::stderr().is_terminal() {
            _ = writeln!(io::stderr(), "{done}/{runs} runs");
        }
    });
    bar.finish_and_clear();
    let results = results.map_err(Failure::input)?;

    let mut written = String::new();
    for (name, contents) in results.files() {
        let path = args.dir.join(name);
        fs::write(&path, contents).map_err(|cause| unwritable(&path, cause))?;
        written += &(vcube_text::printable(&path.to_string_lossy()) + "\n");
    }
    write!(Stdout, "{written}")?;
    Ok(super::verdict(results.reports()))
}

fn unwritable(path: &Path, cause: io::Error) -> Failure {
    Failure::internal(format!("cannot write {}: {cause}", path.display()))
}
