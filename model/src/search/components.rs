//! The loops of a finite graph, by Tarjan's search for strongly connected components.

use std::collections::HashMap;
use std::convert::Infallible;
use std::hash::Hash;
use std::ops::ControlFlow;

use foldhash::quality::FixedState;
use itertools::Itertools;

use crate::worlds::livelock::fingerprint;

/// Stands for the place of a state whose component is finished.
const CLOSED: usize = usize::MAX;

/// A state on the search's path.
struct Frame<M> {
    /// Its place among the open states.
    place: usize,
    /// The lowest place of an open state that it is known to reach in one step or more.
    lowest: usize,
    untried: Vec<M>,
}

/// Calls `on_loop` with each set of states that can all reach each other, and themselves, and with
/// a path from `start` to the first of them. `moves` lists those to follow. Either can end the search.
pub(super) fn for_each<S: Hash, M: Clone, B>(
    start: S,
    mut moves: impl FnMut(&S, &mut Vec<M>) -> ControlFlow<B>,
    after: impl Fn(&S, M) -> S,
    mut on_loop: impl FnMut(&[M], &[S]) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let mut places = HashMap::<_, usize, FixedState>::default();
    let (mut open, mut frames, mut path) = (Vec::new(), Vec::<Frame<M>>::new(), Vec::new());
    let mut fresh = Some(start);
    loop {
        if let Some(state) = fresh.take() {
            let (place, mut untried) = (open.len(), Vec::new());
            moves(&state, &mut untried)?;
            places.insert(fingerprint(&state), place);
            open.push(state);
            frames.push(Frame {
                place,
                lowest: CLOSED,
                untried,
            });
        }
        let Some(frame) = frames.last_mut() else {
            return ControlFlow::Continue(());
        };
        if let Some(chosen) = frame.untried.pop() {
            let next = after(&open[frame.place], chosen.clone());
            match places.get(&fingerprint(&next)) {
                Some(&place) => frame.lowest = frame.lowest.min(place),
                None => {
                    path.push(chosen);
                    fresh = Some(next);
                }
            }
            continue;
        }
        let (place, lowest) = (frame.place, frame.lowest);
        frames.pop();
        if lowest == place {
            on_loop(&path, &open[place..])?;
        }
        if lowest >= place {
            places.extend(
                open.drain(place..)
                    .map(|state| (fingerprint(&state), CLOSED)),
            );
        } else if let Some(parent) = frames.last_mut() {
            parent.lowest = parent.lowest.min(lowest);
        }
        path.pop();
    }
}

/// The edges of each strongly connected component that has any, in their order.
pub(super) fn split<E, N: Copy + Eq + Hash>(
    edges: Vec<E>,
    ends: impl Fn(&E) -> (N, N),
) -> Vec<Vec<E>> {
    let leaving = edges.iter().map(&ends).into_group_map();
    // The search starts from a node of its own, which leads to all the others.
    let moves = |node: &Option<N>, moves: &mut Vec<N>| {
        match node {
            Some(node) => moves.extend(leaving.get(node).into_iter().flatten()),
            None => moves.extend(edges.iter().map(|it| ends(it).0)),
        }
        ControlFlow::<Infallible>::Continue(())
    };
    let (mut owners, mut parts) = (HashMap::<_, _, FixedState>::default(), Vec::new());
    let on_loop = |_: &[N], nodes: &[Option<N>]| {
        owners.extend(nodes.iter().flatten().map(|&node| (node, parts.len())));
        parts.push(Vec::new());
        ControlFlow::Continue(())
    };
    let ControlFlow::Continue(()) = for_each(None, moves, |_, to| Some(to), on_loop);
    for edge in edges {
        let (from, to) = ends(&edge);
        if let Some(&part) = owners.get(&from).filter(|&it| owners.get(&to) == Some(it)) {
            parts[part].push(edge);
        }
    }
    parts
}
