//! One named piece of work, and how it becomes an outcome.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use itertools::Itertools;
use vcube_model::{CheckError, Ending, InstanceError, Options, Progress};

use crate::budget::Budget;
use crate::messages::Count;
use crate::outcome::{Comparison, Kind, Outcome, Status};
use crate::search::Search;
use crate::structure::Sweep;

/// One named piece of work, with what it is expected to find.
#[derive(Clone, Debug)]
pub struct Entry {
    pub(crate) name: String,
    pub(crate) about: Option<String>,
    pub(crate) task: Task,
}

#[derive(Clone, Debug)]
pub(crate) enum Task {
    Search(Search),
    Sweep(Sweep),
    Count(Count),
}

/// What a task saw.
pub(crate) struct Observed {
    pub ending: Ending,
    pub states: u64,
    pub collision_odds: f64,
    pub comparisons: Vec<Comparison>,
}

impl Observed {
    /// A search that ended early may agree with all that is expected, and still does not pass.
    fn status(&self) -> Status {
        let finished = matches!(
            self.ending,
            Ending::Exhausted | Ending::AllViolated | Ending::WalksDone | Ending::Runaway
        );
        let worst = self.comparisons.iter().map(|row| row.status).max();
        match worst {
            Some(worst) if finished || worst == Status::Failed => worst,
            _ => Status::CutShort,
        }
    }
}

/// `text` in lower case, with one hyphen for each run of other things than letters and digits.
pub(crate) fn slug(text: &str) -> String {
    let words = text.split(|c: char| !c.is_alphanumeric());
    (words.filter(|word| !word.is_empty()).join("-")).to_lowercase()
}

impl Entry {
    /// Its name, which no other entry of the suite has.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Runs it within the threads, time and memory of `limits`, whose other options are ignored.
    ///
    /// Nothing runs once `limits.cancel` is set. The only error is a limit that makes no sense.
    pub fn run(
        &self,
        limits: &Options,
        on_progress: impl FnMut(&Progress),
    ) -> Result<Outcome, InstanceError> {
        let mut outcome = self.not_run();
        if limits.cancel.load(Relaxed) {
            return Ok(outcome);
        }
        let (started, budget) = (Instant::now(), Budget::new(limits));
        let observed = match &self.task {
            Task::Search(search) => search.run(limits, on_progress),
            Task::Sweep(sweep) => sweep.run(&budget),
            Task::Count(count) => count.run(&budget),
        };
        outcome.seconds = started.elapsed().as_secs_f64();
        match observed {
            Ok(observed) => {
                outcome.status = observed.status();
                outcome.ending = Some(observed.ending);
                outcome.states = observed.states;
                outcome.collision_odds = observed.collision_odds;
                outcome.comparisons = observed.comparisons;
            }
            Err(CheckError::Input(error)) => return Err(error),
            Err(error) => {
                outcome.status = Status::Error;
                outcome.error = Some(error.to_string());
            }
        }
        Ok(outcome)
    }

    fn not_run(&self) -> Outcome {
        let (kind, bounds, command) = match &self.task {
            Task::Search(search) => (search.kind(), search.to_string(), Some(search.command())),
            Task::Sweep(sweep) => (Kind::Structure, sweep.to_string(), None),
            Task::Count(count) => (Kind::Messages, count.to_string(), None),
        };
        Outcome {
            name: self.name.clone(),
            about: self.about.clone(),
            kind,
            bounds,
            command,
            status: Status::NotRun,
            ending: None,
            states: 0,
            collision_odds: 0.0,
            seconds: 0.0,
            comparisons: Vec::new(),
            error: None,
        }
    }
}
