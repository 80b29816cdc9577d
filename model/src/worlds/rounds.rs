//! The VCube failure detector, in synchronous rounds.
//!
//! All tests of a round see the views as they were when it began, which is the slowest that news
//! can travel. Crashes and restarts fall between rounds. The real detector never stops; here
//! rounds stop once the latency bound has passed and another would change nothing.

use std::cmp::Reverse;
use std::sync::atomic::{AtomicU32, Ordering};

use itertools::Itertools;

use super::World;
use crate::protocols::Rules;
use crate::protocols::detector::{self, Testing};
use crate::terms::{Action, Id, Identity, Property, Status, View, Witness};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct State {
    /// Row i is i's view, and is blank while i is crashed. The last row is the truth.
    counters: Box<[u8]>,
    /// Rounds since the last crash or restart, counted up to the latency bound.
    pub quiet_rounds: u8,
    crashes_left: u8,
    restarts_left: u8,
    /// Whether some step on the way here failed to lower the rank.
    pub runaway: bool,
}

pub(crate) struct Detector {
    pub rules: Rules,
    testing: &'static dyn Testing,
    witnessed: AtomicU32,
}

impl Detector {
    pub fn new(rules: Rules) -> Self {
        Self {
            testing: detector::testing(rules.instance.fault),
            witnessed: AtomicU32::new(0),
            rules,
        }
    }

    fn truth(&self) -> Id {
        Id(self.rules.instance.n)
    }

    fn cell(&self, row: Id, about: Id) -> usize {
        row.index() * self.truth().index() + about.index()
    }

    fn knows(&self, state: &State, row: Id, about: Id) -> Status {
        Status(state.counters[self.cell(row, about)].into())
    }

    /// Says whether it was news.
    fn raise(&self, state: &mut State, row: Id, about: Id, status: Status) -> bool {
        let counter = &mut state.counters[self.cell(row, about)];
        let news = status.0 as u8 > *counter;
        *counter = (*counter).max(status.0 as u8);
        news
    }

    pub fn view(&self, state: &State, i: Id) -> View {
        let ids = self.rules.topology.ids();
        ids.map(|j| (j, self.knows(state, i, j))).collect()
    }

    fn live(&self, state: &State) -> impl Iterator<Item = Id> {
        self.rules
            .topology
            .ids()
            .filter(|&id| self.status(state, id).is_up())
    }

    /// Each live i with each j that it tests.
    pub fn tests(&self, state: &State) -> impl Iterator<Item = (Id, Id)> {
        let topology = &self.rules.topology;
        let pairs = self.live(state).cartesian_product(topology.ids());
        pairs.filter(move |&(i, j)| {
            let is_live = |k| k == i || self.knows(state, i, k).is_up();
            self.testing.tests(topology, i, j, &is_live)
        })
    }

    fn round(&self, state: &State) -> State {
        let (rules, mut next) = (&self.rules, state.clone());
        let mut gossip = false;
        for (i, j) in self.tests(state) {
            if self.status(state, j).is_up() {
                for k in self.testing.copied(&rules.topology, j).map(Id) {
                    gossip |= self.raise(&mut next, i, k, self.knows(state, j, k)) && k != j;
                }
                continue;
            }
            for &k in self.testing.blamed(&rules.topology, i, &j) {
                // Silence names no incarnation, so it counts against the one that i knows of.
                self.raise(
                    &mut next,
                    i,
                    k,
                    Status::down(self.knows(state, i, k).incarnation()),
                );
            }
        }
        if gossip && self.witnessed() == 0 {
            self.witnessed
                .store(Witness::Gossip.bit(), Ordering::Relaxed);
        }
        next.quiet_rounds = rules.topology.dimension().0.min(state.quiet_rounds + 1);
        next
    }

    fn is_overdue(&self, state: &State) -> bool {
        state.quiet_rounds == self.rules.topology.dimension().0
    }

    /// The crash or restart that `id` can undergo next.
    fn turn_of_life(&self, state: &State, id: Id) -> Option<Action> {
        let status = self.status(state, id).next();
        let incarnation = status.incarnation();
        let who = Identity { id, incarnation };
        if status.is_up() {
            (state.restarts_left > 0).then_some(Action::Restart(who))
        } else {
            let may = state.crashes_left > 0 && self.rules.instance.may_crash(id);
            may.then_some(Action::Crash(who))
        }
    }

    fn turn(&self, state: &State, id: Id) -> State {
        let (mut next, status) = (state.clone(), self.status(state, id).next());
        self.raise(&mut next, self.truth(), id, status);
        for j in self.rules.topology.ids() {
            // A newcomer knows which incarnation of each id is the latest, as in the broadcasts.
            let latest = Status::up(self.status(&next, j).incarnation());
            next.counters[self.cell(id, j)] = if status.is_up() { latest.0 as u8 } else { 0 };
        }
        match status.is_up() {
            true => next.restarts_left -= 1,
            false => next.crashes_left -= 1,
        }
        next.quiet_rounds = 0;
        next
    }

    fn rank(state: &State) -> impl Ord + use<> {
        let heard: u32 = state
            .counters
            .iter()
            .map(|&counter| u32::from(counter))
            .sum();
        (
            state.crashes_left + state.restarts_left,
            Reverse((heard, state.quiet_rounds)),
        )
    }

    /// A live process, and an id of which its view satisfies `is_wrong(view, truth)`.
    fn find(&self, state: &State, is_wrong: fn(Status, Status) -> bool) -> Option<(Id, Id)> {
        let mut pairs = self
            .live(state)
            .cartesian_product(self.rules.topology.ids());
        pairs.find(|&(i, j)| is_wrong(self.knows(state, i, j), self.status(state, j)))
    }
}

impl World for Detector {
    type State = State;
    /// Whose turn of life it is, or `None` for a round.
    type Step = Option<Id>;

    const JUDGES: &[Property] = {
        use Property::*;
        &[Completeness, Accuracy, Latency, TestCount]
    };

    fn rules(&self) -> &Rules {
        &self.rules
    }

    fn is_runaway(state: &State) -> bool {
        state.runaway
    }

    fn witnessed(&self) -> u32 {
        self.witnessed.load(Ordering::Relaxed)
    }

    fn initial(&self) -> State {
        let (instance, n) = (&self.rules.instance, self.rules.instance.n as usize);
        State {
            counters: vec![0; (n + 1) * n].into(),
            quiet_rounds: 0,
            crashes_left: instance.crashes as u8,
            restarts_left: instance.recoveries as u8,
            runaway: false,
        }
    }

    fn status(&self, state: &State, id: Id) -> Status {
        self.knows(state, self.truth(), id)
    }

    fn is_at_rest(&self, state: &State) -> bool {
        self.is_overdue(state) && self.round(state) == *state
    }

    fn steps(&self, state: &State, steps: &mut Vec<Option<Id>>) {
        steps.extend((!self.is_at_rest(state)).then_some(None));
        let ids = self.rules.topology.ids();
        steps.extend((ids.filter(|&id| self.turn_of_life(state, id).is_some())).map(Some));
    }

    fn apply(&self, state: &mut State, step: Option<Id>) {
        let mut next = step.map_or_else(|| self.round(state), |id| self.turn(state, id));
        next.runaway |= Self::rank(&next) >= Self::rank(state);
        *state = next;
    }

    fn action(&self, state: &State, step: Option<Id>) -> Action {
        (step.and_then(|id| self.turn_of_life(state, id))).unwrap_or(Action::Round)
    }

    fn step(&self, state: &State, action: &Action) -> Option<Option<Id>> {
        let step = action.actor().map(|who| who.id);
        let is_enabled = match step {
            None => !self.is_at_rest(state),
            Some(id) => id < self.truth() && self.action(state, step) == *action,
        };
        is_enabled.then_some(step)
    }

    fn judge(&self, state: &State, property: Property) -> Option<String> {
        // An incarnation that came and went between two tests is nobody's to know.
        let behind = || {
            self.find(state, |view, truth| {
                view < truth && (view.is_up() || truth.is_up())
            })
        };
        let unaware = |(i, j)| match self.status(state, j).is_up() {
            true => format!("{i} does not know that {j} restarted"),
            false => format!("{i} does not know that {j} crashed"),
        };
        let rounds = self.rules.topology.dimension().0;
        match property {
            Property::Accuracy => {
                let (i, j) = self.find(state, |view, truth| view > truth)?;
                Some(format!("{i} suspects {j}, which has not crashed"))
            }
            Property::Latency if self.is_overdue(state) => Some(format!(
                "{rounds} rounds after the last event, {}",
                unaware(behind()?)
            )),
            Property::Completeness if self.is_at_rest(state) => Some(format!(
                "no round will change a view, yet {}",
                unaware(behind()?)
            )),
            Property::TestCount if behind().is_none() => {
                let bound = self.rules.instance.n as usize * usize::from(rounds);
                let tests = self.tests(state).count();
                (tests > bound).then(|| format!("a round takes {tests} tests, against {bound}"))
            }
            _ => None,
        }
    }
}
