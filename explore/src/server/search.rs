//! What is known about all runs: from the saved trace, from browsing and from "run to completion".

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use itertools::Itertools;
use serde_json::{Value, json};
use vcube_model::{Action, CheckError, Ending, Event, Options, Report, Verdict};

use super::link;
use crate::breach::{ACYCLIC, ANSWERS};
use crate::run::Run;

const CONFIRMING: &str = "Confirming the handler's answers on fresh programs.";
const PURE: &str = "The verdicts assume that the handler is pure.";
const PURE_AND_KEYED: &str =
    "The verdicts assume that the handler is pure, and that states with one key behave alike.";

pub struct Search {
    root: Run,
    known: Mutex<Known>,
}

#[derive(Default)]
struct Known {
    phase: Phase,
    states: u64,
    /// The claims of which the last report did not say that they hold.
    unproven: BTreeSet<&'static str>,
    /// What else it said of a user's handler, as sentences.
    remarks: Vec<String>,
    /// The link to a run in which something grows without end.
    growth: Option<String>,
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
            Self::Ended(Ending::UnsoundReduction) => "Stopped: a reduction hid a violation",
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
        known.remarks.clear();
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
                Event::Progress(now) => {
                    let mut known = self.known();
                    known.states = now.states;
                    known.remarks = Vec::from_iter(now.is_confirming.then(|| CONFIRMING.into()));
                }
                // If it cannot be followed, the report's run will say so.
                Event::Violation { counterexample, .. } => _ = self.follow(&counterexample.actions),
                _ => {}
            });
            self.known().remarks.clear();
            let report = report.map_err(|error| self.learn_from_failure(&error))?;
            self.learn_from(&report)?;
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
        // A user's program heeds the flag, and would give up on slow steps that are clicked later.
        options.cancel.store(false, Relaxed);
    }

    fn learn_from(&self, report: &Report) -> Result<(), &'static str> {
        let ours = (report.properties.iter())
            .map(|it| (it.property.name(), it.verdict, &it.counterexample));
        let theirs =
            (report.user_properties.iter()).map(|it| (it.name, it.verdict, &it.counterexample));
        let mut unproven = BTreeSet::new();
        for (name, verdict, found) in
            ours.chain(theirs)
                .chain([(ACYCLIC, report.acyclic, &report.runaway)])
        {
            unproven.extend((verdict != Verdict::Holds).then_some(name));
            if let Some(found) = found {
                self.follow(&found.actions)?;
            }
        }
        let growth = report.growth.as_ref();
        let link = growth.map(|it| self.follow(&it.actions)).transpose()?;
        let grows = growth.map(|it| format!("In that run, {}.", it.reason));
        let trust = (report
            .confirmation
            .filter(|_| report.ending == Ending::Exhausted))
        .map(|checks| {
            if checks.keys > 0 {
                PURE_AND_KEYED
            } else {
                PURE
            }
            .to_owned()
        });
        let mut known = self.known();
        (known.states, known.unproven, known.growth) = (report.states, unproven, link);
        known.remarks = grows
            .into_iter()
            .chain(trust)
            .chain(report.hints.clone())
            .collect();
        Ok(())
    }

    /// Keeps what a failed search had found, and gives the cause.
    fn learn_from_failure(&self, error: &CheckError) -> String {
        if let CheckError::Handler(error) = error
            && let Some(found) = &error.found
        {
            // A handler that is not pure need not take the same run twice.
            (found.violations.iter()).for_each(|(_, it)| _ = self.follow(&it.actions));
            let run = self.root.followed_by(&found.run);
            if let Some(run) = run.filter(|run| run.failure().is_some()) {
                self.take_note(&run);
                return format!("the handler {}", error.cause);
            }
        }
        error.to_string()
    }

    /// Takes note of a run, and gives its link.
    fn follow(&self, actions: &[Action]) -> Result<String, &'static str> {
        let run = self.root.followed_by(actions);
        let run = run.ok_or("a counterexample is not a run of the model")?;
        self.take_note(&run);
        Ok(link::encode(&run))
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
        // `assertion` is judged by default, and listed only once it is violated.
        let found = known
            .counterexamples
            .keys()
            .copied()
            .filter(|&name| name != ANSWERS);
        let properties = names
            .chain(theirs)
            .chain([ACYCLIC])
            .chain(found)
            .unique()
            .map(|name| {
                let counterexample = known.counterexamples.get(name).map(|link| &link.path);
                let verdict = match (counterexample, &known.phase) {
                    (Some(_), _) => "violated",
                    (None, Phase::Ended(Ending::Exhausted)) if !known.unproven.contains(name) => {
                        "holds"
                    }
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
            "remarks": known.remarks,
            "growth": known.growth,
            "unanswered": known.counterexamples.get(ANSWERS).map(|link| &link.path),
            "properties": properties.collect::<Vec<_>>(),
        })
    }
}
