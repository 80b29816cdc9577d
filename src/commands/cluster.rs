//! `vcube cluster`: creates the files that a cluster needs, and changes its members.

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use vcube_node::{Address, ConfigError, Guarantee, MAX_NODES, ProcessId, Storage};

use crate::exit::{Exit, Failure, Outcome};
use crate::stdio::Stdout;

const DEFAULT_PORT: u16 = 7400;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Write a cluster file, a CA, and a certificate and key per node; nothing is overwritten
    Init(Init),
    /// List one more node in the cluster file, with the next id, and make its certificate
    Add(Add),
    /// Mark a node in the cluster file as gone for good
    Retire(Retire),
}

#[derive(clap::Args)]
struct Add {
    /// The folder that holds cluster.toml, ca.pem and ca.key
    #[arg(long)]
    dir: PathBuf,
    /// Where the other nodes dial the new one: IPv4, [IPv6] or a host name, and a port
    #[arg(long, value_name = "HOST:PORT")]
    address: Address,
}

#[derive(clap::Args)]
struct Retire {
    /// The folder that holds cluster.toml
    #[arg(long)]
    dir: PathBuf,
    /// The node to retire; its id is never used again
    #[arg(long, value_name = "K")]
    id: u32,
}

#[derive(clap::Args)]
struct Init {
    /// The number of nodes
    #[arg(short, value_parser = clap::value_parser!(u16).range(2..=MAX_NODES as i64))]
    n: u16,
    /// The folder to write to; it is created if need be
    #[arg(long)]
    dir: PathBuf,
    /// Put node K at 127.0.0.1, on this port plus K
    #[arg(long, value_name = "PORT", default_value_t = DEFAULT_PORT, conflicts_with = "addresses")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    base_port: u16,
    /// One HOST:PORT per node, separated by commas: IPv4, [IPv6] or a host name
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    addresses: Vec<Address>,
    /// Do not finish the broadcasts of a source that crashes
    #[arg(long)]
    best_effort: bool,
    /// Where the nodes keep their messages
    #[arg(long, value_enum, ignore_case = true, default_value_t = StorageArg::Memory)]
    storage: StorageArg,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum StorageArg {
    /// A node that restarts may miss what was sent while it was away
    Memory,
    /// A restart loses nothing, since each message is synced before it is acknowledged
    Disk,
}

pub fn run(args: Args) -> Outcome {
    match args.command {
        Command::Init(args) => init(args),
        Command::Add(args) => add(&args),
        Command::Retire(args) => retire(&args),
    }
}

const RELOAD: &str = "Give every node the new cluster file, and send it SIGHUP or restart it.";

fn add(Add { dir, address }: &Add) -> Outcome {
    let id = vcube_node::add_node(dir, address).map_err(|error| failure(&error))?;
    let file = cluster_file(dir);
    // In one write, or `head -1` could make a change that was made look like one that failed.
    let advice = format!(
        "Added node {id} at {address} to {file}.\n{RELOAD}\n\
         Then start the new node, which also needs the CA's certificate, node-{id}.pem and \
         node-{id}.key:\n  vcube node --config {file} --id {id}\n"
    );
    Stdout.write_all(advice.as_bytes())?;
    Ok(Exit::Success)
}

fn retire(Retire { dir, id }: &Retire) -> Outcome {
    vcube_node::retire_node(dir, ProcessId(*id)).map_err(|error| failure(&error))?;
    let file = cluster_file(dir);
    let advice = format!("Retired node {id} in {file}.\n{RELOAD}\n");
    Stdout.write_all(advice.as_bytes())?;
    Ok(Exit::Success)
}

fn cluster_file(dir: &Path) -> String {
    vcube_text::printable(&dir.join("cluster.toml").to_string_lossy())
}

fn init(init: Init) -> Outcome {
    let guarantee = match init.best_effort {
        true => Guarantee::BestEffort,
        false => Guarantee::Reliable,
    };
    let storage = match init.storage {
        StorageArg::Memory => Storage::Memory,
        StorageArg::Disk => Storage::Disk,
    };
    let addresses = addresses(&init)?;
    let file = vcube_node::init_cluster_with_storage(&init.dir, &addresses, guarantee, storage);
    let file = file.map_err(|error| failure(&error))?;
    let file = vcube_text::printable(&file.to_string_lossy());
    let mut stdout = Stdout;
    writeln!(stdout, "Wrote {file}, a CA, and keys for {} nodes.", init.n)?;
    writeln!(stdout, "Start each node, from 0 to {}, with:", init.n - 1)?;
    writeln!(stdout, "  vcube node --config {file} --id 0")?;
    Ok(Exit::Success)
}

fn addresses(init: &Init) -> Result<Vec<Address>, Failure> {
    let (n, base) = (init.n, init.base_port);
    match (init.addresses.len(), base.checked_add(n - 1)) {
        (0, Some(last)) => Ok((base..=last).map(loopback).collect()),
        (0, None) => Err(Failure::input(format!(
            "{n} ports from {base} would pass 65535"
        ))),
        (count, _) if count == usize::from(n) => Ok(init.addresses.clone()),
        (count, _) => Err(Failure::input(format!(
            "-n is {n}, but --addresses lists {count}"
        ))),
    }
}

pub fn loopback(port: u16) -> Address {
    SocketAddr::from((Ipv4Addr::LOCALHOST, port)).into()
}

pub fn failure(error: &ConfigError) -> Failure {
    match error {
        // Neither needs the files changed, so a supervisor should try again.
        ConfigError::Write { .. } | ConfigError::NotYetValid { .. } => Failure::internal(error),
        _ => Failure::input(error),
    }
}
