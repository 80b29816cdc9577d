//! `vcube conform`: holds the protocol core, a user's handler or a recorded run to the model.

mod output;
mod recordings;

use std::path::PathBuf;

use itertools::Itertools;
use vcube_conformance::{self as conformance, Core, Implementation, RandomOptions, UserHandler};
use vcube_model::{
    Fault, Id, Instance, MAX_LARGE_PROCESSES, MAX_PROCESSES, OnGap, Protocol, Trace, TraceError,
};

use self::output::{Format, Output};
use crate::exec::ExecArgs;
use crate::exit::{Failure, Outcome};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Kind {
    /// The clusters, every transition of small instances, then whole nodes
    Exhaustive,
    /// Random schedules of larger instances
    Random,
    /// The schedules on which the paper's algorithms fail
    Findings,
}

macro_rules! saved {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../specs/traces/", $name, ".json")))),*]
    };
}

/// The saved counterexamples, built in so that an installed binary has them.
const FINDINGS: &[(&str, &str)] = saved![
    "finding-1",
    "finding-2",
    "finding-3",
    "finding-3-n16",
    "finding-4",
    "finding-5",
    "finding-7",
    "healing-catch-up",
    "healing-neighbors-only",
    "healing-no-backlog",
    "members",
    "reboot",
    "relay-acks-at-once",
    "rejoin-early-join",
    "rejoin-no-roster"
];

/// The options that shape the built-in set.
const BUILT_IN: [&str; 5] = ["only", "full", "cases", "seed", "max_n"];

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("scope").args(["n", "exec"]).multiple(true))]
pub struct Args {
    /// Check the recordings of one run, in place of the core
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = BUILT_IN)]
    #[arg(conflicts_with_all = ["trace", "protocol", "fault", "save_traces", "exec"])]
    recording: Vec<PathBuf>,
    /// Claim that the recorded run is at rest, so that anything outstanding is a failure
    #[arg(long, requires = "recording", conflicts_with_all = BUILT_IN)]
    #[arg(conflicts_with_all = ["trace", "protocol", "fault", "save_traces", "exec"])]
    finished: bool,
    /// Run the schedules of saved traces on the core
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = BUILT_IN)]
    #[arg(conflicts_with_all = ["protocol", "fault"])]
    trace: Vec<PathBuf>,
    /// Run only these kinds of comparison [default: all]
    #[arg(
        long,
        value_name = "KINDS",
        value_enum,
        ignore_case = true,
        value_delimiter = ','
    )]
    only: Vec<Kind>,
    /// Add larger exhaustive instances, with four times the transitions
    #[arg(long)]
    full: bool,
    /// The number of random schedules
    #[arg(long, value_name = "K", default_value_t = RandomOptions::default().cases)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    cases: u32,
    /// The seed of the random schedules
    #[arg(long, value_name = "S", default_value_t = RandomOptions::default().seed)]
    seed: u64,
    /// The most processes in a random schedule
    #[arg(long, value_name = "N", default_value_t = MAX_LARGE_PROCESSES)]
    #[arg(value_parser = clap::value_parser!(u32).range(2..=i64::from(MAX_LARGE_PROCESSES)))]
    max_n: u32,
    /// Seed a bug in the model, where it applies, to see a divergence reported
    #[arg(long, value_name = "NAME")]
    fault: Option<Fault>,
    /// Write a divergence to DIR/divergence.json [default: a new temporary folder]
    #[arg(long, value_name = "DIR")]
    save_traces: Option<PathBuf>,
    /// How to print the report
    #[arg(long, value_enum, ignore_case = true, default_value_t = Format::Text)]
    format: Format,
    #[command(flatten)]
    exec: ExecArgs,
    #[command(flatten)]
    instance: OneInstance,
}

#[derive(clap::Args)]
#[command(next_help_heading = "One exhaustive instance, in place of the built-in set")]
struct OneInstance {
    /// tree, best-effort, reliable or detector. With --exec and no -n, keeps the set to it
    #[arg(long, requires = "scope")]
    protocol: Option<Protocol>,
    /// The number of processes
    #[arg(short, requires = "protocol", conflicts_with_all = BUILT_IN)]
    n: Option<u32>,
    /// The most crashes in one run
    #[arg(long, value_name = "F", default_value_t = 1, requires = "n")]
    crashes: u32,
    /// The most restarts in one run
    #[arg(long, value_name = "R", default_value_t = 0, requires = "n")]
    recoveries: u32,
    /// The most sessions between live processes that break in one run
    #[arg(long, value_name = "C", default_value_t = 0, requires = "n")]
    cuts: u32,
    /// The most reboots in one run. Above 0, the processes have disks
    #[arg(long, value_name = "R", default_value_t = 0, requires = "n")]
    reboots: u32,
    /// How many of the highest ids start vacant, and may join
    #[arg(long, value_name = "J", default_value_t = 0, requires = "n")]
    joins: u32,
    /// The most ids that are retired in one run
    #[arg(long, value_name = "K", default_value_t = 0, requires = "n")]
    retirements: u32,
    /// With cuts, how many messages of a stream a process retains [default: all]
    #[arg(long, value_name = "K", requires = "n")]
    retain: Option<u32>,
    /// What to do when a message is lost: stop or skip
    #[arg(long, default_value_t, requires = "n")]
    on_gap: OnGap,
    /// How many messages each source broadcasts
    #[arg(long, value_name = "M", default_value_t = 1, requires = "n")]
    messages: u32,
    /// Who broadcasts
    #[arg(
        long,
        value_name = "IDS",
        value_delimiter = ',',
        default_value = "0",
        requires = "n"
    )]
    #[arg(value_parser = crate::arguments::id)]
    sources: Vec<Id>,
}

impl OneInstance {
    fn instance(&self, fault: Option<Fault>) -> Option<Instance> {
        let mut instance = Instance::new(self.protocol?, self.n?);
        instance.crashes = self.crashes;
        instance.recoveries = self.recoveries;
        instance.cuts = self.cuts;
        instance.reboots = self.reboots;
        instance.joins = self.joins;
        instance.retirements = self.retirements;
        instance.retain = self.retain;
        instance.on_gap = self.on_gap;
        instance.messages = self.messages;
        instance.sources = self.sources.clone();
        instance.fault = fault;
        Some(instance)
    }
}

pub fn run(args: Args) -> Outcome {
    if !args.recording.is_empty() {
        return recordings::run(&args.recording, args.finished, args.format);
    }
    let runner = args.exec.runner()?;
    let command = runner.as_ref().map(|runner| runner.name().to_owned());
    let mut output = Output::new(args.format, args.save_traces.clone(), command)?;
    match runner {
        None => compare(&Core, &args, &mut output)?,
        Some(_) if args.instance.protocol == Some(Protocol::Detector) => {
            return Err(Failure::input("a handler of your own has no detector"));
        }
        Some(runner) => {
            let handler = UserHandler::new(runner.clone(), args.instance.protocol);
            compare(&handler, &args, &mut output)?;
            runner.audit(|| false).map_err(Failure::input)?;
        }
    }
    output.finish()
}

fn compare(it: &impl Implementation, args: &Args, output: &mut Output) -> Result<(), Failure> {
    if let Some(instance) = args.instance.instance(args.fault) {
        output.compare("exhaustive", &instance, || {
            conformance::exhaustive_with(it, &instance)
        })?;
    } else if args.trace.is_empty() {
        built_in(it, args, output)?;
    }
    for path in &args.trace {
        let trace = conformance::load_trace(path).map_err(|error| match error {
            TraceError::Read(_) => Failure::input(error),
            _ => Failure::input(format!("{}: {error}", path.display())),
        })?;
        output.compare("schedule", &path.display(), || {
            conformance::schedule_with(it, &trace)
        })?;
    }
    Ok(())
}

fn built_in(it: &impl Implementation, args: &Args, output: &mut Output) -> Result<(), Failure> {
    let wanted = |kind| args.only.is_empty() || args.only.contains(&kind);
    if args.fault.is_some() && !wanted(Kind::Exhaustive) && !wanted(Kind::Random) {
        return Err(Failure::input("--fault does not apply to the findings"));
    }
    let is_core = !output.is_of_handler();
    let applies = |instance: &Instance| {
        let is_plain = instance.recoveries == 0 && !instance.heals();
        is_core || is_plain && it.protocols().contains(&instance.protocol)
    };
    if wanted(Kind::Exhaustive) && is_core {
        let sizes = format!("n=2 to {MAX_PROCESSES}, and some up to {MAX_LARGE_PROCESSES}");
        let clusters = |count| serde_json::json!({ "clusters": count });
        output.compare("topology", &sizes, || conformance::topology().map(clusters))?;
    }
    if wanted(Kind::Exhaustive) {
        let instances = match args.full {
            true => conformance::full_instances(),
            false => conformance::quick_instances(),
        };
        for mut instance in instances.into_iter().filter(applies) {
            instance.fault = args.fault;
            instance.fault = instance.validate().ok().and(args.fault);
            output.compare("exhaustive", &instance, || {
                conformance::exhaustive_with(it, &instance)
            })?;
        }
    }
    if wanted(Kind::Exhaustive) && is_core {
        for (mut instance, upsets) in conformance::node_instances(args.full) {
            let Instance {
                protocol,
                n,
                messages,
                ..
            } = instance;
            let sources = instance.sources.iter().format(",");
            let limit = (instance.retain).map(|most| format!(", retaining {most}"));
            let features = [
                (instance.reboots, ", with disks"),
                (
                    instance.joins + instance.retirements,
                    ", with changes of members",
                ),
                (instance.sidelines, ", with sidelining"),
            ];
            let features = features
                .iter()
                .filter(|it| it.0 > 0)
                .map(|it| it.1)
                .join("");
            let subject = format!(
                "whole nodes: {protocol}, n={n}, {messages} messages from {sources}{}{features}, upsets up to {upsets}",
                limit.unwrap_or_default()
            );
            instance.fault = args.fault;
            output.compare("exhaustive", &subject, || {
                conformance::exhaustive_nodes(&instance, upsets)
            })?;
        }
        output.compare("scripted", &"whole nodes", || {
            conformance::scripted_nodes(args.fault)
        })?;
    }
    if wanted(Kind::Random) {
        let mut options = RandomOptions::default();
        (options.cases, options.seed) = (args.cases, args.seed);
        (options.max_n, options.fault) = (args.max_n, args.fault);
        let subject = format!("seed {}", args.seed);
        output.compare("random", &subject, || conformance::random_with(it, options))?;
        if is_core {
            output.compare("random", &format!("{subject}, with cuts"), || {
                conformance::random_with_cuts(options)
            })?;
            output.compare("random", &format!("{subject}, whole nodes"), || {
                conformance::random_nodes(options)
            })?;
        }
    }
    if wanted(Kind::Findings) {
        for (name, text) in FINDINGS {
            let trace = Trace::from_json(text).map_err(Failure::internal)?;
            if applies(&trace.instance) {
                output.compare("finding", &name, || conformance::schedule_with(it, &trace))?;
            }
        }
    }
    Ok(())
}
