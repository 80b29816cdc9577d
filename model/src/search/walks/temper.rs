//! Draws the steps of a random run, without trying every comparison that could be one.

use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::terms::{Action, Id, Instance};
use crate::worlds::sessions::{State, Step, System};
use crate::worlds::{Model, World};

impl Model {
    /// With cuts, a random run that ends at rest, or where it may never end. The same seed gives the
    /// same run.
    pub fn random_run(&self, seed: u64) -> Vec<Action> {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let (temper, mut state) = (Temper::new(self.instance(), random), self.initial());
        let next = || {
            let (system, packed) = self.as_sessions(&state).filter(|_| !state.is_runaway())?;
            let action = temper.draw(system, packed, random)?;
            state = self.apply(&state, &action)?;
            Some(action)
        };
        std::iter::from_fn(next).collect()
    }
}

/// How eager one run is for each kind of step.
pub(crate) struct Temper {
    weights: Vec<(Kind, f64)>,
    /// Cuts fall between the ids below this and the others, or anywhere if it is 0. Cuts that are
    /// spread evenly would never split a large system.
    border: u32,
}

#[derive(Clone, Copy)]
enum Kind {
    Receive,
    Broadcast,
    Compare,
    Cut,
    Lose,
    Open,
    Crash,
    Restart,
    Late,
    Reboot,
    Join,
    Retire,
    Sideline,
    Readmit,
}

impl Temper {
    pub fn new(instance: &Instance, random: &mut impl Rng) -> Self {
        let share = |budget: u32| f64::from(budget.max(1)) / f64::from(instance.n);
        // A run that opens sessions only when it must is one that leaves links down for good.
        let is_reluctant = instance.severed > 0 && random.random();
        let opening = if is_reluctant { 0.0 } else { 0.0625 };
        // Exact powers of two, so that a seed gives the same run on every platform.
        let mut around = |weight: f64| weight * f64::from(1 << random.random_range(0..7)) / 8.0;
        let mut weights = vec![
            (Kind::Receive, 1.0),
            (Kind::Broadcast, around(1.0)),
            (Kind::Compare, around(0.25)),
            (Kind::Cut, around(share(instance.cuts))),
            (Kind::Lose, around(1.0)),
            (Kind::Open, around(opening)),
            (Kind::Crash, around(share(instance.crashes) / 4.0)),
            (Kind::Restart, around(0.25)),
            (
                Kind::Late,
                if instance.late > 0 { around(0.5) } else { 0.0 },
            ),
        ];
        // Only an instance that has such steps draws for them, so the others keep their runs.
        let others = [
            (Kind::Reboot, instance.reboots),
            (Kind::Join, instance.joins),
            (Kind::Retire, instance.retirements),
            (Kind::Sideline, instance.sidelines),
            (Kind::Readmit, instance.sidelines),
        ];
        let others = others.into_iter().filter(|it| it.1 > 0);
        weights.extend(others.map(|(kind, budget)| (kind, around(share(budget) / 2.0))));
        let border = random.random_range(0..3).min(instance.n - 1);
        Self { weights, border }
    }

    /// The next step, or `None` to end a run that is at rest.
    pub fn draw(&self, system: &System, state: &State, random: &mut impl Rng) -> Option<Action> {
        let owed = system.owed(state);
        let mut weights = self.weights.to_vec();
        if owed.is_none() {
            // Opening every session would leave no link down for good.
            use Kind::*;
            weights.retain(|it| matches!(it.0, Cut | Crash | Restart | Reboot | Join | Retire));
        }
        let places: Vec<_> = (0..weights.len()).collect();
        while let Ok(&place) = places.choose_weighted(random, |&place| weights[place].1) {
            match self.draw_of(weights[place].0, system, state, random) {
                Some(step) => return Some(system.action(state, step)),
                None => weights[place].1 = 0.0,
            }
        }
        owed.map(|step| system.action(state, step))
    }

    fn draw_of(
        &self,
        kind: Kind,
        system: &System,
        state: &State,
        random: &mut impl Rng,
    ) -> Option<Step> {
        let mut pair = |is_fit: &dyn Fn(Id, Id) -> bool| {
            let pairs = system.pairs(state).filter(|&(i, j)| is_fit(i, j));
            pairs.choose_stable(random)
        };
        Some(match kind {
            Kind::Cut => {
                let crosses = |i: Id, j: Id| (i.0 < self.border) != (j.0 < self.border);
                let is_tree_edge = |i: Id, j: Id| (i.0 ^ j.0).is_power_of_two();
                let can_cut = |i, j| system.can_cut(state, i, j);
                let (i, j) = pair(&|i, j| crosses(i, j) && can_cut(i, j))
                    .or_else(|| pair(&|i, j| is_tree_edge(i, j) && can_cut(i, j)))
                    .or_else(|| pair(&can_cut))?;
                Step::Cut(i, j)
            }
            Kind::Lose => {
                pair(&|i, j| system.must_lose(state, i, j)).map(|(i, j)| Step::Lose(i, j))?
            }
            Kind::Open => {
                pair(&|i, j| system.can_open(state, i, j)).map(|(i, j)| Step::Open(i, j))?
            }
            Kind::Compare => {
                let (i, j) = pair(&|i, j| system.is_contact(state, i, j))?;
                (system.can_compare(state, i, j)).then_some(Step::Compare(i, j))?
            }
            Kind::Receive => {
                // By content, as the packed order depends on what the table has met before.
                let mut wires: Vec<_> = system.arrivals(state).collect();
                wires.sort_by_key(|&wire| (wire.channel(), system.table.body(wire)));
                Step::Receive(*wires.choose(random)?)
            }
            Kind::Broadcast => {
                let starters =
                    (system.live(state).iter()).filter(|&id| system.can_broadcast(state, id));
                Step::Broadcast(starters.choose_stable(random)?)
            }
            Kind::Late => {
                let mut steps = system.late_steps(state);
                steps.sort_by_cached_key(|&step| system.action(state, step));
                *steps.choose(random)?
            }
            Kind::Crash => Step::Crash(system.mortal(state).iter().choose_stable(random)?),
            Kind::Restart => Step::Restart(system.revivable(state).iter().choose_stable(random)?),
            Kind::Reboot => Step::Reboot(system.rebootable(state).iter().choose_stable(random)?),
            Kind::Join => Step::Join(system.vacant(state).iter().choose_stable(random)?),
            Kind::Retire => {
                // Most ids that are retired are dead, and few among many would be by chance.
                let is_dead = |j| (state.down - system.vacant(state)).contains(j);
                let (i, j) = pair(&|i, j| is_dead(j) && system.can_retire(state, i, j))
                    .or_else(|| pair(&|i, j| system.can_retire(state, i, j)))?;
                Step::Retire(i, j)
            }
            Kind::Sideline => {
                let is_child = |i: Id, j: Id| (i.0 ^ j.0).is_power_of_two();
                let (i, j) = pair(&|i, j| is_child(i, j) && system.can_sideline(state, i, j))
                    .or_else(|| pair(&|i, j| system.can_sideline(state, i, j)))?;
                Step::Sideline(i, j)
            }
            Kind::Readmit => {
                pair(&|i, j| system.can_readmit(state, i, j)).map(|(i, j)| Step::Readmit(i, j))?
            }
        })
    }
}
