//! The instances that are compared exhaustively.

use vcube_model::Protocol::{BestEffort, Detector, Reliable, Tree};
use vcube_model::{Id, Instance, OnGap, Protocol};

/// The protocol, n, crashes, recoveries, messages and sources.
type Row = (Protocol, u32, u32, u32, u32, &'static [u32]);

/// The smallest come first, so that most divergences show at once.
const QUICK: &[Row] = &[
    (Tree, 2, 2, 0, 2, &[0]),
    (BestEffort, 2, 2, 0, 2, &[0]),
    (Reliable, 2, 2, 0, 2, &[0]),
    (Tree, 3, 3, 0, 2, &[0]),
    (BestEffort, 3, 3, 0, 2, &[0]),
    (Reliable, 3, 3, 0, 2, &[0]),
    (Tree, 4, 3, 0, 2, &[0]),
    (BestEffort, 4, 3, 0, 2, &[0]),
    (Reliable, 2, 2, 2, 2, &[0]),
    (Reliable, 3, 2, 1, 1, &[0]),
    (Reliable, 3, 1, 1, 2, &[0]),
    (BestEffort, 4, 1, 1, 1, &[0]),
    (Reliable, 3, 2, 0, 2, &[0, 2]),
    (Reliable, 4, 1, 0, 1, &[0, 3]),
    (Detector, 4, 3, 2, 1, &[0]),
    (Detector, 6, 2, 1, 1, &[0]),
    (Reliable, 4, 3, 0, 2, &[0]),
    (BestEffort, 3, 2, 2, 1, &[0]),
    (BestEffort, 4, 3, 0, 2, &[0, 3]),
    (Tree, 8, 1, 0, 1, &[0]),
    (BestEffort, 8, 1, 0, 1, &[0]),
    (Detector, 8, 7, 0, 1, &[0]),
];

const LARGE: &[Row] = &[
    (Reliable, 4, 2, 0, 1, &[0, 3]),
    (Reliable, 5, 2, 0, 1, &[4]),
    (Reliable, 4, 1, 1, 1, &[0]),
    (Reliable, 3, 2, 2, 1, &[0]),
    (BestEffort, 3, 2, 2, 2, &[0]),
    (BestEffort, 4, 2, 1, 2, &[0]),
    (Detector, 8, 3, 2, 1, &[0]),
];

/// With cuts: the instance without them, then the cuts, and what is retained and done at a gap.
type HealingRow = (Row, u32, Option<(u32, OnGap)>);

const QUICK_HEALING: &[HealingRow] = &[
    ((Reliable, 2, 1, 0, 3, &[0]), 2, None),
    ((BestEffort, 2, 0, 0, 4, &[0]), 2, Some((1, OnGap::Skip))),
    ((BestEffort, 2, 0, 0, 1, &[0, 1]), 2, Some((0, OnGap::Stop))),
    ((Reliable, 2, 1, 1, 2, &[0]), 1, None),
    ((BestEffort, 3, 0, 0, 1, &[0]), 1, Some((0, OnGap::Stop))),
];

const LARGE_HEALING: &[HealingRow] = &[
    ((Reliable, 3, 0, 0, 1, &[0]), 1, Some((0, OnGap::Stop))),
    ((Reliable, 3, 1, 0, 1, &[0]), 1, None),
];

/// Whole nodes: the instance, whose crashes and cuts are left to the upsets, and the most upsets.
const QUICK_NODES: &[(HealingRow, u32)] = &[
    (((Reliable, 2, 0, 0, 2, &[0, 1]), 1, None), 1),
    (
        ((BestEffort, 2, 0, 0, 3, &[0, 1]), 1, Some((0, OnGap::Stop))),
        1,
    ),
    (
        ((BestEffort, 3, 0, 0, 3, &[0]), 1, Some((1, OnGap::Skip))),
        1,
    ),
    (((Reliable, 3, 0, 0, 2, &[2]), 1, None), 1),
];

const LARGE_NODES: &[(HealingRow, u32)] = &[
    (((Reliable, 4, 0, 0, 2, &[0, 3]), 1, None), 1),
    (((Reliable, 2, 0, 0, 2, &[0]), 1, None), 2),
];

/// With disks, members or sidelining: a healing row, and what it gains.
type ClusterRow = (HealingRow, fn(&mut Instance));

const QUICK_CLUSTERS: &[ClusterRow] = &[
    (((Reliable, 2, 0, 0, 3, &[0]), 1, None), |it| it.reboots = 2),
    (
        ((BestEffort, 2, 0, 0, 3, &[1]), 0, Some((0, OnGap::Stop))),
        |it| it.reboots = 2,
    ),
    (((Reliable, 2, 1, 1, 1, &[0]), 0, None), |it| it.reboots = 1),
    (((Reliable, 3, 0, 0, 1, &[0]), 0, None), |it| it.reboots = 1),
    (((Reliable, 2, 0, 0, 2, &[0]), 1, None), |it| {
        (it.joins, it.reboots) = (1, 1)
    }),
    (((BestEffort, 3, 0, 0, 1, &[0]), 0, None), |it| it.joins = 1),
    (((Reliable, 3, 0, 0, 1, &[0]), 0, None), |it| {
        it.retirements = 1
    }),
    (((Reliable, 3, 0, 0, 1, &[2]), 0, None), |it| {
        it.sidelines = 1
    }),
];

const LARGE_CLUSTERS: &[ClusterRow] = &[
    (((Reliable, 3, 0, 0, 2, &[2]), 0, None), |it| {
        it.sidelines = 1
    }),
    (((BestEffort, 3, 0, 0, 1, &[0]), 0, None), |it| {
        it.reboots = 2
    }),
    (((BestEffort, 3, 0, 0, 2, &[0]), 0, None), |it| {
        it.retirements = 1
    }),
];

/// Whole nodes with one upset. A budget above 0 gives the nodes that feature, and adds its upsets.
const CLUSTER_NODES: &[ClusterRow] = &[
    (((Reliable, 2, 0, 0, 3, &[0, 1]), 1, None), |it| {
        it.reboots = 1
    }),
    (((Reliable, 3, 0, 0, 3, &[2]), 1, None), |it| {
        (it.reboots, it.sidelines) = (1, 1)
    }),
    (((BestEffort, 3, 0, 0, 3, &[0]), 1, None), |it| {
        (it.joins, it.retirements) = (1, 1)
    }),
];

fn cluster_instance((row, gain): &ClusterRow) -> Instance {
    let mut instance = healing_instance(row);
    gain(&mut instance);
    instance
}

fn healing_instance((row, cuts, limit): &HealingRow) -> Instance {
    let mut instance = instance(row);
    (instance.cuts, instance.retain) = (*cuts, limit.map(|(retain, _)| retain));
    instance.on_gap = limit.map(|(_, on_gap)| on_gap).unwrap_or_default();
    instance
}

fn instance(&(protocol, n, crashes, recoveries, messages, sources): &Row) -> Instance {
    let mut instance = Instance::new(protocol, n);
    instance.crashes = crashes;
    instance.recoveries = recoveries;
    instance.messages = messages;
    instance.sources = sources.iter().copied().map(Id).collect();
    instance
}

/// Instances of every protocol that take seconds in all.
pub fn quick_instances() -> Vec<Instance> {
    let with_cuts = QUICK_HEALING.iter().map(healing_instance);
    let with_cuts = with_cuts.chain(QUICK_CLUSTERS.iter().map(cluster_instance));
    QUICK.iter().map(instance).chain(with_cuts).collect()
}

/// The quick instances, then larger ones.
pub fn full_instances() -> Vec<Instance> {
    let mut instances = quick_instances();
    instances.extend(LARGE.iter().map(instance));
    instances.extend(LARGE_HEALING.iter().map(healing_instance));
    instances.extend(LARGE_CLUSTERS.iter().map(cluster_instance));
    instances
}

/// Instances for [`exhaustive_nodes`](crate::exhaustive_nodes), each with its most upsets.
/// `full` adds larger ones.
pub fn node_instances(full: bool) -> Vec<(Instance, u32)> {
    let rows = QUICK_NODES
        .iter()
        .chain(LARGE_NODES.iter().filter(|_| full));
    let plain = rows.map(|(row, upsets)| (healing_instance(row), *upsets));
    let clusters = CLUSTER_NODES.iter().map(|row| (cluster_instance(row), 1));
    let twice = (CLUSTER_NODES.iter().take(full.into())).map(|row| (cluster_instance(row), 2));
    plain.chain(clusters).chain(twice).collect()
}
