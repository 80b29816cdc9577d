//! The core's closed form against the paper's recursion.

use itertools::Itertools;
use vcube_model::{Cluster, Instance, MAX_PROCESSES, Protocol, Topology};
use vcube_proto as proto;

use crate::error::{Compared, Error, same};
use crate::{rig, translate};

/// Compares every cluster of every process, for every n that the model takes, and counts them.
pub fn topology() -> Result<u64, Error> {
    let mut clusters = 0;
    for n in 2..=MAX_PROCESSES {
        let instance = Instance::new(Protocol::Tree, n);
        let compared = compare(&instance, &Topology::new(n)?);
        clusters += compared.map_err(|reason| rig::divergence(&instance, &[], reason))?;
    }
    Ok(clusters)
}

fn compare(instance: &Instance, model: &Topology) -> Compared<u64> {
    let core = translate::topology(instance)?;
    same("size", core.size(), instance.n)?;
    let ids = model.ids().map(translate::id).collect();
    same("ids", core.processes().collect_vec(), ids)?;
    let numbers = model.dimension().and_below().map(|s| s.0).collect();
    same(
        "clusters",
        core.clusters().map(|s| s.0).collect_vec(),
        numbers,
    )?;
    // One past each end as well, where both must find nothing.
    for (i, s) in (0..=instance.n).cartesian_product(0..=model.dimension().0 + 1) {
        let (me, cluster) = (proto::ProcessId(i), proto::Cluster(s));
        let members = model.cluster(vcube_model::Id(i), Cluster(s));
        let members = members.iter().copied().map(translate::id).collect_vec();
        for &j in &members {
            same(
                "the cluster of a member",
                core.cluster_of(me, j),
                Ok(cluster),
            )?;
        }
        let ours = core
            .members(me, cluster)
            .take(instance.n as usize)
            .collect();
        same(&format!("C({i},{s})"), ours, members)?;
    }
    Ok(u64::from(instance.n) * u64::from(model.dimension().0))
}
