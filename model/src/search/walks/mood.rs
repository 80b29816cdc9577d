//! Draws the steps of one random run.

use rand::seq::{IndexedMutRandom, IndexedRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::temper::Temper;
use crate::protocols::Rules;
use crate::terms::{Action, IdSet};
use crate::worlds::crashes::{self, Step, System, Trigger};
use crate::worlds::{Model, State, World, links};

/// The most steps of the walk that goes on after a timed handler has met its goals.
const LINGERING: u32 = 2000;

/// How eager one walk is for each kind of step. Choosing evenly among all steps would spend the
/// crashes before the first message moves, so each walk draws a temperament of its own.
pub(in crate::search) struct Mood {
    random: ChaCha8Rng,
    broadcast: f64,
    news: f64,
    crash: f64,
    restart: f64,
    /// Takes the place of the above in an instance with cuts.
    temper: Option<Temper>,
    /// The first walk of a timed handler has no faults, and waits out the patience in case a value
    /// vanishes late. This is how many steps it has left for that.
    lingering: Option<u32>,
}

impl Mood {
    pub fn new(seed: u64, number: u64, rules: &Rules) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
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
            temper: (rules.instance.heals()).then(|| Temper::new(&rules.instance, &mut random)),
            lingering: (number == 0 && rules.instance.is_timed()).then_some(LINGERING),
            random,
        }
    }

    /// Draws a kind of step, then one of that kind, without listing the thousands there may be.
    fn step(&mut self, system: &System, state: &crashes::State) -> Option<Step> {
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
        let trigger = match kind {
            Kind::Receive => {
                // By content, as the packed order depends on what the table has met before.
                let mut wires: Vec<_> =
                    system.arrivals(state).filter(|w| w.to().id == id).collect();
                wires.sort_by_key(|&wire| (wire.channel(), system.table.body(wire)));
                let wire = self.any(wires.into_iter())?;
                self.any(system.receptions(state, wire))?
            }
            Kind::Broadcast => Trigger::Broadcast,
            Kind::Notice => Trigger::Notice(self.any(news(id).iter())?),
            Kind::Crash => Trigger::Crash,
            Kind::Restart => return Some(Step::Restart(id)),
        };
        Some(Step::Trigger(id, trigger))
    }

    /// The same for a user's handler, which is asked about no step but the one that is drawn.
    pub fn link_step(
        &mut self,
        system: &links::System,
        state: &links::State,
        has_faults: bool,
    ) -> Option<links::Step> {
        use links::{Step, Trigger};
        let (mut free, n) = (system.free_timers(state), f64::from(system.instance().n));
        let (has_faults, is_fulfilled) = (
            has_faults && self.lingering.is_none(),
            system.is_fulfilled(state),
        );
        self.lingering = self.lingering.map(|left| left.saturating_sub(1));
        if is_fulfilled && self.lingering > Some(0) {
            free = system.turn(state).into_iter().collect();
        }
        let fault = |budget: u8| {
            f64::from(u8::from(has_faults)) * f64::from(budget) * self.restart * 4.0 / n
        };
        let mut kinds: [(Vec<Step>, f64); 10] = Default::default();
        system.offers(state, |step| {
            let (kind, weight) = match step {
                Step::Local(_, Trigger::Receive(_) | Trigger::Start, _) => (0, 1.0),
                Step::Local(_, Trigger::Broadcast, _) => (1, self.broadcast),
                Step::Local(_, Trigger::Notice(_) | Trigger::Trust(_), _) => (2, self.news),
                Step::Local(id, Trigger::Timer(_), _) if free.contains(id) => (3, 1.0),
                Step::Local(_, Trigger::Timer(_), _) if is_fulfilled => return,
                Step::Local(_, Trigger::Timer(_), _) => (4, fault(state.early_timers)),
                Step::Local(_, Trigger::Suspect(_), _) => (5, fault(state.suspicions) / 2.0),
                Step::Local(_, Trigger::Crash, _) => {
                    (6, self.crash * f64::from(u8::from(has_faults)))
                }
                Step::Restart(_) => (7, self.restart),
                Step::Drop(_) => (8, fault(state.drops)),
                Step::Duplicate(_) => (9, fault(state.duplicates)),
            };
            kinds[kind].0.push(step);
            kinds[kind].1 = weight;
        });
        let (steps, _) = kinds
            .choose_weighted_mut(&mut self.random, |it| it.1)
            .ok()?;
        // By content, as the packed order depends on what the table has met before.
        steps.sort_by_key(|step| match *step {
            Step::Local(_, Trigger::Receive(it), _) | Step::Drop(it) | Step::Duplicate(it) => {
                Some((it.channel(), system.table.body(it)))
            }
            _ => None,
        });
        let step = *steps.choose(&mut self.random)?;
        let Step::Local(id, trigger, _) = step else {
            return Some(step);
        };
        let pick = |options: &[_]| options.choose(&mut self.random).copied();
        Some(Step::Local(
            id,
            trigger,
            system.table.pick_way(state.snapshot(id), trigger, pick)?,
        ))
    }

    fn any<T: Clone>(&mut self, items: impl Iterator<Item = T>) -> Option<T> {
        items.collect::<Vec<_>>().choose(&mut self.random).cloned()
    }

    pub fn action(&mut self, model: &Model, state: &State) -> Option<Action> {
        if let (Some(temper), Some((system, state))) = (&self.temper, model.as_sessions(state)) {
            return temper.draw(system, state, &mut self.random);
        }
        if let Some((system, state)) = model.as_crashes(state) {
            return self
                .step(system, state)
                .map(|step| system.action(state, step));
        }
        if let Some((system, state)) = model.as_links(state) {
            return Some(system.action(state, self.link_step(system, state, true)?));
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
