//! Random runs of the unreduced model, as a second opinion on a reduced search.
//!
//! A reduction leaves out orders of events, and an audit that samples is least likely to try those
//! with many faults. So each of these walks spends its whole budget of faults, close together and
//! while messages are under way. It also draws whether news is quick or slow, and who is slow.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::{self, JoinHandle};

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::search::watchdog::Watchdog;
use crate::search::{Audit, CheckError, Findings};
use crate::terms::{Id, IdSet, Property};
use crate::worlds::{World, crashes, sessions};

/// The work that the walks may take, counted in steps that are weighed. A step that is taken counts
/// as [`STEP`] more. After an audit that tried every order, they get a hundredth of it.
const BUDGET: u64 = 2_500_000;
const STEP: u64 = 40;

/// What a walk has to know of a step.
#[derive(Clone, Copy)]
pub(in crate::search) enum Kind {
    /// The budget has to pay for it. It befalls this process.
    Fault(Id),
    /// This process hears of a fault.
    News(Id),
    /// The first gets a packet from the second.
    Packet(Id, Id),
    Other,
}

pub(in crate::search) trait Walkable: World {
    fn kind(step: Self::Step) -> Kind;
}

impl Walkable for crashes::System {
    fn kind(step: crashes::Step) -> Kind {
        use crashes::{Step, Trigger};
        match step {
            Step::Trigger(id, Trigger::Crash) => Kind::Fault(id),
            Step::Trigger(id, Trigger::Notice(_)) => Kind::News(id),
            Step::Trigger(id, Trigger::Receive(wire, _)) => Kind::Packet(id, wire.from().id),
            _ => Kind::Other,
        }
    }
}

impl Walkable for sessions::System {
    fn kind(step: sessions::Step) -> Kind {
        use sessions::Step::*;
        match step {
            Crash(id) | Cut(id, _) | Reboot(id) | Join(id) | Sideline(id, _) => Kind::Fault(id),
            Retire(_, id) => Kind::Fault(id),
            Lose(id, _) | Open(id, _) | Compare(id, _) => Kind::News(id),
            Receive(wire) => Kind::Packet(wire.to().id, wire.from().id),
            _ => Kind::Other,
        }
    }
}

/// Walks that run beside an audit, which keeps only one core busy.
pub(in crate::search) struct Walker {
    budget: Arc<AtomicU64>,
    thread: Option<JoinHandle<Findings>>,
}

impl Walker {
    pub fn start<W: Walkable>(world: W, properties: &[Property], stop: Arc<AtomicBool>) -> Self {
        let (budget, properties) = (Arc::new(AtomicU64::new(BUDGET)), properties.to_vec());
        let limit = Arc::clone(&budget);
        let thread = thread::spawn(move || {
            let (mut found, mut work) = (Findings::none(properties.len()), 0);
            while work < limit.load(Relaxed)
                && !stop.load(Relaxed)
                && found.runaway.is_none()
                && !found.is_all_violated()
            {
                work += walk(&world, &properties, &mut found);
            }
            found
        });
        let thread = Some(thread);
        Self { budget, thread }
    }

    /// What the walks find, after a search that stored `states`.
    pub fn wait(mut self, states: u64, dog: &mut Watchdog) -> Result<Findings, CheckError> {
        let walked = dog.supervise(Vec::from_iter(self.thread.take()), |_| states)?;
        Ok(walked.into_iter().next().expect("there is one thread"))
    }

    /// Adds what the walks found, and the finished search did not, to the search's `findings`. That
    /// shows a reduction to be unsound, so nothing holds any more.
    pub fn finish(
        self,
        findings: &mut Findings,
        audit: &mut Audit,
        dog: &mut Watchdog,
    ) -> Result<(), CheckError> {
        if audit.complete {
            self.budget.store(BUDGET / 100, Relaxed);
        }
        let walked = self.wait(findings.states, dog)?;
        audit.walks = walked.states;
        audit.hid = findings.adopt(walked);
        findings.complete &= !audit.hid && !dog.stop_flag().load(Relaxed);
        Ok(())
    }
}

impl Drop for Walker {
    fn drop(&mut self) {
        self.budget.store(0, Relaxed);
    }
}

/// Takes the walk whose number is `found.states`, and gives the work that it took.
fn walk<W: Walkable>(world: &W, properties: &[Property], found: &mut Findings) -> u64 {
    let random = &mut ChaCha8Rng::seed_from_u64(found.states);
    found.states += 1;
    let it = &world.rules().instance;
    let some = |random: &mut ChaCha8Rng| -> IdSet {
        let share = random.random_range(0..4);
        (0..it.n)
            .map(Id)
            .filter(|_| random.random_ratio(share, 4))
            .collect()
    };
    let (slow, late) = (some(random), some(random));
    // Exact powers of two, so that a seed gives the same walk on every platform.
    let power = |random: &mut ChaCha8Rng| f64::from(1 << (4 * random.random_range(0..5))) / 256.0;
    let (news, other, from_victims) = (power(random), power(random), power(random));
    let span = 2 * it.n * it.messages * it.sources.len() as u32;
    let pause = |random: &mut ChaCha8Rng| {
        let most = 1u32 << random.random_range(0..=span.ilog2() + 1);
        random.random_range(0..most)
    };
    let (mut state, mut steps, mut taken) = (world.initial(), Vec::new(), Vec::new());
    let (mut wait, mut work, mut victims) = (1 + pause(random), 0, IdSet::EMPTY);
    let mut busy: IdSet = it.sources.iter().copied().collect();
    loop {
        let is_at_rest = world.is_at_rest(&state);
        for (run, &property) in found.runs.iter_mut().zip(properties) {
            if run.is_none()
                && (is_at_rest || !property.is_goal())
                && world.judge(&state, property).is_some()
            {
                *run = Some(world.spell_run(taken.clone()));
            }
        }
        if W::is_runaway(&state) {
            found.runaway = Some(world.spell_run(taken));
            return work;
        }
        steps.clear();
        world.steps(&state, &mut steps);
        work += STEP + steps.len() as u64;
        let is_due = wait == 0 || is_at_rest;
        let weight = |step: &W::Step| match W::kind(*step) {
            Kind::Fault(_) if !is_due => 0.0,
            Kind::Fault(id) if it.sources.contains(&id) => 1e9 * f64::from(it.n),
            Kind::Fault(id) => 1e9 * if busy.contains(id) { 4.0 } else { 1.0 },
            Kind::News(id) => news / if late.contains(id) { 64.0 } else { 1.0 },
            Kind::Packet(to, from) => {
                let pace = if slow.contains(to) { 1.0 / 64.0 } else { 1.0 };
                pace * if victims.contains(from) {
                    from_victims / 16.0
                } else {
                    1.0
                }
            }
            Kind::Other => other,
        };
        let Ok(&step) = steps.choose_weighted(random, weight) else {
            return work;
        };
        wait = wait.saturating_sub(1);
        match W::kind(step) {
            Kind::Fault(id) => {
                victims.insert(id);
                wait = pause(random) * u32::from(random.random_ratio(1, 2));
            }
            Kind::Packet(to, _) => busy.insert(to),
            _ => {}
        }
        world.apply(&mut state, step);
        taken.push(step);
        found.steps += 1;
    }
}
