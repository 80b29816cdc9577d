//! What a [`Model`] shows of a state or a step. Each gives nothing for an instance that has no such
//! thing.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::{AnyState, AnyWorld, Model, State, in_world};
use crate::protocols::healer::{self, Healer, Outcome};
use crate::protocols::{Effects, Input, Process};
use crate::terms::healing::Envelope;
use crate::terms::{Action, Id, MessageId, Packet, View};
use crate::worlds::sessions::Step;
use crate::worlds::{World, links};

impl Model {
    /// What the handler does when the possible `action` is taken in `state`. Crashes, restarts and
    /// rounds run no handler.
    pub fn effects(&self, state: &State, action: &Action) -> Effects {
        if self.runner().is_some() {
            return self.user_effects(state, action).unwrap_or_default();
        }
        if let Some(outcome) = self.outcome(state, action) {
            return outcome.of_tree(action);
        }
        let input = match action {
            Action::Broadcast(_) => Input::Broadcast,
            Action::Receive { packet, clears, .. } => Input::Receive(packet.clone(), *clears),
            &Action::Notice { about, status, .. } => Input::Notice(about, status),
            _ => return Effects::default(),
        };
        let process = action.actor().and_then(|who| self.process(state, who.id));
        process.map_or_else(Effects::default, |p| p.clone().handle(self.rules(), &input))
    }

    /// What `id` believes, unless it is crashed.
    pub fn view(&self, state: &State, id: Id) -> Option<View> {
        let of_detector = in_world!(self, state, |world, own| {
            (world.status(own, id).is_up()).then(|| world.view(own, id))
        }, [Rounds] else None);
        (of_detector.or_else(|| self.healer(state, id).map(Healer::view)))
            .or_else(|| Some(self.process(state, id)?.view().clone()))
    }

    /// The process `id` of the tree or a broadcast, unless it is crashed. With a user's handler it
    /// has only the view.
    pub fn process(&self, state: &State, id: Id) -> Option<&Process> {
        if let Some((world, state)) = self.as_links(state) {
            let (local, view) = (world.local(state, id), &world.process(state, id)?.view);
            let blank = || Process::new(self.rules(), local.snapshot.identity(), view.clone());
            return Some(local.as_process.get_or_init(blank));
        }
        let (world, state) = self.as_crashes(state)?;
        world.process(state, id)
    }

    /// What the running incarnation of `id` has delivered (the tree: accepted).
    pub fn delivered(&self, state: &State, id: Id) -> &BTreeSet<MessageId> {
        static NOTHING: BTreeSet<MessageId> = BTreeSet::new();
        in_world!(self, state, |world, own| &world.local(own, id).snapshot.record.delivered,
            [Crashes Sessions Links] else &NOTHING)
    }

    /// The packets in flight, a copy each, sorted. A user's handler has [`Model::user_packets`].
    pub fn packets(&self, state: &State) -> Vec<Packet> {
        let mut packets = match self.as_crashes(state) {
            Some((world, state)) => state.wires().map(|it| world.table.packet(it)).collect_vec(),
            None => (self.envelopes(state).iter().filter_map(Envelope::of_tree)).collect(),
        };
        packets.sort();
        packets
    }

    /// In the detector's model, the tests of the next round, as pairs of tester and tested.
    pub fn tests(&self, state: &State) -> Vec<(Id, Id)> {
        in_world!(self, state, |world, own| world.tests(own).collect(), [Rounds] else Vec::new())
    }

    /// With cuts, the process `id`, unless it has crashed or stopped.
    pub fn healer(&self, state: &State, id: Id) -> Option<&Healer> {
        let (world, state) = self.as_sessions(state)?;
        world.process(state, id)
    }

    /// With cuts, whether the latest life of `id` has stopped by its own decision.
    pub fn has_stopped(&self, state: &State, id: Id) -> bool {
        let sessions = self.as_sessions(state);
        sessions.is_some_and(|(world, state)| world.local(state, id).snapshot.record.gaps().stopped)
    }

    /// Whether `id` is one of the instance's added ids, and has yet to start.
    pub fn is_vacant(&self, state: &State, id: Id) -> bool {
        let sessions = self.as_sessions(state);
        sessions.is_some_and(|(world, state)| world.vacant(state).contains(id))
    }

    /// Whether the operator has retired `id`. Its process may still run.
    pub fn is_retired(&self, state: &State, id: Id) -> bool {
        (self.as_sessions(state)).is_some_and(|(_, state)| state.retired().contains(id))
    }

    /// With cuts, all the packets in flight, sorted. [`Model::packets`] gives the TREEs and ACKs.
    pub fn envelopes(&self, state: &State) -> Vec<Envelope> {
        let sessions = self.as_sessions(state).into_iter();
        let all =
            sessions.flat_map(|(world, state)| state.wires().map(|it| world.table.envelope(it)));
        all.sorted().collect()
    }

    /// What a healer is given when the possible `action` is taken, if its handler runs.
    pub fn healing_input(&self, state: &State, action: &Action) -> Option<healer::Input> {
        let (world, state) = self.as_sessions(state)?;
        (world.table).input(world.event(state, world.step(state, action)?).1)
    }

    /// What the healer does in that step.
    pub fn outcome(&self, state: &State, action: &Action) -> Option<Outcome> {
        let input = self.healing_input(state, action)?;
        let mut healer = self.healer(state, action.actor()?.id)?.clone();
        Some(healer.handle(self.rules(), &input))
    }

    /// Whether no run is bound to take the possible `action`: it is an upset, an early timer, or
    /// news that comes late. This one serves every instance.
    pub fn is_optional(&self, state: &State, action: &Action) -> bool {
        let sessions = self.as_sessions(state).filter(|_| self.instance().late > 0);
        let step = sessions.and_then(|(world, state)| world.step(state, action));
        let is_early = |(world, state): (&links::System, _)| {
            world
                .step(state, action)
                .is_some_and(|step| world.is_fault(state, step))
        };
        action.is_upset()
            || self.as_links(state).is_some_and(is_early)
            || matches!(step, Some(Step::OpenLate(..) | Step::Hurry(_)))
    }

    /// With cuts, a step that has to happen, unless the state is at rest.
    pub fn owed(&self, state: &State) -> Option<Action> {
        let (world, state) = self.as_sessions(state)?;
        Some(world.action(state, world.owed(state)?))
    }
}
