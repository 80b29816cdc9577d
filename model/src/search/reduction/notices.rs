//! Idle news waits until a handler asks for it.
//!
//! News is *idle* at a process if hearing it would change nothing but the view. It is never
//! offered as a move. Instead, when a handler puts a question to the view that idle news would
//! answer differently, the step is offered twice: with that news heard first, and without.

use smallvec::SmallVec;

use super::{Move, Reduced};
use crate::terms::{Action, Id, IdSet, Status};
use crate::worlds::crashes::{State, Step, Trigger};
use crate::worlds::{SnapshotId, World};

/// One step of one process, whose variants are being listed.
struct Variants<'a> {
    state: &'a State,
    id: Id,
    trigger: Trigger,
    /// The ids of which there is news, all of it idle.
    idle: IdSet,
    /// The live ids whose crash would be idle news, and may be made for the occasion.
    late: IdSet,
    /// News that the variants now being listed do not have, so that none is listed twice.
    withheld: SmallVec<[(Id, Status); 8]>,
    read: IdSet,
    moves: &'a mut Vec<Move>,
}

impl Reduced {
    /// The ids of which `id` can be told now, to some effect.
    #[inline]
    pub(super) fn urgent_news(&self, state: &State, id: Id) -> IdSet {
        self.system.urgent_news(state, self.system.local(state, id))
    }

    /// Offers `trigger` after each set of idle news that makes a difference to it, counting as news
    /// the crashes of `late` that the budget allows. Gives the ids that any variant asks about.
    #[inline]
    pub(super) fn offer_with_news(
        &self,
        state: &State,
        id: Id,
        trigger: Trigger,
        late: IdSet,
        moves: &mut Vec<Move>,
    ) -> IdSet {
        let (system, local) = (&self.system, self.system.local(state, id));
        let late = late - local.watched - IdSet::of(id);
        let mut variants = Variants {
            state,
            id,
            trigger,
            idle: system.news(state, local) - system.urgent_news(state, local),
            late,
            withheld: SmallVec::new(),
            read: IdSet::EMPTY,
            moves,
        };
        self.list(&mut variants, state.snapshot(id));
        variants.read
    }

    fn list(&self, variants: &mut Variants, snapshot: SnapshotId) {
        let (table, state, trigger) = (&self.system.table, variants.state, variants.trigger);
        let variant = Move::Trigger(variants.id, snapshot, trigger);
        let crashes = self.crashes_in(state, variant);
        // A run that has this step is as good without it.
        let is_pointless = matches!(trigger, Trigger::Receive(wire, _) if self.skips_dead_letters
            && (state.down | crashes).contains(wire.from().id)
            && self.is_ignored(snapshot, wire));
        if !is_pointless {
            variants.moves.push(variant);
        }
        let depth = variants.withheld.len();
        for &(about, status) in &table.edge(snapshot, trigger).notes.reads {
            variants.read.insert(about);
            let has_happened =
                variants.idle.contains(about) && status <= self.system.local(state, about).status;
            let could_happen = variants.late.contains(about)
                && status == Status::default().next()
                && self.can_all_crash(state, crashes | IdSet::of(about));
            let is_withheld = || {
                variants
                    .withheld
                    .iter()
                    .any(|&(id, from)| id == about && from <= status)
            };
            if (has_happened || could_happen) && !is_withheld() {
                let mut told = snapshot;
                while table.local(told).knows(about) < status {
                    told = table.edge(told, Trigger::Notice(about)).to;
                }
                self.list(variants, told);
                variants.withheld.push((about, status));
            }
        }
        variants.withheld.truncate(depth);
    }

    /// Brings the view of `id` up to `target`, a notice at a time, and appends those steps.
    pub(super) fn tell(
        &self,
        state: &mut State,
        id: Id,
        target: impl Fn(Id) -> Status,
        actions: &mut Vec<Action>,
    ) {
        for about in state.changed.iter() {
            while self.system.local(state, id).knows(about) < target(about) {
                let step = Step::Trigger(id, Trigger::Notice(about));
                actions.push(self.system.action(state, step));
                self.system.apply(state, step);
            }
        }
    }
}
