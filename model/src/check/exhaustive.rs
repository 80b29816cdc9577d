//! Exhaustive search, on Stateright's multi-threaded depth-first checker.
//!
//! Stateright's own limits are not used, because it reports a search that they cut short as done.
//! A search is stopped by offering no more moves, and that is also what marks it incomplete.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;
use stateright::{Checker, Model};

use super::watchdog::Watchdog;
use super::{CheckError, Findings, Space, recent};
use crate::property::{Property, Witness};

/// The name of the search's own property: that every step lowers the rank.
const ACYCLIC: &str = "acyclic";

struct Search<S> {
    space: S,
    properties: Vec<Property>,
    /// The properties found violated, as bits of their places in `properties`.
    violated: AtomicU32,
    reached_rest: AtomicBool,
    stop: Arc<AtomicBool>,
    /// Whether some state's moves were left unexplored.
    cut_short: AtomicBool,
    /// Once the search is over, Stateright asks for moves only to rebuild the paths it found.
    is_over: AtomicBool,
    /// On a cache line of its own, as every thread writes it and reads the rest.
    moves: CachePadded<AtomicU64>,
}

type Condition<S> = fn(&Search<S>, &<S as Space>::State) -> bool;

impl<S: Space> Search<S> {
    /// Stateright takes plain function pointers, so each place in `properties` needs its own.
    const CONDITIONS: [Condition<S>; 13] = [
        Self::holds::<0>,
        Self::holds::<1>,
        Self::holds::<2>,
        Self::holds::<3>,
        Self::holds::<4>,
        Self::holds::<5>,
        Self::holds::<6>,
        Self::holds::<7>,
        Self::holds::<8>,
        Self::holds::<9>,
        Self::holds::<10>,
        Self::holds::<11>,
        Self::holds::<12>,
    ];

    /// Reports only the first violation, as Stateright would copy the path of each.
    fn holds<const PLACE: usize>(&self, state: &S::State) -> bool {
        if self.violated.load(Relaxed) >> PLACE & 1 == 1
            || !self.space.violates(state, self.properties[PLACE])
        {
            return true;
        }
        let violated = self.violated.fetch_or(1 << PLACE, Relaxed) | 1 << PLACE;
        if violated.count_ones() as usize == self.properties.len() {
            self.stop.store(true, Relaxed);
        }
        false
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
        if !self.reached_rest.load(Relaxed) && self.space.is_at_rest(state) {
            self.reached_rest.store(true, Relaxed);
        }
        // Past a step that does not lower the rank, the graph may be infinite.
        if self.stop.load(Relaxed) || self.space.is_runaway(state) {
            self.cut_short.store(true, Relaxed);
        } else {
            self.space.moves(state, moves);
            self.moves.fetch_add(moves.len() as u64, Relaxed);
        }
    }

    #[inline]
    fn next_state(&self, state: &S::State, chosen: S::Move) -> Option<S::State> {
        let next = self.space.after(state, chosen);
        (self.is_over.load(Relaxed) || !recent::is_repeat(&next)).then_some(next)
    }

    fn properties(&self) -> Vec<stateright::Property<Self>> {
        let claim = |(place, property): (usize, &Property)| {
            stateright::Property::always(property.name(), Self::CONDITIONS[place])
        };
        let acyclic: Condition<S> = |search, state| !search.space.is_runaway(state);
        let claims = self.properties.iter().enumerate().map(claim);
        claims
            .chain([stateright::Property::always(ACYCLIC, acyclic)])
            .collect()
    }
}

/// Searches `space` until it is exhausted, every property is violated or the watchdog stops it.
pub(super) fn search<S: Space>(
    space: S,
    properties: &[Property],
    threads: usize,
    watchdog: &mut Watchdog,
) -> Result<Findings, CheckError> {
    let search = Search {
        space,
        properties: properties.to_vec(),
        violated: AtomicU32::new(0),
        reached_rest: AtomicBool::new(false),
        stop: watchdog.stop_flag(),
        cut_short: AtomicBool::new(false),
        is_over: AtomicBool::new(false),
        moves: CachePadded::default(),
    };
    let mut checker = search.checker().threads(threads).spawn_dfs();
    watchdog.supervise(checker.handles(), || checker.unique_state_count() as u64)?;

    let search = checker.model();
    // Stateright does not expand a state in which all of its properties fail.
    let all_violated = search.violated.load(Relaxed).count_ones() as usize == properties.len();
    let complete = !search.cut_short.load(Relaxed) && !all_violated;
    let steps = search.moves.load(Relaxed);
    search.is_over.store(true, Relaxed);
    search.stop.store(false, Relaxed);
    let mut paths = checker.discoveries();
    let mut run = |name| Some(search.space.unfold(paths.remove(name)?.into_actions()));
    let rest = if search.reached_rest.load(Relaxed) {
        Witness::Rest.bit()
    } else {
        0
    };
    Ok(Findings {
        complete,
        states: checker.unique_state_count() as u64,
        steps,
        witnessed: search.space.witnessed() | rest,
        runaway: run(ACYCLIC),
        runs: properties
            .iter()
            .map(|property| run(property.name()))
            .collect(),
    })
}
