//! The options that `check`, `explore` and `verify` share.

use std::fmt::Display;
use std::num::{NonZeroU64, NonZeroUsize};
use std::str::FromStr;
use std::time::Duration;

use bytesize::ByteSize;
use itertools::Itertools;
use vcube_model::{
    Channels, Engine, Fault, Id, Instance, Layout, OnGap, Options, Property, Protocol, Variant,
    Walks,
};

/// What to model.
#[derive(clap::Args)]
#[command(next_help_heading = "Instance")]
pub struct InstanceArgs {
    #[arg(long, help = one_of("The algorithm; with --maelstrom, best-effort unless given", Protocol::ALL))]
    #[arg(required_unless_present = "maelstrom")]
    protocol: Option<Protocol>,
    #[arg(long, default_value_t, help = one_of("Its reading", Variant::ALL))]
    variant: Variant,
    /// The number of processes, from 2 to 128
    #[arg(short)]
    n: u32,
    /// The most crashes in one run
    #[arg(long, value_name = "F", default_value_t = 1)]
    crashes: u32,
    /// The most restarts in one run
    #[arg(long, value_name = "R", default_value_t = 0)]
    recoveries: u32,
    /// The most sessions between live processes that break in one run
    #[arg(long, value_name = "C", default_value_t = 0)]
    cuts: u32,
    /// The most links that never come back after a cut
    #[arg(long, value_name = "L", default_value_t = 0)]
    severed: u32,
    /// With cuts, the most times that news comes late, such as a HAVE that is overtaken
    #[arg(long, value_name = "T", default_value_t = 0)]
    late: u32,
    /// With cuts, how many messages of a stream a process retains [default: all]
    #[arg(long, value_name = "K")]
    retain: Option<u32>,
    #[arg(long, default_value_t, help = one_of("What to do when a message is lost", OnGap::ALL))]
    on_gap: OnGap,
    /// The most reboots in one run; above 0, processes have disks and keep their identities
    #[arg(long, value_name = "R", default_value_t = 0)]
    reboots: u32,
    /// With reboots, who has a disk and may reboot [default: everyone]
    #[arg(long, value_name = "IDS", value_delimiter = ',', value_parser = id)]
    may_reboot: Option<Vec<Id>>,
    /// How many of the highest ids start vacant, and may join
    #[arg(long, value_name = "J", default_value_t = 0)]
    joins: u32,
    /// The most ids that are retired for good, dead or running
    #[arg(long, value_name = "K", default_value_t = 0)]
    retirements: u32,
    /// The most times that a process leaves a live peer out of its trees
    #[arg(long, value_name = "K", default_value_t = 0)]
    sidelines: u32,
    /// With --late, let a late HAVE leave out streams
    #[arg(long)]
    brief_haves: bool,
    /// Who may crash [default: anyone]
    #[arg(long, value_name = "IDS", value_delimiter = ',', value_parser = id)]
    may_crash: Option<Vec<Id>>,
    /// Who broadcasts
    #[arg(long, value_name = "IDS", value_delimiter = ',', value_parser = id, default_value = "0")]
    sources: Vec<Id>,
    /// How many messages each source broadcasts
    #[arg(long, value_name = "M", default_value_t = 1)]
    messages: u32,
    #[arg(long, default_value_t, help = one_of("The order of delivery", Channels::ALL))]
    channels: Channels,
    #[arg(long, value_name = "NAME", help = one_of("Seed a bug, to see a property fail", Fault::ALL))]
    fault: Option<Fault>,
    /// With a program, the most packets between live processes that are lost
    #[arg(long, value_name = "D", default_value_t = 0)]
    drops: u32,
    /// With a program, the most such packets that arrive twice
    #[arg(long, value_name = "D", default_value_t = 0)]
    duplicates: u32,
    /// With a program, the most timers that fire while the network is not quiet
    #[arg(long, value_name = "K", default_value_t = 1)]
    early_timers: u32,
    /// With --exec, the most wrong notices of a crash; each is taken back in the end
    #[arg(long, value_name = "K", default_value_t = 0)]
    suspicions: u32,
    /// With --exec, tell nobody of crashes
    #[arg(long)]
    no_notices: bool,
    /// With --exec, make `start` the first input of each process
    #[arg(long)]
    start: bool,
    #[arg(long, help = one_of("With --maelstrom, each node's neighbours [default: grid]", Layout::ALL))]
    topology: Option<Layout>,
    /// With --maelstrom, how much of its own time it has to meet the goals after a fault [default: 30]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, allow_negative_numbers = true)]
    patience: Option<Duration>,
    #[arg(
        long = "property",
        value_name = "NAME",
        value_delimiter = ',',
        help = one_of("Check exactly the properties named; repeat for more", Property::ALL),
    )]
    pub properties: Vec<Property>,
}

impl InstanceArgs {
    /// The instance, not yet validated.
    pub fn instance(&self) -> Instance {
        let mut instance = Instance::new(self.protocol.unwrap_or(Protocol::BestEffort), self.n);
        instance.variant = self.variant;
        instance.crashes = self.crashes;
        instance.recoveries = self.recoveries;
        instance.cuts = self.cuts;
        instance.severed = self.severed;
        instance.late = self.late;
        instance.retain = self.retain;
        instance.on_gap = self.on_gap;
        instance.reboots = self.reboots;
        instance.may_reboot = self.may_reboot.clone();
        instance.joins = self.joins;
        instance.retirements = self.retirements;
        instance.sidelines = self.sidelines;
        instance.brief_haves = self.brief_haves;
        instance.may_crash = self.may_crash.clone();
        instance.sources = self.sources.clone();
        instance.messages = self.messages;
        instance.channels = self.channels;
        instance.fault = self.fault;
        instance.drops = self.drops;
        instance.duplicates = self.duplicates;
        instance.early_timers = self.early_timers;
        instance.suspicions = self.suspicions;
        instance.notices = !self.no_notices;
        instance.start = self.start;
        instance.topology = self.topology;
        instance.patience = self.patience;
        instance
    }
}

/// What a search may use.
#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
pub struct LimitArgs {
    /// Search threads [default: all cores]
    #[arg(long, value_name = "T")]
    threads: Option<NonZeroUsize>,
    /// Stop a search after this long, with `unknown`
    #[arg(long, value_name = "SECONDS", value_parser = seconds, allow_negative_numbers = true)]
    timeout: Option<Duration>,
    /// Stop a search before it uses this much, such as 512M or 4GiB [default: most of what is free]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_memory: Option<u64>,
    #[arg(long, default_value_t, help = one_of("How an exhaustive search stores its states", Engine::ALL))]
    engine: Engine,
}

impl LimitArgs {
    /// The default options, within these limits.
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.threads = self.threads;
        options.timeout = self.timeout;
        options.max_memory = self.max_memory;
        options.engine = self.engine;
        options
    }
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Switch {
    On,
    Off,
}

/// How to search.
#[derive(clap::Args)]
#[command(next_help_heading = "Search")]
pub struct SearchArgs {
    /// Leave out runs that only reorder others
    #[arg(long, value_enum, ignore_case = true, default_value_t = Switch::On)]
    reduction: Switch,
    /// Take this many random runs instead; they never say `holds`
    #[arg(long, value_name = "K")]
    walks: Option<NonZeroU64>,
    /// The seed of the random runs [default: 0]
    #[arg(long, value_name = "S", requires = "walks")]
    seed: Option<u64>,
    #[command(flatten)]
    limits: LimitArgs,
}

impl SearchArgs {
    /// The options for checking `properties`.
    pub fn options(&self, properties: &[Property]) -> Options {
        let mut options = self.limits.options();
        options.properties = properties.to_vec();
        options.reduction = self.reduction == Switch::On;
        options.walks = self.walks.map(|count| Walks {
            count: count.get(),
            seed: self.seed.unwrap_or_default(),
        });
        options
    }
}

fn one_of(what: &str, values: &[impl Display]) -> String {
    format!("{what} [possible values: {}]", values.iter().format(", "))
}

/// Parses one item of an IDS list.
pub fn id(text: &str) -> Result<Id, &'static str> {
    let number = text.trim().parse();
    number.map(Id).or(Err(
        "expected process ids with commas between them, such as 0,5",
    ))
}

/// Parses a number of seconds.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let number = f64::from_str(text.trim()).ok();
    let duration = number.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("expected a number of seconds that is not negative, such as 30 or 0.5")
}

fn size(text: &str) -> Result<u64, &'static str> {
    let bytes = ByteSize::from_str(text.trim())
        .ok()
        .map(|size| size.as_u64());
    bytes
        .filter(|&bytes| bytes > 0)
        .ok_or("expected a size above zero, such as 512M or 4GiB")
}
