//! Seeded random runs, for instances too large to exhaust. They can find a violation, never prove
//! that there is none.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::watchdog::Watchdog;
use super::{CheckError, Findings, Walks};
use crate::action::Action;
use crate::ids::IdSet;
use crate::model::{Engine, Model, State};
use crate::process::Rules;
use crate::property::{Property, Witness};
use crate::system::{self, Cue, Step, System};

/// A model's table of local states grows with every walk, so it is replaced after this many steps.
const STEPS_PER_MODEL: u64 = 200_000;

/// How eager one walk is for each kind of step. Choosing evenly among all steps would spend the
/// crashes before the first message moves, so each walk draws a temperament of its own.
struct Mood {
    random: ChaCha8Rng,
    broadcast: f64,
    news: f64,
    crash: f64,
    restart: f64,
}

impl Mood {
    fn new(walks: Walks, number: u64, rules: &Rules) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(walks.seed);
        random.set_stream(number);
        let crashes_per_process =
            f64::from(rules.instance.crashes.max(1)) / f64::from(rules.instance.n);
        // Exact powers of two, so that a seed gives the same walk on every platform.
        let mut around = |weight: f64| weight * f64::from(1 << random.random_range(0..7)) / 8.0;
        Self {
            broadcast: around(1.0),
            news: around(1.0),
            crash: around(crashes_per_process / 2.0),
            restart: around(0.25),
            random,
        }
    }

    /// Draws a kind of step, then one of that kind, without listing the thousands there may be.
    fn step(&mut self, system: &System, state: &system::State) -> Option<Step> {
        let news = |id| system.news(state, system.local(state, id));
        let arrivals: IdSet = system.arrivals(state).map(|wire| wire.to().id).collect();
        let kinds = [
            (Kind::Receive, arrivals, 1.0),
            (
                Kind::Broadcast,
                system.starters(state).collect(),
                self.broadcast,
            ),
            (
                Kind::Notice,
                system
                    .live(state)
                    .iter()
                    .filter(|&id| !news(id).is_empty())
                    .collect(),
                self.news,
            ),
            (Kind::Crash, system.crashable(state), self.crash),
            (Kind::Restart, system.restartable(state), self.restart),
        ];
        let weight =
            |&(_, ids, weight): &(Kind, IdSet, f64)| if ids.is_empty() { 0.0 } else { weight };
        let &(kind, ids, _) = kinds.choose_weighted(&mut self.random, weight).ok()?;
        let id = self.any(ids.iter())?;
        let cue = match kind {
            Kind::Receive => {
                // By content, as the packed order depends on what the table has met before.
                let mut wires: Vec<_> =
                    system.arrivals(state).filter(|w| w.to().id == id).collect();
                wires.sort_by_key(|&wire| (wire.channel(), system.table.body(wire)));
                let wire = self.any(wires.into_iter())?;
                self.any(system.receptions(state, wire))?
            }
            Kind::Broadcast => Cue::Broadcast,
            Kind::Notice => Cue::Notice(self.any(news(id).iter())?),
            Kind::Crash => Cue::Crash,
            Kind::Restart => return Some(Step::Restart(id)),
        };
        Some(Step::Cue(id, cue))
    }

    fn any<T: Clone>(&mut self, items: impl Iterator<Item = T>) -> Option<T> {
        items.collect::<Vec<_>>().choose(&mut self.random).cloned()
    }

    fn action(&mut self, model: &Model, state: &State) -> Option<Action> {
        if let (Engine::System(system), Some(state)) = (&model.engine, state.as_system()) {
            return self
                .step(system, state)
                .map(|step| system.action(state, step));
        }
        let actions = model.actions(state);
        let round = actions.len() as f64 * self.news;
        let weight = |action: &Action| if *action == Action::Round { round } else { 1.0 };
        actions
            .choose_weighted(&mut self.random, weight)
            .ok()
            .cloned()
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Receive,
    Broadcast,
    Notice,
    Crash,
    Restart,
}

/// What the walking threads share.
struct Party {
    rules: Rules,
    properties: Vec<Property>,
    walks: Walks,
    stop: Arc<AtomicBool>,
    next_walk: AtomicU64,
    steps: AtomicU64,
    /// For each property, the lowest number of a walk that violates it. Keeping that walk makes
    /// the result independent of the threads.
    first_violation: Vec<AtomicU64>,
}

/// What one thread found: runs with the numbers of their walks.
#[derive(Default)]
struct Haul {
    witnessed: u32,
    runs: Vec<(u64, Option<Property>, Vec<Action>)>,
}

impl Party {
    fn work(&self) -> Haul {
        let mut haul = Haul::default();
        loop {
            let model = Model::with_rules(self.rules.clone(), self.properties.clone());
            let mut steps = 0;
            while steps < STEPS_PER_MODEL {
                let number = self.next_walk.fetch_add(1, Relaxed);
                let is_open = |first: &AtomicU64| first.load(Relaxed) > number;
                if number >= self.walks.count
                    || self.stop.load(Relaxed)
                    || !self.first_violation.iter().any(is_open)
                {
                    return haul;
                }
                steps += self.walk(&model, number, &mut haul);
                haul.witnessed |= model.witnessed();
            }
        }
    }

    /// Runs until no step is possible, and gives the number taken.
    fn walk(&self, model: &Model, number: u64, haul: &mut Haul) -> u64 {
        let mut mood = Mood::new(self.walks, number, &self.rules);
        let (mut state, mut run) = (model.initial(), Vec::new());
        while !self.stop.load(Relaxed) {
            if haul.witnessed & Witness::Rest.bit() == 0 && model.is_at_rest(&state) {
                haul.witnessed |= Witness::Rest.bit();
            }
            for (&property, first) in self.properties.iter().zip(&self.first_violation) {
                if first.load(Relaxed) > number && model.violation(&state, property).is_some() {
                    first.fetch_min(number, Relaxed);
                    haul.runs.push((number, Some(property), run.clone()));
                }
            }
            if state.is_runaway() {
                if haul.runs.iter().all(|(_, property, _)| property.is_some()) {
                    haul.runs.push((number, None, run.clone()));
                }
                break;
            }
            let Some(action) = mood.action(model, &state) else {
                break;
            };
            state = model
                .apply(&state, &action)
                .expect("a drawn action is possible");
            run.push(action);
        }
        self.steps.fetch_add(run.len() as u64, Relaxed);
        run.len() as u64
    }
}

pub(super) fn search(
    rules: Rules,
    properties: &[Property],
    walks: Walks,
    threads: usize,
    watchdog: &mut Watchdog,
) -> Result<Findings, CheckError> {
    let party = Arc::new(Party {
        rules,
        properties: properties.to_vec(),
        walks,
        stop: watchdog.stop_flag(),
        next_walk: AtomicU64::new(0),
        steps: AtomicU64::new(0),
        first_violation: properties
            .iter()
            .map(|_| AtomicU64::new(u64::MAX))
            .collect(),
    });
    let spawn = |_| {
        let party = Arc::clone(&party);
        std::thread::spawn(move || party.work())
    };
    let hauls = watchdog.supervise((0..threads).map(spawn).collect(), || {
        party.steps.load(Relaxed)
    })?;
    let first_run = |wanted| {
        let runs = hauls.iter().flat_map(|haul| &haul.runs);
        let first = runs.filter(|run| run.1 == wanted).min_by_key(|run| run.0);
        first.map(|run| run.2.clone())
    };
    let steps = party.steps.load(Relaxed);
    Ok(Findings {
        complete: false,
        states: steps,
        steps,
        witnessed: hauls.iter().fold(0, |set, haul| set | haul.witnessed),
        runaway: first_run(None),
        runs: properties
            .iter()
            .map(|&property| first_run(Some(property)))
            .collect(),
    })
}
