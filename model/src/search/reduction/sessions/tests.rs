//! The reduced graph against the full one, state by state.

use rustc_hash::FxHashSet;

use super::{Dropped, Reduced};
use crate::protocols::Rules;
use crate::search::space::Space;
use crate::terms::{Instance, Protocol};
use crate::worlds::sessions;

type Bounds = fn(&mut Instance);

/// For each state of `space`, the class of each process, with its record, and whether it is at rest.
fn situations<S: Space>(
    reduced: &Reduced,
    space: &S,
    full: impl Fn(&S::State) -> &sessions::State,
) -> FxHashSet<(Vec<u32>, bool)> {
    let (mut stack, mut moves, mut situations) =
        (vec![space.initial()], Vec::new(), FxHashSet::default());
    let mut seen: FxHashSet<_> = stack.iter().cloned().collect();
    while let Some(state) = stack.pop() {
        let ids = reduced.system.everyone.iter();
        let classes: Vec<_> = ids
            .map(|id| reduced.class(full(&state).snapshot(id)))
            .collect();
        situations.extend(space.is_at_rest(&state).then(|| (classes.clone(), true)));
        situations.insert((classes, false));
        space.moves(&state, &mut moves);
        let successors = moves.drain(..).map(|chosen| space.after(&state, chosen));
        stack.extend(successors.filter(|next| seen.insert(next.clone())));
    }
    situations
}

/// How many situations of the full graph the reduced one lacks, once `adjust` has had it. The audit
/// sees every step of both, and this also gives what it doubts.
fn missed(n: u32, set: Bounds, adjust: fn(&mut Reduced)) -> (usize, Option<Dropped>) {
    let mut instance = Instance::new(Protocol::Reliable, n);
    instance.crashes = 0;
    set(&mut instance);
    let mut reduced = Reduced::new(
        Rules::new(&instance).unwrap(),
        &instance.default_properties(),
    );
    adjust(&mut reduced);
    let kept = situations(&reduced, &reduced, |state| &state.full);
    let all = situations(&reduced, &reduced.system, |state| state);
    assert!(all.len() > 1, "{instance}");
    (
        all.difference(&kept).count(),
        reduced.auditor.doubt.get().cloned(),
    )
}

#[test]
fn every_situation_is_kept_with_reboots_members_and_sidelines() {
    let cases: [(u32, Bounds); 7] = [
        (2, |it| {
            (it.reboots, it.cuts, it.crashes, it.messages) = (2, 1, 1, 2)
        }),
        (2, |it| {
            (it.reboots, it.retain, it.messages) = (2, Some(1), 3)
        }),
        (2, |it| (it.joins, it.crashes, it.messages) = (1, 1, 3)),
        (2, |it| (it.joins, it.reboots, it.messages) = (1, 1, 2)),
        (3, |it| it.joins = 1),
        (3, |it| it.retirements = 1),
        (3, |it| (it.sidelines, it.crashes) = (1, 1)),
    ];
    for (place, (n, set)) in cases.into_iter().enumerate() {
        assert_eq!(missed(n, set, |_| ()), (0, None), "case {place}");
    }
}

#[test]
fn a_search_that_tried_only_one_belief_would_miss_situations() {
    let cases: [(u32, Bounds); 3] = [
        (2, |it| (it.joins, it.messages) = (1, 3)),
        (3, |it| it.joins = 1),
        (3, |it| it.retirements = 1),
    ];
    let misses = |&(n, set): &(u32, Bounds)| missed(n, set, |it| it.has_change = false).0 > 0;
    assert!(cases.iter().any(misses));
}
