//! The bounds that only a Maelstrom program has.

use std::time::Duration;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serializer};

use super::{Instance, InstanceError, Layout};

const PATIENCE: Duration = Duration::from_secs(30);
const MIN_PATIENCE: Duration = Duration::from_millis(10);
const MAX_PATIENCE: Duration = Duration::from_secs(3600);

impl Instance {
    /// Whether it runs a Maelstrom program, which is a [`Timed`](crate::user::Timed) handler.
    pub fn is_timed(&self) -> bool {
        self.topology.is_some() || self.patience.is_some()
    }

    /// Makes it an instance of a Maelstrom program, and gives its topology and patience. Those that
    /// are not set become `grid` and 30 s.
    pub fn make_timed(&mut self) -> (Layout, Duration) {
        (
            *self.topology.get_or_insert_default(),
            *self.patience.get_or_insert(PATIENCE),
        )
    }

    pub(crate) fn patience_or_default(&self) -> Duration {
        self.patience.unwrap_or(PATIENCE)
    }

    pub(super) fn validate_timed(&self) -> Result<(), InstanceError> {
        let patience = self.patience_or_default();
        let cause = if !self.is_timed() {
            return Ok(());
        } else if self.handler.is_none() {
            "topology and patience need a Maelstrom program".into()
        } else if !(MIN_PATIENCE..=MAX_PATIENCE).contains(&patience) {
            let [given, least, most] =
                [patience, MIN_PATIENCE, MAX_PATIENCE].map(|it| it.as_secs_f64());
            format!("patience is {given}, but must be from {least} to {most} seconds")
        } else if self.recoveries > 0 {
            "a Maelstrom program never restarts, so recoveries must be 0".into()
        } else if self.suspicions > 0 {
            "a Maelstrom program gets no notices, so suspicions must be 0".into()
        } else {
            return Ok(());
        };
        Err(InstanceError(cause))
    }
}

/// Writes a time as a number of seconds.
pub(super) fn to_seconds<S: Serializer>(time: &Option<Duration>, to: S) -> Result<S::Ok, S::Error> {
    match time.unwrap_or_default() {
        time if time.subsec_nanos() == 0 => to.serialize_u64(time.as_secs()),
        time => to.serialize_f64(time.as_secs_f64()),
    }
}

pub(super) fn from_seconds<'a, D: Deserializer<'a>>(from: D) -> Result<Option<Duration>, D::Error> {
    let time = Duration::try_from_secs_f64(f64::deserialize(from)?);
    (time.map(Some)).map_err(|_| D::Error::custom("expected a number of seconds, such as 30"))
}
