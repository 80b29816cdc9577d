//! `vcube tree`: prints or draws the spanning tree, given crashes that every process knows of.

mod svg;

use std::io::{self, BufWriter, Write};

use itertools::Itertools;
use vcube_model::Id;
use vcube_proto::{Subtree, TreeShape};

use super::topology::{SizeArgs, process};
use crate::arguments::id;
use crate::exit::{Exit, Failure, Outcome};
use crate::stdio::Stdout;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Dot,
    Svg,
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    size: SizeArgs,
    /// The root
    #[arg(long, value_name = "S", value_parser = id, default_value = "0")]
    source: Id,
    /// The processes that everyone knows to have crashed
    #[arg(long, value_name = "IDS", value_delimiter = ',', value_parser = id)]
    crashed: Vec<Id>,
    /// How to print the tree
    #[arg(long, value_enum, ignore_case = true, default_value_t = Format::Text)]
    format: Format,
}

pub fn run(args: Args) -> Outcome {
    let topology = args.size.topology()?;
    let source = process(topology, "--source", args.source)?;
    let crashed = (args.crashed.iter()).map(|&id| process(topology, "--crashed", id));
    let crashed: Vec<_> = crashed.try_collect()?;
    if args.crashed.contains(&args.source) {
        return Err(Failure::input(format!(
            "the source, {}, is among the crashed; pick a live one with --source",
            args.source
        )));
    }
    if args.format == Format::Svg && topology.size() > svg::MAX_SIZE {
        return Err(Failure::input(format!(
            "svg is drawn up to n={}; use dot, json or text",
            svg::MAX_SIZE
        )));
    }
    let tree = TreeShape::new(topology, source, crashed).map_err(Failure::input)?;
    let mut out = BufWriter::new(Stdout);
    match args.format {
        Format::Text => write_text(&mut out, &tree)?,
        Format::Json => write_json(&mut out, &tree)?,
        Format::Dot => write_dot(&mut out, &tree)?,
        Format::Svg => svg::write(&mut out, &tree)?,
    }
    out.flush()?;
    Ok(Exit::Success)
}

fn write_text(out: &mut impl Write, tree: &TreeShape) -> io::Result<()> {
    fn below(
        out: &mut impl Write,
        tree: &TreeShape,
        node: Subtree,
        margin: &str,
    ) -> io::Result<()> {
        let mut children = tree.children(node).peekable();
        while let Some(child) = children.next() {
            let (branch, trunk) = match children.peek() {
                Some(_) => ("├─", "│  "),
                None => ("└─", "   "),
            };
            writeln!(out, "{margin}{branch} {}", child.id.0)?;
            below(out, tree, child, &format!("{margin}{trunk}"))?;
        }
        Ok(())
    }
    writeln!(out, "{}", tree.root().id.0)?;
    below(out, tree, tree.root(), "")?;
    let (count, depth, out_degree) = (tree.edges().len(), tree.depth(), tree.out_degree());
    writeln!(
        out,
        "\n{tree}: edges {count}, depth {depth}, out-degree {out_degree}"
    )
}

fn write_json(out: &mut impl Write, tree: &TreeShape) -> io::Result<()> {
    let edges = tree.edges();
    writeln!(
        out,
        r#"{{"n": {}, "source": {}, "crashed": [{}], "depth": {}, "out_degree": {}, "edges": [{}]}}"#,
        tree.topology().size(),
        tree.root().id.0,
        tree.crashed().iter().map(|id| id.0).format(","),
        tree.depth(),
        tree.out_degree(),
        (edges.iter()).format_with(", ", |(i, j), f| f(&format_args!("[{},{}]", i.0, j.0))),
    )
}

fn write_dot(out: &mut impl Write, tree: &TreeShape) -> io::Result<()> {
    writeln!(out, "digraph vcube {{\n  label=\"{tree}\";")?;
    writeln!(out, "  node [shape=circle];")?;
    writeln!(out, "  {} [shape=doublecircle];", tree.root().id.0)?;
    for id in tree.crashed() {
        writeln!(out, "  {} [style=dashed, fontcolor=gray40];", id.0)?;
    }
    for (parent, child) in tree.edges() {
        writeln!(out, "  {} -> {};", parent.0, child.0)?;
    }
    writeln!(out, "}}")
}
