//! Seeded random schedules, for systems too large to search.

mod scheduler;

use itertools::Itertools;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Serialize;
use vcube_model::Protocol::{BestEffort, Detector, Reliable, Tree};
use vcube_model::{Action, Fault, Id, Instance, OnGap, Protocol, Rules};

use self::scheduler::Scheduler;
use crate::error::{Error, Stop};
use crate::implementation::Implementation;
use crate::lockstep::Lockstep;
use crate::pair::Core;
use crate::rig::Rig;

/// The protocols take turns in this order, which favours the broadcasts.
const TURNS: [Protocol; 7] = [
    Reliable, BestEffort, Tree, Detector, Reliable, BestEffort, Reliable,
];
/// Most schedules have at most this many processes, as small ones are quick and meet more cases.
const SMALL: u32 = 64;
/// The most processes in a schedule with cuts.
const MAX_WITH_CUTS: u32 = 32;
/// One schedule in this many is larger, if any may be.
const LARGE_ONE_IN: u32 = 10;
/// Far more than any run takes, so that one that never ends is reported and not waited for.
const MAX_STEPS_PER_PROCESS: usize = 2000;

/// Which random schedules to run. The same options give the same schedules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RandomOptions {
    /// How many. 200 by default.
    pub cases: u32,
    /// 0 by default.
    pub seed: u64,
    /// The largest system, up to [`MAX_LARGE_PROCESSES`](vcube_model::MAX_LARGE_PROCESSES). 64 by
    /// default. One schedule in ten has more than 64 processes, if this allows it.
    pub max_n: u32,
    /// A bug to seed in the model, where it applies, to see a divergence found and shrunk.
    pub fault: Option<Fault>,
}

impl Default for RandomOptions {
    fn default() -> Self {
        Self {
            cases: 200,
            seed: 0,
            max_n: SMALL,
            fault: None,
        }
    }
}

impl RandomOptions {
    /// Each case has a stream of its own, so that none depends on how many there are.
    pub(crate) fn rng(self, case: u32) -> ChaCha8Rng {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(case.into());
        rng
    }
}

/// What the random schedules covered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RandomReport {
    /// The schedules, each run until it came to rest.
    pub cases: u32,
    /// The largest system among them.
    pub largest_n: u32,
    /// The steps compared.
    pub transitions: u64,
    /// The crashes among them.
    pub crashes: u64,
    /// The restarts among them.
    pub restarts: u64,
    /// The cuts among them.
    pub cuts: u64,
    /// The reboots among them.
    pub reboots: u64,
    /// The steps that add or retire an id.
    pub member_changes: u64,
}

/// Runs the core beside the model on random instances and schedules of every protocol.
///
/// The small schedules come first, and a divergence is shrunk.
pub fn random(options: RandomOptions) -> Result<RandomReport, Error> {
    random_with(&Core, options)
}

/// Like [`random`], for any implementation and those protocols that it has.
pub fn random_with(
    it: &impl Implementation,
    options: RandomOptions,
) -> Result<RandomReport, Error> {
    Rules::large(&Instance::new(Tree, options.max_n))?;
    let turns = TURNS.into_iter().filter(|p| it.protocols().contains(p));
    let turns = turns.collect_vec();
    if turns.is_empty() {
        return Err(Error::Failed("the implementation has no protocol".into()));
    }
    let large = match options.max_n > SMALL {
        true => options.cases.div_ceil(LARGE_ONE_IN),
        false => 0,
    };
    let small = options.cases - large;
    let mut report = RandomReport::default();
    for case in 0..options.cases {
        let mut rng = options.rng(case);
        // Counted from the end of its group, where each protocol meets the largest size.
        let (left, least, most) = match case < small {
            true => (small - 1 - case, 2, options.max_n.min(SMALL)),
            false => (options.cases - 1 - case, SMALL + 1, options.max_n),
        };
        let protocol = turns[left as usize % turns.len()];
        let n = match turns.iter().take(left as usize).contains(&protocol) {
            true => size(least, most, &mut rng),
            false => most,
        };
        let instance = instance(protocol, n, it.can_restart(), options.fault, &mut rng);
        let (lockstep, mut path) = (Lockstep::new(it, &instance)?, Vec::new());
        run(&lockstep, rng, &mut path).map_err(|stop| lockstep.shrink(&path, stop))?;
        report.add(n, &path);
    }
    Ok(report)
}

/// Runs the core's healer beside the model's on random instances with cuts, many of them with reboots
/// and changes of members too: one for every four of
/// [`RandomOptions::cases`], as each is the longer, and with at most 32 processes.
pub fn random_with_cuts(options: RandomOptions) -> Result<RandomReport, Error> {
    let (mut report, cases) = (RandomReport::default(), options.cases.div_ceil(4));
    let max_n = options.max_n.clamp(2, MAX_WITH_CUTS);
    for case in 1..=cases {
        let rng = &mut options.rng(case);
        let n = match case == cases {
            true => max_n,
            false => rng.random_range(2..=[4, 4, 6, 9, 16][case as usize % 5].min(max_n)),
        };
        let mut instance = traffic(n, rng);
        instance.cuts = rng.random_range(1..=2 * n);
        instance.severed = rng.random_range(0..=instance.cuts);
        instance.crashes = rng.random_range(0..=2);
        instance.recoveries = rng.random_range(0..=instance.crashes);
        instance.late = rng.random_range(0..=2 * n);
        vary_cluster(&mut instance, rng);
        seed_fault(&mut instance, options.fault);

        let (rig, lockstep) = (
            Rig::new(&Core, &instance)?,
            Lockstep::new(&Core, &instance)?,
        );
        let path = rig.model.random_run(rng.random());
        let mut joint = rig.initial().map_err(|stop| stop.after(&instance, &[]))?;
        for (last, action) in path.iter().enumerate() {
            joint =
                (rig.step(&joint, action)).map_err(|stop| lockstep.shrink(&path[..=last], stop))?;
        }
        (rig.confirm(&joint)).map_err(|stop| stop.after(&instance, &path))?;
        report.add(n, &path);
    }
    Ok(report)
}

/// A broadcast with random sources, messages and retention.
pub(crate) fn traffic(n: u32, rng: &mut ChaCha8Rng) -> Instance {
    let mut instance = Instance::new([BestEffort, Reliable][rng.random_range(0..2)], n);
    instance.messages = rng.random_range(1..=if n <= 9 { 6 } else { 2 });
    instance.sources = sources(n, rng);
    if rng.random() {
        instance.retain = Some(rng.random_range(0..=2));
        instance.on_gap = [OnGap::Stop, OnGap::Skip][rng.random_range(0..2)];
    }
    instance
}

/// Gives some instances disks, changes of members, or peers that are sidelined and brief HAVEs.
pub(crate) fn vary_cluster(instance: &mut Instance, rng: &mut ChaCha8Rng) {
    let n = instance.n;
    if rng.random() {
        instance.reboots = rng.random_range(1..=n);
        instance.may_reboot = rng.random_ratio(1, 4).then(|| sources(n, rng));
    }
    if rng.random_ratio(1, 3) {
        instance.joins = rng.random_range(0..=2.min(n - 1));
        instance.retirements = rng.random_range(0..=2.min(n - 1));
    }
    if rng.random() {
        (instance.sidelines, instance.brief_haves) = (n, instance.late > 0);
    }
}

fn sources(n: u32, rng: &mut ChaCha8Rng) -> Vec<Id> {
    let ids = (0..n).map(Id).collect_vec();
    let count = rng.random_range(1..=2u32) as usize;
    ids.choose_multiple(rng, count).copied().sorted().collect()
}

/// Gives the instance the fault, if that applies to it.
pub(crate) fn seed_fault(instance: &mut Instance, fault: Option<Fault>) {
    instance.fault = fault;
    instance.fault = fault.filter(|_| Rules::large(instance).is_ok());
}

/// A size of which each dimension is as likely as any other.
fn size(least: u32, most: u32, rng: &mut ChaCha8Rng) -> u32 {
    let dimension = |n: u32| n.next_power_of_two().ilog2();
    let full = 1 << rng.random_range(dimension(least)..=dimension(most));
    rng.random_range(least.max(full / 2 + 1)..=most.min(full))
}

fn instance(
    protocol: Protocol,
    n: u32,
    can_restart: bool,
    fault: Option<Fault>,
    rng: &mut ChaCha8Rng,
) -> Instance {
    let mut instance = Instance::new(protocol, n);
    let crashes = match (n > SMALL, protocol) {
        (false, _) => 0..=8,
        // Each of the detector's rounds costs n squared.
        (true, Detector) => 2..=2,
        (true, Tree) => 16..=24,
        (true, _) => 8..=16,
    };
    instance.crashes = rng.random_range(crashes).min(n);
    if protocol != Tree && can_restart {
        instance.recoveries = rng.random_range(0..=3).min(instance.crashes);
    }
    if protocol != Detector {
        instance.messages = rng.random_range(1..=3);
        instance.sources = sources(n, rng);
    }
    seed_fault(&mut instance, fault);
    instance
}

/// On an error, `path` is the run that led to it.
fn run(
    lockstep: &Lockstep<impl Implementation>,
    rng: ChaCha8Rng,
    path: &mut Vec<Action>,
) -> Result<(), Stop> {
    let rules = lockstep.rules();
    let (mut run, mut scheduler) = (lockstep.start()?, Scheduler::new(rules, rng));
    while let Some(action) = scheduler.pick(&run) {
        path.push(action.clone());
        scheduler.note(&action, &lockstep.step(&mut run, &action)?);
        if path.len() > MAX_STEPS_PER_PROCESS * rules.instance().n as usize {
            return Err(Stop::Differs("the model's run may never end".into()));
        }
    }
    Ok(())
}

impl RandomReport {
    fn add(&mut self, n: u32, path: &[Action]) {
        let count = |is: fn(&&Action) -> bool| path.iter().filter(is).count() as u64;
        self.cases += 1;
        self.largest_n = self.largest_n.max(n);
        self.transitions += path.len() as u64;
        self.crashes += count(|action| matches!(action, Action::Crash(_)));
        self.cuts += count(|action| matches!(action, Action::Cut(..)));
        self.reboots += count(|action| matches!(action, Action::Reboot(_)));
        self.member_changes +=
            count(|action| matches!(action, Action::Join(_) | Action::Retire(..)));
        self.restarts += count(|action| matches!(action, Action::Restart(_)));
    }
}
