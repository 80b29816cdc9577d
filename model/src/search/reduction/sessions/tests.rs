//! The reduced graph against the full one, state by state.

use rustc_hash::FxHashSet;

use super::Reduced;
use crate::protocols::Rules;
use crate::search::space::Space;
use crate::terms::{Instance, Protocol};
use crate::worlds::sessions;

type Bounds = fn(&mut Instance);

/// How each run of `space` can end: the class of each process, with its record.
fn endings<S: Space>(
    reduced: &Reduced,
    space: &S,
    full: impl Fn(&S::State) -> &sessions::State,
) -> FxHashSet<Vec<u32>> {
    let (mut stack, mut moves, mut endings) =
        (vec![space.initial()], Vec::new(), FxHashSet::default());
    let mut seen: FxHashSet<_> = stack.iter().cloned().collect();
    while let Some(state) = stack.pop() {
        if space.is_at_rest(&state) {
            let ids = reduced.system.everyone.iter();
            endings.insert(
                ids.map(|id| reduced.class(full(&state).snapshot(id)))
                    .collect(),
            );
        }
        space.moves(&state, &mut moves);
        let successors = moves.drain(..).map(|chosen| space.after(&state, chosen));
        stack.extend(successors.filter(|next| seen.insert(next.clone())));
    }
    endings
}

/// How many endings of the full graph the reduced one lacks, once `adjust` has had it.
fn missed(n: u32, set: Bounds, adjust: fn(&mut Reduced)) -> usize {
    let mut instance = Instance::new(Protocol::Reliable, n);
    instance.crashes = 0;
    set(&mut instance);
    let mut reduced = Reduced::new(
        Rules::new(&instance).unwrap(),
        &instance.default_properties(),
    );
    adjust(&mut reduced);
    let kept = endings(&reduced, &reduced, |state| &state.full);
    let all = endings(&reduced, &reduced.system, |state| state);
    assert!(!reduced.is_abandoned() && all.len() > 1, "{instance}");
    all.difference(&kept).count()
}

#[test]
fn every_ending_is_kept_with_reboots_members_and_sidelines() {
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
        (3, |it| (it.retirements, it.messages) = (1, 2)),
        (3, |it| (it.sidelines, it.crashes) = (1, 1)),
    ];
    for (place, (n, set)) in cases.into_iter().enumerate() {
        assert_eq!(missed(n, set, |_| ()), 0, "case {place}");
    }
}

#[test]
fn a_search_that_tried_only_one_belief_would_miss_endings() {
    let retire = |it: &mut Instance| it.retirements = 1;
    assert_ne!(missed(3, retire, |it| it.has_change = false), 0);
}
