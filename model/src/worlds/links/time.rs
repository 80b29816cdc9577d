//! The timers of a [`Timed`](crate::user::Timed) handler, which have times.
//!
//! Its states never repeat, so a run has to be ended by rule. Once the network is quiet and no
//! broadcast can start, the timer that is due first has its *turn*. Timers take turns until the goals
//! are met, or until the patience has passed since the last fault or broadcast. The run is then at rest.

use super::{State, Step, System, Trigger};
use crate::protocols::user::Clock;
use crate::terms::{Id, Property};

impl System {
    fn clock(&self, state: &State, id: Id) -> Option<Clock> {
        Some(self.process(state, id)?.clock.as_ref()?.0)
    }

    fn clocks(&self, state: &State) -> impl Iterator<Item = (Id, Clock)> {
        (self.live(state).iter()).filter_map(|id| Some((id, self.clock(state, id)?)))
    }

    /// Whether only a timer or a fault can make anything happen.
    fn is_idle(&self, state: &State) -> bool {
        let is_done = |id| self.local(state, id).next_broadcast.is_none();
        self.sources.iter().all(is_done) && self.is_quiet(state)
    }

    /// Whose timer has its turn. It fires at no cost, but need not once the goals are met.
    pub fn turn(&self, state: &State) -> Option<Id> {
        let patience = self.instance().patience_or_default().as_millis() as u64;
        let dues = (self.clocks(state)).filter_map(|(id, clock)| Some((clock.due?, id)));
        let (due, id) = dues.min()?;
        (due <= state.calm_since + patience && self.is_idle(state)).then_some(id)
    }

    /// Whether a timed run has met its goals, so that searches fire no more timers in it.
    pub fn is_fulfilled(&self, state: &State) -> bool {
        let is_met = |goal| self.miss(state, goal).is_none();
        let must_agree = self.table.rules.is_reliable()
            || self.table.tracks(Property::Agreement)
            || self.table.tracks(Property::UniformAgreement);
        // All may agree now, and no longer once a process delivers what it has withheld.
        let agrees =
            || is_met(Property::Agreement) && !self.clocks(state).any(|(_, it)| it.withholds);
        self.instance().is_timed()
            && self.is_idle(state)
            && is_met(Property::Validity)
            && is_met(Property::Completion)
            && (!must_agree || agrees())
    }

    /// Whether the patience starts anew with the enabled `step`.
    pub(super) fn is_disturbing(&self, state: &State, step: Step) -> bool {
        match step {
            Step::Local(_, Trigger::Timer(_), _) => self.is_fault(state, step),
            Step::Local(_, Trigger::Receive(wire), _) => {
                !self.must_arrive_despite(state.down, wire)
            }
            _ => true,
        }
    }

    /// Counts the patience from the latest of the clocks, so that every process has all of it.
    pub(super) fn renew_patience(&self, state: &mut State) {
        let latest = self.clocks(state).map(|(_, clock)| clock.now).max();
        state.calm_since = state.calm_since.max(latest.unwrap_or_default());
    }

    /// The first process that has yet to start. Nothing else happens until all have.
    pub(super) fn unstarted(&self, state: &State) -> Option<Id> {
        let is_new = |&id: &Id| self.process(state, id).is_some_and(|it| it.is_new);
        self.everyone.iter().find(is_new)
    }

    /// Takes the starts that show nothing, so that traces need not list them.
    pub(super) fn start_quietly(&self, state: &mut State) {
        for id in self.everyone.iter() {
            let start = Step::of(id, Trigger::Start);
            let edge = self.edge(state, start).expect("a start is a local step");
            if !edge.lowers_rank {
                return;
            } else if edge.sent.is_empty() && edge.delivered.is_empty() && edge.offences.is_empty()
            {
                state.set_snapshot(id, edge.to);
            }
        }
    }

    /// Why `goal` is missed for good in a timed run at rest, if a timer is still armed.
    pub(super) fn impatience(&self, state: &State, goal: Property) -> Option<String> {
        let patience = self.instance().patience_or_default().as_secs_f64();
        self.clocks(state).find(|(_, clock)| clock.due.is_some())?;
        let miss = self
            .miss(state, goal)
            .filter(|_| !self.is_fulfilled(state))?;
        Some(format!(
            "the patience of {patience} s has run out, yet {miss}"
        ))
    }
}
