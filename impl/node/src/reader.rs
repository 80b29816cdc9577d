//! Notices that a slow reader of this node's events is holding broadcasts up, and says so.
//!
//! The queue of a reader that is slow, and not stuck, keeps dipping under its limit. So what counts
//! is the share of each period for which the queue was full.

use std::net::SocketAddr;
use std::time::Duration;

use serde::Serialize;
use tokio::time::Instant;
use tracing::{info, warn};

use crate::queues::{Shared, lock};

const PERIOD: Duration = Duration::from_secs(1);
const REMINDER_INTERVAL: Duration = Duration::from_secs(30);

/// Who takes a node's events so slowly that every broadcast in the cluster waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SlowReader {
    /// The reader of the [`Events`](crate::Events). For `vcube node`, that is the reader of stdout.
    Application,
    /// A client of the HTTP service whose stream cannot be resumed.
    HttpStream,
}

/// Adds up the time for which something was so.
#[derive(Debug, Default)]
struct Stopwatch {
    total: Duration,
    since: Option<Instant>,
}

impl Stopwatch {
    fn set(&mut self, running: bool, now: Instant) {
        let since = std::mem::replace(&mut self.since, running.then_some(now));
        self.total += since.map_or(Duration::ZERO, |since| now - since);
    }

    /// The total since the last lap.
    fn lap(&mut self, now: Instant) -> Duration {
        self.set(self.since.is_some(), now);
        std::mem::take(&mut self.total)
    }
}

/// What is known of the readers, beyond the engine's task.
#[derive(Debug, Default)]
pub(crate) struct Readers {
    pub slow: Option<SlowReader>,
    /// The time that the application spends waiting for HTTP streams.
    streams: Stopwatch,
    /// The client that it waited for last.
    client: Option<SocketAddr>,
}

/// While this lives, the application is waiting for a client's stream.
pub(crate) struct StreamWait<'a>(&'a Shared);

impl<'a> StreamWait<'a> {
    pub fn new(shared: &'a Shared, client: SocketAddr) -> Self {
        let mut readers = lock(&shared.readers);
        readers.streams.set(true, Instant::now());
        readers.client = Some(client);
        Self(shared)
    }
}

impl Drop for StreamWait<'_> {
    fn drop(&mut self) {
        lock(&self.0.readers).streams.set(false, Instant::now());
    }
}

/// The engine's watch on the event queue.
#[derive(Default)]
pub(crate) struct ReaderWatch {
    period_start: Option<Instant>,
    full: Stopwatch,
    last_warning: Option<Instant>,
    /// Whether the log's last word is that the reader is slow.
    has_warned: bool,
}

impl ReaderWatch {
    /// Takes in whether the queue is full at the end of a turn.
    pub fn observe(&mut self, shared: &Shared, is_full: bool) {
        let now = Instant::now();
        self.full.set(is_full, now);
        let period = now - *self.period_start.get_or_insert(now);
        if period < PERIOD {
            return;
        }
        self.period_start = Some(now);
        let mut readers = lock(&shared.readers);
        let (full, streams) = (self.full.lap(now), readers.streams.lap(now));
        let was_slow = readers.slow.is_some();
        // The two thresholds keep a reader that barely keeps up from flapping.
        let is_slow = full > period / if was_slow { 10 } else { 2 };
        let client = readers.client.filter(|_| streams > full / 2);
        readers.slow = is_slow.then_some(match client {
            Some(_) => SlowReader::HttpStream,
            None => SlowReader::Application,
        });
        drop(readers);
        (shared.counters.slow_reader_spells).add(usize::from(is_slow && !was_slow));
        if is_slow {
            self.warn(client, now);
        } else if std::mem::take(&mut self.has_warned) {
            info!("the slow reader no longer holds broadcasts up");
        }
    }

    fn warn(&mut self, client: Option<SocketAddr>, now: Instant) {
        if (self.last_warning).is_some_and(|last| now - last < REMINDER_INTERVAL) {
            return;
        }
        (self.last_warning, self.has_warned) = (Some(now), true);
        let problem = "a slow reader holds up every node's broadcasts: the event queue is full";
        match client {
            Some(client) => warn!(
                "{problem}, behind the HTTP stream of {client}; a stream with `after=now` slows \
                 nobody"
            ),
            None => warn!("{problem}, behind the application (for `vcube node`, stdout)"),
        }
    }
}
