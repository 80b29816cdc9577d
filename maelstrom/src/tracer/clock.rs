//! The time that a program sees.

use std::time::Duration;

use nix::errno::Errno;
use vcube_model::Id;

use super::tracee::{Address, Tracee, WORD};

/// What every clock reads when node 0 starts: the first moment of 2026.
const EPOCH: Duration = Duration::from_secs(1_767_225_600);

/// Each reading takes this long, so that no two are equal, and a loop on the clock ends.
const READING: Duration = Duration::from_micros(1);

/// Longer times are cut to this, a thousand years, so that no sum overflows.
const FOR_EVER: Duration = Duration::from_secs(1000 * 365 * 24 * 3600);

/// All of a program's clocks in one. Times are kept as the time since it started.
pub struct Clock {
    epoch: Duration,
    now: Duration,
}

impl Clock {
    /// Nodes start a millisecond apart, or those that seed by the time would all draw alike.
    pub fn new(node: Id) -> Self {
        Self {
            epoch: EPOCH + Duration::from_millis(node.0.into()),
            now: Duration::ZERO,
        }
    }

    pub fn now(&self) -> Duration {
        self.now
    }

    /// What the program is told when it asks the time.
    pub fn read(&mut self) -> Duration {
        self.now += READING;
        self.epoch + self.now
    }

    /// When a wait ends that the program gave as a reading, or else as a length.
    pub fn deadline(&self, time: Duration, is_reading: bool) -> Duration {
        match is_reading {
            true => time.saturating_sub(self.epoch),
            false => self.now + time,
        }
    }

    pub fn until(&self, deadline: Duration) -> Duration {
        deadline.saturating_sub(self.now)
    }

    pub fn skip_to(&mut self, deadline: Duration) {
        self.now = self.now.max(deadline);
    }
}

/// How a time is laid out in memory: whole seconds, and then the rest in some unit.
#[derive(Clone, Copy)]
pub enum Layout {
    Timespec,
    Timeval,
}

impl Layout {
    pub const BYTES: u64 = 2 * WORD;

    fn unit_nanos(self) -> u32 {
        match self {
            Self::Timespec => 1,
            Self::Timeval => 1000,
        }
    }

    pub fn read(self, tracee: Tracee, at: Address) -> nix::Result<Duration> {
        let (seconds, rest) = (tracee.word(at)?, tracee.word(at + WORD)?);
        let nanos = rest.saturating_mul(self.unit_nanos().into());
        if seconds.cast_signed() < 0 || rest.cast_signed() < 0 {
            return Err(Errno::EINVAL);
        }
        let time = Duration::from_secs(seconds) + Duration::from_nanos(nanos);
        Ok(time.min(FOR_EVER))
    }

    /// Does nothing at the null address, by which callers say that they do not care.
    pub fn write(self, tracee: Tracee, at: Address, time: Duration) -> nix::Result<()> {
        if at == 0 {
            return Ok(());
        }
        tracee.set_word(at, time.as_secs())?;
        tracee.set_word(at + WORD, (time.subsec_nanos() / self.unit_nanos()).into())
    }
}
