//! The decisions of the VCube failure detector, and its seeded faults.

use std::ops::Range;

use crate::terms::{Fault, Id, Topology};

/// The detector's decisions. A seeded fault replaces one.
pub(crate) trait Testing: Sync {
    /// Whether i tests j: i is, in its own view, the first live member of C(j,s).
    fn tests(&self, topology: &Topology, i: Id, j: Id, is_live: &dyn Fn(Id) -> bool) -> bool {
        topology.ff_neighbor(j, topology.cluster_of(j, i), is_live) == Some(i)
    }

    /// The ids whose counters a tester copies from the live `j`.
    fn copied(&self, topology: &Topology, _j: Id) -> Range<u32> {
        0..topology.ids().count() as u32
    }

    /// Whom i holds to have crashed when `j` is silent.
    fn blamed<'a>(&self, _: &'a Topology, _i: Id, j: &'a Id) -> &'a [Id] {
        std::slice::from_ref(j)
    }
}

pub(crate) fn testing(fault: Option<Fault>) -> &'static dyn Testing {
    match fault {
        Some(Fault::TestEveryone) => &TestEveryone,
        Some(Fault::NoGossip) => &NoGossip,
        Some(Fault::BlameCluster) => &BlameCluster,
        _ => &Sound,
    }
}

struct Sound;
impl Testing for Sound {}

struct TestEveryone;
impl Testing for TestEveryone {
    fn tests(&self, _: &Topology, i: Id, j: Id, _: &dyn Fn(Id) -> bool) -> bool {
        i != j
    }
}

struct NoGossip;
impl Testing for NoGossip {
    fn copied(&self, _: &Topology, j: Id) -> Range<u32> {
        j.0..j.0 + 1
    }
}

struct BlameCluster;
impl Testing for BlameCluster {
    fn blamed<'a>(&self, topology: &'a Topology, i: Id, &j: &'a Id) -> &'a [Id] {
        topology.cluster(i, topology.cluster_of(i, j))
    }
}
