//! The `vcube` command line.

mod arguments;
mod commands;
mod exec;
mod exit;
mod progress;
mod saving;
mod stdio;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// Model-checked fault-tolerant broadcast on the VCube topology.
#[derive(Parser)]
#[command(name = "vcube", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Search one instance for violations of the protocol's properties
    Check(commands::check::Args),
    /// Run a suite of checks and compare every verdict with the expected one
    Verify(commands::verify::Args),
    /// Browse an instance or a saved trace in Stateright's Explorer
    Explore(commands::explore::Args),
    /// Re-run a saved trace step by step and confirm its verdict
    Replay(commands::replay::Args),
    /// Print the clusters of every process
    Topology(commands::topology::Args),
    /// Print or draw the spanning tree from a source
    Tree(commands::tree::Args),
    /// Hold the protocol core, or a recorded run, to the model
    Conform(commands::conform::Args),
    /// Simulate the broadcast and the paper's baselines
    Simulate(commands::simulate::Args),
    /// Create the files that a cluster needs, or add or retire a node
    Cluster(commands::cluster::Args),
    /// Run one node of a cluster
    Node(commands::node::Args),
    /// Start a local cluster, kill a node in mid-broadcast and show the repair
    Demo(commands::demo::Args),
    /// Print the script that completes these commands in a shell
    Completions(commands::completions::Args),
}

fn main() -> ExitCode {
    let command = Cli::parse().command;
    // A panic is an internal error, and scripts know that as exit code 4.
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| run(command))) {
        Ok(Ok(exit)) => exit.into(),
        Ok(Err(failure)) => failure.report(),
        Err(_) => exit::Failure::internal("a bug in vcube stopped it").report(),
    }
}

fn run(command: Command) -> exit::Outcome {
    match command {
        Command::Check(args) => commands::check::run(args),
        Command::Verify(args) => commands::verify::run(args),
        Command::Explore(args) => commands::explore::run(args),
        Command::Replay(args) => commands::replay::run(args),
        Command::Topology(args) => commands::topology::run(args),
        Command::Tree(args) => commands::tree::run(args),
        Command::Conform(args) => commands::conform::run(args),
        Command::Simulate(args) => commands::simulate::run(args),
        Command::Cluster(args) => commands::cluster::run(args),
        Command::Node(args) => commands::node::run(args),
        Command::Demo(args) => commands::demo::run(args),
        Command::Completions(args) => commands::completions::run(args, Cli::command()),
    }
}
