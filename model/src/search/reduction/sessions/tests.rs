//! The reduced graph against the full one, state by state.

use rustc_hash::FxHashSet;

use super::{Dropped, Move, Reduced};
use crate::protocols::Rules;
use crate::search::space::Space;
use crate::terms::{Id, Instance, Protocol};
use crate::worlds::sessions::{self, Step};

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

/// How many situations of the full graph the reduced one lacks, and what the audit doubts, having
/// seen every step of both.
fn missed(n: u32, set: Bounds) -> (usize, Option<Dropped>) {
    let mut instance = Instance::new(Protocol::Reliable, n);
    instance.crashes = 0;
    set(&mut instance);
    let reduced = Reduced::new(
        Rules::new(&instance).unwrap(),
        &instance.default_properties(),
    );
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
        assert_eq!(missed(n, set), (0, None), "case {place}");
    }
}

/// 2 knows only that it has 0:1 itself. It could have heard that 0 has it too, and no longer counts 1.
#[test]
fn a_retired_process_is_both_served_and_refused() {
    let mut instance = Instance::new(Protocol::BestEffort, 3);
    instance.retirements = 1;
    let reduced = Reduced::new(Rules::new(&instance).unwrap(), &[]);
    let take = |state, step| reduced.after(&state, Move::Step(step));
    let state = take(reduced.initial(), Step::Broadcast(Id(0)));
    let tree = state.full.wires().find(|it| it.to().id == Id(2)).unwrap();
    let asked = take(
        take(state, Step::Receive(tree)),
        Step::Compare(Id(1), Id(2)),
    );
    let answers = |state| {
        let mut moves = Vec::new();
        reduced.moves(&state, &mut moves);
        moves.retain(|it| matches!(it, Move::Believe(..)));
        let answer = |chosen| {
            let next = reduced.after(&state, chosen).full;
            let wire = next
                .wires()
                .find(|it| (it.from().id, it.to().id) == (Id(2), Id(1)));
            reduced.system.table.body(wire.unwrap()).to_string()
        };
        Vec::from_iter(moves.into_iter().map(answer))
    };
    assert!(answers(asked.clone()).is_empty());
    let retired = take(asked, Step::Retire(Id(0), Id(1)));
    assert_eq!(answers(retired), ["DATA 0:1", "REFUSAL 0:1"]);
}
