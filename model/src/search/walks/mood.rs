//! Draws the steps of one random run.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::temper::Temper;
use crate::protocols::Rules;
use crate::search::Walks;
use crate::terms::{Action, IdSet};
use crate::worlds::crashes::{self, Step, System, Trigger};
use crate::worlds::{Model, State, World};

/// How eager one walk is for each kind of step. Choosing evenly among all steps would spend the
/// crashes before the first message moves, so each walk draws a temperament of its own.
pub(super) struct Mood {
    random: ChaCha8Rng,
    broadcast: f64,
    news: f64,
    crash: f64,
    restart: f64,
    /// Takes the place of the above in an instance with cuts.
    temper: Option<Temper>,
}

impl Mood {
    pub fn new(walks: Walks, number: u64, rules: &Rules) -> Self {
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
            temper: (rules.instance.heals()).then(|| Temper::new(&rules.instance, &mut random)),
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
        let actions = model.actions(state);
        let round = actions.len() as f64 * self.news;
        let crash = self.crash / f64::from(model.instance().n);
        let weight = |action: &Action| match action {
            Action::Round => round,
            Action::Crash(_) if model.runner().is_some() => crash,
            _ => 1.0,
        };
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
