//! Finds the fair loops of a user's handler that break a claim.
//!
//! Stateright keeps no edges, so this is a second pass over steps that are known by then. A fair loop
//! with no quiet state breaks `acyclic`, and any other breaks the goals that a quiet state of it misses.

use std::collections::VecDeque;
use std::ops::ControlFlow::{Break, Continue};

use itertools::Itertools;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::search::components;
use crate::search::space::Space;
use crate::worlds::Model;
use crate::worlds::links::fairness::{Move, Moves};
use crate::worlds::links::{State, Step, System};

/// What the loops of a graph come to.
pub(in crate::search) struct Loops {
    /// For each property and then `acyclic`, a run that ends with a loop which breaks it.
    pub runs: Vec<Option<Vec<Step>>>,
    /// Whether some loop would break one, if it were fair.
    pub needs_fairness: bool,
    pub is_cut_short: bool,
}

impl Loops {
    /// Judges the loops that can be reached from `start` by steps that `allows`, for the claims that
    /// are `open`. It ends early if `stop` turns true, or at a livelock.
    pub fn find(
        model: &Model,
        start: State,
        allows: impl Fn(&State, Step) -> bool,
        open: &[bool],
        stop: impl Fn() -> bool,
    ) -> Self {
        let system = model.links().expect("the model has a handler");
        let (mut runs, mut needs_fairness) = (vec![None; open.len()], false);
        let moves = |state: &State, moves: &mut Vec<Step>| {
            system.moves(state, moves);
            moves.retain(|&step| !state.runaway && allows(state, step));
            if stop() { Break(true) } else { Continue(()) }
        };
        let on_loop = |stem: &[Step], states: &[State]| {
            let (acyclic, mut graph) = (model.property_count(), None);
            let is_quiet = states.iter().map(|it| system.is_quiet(it)).collect_vec();
            for place in (0..=acyclic).rev().filter(|&place| open[place]) {
                let is_bad = |&node: &usize| match place == acyclic {
                    true => !is_quiet[node],
                    false => {
                        is_quiet[node]
                            && model
                                .goal_missed(&crate::worlds::State::of_links(&states[node]), place)
                                .is_some()
                    }
                };
                let bad: FxHashSet<_> = (0..states.len()).filter(is_bad).collect();
                if runs[place].is_some() || bad.is_empty() {
                    continue;
                }
                let graph = graph.get_or_insert_with(|| Graph::new(system, states));
                let is_inside = |edge: &&Edge| {
                    place < acyclic || bad.contains(&edge.from) && bad.contains(&edge.to)
                };
                let edges = graph.edges.iter().filter(is_inside).copied().collect();
                let lasso = graph.fair_loop(edges, &bad, &mut needs_fairness);
                runs[place] = lasso.map(|lasso| [stem, &lasso].concat());
            }
            match runs[acyclic] {
                Some(_) => Break(false),
                None => Continue(()),
            }
        };
        let after = |state: &State, step| system.after(state, step);
        let is_cut_short = components::for_each(start, moves, after, on_loop) == Break(true);
        Self {
            runs,
            needs_fairness,
            is_cut_short,
        }
    }
}

#[derive(Clone, Copy)]
struct Edge {
    from: usize,
    to: usize,
    made: Move,
}

/// States that can all reach each other, known by their places.
struct Graph<'a> {
    system: &'a System,
    states: &'a [State],
    edges: Vec<Edge>,
}

impl<'a> Graph<'a> {
    fn new(system: &'a System, states: &'a [State]) -> Self {
        let places: FxHashMap<_, _> = states.iter().zip(0..).collect();
        let (mut edges, mut steps) = (Vec::new(), Vec::new());
        for (from, state) in states.iter().enumerate() {
            system.moves(state, &mut steps);
            edges.extend(steps.drain(..).filter_map(|step| {
                let made = system.as_move(state, step)?;
                let to = *places.get(&system.after(state, step))?;
                Some(Edge { from, to, made })
            }));
        }
        Self {
            system,
            states,
            edges,
        }
    }

    fn moves(&self, edges: &[Edge]) -> Moves {
        (edges
            .iter()
            .flat_map(|it| self.system.table.with_prefixes(it.made)))
        .collect()
    }

    /// A path from the first state to a `bad` one, and then a fair loop along `edges` back to that.
    /// `has_loop` is set if there is any such loop, fair or not.
    ///
    /// A fair loop cannot make a choice of which some option leads out of its component. So those
    /// steps are struck off, which may split the component, until none is left.
    fn fair_loop(
        &self,
        edges: Vec<Edge>,
        bad: &FxHashSet<usize>,
        has_loop: &mut bool,
    ) -> Option<Vec<Step>> {
        let (table, mut pending) = (&self.system.table, split(edges));
        while let Some(mut edges) = pending.pop() {
            let Some(start) = edges
                .iter()
                .map(|it| it.from)
                .filter(|it| bad.contains(it))
                .min()
            else {
                continue;
            };
            *has_loop = true;
            let (moves, size) = (self.moves(&edges), edges.len());
            if self.system.starved(&self.states[start], &moves).is_some() {
                continue;
            }
            let is_whole = |it| table.options(it).all(|option| moves.contains(&option));
            edges.retain(|edge| table.with_prefixes(edge.made).all(is_whole));
            if edges.len() < size {
                pending.extend(split(edges));
                continue;
            }
            let stem = match start {
                0 => Vec::new(),
                _ => path(&self.edges, 0, |edge| edge.to == start),
            };
            let all = stem.into_iter().chain(self.lap(&edges, start));
            return Some(
                all.map(|Edge { made, .. }| Step::Local(made.id, made.trigger, made.way))
                    .collect(),
            );
        }
        None
    }

    /// A short fair loop from `start`, along edges that together make a fair one.
    fn lap(&self, edges: &[Edge], start: usize) -> Vec<Edge> {
        let (table, mut lap) = (&self.system.table, Vec::<Edge>::new());
        loop {
            let end = lap.last().map_or(start, |edge| edge.to);
            lap.extend(
                match self.system.unmet(&self.states[start], &self.moves(&lap)) {
                    Some(need) => path(edges, end, |edge| {
                        table
                            .with_prefixes(edge.made)
                            .any(|it| table.serves(it, need))
                    }),
                    None if end == start && !lap.is_empty() => return lap,
                    None => path(edges, end, |edge| edge.to == start),
                },
            );
        }
    }
}

fn split(edges: Vec<Edge>) -> Vec<Vec<Edge>> {
    components::split(edges, |it| (it.from, it.to))
}

/// The fewest edges from `start` of which the last `is_goal`. `edges` are strongly connected, and
/// sorted by where they start.
fn path(edges: &[Edge], start: usize, is_goal: impl Fn(&Edge) -> bool) -> Vec<Edge> {
    let (mut came_by, mut queue) = (FxHashMap::<usize, Edge>::default(), VecDeque::from([start]));
    while let Some(node) = queue.pop_front() {
        let first = edges.partition_point(|it| it.from < node);
        for &edge in edges[first..].iter().take_while(|it| it.from == node) {
            if is_goal(&edge) {
                let back = std::iter::successors(Some(edge), |it| came_by.get(&it.from).copied());
                return back.collect_vec().into_iter().rev().collect();
            } else if edge.to != start && !came_by.contains_key(&edge.to) {
                came_by.insert(edge.to, edge);
                queue.push_back(edge.to);
            }
        }
    }
    unreachable!("some edge of the component is the goal")
}
