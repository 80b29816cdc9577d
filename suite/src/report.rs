//! The outcomes of a suite, in the forms that people and CI systems read.

mod junit;
mod markdown;
mod text;

use itertools::Itertools;
use serde_json::json;
use vcube_text::printable;

use crate::outcome::{Kind, Outcome, Status};
use crate::suite::{Shard, Suite};

/// The version of the JSON form. Fields may be added within a version, never changed or removed.
const VERSION: u64 = 1;

/// The outcomes of a suite's entries.
#[derive(Clone, Debug)]
pub struct Report {
    origin: String,
    shard: Option<Shard>,
    only: Vec<String>,
    planned: usize,
    outcomes: Vec<Outcome>,
}

impl Report {
    /// A report that awaits the outcome of each entry of `suite`.
    pub fn new(suite: &Suite) -> Self {
        Self {
            origin: suite.origin.clone(),
            shard: suite.shard,
            only: suite.only.clone(),
            planned: suite.entries().len(),
            outcomes: Vec::new(),
        }
    }

    /// Adds the next entry's outcome.
    pub fn push(&mut self, outcome: Outcome) {
        self.outcomes.push(outcome);
    }

    /// The weightiest status of any entry. It is not `Passed` while an outcome is missing.
    pub fn status(&self) -> Status {
        let least = match self.outcomes.len() < self.planned {
            true => Status::NotRun,
            false => Status::Passed,
        };
        let statuses = self.outcomes.iter().map(|outcome| outcome.status);
        statuses.fold(least, Status::max)
    }

    /// The suite and the part of it that runs, in one line.
    pub fn title(&self) -> String {
        let only = (!self.only.is_empty()).then(|| format!("only {}", self.only.join(" and ")));
        let shard = self.shard.map(|shard| format!("shard {shard}"));
        let parts = [Some(self.origin.clone()), only, shard];
        printable(&parts.into_iter().flatten().join(", "))
    }

    /// How many entries turned out each way, in one sentence or two.
    fn tally(&self) -> String {
        let count = |status| self.outcomes.iter().filter(|o| o.status == status).count();
        let others = [
            (count(Status::Failed), "failed"),
            (count(Status::Error), "hit an internal error"),
            (count(Status::CutShort), "cut short"),
            (count(Status::NotRun), "not run"),
        ];
        let others = others.iter().filter(|other| other.0 > 0);
        let mut tally = format!(
            "{} of {} entries as expected{} in {:.1} s.",
            count(Status::Passed),
            self.planned,
            others.map(|(n, what)| format!(", {n} {what}")).join(""),
            self.seconds()
        );
        let is_sampled = |o: &&Outcome| o.kind == Kind::Walk && o.status == Status::Passed;
        let walks = self.outcomes.iter().filter(is_sampled).count();
        if walks > 0 {
            tally += &format!(" Random walks, which prove nothing, are {walks} of them.");
        }
        tally
    }

    fn seconds(&self) -> f64 {
        (self.outcomes.iter()).fold(0.0, |sum, outcome| sum + outcome.seconds)
    }

    /// The report as one JSON object.
    pub fn to_json(&self) -> String {
        let report = json!({
            "version": VERSION,
            "suite": self.origin,
            "shard": self.shard.map(|shard| shard.to_string()),
            "only": self.only,
            "status": self.status(),
            "seconds": self.seconds(),
            "entries": self.outcomes,
        });
        format!("{report:#}\n")
    }
}
