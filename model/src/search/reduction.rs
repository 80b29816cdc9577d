//! A smaller state graph with the same outcomes at rest. docs/project/reductions.md says why.
//!
//! Every rule keeps one promise: for each run from the current state to rest, some run with the
//! same outcome starts with one of the moves offered. So the rules can be mixed freely, and each
//! state takes the first that applies: [`movers`], then [`regions`], then all moves with late
//! [`crashes`]. All of them leave idle news to [`notices`], and [`spent`] packets go at once. What
//! the rules assume of the handlers is checked by the [`audit`].

mod audit;
mod crashes;
mod foregone;
mod movers;
mod notices;
mod regions;
mod rule;
pub(super) mod sessions;
mod spent;
pub(crate) mod streams;
#[cfg(test)]
mod tests;

pub(crate) use audit::BASE_BUDGET;
pub use rule::{Audit, Dropped, Reduction};

use crate::protocols::Rules;
use crate::protocols::process::Processes;
use crate::search::space::Space;
use crate::terms::{Action, Channels, Id, IdSet, Property};
use crate::worlds::crashes::{State, Step, System, Trigger, Watching};
use crate::worlds::{SnapshotId, Wire, World};

/// A move of the reduced graph: some steps of the model, or a promise about the rest of the run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Move {
    /// The process hears the idle news that takes it to this snapshot, then takes the trigger.
    /// Whoever it hears of crashes first, if that has not happened yet.
    Trigger(Id, SnapshotId, Trigger),
    Crash(IdSet),
    Restart(Id),
    /// The packet never takes effect. So its sender has crashed, or will.
    Lose(Wire),
    /// The process will crash.
    Doom(Id),
    /// Only the doomed will crash.
    Seal,
}

pub(crate) struct Reduced {
    system: System,
    uses_movers: bool,
    forces_harmless: bool,
    uses_regions: bool,
    /// Whether runs with a foregone conclusion are cut off, and with them some witnesses.
    pub prunes: bool,
    plans_crashes: bool,
    delays_crashes: bool,
    sweeps: bool,
    /// Whether a packet from the dead may stay in flight for ever without holding others up.
    skips_dead_letters: bool,
}

impl Reduced {
    /// The graph that uses each rule that suits the instance, if `is_allowed`. Its `channels`
    /// may be looser than those that the handlers are told of.
    pub fn new(
        rules: Rules,
        channels: Channels,
        properties: &[Property],
        is_allowed: impl Fn(Reduction) -> bool,
    ) -> Self {
        let mut system = System::new(Processes, rules, properties);
        system.fifo = channels == Channels::Fifo;
        system.keeps_stale_packets &= !is_allowed(Reduction::EarlierLives);
        system.table.shared = match is_allowed(Reduction::IdleNews) {
            true => Watching::WhatMatters,
            false => Watching::Everything,
        };
        let instance = system.instance();
        let uses_movers = instance.is_repaired_broadcast()
            && !system.fifo
            && is_allowed(Reduction::NowOrNever)
            && !system.keeps_stale_packets;
        let uses_regions = regions::apply_to(instance) && is_allowed(Reduction::Regions);
        Self {
            uses_movers,
            forces_harmless: is_allowed(Reduction::HarmlessPackets),
            uses_regions,
            prunes: foregone::apply_to(instance, properties)
                && is_allowed(Reduction::ForegoneDeliveries),
            plans_crashes: uses_regions && !uses_movers && regions::repay_a_plan(instance),
            delays_crashes: !system.has_restarts,
            sweeps: !instance.is_repaired_broadcast() && is_allowed(Reduction::SpentPackets),
            skips_dead_letters: !system.has_restarts && !system.fifo,
            system,
        }
    }

    /// Offers every handler call but those for idle news, also after the crash of any of `late`.
    /// `note` hears what each process's moves read.
    fn offer_triggers(
        &self,
        state: &State,
        late: IdSet,
        moves: &mut Vec<Move>,
        mut note: impl FnMut(Id, IdSet),
    ) {
        let system = &self.system;
        let mut offer =
            |id, trigger| note(id, self.offer_with_news(state, id, trigger, late, moves));
        for id in system.starters(state) {
            offer(id, Trigger::Broadcast);
        }
        for wire in system.arrivals(state) {
            system
                .receptions(state, wire)
                .for_each(|trigger| offer(wire.to().id, trigger));
        }
        for id in system.live(state).iter() {
            let news = self.urgent_news(state, id) | system.local(state, id).watched & late;
            news.iter()
                .for_each(|about| offer(id, Trigger::Notice(about)));
        }
    }

    /// Offers every crash and restart.
    fn offer_turns(&self, state: &State, moves: &mut Vec<Move>) {
        moves.extend(
            self.system
                .crashable(state)
                .iter()
                .map(IdSet::of)
                .map(Move::Crash),
        );
        moves.extend(self.system.restartable(state).iter().map(Move::Restart));
    }

    fn receive(&self, state: &State, wire: Wire) -> Move {
        let id = wire.to().id;
        Move::Trigger(id, state.snapshot(id), Trigger::Receive(wire, 0))
    }

    /// The live processes that crash as `chosen` begins.
    #[inline]
    fn crashes_in(&self, state: &State, chosen: Move) -> IdSet {
        match chosen {
            Move::Crash(ids) => ids,
            Move::Trigger(id, snapshot, trigger) if self.delays_crashes => {
                let heard = |snapshot| self.system.table.local(snapshot).heard_of;
                ((heard(snapshot) - heard(state.snapshot(id))) | trigger.news()) - state.down
            }
            _ => IdSet::EMPTY,
        }
    }

    /// Makes a move and every forced move after it. `observe` sees the parts of each: crashes one
    /// at a time, and then the rest.
    #[inline]
    fn advance(&self, state: &mut State, chosen: Move, mut observe: impl FnMut(&State, Move)) {
        let mut next = Some(chosen);
        while let Some(chosen) = next {
            for id in self.crashes_in(state, chosen).iter() {
                observe(state, Move::Trigger(id, state.snapshot(id), Trigger::Crash));
                self.system.apply(state, Step::Trigger(id, Trigger::Crash));
            }
            observe(state, chosen);
            match chosen {
                Move::Trigger(id, snapshot, trigger) => {
                    state.set_snapshot(id, snapshot);
                    self.system.apply(state, Step::Trigger(id, trigger));
                }
                Move::Crash(_) => {}
                Move::Restart(id) => self.system.apply(state, Step::Restart(id)),
                Move::Lose(wire) => {
                    state.take(wire);
                    if self.system.is_running(state, wire.from()) {
                        state.doom(wire.from().id);
                    }
                }
                Move::Doom(id) => state.doom(id),
                Move::Seal => state.crashes_left = 0,
            }
            next = match () {
                () if state.runaway => None,
                () if self.uses_movers => self.forced_move(state),
                () if self.sweeps => self.sweep(state),
                () => None,
            };
        }
    }

    /// Appends the model's steps that make up `chosen`.
    fn spell(&self, state: &State, chosen: Move, actions: &mut Vec<Action>) {
        match chosen {
            Move::Trigger(id, snapshot, trigger) => {
                let mut state = state.clone();
                let heard = self.system.table.local(snapshot);
                self.tell(&mut state, id, |about| heard.knows(about), actions);
                actions.push(self.system.action(&state, Step::Trigger(id, trigger)));
            }
            Move::Restart(id) => actions.push(self.system.action(state, Step::Restart(id))),
            Move::Crash(_) | Move::Lose(..) | Move::Doom(_) | Move::Seal => {}
        }
    }
}

impl Space for Reduced {
    type State = State;
    type Move = Move;
    type Property = Property;

    fn initial(&self) -> State {
        World::initial(&self.system)
    }

    fn moves(&self, state: &State, moves: &mut Vec<Move>) {
        if self.prunes && self.is_foregone(state) {
        } else if self.plans_crashes && state.crashes_left > 0 {
            self.offer_plans(state, moves);
        } else if self.uses_movers && self.offer_mover(state, moves) {
        } else if self.uses_regions && self.has_regions(state) {
            self.offer_region(state, moves);
        } else if self.delays_crashes {
            let late = self.system.crashable(state) - self.offer_watched_crashes(state, moves);
            self.offer_triggers(state, late, moves, |_, _| ());
            self.offer_endings(state, moves);
        } else {
            self.offer_triggers(state, IdSet::EMPTY, moves, |_, _| ());
            self.offer_turns(state, moves);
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
        self.system.rests(state, System::urgent_news)
    }

    #[inline]
    fn violates(&self, state: &State, property: Property) -> bool {
        self.system
            .verdict(state, property, || self.is_at_rest(state))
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
