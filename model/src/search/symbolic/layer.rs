//! Finds all the states that have one fate, and a run to any of them.

use std::sync::Arc;

use super::Search;
use super::closure::{Sets, forgotten};
use super::diagram::{Diagram, EMPTY, Node, Value};
use super::fate::{Fate, Kind, Leap};
use super::history::{History, Numbering};
use super::locals::{Locals, after_leap};
use super::subject::Subject;
use crate::worlds::links::{Step, Trigger};

/// A layer that is yet to be searched: its fate, and the earlier layers that lead to it.
pub(super) struct Plan {
    pub fate: Fate,
    pub sources: Vec<(Leap, Arc<Frozen>)>,
}

/// The states of a finished layer, and nothing else of it.
pub(super) struct Frozen {
    pub plan: Plan,
    pub diagram: Diagram,
    pub root: Node,
    pub histories: Vec<History>,
    pub has_timers: bool,
}

/// The states that follow from one round of timers, or at first from none.
struct Ring {
    /// The quiet states, with their packets forgotten, whose timers have fired.
    fired: Node,
    seed: Node,
    closed: Node,
    quiet: Node,
}

pub(super) struct Layer<'a, A: Subject> {
    pub sets: Sets<'a, A>,
    plan: &'a Plan,
    /// What each source of the plan has brought.
    arrivals: Vec<Node>,
    rings: Vec<Ring>,
    pub all: Node,
    /// Its quiet states, with their packets forgotten.
    pub quiet: Node,
}

impl<'a, A: Subject> Layer<'a, A> {
    pub fn search(search: &'a Search<'a, A>, plan: &'a Plan) -> Self {
        let (system, fate) = (search.system, &plan.fate);
        let mut sets = Sets::new(search, Locals::new(system, &search.levels, fate.clone()));
        let arrive = |(leap, source): &(Leap, Arc<Frozen>)| {
            let Sets {
                diagram, locals, ..
            } = &mut sets;
            let set = diagram.copy(Some(&source.diagram), source.root, |value| {
                Some(locals.value(after_leap(
                    system,
                    &source.histories[value as usize],
                    *leap,
                    fate,
                )))
            });
            match *leap {
                Leap::Step(kind) => sets.once(set, kind),
                _ => set,
            }
        };
        let arrivals: Vec<_> = plan.sources.iter().map(arrive).collect();
        let mut seed = arrivals
            .iter()
            .fold(EMPTY, |all, &it| sets.diagram.union(all, it));
        if plan.sources.is_empty() {
            let initial = A::initial(system);
            let history = |id: &crate::terms::Id| History {
                at: initial[id.index()],
                ..History::default()
            };
            let vector: Vec<_> = search
                .order
                .iter()
                .map(|id| sets.locals.value(history(id)))
                .collect();
            seed = sets.diagram.single(&vector);
        }
        let mut layer = Self {
            sets,
            plan,
            arrivals,
            rings: Vec::new(),
            all: EMPTY,
            quiet: EMPTY,
        };
        let mut fired = EMPTY;
        while seed != EMPTY && !layer.sets.diagram.is_halted {
            let sets = &mut layer.sets;
            let closed = sets.close(seed);
            let quiet = sets.quiet(closed);
            layer.rings.push(Ring {
                fired,
                seed,
                closed,
                quiet,
            });
            layer.all = sets.diagram.union(layer.all, closed);
            let fresh = sets.change(quiet, |locals, it| Some(forgotten(locals, it)));
            fired = sets.diagram.minus(fresh, layer.quiet);
            layer.quiet = sets.diagram.union(layer.quiet, fired);
            seed = sets.once(fired, Kind::Timer);
            sets.report();
        }
        layer
    }

    /// The states of `set`, each with the history of each process changed by `change`.
    pub fn extract(
        &self,
        set: Node,
        change: impl Fn(&History) -> Option<History>,
    ) -> (Diagram, Node, Vec<History>) {
        let (mut diagram, mut kept) = (Diagram::new(), Numbering::default());
        let image = |value| Some(kept.number(change(&self.sets.locals.histories[value])?));
        let root = diagram.copy(Some(&self.sets.diagram), set, image);
        diagram.freeze();
        (
            diagram,
            root,
            (0..kept.len() as u32)
                .map(|it| History::clone(&kept[it]))
                .collect(),
        )
    }

    /// The state of `set` that takes the fewest steps to reach, as far as its histories show.
    pub fn nearest(&self, set: Node) -> Option<Vec<Value>> {
        (self.sets.diagram).cheapest(set, |it| self.sets.locals.facts[it as usize].age)
    }

    /// A run to a quiet state that is `state` once its packets are forgotten.
    pub fn run_to_quiet(&mut self, state: &[Value]) -> Option<Vec<Step>> {
        let mut rings = 0..self.rings.len();
        let whole = rings.find_map(|ring| self.recall(self.rings[ring].quiet, state))?;
        self.run_to(whole)
    }

    /// A state of `set` that is `state` once its packets are forgotten.
    fn recall(&mut self, set: Node, state: &[Value]) -> Option<Vec<Value>> {
        let fitting = self.sets.with_all(set, |locals, it| {
            let wanted = state[locals.levels[locals.entry(it).snapshot.id.index()]];
            forgotten(locals, it) == *locals.histories[wanted]
        });
        self.nearest(fitting)
    }

    /// A run to `state`, found by walking backwards. `None` only if the search is halted.
    pub fn run_to(&mut self, mut state: Vec<Value>) -> Option<Vec<Step>> {
        let mut steps = Vec::new();
        let has_it = |ring: &Ring| self.sets.diagram.contains(ring.closed, &state);
        for place in (0..=self.rings.iter().position(has_it)?).rev() {
            let Ring {
                fired,
                seed,
                closed,
                ..
            } = self.rings[place];
            while !self.sets.diagram.contains(seed, &state) {
                steps.push(self.undo(&mut state, closed, Kind::Free)?);
            }
            if place > 0 {
                steps.push(self.undo(&mut state, fired, Kind::Timer)?);
                state = self.recall(self.rings[place - 1].quiet, &state)?;
            }
        }
        let has_it = |&arrived: &Node| self.sets.diagram.contains(arrived, &state);
        let mut run = match self.arrivals.iter().position(has_it) {
            Some(place) => self.run_from(place, &state)?,
            None => Vec::new(),
        };
        run.extend(steps.into_iter().rev());
        Some(run)
    }

    /// A run that ends with the leap from the source at `place` to `state`. That layer is searched again.
    fn run_from(&self, place: usize, state: &[Value]) -> Option<Vec<Step>> {
        let ((leap, source), fate) = (&self.plan.sources[place], &self.plan.fate);
        let (search, histories) = (self.sets.search, &self.sets.locals.histories);
        let mut earlier = Layer::search(search, &source.plan);
        let leapt = |locals: &Locals<A>, it: Value| {
            let history = &locals.histories[it];
            (!history.is_stuck).then(|| after_leap(search.system, history, *leap, fate))
        };
        let mut goal: Vec<_> = (state
            .iter()
            .map(|&it| earlier.sets.locals.value(History::clone(&histories[it]))))
        .collect();
        let step = match *leap {
            Leap::Crash(id) => Step::of(id, Trigger::Crash),
            Leap::Restart(id) => Step::Restart(id),
            Leap::Step(kind) => {
                let before = earlier.sets.change(earlier.all, leapt);
                earlier.undo(&mut goal, before, kind)?
            }
        };
        let fitting = earlier.sets.with_all(earlier.all, |locals, it| {
            let wanted = goal[locals.levels[locals.entry(it).snapshot.id.index()]];
            leapt(locals, it).is_some_and(|it| it == *locals.histories[wanted])
        });
        let mut run = earlier.run_to(earlier.nearest(fitting)?)?;
        run.push(step);
        Some(run)
    }

    /// Moves `state` back by one step of this kind to a state of `set`, and gives that step.
    fn undo(&mut self, state: &mut [Value], set: Node, kind: Kind) -> Option<Step> {
        let (
            Sets {
                diagram,
                locals,
                search,
                ..
            },
            mut node,
        ) = (&mut self.sets, set);
        for (level, &me) in search.order.iter().enumerate() {
            let others = state.iter().enumerate().filter(|it| it.0 != level);
            let mail = others
                .flat_map(|it| &locals.histories[*it.1].sent)
                .filter(|it| it.to() == me);
            let mail: Vec<_> = mail.copied().collect();
            for &(value, child) in diagram.edges(node) {
                if !diagram.contains(child, &state[level + 1..]) {
                    continue;
                }
                let mut steps = locals.own_steps(value, kind);
                for &letter in &mail {
                    if locals.histories[value].is_next(letter, search.system.fifo) {
                        steps.extend(locals.packet_steps(value, letter.wire, Some(letter), kind));
                    }
                }
                if let Some(&(step, _)) = steps.iter().find(|it| it.1 == state[level]) {
                    state[level] = value;
                    return Some(step);
                }
            }
            node = diagram.child(node, state[level]);
        }
        None
    }
}
