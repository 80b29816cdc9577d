//! Which loops a run can follow for ever.
//!
//! A run is *fair* if it takes every packet and notice in the end, fires every timer that stays
//! armed, and takes every option of a choice that it keeps meeting. Nothing undoes a fault, a notice
//! or a broadcast, so a loop has only receipts and timers. Whether it is fair depends on the set of
//! its local steps, and on any one of its states.

use rustc_hash::FxHashSet;

use super::{State, Step, System, Table, Trigger, Way};
use crate::terms::Id;
use crate::worlds::SnapshotId;

/// A local step, or the start of one that has choices yet to make.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Move {
    pub id: Id,
    pub from: SnapshotId,
    pub trigger: Trigger,
    pub way: Way,
}

pub(crate) type Moves = FxHashSet<Move>;

/// Something that a fair loop has to do.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Need {
    Duty(Id, Trigger),
    Option(Move),
}

impl Table {
    /// A step, and each choice that it meets on its way.
    pub fn with_prefixes(&self, whole: Move) -> impl Iterator<Item = Move> {
        (self.prefixes(whole.way)).map(move |way| Move { way, ..whole })
    }

    /// The options of the choice that `it` comes to, if it comes to one.
    pub fn options(&self, it: Move) -> impl Iterator<Item = Move> {
        let options = &self.edge(it.from, (it.trigger, it.way)).notes.options;
        options.iter().map(move |&way| Move { way, ..it })
    }

    /// Whether a loop that has `it` does what is needed.
    pub fn serves(&self, it: Move, need: Need) -> bool {
        let from = self.local(it.from);
        match need {
            Need::Option(option) => it == option,
            Need::Duty(id, _) if id != it.id => false,
            Need::Duty(_, Trigger::Broadcast) => from.next_broadcast.is_none(),
            Need::Duty(_, Trigger::Timer(name)) if !from.timers.contains(&name) => true,
            Need::Duty(_, trigger) => it.trigger == trigger,
        }
    }

    /// False only if the steps computed so far cannot make up a loop of the whole system.
    ///
    /// For each of its steps, a loop has one that leads to its snapshot, one that leads on, and one
    /// that sends its packet again. So a step that lacks one of the three can be struck off.
    pub fn may_loop(&self) -> bool {
        let mut left: Vec<_> = (self.edges())
            .filter(|(_, (trigger, _), edge)| trigger.may_recur() && edge.notes.options.is_empty())
            .collect();
        loop {
            let entered: FxHashSet<_> = left.iter().map(|step| step.2.to).collect();
            let departed: FxHashSet<_> = left.iter().map(|step| step.0).collect();
            let sent: FxHashSet<_> = left.iter().flat_map(|step| &step.2.sent).collect();
            let before = left.len();
            left.retain(|(from, (trigger, _), edge)| {
                let is_unsent = matches!(trigger, Trigger::Receive(it) if !sent.contains(it));
                entered.contains(from) && departed.contains(&edge.to) && !is_unsent
            });
            if left.len() == before {
                return before > 0;
            }
        }
    }
}

impl Trigger {
    pub fn may_recur(self) -> bool {
        matches!(self, Self::Receive(_) | Self::Timer(_))
    }
}

impl System {
    /// The enabled `step` as a move, if it could be part of a loop.
    pub fn as_move(&self, state: &State, step: Step) -> Option<Move> {
        let Step::Local(id, trigger, way) = step else {
            return None;
        };
        let from = state.snapshot(id);
        (trigger.may_recur() && !self.is_fault(state, step)).then_some(Move {
            id,
            from,
            trigger,
            way,
        })
    }

    /// The enabled steps that cannot be put off for ever.
    pub fn owed(&self, state: &State) -> Vec<(Id, Trigger)> {
        let (mut owed, free) = (Vec::new(), self.free_timers(state));
        self.offers(state, |step| {
            if let Step::Local(id, trigger, _) = step
                && match trigger {
                    Trigger::Receive(wire) => self.must_arrive_despite(state.down, wire),
                    Trigger::Timer(_) => free.contains(id),
                    _ => !self.is_fault(state, step),
                }
            {
                owed.push((id, trigger));
            }
        });
        owed
    }

    /// A duty that a loop through `state` with these `moves` starves, if there is one. A loop with no
    /// quiet state is not blamed for its timers, which cannot fire.
    pub fn starved(&self, state: &State, moves: &Moves) -> Option<Need> {
        let mut duties = (self.owed(state).into_iter()).map(|(id, it)| Need::Duty(id, it));
        duties.find(|&need| !moves.iter().any(|&it| self.table.serves(it, need)))
    }

    /// The same, or else an option that it never takes. `moves` has the prefixes of each.
    pub fn unmet(&self, state: &State, moves: &Moves) -> Option<Need> {
        let options = moves.iter().flat_map(|&it| self.table.options(it));
        let untaken = options.filter(|it| !moves.contains(it));
        self.starved(state, moves)
            .or_else(|| untaken.min().map(Need::Option))
    }
}
