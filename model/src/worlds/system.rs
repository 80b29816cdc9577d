//! What the worlds of a tree or a broadcast have in common.

use super::state::{State, Wire};
use super::table::{Edge, Entry, Table, Tabled};
use crate::protocols::Rules;
use crate::terms::{Channels, Id, IdSet, Instance, Property};

/// Processes of one kind, and the channels between them.
pub(crate) struct System<A: Tabled> {
    pub table: Table<A>,
    pub everyone: IdSet,
    pub may_crash: IdSet,
    pub sources: IdSet,
    /// Whether an id can have more than one life, counting a vacant and a retired one.
    pub has_restarts: bool,
    /// Whether a packet for a crashed identity stays in flight, for a later one to get.
    pub keeps_stale_packets: bool,
    pub fifo: bool,
}

impl<A: Tabled> System<A> {
    pub fn new(automaton: A, rules: Rules, properties: &[Property]) -> Self {
        let (instance, ids) = (&rules.instance, rules.topology.ids());
        Self {
            everyone: ids.clone().collect(),
            may_crash: ids.filter(|&id| instance.may_crash(id)).collect(),
            sources: instance.sources.iter().copied().collect(),
            has_restarts: instance.has_newcomers() || instance.retirements > 0,
            keeps_stale_packets: instance.recoveries > 0,
            fifo: instance.channels == Channels::Fifo,
            table: Table::new(automaton, rules, properties),
        }
    }

    pub fn instance(&self) -> &Instance {
        &self.table.rules.instance
    }

    #[inline]
    pub fn local<X>(&self, state: &State<X>, id: Id) -> &Entry<A> {
        self.table.local(state.snapshot(id))
    }

    /// The memory of `id`, if it runs.
    #[inline]
    pub fn process<X>(&self, state: &State<X>, id: Id) -> Option<&A::Local> {
        self.local(state, id).snapshot.process.as_ref()
    }

    #[inline]
    pub fn live<X>(&self, state: &State<X>) -> IdSet {
        self.everyone - state.down
    }

    /// The live processes whose crash the budget has room for.
    #[inline]
    pub fn mortal<X>(&self, state: &State<X>) -> IdSet {
        match state.crashes_left {
            0 => IdSet::EMPTY,
            _ => self.may_crash - state.down,
        }
    }

    /// The crashed processes that can still restart.
    #[inline]
    pub fn restartable<X>(&self, state: &State<X>) -> IdSet {
        match state.restarts_left {
            0 => IdSet::EMPTY,
            _ => state.down,
        }
    }

    /// Whether the packet has to arrive, unless a fault prevents it, while these ids are `down`.
    #[inline]
    pub fn must_arrive_despite(&self, down: IdSet, wire: Wire) -> bool {
        wire.age() == 0 && !down.contains(wire.from().id) && !down.contains(wire.to().id)
    }

    /// Moves `id` along `edge`, and marks what that breaks. The packets are the world's to post.
    #[inline]
    pub fn follow<X>(&self, state: &mut State<X>, id: Id, edge: &Edge<A>) {
        let from = state.snapshot(id);
        state.set_snapshot(id, edge.to);
        state.runaway |= !edge.lowers_rank;
        self.table.witness(edge.witnessed);
        self.judge_step(state, id, from, edge);
    }

    /// The state of this system that equals `state` of `other`, which has the same rules.
    pub fn transplant<X: Clone>(&self, other: &Self, state: &State<X>) -> State<X> {
        let mut copy = state.clone();
        for id in self.everyone.iter() {
            let snapshot = (*other.local(state, id).snapshot).clone();
            copy.set_snapshot(id, self.table.intern(snapshot));
        }
        copy.drop_packets(|_| true);
        for wire in state.wires() {
            let body = other.table.body(wire).clone();
            copy.post(self.table.wire(wire.to(), wire.from(), body), self.fifo);
        }
        copy
    }
}

/// The parts of a [`World`](super::World) that every [`System`] has alike.
macro_rules! shared_parts {
    () => {
        fn rules(&self) -> &crate::protocols::Rules {
            &self.table.rules
        }

        fn is_runaway(state: &Self::State) -> bool {
            state.runaway
        }

        fn witnessed(&self) -> u32 {
            self.table.witnessed()
        }

        fn status(&self, state: &Self::State, id: Id) -> crate::terms::Status {
            self.local(state, id).status
        }
    };
}
pub(super) use shared_parts;
