//! The exhaustive search of a user's handler.
//!
//! It is unreduced, since each reduction rests on facts about our handlers. With no rank to say
//! that runs end, it also has to notice a graph that never ends, and to look for loops.

use std::collections::HashSet;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use itertools::Itertools;

use super::watchdog::Watchdog;
use super::{CheckError, Ending, Findings, Space, Walks, components, exhaustive, loops, walks};
use crate::terms::Action;
use crate::worlds::links::{self, Step, System, Trigger};
use crate::worlds::{AnyState, AnyWorld, Model, State};

/// Short walks that come before the search. It sees a livelock only once it is over, and sees
/// little else if it dives into endless growth.
const PROBES: Walks = Walks {
    count: 100,
    seed: 0,
};
const PROBE_HASTE: usize = 8;

struct UserSpace {
    model: Model,
    /// The watchdog's flag, which growth sets too.
    stop: Arc<AtomicBool>,
    has_outgrown: AtomicBool,
}

impl UserSpace {
    fn system(&self) -> &System {
        match &self.model.world {
            AnyWorld::Links(system) => system,
            _ => unreachable!("the model has a handler"),
        }
    }
}

fn packed(state: &links::State) -> State {
    State(AnyState::Links(state.clone()))
}

impl Space for UserSpace {
    type State = links::State;
    type Move = Step;
    type Property = usize;

    fn initial(&self) -> Self::State {
        self.system().initial()
    }

    fn moves(&self, state: &Self::State, moves: &mut Vec<Step>) {
        let system = self.system();
        system.moves(state, moves);
        // The last move is searched first. If packets can pile up, this one soon shows it.
        let sends =
            |&&(id, trigger): &&Step| system.table.edge(state.snapshot(id), trigger).sent.len();
        if let Some(busiest) = moves.iter().position_max_by_key(sends) {
            moves[busiest..].rotate_left(1);
        }
        if system.table.shared.load(Relaxed) || system.has_overfull_channel(state) {
            self.has_outgrown.store(true, Relaxed);
            self.stop.store(true, Relaxed);
        }
    }

    fn after(&self, state: &Self::State, step: Step) -> Self::State {
        self.system().after(state, step)
    }

    fn is_at_rest(&self, state: &Self::State) -> bool {
        Space::is_at_rest(self.system(), state)
    }

    fn violates(&self, state: &Self::State, place: usize) -> bool {
        match self.model.properties().get(place) {
            Some(&property) => self.system().violates(state, property),
            None => (self.model.violation_at(&packed(state), place)).is_some(),
        }
    }

    fn is_runaway(&self, state: &Self::State) -> bool {
        state.runaway
    }

    fn witnessed(&self) -> u32 {
        self.model.witnessed()
    }

    fn unfold(&self, steps: Vec<Step>) -> Vec<Action> {
        self.system().unfold(steps)
    }

    fn is_abandoned(&self) -> bool {
        self.model.failure().is_some()
    }
}

/// Sets `needs_fairness` if the graph has loops, and none is a livelock.
pub(super) fn search(
    model: &Model,
    threads: usize,
    watchdog: &mut Watchdog,
    needs_fairness: &mut bool,
) -> Result<Findings, CheckError> {
    let probed = probe(model, threads, watchdog)?;
    let is_decisive = |(place, _)| watchdog.observer.is_decisive(place);
    if watchdog.ending.is_some() || probed.found().any(is_decisive) {
        return Ok(probed);
    }
    let space = Arc::new(UserSpace {
        model: model.twin(),
        stop: watchdog.stop_flag(),
        has_outgrown: AtomicBool::new(false),
    });
    let places = (0..model.property_count()).collect_vec();
    let mut findings = exhaustive::search(&space, &places, threads, watchdog)?;
    let has_outgrown = space.has_outgrown.load(Relaxed);
    findings.complete &= !has_outgrown;
    if findings.complete && space.system().table.may_loop() {
        let worker = std::thread::spawn(move || loops(&space));
        let states = findings.states;
        match watchdog.supervise(vec![worker], |_| states)?.pop() {
            Some(Loops::None) => {}
            Some(Loops::Unfair) => *needs_fairness = true,
            Some(Loops::Livelock(run)) => {
                (findings.complete, findings.runaway) = (false, Some(run))
            }
            Some(Loops::CutShort) | None => findings.complete = false,
        }
    }
    findings.witnessed |= probed.witnessed;
    if findings.adopt(probed) && findings.complete {
        let cause = "a finished search missed a violation that a walk found";
        return Err(CheckError::Internal(cause.into()));
    }
    if has_outgrown && findings.runaway.is_none() {
        watchdog.ending.get_or_insert(Ending::Unbounded);
    }
    Ok(findings)
}

/// Takes the short walks. If one is too long for them, a few of full length say whether it ends.
fn probe(model: &Model, threads: usize, watchdog: &mut Watchdog) -> Result<Findings, CheckError> {
    let mut probed = walks::search_hastily(model, PROBES, PROBE_HASTE, threads, watchdog)?;
    if (watchdog.ending.take_if(|it| *it == Ending::Unbounded)).is_some() {
        let long = walks::search(model, Walks { count: 2, ..PROBES }, threads, watchdog)?;
        probed.adopt(long);
    }
    Ok(probed)
}

/// The worst loop of a graph.
enum Loops {
    None,
    Unfair,
    Livelock(Vec<Action>),
    CutShort,
}

/// Allows one more crash at a time, so that a livelock is shown with no more than it needs.
fn loops(space: &UserSpace) -> Loops {
    let (system, mut worst) = (space.system(), Loops::None);
    for unused in (0..=system.initial().crashes_left).rev() {
        let moves = |state: &links::State, moves: &mut Vec<Step>| {
            system.moves(state, moves);
            if state.crashes_left == unused {
                moves.retain(|step| step.1 != Trigger::Crash);
            }
            match space.stop.load(Relaxed) {
                true => Break(Loops::CutShort),
                false => Continue(()),
            }
        };
        let on_loop = |stem: &[Step], states: &[links::State]| {
            let start = packed(&states[0]);
            let states: HashSet<_> = states.iter().map(packed).collect();
            worst = Loops::Unfair;
            match loops::fair_loop(&space.model, &start, &states) {
                Some(lap) => Break(Loops::Livelock(
                    [system.unfold(stem.to_vec()), lap].concat(),
                )),
                None => Continue(()),
            }
        };
        if let Break(found) = components::for_each(system, moves, on_loop) {
            return found;
        }
    }
    worst
}
