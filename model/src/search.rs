//! How the runs are covered. A check searches an instance, shortens what goes wrong, and says how much is known.

mod components;
mod events;
mod exhaustive;
mod json;
mod loops;
mod memory;
mod minimise;
mod recent;
mod reduced;
mod reduction;
mod report;
mod shrink;
mod space;
mod user;
mod walks;
mod watchdog;

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

pub use events::{Event, Progress};
pub use memory::spare_memory;
pub use reduction::{Audit, Dropped, Reduction};
pub use report::{Counterexample, Ending, PropertyReport, Report, UserPropertyReport, Verdict};
pub use shrink::{Replay, shrink};

use crate::protocols::user::HandlerError;
use crate::terms::{Action, Instance, InstanceError, Property, Protocol, Witness};
use crate::worlds::Model;
use events::Announcer;
use memory::Gauge;
use space::Space;
use watchdog::Watchdog;

const MAX_THREADS: usize = 1024;

/// How long traces are still shortened once the search has been told to stop.
const GRACE: Duration = Duration::from_secs(2);

/// How to search. The default is exhaustive and reduced, on all cores, within free memory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The properties to check. Empty means the instance's defaults.
    pub properties: Vec<Property>,
    /// Whether to search the reduced graph.
    pub reduction: bool,
    /// The number of search threads. `None` is one per core.
    pub threads: Option<NonZeroUsize>,
    /// When to give up.
    pub timeout: Option<Duration>,
    /// The resident memory, in bytes, to stay below. `None` adds [`spare_memory`] to what is in use.
    pub max_memory: Option<u64>,
    /// Take random walks rather than search exhaustively.
    pub walks: Option<Walks>,
    /// Set this from another thread to stop the search with a partial report.
    pub cancel: Arc<AtomicBool>,
    /// End the search at the first violation that is not `tolerated`.
    pub fail_fast: bool,
    /// The names of the properties, or `acyclic`, whose violations do not trigger `fail_fast`.
    pub tolerated: Vec<String>,
    /// End the search if the handlers break a fact that a reduction relies on, rather than search
    /// again without that reduction.
    pub needs_reductions: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            properties: Vec::new(),
            reduction: true,
            threads: None,
            timeout: None,
            max_memory: None,
            walks: None,
            cancel: Arc::default(),
            fail_fast: false,
            tolerated: Vec::new(),
            needs_reductions: false,
        }
    }
}

/// How many random runs to take. The same seed gives the same runs, whatever the threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Walks {
    /// The number of runs.
    pub count: u64,
    /// The seed.
    pub seed: u64,
}

/// Why a check gave no report.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CheckError {
    /// The instance or the options make no sense.
    #[error(transparent)]
    Input(#[from] InstanceError),
    /// A bug in the checker.
    #[error("{0}; this is a bug in vcube, and nothing has been shown to hold")]
    Internal(String),
    /// A user's handler broke its contract.
    #[error(transparent)]
    Handler(#[from] HandlerError),
}

impl CheckError {
    fn unconfirmed() -> Self {
        let cause = "the unreduced model does not confirm a violation that the search found";
        Self::Internal(cause.into())
    }
}

/// What a search saw, before its runs are confirmed and shortened.
struct Findings {
    complete: bool,
    states: u64,
    steps: u64,
    witnessed: u32,
    runaway: Option<Vec<Action>>,
    /// For each property, a run that violates it.
    runs: Vec<Option<Vec<Action>>>,
}

/// Checks `instance`, calling `on_progress` many times a second while it does.
///
/// ```
/// use vcube_model::{Instance, Options, Protocol, Verdict, check};
///
/// let report = check(&Instance::new(Protocol::Reliable, 8), &Options::default(), |_| ())?;
/// assert_eq!(report.verdict(), Verdict::Holds);
/// # Ok::<(), vcube_model::CheckError>(())
/// ```
pub fn check(
    instance: &Instance,
    options: &Options,
    mut on_progress: impl FnMut(&Progress),
) -> Result<Report, CheckError> {
    Model::new(instance, &options.properties)?.check(options, |event| {
        if let Event::Progress(progress) = event {
            on_progress(progress);
        }
    })
}

impl Model {
    /// Like [`check`], for the model's own properties, and tells of each violation when it is found.
    pub fn check(
        &self,
        options: &Options,
        mut on_event: impl FnMut(Event),
    ) -> Result<Report, CheckError> {
        let report = run(self, options, &mut on_event);
        // Whatever else went wrong, a handler that broke its contract is the likely cause.
        self.failure()
            .cloned()
            .map_or(report, |error| Err(error.into()))
    }

    /// The name of the claim at `place`, counting the properties and then `acyclic`.
    fn claim_name(&self, place: usize) -> &str {
        self.property_names().nth(place).unwrap_or("acyclic")
    }
}

fn run(
    model: &Model,
    options: &Options,
    on_event: &mut dyn FnMut(Event),
) -> Result<Report, CheckError> {
    let (instance, properties) = (model.instance(), model.properties());
    let cores = || std::thread::available_parallelism().ok();
    let threads = options.threads.or_else(cores).map_or(1, NonZeroUsize::get);
    InstanceError::unless(threads <= MAX_THREADS, || {
        format!("threads is {threads}, but must be from 1 to {MAX_THREADS}")
    })?;
    let threads = Gauge::new().threads_that_fit(threads);
    // A reduction keeps only what our own properties can tell apart, of our own handlers.
    let is_plain = instance.protocol == Protocol::Detector || !model.user_properties().is_empty();
    let has_handler = model.runner().is_some();
    let reduced = options.reduction && options.walks.is_none() && !is_plain && !has_handler;

    model
        .runner()
        .inspect(|runner| runner.heed(&options.cancel));
    let announcer = &mut Announcer::new(model, options, on_event);
    let dog = &mut Watchdog::new(options, announcer);
    let (mut audit, mut needs_fairness) = (None, false);
    let mut findings = match options.walks {
        Some(walks) => walks::search(model, walks, threads, dog),
        None if has_handler => user::search(model, threads, dog, &mut needs_fairness),
        None if is_plain => {
            let places: Vec<_> = (0..model.property_count()).collect();
            exhaustive::search(&Arc::new(model.twin()), &places, threads, dog)
        }
        None if reduced => reduced::search(model, threads, dog).map(|(findings, audited)| {
            audit = Some(audited);
            findings
        }),
        None => reduced::unreduced(model, threads, dog),
    }?;
    let (elapsed, searched) = (dog.elapsed(), Instant::now());
    let mut is_decided = false;
    for (place, run) in findings.found() {
        dog.observer.found(place, run);
        is_decided |= dog.observer.is_decisive(place);
    }
    let hid = audit.as_ref().is_some_and(|audit: &Audit| audit.hid);
    let mut cause = (hid.then_some(Ending::UnsoundReduction))
        .or(is_decided.then_some(Ending::FailFast))
        .or(dog.ending);

    let give_up = || {
        let is_late = options.timeout.is_some_and(|limit| dog.elapsed() >= limit);
        (is_late || options.cancel.load(Relaxed)) && searched.elapsed() >= GRACE
    };
    if let Some(runner) = model.runner() {
        runner.audit(give_up)?;
        // An audit that is cut short leaves it open whether the handler is pure.
        if give_up() && std::mem::take(&mut findings.complete) {
            cause = Some(match options.cancel.load(Relaxed) {
                true => Ending::Interrupted,
                false => Ending::TimeLimit,
            });
        }
    }
    let verdict = |counterexample: &Option<Counterexample>| match counterexample {
        Some(_) => Verdict::Violated,
        None if findings.complete => Verdict::Holds,
        None => Verdict::Unknown,
    };
    let mut judged =
        (findings.runs.iter().chain([&findings.runaway]).enumerate()).map(|(place, run)| {
            let confirm = |run| minimise::confirm(model, place, run, give_up);
            let counterexample = run.as_deref().map(confirm).transpose()?;
            Ok::<_, CheckError>((verdict(&counterexample), counterexample))
        });
    let (mut results, mut user_properties) = (Vec::new(), Vec::new());
    let mut next = || judged.next().expect("there is one for each claim");
    for &property in properties {
        let (verdict, counterexample) = next()?;
        results.push(PropertyReport {
            property,
            verdict,
            counterexample,
        });
    }
    for name in model.user_properties().iter().map(|it| it.name()) {
        let (verdict, counterexample) = next()?;
        user_properties.push(UserPropertyReport {
            name,
            verdict,
            counterexample,
        });
    }
    let (acyclic, runaway) = next()?;

    let witnesses = Witness::ALL
        .iter()
        .filter(|witness| witness.applies_to(instance));
    let stored = if options.walks.is_some() {
        0.0
    } else {
        findings.states as f64
    };
    Ok(Report {
        instance: instance.clone(),
        ending: findings.ending(options, cause),
        states: findings.states,
        transitions: findings.steps,
        reduced,
        audit,
        walks: options.walks,
        elapsed,
        peak_memory: dog.peak_memory,
        // Each pair of states has two chances: in Stateright's set and in a thread's recent ones.
        collision_odds: (stored * stored / 2f64.powi(64)).min(1.0),
        properties: results,
        user_properties,
        needs_fairness,
        acyclic,
        runaway,
        witnesses: witnesses
            .map(|&w| (w, findings.witnessed & w.bit() != 0))
            .collect(),
    })
}

impl Findings {
    /// What is known of so many properties before any search.
    fn none(properties: usize) -> Self {
        Self {
            complete: false,
            states: 0,
            steps: 0,
            witnessed: 0,
            runaway: None,
            runs: vec![None; properties],
        }
    }

    /// Takes those of `other`'s runs for which it has none, and says whether there were any.
    fn adopt(&mut self, other: Self) -> bool {
        let known = self.found().count();
        let kept = self.runs.iter_mut().chain([&mut self.runaway]);
        for (run, found) in kept.zip(other.runs.into_iter().chain([other.runaway])) {
            *run = run.take().or(found);
        }
        self.found().count() > known
    }

    /// Each run, with the place of the claim that it violates.
    fn found(&self) -> impl Iterator<Item = (usize, &[Action])> {
        let runs = self.runs.iter().chain([&self.runaway]).enumerate();
        runs.filter_map(|(place, run)| Some((place, run.as_deref()?)))
    }

    fn ending(&self, options: &Options, cause: Option<Ending>) -> Ending {
        match cause {
            _ if self.complete => Ending::Exhausted,
            _ if self.runs.iter().all(Option::is_some) => Ending::AllViolated,
            Some(cause) => cause,
            None if options.walks.is_some() => Ending::WalksDone,
            None => Ending::Runaway,
        }
    }
}
