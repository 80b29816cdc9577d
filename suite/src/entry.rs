//! One named piece of work, and how it becomes an outcome.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use vcube_model::{CheckError, Ending, Event, InstanceError, Options, Progress};

use crate::budget::Budget;
use crate::messages::Count;
use crate::outcome::{Kind, Outcome, Status};
use crate::search::Search;
use crate::structure::Sweep;

/// One named piece of work, with what it is expected to find.
#[derive(Clone, Debug)]
pub struct Entry {
    pub(crate) name: String,
    /// Shared by the entries of one table.
    pub(crate) about: Option<Arc<str>>,
    pub(crate) task: Task,
}

#[derive(Clone, Debug)]
pub(crate) enum Task {
    Search(Search),
    Sweep(Sweep),
    Count(Count),
}

impl Entry {
    /// Its name, which no other entry of the suite has.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The command of the user's handler that it checks, if it has one. Running the entry is an
    /// error without [`Suite::allow_exec`](crate::Suite::allow_exec).
    pub fn exec(&self) -> Option<&str> {
        match &self.task {
            Task::Search(search) => search.instance.handler.as_deref(),
            _ => None,
        }
    }

    /// Runs it within the threads, time and memory of `limits`, and with its engine unless the entry
    /// names one. Its other options are ignored.
    ///
    /// It ends at its first unexpected violation. Nothing runs once `limits.cancel` is set. The
    /// only errors are a limit that makes no sense and a program that is not allowed to run.
    pub fn run(
        &self,
        limits: &Options,
        mut on_progress: impl FnMut(&Progress),
    ) -> Result<Outcome, InstanceError> {
        self.watch(limits, |event| {
            if let Event::Progress(progress) = event {
                on_progress(progress);
            }
        })
    }

    /// Like [`Entry::run`], and also tells of an unexpected violation as soon as a search finds it.
    pub fn watch(
        &self,
        limits: &Options,
        on_event: impl FnMut(Event),
    ) -> Result<Outcome, InstanceError> {
        let mut outcome = self.not_run();
        if limits.cancel.load(Relaxed) {
            return Ok(outcome);
        }
        let (started, budget) = (Instant::now(), Budget::new(limits));
        let observed = match &self.task {
            Task::Search(search) => search.run(limits, on_event),
            Task::Sweep(sweep) => sweep.run(&budget),
            Task::Count(count) => count.run(&budget),
        };
        outcome.seconds = started.elapsed().as_secs_f64();
        match observed {
            Ok(observed) => {
                outcome.status = observed.status();
                if let Task::Search(search) = &self.task {
                    outcome.command = Some(search.command(observed.ending));
                }
                outcome.ending = Some(observed.ending);
                outcome.states = observed.states;
                outcome.collision_odds = observed.collision_odds;
                outcome.audit = observed.audit;
                outcome.engine = observed.engine;
                outcome.comparisons = observed.comparisons;
            }
            Err(CheckError::Input(error)) => return Err(error),
            Err(error) => {
                outcome.status = Status::Error;
                outcome.error = Some(error.to_string());
                if let (Task::Search(search), CheckError::Handler(error)) = (&self.task, &error) {
                    outcome.comparisons = search.salvage(error);
                }
            }
        }
        Ok(outcome)
    }

    fn not_run(&self) -> Outcome {
        let (kind, bounds, command) = match &self.task {
            Task::Search(search) => (
                search.kind(),
                search.to_string(),
                Some(search.command(Ending::Exhausted)),
            ),
            Task::Sweep(sweep) => (Kind::Structure, sweep.to_string(), None),
            Task::Count(count) => (Kind::Messages, count.to_string(), None),
        };
        Outcome {
            name: self.name.clone(),
            about: self.about.as_deref().map(str::to_owned),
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
            audit: None,
            engine: None,
        }
    }
}
