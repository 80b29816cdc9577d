//! The `[settings]` table of the cluster file.

use std::time::Duration;

use serde::{Deserialize, Deserializer, de};
use vcube_proto::healing::{self, OnGap};
use vcube_proto::{Guarantee, node};

use crate::wire::MAX_BATCH;
use crate::{MAX_NODES, MAX_PAYLOAD};

/// A peer with more than this to fetch is left out of the trees, since a new message would queue
/// behind its backlog. A link of 10 Mbit/s carries this much in a fifth of a second.
const LAG_BYTES: usize = 256 << 10;

/// Where a node keeps its identity and its messages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Storage {
    /// In memory. Each start is a new incarnation, which is not promised older messages.
    #[default]
    Memory,
    /// On disk, synced before anything is acknowledged. A restart loses nothing.
    Disk,
}

/// A node's timeouts and limits. Nodes may differ in all but [`guarantee`](Self::guarantee).
///
/// In the cluster file a duration is a number of milliseconds, and its name ends in `_ms`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// Reliable by default.
    #[serde(deserialize_with = "guarantee")]
    pub guarantee: Guarantee,
    /// Stop once no more than half of the cluster is up. Off by default.
    pub require_majority: bool,
    /// A neighbour that has been quiet for this long is tested: 250 ms by default.
    #[serde(rename = "test_interval_ms", deserialize_with = "millis")]
    pub test_interval: Duration,
    /// A peer that owes an answer and is silent for this long is suspected: 5 s by default.
    #[serde(rename = "failure_timeout_ms", deserialize_with = "millis")]
    pub failure_timeout: Duration,
    /// A peer whose port refuses connections for this long is suspected: 2 s by default, and
    /// 0 in a new cluster's file.
    #[serde(rename = "refusal_timeout_ms", deserialize_with = "millis")]
    pub refusal_timeout: Duration,
    /// A node that holds the others up, with no progress for this long, is fenced: 30 s by default.
    #[serde(rename = "stall_limit_ms", deserialize_with = "millis")]
    pub stall_limit: Duration,
    /// Start without the nodes that have not appeared by then. By default, wait for all.
    #[serde(rename = "startup_timeout_ms", deserialize_with = "some_millis")]
    pub startup_timeout: Option<Duration>,
    /// The size of the send queue, and of the delivery queue: 4 MiB each by default.
    pub queue_bytes: usize,
    /// The most that is kept for nodes that have to catch up: 64 MiB by default. With
    /// [`Storage::Disk`], it is the most of its own messages that no other node has, past which
    /// its broadcasts wait.
    pub retain_bytes: usize,
    /// What to do about messages that were missed and that nobody retains. By default, stop.
    #[serde(deserialize_with = "on_gap")]
    pub on_gap: OnGap,
    /// In memory by default.
    #[serde(deserialize_with = "storage")]
    pub storage: Storage,
    /// With [`Storage::Disk`], the most that is kept for nodes that have to catch up: 16 GiB by
    /// default.
    pub disk_bytes: u64,
}

impl Default for Settings {
    fn default() -> Self {
        let (machine, core) = (node::Settings::default(), healing::Config::default());
        Self {
            guarantee: Guarantee::Reliable,
            require_majority: machine.require_majority,
            test_interval: machine.test_interval,
            failure_timeout: machine.failure_timeout,
            refusal_timeout: machine.refusal_timeout,
            stall_limit: machine.stall_limit,
            startup_timeout: machine.startup_timeout,
            queue_bytes: 4 << 20,
            retain_bytes: core.retain_bytes,
            on_gap: core.on_gap,
            storage: Storage::Memory,
            disk_bytes: 16 << 30,
        }
    }
}

impl Settings {
    pub(crate) fn for_machine(&self) -> node::Settings {
        let mut machine = node::Settings::default();
        machine.require_majority = self.require_majority;
        machine.test_interval = self.test_interval;
        machine.failure_timeout = self.failure_timeout;
        machine.refusal_timeout = self.refusal_timeout;
        machine.stall_limit = self.stall_limit;
        machine.startup_timeout = self.startup_timeout;
        machine
    }

    pub(crate) fn for_core(&self, record: bool) -> healing::Config {
        let mut core = healing::Config::default();
        (core.retain_bytes, core.on_gap) = (self.retain_bytes, self.on_gap);
        core.durable = self.storage == Storage::Disk;
        (core.max_ids, core.lag_bytes, core.brief_haves) = (MAX_NODES as u32, LAG_BYTES, true);
        let broadcast = &mut core.broadcast;
        broadcast.guarantee = self.guarantee;
        broadcast.max_payload_bytes = MAX_PAYLOAD;
        broadcast.max_batch_payloads = MAX_BATCH;
        broadcast.max_batch_bytes = MAX_PAYLOAD.min(self.queue_bytes / 4);
        broadcast.max_queued_payloads = 2 * MAX_BATCH;
        broadcast.max_queued_bytes = 2 * broadcast.max_batch_bytes;
        broadcast.record = record;
        core
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        const WEEK: u128 = 7 * 24 * 3600 * 1000;
        let startup = self.startup_timeout.unwrap_or_default();
        let limits = [
            ("test_interval_ms", self.test_interval.as_millis(), 10, WEEK),
            (
                "failure_timeout_ms",
                self.failure_timeout.as_millis(),
                100,
                WEEK,
            ),
            (
                "refusal_timeout_ms",
                self.refusal_timeout.as_millis(),
                0,
                WEEK,
            ),
            ("stall_limit_ms", self.stall_limit.as_millis(), 100, WEEK),
            ("startup_timeout_ms", startup.as_millis(), 0, WEEK),
            ("queue_bytes", self.queue_bytes as u128, 1 << 10, 1 << 28),
            ("retain_bytes", self.retain_bytes as u128, 0, 1 << 40),
            ("disk_bytes", self.disk_bytes.into(), 0, 1 << 50),
        ];
        for (name, value, least, most) in limits {
            if !(least..=most).contains(&value) {
                return Err(format!(
                    "{name} is {value}, but must be from {least} to {most}"
                ));
            }
        }
        Ok(())
    }
}

/// How the cluster file and the status page spell a guarantee.
pub(crate) fn spelling(guarantee: Guarantee) -> &'static str {
    match guarantee {
        Guarantee::Reliable => "reliable",
        Guarantee::BestEffort => "best-effort",
    }
}

fn guarantee<'de, D: Deserializer<'de>>(input: D) -> Result<Guarantee, D::Error> {
    let text = String::deserialize(input)?;
    let plain = text.trim().to_ascii_lowercase().replace(['_', ' '], "-");
    [Guarantee::Reliable, Guarantee::BestEffort]
        .into_iter()
        .find(|&guarantee| spelling(guarantee) == plain)
        .ok_or_else(|| de::Error::unknown_variant(&text, &["reliable", "best-effort"]))
}

fn on_gap<'de, D: Deserializer<'de>>(input: D) -> Result<OnGap, D::Error> {
    let text = String::deserialize(input)?;
    match text.trim().to_ascii_lowercase().as_str() {
        "stop" => Ok(OnGap::Stop),
        "skip" => Ok(OnGap::Skip),
        _ => Err(de::Error::unknown_variant(&text, &["stop", "skip"])),
    }
}

fn storage<'de, D: Deserializer<'de>>(input: D) -> Result<Storage, D::Error> {
    let text = String::deserialize(input)?;
    match text.trim().to_ascii_lowercase().as_str() {
        "memory" => Ok(Storage::Memory),
        "disk" => Ok(Storage::Disk),
        _ => Err(de::Error::unknown_variant(&text, &["memory", "disk"])),
    }
}

fn millis<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    u64::deserialize(input).map(Duration::from_millis)
}

fn some_millis<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    millis(input).map(Some)
}
