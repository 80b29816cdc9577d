//! `vcube simulate`.

mod choices;
mod plots;

use std::io::{self, Write};

use vcube_sim::{Crashes, Fault, Params, Report, Time};

use self::choices::{Common, Format, Strategy};
use crate::exit::{Exit, Failure, Outcome};
use crate::stdio::Stdout;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
// Otherwise `--ts -1` would be reported as an unknown option `-1`.
#[command(allow_negative_numbers = true)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    /// How a message reaches everyone
    #[arg(long, required = true, ignore_case = true)]
    strategy: Option<Strategy>,
    /// The number of processes
    #[arg(short, required = true)]
    n: Option<u32>,
    /// The process that broadcasts
    #[arg(long, default_value_t = 0, value_name = "ID")]
    source: u32,
    /// How many messages it broadcasts, one after another
    #[arg(long, default_value_t = 1, value_name = "M")]
    messages: u32,
    #[command(flatten)]
    common: Common,
    /// How to print the results
    #[arg(long, default_value = "text", ignore_case = true)]
    format: Format,
    #[command(flatten)]
    times: Box<Times>,
    #[command(flatten)]
    faults: Box<Faults>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Redraw the paper's four plots as SVG, with the CSV behind them
    Plots(plots::Args),
}

#[derive(clap::Args)]
#[command(next_help_heading = "Times, in the paper's units")]
struct Times {
    /// t_s: how long each copy of a message occupies its sender [default: 0.1]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    ts: Option<Time>,
    /// t_r: the delay that receiving adds [default: 0.1]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    tr: Option<Time>,
    /// t_t: the time in transit [default: 0.8]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    tt: Option<Time>,
    /// The detector's testing interval [default: 5]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    interval: Option<Time>,
    /// How long a test may go unanswered [default: 4(t_s + t_r + t_t)]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    timeout: Option<Time>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Faults")]
struct Faults {
    /// Crash this many processes other than the source, drawn from the seed [default: 0]
    #[arg(long, value_name = "COUNT", conflicts_with = "crash")]
    crashes: Option<u32>,
    /// Crash these processes at these times, as in 4@2.5,0@7
    #[arg(long, value_name = "ID@TIME", value_delimiter = ',')]
    crash: Vec<Fault>,
    /// Start these crashed processes again, with no memory (ATREE only)
    #[arg(long, value_name = "ID@TIME", value_delimiter = ',')]
    restart: Vec<Fault>,
    /// How many messages each restarted process broadcasts once it has joined [default: 1]
    #[arg(long, value_name = "M", requires = "restart")]
    restart_messages: Option<u32>,
}

pub fn run(args: Args) -> Outcome {
    if let Some(Command::Plots(args)) = args.command {
        return plots::run(args);
    }
    let format = args.format;
    let report = vcube_sim::simulate(&params(args)).map_err(Failure::input)?;
    let mut stdout = io::BufWriter::new(Stdout);
    match format {
        Format::Text => writeln!(stdout, "{report}")?,
        Format::Csv => writeln!(stdout, "{}\n{}", Report::CSV_HEADER, report.csv_row())?,
        Format::Json => {
            serde_json::to_writer(&mut stdout, &report).map_err(io::Error::from)?;
            writeln!(stdout)?;
        }
    }
    stdout.flush()?;
    Ok(verdict([&report]))
}

fn params(args: Args) -> Params {
    let (strategy, n) = args.strategy.zip(args.n).expect("clap requires both");
    let (times, faults) = (args.times, args.faults);
    let mut params = Params::new(strategy.into(), n);
    params.source = args.source;
    params.messages = args.messages;
    params.protocol = args.common.protocol.into();
    params.order = args.common.order.into();
    params.seed = args.common.seed;
    params.send = times.ts.unwrap_or(params.send);
    params.receive = times.tr.unwrap_or(params.receive);
    params.transmit = times.tt.unwrap_or(params.transmit);
    params.interval = times.interval.unwrap_or(params.interval);
    params.timeout = times.timeout;
    params.crashes = match faults.crashes {
        Some(count) => Crashes::Random(count),
        None => Crashes::Listed(faults.crash),
    };
    params.restarts = faults.restart;
    params.restart_messages = faults.restart_messages.unwrap_or(params.restart_messages);
    params
}

/// Names every broken guarantee on stderr, with what it takes to repeat its run.
fn verdict<'a>(reports: impl IntoIterator<Item = &'a Report>) -> Exit {
    let mut exit = Exit::Success;
    for report in reports {
        let Params {
            strategy, n, seed, ..
        } = report.parameters;
        let crashes = report.crashes.len();
        for (name, breach) in report.violations() {
            eprintln!(
                "{strategy}, n={n}, {crashes} crashes, seed {seed}: {name} violated: {breach}"
            );
            exit = Exit::Violation;
        }
    }
    exit
}
