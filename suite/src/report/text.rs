//! Plain text. The other forms quote it.

use itertools::Itertools;
use vcube_model::{Ending, Engine, Verdict};
use vcube_text::printable;

use super::Report;
use crate::outcome::{Comparison, Kind, Outcome, Status};

/// `1234567` as `1,234,567`.
fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

impl Outcome {
    /// Two lines: the status, name and findings, then the bounds and the cost.
    pub fn to_text(&self) -> String {
        let (status, name, findings) = (self.status, &self.name, self.findings());
        let (bounds, cost) = (&self.bounds, self.cost());
        format!(
            "{status:9} {name}: {findings}\n{:9}   {bounds}; {cost}\n",
            ""
        )
    }

    /// What was found, in one line.
    pub(super) fn findings(&self) -> String {
        if let Some(error) = &self.error {
            return error.clone();
        }
        let limit = match self.ending {
            None => Some("the run stopped before it"),
            Some(Ending::TimeLimit) => Some("stopped by the time limit"),
            Some(Ending::MemoryLimit) => Some("stopped by the memory limit"),
            Some(Ending::Interrupted) => Some("interrupted"),
            Some(_) if self.audit.as_ref().is_some_and(|audit| audit.hid) => {
                Some("a reduction hid a violation, which a random run found")
            }
            Some(_) => None,
        };
        let mut parts = match self.status {
            Status::Passed => self.as_expected(),
            Status::CutShort if limit.is_some() => vec![Verdict::Unknown.to_string()],
            status => {
                let rows = self.comparisons.iter().filter(|row| row.status == status);
                rows.map(Comparison::to_text).collect()
            }
        };
        parts.extend(limit.map(str::to_owned));
        parts.join("; ")
    }

    fn as_expected(&self) -> Vec<String> {
        let with = |verdict: Verdict| {
            let rows = self.comparisons.iter();
            let rows = rows.filter(move |row| row.found == verdict.name());
            rows.map(|row| &row.subject).collect_vec()
        };
        let mut parts = Vec::new();
        match self.kind {
            Kind::Walk => parts.push("unknown, as the walks found no violation".to_owned()),
            Kind::Messages => {
                let details = self.comparisons.iter().filter_map(|row| row.detail.clone());
                parts.extend(details);
                if parts.is_empty() {
                    let rows = self.comparisons.iter();
                    parts.extend(rows.map(|row| format!("{} {}", row.subject, row.found)));
                }
            }
            Kind::Check | Kind::Structure => {
                let violated = with(Verdict::Violated);
                if !violated.is_empty() {
                    parts.push(format!(
                        "{} violated as expected",
                        violated.iter().join(", ")
                    ));
                }
                match with(Verdict::Holds)[..] {
                    [] => {}
                    [one] => parts.push(format!("{one} holds")),
                    ref many => parts.push(format!("{} claims hold", many.len())),
                }
            }
        }
        parts
    }

    pub(super) fn cost(&self) -> String {
        let unit = match self.kind {
            Kind::Check if self.engine == Some(Engine::Symbolic) => "nodes",
            Kind::Check | Kind::Messages => "states",
            Kind::Walk => "steps",
            Kind::Structure => "trees",
        };
        format!("{} {unit}, {:.2} s", grouped(self.states), self.seconds)
    }

    /// Everything that was expected and found, with the runs that were not expected.
    pub(super) fn details(&self) -> String {
        let about = self.about.iter().flat_map(|about| about.lines());
        let mut lines: Vec<_> = about.map(printable).collect();
        lines.push(self.bounds.clone());
        lines.extend(self.error.clone());
        if let Some(audit) = &self.audit {
            let extent = if audit.complete {
                "complete"
            } else {
                "sampled"
            };
            lines.push(format!("audit: {} checks, {extent}", grouped(audit.checks)));
            let is_repeated = self.ending != Some(Ending::UnsoundReduction);
            let dropped = audit.dropped.iter().filter(|_| is_repeated);
            lines.extend(dropped.map(ToString::to_string));
        }
        for row in &self.comparisons {
            lines.push(format!("{:9} {}", row.status, row.to_text()));
            if let Some(listing) = &row.listing {
                lines.extend(listing.lines().map(|line| format!("{:8}{line}", "")));
            } else {
                let unexpected = row.trace.iter().filter(|_| row.status == Status::Failed);
                let steps = (1..).zip(unexpected.flat_map(|trace| &trace.steps));
                lines.extend(steps.map(|(number, step)| format!("{number:12}. {step}")));
            }
            let explore = row.explore.iter().map(|it| format!("Explore it: {it}"));
            let notes = row.detail.iter().cloned().chain(explore);
            lines.extend(notes.map(|note| format!("{:10}{note}", "")));
        }
        lines.extend((self.command.iter()).map(|command| format!("Repeat it: {command}")));
        lines.join("\n")
    }
}

impl Comparison {
    fn to_text(&self) -> String {
        let (subject, expected, found) = (&self.subject, &self.expected, &self.found);
        match self.status {
            Status::Passed => format!("{subject}: {found}"),
            _ if expected == Verdict::Unknown.name() => {
                format!("{subject}: {found}, expected finished walks with no violation")
            }
            _ => format!("{subject}: {found}, expected {expected}"),
        }
    }
}

impl Report {
    /// The entries that someone has to look into.
    pub(super) fn troubles(&self) -> impl Iterator<Item = &Outcome> {
        (self.outcomes.iter()).filter(|o| matches!(o.status, Status::Failed | Status::Error))
    }

    /// What follows the entries' own lines: each failure in full, then the tally.
    pub fn to_summary(&self) -> String {
        let mut text = String::new();
        for outcome in self.troubles() {
            let details = outcome.details().replace('\n', "\n  ");
            text += &format!("\n{} {}\n  {details}\n", outcome.status, outcome.name);
        }
        format!("{text}\n{}: {}\n", self.status(), self.tally())
    }
}
