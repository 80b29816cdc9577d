//! Three `vcube node` processes, in memory and on disk, beside three replicas of a NATS JetStream
//! file stream. It needs Linux. docs/cluster/benchmark.md has the method and the figures.

mod cluster;
mod http;
mod load;
mod nats;
mod restarts;
mod server;
mod throughput;

use std::error::Error;
use std::path::Path;
use std::process::ExitCode;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const NODES: usize = 3;
const MESSAGE: [u8; 256] = [b'x'; 256];

const USAGE: &str = "usage: durable PART VCUBE, where VCUBE is a release build of the program
  compare VCUBE       memory, disk and NATS JetStream (needs nats-server)
  versus VCUBE OTHER  memory, beside another build
  restart VCUBE       the time until a node with 1 GiB stored is ready
  growth VCUBE        the bytes that a post takes, before and after 100 restarts
The stores are in TMPDIR, which must be on a disk.";

fn run(args: &[&str]) -> Result<()> {
    match args {
        ["compare", vcube] => throughput::compare(Path::new(vcube)),
        ["versus", vcube, other] => throughput::versus([vcube, other].map(Path::new)),
        ["restart", vcube] => restarts::with_a_full_store(Path::new(vcube)),
        ["growth", vcube] => restarts::growth(Path::new(vcube)),
        _ => Err(USAGE.into()),
    }
}

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match run(&args.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            eprintln!("error: {cause}");
            ExitCode::FAILURE
        }
    }
}
