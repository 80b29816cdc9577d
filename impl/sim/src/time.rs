//! Simulated time.

use std::fmt;
use std::ops::{Add, Mul, Sub};
use std::str::FromStr;
use std::time::Duration;

use serde::{Serialize, Serializer};

use crate::Error;

const TICKS_PER_UNIT: u64 = 1_000_000;
const MAX_UNITS: f64 = 1e9;

/// A moment or a span in the paper's time units, exact to a millionth.
///
/// Whole ticks keep sums exact, so events that are due together tie on every machine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

impl Time {
    /// The start of a run.
    pub const ZERO: Self = Self(0);
    /// Later than any event. Arithmetic saturates here.
    pub(crate) const NEVER: Self = Self(u64::MAX);

    /// The nearest time to `units`, which must be 0 or lie between 0.000001 and 10⁹.
    pub fn new(units: f64) -> Result<Self, Error> {
        let ticks = units * TICKS_PER_UNIT as f64;
        if !units.is_finite() {
            Err(Error::Time("a time must be finite"))
        } else if units < 0.0 {
            Err(Error::Time("a time cannot be negative"))
        } else if units > MAX_UNITS {
            Err(Error::Time("a time can be at most 1000000000"))
        } else if units > 0.0 && ticks < 1.0 {
            Err(Error::Time("a time above 0 must be at least 0.000001"))
        } else {
            Ok(Self(ticks.round() as u64))
        }
    }

    /// This time in the paper's units.
    pub fn units(self) -> f64 {
        self.0 as f64 / TICKS_PER_UNIT as f64
    }

    pub(crate) const fn tenths(tenths: u64) -> Self {
        Self(tenths * (TICKS_PER_UNIT / 10))
    }

    pub(crate) const fn from_ticks(ticks: u64) -> Self {
        Self(ticks)
    }

    pub(crate) const fn ticks(self) -> u64 {
        self.0
    }

    /// This time on the detector's clock, on which a unit is a second.
    pub(crate) fn duration(self) -> Duration {
        Duration::from_micros(self.0)
    }

    pub(crate) fn from_duration(duration: Duration) -> Self {
        duration.as_micros().try_into().map_or(Self::NEVER, Self)
    }

    /// The mean to the nearest tick, unless there is nothing to average.
    pub(crate) fn mean(times: impl Iterator<Item = Self>) -> Option<Self> {
        let (sum, count) = times.fold((0, 0), |(sum, n), t| (sum + u128::from(t.0), n + 1));
        (sum + count / 2).checked_div(count).map(|t| Self(t as u64))
    }
}

impl Add for Time {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Time {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Time {
    type Output = Self;
    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl FromStr for Time {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self, Error> {
        let units = text.trim().parse();
        Self::new(units.map_err(|_| Error::Time("a time is a number such as 0.1"))?)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.units().fmt(f)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.units())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimal_sums_are_exact() {
        let time = |text: &str| text.parse::<Time>().unwrap();
        assert_eq!((time("0.1") + time(" 0.2 ")).to_string(), "0.3");
        assert_eq!(time("0.000001"), Time::from_ticks(1));
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["-1", "nan", "inf", "1e10", "1e-7", "", "1,5"] {
            assert!(text.parse::<Time>().is_err(), "{text}");
        }
    }
}
