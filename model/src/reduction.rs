//! A smaller state graph with the same outcomes at rest. docs/reductions.md has the arguments.
//!
//! Every rule keeps one promise: for each run from the current state to rest, some run with the
//! same outcome starts with one of the moves offered. So the rules can be mixed freely, and each
//! state takes the first that applies: [`movers`], then [`regions`], then all moves. All of them
//! leave idle news to [`notices`].

mod movers;
mod notices;
mod regions;
#[cfg(test)]
mod tests;

use crate::action::Action;
use crate::check::Space;
use crate::fault::Fault;
use crate::ids::{Id, IdSet};
use crate::process::Rules;
use crate::property::Property;
use crate::system::{Cue, SeatId, State, Step, System, Wire};

/// A move of the reduced graph: some steps of the model, or a promise about the rest of the run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Move {
    /// The process hears the idle news that takes it to this seat, then takes the cue.
    Cue(Id, SeatId, Cue),
    Restart(Id),
    /// The packet never takes effect. That needs the given process to crash, if one is given.
    Lose(Wire, Option<Id>),
    /// The first process crashes before it is told of the second's crash.
    NeverTell(Id, Id),
    /// The process will crash.
    Doom(Id),
    /// Only the doomed will crash.
    Seal,
}

pub(crate) struct Reduced {
    system: System,
    uses_movers: bool,
    uses_regions: bool,
    plans_crashes: bool,
}

impl Reduced {
    pub fn new(rules: Rules, properties: &[Property]) -> Self {
        let mut system = System::new(rules, properties);
        // A later incarnation ignores them, so they might as well go at once.
        system.keeps_stale_packets = system.table.rules.has(Fault::AnyIncarnation);
        let instance = system.instance();
        let (uses_movers, uses_regions) = (movers::apply_to(instance), regions::apply_to(instance));
        Self {
            uses_movers,
            uses_regions,
            plans_crashes: uses_regions && !uses_movers && regions::repay_a_plan(instance),
            system,
        }
    }

    /// Every move but idle news. `note` hears what each process's moves read.
    fn all_moves(&self, state: &State, moves: &mut Vec<Move>, mut note: impl FnMut(Id, IdSet)) {
        let system = &self.system;
        let mut offer = |id, cue| note(id, self.offer_with_news(state, id, cue, moves));
        for id in system.starters(state) {
            offer(id, Cue::Broadcast);
        }
        for wire in system.arrivals(state) {
            system
                .receptions(state, wire)
                .for_each(|cue| offer(wire.to().id, cue));
        }
        if !state.changed.is_empty() {
            for id in system.live(state).iter() {
                self.urgent_news(state, id)
                    .iter()
                    .for_each(|about| offer(id, Cue::Notice(about)));
            }
        }
        let crashes = system.crashable(state).iter();
        moves.extend(crashes.map(|id| Move::Cue(id, state.seat(id), Cue::Crash)));
        moves.extend(system.restartable(state).iter().map(Move::Restart));
    }

    /// Makes a move and every forced move after it. `observe` sees each step before it is taken.
    #[inline]
    fn advance(&self, state: &mut State, chosen: Move, mut observe: impl FnMut(&State, Move)) {
        let mut next = Some(chosen);
        while let Some(chosen) = next {
            observe(state, chosen);
            match chosen {
                Move::Cue(id, seat, cue) => {
                    state.set_seat(id, seat);
                    self.system.apply(state, Step::Cue(id, cue));
                }
                Move::Restart(id) => self.system.apply(state, Step::Restart(id)),
                Move::Lose(wire, doomed) => {
                    state.take(wire);
                    doomed.into_iter().for_each(|id| state.doom(id));
                }
                Move::NeverTell(at, about) => {
                    state.doom(at);
                    state.never_tell(at, about);
                }
                Move::Doom(id) => state.doom(id),
                Move::Seal => state.crashes_left = 0,
            }
            next = (self.uses_movers && !state.runaway)
                .then(|| self.forced_move(state))
                .flatten();
        }
    }

    /// Appends the model's steps that make up `chosen`.
    fn spell(&self, state: &State, chosen: Move, actions: &mut Vec<Action>) {
        match chosen {
            Move::Cue(id, seat, cue) => {
                let mut state = state.clone();
                let heard = self.system.table.local(seat);
                self.tell(&mut state, id, |about| heard.knows(about), actions);
                actions.push(self.system.action(&state, Step::Cue(id, cue)));
            }
            Move::Restart(id) => actions.push(self.system.action(state, Step::Restart(id))),
            Move::Lose(..) | Move::NeverTell(..) | Move::Doom(_) | Move::Seal => {}
        }
    }
}

impl Space for Reduced {
    type State = State;
    type Move = Move;

    fn initial(&self) -> State {
        self.system.initial()
    }

    fn moves(&self, state: &State, moves: &mut Vec<Move>) {
        if self.plans_crashes && state.crashes_left > 0 {
            self.offer_plans(state, moves);
        } else if self.uses_movers && self.offer_mover(state, moves) {
        } else if self.uses_regions && self.has_regions(state) {
            self.offer_region(state, moves);
        } else {
            self.all_moves(state, moves, |_, _| ());
        }
    }

    #[inline]
    fn after(&self, state: &State, chosen: Move) -> State {
        let mut next = state.clone();
        self.advance(&mut next, chosen, |_, _| ());
        next
    }

    #[inline]
    fn is_at_rest(&self, state: &State) -> bool {
        self.system.is_at_rest(state, System::urgent_news)
    }

    #[inline]
    fn violates(&self, state: &State, property: Property) -> bool {
        self.system
            .judge(state, property, || self.is_at_rest(state))
            .is_some()
    }

    fn is_runaway(&self, state: &State) -> bool {
        state.runaway
    }

    fn witnessed(&self) -> u32 {
        self.system.table.witnessed()
    }

    fn unfold(&self, moves: Vec<Move>) -> Vec<Action> {
        let (mut state, mut actions) = (self.initial(), Vec::new());
        for chosen in moves {
            self.advance(&mut state, chosen, |state, step| {
                self.spell(state, step, &mut actions)
            });
        }
        // The model is at rest only once the idle news has arrived too.
        if self.is_at_rest(&state) {
            let end = state.clone();
            for id in self.system.live(&end).iter() {
                self.tell(
                    &mut state,
                    id,
                    |about| self.system.local(&end, about).status,
                    &mut actions,
                );
            }
        }
        actions
    }
}
