//! Whole nodes beside the model: sessions, suspicion, start-up, rejoining and stopping.
//!
//! The model lets a session break at any moment, and a node's [`Machine`](vcube_proto::node::Machine)
//! chooses the moments. So machines run on a network in memory, and all that they do together must
//! be a run of the model which, once the network leaves them alone, comes to rest.

mod follower;
mod network;
#[cfg(test)]
mod recorded;
mod scenario;
mod scripts;
#[cfg(test)]
mod tests;
mod upset;

use itertools::Itertools;
use rand::Rng;
use serde::Serialize;
use vcube_model::{Action, Fault, Instance, Model};

use self::scenario::Scenario;
use self::upset::Upset;
use crate::error::Error;
use crate::random::{RandomOptions, seed_fault, traffic, vary_cluster};

/// The most nodes in a random run.
const MAX_RANDOM: u32 = 12;

/// What the runs of whole nodes covered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct NodeReport {
    /// The runs, each of which came to rest.
    pub runs: u64,
    /// The model's steps in them.
    pub transitions: u64,
    /// The cuts among those.
    pub cuts: u64,
    /// The restarts among them.
    pub restarts: u64,
    /// The reboots among them.
    pub reboots: u64,
    /// The steps that add or retire an id.
    pub member_changes: u64,
    /// The times that a node left a peer out of its trees.
    pub sidelinings: u64,
}

impl NodeReport {
    fn add(&mut self, run: &[Action]) {
        self.runs += 1;
        for action in run {
            self.transitions += 1;
            self.cuts += u64::from(matches!(action, Action::Cut(..)));
            self.restarts += u64::from(matches!(action, Action::Restart(_)));
            self.reboots += u64::from(matches!(action, Action::Reboot(_)));
            self.member_changes +=
                u64::from(matches!(action, Action::Join(_) | Action::Retire(..)));
            self.sidelinings += u64::from(matches!(action, Action::Sideline(..)));
        }
    }
}

/// The model with the instance's traffic and retention, and with the largest budgets.
fn model(instance: &Instance, fault: Option<Fault>) -> Result<Model, Error> {
    let mut instance = instance.clone();
    (instance.cuts, instance.late, instance.recoveries) = (255, 65_535, 31);
    instance.crashes = instance.n.saturating_add(instance.recoveries);
    (instance.channels, instance.may_crash) = Default::default();
    instance.reboots = instance.reboots.min(1) * 255;
    instance.retirements = instance.retirements.min(1) * instance.n.saturating_sub(1);
    instance.sidelines = instance.sidelines.min(1) * 255;
    instance.brief_haves = instance.sidelines > 0;
    seed_fault(&mut instance, fault);
    Ok(Model::new(&instance, &[])?)
}

/// Runs whole nodes from their start, with every choice of up to `upsets` upsets, each at every
/// moment at which anything but a test is under way.
///
/// An upset is a connection that is reset, refused, delayed or cut, or a node that is paused,
/// stalled, killed, restarted or asked to leave. They stand for the instance's crashes and cuts.
/// If it has reboots, a node can also lose its power or have a slow disk. If it has joins or
/// retirements, an id can be added or retired. With sidelines, the nodes sideline any peer that is
/// behind, and send brief HAVEs.
pub fn exhaustive_nodes(instance: &Instance, upsets: u32) -> Result<NodeReport, Error> {
    let (model, mut report) = (model(instance, instance.fault)?, NodeReport::default());
    let (all, mut pending) = (Upset::all(instance), vec![Scenario::default()]);
    while let Some(scenario) = pending.pop() {
        let moments = scenario.run(&model, &mut report)?;
        if scenario.upsets.len() < upsets as usize {
            let next = moments.iter().cartesian_product(&all);
            let later = next.filter(|&(&at, &upset)| scenario.upsets.last() < Some(&(at, upset)));
            pending.extend(later.map(|(&at, &upset)| scenario.with(at, upset)));
        }
    }
    Ok(report)
}

/// Runs whole nodes under random upsets: one run for each of [`RandomOptions::cases`], with at most
/// 12 nodes.
pub fn random_nodes(options: RandomOptions) -> Result<NodeReport, Error> {
    let mut report = NodeReport::default();
    for case in 0..options.cases {
        let rng = &mut options.rng(case);
        let most = [3, 3, 4, 5, 5, 8, 3, MAX_RANDOM][case as usize % 8];
        let n = rng.random_range(2..=most.min(options.max_n).max(2));
        let mut instance = traffic(n, rng);
        vary_cluster(&mut instance, rng);
        let model = model(&instance, options.fault)?;
        let scenario = Scenario::random(&instance, rng);
        if let Err(error) = scenario.run(&model, &mut report) {
            return Err(scenario.simplest_failure(&model, error));
        }
    }
    Ok(report)
}

/// Runs whole nodes through a few fixed cases that need other settings or several upsets at once: a
/// start in a partition with a majority required, a restart that a busy source sleeps through, and
/// a reset with many packets unconfirmed. `fault` is seeded in the model, where it applies.
pub fn scripted_nodes(fault: Option<Fault>) -> Result<NodeReport, Error> {
    let mut report = NodeReport::default();
    for (instance, scenario) in scripts::all() {
        scenario.run(&model(&instance, fault)?, &mut report)?;
    }
    Ok(report)
}
