//! Why a run cannot be made.

use crate::{Fault, Strategy, Time};

/// Parameters that are out of range or contradict each other.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A number cannot be a [`Time`].
    #[error("{0}")]
    Time(&'static str),
    /// Text cannot be a [`Fault`].
    #[error("expected ID@TIME, such as 4@2.5")]
    FaultSyntax,
    /// A count is too small or too large.
    #[error("{name} must be from {min} to {max}, not {value}")]
    OutOfRange {
        /// What was counted.
        name: &'static str,
        /// The count given.
        value: u64,
        /// The smallest allowed.
        min: u64,
        /// The largest allowed.
        max: u64,
    },
    /// Messages would take no time.
    #[error("t_s, t_r and t_t cannot all be 0: a broadcast would take no time")]
    NoDelay,
    /// The detector would never get past one moment.
    #[error("the testing interval must be above 0")]
    NoInterval,
    /// The detector would suspect live processes.
    #[error(
        "a timeout of {timeout} would declare live processes crashed: it must be above a test's \
         round trip, 2(t_s + t_r + t_t) = {round_trip}"
    )]
    ShortTimeout {
        /// The timeout given.
        timeout: Time,
        /// How long an answer takes.
        round_trip: Time,
    },
    /// A crash or a restart cannot happen.
    #[error("{what} {fault} is impossible: {reason}")]
    Impossible {
        /// "crash" or "restart".
        what: &'static str,
        /// Who and when.
        fault: Fault,
        /// What stands in its way.
        reason: &'static str,
    },
    /// Restarts were asked of a baseline.
    #[error("{0} has no way for a process to rejoin: only ATREE can simulate restarts")]
    NoRejoin(Strategy),
    /// Restarts were combined with crashes whose victims are not known beforehand.
    #[error("a restart needs its crash listed as ID@TIME, not drawn at random")]
    RestartAfterRandomCrash,
    /// The run would take hours.
    #[error(
        "this run would simulate about {0:.0e} messages and tests, and the limit is 1e10: use \
         fewer processes or messages, earlier faults or a longer testing interval"
    )]
    TooMuchWork(f64),
    /// The run would outlast the clock.
    #[error(
        "this run would last about {0:.0e} time units, and the limit is 1e12: use smaller times"
    )]
    TooLong(f64),
}
