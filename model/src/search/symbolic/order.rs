//! Chooses the order of the levels.
//!
//! A diagram is about as wide at a level as there are ways for the links that cross it to stand. So
//! the order should have few links cross any one place. It is a matter of speed alone.

use std::collections::{BTreeSet, VecDeque};

use itertools::Itertools;

use super::fate::Fate;
use super::subject::Subject;
use crate::terms::Id;
use crate::worlds::System;
use crate::worlds::links::Trigger;

/// The process at each level: as they are numbered, unless a search of the links gives a better order.
pub(super) fn choose<A: Subject>(system: &System<A>) -> Vec<Id> {
    let (links, ids) = (links(system), system.everyone.iter().collect_vec());
    let mut parents = vec![None; ids.len()];
    let mut by_distance = vec![system.instance().sources[0]];
    for place in 0..ids.len() {
        if place == by_distance.len() {
            by_distance.extend(ids.iter().find(|it| !by_distance.contains(it)));
        }
        let id = by_distance[place];
        for &other in ids
            .iter()
            .filter(|&&it| links.contains(&(it.min(id), it.max(id))))
        {
            if !by_distance.contains(&other) {
                parents[other.index()] = Some(id);
                by_distance.push(other);
            }
        }
    }
    let by_depth = subtrees(None, &by_distance, &parents);
    let cost = |order: &Vec<Id>| {
        let level = |id| order.iter().position(|&it| it == id);
        let spans = links
            .iter()
            .map(|&(a, b)| level(a).min(level(b))..level(a).max(level(b)))
            .collect_vec();
        let crossing = |cut| spans.iter().filter(|it| it.contains(&Some(cut))).count();
        (0..order.len())
            .map(|cut| 1u128 << crossing(cut).min(100))
            .sum::<u128>()
    };
    [ids, by_depth, by_distance]
        .into_iter()
        .min_by_key(cost)
        .expect("there are three")
}

/// The descendants of `root`, each before its own, and small families first: a parent's link to a
/// later child crosses all the earlier ones.
fn subtrees(root: Option<Id>, ids: &[Id], parents: &[Option<Id>]) -> Vec<Id> {
    let children = ids.iter().filter(|it| parents[it.index()] == root);
    let families = children.map(|&id| [vec![id], subtrees(Some(id), ids, parents)].concat());
    families.sorted_by_key(Vec::len).concat()
}

/// The pairs that exchange packets in one run with no fault, in which each process gets a few turns to
/// broadcast or to fire a timer. Each step is one that the search takes too.
fn links<A: Subject>(system: &System<A>) -> BTreeSet<(Id, Id)> {
    let (mut at, fate, mut links) = (
        A::initial(system),
        Fate::none(system.instance()),
        BTreeSet::new(),
    );
    let starts = system.everyone.iter().filter(|_| system.instance().start);
    let mut pending: VecDeque<_> = starts.map(|id| (id, Trigger::Start)).collect();
    let mut turns = (0..4).flat_map(|round| system.everyone.iter().map(move |id| (round, id)));
    for _ in 0..system.instance().longest_run() {
        let turn = |(round, id): (usize, Id)| {
            let timers =
                A::links(system).map_or(&[][..], |it| &it.table.local(at[id.index()]).timers);
            let timer = timers
                .iter()
                .cycle()
                .nth(round)
                .copied()
                .map(Trigger::Timer);
            Some((
                id,
                A::duties(system, at[id.index()], &fate).pop().or(timer)?,
            ))
        };
        let Some((id, trigger)) = pending.pop_front().or_else(|| turns.find_map(turn)) else {
            break;
        };
        let edge = |way| system.table.edge(at[id.index()], A::event(trigger, way));
        let edges = A::ways(system, at[id.index()], trigger)
            .into_iter()
            .map(edge)
            .collect_vec();
        let peers = edges.iter().flat_map(|it| &it.sent).map(|it| it.to().id);
        links.extend(peers.map(|peer| (peer.min(id), peer.max(id))));
        let Some(edge) = edges.first().filter(|it| it.lowers_rank) else {
            break;
        };
        at[id.index()] = edge.to;
        pending.extend(
            edge.sent
                .iter()
                .map(|&wire| (wire.to().id, Trigger::Receive(wire))),
        );
    }
    links
}
