//! The `[settings]` table of the cluster file.

use std::time::Duration;

use serde::{Deserialize, Deserializer, de};
use vcube_proto::Guarantee;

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
    /// The time between the detector's rounds of tests: 250 ms by default.
    #[serde(rename = "test_interval_ms", deserialize_with = "millis")]
    pub test_interval: Duration,
    /// A peer that owes an answer and is silent for this long is suspected: 5 s by default.
    #[serde(rename = "failure_timeout_ms", deserialize_with = "millis")]
    pub failure_timeout: Duration,
    /// A peer whose port refuses connections for this long is suspected: 2 s by default.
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
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            guarantee: Guarantee::Reliable,
            require_majority: false,
            test_interval: Duration::from_millis(250),
            failure_timeout: Duration::from_secs(5),
            refusal_timeout: Duration::from_secs(2),
            stall_limit: Duration::from_secs(30),
            startup_timeout: None,
            queue_bytes: 4 << 20,
        }
    }
}

impl Settings {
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

fn millis<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    u64::deserialize(input).map(Duration::from_millis)
}

fn some_millis<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    millis(input).map(Some)
}
