//! What is known about all runs: from the saved trace, from browsing and from "run to completion".

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde_json::{Value, json};
use vcube_model::{Counterexample, Ending, Event, Options, Report};

use super::link;
use crate::breach::{ACYCLIC, ANSWERS};
use crate::run::Run;

pub struct Search {
    root: Run,
    known: Mutex<Known>,
}

#[derive(Default)]
struct Known {
    phase: Phase,
    states: u64,
    /// For each violated claim, the link to the shortest counterexample that was seen.
    counterexamples: BTreeMap<&'static str, Link>,
}

struct Link {
    steps: usize,
    path: String,
}

#[derive(Default)]
enum Phase {
    #[default]
    NotStarted,
    /// With the flag that stops it.
    Running(Arc<AtomicBool>),
    Ended(Ending),
    Failed(String),
}

impl Phase {
    /// Whether another search could find nothing new.
    fn is_done(&self) -> bool {
        matches!(self, Self::Ended(Ending::Exhausted | Ending::AllViolated))
    }

    fn describe(&self) -> &str {
        match self {
            Self::NotStarted => "No search has run",
            Self::Running(_) => "Searching",
            Self::Ended(Ending::Exhausted) => "Done: exhaustive within these bounds",
            Self::Ended(Ending::AllViolated) => "Done: every property is violated",
            Self::Ended(Ending::WalksDone) => "Random walks only, which prove nothing",
            Self::Ended(Ending::TimeLimit) => "Cut short by the time limit",
            Self::Ended(Ending::MemoryLimit) => "Cut short by the memory limit",
            Self::Ended(Ending::Interrupted) => "Cut short by Stop",
            Self::Ended(Ending::FailFast) => "Stopped at the first violation",
            Self::Ended(Ending::Unbounded) => "Cut short: states or channels grow without end",
            Self::Ended(_) => "Cut short at a livelock, or at steps that do not lower the rank",
            Self::Failed(cause) => cause,
        }
    }
}

impl Search {
    pub fn new(start: &Run) -> Self {
        let search = Self {
            root: start.restarted(),
            known: Mutex::default(),
        };
        search.take_note(start);
        search
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Records the violations along `run`, however it was come upon.
    pub fn take_note(&self, run: &Run) {
        let (mut known, mut path) = (self.known(), link::encode(&self.root));
        for (steps, step) in (1..).zip(run.steps()) {
            path += &format!("/{}", step.index);
            for breach in &step.breaches {
                let best = known.counterexamples.get(breach.name);
                if best.is_none_or(|best| steps < best.steps) {
                    let path = path.clone();
                    (known.counterexamples).insert(breach.name, Link { steps, path });
                }
            }
        }
    }

    /// Marks a search as running and gives its options, unless one runs or has finished the job.
    pub fn begin(&self, options: &Options) -> Option<Options> {
        let mut known = self.known();
        if known.phase.is_done() || matches!(known.phase, Phase::Running(_)) {
            return None;
        }
        let mut options = options.clone();
        options.cancel = Arc::default();
        (known.phase, known.states) = (Phase::Running(Arc::clone(&options.cancel)), 0);
        Some(options)
    }

    /// Runs the search that [`Search::begin`] announced. `edited` gives the handler's files that
    /// have changed since it was started.
    pub fn run(
        &self,
        options: &Options,
        on_report: impl Fn(&Report),
        edited: impl Fn() -> Vec<String>,
    ) {
        let search = || {
            let report = self.root.model().check(options, |event| match event {
                Event::Progress(now) => self.known().states = now.states,
                // If it cannot be followed, the report's run will say so.
                Event::Violation { counterexample, .. } => _ = self.follow(counterexample),
                _ => {}
            });
            let report = report.map_err(|error| error.to_string())?;
            let found = report
                .properties
                .iter()
                .map(|result| &result.counterexample);
            let theirs = report.user_properties.iter().map(|it| &it.counterexample);
            for counterexample in found.chain(theirs).chain([&report.runaway]).flatten() {
                self.follow(counterexample)?;
            }
            self.known().states = report.states;
            on_report(&report);
            Ok::<_, String>(report.ending)
        };
        let ending = catch_unwind(AssertUnwindSafe(search));
        self.known().phase = match ending.unwrap_or_else(|_| Err("a bug in vcube".into())) {
            Ok(ending) => Phase::Ended(ending),
            // A search starts the program again, so it may have heard two versions contradict.
            Err(_) if !edited().is_empty() => Phase::Failed(format!(
                "No verdict, as {} has changed. Reload the handler, and search again.",
                edited().join(", ")
            )),
            Err(cause) => Phase::Failed(format!("The search failed: {cause}")),
        };
    }

    fn follow(&self, counterexample: &Counterexample) -> Result<(), &'static str> {
        let run = self.root.followed_by(&counterexample.actions);
        self.take_note(&run.ok_or("a counterexample is not a run of the model")?);
        Ok(())
    }

    pub fn stop(&self) {
        if let Phase::Running(cancel) = &self.known().phase {
            cancel.store(true, Relaxed);
        }
    }

    /// Stateright's status, with more fields. A property's three items get a fourth, its verdict.
    pub fn status(&self) -> Value {
        let (model, known) = (self.root.model(), self.known());
        let names = model.properties().iter().map(|property| property.name());
        let theirs = model.user_properties().iter().map(|it| it.name());
        let properties = names.chain(theirs).chain([ACYCLIC]).map(|name| {
            let counterexample = known.counterexamples.get(name).map(|link| &link.path);
            let verdict = match (counterexample, &known.phase) {
                (Some(_), _) => "violated",
                (None, Phase::Ended(Ending::Exhausted)) => "holds",
                (None, _) => "unknown",
            };
            json!(["Always", name, counterexample, verdict])
        });
        json!({
            "model": model.instance().to_string(),
            "done": known.phase.is_done(),
            "running": matches!(known.phase, Phase::Running(_)),
            "progress": known.phase.describe(),
            "state_count": known.states,
            "unique_state_count": known.states,
            "unanswered": known.counterexamples.get(ANSWERS).map(|link| &link.path),
            "properties": properties.collect::<Vec<_>>(),
        })
    }
}
