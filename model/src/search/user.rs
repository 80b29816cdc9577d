//! The check of a user's handler.
//!
//! It is unreduced, since each reduction rests on facts about our handlers. With no rank to say
//! that runs end, it also has to notice a graph that never ends, and to look for loops.

mod confirm;
mod failure;
mod growth;
pub(super) mod loops;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use itertools::Itertools;

use super::symbolic::{self, Board, Rival};
use super::watchdog::Watchdog;
use super::{
    CheckError, Confirmation, Engine, Findings, GRACE, Space, Walks, exhaustive, minimise, walks,
};
use crate::protocols::user::{Found, HandlerError};
use crate::terms::{Action, Counterexample, Witness};
use crate::worlds::links::{State, Step, System, Trigger};
use crate::worlds::{Cursor, Model, World};
use loops::Loops;

/// Short walks that come before the search. It sees a livelock only once it is over, and sees
/// little else if it dives into endless growth.
const PROBES: Walks = Walks {
    count: 100,
    seed: 0,
};
const PROBE_HASTE: usize = 8;

struct UserSpace {
    model: Arc<Model>,
    /// The watchdog's flag, which growth and failure set too.
    stop: Arc<AtomicBool>,
    rival: Option<Arc<Board>>,
}

fn system(model: &Model) -> &System {
    model.links().expect("the model has a handler")
}

impl Space for UserSpace {
    type State = State;
    type Move = Step;
    type Property = usize;

    fn initial(&self) -> State {
        World::initial(system(&self.model))
    }

    fn moves(&self, state: &State, moves: &mut Vec<Step>) {
        let system = system(&self.model);
        system.steps(state, moves);
        if system.is_fulfilled(state) {
            moves.retain(|step| !matches!(step, Step::Local(_, Trigger::Timer(_), _)));
        }
        // The last move is searched first. If packets can pile up, this one soon shows it.
        let sends = |step: &&Step| {
            system
                .edge(state, **step)
                .map(|it| (!it.lowers_rank, it.sent.len()))
        };
        if let Some(busiest) = moves.iter().position_max_by_key(sends) {
            moves[busiest..].rotate_left(1);
        }
    }

    fn after(&self, state: &State, step: Step) -> State {
        system(&self.model).after(state, step)
    }

    fn is_at_rest(&self, state: &State) -> bool {
        World::is_at_rest(system(&self.model), state)
    }

    fn violates(&self, state: &State, place: usize) -> bool {
        !state.runaway
            && match self.model.judged().get(place) {
                Some(&property) => system(&self.model).violates(state, property),
                None => (self
                    .model
                    .violation_at(&crate::worlds::State::of_links(state), place))
                .is_some(),
            }
    }

    /// A step with no answer, or growth, ends the search. Its run is filed as `acyclic`'s would be.
    fn is_runaway(&self, state: &State) -> bool {
        let (system, table) = (system(&self.model), &system(&self.model).table);
        let is_deep = |tag: &std::sync::OnceLock<u32>| {
            tag.get()
                .is_some_and(|&it| u64::from(it) > system.instance().longest_chain())
        };
        let has_outgrown = table.shared.has_outgrown.load(Relaxed)
            && (system
                .everyone
                .iter()
                .any(|id| is_deep(&system.local(state, id).tag))
                || state.wires().any(|wire| is_deep(table.tag_of_body(wire))));
        let is_runaway = state.runaway || has_outgrown || system.has_overfull_channel(state);
        if is_runaway {
            self.stop.store(true, Relaxed);
        }
        is_runaway
    }

    fn witnessed(&self) -> u32 {
        self.model.witnessed()
    }

    fn unfold(&self, steps: Vec<Step>) -> Vec<Action> {
        system(&self.model).spell_run(steps)
    }

    fn rival(&self) -> Option<&Board> {
        self.rival.as_deref()
    }
}

pub(super) fn search(
    model: &Arc<Model>,
    threads: usize,
    dog: &mut Watchdog,
) -> Result<Findings, CheckError> {
    let probed = probe(model, threads, dog)?;
    let is_decisive = |(place, _)| dog.observer.is_decisive(place);
    let is_hopeless =
        probed.failing.is_some() || probed.growing.is_some() && probed.runaway.is_none();
    if dog.ending.is_some() || is_hopeless || probed.found().any(is_decisive) {
        return Ok(probed);
    }
    // The symbolic search cannot judge a loop with no quiet state.
    let is_fit = symbolic::unfit(model).is_none() && probed.runaway.is_none();
    let mut findings = match dog.options.engine {
        Engine::Symbolic if is_fit => Rival::start(model, threads, dog, false).finish(dog)?,
        Engine::Symbolic => Findings {
            covered: Some(0.0),
            ..Findings::none(model.property_count())
        },
        Engine::Auto if is_fit => {
            let rival = Rival::start(model, threads, dog, true);
            let findings = explicit(model, threads, dog, Some(Arc::clone(&rival.board)))?;
            rival.settle(findings, dog)?
        }
        _ => explicit(model, threads, dog, None)?,
    };
    if findings.complete {
        // A finite graph with no livelock has a fair run, so goals were judged somewhere.
        findings.witnessed |= Witness::Rest.bit();
    }
    findings.witnessed |= probed.witnessed;
    // One walk of a timed handler goes on where the search does not.
    if findings.adopt(probed) && findings.complete && !model.instance().is_timed() {
        // A false key would explain it, as the walks merge states in an order of their own.
        aftermath(model, &findings, threads, dog)?;
        let cause = "a finished search missed a violation that a walk found";
        return Err(CheckError::Internal(cause.into()));
    }
    findings
        .named
        .extend(system(model).table.diary().witnesses.iter().cloned());
    Ok(findings)
}

/// Stateright's search, and then the search for loops.
fn explicit(
    model: &Arc<Model>,
    threads: usize,
    dog: &mut Watchdog,
    rival: Option<Arc<Board>>,
) -> Result<Findings, CheckError> {
    let (stop, places) = (dog.stop_flag(), (0..model.property_count()).collect_vec());
    let space = Arc::new(UserSpace {
        model: Arc::clone(model),
        stop: Arc::clone(&stop),
        rival: rival.clone(),
    });
    let mut findings = exhaustive::search(&space, &places, threads, dog)?;
    if let Some(run) = findings.runaway.take() {
        match Cursor::after(model, &run).is_some_and(|end| end.state.is_runaway()) {
            true => findings.failing = Some(run),
            false => findings.growing = Some(run),
        }
    }
    // Runs with no fault come first, so that a loop is shown with none if it needs none.
    for has_faults in [false, true] {
        if !findings.complete || model.instance().is_timed() || !system(model).table.may_loop() {
            break;
        }
        let open = findings
            .runs
            .iter()
            .map(Option::is_none)
            .chain([true])
            .collect_vec();
        let (shared, stop, rival) = (Arc::clone(model), Arc::clone(&stop), rival.clone());
        let loops = dog.run(findings.states, move || {
            let (system, start) = (system(&shared), World::initial(system(&shared)));
            let allows = |state: &State, step| has_faults || !system.is_fault(state, step);
            Loops::find(&shared, start, allows, &open, || {
                stop.load(Relaxed) || rival.as_ref().is_some_and(|it| it.has_won())
            })
        })?;
        let mut looped = Findings::none(0);
        looped.runs = (loops.runs.into_iter().map(|it| Some(space.unfold(it?)))).collect();
        looped.runaway = looped.runs.pop().flatten();
        findings.adopt(looped);
        findings.complete = !loops.is_cut_short && findings.runaway.is_none();
        findings.needs_fairness = findings.complete && loops.needs_fairness;
    }
    Ok(findings)
}

/// Takes the short walks. If one is too long for them, a few of full length say whether it ends.
fn probe(model: &Model, threads: usize, dog: &mut Watchdog) -> Result<Findings, CheckError> {
    let mut probed = walks::search_hastily(model, PROBES, PROBE_HASTE, threads, dog)?;
    if probed.growing.take().is_some() && probed.failing.is_none() {
        let long = walks::search(model, Walks { count: 2, ..PROBES }, threads, dog)?;
        probed.adopt(long);
        // A large finite graph has news late in a walk too. If nothing grows, the search has to tell.
        // A timed handler's history grows with every step, though it is not shown.
        probed
            .growing
            .take_if(|run| !model.instance().is_timed() && !growth::shows(model, run));
    }
    Ok(probed)
}

/// What is learnt about a handler once its search is over.
#[derive(Default)]
pub(super) struct Aftermath {
    pub confirmation: Option<Confirmation>,
    pub growth: Option<Counterexample>,
    pub hints: Vec<String>,
}

/// Confirms the handler's answers, and explains its growth. A failure of the handler is the error.
pub(super) fn aftermath(
    model: &Arc<Model>,
    findings: &Findings,
    threads: usize,
    dog: &mut Watchdog,
) -> Result<Aftermath, CheckError> {
    let (shared, findings, limits) = (Arc::clone(model), findings.clone(), dog.options.clone());
    let (searched, before) = (Instant::now(), dog.elapsed());
    dog.is_confirming = true;
    let aftermath = dog.run(findings.states, move || {
        let is_late_by = |margin: Duration| {
            let is_over = |it: Duration| before + searched.elapsed() >= it.saturating_add(margin);
            searched.elapsed() >= margin
                && (limits.cancel.load(Relaxed) || limits.timeout.is_some_and(is_over))
        };
        let (is_late, give_up) = (|| is_late_by(Duration::ZERO), || is_late_by(GRACE));
        let (model, system) = (&*shared, system(&shared));
        if findings.failing.is_some() || system.table.automaton.has_failed() {
            return Err(explain(model, &findings, give_up));
        }
        let runs = findings.found().map(|it| it.1).collect_vec();
        let is_timed = model.instance().is_timed();
        let confirmation = match is_timed {
            true => confirm::timed(system, &give_up)?,
            false => confirm::confirm(system, &runs, threads, &is_late, &give_up)?,
        };
        let growing = findings
            .growing
            .as_ref()
            .filter(|_| findings.runaway.is_none());
        Ok(Aftermath {
            confirmation: Some(confirmation),
            growth: growing.map(|run| growth::diagnose(model, run, give_up)),
            hints: if is_timed {
                Vec::new()
            } else {
                growth::hints(&system.table)
            },
        })
    })?;
    Ok(aftermath?)
}

/// The handler's failure, with the run to it and the violations so far.
fn explain(model: &Model, findings: &Findings, give_up: impl Fn() -> bool) -> HandlerError {
    let failing = findings.failing.as_ref();
    let first = || (model.failure().expect("it has failed").clone(), Vec::new());
    let (mut error, run) =
        (failing.and_then(|run| failure::shorten(model, run, &give_up))).unwrap_or_else(first);
    let violations = findings.found().filter_map(|(place, run)| {
        Some((
            model.claim_name(place),
            minimise::confirm(model, place, run, &give_up).ok()?,
        ))
    });
    let violations = violations.collect();
    error.found = Some(Box::new(Found { run, violations }));
    error
}
