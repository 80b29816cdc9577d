//! `vcube topology`: prints C(i,s) for every process and cluster.

use std::io::{self, BufWriter, Write};

use itertools::Itertools;
use vcube_model::Id;
use vcube_proto::{ProcessId, Topology};

use crate::arguments::id;
use crate::exit::{Exit, Failure, Outcome};
use crate::stdio::Stdout;

/// The whole table has n² ids, which at this size is 1.4 GB of text.
const MAX_WHOLE_TABLE: u32 = 16_384;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

/// The size of a system that is shown, not checked.
#[derive(clap::Args)]
pub struct SizeArgs {
    /// The number of processes, from 2 to 16777216
    #[arg(short)]
    n: u32,
}

impl SizeArgs {
    /// The topology of that size.
    pub fn topology(&self) -> Result<Topology, Failure> {
        let (n, most) = (self.n, Topology::MAX_SIZE);
        let topology = Topology::new(n).ok().filter(|_| n >= 2);
        topology.ok_or_else(|| Failure::input(format!("n is {n}, but must be from 2 to {most}")))
    }
}

/// The process that `option` names, if it exists.
pub fn process(topology: Topology, option: &str, Id(id): Id) -> Result<ProcessId, Failure> {
    let last = topology.size() - 1;
    (id <= last).then_some(ProcessId(id)).ok_or_else(|| {
        Failure::input(format!(
            "{option} names process {id}, but the ids are 0 to {last}"
        ))
    })
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    size: SizeArgs,
    /// Show only these processes [default: all, up to n=16384]
    #[arg(long, value_name = "IDS", value_delimiter = ',', value_parser = id)]
    processes: Vec<Id>,
    /// How to print the clusters
    #[arg(long, value_enum, ignore_case = true, default_value_t = Format::Text)]
    format: Format,
}

pub fn run(args: Args) -> Outcome {
    let topology = args.size.topology()?;
    let named = (args.processes.iter()).map(|&id| process(topology, "--processes", id));
    let mut rows: Vec<_> = named.try_collect()?;
    if rows.is_empty() {
        if topology.size() > MAX_WHOLE_TABLE {
            return Err(Failure::input(format!(
                "the whole table is printed up to n={MAX_WHOLE_TABLE}; pick rows with --processes"
            )));
        }
        rows.extend(topology.processes());
    }
    let mut out = BufWriter::new(Stdout);
    match args.format {
        Format::Text => write_text(&mut out, topology, &rows)?,
        Format::Json => write_json(&mut out, topology, &rows)?,
    }
    out.flush()?;
    Ok(Exit::Success)
}

fn write_text(out: &mut impl Write, topology: Topology, rows: &[ProcessId]) -> io::Result<()> {
    let (n, dimension) = (topology.size(), topology.dimension());
    writeln!(
        out,
        "n={n}: process i, then C(i,s) for s = 1 to {dimension}, each in the order that i tries it"
    )?;
    let width = (n - 1).to_string().len();
    for &i in rows {
        write!(out, "{:width$}:", i.0)?;
        for s in topology.clusters() {
            let members = topology.members(i, s);
            let members = members.format_with(" ", |j, f| f(&format_args!("{:width$}", j.0)));
            write!(out, " [{members}]")?;
        }
        writeln!(out)?;
    }
    Ok(())
}

/// Written as it is computed, as the table can be far larger than memory should be.
fn write_json(out: &mut impl Write, topology: Topology, rows: &[ProcessId]) -> io::Result<()> {
    let clusters = rows.iter().format_with(", ", |&i, f| {
        let row = topology.clusters().format_with(",", |s, f| {
            let members = topology.members(i, s).map(|j| j.0);
            f(&format_args!("[{}]", members.format(",")))
        });
        f(&format_args!("[{row}]"))
    });
    let (n, processes) = (topology.size(), rows.iter().map(|i| i.0).format(","));
    writeln!(
        out,
        r#"{{"n": {n}, "processes": [{processes}], "clusters": [{clusters}]}}"#
    )
}
