//! How the runs are covered. A check searches an instance, shortens what goes wrong, and says how much is known.

mod components;
mod events;
mod exhaustive;
mod findings;
mod json;
mod memory;
mod minimise;
mod recent;
mod reduced;
mod reduction;
mod report;
mod shrink;
mod space;
mod symbolic;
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
pub use report::{
    Confirmation, Ending, Engine, PropertyReport, Report, UserPropertyReport, Verdict,
};
pub use shrink::{Replay, shrink};

use crate::protocols::user::HandlerError;
use crate::terms::{Instance, InstanceError, Property, Protocol, Witness};
use crate::worlds::Model;
use events::Announcer;
use findings::Findings;
use memory::Gauge;
use space::Space;
use watchdog::Watchdog;

const MAX_THREADS: usize = 1024;

/// How long traces are still shortened once the search has been told to stop.
const GRACE: Duration = Duration::from_secs(2);

/// How long the traces of a timed handler are shortened, as each attempt starts programs.
const TIMED_SHORTENING: Duration = Duration::from_secs(5);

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
    /// How an exhaustive search stores its states.
    pub engine: Engine,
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
            engine: Engine::default(),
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
    /// Why [`Engine::Symbolic`] cannot take this model on, if it cannot.
    pub fn why_not_symbolic(&self) -> Option<String> {
        symbolic::unfit(self)
    }

    /// Like [`check`], for the model's own properties, and tells of each violation when it is found.
    pub fn check(
        &self,
        options: &Options,
        mut on_event: impl FnMut(Event),
    ) -> Result<Report, CheckError> {
        // A handler's failures are rationed for each check, so the check has tables of its own.
        let runner = self.runner().map(|it| it.for_check(&options.cancel));
        let report = run(&Arc::new(self.twin_with(runner)), options, &mut on_event);
        match (report, self.failure()) {
            (Err(error @ CheckError::Handler(_)), _) => Err(error),
            // Whatever else went wrong, a handler that broke its contract is the likely cause.
            (_, Some(failure)) => Err(failure.clone().into()),
            (report, None) => report,
        }
    }
}

fn run(
    model: &Arc<Model>,
    options: &Options,
    on_event: &mut dyn FnMut(Event),
) -> Result<Report, CheckError> {
    let instance = model.instance();
    let cores = || std::thread::available_parallelism().ok();
    let threads = options.threads.or_else(cores).map_or(1, NonZeroUsize::get);
    InstanceError::unless(threads <= MAX_THREADS, || {
        format!("threads is {threads}, but must be from 1 to {MAX_THREADS}")
    })?;
    // A timed handler takes one step at a time, and runs that took turns would evict its programs.
    let threads = Gauge::new().threads_that_fit(if instance.is_timed() { 1 } else { threads });
    // A reduction keeps only what our own properties can tell apart, of our own handlers.
    let is_plain = instance.protocol == Protocol::Detector || !model.user_properties().is_empty();
    let has_handler = model.runner().is_some();
    let is_symbolic = options.engine == Engine::Symbolic;
    let reduced =
        options.reduction && options.walks.is_none() && !is_plain && !has_handler && !is_symbolic;
    let walks = options
        .walks
        .map(|_| "random walks store no states".to_owned());
    if let Some(reason) = walks
        .or_else(|| symbolic::unfit(model))
        .filter(|_| is_symbolic)
    {
        let cause =
            format!("the symbolic search cannot judge this, as {reason}; use the engine `auto`");
        return Err(InstanceError(cause).into());
    }

    let announcer = &mut Announcer::new(model, options, on_event);
    let dog = &mut Watchdog::new(options, announcer);
    let mut audit = None;
    let mut findings = match options.walks {
        Some(walks) => walks::search(model, walks, threads, dog),
        None if has_handler => user::search(model, threads, dog),
        None if is_symbolic => symbolic::Rival::start(model, threads, dog, false).finish(dog),
        None if is_plain => {
            let places: Vec<_> = (0..model.property_count()).collect();
            exhaustive::search(model, &places, threads, dog)
        }
        None if reduced => reduced::search(model, threads, dog).map(|(findings, audited)| {
            audit = Some(audited);
            findings
        }),
        None => reduced::unreduced(model, threads, dog),
    }?;
    let (mut is_decided, searched) = (false, Instant::now());
    for (place, run) in findings.found() {
        dog.observer.found(place, run);
        is_decided |= dog.observer.is_decisive(place);
    }
    let hid = audit.as_ref().is_some_and(|audit: &Audit| audit.hid);
    let mut cause = (hid.then_some(Ending::UnsoundReduction))
        .or(is_decided.then_some(Ending::FailFast))
        .or(dog.ending);
    let aftermath = match has_handler {
        true => user::aftermath(model, &findings, threads, dog)?,
        false => user::Aftermath::default(),
    };
    if aftermath.growth.is_some() {
        cause.get_or_insert(Ending::Unbounded);
    }
    // Checks that are cut short leave it open whether the handler is pure.
    if aftermath.confirmation.is_some_and(|it| !it.is_complete)
        && std::mem::take(&mut findings.complete)
    {
        cause = Some(match options.cancel.load(Relaxed) {
            true => Ending::Interrupted,
            false => Ending::TimeLimit,
        });
    }
    let elapsed = dog.elapsed();

    let give_up = || {
        let is_late = options.timeout.is_some_and(|limit| dog.elapsed() >= limit);
        (is_late || options.cancel.load(Relaxed)) && searched.elapsed() >= GRACE
            || instance.is_timed() && dog.elapsed() >= elapsed + TIMED_SHORTENING
    };
    let mut claims = findings.runs.iter().chain([&findings.runaway]).enumerate();
    let mut next = || {
        let (place, run) = claims.next().expect("there is one for each claim");
        Ok::<_, CheckError>(match run {
            Some(run) => (
                Verdict::Violated,
                Some(minimise::confirm(model, place, run, give_up)?),
            ),
            None if findings.complete => (Verdict::Holds, None),
            None => (Verdict::Unknown, None),
        })
    };
    let (mut properties, mut user_properties) = (Vec::new(), Vec::new());
    for &property in model.judged() {
        let (verdict, counterexample) = next()?;
        if counterexample.is_some() || model.properties().contains(&property) {
            properties.push(PropertyReport {
                property,
                verdict,
                counterexample,
            });
        }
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

    let witnesses = Witness::ALL.iter().filter(|it| it.applies_to(instance));
    // Walks store nothing, and a diagram has no fingerprints.
    let is_hashed = options.walks.is_none() && findings.covered.is_none();
    let stored = if is_hashed {
        findings.states as f64
    } else {
        0.0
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
        properties,
        user_properties,
        needs_fairness: findings.needs_fairness,
        acyclic,
        runaway,
        witnesses: (witnesses.map(|&it| (it, findings.witnessed & it.bit() != 0))).collect(),
        user_witnesses: findings.named.into_iter().collect(),
        confirmation: aftermath.confirmation,
        growth: aftermath.growth,
        hints: aftermath.hints,
        engine: findings
            .covered
            .map_or(Engine::Explicit, |_| Engine::Symbolic),
        covered: findings.covered,
        declined: findings.declined,
    })
}
