//! Measures the checker beside Spin and TLC, and then against its targets.
//!
//! `cargo bench --bench checker -- --help` lists the options. The tables are Markdown.

mod measure;
#[path = "../../tests/maelstrom/nodes.rs"]
mod nodes;
mod peers;
mod rows;
mod table;
#[allow(dead_code, reason = "the peer tests use the rest")]
#[path = "../../tests/peers/tools/mod.rs"]
mod tools;

use std::env;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;

use table::Status;
use tools::Result;

/// The name by which a filter picks the comparison with Spin and TLC.
const PEERS: &str = "peers";

/// Measure the checker beside Spin and TLC, and then against its targets
#[derive(Parser)]
struct Args {
    /// Run only the rows whose name contains one of these; `peers` is the comparison
    filters: Vec<String>,
    /// The table of rows
    #[arg(long, value_name = "FILE", default_value = "benches/checker/rows.txt")]
    rows: PathBuf,
    /// Stop every run after this long [default: twice its target and at least 60; TLC 130;
    /// anything else 1800]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    limit: Option<u32>,
    /// The number of processes in the comparison. Its targets are meant for the default
    #[arg(long, value_name = "N", default_value_t = 7, value_parser = clap::value_parser!(u32).range(3..=7))]
    peers_n: u32,
    /// Cargo passes this for `cargo bench`. Without it, as under `cargo test`, nothing is measured
    #[arg(long, hide = true)]
    bench: bool,
}

impl Args {
    fn picks(&self, name: &str) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| name.contains(filter))
    }
}

fn main() -> ExitCode {
    let outcome = match env::var_os(measure::LIMIT_VARIABLE) {
        Some(limit) => measure::serve(&limit),
        None if env::args().any(|argument| argument == "--bench") => benchmark(&Args::parse()),
        None => Ok(()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn benchmark(args: &Args) -> Result<()> {
    let mut rows = rows::read(&args.rows)?;
    rows.retain(|row| args.picks(&row.name));
    if rows.is_empty() && !args.picks(PEERS) {
        return Err(format!("no row of {} matches", args.rows.display()).into());
    }
    let limit = args.limit.map(|limit| Duration::from_secs(limit.into()));
    let out = &mut io::stdout();
    let mut statuses = Vec::new();
    if args.picks(PEERS) {
        // A missing peer fails the benchmark, but need not cost the other figures.
        statuses = peers::compare(out, args.peers_n, limit).unwrap_or_else(|error| {
            eprintln!("error: {error}");
            vec![Status::Wrong(error.to_string())]
        });
        writeln!(out)?;
    }
    if !rows.is_empty() {
        statuses.extend(rows::measure_all(out, &rows, limit)?);
    }
    match statuses.iter().filter(|s| **s != Status::Met).count() {
        0 => Ok(()),
        failed => Err(format!("{failed} of {} targets not met", statuses.len()).into()),
    }
}
