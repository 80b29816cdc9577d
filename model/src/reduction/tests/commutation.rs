//! Checks the lemma under "now or never" in every reachable state: a mover and any other step may
//! be taken in either order, and the mover is still one afterwards.

use itertools::{Itertools, iproduct};

use super::{BROADCASTS, each_state, ids, instance};
use crate::reduction::{Reduced, movers};
use crate::system::{Cue, State, Step, System};
use crate::{Body, Fault, Instance, Protocol, Rules, Variant};

fn is_mover(reduced: &Reduced, state: &State, step: Step) -> bool {
    match step {
        Step::Cue(_, Cue::Receive(wire, _)) => reduced.is_mover(state, wire),
        Step::Cue(id, Cue::Notice(about)) => {
            reduced.urgent_news(state, id).contains(about)
                && reduced.is_news_a_mover(state, id, about)
        }
        _ => false,
    }
}

/// The two ways in which a mover comes to nothing, which `Lose` and `NeverTell` stand for.
fn cancels(system: &System, mover: Step, other: Step) -> bool {
    match (mover, other) {
        (Step::Cue(id, _), Step::Cue(crashed, Cue::Crash)) => id == crashed,
        (Step::Cue(id, Cue::Receive(wire, _)), Step::Cue(at, cue)) if id == at => {
            let sender = wire.from().id;
            let is_news_of_sender = match cue {
                Cue::Receive(other, _) => {
                    let m = system.table.body(other).message();
                    m.source.id == sender && m.source > wire.from()
                }
                _ => cue.news().contains(sender),
            };
            matches!(system.table.body(wire), Body::Ack(_)) && is_news_of_sender
        }
        _ => false,
    }
}

/// Whether the states are the same, but for messages that are due in `early` and not in `late`.
fn is_as_demanding(system: &System, early: &State, late: &State) -> bool {
    let mut patched = late.clone();
    for id in system
        .everyone
        .iter()
        .filter(|&id| early.seat(id) != late.seat(id))
    {
        let (early_seat, mut seat) = (
            &*system.local(early, id).seat,
            (*system.local(late, id).seat).clone(),
        );
        for (&stream, &from) in &early_seat.record.due_from {
            seat.record.due_from.entry(stream).or_insert(from);
        }
        if seat == *early_seat {
            patched.set_seat(id, early.seat(id));
        }
    }
    patched == *early
}

/// The pairs that commute and those that do not.
fn count_pairs(instance: &Instance) -> (usize, usize) {
    let reduced = Reduced::new(
        Rules::new(instance).unwrap(),
        &instance.default_properties(),
    );
    let system = &reduced.system;
    let after = |state: &State, steps: &[Step]| {
        let mut state = state.clone();
        steps
            .iter()
            .for_each(|&step| system.apply(&mut state, step));
        state
    };
    let (mut good, mut bad) = (0, 0);
    each_state(system, usize::MAX, |state| {
        assert!(!state.runaway, "{instance}");
        let mut steps = Vec::new();
        system.steps(state, &mut steps);
        let movers = steps
            .iter()
            .filter(|&&step| is_mover(&reduced, state, step));
        for (&mover, &other) in movers.cartesian_product(&steps) {
            if mover != other && !cancels(system, mover, other) {
                let delayed = after(state, &[other]);
                let is_idle_news = matches!(mover, Step::Cue(id, Cue::Notice(about))
                    if !reduced.urgent_news(&delayed, id).contains(about));
                let commutes = is_as_demanding(
                    system,
                    &after(state, &[mover, other]),
                    &after(&delayed, &[mover]),
                );
                let persists = is_idle_news || is_mover(&reduced, &delayed, mover);
                *if commutes && persists {
                    &mut good
                } else {
                    &mut bad
                } += 1;
            }
        }
    });
    (good, bad)
}

#[test]
fn movers_commute_wherever_they_are_used() {
    let small = [
        (4, 1, 0, 1, &[0][..]),
        (3, 2, 0, 2, &[0]),
        (3, 1, 1, 1, &[0]),
        (2, 2, 2, 2, &[0]),
    ];
    let large = [
        (4, 2, 0, 2, &[0][..]),
        (5, 1, 0, 1, &[4]),
        (3, 1, 0, 1, &[0, 2]),
        (3, 2, 1, 1, &[0]),
        (3, 1, 1, 2, &[2]),
    ];
    let seeded = iproduct!(Fault::ALL.iter().copied().map(Some), small);
    let sound = iproduct!([None], small.into_iter().chain(large));
    for ((fault, (n, crashes, recoveries, messages, sources)), protocol) in
        iproduct!(seeded.chain(sound), BROADCASTS)
    {
        let instance = Instance {
            fault,
            recoveries,
            sources: ids(sources),
            ..instance(protocol, Variant::Repaired, n, crashes, messages)
        };
        if instance.validate().is_ok() && movers::apply_to(&instance) {
            let (good, bad) = count_pairs(&instance);
            assert!(
                good > 0 && bad == 0,
                "{instance}: {bad} pairs do not commute"
            );
        }
    }
}

#[test]
fn the_papers_handlers_do_not_commute() {
    let (_, bad) = count_pairs(&instance(Protocol::BestEffort, Variant::Paper, 4, 1, 1));
    assert!(bad > 0);
}
