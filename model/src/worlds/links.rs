//! The world of a user's handler: links that lose and repeat packets, timers, crashes and restarts,
//! and notices that may be wrong.
//!
//! The network is *quiet* when no packet between live processes is in flight and all notices are
//! heard. Any armed timer may fire then. At any other time it has to be paid for, as a fault is.

pub(crate) mod fairness;
mod spelling;
mod steps;
mod time;

pub(crate) use steps::{Edge, Local, Table, Trigger, Way};

use std::ops::{Deref, DerefMut};

use itertools::Itertools;

use super::system::shared_parts;
use super::{Wire, World};
use crate::protocols::user::{Memory, Runner};
use crate::terms::{Action, Id, IdSet, Identity, Instance, Property, Status, View};

pub(crate) type System = super::System<Runner>;
pub(crate) type State = super::state::State<Surroundings>;

/// The part of a state that only this world has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Surroundings {
    pub budgets: Budgets,
    /// For a timed handler, the latest time on any clock at the last fault or broadcast.
    pub calm_since: u64,
}

impl From<Budgets> for Surroundings {
    fn from(budgets: Budgets) -> Self {
        Self {
            budgets,
            calm_since: 0,
        }
    }
}

impl Deref for Surroundings {
    type Target = Budgets;

    fn deref(&self) -> &Budgets {
        &self.budgets
    }
}

impl DerefMut for Surroundings {
    fn deref_mut(&mut self) -> &mut Budgets {
        &mut self.budgets
    }
}

/// What is left of the faults that only this world has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Budgets {
    pub drops: u8,
    pub duplicates: u8,
    pub early_timers: u8,
    pub suspicions: u8,
}

impl Budgets {
    pub fn of(instance: &Instance) -> Self {
        Self {
            drops: instance.drops as u8,
            duplicates: instance.duplicates as u8,
            early_timers: instance.early_timers as u8,
            suspicions: instance.suspicions as u8,
        }
    }
}

/// An [`Action`] in packed form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Local(Id, Trigger, Way),
    Drop(Wire),
    Duplicate(Wire),
    Restart(Id),
}

impl Step {
    pub fn of(id: Id, trigger: Trigger) -> Self {
        Self::Local(id, trigger, Way::default())
    }
}

impl System {
    /// Visits what has to happen to a process, other than packets and timers. `changed` are the ids
    /// that have ever crashed, and `status` is the truth about them.
    #[inline]
    pub fn duties(
        &self,
        local: &Local,
        changed: IdSet,
        status: impl Fn(Id) -> Status,
        mut visit: impl FnMut(Trigger),
    ) {
        let Some(memory) = &local.snapshot.process else {
            return;
        };
        if memory.is_new {
            return visit(Trigger::Start);
        }
        if local.next_broadcast.is_some() {
            visit(Trigger::Broadcast);
        }
        memory
            .suspects
            .iter()
            .map(Trigger::Trust)
            .for_each(&mut visit);
        if self.instance().notices && !self.instance().is_timed() {
            let others = changed - memory.suspects - IdSet::of(local.snapshot.id);
            let news = match self.has_restarts {
                true => (others.iter().filter(|&j| memory.view.status(j) < status(j))).collect(),
                false => others - local.heard_of,
            };
            news.iter().map(Trigger::Notice).for_each(visit);
        }
    }

    #[inline]
    fn duties_in(&self, state: &State, id: Id, visit: impl FnMut(Trigger)) {
        let changed = if self.has_restarts {
            self.everyone
        } else {
            state.down
        };
        self.duties(
            self.local(state, id),
            changed,
            |j| self.status(state, j),
            visit,
        );
    }

    /// Whom a process could wrongly be told is dead: those whom it rightly holds to be alive.
    pub fn suspectable(&self, local: &Local, status: impl Fn(Id) -> Status) -> IdSet {
        let Some(memory) = local.snapshot.process.as_ref().filter(|it| !it.is_new) else {
            return IdSet::EMPTY;
        };
        let others = self.everyone - memory.suspects - IdSet::of(local.snapshot.id);
        (others
            .iter()
            .filter(|&j| status(j).is_up() && status(j) == memory.view.status(j)))
        .collect()
    }

    /// Whether the packet at the head of its channel can be dropped or duplicated. On a FIFO channel
    /// that stands for the same fault at any earlier time, when its sender may still have run.
    pub fn is_exposed(&self, down: IdSet, wire: Wire) -> bool {
        wire.from().id != wire.to().id && (self.fifo || self.must_arrive_despite(down, wire))
    }

    #[inline]
    pub fn is_quiet(&self, state: &State) -> bool {
        let mut is_quiet = !state
            .wires()
            .any(|it| self.must_arrive_despite(state.down, it));
        let mut live = self.live(state).iter();
        while is_quiet && let Some(id) = live.next() {
            self.duties_in(state, id, |it| is_quiet &= it == Trigger::Broadcast);
        }
        is_quiet
    }

    /// The processes whose timers may fire at no cost.
    #[inline]
    pub fn free_timers(&self, state: &State) -> IdSet {
        if self.instance().is_timed() {
            let turn = self.turn(state).filter(|_| !self.is_fulfilled(state));
            return turn.into_iter().collect();
        }
        match self.is_quiet(state) {
            true => self.armed(state),
            false => IdSet::EMPTY,
        }
    }

    fn armed(&self, state: &State) -> IdSet {
        let live = self.live(state).iter();
        live.filter(|&id| !self.local(state, id).timers.is_empty())
            .collect()
    }

    /// Visits every step that is enabled, with its choices yet to be made. It asks the handler
    /// nothing.
    #[inline]
    pub fn offers(&self, state: &State, mut visit: impl FnMut(Step)) {
        let is_timed = self.instance().is_timed();
        if is_timed && let Some(id) = self.unstarted(state) {
            return visit(Step::of(id, Trigger::Start));
        }
        for id in self.live(state).iter() {
            self.duties_in(state, id, |trigger| visit(Step::of(id, trigger)));
        }
        for wire in state.heads(self.fifo) {
            let to = wire.to().id;
            if self.process(state, to).is_none_or(|it| it.is_new) {
                continue;
            }
            visit(Step::of(to, Trigger::Receive(wire)));
            if state.drops > 0 && self.is_exposed(state.down, wire) {
                visit(Step::Drop(wire));
            }
            if state.duplicates > 0 && self.is_exposed(state.down, wire) {
                visit(Step::Duplicate(wire));
            }
        }
        let firing = match state.early_timers {
            0 if is_timed => self.turn(state).into_iter().collect(),
            0 => self.free_timers(state),
            _ => self.armed(state),
        };
        for id in firing.iter() {
            let timers = self.local(state, id).timers.iter();
            timers.for_each(|&name| visit(Step::of(id, Trigger::Timer(name))));
        }
        for id in self.live(state).iter().filter(|_| state.suspicions > 0) {
            let others = self.suspectable(self.local(state, id), |j| self.status(state, j));
            (others.iter()).for_each(|j| visit(Step::of(id, Trigger::Suspect(j))));
        }
        (self.mortal(state).iter()).for_each(|id| visit(Step::of(id, Trigger::Crash)));
        (self.restartable(state).iter().map(Step::Restart)).for_each(visit);
    }

    /// Whether a budget has to pay for the enabled `step`.
    pub fn is_fault(&self, state: &State, step: Step) -> bool {
        match step {
            Step::Local(id, Trigger::Timer(_), _) if self.instance().is_timed() => {
                self.turn(state) != Some(id)
            }
            Step::Local(id, Trigger::Timer(_), _) => !self.free_timers(state).contains(id),
            Step::Local(_, trigger, _) => matches!(trigger, Trigger::Crash | Trigger::Suspect(_)),
            _ => true,
        }
    }

    /// What comes of an enabled step, if it happens to a process.
    pub fn edge(&self, state: &State, step: Step) -> Option<&Edge> {
        match step {
            Step::Local(id, trigger, way) => {
                Some(self.table.edge(state.snapshot(id), (trigger, way)))
            }
            _ => None,
        }
    }

    /// Whether packets are piling up.
    pub fn has_overfull_channel(&self, state: &State) -> bool {
        let most = self.instance().fullest_channel() as usize;
        let channels = || state.wires().map(Wire::channel).dedup_with_count();
        state.wires().nth(most).is_some() && channels().any(|(count, _)| count > most)
    }

    /// `wire` as it is once `id` has restarted. A packet from or for an earlier life may still arrive,
    /// but need not. Only a FIFO channel has to know how many lives ago it was sent.
    pub fn aged(&self, wire: Wire, id: Id) -> Wire {
        match wire.to().id == id || wire.from().id == id {
            true => wire.with_age(if self.fifo { wire.age() + 1 } else { 1 }),
            false => wire,
        }
    }

    #[inline]
    fn take(&self, state: &mut State, step: Step) {
        let (id, trigger, way) = match step {
            Step::Local(id, trigger, way) => (id, trigger, way),
            Step::Drop(wire) => {
                state.drops -= 1;
                return state.take(wire);
            }
            Step::Duplicate(wire) => {
                state.duplicates -= 1;
                return state.duplicate(wire);
            }
            Step::Restart(id) => return self.restart(state, id),
        };
        match trigger {
            Trigger::Receive(wire) => {
                state.take(wire);
                if self.fifo && self.has_restarts {
                    state.drop_packets(|it| it.is_overtaken_by(wire));
                }
            }
            Trigger::Timer(_) => state.early_timers -= u8::from(self.is_fault(state, step)),
            Trigger::Suspect(_) => state.suspicions -= 1,
            Trigger::Crash => {
                state.crashes_left -= 1;
                state.down.insert(id);
                if state.restarts_left == 0 {
                    state.drop_packets(|wire| wire.to().id == id);
                }
            }
            _ => {}
        }
        let edge = self.table.edge(state.snapshot(id), (trigger, way));
        self.follow(state, id, edge);
        // What is sent to a process that is down is lost, or retries would pile up for its restart.
        for &wire in &edge.sent {
            if !state.down.contains(wire.to().id) {
                state.post(wire, self.fifo);
            }
        }
    }

    fn restart(&self, state: &mut State, id: Id) {
        let newcomer = self
            .table
            .restart(state.snapshot(id), |j| self.status(state, j));
        state.set_snapshot(id, newcomer);
        state.down.remove(id);
        state.restarts_left -= 1;
        let is_kept = |it: &Wire| state.restarts_left > 0 || !state.down.contains(it.to().id);
        let wires = state.wires().filter(is_kept).collect_vec();
        state.drop_packets(|_| true);
        (wires.into_iter()).for_each(|wire| state.post(self.aged(wire, id), self.fifo));
    }
}

impl World for System {
    type State = State;
    type Step = Step;

    const JUDGES: &[Property] = {
        use Property::*;
        &[
            NoCreation,
            Validity,
            NoDuplication,
            FifoOrder,
            Completion,
            Agreement,
            UniformAgreement,
            Assertion,
            CausalOrder,
            TotalOrder,
        ]
    };

    shared_parts!();

    fn initial(&self) -> State {
        let is_timed = self.instance().is_timed();
        let blank = || Memory::blank(View::default(), self.instance().start || is_timed);
        let start = |id| (self.table).start(Identity::founder(id), blank(), Default::default());
        let mut state = State::new(self.instance(), start, Budgets::of(self.instance()).into());
        if is_timed {
            self.start_quietly(&mut state);
        }
        state
    }

    #[inline]
    fn steps(&self, state: &State, steps: &mut Vec<Step>) {
        self.offers(state, |step| match step {
            // A timed handler never chooses, and each question may cost it a process.
            Step::Local(id, trigger, _) if !self.instance().is_timed() => {
                let add = |way| steps.push(Step::Local(id, trigger, way));
                self.table.ways(state.snapshot(id), trigger, add);
            }
            _ => steps.push(step),
        });
    }

    #[inline]
    fn apply(&self, state: &mut State, step: Step) {
        let is_disturbing = self.instance().is_timed() && self.is_disturbing(state, step);
        self.take(state, step);
        if is_disturbing {
            self.renew_patience(state);
        }
    }

    fn action(&self, state: &State, step: Step) -> Action {
        self.spell(state, step)
    }

    fn step(&self, state: &State, action: &Action) -> Option<Step> {
        self.spelt(state, action)
    }

    #[inline]
    fn is_at_rest(&self, state: &State) -> bool {
        let is_done = |id| self.local(state, id).next_broadcast.is_none();
        self.is_quiet(state)
            && self.sources.iter().all(is_done)
            && self.free_timers(state).is_empty()
    }

    #[inline]
    fn judge(&self, state: &State, property: Property) -> Option<String> {
        let reason = self.verdict(state, property, || self.is_at_rest(state))?;
        let impatience = property.is_goal().then(|| self.impatience(state, property));
        Some(impatience.flatten().unwrap_or(reason))
    }
}
