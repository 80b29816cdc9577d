//! Exhaustive search, on Stateright's multi-threaded depth-first checker.
//!
//! Stateright's own limits are not used, because it reports a search that they cut short as done.
//! A search is stopped by offering no more moves, and that is also what marks it incomplete.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use crossbeam_utils::CachePadded;
use stateright::{Checker, Model};

use super::watchdog::{Observer, Watchdog};
use super::{CheckError, Findings, recent};
use crate::search::space::Space;
use crate::terms::{Action, Witness};

/// Stateright shares out work only while a thread has more states pending than there are idle
/// threads. A depth-first search has a few dozen pending, so more threads than this would all wait.
const MAX_WORKERS: usize = 16;

thread_local! {
    /// The place of the claim that Stateright asks this thread about next.
    ///
    /// Its conditions are plain function pointers, which cannot carry a place, but it calls them in
    /// order for each state. So the first one resets this, and the others count. No release of
    /// Stateright promises that order, which is why the workspace pins its version exactly.
    static PLACE: Cell<usize> = const { Cell::new(0) };

    /// Whether Stateright asks this thread for moves only to rebuild a path that it found.
    static IS_REBUILDING: Cell<bool> = const { Cell::new(false) };
}

/// A property or `acyclic`, and what the search knows of it.
struct Claim {
    /// What Stateright files its path under.
    key: &'static str,
    /// Whether its violation ends the search.
    is_decisive: bool,
    is_violated: AtomicBool,
}

/// A name for the claim at `place` that lives as long as Stateright wants. Searches share them.
fn key(place: usize) -> &'static str {
    static KEYS: Mutex<Vec<&str>> = Mutex::new(Vec::new());
    let mut keys = KEYS.lock().unwrap_or_else(PoisonError::into_inner);
    for next in keys.len()..=place {
        keys.push(next.to_string().leak());
    }
    keys[place]
}

struct Search<S: Space> {
    space: Arc<S>,
    properties: Vec<S::Property>,
    /// One for each property, and then `acyclic`.
    claims: Vec<Claim>,
    reached_rest: AtomicBool,
    /// Set by the watchdog.
    stop: Arc<AtomicBool>,
    /// Whether enough is violated that the rest of the graph does not matter.
    is_decided: AtomicBool,
    /// Whether some state's moves were left unexplored.
    cut_short: AtomicBool,
    /// On a cache line of its own, as every thread writes it and reads the rest.
    moves: CachePadded<AtomicU64>,
}

impl<S: Space> Search<S> {
    fn is_acyclic(&self, state: &S::State) -> bool {
        PLACE.set(0);
        self.judge(self.properties.len(), || self.space.is_runaway(state))
    }

    fn next_property_holds(&self, state: &S::State) -> bool {
        let place = PLACE.replace(PLACE.get() + 1);
        self.judge(place, || self.space.violates(state, self.properties[place]))
    }

    /// Reports only the first violation of a claim, as Stateright would copy the path of each.
    #[inline]
    fn judge(&self, place: usize, is_violated: impl Fn() -> bool) -> bool {
        let claim = &self.claims[place];
        if claim.is_violated.load(Relaxed) || !is_violated() {
            return true;
        }
        claim.is_violated.store(true, Relaxed);
        if claim.is_decisive || self.is_all_violated() {
            self.is_decided.store(true, Relaxed);
        }
        false
    }

    fn is_all_violated(&self) -> bool {
        let properties = &self.claims[..self.properties.len()];
        properties.iter().all(|c| c.is_violated.load(Relaxed))
    }

    fn should_stop(&self) -> bool {
        self.stop.load(Relaxed)
            || self.is_decided.load(Relaxed)
            || self.space.is_abandoned()
            || self.space.rival().is_some_and(|it| it.has_beaten())
    }
}

impl<S: Space> Model for Search<S> {
    type State = S::State;
    type Action = S::Move;

    fn init_states(&self) -> Vec<S::State> {
        vec![self.space.initial()]
    }

    #[inline]
    fn actions(&self, state: &S::State, moves: &mut Vec<S::Move>) {
        if IS_REBUILDING.get() {
            return self.space.moves(state, moves);
        }
        if !self.reached_rest.load(Relaxed) && self.space.is_at_rest(state) {
            self.reached_rest.store(true, Relaxed);
        }
        // Past a step that does not lower the rank, the graph may be infinite.
        if self.should_stop() || self.space.is_runaway(state) {
            self.cut_short.store(true, Relaxed);
        } else {
            self.space.moves(state, moves);
            self.moves.fetch_add(moves.len() as u64, Relaxed);
        }
    }

    #[inline]
    fn next_state(&self, state: &S::State, chosen: S::Move) -> Option<S::State> {
        let next = self.space.after(state, chosen);
        (IS_REBUILDING.get() || !recent::is_repeat(&next)).then_some(next)
    }

    fn properties(&self) -> Vec<stateright::Property<Self>> {
        let always = stateright::Property::always;
        let (properties, acyclic) = self.claims.split_at(self.properties.len());
        let properties = properties.iter();
        std::iter::once(always(acyclic[0].key, Self::is_acyclic))
            .chain(properties.map(|claim| always(claim.key, Self::next_property_holds)))
            .collect()
    }
}

/// For each claim, the run that violates it, as far as Stateright has filed them.
fn runs<S: Space>(checker: &impl Checker<Search<S>>) -> Vec<Option<Vec<Action>>> {
    let search = checker.model();
    IS_REBUILDING.set(true);
    let mut paths = checker.discoveries();
    IS_REBUILDING.set(false);
    let run = |claim: &Claim| Some(search.space.unfold(paths.remove(claim.key)?.into_actions()));
    search.claims.iter().map(run).collect()
}

/// Passes on the violations found so far, if there are more than the `told` ones.
fn tell<S: Space>(checker: &impl Checker<Search<S>>, told: &mut usize, to: &mut dyn Observer) {
    let search = checker.model();
    let violated = search.claims.iter().filter(|c| c.is_violated.load(Relaxed));
    if violated.count() > *told && !search.space.is_abandoned() {
        *told = 0;
        for (place, run) in runs(checker).iter().enumerate() {
            if let Some(run) = run {
                to.found(place, run);
                *told += 1;
            }
        }
    }
}

/// Searches `space` until it is exhausted or abandoned, enough is violated, or the watchdog stops
/// it. The watchdog can then serve another search, within the same limits.
pub(super) fn search<S: Space>(
    space: &Arc<S>,
    properties: &[S::Property],
    threads: usize,
    watchdog: &mut Watchdog,
) -> Result<Findings, CheckError> {
    let claim = |place| Claim {
        key: key(place),
        is_decisive: watchdog.observer.is_decisive(place),
        is_violated: AtomicBool::new(false),
    };
    let search = Search {
        space: Arc::clone(space),
        properties: properties.to_vec(),
        claims: (0..=properties.len()).map(claim).collect(),
        reached_rest: AtomicBool::new(false),
        stop: watchdog.stop_flag(),
        is_decided: AtomicBool::new(false),
        cut_short: AtomicBool::new(false),
        moves: CachePadded::default(),
    };
    let mut checker = search
        .checker()
        .threads(threads.min(MAX_WORKERS))
        .spawn_dfs();
    let mut told = 0;
    watchdog.supervise(checker.handles(), |observer| {
        tell(&checker, &mut told, observer);
        let states = checker.unique_state_count() as u64;
        space.rival().inspect(|it| it.poll(states, observer));
        states
    })?;

    let search = checker.model();
    let rest = if search.reached_rest.load(Relaxed) {
        Witness::Rest.bit()
    } else {
        0
    };
    let mut findings = Findings {
        states: checker.unique_state_count() as u64,
        steps: search.moves.load(Relaxed),
        witnessed: space.witnessed() | rest,
        ..Findings::none(properties.len())
    };
    if space.is_abandoned() {
        return Ok(findings);
    }
    findings.runs = runs(&checker);
    let mut filed = search.claims.iter().zip(&findings.runs);
    if filed.any(|(claim, run)| claim.is_violated.load(Relaxed) != run.is_some()) {
        return Err(CheckError::Internal("a violation lost its run".into()));
    }
    findings.runaway = findings.runs.pop().flatten();
    // Stateright does not expand a state in which all of its properties fail.
    findings.complete =
        !search.cut_short.load(Relaxed) && !search.is_all_violated() && !space.is_abandoned();
    Ok(findings)
}

#[cfg(test)]
mod tests;
