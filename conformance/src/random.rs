//! Seeded random schedules, for systems too large to search.

use std::cell::Cell;

use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestError, TestRunner};
use serde::Serialize;
use vcube_model::{Action, Fault, Id, Instance, Model, Protocol};

use crate::error::{Compared, Error};
use crate::rig::Rig;

/// Which random schedules to run. The same options give the same schedules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RandomOptions {
    /// How many. 200 by default.
    pub cases: u32,
    /// 0 by default.
    pub seed: u64,
    /// The largest system. 64 by default.
    pub max_n: u32,
    /// A bug to seed in the model, where it applies, to see a divergence found and shrunk.
    pub fault: Option<Fault>,
}

impl Default for RandomOptions {
    fn default() -> Self {
        Self {
            cases: 200,
            seed: 0,
            max_n: 64,
            fault: None,
        }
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
}

/// A choice between the possible steps, and a roll that decides whether it is a crash or a restart.
type Choice = (u16, u16);

#[derive(Clone, Debug)]
struct Case {
    instance: Instance,
    /// Once these run out, the run takes the first step that is owed, until it is at rest.
    choices: Vec<Choice>,
}

fn cases(options: RandomOptions) -> impl Strategy<Value = Case> {
    use Protocol::{BestEffort, Detector, Reliable, Tree};
    let protocol = select(
        &[
            BestEffort, BestEffort, Reliable, Reliable, Reliable, Tree, Detector,
        ][..],
    );
    let n = prop_oneof![3 => 2..=options.max_n.min(9), 3 => 2..=options.max_n, 1 => Just(options.max_n)];
    let budgets = (0..=8u32, 0..=3u32, 1..=3u32);
    let parts = (
        protocol,
        n,
        budgets,
        btree_set(0..options.max_n, 1..=2),
        vec(any::<Choice>(), 0..1500),
    );
    parts.prop_map(
        move |(protocol, n, (crashes, recoveries, messages), sources, choices)| {
            let mut instance = Instance::new(protocol, n);
            instance.crashes = crashes.min(n);
            if protocol != Tree {
                instance.recoveries = recoveries.min(instance.crashes);
            }
            if protocol != Detector {
                instance.messages = messages;
                instance.sources = sources.into_iter().map(|id| Id(id % n)).collect();
                instance.sources.dedup();
            }
            instance.fault = options.fault;
            if instance.validate().is_err() {
                instance.fault = None;
            }
            Case { instance, choices }
        },
    )
}

/// Runs the core beside the model on random instances and schedules of every protocol.
///
/// A divergence is shrunk, first by proptest and then step by step.
pub fn random(options: RandomOptions) -> Result<RandomReport, Error> {
    Instance::new(Protocol::Tree, options.max_n).validate()?;
    let mut runner = TestRunner::new(Config {
        cases: options.cases,
        rng_seed: RngSeed::Fixed(options.seed),
        failure_persistence: None,
        max_shrink_iters: 300,
        ..Config::default()
    });
    let total = Cell::new(RandomReport::default());
    let outcome = runner.run(&cases(options), |case| {
        let (model, mut path) = (Model::new(&case.instance, &[])?, Vec::new());
        run(&model, &mut Rig::new(&model), &case.choices, &mut path)
            .map_err(TestCaseError::fail)?;
        total.update(|report| report.with(&case.instance, &path));
        Ok(())
    });
    match outcome {
        Ok(()) => Ok(total.get()),
        Err(TestError::Abort(cause)) => unreachable!("no case is ever rejected, yet {cause}"),
        Err(TestError::Fail(cause, case)) => {
            let model = Model::new(&case.instance, &[])?;
            let (mut rig, mut path) = (Rig::new(&model), Vec::new());
            let reason = run(&model, &mut rig, &case.choices, &mut path).err();
            Err(rig.shrink(path, reason.unwrap_or_else(|| cause.to_string())))
        }
    }
}

impl RandomReport {
    fn with(self, instance: &Instance, path: &[Action]) -> Self {
        let count = |is: fn(&&Action) -> bool| path.iter().filter(is).count() as u64;
        Self {
            cases: self.cases + 1,
            largest_n: self.largest_n.max(instance.n),
            transitions: self.transitions + path.len() as u64,
            crashes: self.crashes + count(|action| matches!(action, Action::Crash(_))),
            restarts: self.restarts + count(|action| matches!(action, Action::Restart(_))),
        }
    }
}

/// Whether the step is one that no run is bound to take.
pub(crate) fn is_upset(action: &Action) -> bool {
    matches!(action, Action::Crash(_) | Action::Restart(_))
}

/// On an error, `path` is the run that led to it.
fn run(model: &Model, rig: &mut Rig, choices: &[Choice], path: &mut Vec<Action>) -> Compared {
    let instance = model.instance();
    // About one upset in every n steps spreads them over the broadcasts, whatever the size.
    let odds = if instance.protocol == Protocol::Detector {
        2
    } else {
        instance.n as u16 + 2
    };
    let (mut joint, mut choices) = (rig.initial()?, choices.iter());
    loop {
        let (upsets, owed): (Vec<_>, Vec<_>) =
            model.actions(&joint.state).into_iter().partition(is_upset);
        let choice = choices.next();
        let &(pick, roll) = choice.unwrap_or(&(0, 0));
        let upset = choice.is_some() && (owed.is_empty() || roll % odds == odds - 1);
        let pool = if upset && !upsets.is_empty() {
            favour(instance, upsets, roll / odds)
        } else {
            owed
        };
        let Some(place) = usize::from(pick).checked_rem(pool.len()) else {
            return rig.confirm(&joint);
        };
        path.push(pool[place].clone());
        joint = rig.step(&joint, &pool[place])?;
    }
}

/// Among many processes a fair pick would seldom restart anyone or crash a source.
fn favour(instance: &Instance, upsets: Vec<Action>, roll: u16) -> Vec<Action> {
    let is_favoured = |action: &&Action| match action {
        Action::Crash(who) => roll % 3 == 1 && instance.sources.contains(&who.id),
        _ => roll % 3 == 2,
    };
    let favoured: Vec<_> = upsets.iter().filter(is_favoured).cloned().collect();
    if favoured.is_empty() {
        upsets
    } else {
        favoured
    }
}
