//! A search that stores sets of states as a decision diagram. docs/project/symbolic.md explains it.
//!
//! It leaves no run out, so it assumes nothing of the handlers. There is a level for each process,
//! whose value is a [`history`]. The states are split into [`layer`]s by the faults that have
//! happened, and each layer is [closed](closure) under all other steps and then [judged](verdicts).
//! Layers with the same number of faults do not depend on each other, so threads share them out.

mod closure;
mod diagram;
mod estimate;
mod fate;
mod history;
mod layer;
mod locals;
mod order;
mod rival;
mod subject;
#[cfg(test)]
mod tests;
mod verdicts;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

pub(super) use rival::{Board, Rival};

use crate::terms::{Action, Id, Protocol};
use crate::worlds::{Cursor, Model, System};
use diagram::EMPTY;
use fate::{Fate, Kind, Leap};
use layer::{Frozen, Layer, Plan};
use subject::Subject;

/// Why the symbolic search cannot take `model` on at all, if it cannot.
pub(super) fn unfit(model: &Model) -> Option<String> {
    let instance = model.instance();
    let reason = if instance.protocol == Protocol::Detector {
        "a round of the detector changes every process at once"
    } else if instance.is_timed() {
        "whose timer is next depends on every clock"
    } else if instance.cuts > 0 {
        "with cuts, a step depends on both ends of a session"
    } else if instance.heals() {
        "among processes that heal, a step depends on both ends of a session"
    } else if instance.recoveries > 0 && model.runner().is_none() {
        "with restarts, a built-in broadcast changes the record of every newcomer"
    } else if !model.user_properties().is_empty() {
        "a property of your own reads whole states"
    } else {
        let unknown = model
            .judged()
            .iter()
            .find(|it| !verdicts::JUDGES.contains(it))?;
        return Some(format!(
            "`{unknown}` cannot be judged one process at a time"
        ));
    };
    Some(reason.into())
}

/// Searches `model`, which is not [`unfit`], and posts all that comes of it on `board`.
fn run(model: &Model, board: &Board, threads: usize) {
    match (model.links(), model.crashes()) {
        (Some(system), _) => Search::new(model, system, board).run(threads, |_| ()),
        (_, Some(system)) => Search::new(model, system, board).run(threads, |_| ()),
        _ => unreachable!("the model is fit"),
    }
}

struct Search<'a, A: Subject> {
    model: &'a Model,
    system: &'a System<A>,
    board: &'a Board,
    /// The process at each level, and the level of each process.
    order: Vec<Id>,
    levels: Vec<usize>,
}

impl<A: Subject> std::ops::Deref for Search<'_, A> {
    type Target = Board;

    fn deref(&self) -> &Board {
        self.board
    }
}

impl<'a, A: Subject> Search<'a, A> {
    fn new(model: &'a Model, system: &'a System<A>, board: &'a Board) -> Self {
        let order = order::choose(system);
        let mut levels = vec![0; order.len()];
        (order.iter().enumerate()).for_each(|(level, id)| levels[id.index()] = level);
        Self {
            model,
            system,
            board,
            order,
            levels,
        }
    }

    /// `inspect` sees each layer once it is judged.
    fn run(&self, threads: usize, inspect: impl Fn(&Layer<A>) + Sync) {
        let (instance, sources) = (self.system.instance(), Vec::new());
        let mut wave = vec![Plan {
            fate: Fate::none(instance),
            sources,
        }];
        while !wave.is_empty() && !self.is_halted() {
            // The largest go first, so that no thread starts one when the others are done.
            wave.sort_by_key(|plan| {
                plan.sources
                    .iter()
                    .map(|it| it.1.diagram.bytes())
                    .sum::<usize>()
            });
            let (helpers, pending, done) = (
                1..threads.min(wave.len()),
                Mutex::new(wave),
                Mutex::new(Vec::new()),
            );
            let next = || pending.lock().unwrap_or_else(PoisonError::into_inner).pop();
            let work = || {
                while let Some(plan) = next().filter(|_| !self.is_halted()) {
                    let frozen = self.layer(plan, &inspect);
                    done.lock()
                        .unwrap_or_else(PoisonError::into_inner)
                        .extend(frozen);
                }
            };
            std::thread::scope(|scope| {
                helpers.for_each(|_| _ = scope.spawn(work));
                work();
            });
            let mut done = done.into_inner().unwrap_or_else(PoisonError::into_inner);
            done.sort_by(|a: &Frozen, b| a.plan.fate.cmp(&b.plan.fate));
            let mut plans = BTreeMap::<_, Vec<_>>::new();
            for source in done.into_iter().map(Arc::new) {
                for (leap, fate) in source.plan.fate.leaps(instance) {
                    if source.has_timers || leap != Leap::Step(Kind::Timer) {
                        plans
                            .entry(fate)
                            .or_default()
                            .push((leap, Arc::clone(&source)));
                    }
                }
            }
            wave = (plans
                .into_iter()
                .map(|(fate, sources)| Plan { fate, sources }))
            .collect();
        }
        let mut findings = self.findings();
        findings.witnessed = self.system.table.witnessed();
        findings.complete = !self.is_halted() && findings.runaway.is_none();
        findings.needs_fairness &= findings.complete;
    }

    /// Searches and judges one layer, and keeps its states if some fault can follow them.
    fn layer(&self, plan: Plan, inspect: impl Fn(&Layer<A>)) -> Option<Frozen> {
        let mut layer = Layer::search(self, &plan);
        layer.judge();
        if self.is_halted() || layer.all == EMPTY {
            return None;
        }
        inspect(&layer);
        let covered = layer.sets.diagram.count(layer.all);
        *self.findings().covered.get_or_insert_default() += covered;
        self.raise_floor(covered, || layer.sets.explicit_states(layer.all));
        let locals = &layer.sets.locals;
        let has_timers = (0..locals.histories.len() as u32).any(|it| !locals.timers(it).is_empty());
        let mut leaps = plan.fate.leaps(self.system.instance()).into_iter();
        leaps.find(|it| has_timers || it.0 != Leap::Step(Kind::Timer))?;
        let (diagram, root, histories) =
            layer.extract(layer.all, |it| (!it.is_stuck).then(|| it.clone()));
        self.grow(0, (diagram.bytes() + 300 * histories.len()) as i64, 0);
        drop(layer);
        Some(Frozen {
            plan,
            diagram,
            root,
            histories,
            has_timers,
        })
    }

    /// Posts a run that violates the claim at `place`. Walking back fails only in a halted search.
    fn found(&self, place: usize, run: Option<Vec<Action>>) {
        let Some(mut run) = run else {
            return assert!(self.is_halted(), "a state of the diagram has no run");
        };
        if place == self.model.property_count() && self.model.runner().is_some() {
            let mut at = Cursor::new(self.model);
            run.retain(|action| at.take(self.model, action).is_some());
            self.board.fail(run);
        } else {
            self.board.post(place, run);
        }
    }

    fn is_halted(&self) -> bool {
        if A::links(self.system).is_some_and(|it| it.table.shared.has_outgrown.load(Relaxed)) {
            self.decline("the handler's states or packets seem to grow without end");
        }
        self.board.is_halted()
    }
}
