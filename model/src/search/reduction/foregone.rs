//! A run is not followed once every live process is bound to deliver.
//!
//! This serves the paper's reliable broadcast, whose relays go on long after everyone has the
//! message, and only for properties that ask for nothing but deliveries.

use super::Reduced;
use crate::terms::{Body, Id, IdSet, Instance, MessageId, Property, Protocol, Topology, Variant};
use crate::worlds::crashes::{Local, State};

pub(super) fn apply_to(instance: &Instance, properties: &[Property]) -> bool {
    use Property::{Agreement, Lemma1, UniformAgreement, Validity};
    let asks_for_deliveries = |p| matches!(p, Lemma1 | Validity | Agreement | UniformAgreement);
    instance.protocol == Protocol::Reliable
        && instance.variant == Variant::Paper
        && instance.messages == 1
        && matches!(instance.sources[..], [source] if instance.may_crash(source))
        && instance.crashes > 0
        && properties.iter().copied().all(asks_for_deliveries)
}

impl Local {
    /// Whether it has the message and knows that the source has crashed, and so has relayed.
    pub(super) fn has_relayed(&self, m: MessageId) -> bool {
        self.snapshot.record.delivered.contains(&m) && self.heard_of.contains(m.source.id)
    }
}

/// Whom `id` relays to, whatever it knows: the first member of each cluster.
pub(super) fn neighbours(topology: &Topology, id: Id) -> impl Iterator<Item = Id> {
    let clusters = topology.dimension().and_below();
    clusters.filter_map(move |s| topology.cluster(id, s).first().copied())
}

impl Reduced {
    /// Whether each live process has the message, or is sure to be sent a TREE that has to arrive.
    pub(super) fn is_foregone(&self, state: &State) -> bool {
        let (system, rules) = (&self.system, &self.system.table.rules);
        let (m, live) = (rules.first_message(), system.live(state));
        let steady = live - system.crashable(state);
        let has_it = |&id: &Id| {
            let record = &system.local(state, id).snapshot.record;
            record.delivered.contains(&m) && record.received.contains(&m)
        };
        let certain = state.wires().filter(|&wire| {
            steady.contains(wire.from().id)
                && matches!(*system.table.body(wire), Body::Tree(tree, _) if tree == m)
        });
        let addressees = certain.map(|wire| wire.to().id);
        let mut bound: IdSet = live.iter().filter(has_it).chain(addressees).collect();
        let mut relays = match state.down.contains(m.source.id) {
            true => steady,
            false => IdSet::EMPTY,
        };
        while let Some(id) = (relays & bound).first() {
            relays.remove(id);
            if !system.local(state, id).has_relayed(m) {
                bound |= neighbours(&rules.topology, id).collect();
            }
        }
        (live - bound).is_empty()
    }
}
