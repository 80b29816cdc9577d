//! The parts of a [`Model`] that users bring: a handler, and properties.

use super::{AnyWorld, Model, State, UserProperty};
use crate::protocols::user::{HandlerError, Memory, Runner};
use crate::protocols::{Effects, Rules};
use crate::terms::{Action, Id, Instance, InstanceError, Json, Property, UserPacket, Witness};
use crate::worlds::{World, links};

impl Instance {
    /// The option of `vcube` that names its kind of handler.
    pub fn handler_option(&self) -> &'static str {
        if self.is_timed() {
            "--maelstrom"
        } else {
            "--exec"
        }
    }

    /// Keeps our handlers from standing in for the one that the instance names.
    pub(super) fn refuse_handler(&self) -> Result<(), InstanceError> {
        self.handler.as_ref().map_or(Ok(()), |handler| {
            Err(InstanceError(format!(
                "this is a run of the handler `{}`, and a file never starts a program; if you \
                 trust it, give it to `replay` or `explore` with {}",
                vcube_text::excerpt(handler),
                self.handler_option(),
            )))
        })
    }
}

impl Model {
    /// The model of `instance` in which every process runs a user's handler, judged by `properties`,
    /// or by the default ones if that is empty. Its instance has the handler's name.
    ///
    /// A step on which the handler fails does nothing and leads to a [runaway](State::is_runaway)
    /// state. So whoever takes steps by hand has to look at [`Model::failure_at`].
    pub fn with_handler(
        instance: &Instance,
        properties: &[Property],
        runner: Runner,
    ) -> Result<Self, InstanceError> {
        let mut instance = instance.clone();
        instance.handler = Some(runner.name().to_owned());
        let (rules, is_timed) = (Rules::new(&instance)?, instance.is_timed());
        InstanceError::unless(runner.is_timed() == is_timed, || {
            format!(
                "this instance needs a program that is given with {}",
                instance.handler_option()
            )
        })?;
        // A value that has vanished still counts as delivered, so no verdict stands without this.
        let must_assert = properties.is_empty() || is_timed;
        let model = Self::with_rules(rules, instance.select(properties)?, Some(runner))?;
        Ok(if must_assert {
            model.with_assertion()
        } else {
            model
        })
    }

    /// The same model, in which a `violation` that a user's handler reports breaks `assertion`, as it
    /// does with the default properties. Unless it was named, a report lists it only if it is violated.
    pub fn with_assertion(mut self) -> Self {
        if self.runner().is_none() || self.properties.contains(&Property::Assertion) {
            return self;
        }
        self.properties.push(Property::Assertion);
        self.implies_assertion = true;
        self.twin()
    }

    pub(crate) fn links(&self) -> Option<&links::System> {
        match &self.world {
            AnyWorld::Links(world) => Some(world),
            _ => None,
        }
    }

    pub(crate) fn runner(&self) -> Option<&Runner> {
        Some(&self.links()?.table.automaton)
    }

    pub(super) fn user_effects(&self, state: &State, action: &Action) -> Option<Effects> {
        let (world, state) = self.as_links(state)?;
        let edge = world.edge(state, world.step(state, action)?)?;
        let witnessed = Witness::ALL
            .iter()
            .filter(|it| edge.witnessed & it.bit() != 0);
        Some(Effects {
            user_sent: edge.sent.iter().map(|&it| world.table.packet(it)).collect(),
            delivered: edge.delivered.to_vec(),
            accepted: match *action.plain() {
                Action::Broadcast(message) => Some(message),
                _ => None,
            },
            witnessed: witnessed.copied().collect(),
            user_witnessed: edge.notes.witnesses.to_vec(),
            ..Effects::default()
        })
    }

    /// Whether a run of a user's handler that is in `state` after so many `steps` is longer, or has
    /// a fuller channel, than a sensible broadcast ever has.
    pub fn seems_endless(&self, state: &State, steps: usize) -> bool {
        self.as_links(state).is_some_and(|(world, state)| {
            steps as u64 >= self.instance().longest_run() || world.has_overfull_channel(state)
        })
    }

    /// The claim that `acyclic` stands for, in one sentence.
    pub fn acyclic_claim(&self) -> &'static str {
        match self.runner() {
            Some(_) => "no loop can keep the network busy for ever",
            None => "every step lowers a rank, so runs end",
        }
    }

    /// The same model, also judged by `property`. It is then searched with no reduction.
    pub fn with_property(mut self, property: UserProperty) -> Result<Self, InstanceError> {
        let name = property.name();
        let is_taken = name == "acyclic"
            || name.parse::<Property>().is_ok()
            || self.user_properties.iter().any(|p| p.name() == name);
        InstanceError::unless(!is_taken, || {
            format!("there is a property `{name}` already")
        })?;
        self.user_properties.push(property);
        Ok(self)
    }

    /// The properties that were added with [`Model::with_property`].
    pub fn user_properties(&self) -> &[UserProperty] {
        &self.user_properties
    }

    /// The first error of the user's handler. Steps that did get an answer stay true.
    pub fn failure(&self) -> Option<&HandlerError> {
        self.runner()?.failure()
    }

    /// Why a user's handler has no answer to the possible `action`, if it has none.
    pub fn failure_at(&self, state: &State, action: &Action) -> Option<&HandlerError> {
        let (world, state) = self.as_links(state)?;
        world
            .edge(state, world.step(state, action)?)?
            .notes
            .failure
            .as_deref()
    }

    /// The names of the timers that a user's handler has armed for the live `id`, as JSON strings.
    pub fn timers(&self, state: &State, id: Id) -> &[Json] {
        self.memory(state, id).map_or(&[], |it| &it.timers)
    }

    /// What a user's handler has on the disk of `id`. It is kept after a crash if there may be restarts.
    pub fn disk(&self, state: &State, id: Id) -> Option<&Json> {
        let (world, state) = self.as_links(state)?;
        world.local(state, id).snapshot.record.log().disk.as_ref()
    }

    /// The live processes that a user's handler has been told are crashed, in the state of `id`.
    pub fn suspects(&self, state: &State, id: Id) -> Vec<Id> {
        (self
            .memory(state, id)
            .iter()
            .flat_map(|it| it.suspects.iter()))
        .collect()
    }

    /// Whether no packet of a user's handler between live processes is in flight, and all notices are
    /// heard. Timers are free to fire only then.
    pub fn is_quiet(&self, state: &State) -> bool {
        (self.as_links(state)).is_some_and(|(world, state)| world.is_quiet(state))
    }

    /// The state that a user's handler last answered for `id`, or its key if it gave one. `None` if
    /// that is null or `id` crashed. Of a timed handler it gives only when its timer is due.
    pub fn user_state(&self, state: &State, id: Id) -> Option<&Json> {
        let memory = self.memory(state, id)?;
        (memory.clock.as_ref().map(|it| &it.1)).or(memory.kept.shown())
    }

    /// Whether a user's handler says that the live `id` is `waiting`.
    pub fn is_waiting(&self, state: &State, id: Id) -> bool {
        self.memory(state, id).is_some_and(|it| it.waiting)
    }

    /// The packets of a user's handler that are in flight, a copy each, by channel. Those of a FIFO
    /// channel are in the order of sending, and others are sorted.
    pub fn user_packets(&self, state: &State) -> Vec<UserPacket> {
        let Some((world, state)) = self.as_links(state) else {
            return Vec::new();
        };
        let mut packets: Vec<_> = state.wires().map(|it| world.table.packet(it)).collect();
        if !world.fifo {
            packets.sort();
        }
        packets
    }

    fn memory(&self, state: &State, id: Id) -> Option<&Memory> {
        let (world, state) = self.as_links(state)?;
        world.process(state, id)
    }
}
