//! Judges the states of a layer, by the same judge as any other search.

use std::collections::BTreeSet;

use super::closure::{Sets, forgotten};
use super::diagram::{EMPTY, Node, Value};
use super::fate::Kind;
use super::history::{History, Lap};
use super::layer::Layer;
use super::locals::Locals;
use super::subject::Subject;
use crate::search::components;
use crate::search::user::loops::Loops;
use crate::terms::{Action, Property, Witness};
use crate::worlds::links::{Step, Trigger};
use crate::worlds::{Cursor, judge};

/// The properties that it can judge. It takes on no model with any other.
pub(super) const JUDGES: &[Property] = {
    use Property::*;
    &[
        Lemma1,
        NoCreation,
        Validity,
        NoDuplication,
        FifoOrder,
        Completion,
        NoLeak,
        Agreement,
        UniformAgreement,
        Assertion,
    ]
};

/// How many states on or after a fair loop are tried for a run that shows it, and how many states
/// the explicit search may take for each.
const LOOP_TRIES: usize = 16;
const LOOP_STATES: u64 = 200_000;

impl<A: Subject> Layer<'_, A> {
    /// Tells the search of each claim that is still open and that this layer violates.
    pub fn judge(&mut self) {
        let (search, values) = (self.sets.search, self.sets.diagram.values(self.all));
        let (mut sound, properties) = (self.all, search.model.judged());
        let has = |locals: &Locals<A>, is: &dyn Fn(&History) -> bool| {
            values.iter().any(|&it| is(&locals.histories[it]))
        };
        if has(&self.sets.locals, &|it| it.is_stuck) {
            let stuck = self
                .sets
                .with_any(self.all, |locals, it| locals.histories[it].is_stuck);
            sound = self.sets.diagram.minus(self.all, stuck);
            self.accuse(properties.len(), stuck, Self::run_to_state);
        }
        let is_idle = |locals: &Locals<A>, it| {
            locals.timers(it).is_empty() && locals.entry(it).next_broadcast.is_none()
        };
        let at_rest = self.sets.with_all(self.quiet, is_idle);
        if at_rest != EMPTY {
            search.system.table.witness(Witness::Rest.bit());
        }
        for (place, &property) in properties
            .iter()
            .enumerate()
            .filter(|it| search.is_open(it.0))
        {
            if property.is_goal() {
                let missed = self.missing(at_rest, property);
                self.accuse(place, missed, Self::run_to_quiet);
            } else if property == Property::NoCreation {
                let invented = self.inventing(sound, &values);
                self.accuse(place, invented, Self::run_to_state);
            } else if has(&self.sets.locals, &|it| it.broken & property.bit() != 0) {
                let broken = self.sets.with_any(sound, |locals, it| {
                    locals.histories[it].broken & property.bit() != 0
                });
                self.accuse(place, broken, Self::run_to_state);
            }
        }
        self.judge_loops();
    }

    fn run_to_state(&mut self, state: &[Value]) -> Option<Vec<Step>> {
        self.run_to(state.to_vec())
    }

    /// Reports a run to some state of `set`, if it has any.
    fn accuse(
        &mut self,
        place: usize,
        set: Node,
        find: fn(&mut Self, &[Value]) -> Option<Vec<Step>>,
    ) {
        let search = self.sets.search;
        if let Some(state) = self
            .nearest(set)
            .filter(|_| search.is_open(place) && !search.is_halted())
        {
            let run = find(self, &state).filter(|_| !search.is_halted());
            search.found(place, run.map(|steps| A::spell(search.system, steps)));
        }
    }

    /// The states of `set` that fall short of `goal`.
    fn missing(&mut self, set: Node, goal: Property) -> Node {
        let (system, values) = (self.sets.search.system, self.sets.diagram.values(set));
        let snapshots: Vec<_> = values
            .iter()
            .map(|&it| &*self.sets.locals.entry(it).snapshot)
            .collect();
        let mut missing = EMPTY;
        if snapshots
            .iter()
            .any(|it| system.complaint(goal, it).is_some())
        {
            missing = self.sets.with_any(set, |locals, it| {
                system.complaint(goal, &locals.entry(it).snapshot).is_some()
            });
        }
        let demands = |it| judge::demands(goal, system.table.rules.is_reliable(), it);
        for m in snapshots
            .iter()
            .copied()
            .flat_map(demands)
            .collect::<BTreeSet<_>>()
        {
            if snapshots.iter().any(|it| judge::lacks(goal, it, m)) {
                let Sets {
                    diagram, locals, ..
                } = &mut self.sets;
                let demanding = diagram.with_any(set, |it| {
                    demands(&locals.entry(it).snapshot).any(|other| other == m)
                });
                let lacking = diagram.with_any(demanding, |it| {
                    judge::lacks(goal, &locals.entry(it).snapshot, m)
                });
                missing = diagram.union(missing, lacking);
            }
        }
        missing
    }

    /// Some states of `set` in which a process has a message that its source has yet to start.
    fn inventing(&mut self, set: Node, values: &[Value]) -> Node {
        let records = values
            .iter()
            .map(|&it| &self.sets.locals.entry(it).snapshot.record);
        for m in records
            .flat_map(|it| &it.delivered)
            .copied()
            .collect::<BTreeSet<_>>()
        {
            let unborn = self.sets.with_all(set, |locals, it| {
                let snapshot = &locals.entry(it).snapshot;
                snapshot.id != m.source.id || judge::is_unborn(snapshot, m)
            });
            let invented = self.sets.with_any(unborn, |locals, it| {
                locals.entry(it).snapshot.record.delivered.contains(&m)
            });
            if invented != EMPTY {
                return invented;
            }
        }
        EMPTY
    }

    /// Judges the goals in the quiet states of fair loops. A loop with no quiet state never gets here,
    /// as its histories grow until the search declines the instance.
    fn judge_loops(&mut self) {
        let search = self.sets.search;
        let timed = self
            .sets
            .with_any(self.quiet, |locals, it| !locals.timers(it).is_empty());
        if timed == EMPTY {
            return;
        }
        let recurring = self.sets.locals.recurring.iter().copied().collect();
        self.sets.locals.circular = components::split(recurring, |it| *it)
            .into_iter()
            .flatten()
            .collect();
        let goals = search
            .model
            .judged()
            .iter()
            .enumerate()
            .filter(|it| it.1.is_goal() && search.is_open(it.0));
        let missed: Vec<_> = goals
            .map(|(place, &goal)| (place, self.missing(timed, goal)))
            .collect();
        let any = missed
            .iter()
            .fold(EMPTY, |all, it| self.sets.diagram.union(all, it.1));
        let looping = self.after_loops(any, true);
        if looping == EMPTY && !search.needs_fairness() && self.after_loops(any, false) != EMPTY {
            search.note_fairness();
        }
        for (place, missed) in missed {
            let missed = self.sets.diagram.intersection(missed, looping);
            self.accuse_of_loop(place, missed);
        }
    }

    /// The states of `set` that come after a loop through a state of `set`, or lie on one. It is the
    /// largest subset in which each state can be reached from another by a lap.
    fn after_loops(&mut self, mut set: Node, is_fair: bool) -> Node {
        while set != EMPTY && !self.sets.diagram.is_halted {
            let reached = self.laps(set, is_fair);
            let kept = self.sets.diagram.intersection(set, reached);
            if std::mem::replace(&mut set, kept) == kept {
                break;
            }
        }
        set
    }

    /// The quiet states that can be reached from those of `set` by steps that may recur. A fair lap
    /// serves each timer and broadcast that is due at its start, and takes each option that it meets.
    fn laps(&mut self, set: Node, is_fair: bool) -> Node {
        let sets = &mut self.sets;
        let mut fresh = sets.change(set, |locals, it| {
            let timers = locals.timers(it).iter().copied().map(Trigger::Timer);
            let due = timers
                .chain(locals.duties(it))
                .filter(|_| is_fair)
                .collect();
            let lap = Some(Box::new(Lap {
                due,
                ..Lap::default()
            }));
            Some(History {
                lap,
                ..History::clone(&locals.histories[it])
            })
        });
        let mut reached = EMPTY;
        while fresh != EMPTY && !sets.diagram.is_halted {
            let fired = sets.once(fresh, Kind::Timer);
            let closed = sets.close(fired);
            let quiet = sets.quiet(closed);
            let later = sets.change(quiet, |locals, it| {
                let mut history = forgotten(locals, it);
                (history.lap.iter_mut().filter(|_| !is_fair)).for_each(|lap| lap.chosen.clear());
                Some(history)
            });
            fresh = sets.diagram.minus(later, reached);
            reached = sets.diagram.union(reached, fresh);
        }
        sets.change(reached, |locals, it| {
            let (mut history, table) = (
                History::clone(&locals.histories[it]),
                &A::links(locals.system)?.table,
            );
            let Lap { due, chosen } = *history.lap.take()?;
            let mut options = chosen.iter().flat_map(|&made| table.options(made));
            (due.is_empty() && options.all(|it| chosen.contains(&it))).then_some(history)
        })
    }

    /// Reports a run that ends with a fair loop through a state of `set`, if there is one.
    fn accuse_of_loop(&mut self, place: usize, mut set: Node) {
        let search = self.sets.search;
        for _ in 0..LOOP_TRIES {
            set = self.after_loops(set, true);
            let Some(state) = self
                .nearest(set)
                .filter(|_| search.is_open(place) && !search.is_halted())
            else {
                return;
            };
            let Some(stem) = self.run_to_quiet(&state).filter(|_| !search.is_halted()) else {
                return search.found(place, None);
            };
            if let Some(run) = self.lasso(place, A::spell(search.system, stem)) {
                return search.found(place, Some(run));
            }
            let tried = self.sets.diagram.single(&state);
            set = self.sets.diagram.minus(set, tried);
        }
        search.decline("a fair loop misses a goal, but no run that shows it was found");
    }

    /// `run`, and then a fair loop that breaks the claim at `place`, if one is soon found.
    fn lasso(&self, place: usize, run: Vec<Action>) -> Option<Vec<Action>> {
        let (search, model) = (self.sets.search, self.sets.search.model);
        let start = Cursor::after(model, &run)?.state;
        let (mut at, mut longer) = (Cursor::at(start.clone()), run.clone());
        for _ in 0..model.instance().longest_run() {
            let Some(overdue) = at.watch.most_overdue(model, &at.state) else {
                break;
            };
            longer.push(at.take(model, &overdue)?);
            if at.breach(model, place).is_some() {
                return Some(longer);
            } else if at.closed.is_some() {
                break;
            }
        }
        let ((system, start), circular) = (model.as_links(&start)?, &self.sets.locals.circular);
        let allows = |state: &_, step| {
            let ends = system.as_move(state, step).zip(system.edge(state, step));
            ends.is_some_and(|(made, edge)| circular.contains(&(made.from, edge.to)))
        };
        let (open, states) = (
            (0..=model.property_count()).map(|it| it == place),
            std::cell::Cell::new(0),
        );
        let stop = || states.replace(states.get() + 1) > LOOP_STATES || search.is_halted();
        let lap = Loops::find(
            model,
            start.clone(),
            allows,
            &open.collect::<Vec<_>>(),
            stop,
        )
        .runs
        .swap_remove(place)?;
        Some(
            [
                run,
                crate::worlds::World::spell_from(system, start.clone(), lap),
            ]
            .concat(),
        )
    }
}
