//! What a post asks for, beside its payload.

use std::ops::RangeInclusive;
use std::time::Duration;

use axum::http::HeaderValue;
use axum::http::request::Parts;

use super::query;
use crate::Reach;

/// In seconds: up to a day.
const TIMEOUTS: RangeInclusive<f64> = 0.001..=86_400.0;
const KEY_LENGTHS: RangeInclusive<usize> = 1..=255;

#[derive(Debug)]
pub(super) struct Terms {
    pub reach: Reach,
    pub timeout: Option<Duration>,
    pub key: Option<HeaderValue>,
}

impl Terms {
    pub fn of(request: &Parts) -> Result<Self, String> {
        let values = query::parse(&request.uri, ["reach", "timeout"]);
        let [reach, seconds] = values.map_err(|miss| miss.to_string())?;
        let reach = reach.map_or(Ok(Reach::default()), |reach| reach.parse());
        Ok(Self {
            reach: reach.map_err(|cause| cause.to_string())?,
            timeout: seconds.as_deref().map(timeout).transpose()?,
            key: key(request)?,
        })
    }
}

fn timeout(text: &str) -> Result<Duration, String> {
    let seconds = text.trim().parse().ok();
    let seconds = seconds.filter(|seconds| TIMEOUTS.contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| {
        let (least, most) = TIMEOUTS.into_inner();
        format!("timeout must be a number of seconds from {least} to {most}, with no unit")
    })
}

fn key(request: &Parts) -> Result<Option<HeaderValue>, String> {
    let mut keys = request.headers.get_all("idempotency-key").iter();
    match (keys.next(), keys.next()) {
        (None, _) => Ok(None),
        (Some(key), None) if KEY_LENGTHS.contains(&key.len()) => Ok(Some(key.clone())),
        _ => {
            let (least, most) = KEY_LENGTHS.into_inner();
            Err(format!(
                "send one Idempotency-Key, of {least} to {most} bytes"
            ))
        }
    }
}
