//! One region at a time, for every variant.
//!
//! A *region* is a set of processes to which nothing new can happen until one of them acts. Steps
//! elsewhere commute with theirs, so if a region has to act at all, it may as well act first.
//! Regions can be found only once it is known who will crash, which is why a search may begin by
//! planning that.

use smallvec::{SmallVec, smallvec};

use super::{Move, Reduced};
use crate::terms::{Body, Id, IdSet, Instance, Protocol, Variant};
use crate::worlds::crashes::{State, Trigger};

/// Something for each id.
type PerId<T> = SmallVec<[T; 32]>;

/// Whether TREEs are meant to travel only down the cube, and only for a reason that the state shows.
pub(super) fn apply_to(instance: &Instance) -> bool {
    instance.recoveries == 0
        && (instance.protocol, instance.variant) != (Protocol::Tree, Variant::Literal)
}

/// Whether regions save more than it costs to search each set of crashes apart. This is a matter
/// of speed alone: either answer is sound.
pub(super) fn repay_a_plan(instance: &Instance) -> bool {
    let one_message = instance.messages == 1 && instance.sources.len() == 1;
    one_message && 3 * instance.crashes <= instance.n
}

impl Reduced {
    /// Offers each way to extend the set of doomed processes, and to leave it as it is.
    pub(super) fn offer_plans(&self, state: &State, moves: &mut Vec<Move>) {
        let highest = state.doomed.iter().last();
        let later = self
            .system
            .may_crash
            .iter()
            .filter(|&id| Some(id) > highest);
        moves.extend(later.map(Move::Doom));
        moves.push(Move::Seal);
    }

    /// Whether all crashes are known, and no message can still start or be relayed.
    pub(super) fn has_regions(&self, state: &State) -> bool {
        let system = &self.system;
        let is_done = |id| {
            let record = &system.local(state, id).snapshot.record;
            record.last_started(Default::default()) == system.table.rules.quota(id)
        };
        let lost_sources = system.sources & (state.down | state.doomed);
        state.crashes_left == 0
            && (lost_sources.is_empty() || !system.table.rules.is_reliable())
            && (system.sources - state.down).iter().all(is_done)
    }

    /// Offers the moves of the region that has the fewest, among those that have to act.
    pub(super) fn offer_region(&self, state: &State, moves: &mut Vec<Move>) {
        let mut needs = self.influences(state);
        self.offer_triggers(state, IdSet::EMPTY, moves, |id, read| {
            needs[id.index()] |= read & state.doomed
        });
        moves.extend(
            state
                .doomed
                .iter()
                .map(|id| Move::Trigger(id, state.snapshot(id), Trigger::Crash)),
        );
        let mut counts: PerId<u32> = smallvec![0; needs.len()];
        let mut bound_to_act = state.doomed;
        for &chosen in moves.iter() {
            let Move::Trigger(id, _, trigger) = chosen else {
                unreachable!("only triggers were offered")
            };
            counts[id.index()] += 1;
            let may_be_lost = matches!(trigger, Trigger::Receive(wire, _)
                if (state.down | state.doomed).contains(wire.from().id));
            if !may_be_lost {
                bound_to_act.insert(id);
            }
        }
        let size = |region: &IdSet| region.iter().map(|id| counts[id.index()]).sum::<u32>();
        let regions = bound_to_act.iter().map(|id| close(id, &needs));
        if let Some(region) = regions.min_by_key(size) {
            moves.retain(|chosen| matches!(chosen, Move::Trigger(id, ..) if region.contains(*id)));
        }
    }

    /// For each process, those whose next step could lead to something new happening to it.
    fn influences(&self, state: &State) -> PerId<IdSet> {
        let (system, topology) = (&self.system, &self.system.table.rules.topology);
        let mut needs: PerId<IdSet> = smallvec![IdSet::EMPTY; system.everyone.len() as usize];
        let mut influence =
            |by: Id, on: &[Id]| on.iter().for_each(|id| needs[id.index()].insert(by));
        for id in system.live(state).iter() {
            let local = system.local(state, id);
            local
                .parents
                .iter()
                .for_each(|parent| influence(id, &[parent]));
            (local.watched & state.doomed)
                .iter()
                .for_each(|doomed| influence(doomed, &[id]));
            for child in (local.children & (state.down | state.doomed)).iter() {
                influence(id, topology.cluster(id, topology.cluster_of(id, child)));
            }
        }
        for wire in state
            .wires()
            .filter(|&w| matches!(system.table.body(w), Body::Tree(..)))
        {
            let (from, to) = (wire.from().id, wire.to().id);
            // The sub-cube that `to` would cover, and the ACK that it would send back.
            influence(to, topology.cluster(from, topology.cluster_of(from, to)));
            if system.instance().is_broadcast() {
                influence(to, &[from]);
            }
        }
        needs
    }
}

/// The smallest region that holds `seed`.
fn close(seed: Id, needs: &[IdSet]) -> IdSet {
    let (mut region, mut done) = (IdSet::of(seed), IdSet::EMPTY);
    while let Some(id) = (region - done).first() {
        region |= needs[id.index()];
        done.insert(id);
    }
    region
}
