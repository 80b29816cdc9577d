//! `vcube node`: broadcasts each line of stdin, and prints each delivery.

mod http;
mod input;
mod logs;
mod output;
mod signals;
#[cfg(unix)]
mod supervisor;

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use tokio::time::timeout;
use tracing::info;
use vcube_node::{Address, Config, Error, Fence, Node, Phase, ProcessId, Storage, StoreFault};

use self::input::Reader;
use self::output::Printer;
pub use self::signals::Signals;
use super::cluster;
use crate::exit::{Exit, Failure, Outcome};
use crate::stdio::Blocking;

#[derive(clap::Args)]
pub struct Args {
    /// The cluster file that `vcube cluster init` wrote
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Which node of the cluster this is
    #[arg(long, value_name = "K")]
    id: u32,
    /// Append the protocol's steps to this file, for `vcube conform --recording`
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Print membership events and the start of each stream too
    #[arg(long)]
    events: bool,
    /// Listen here, and not where the other nodes dial
    #[arg(long, value_name = "ADDR")]
    listen: Option<Address>,
    /// Where to note the incarnation [default: node-K.state beside the cluster file]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// Keep the node's store in this folder, which implies storage = "disk" [default: node-K.data
    /// beside the state file]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Stop once no more than half of the cluster is up
    #[arg(long, help_heading = OVERRIDES)]
    require_majority: bool,
    /// Suspect a peer that has been silent for this long
    #[arg(long, value_name = "MS", help_heading = OVERRIDES)]
    failure_timeout_ms: Option<u64>,
    /// Fence a node that has held a broadcast up for this long
    #[arg(long, value_name = "MS", help_heading = OVERRIDES)]
    stall_limit_ms: Option<u64>,
    /// Start without the nodes that have not appeared by then
    #[arg(long, value_name = "MS", help_heading = OVERRIDES)]
    startup_timeout_ms: Option<u64>,
    #[command(flatten)]
    http: http::HttpArgs,
}

const OVERRIDES: &str = "Overrides of the cluster file";

pub fn run(args: Args) -> Outcome {
    let config = configure(&args)?;
    let (log, scribe) = logs::spawn(Blocking(io::stderr()));
    let writer = log.clone();
    tracing_subscriber::fmt()
        .with_writer(move || writer.clone())
        .with_target(false)
        .log_internal_errors(false)
        .init();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(serve(config, &args));
    // A look-up of a host name may still be waiting.
    runtime.shutdown_background();
    scribe.finish(log);
    outcome
}

fn configure(args: &Args) -> Result<Config, Failure> {
    let config = Config::load(&args.config, ProcessId(args.id));
    let mut config = config.map_err(|error| cluster::failure(&error))?;
    config.record = args.record.clone();
    config.listen = args.listen.clone().unwrap_or(config.listen);
    config.state_file = args.state.clone().or(config.state_file);
    config.data_dir = args.data.clone();
    let settings = &mut config.settings;
    if args.data.is_some() {
        settings.storage = Storage::Disk;
    }
    let millis = |ms: Option<u64>| ms.map(Duration::from_millis);
    settings.require_majority |= args.require_majority;
    settings.failure_timeout = millis(args.failure_timeout_ms).unwrap_or(settings.failure_timeout);
    settings.stall_limit = millis(args.stall_limit_ms).unwrap_or(settings.stall_limit);
    settings.startup_timeout = millis(args.startup_timeout_ms).or(settings.startup_timeout);
    Ok(config)
}

async fn serve(config: Config, args: &Args) -> Outcome {
    let stall_limit = config.settings.stall_limit;
    let failure_timeout = config.settings.failure_timeout;
    let mut signals = Signals::new()?;
    #[cfg(unix)]
    let supervisor = supervisor::Supervisor::new()?;
    let options = args.http.options().map_err(Failure::input)?;
    // It may have to wait for its own name to resolve.
    let (node, events) = tokio::select! {
        biased;
        joined = vcube_node::join(config) => joined.map_err(failure)?,
        () = signals.next() => return Ok(Exit::Success),
    };
    let http = args.http.bind(&node, options).await.map_err(failure)?;
    let printer = Printer::spawn(node.clone(), events, http, args.events);
    let mut reader = Reader::spawn(node.clone());

    #[cfg(unix)]
    let supervision = supervisor.watch(node.clone());

    let stopped = tokio::select! {
        stopped = node.stopped() => Some(stopped),
        () = signals.next() => None,
    };
    #[cfg(unix)]
    supervision.stopping();
    let finish = async {
        let stopped = match stopped {
            Some(stopped) => stopped,
            None => leave(&node, &mut reader, failure_timeout).await,
        };
        let stuck = matches!(stopped, Err(Error::Fenced(Fence::Stalled(_))));
        let printed = printer
            .finish(if stuck {
                Duration::from_secs(1)
            } else {
                stall_limit
            })
            .await;
        stopped.map_err(failure)?;
        printed?;
        if reader.has_unsent() {
            return Err(Failure::internal(
                "the last of what was read from stdin was not broadcast",
            ));
        }
        info!("left the cluster");
        Ok(Exit::Success)
    };
    tokio::select! {
        outcome = finish => outcome,
        () = signals.next() => Err(Failure::internal("a signal stopped the node before it had finished")),
    }
}

async fn leave(node: &Node, reader: &mut Reader, patience: Duration) -> Result<(), Error> {
    info!("finishing the pending broadcasts; a second signal stops the node at once");
    // In a running cluster the send queue drains, or whoever holds it up is fenced.
    if timeout(patience, reader.drain()).await.is_err() && node.status().phase != Phase::Starting {
        reader.drain().await;
    }
    node.shutdown().await
}

fn failure(error: Error) -> Failure {
    match error {
        Error::Config(error) => cluster::failure(&error),
        // A supervisor must not start it again.
        Error::Retired { .. } => Failure::input(error),
        // Starting again cannot help with the others, which a supervisor learns from the code.
        Error::Store { ref fault, .. }
            if !matches!(fault, StoreFault::Io(_) | StoreFault::Locked) =>
        {
            Failure::input(error)
        }
        _ => Failure::internal(error),
    }
}
