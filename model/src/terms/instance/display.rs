//! An instance in words.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;

use super::{Instance, Protocol};

pub(super) fn counted(count: u32, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

/// States every bound, in one line.
impl Display for Instance {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let traffic = self.protocol != Protocol::Detector;
        write!(f, "{}", self.protocol)?;
        if let Some(handler) = &self.handler {
            write!(f, " (`{}`)", vcube_text::excerpt(handler))?;
        } else if traffic {
            write!(f, " ({})", self.variant)?;
        }
        write!(f, ", n={}", self.n)?;
        if self.is_timed() {
            let topology = self.topology.unwrap_or_default();
            let patience = self.patience_or_default().as_secs_f64();
            write!(f, ", topology {topology}, patience {patience} s")?;
        }
        match self.crashes {
            0 => write!(f, ", no crash")?,
            most => write!(f, ", up to {}", counted(most, "crash", "crashes"))?,
        }
        if let Some(ids) = &self.may_crash {
            write!(f, " among {{{}}}", ids.iter().format(","))?;
        }
        if self.recoveries > 0 {
            write!(
                f,
                " and {}",
                counted(self.recoveries, "recovery", "recoveries")
            )?;
        }
        if self.cuts > 0 {
            write!(f, ", up to {}", counted(self.cuts, "cut", "cuts"))?;
        }
        let faults = [
            (self.drops, 0, "drop"),
            (self.duplicates, 0, "duplicate"),
            (self.early_timers, 1, "early timer"),
            (self.suspicions, 0, "wrong suspicion"),
        ];
        for (most, _, what) in faults.into_iter().filter(|it| it.0 != it.1) {
            write!(f, ", up to {}", counted(most, what, &format!("{what}s")))?;
        }
        for (_, what) in [(!self.notices, "no notices"), (self.start, "with `start`")]
            .iter()
            .filter(|it| it.0)
        {
            write!(f, ", {what}")?;
        }
        if self.severed > 0 {
            write!(f, " ({} for good)", self.severed)?;
        }
        if self.reboots > 0 {
            write!(f, ", up to {}", counted(self.reboots, "reboot", "reboots"))?;
        }
        if let Some(ids) = &self.may_reboot {
            write!(f, " among {{{}}}", ids.iter().format(","))?;
        }
        let changes = [
            (self.joins, "join"),
            (self.retirements, "retirement"),
            (self.sidelines, "sidelining"),
        ];
        for (most, what) in changes.into_iter().filter(|it| it.0 > 0) {
            write!(f, ", up to {}", counted(most, what, &format!("{what}s")))?;
        }
        if self.late > 0 {
            write!(
                f,
                ", news late up to {}",
                counted(self.late, "time", "times")
            )?;
        }
        if self.brief_haves {
            write!(f, ", brief HAVEs")?;
        }
        if let Some(limit) = self.retain {
            write!(f, ", retaining {limit} ({} on a gap)", self.on_gap)?;
        }
        if traffic {
            let messages = counted(self.messages, "message", "messages");
            let each = if self.sources.len() > 1 {
                "each of "
            } else {
                ""
            };
            let sources = self.sources.iter().format(",");
            write!(
                f,
                ", {messages} from {each}{sources}, {} channels",
                self.channels
            )?;
        }
        self.fault
            .map_or(Ok(()), |fault| write!(f, ", seeded fault {fault}"))
    }
}
