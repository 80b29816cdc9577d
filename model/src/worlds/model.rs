//! The unreduced model of any instance: the one that traces are runs of.

mod inspect;
mod property;
mod stateright;
mod trace;
mod user;

use std::panic::{RefUnwindSafe, UnwindSafe};

pub use property::UserProperty;

use super::rounds::{self, Detector};
use super::{Livelock, System, World, crashes, links, sessions};
use crate::protocols::Rules;
use crate::protocols::healer::Healers;
use crate::protocols::process::Processes;
use crate::protocols::user::Runner;
use crate::terms::{
    Action, Id, Instance, InstanceError, Property, Protocol, Status, Topology, Violation,
};

/// The unreduced transition system of an instance, with the properties that it is judged by.
///
/// A method that takes a [`State`] panics if another model made it, and one that takes an [`Id`]
/// panics if the instance has no such process.
pub struct Model {
    world: AnyWorld,
    properties: Vec<Property>,
    user_properties: Vec<UserProperty>,
    /// Whether `assertion` is among the properties only in case the handler reports a violation.
    pub(crate) implies_assertion: bool,
}

// Callers rely on these, and a user's boxed handler or property would take them away. Neither may
// keep anything between calls, so a panic in one leaves nothing half done.
impl UnwindSafe for Model {}
impl RefUnwindSafe for Model {}

enum AnyWorld {
    Crashes(Box<crashes::System>),
    Sessions(Box<sessions::System>),
    Links(Box<links::System>),
    Rounds(Box<Detector>),
}

/// A state of a [`Model`]. It is packed, so ask the model what it holds.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State(AnyState);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum AnyState {
    Crashes(crashes::State),
    Sessions(sessions::State),
    Links(links::State),
    Rounds(rounds::State),
}

/// Evaluates an expression with a model's world, whichever of those named that is, and with the
/// world's own form of a state. `pack` turns one back into a [`State`].
macro_rules! in_world {
    ($model:expr, $state:expr, |$world:ident, $own:ident $(, $pack:ident)?| $body:expr) => {
        in_world!($model, $state, |$world, $own $(, $pack)?| $body,
            [Crashes Sessions Links Rounds] else panic!("the state belongs to another model"))
    };
    ($model:expr, $state:expr, |$world:ident, $own:ident| $body:expr, $($rest:tt)*) => {
        in_world!($model, $state, |$world, $own, _pack| $body, $($rest)*)
    };
    ($model:expr, $state:expr, |$world:ident, $own:ident, $pack:ident| $body:expr,
     [$($name:ident)*] else $otherwise:expr) => {
        match (&$model.world, &$state.0) {
            $((AnyWorld::$name($world), AnyState::$name($own)) => {
                let ($world, $pack) = (&**$world, |own| State(AnyState::$name(own)));
                $body
            })*
            _ => $otherwise,
        }
    };
}
use in_world;

impl State {
    pub(crate) fn of_links(state: &links::State) -> Self {
        Self(AnyState::Links(state.clone()))
    }

    /// Whether some step on the way here failed to lower the rank, so that the run may never end.
    pub fn is_runaway(&self) -> bool {
        match &self.0 {
            AnyState::Crashes(state) => state.runaway,
            AnyState::Sessions(state) => state.runaway,
            AnyState::Links(state) => state.runaway,
            AnyState::Rounds(state) => state.runaway,
        }
    }
}

/// `world`, unless it would let one of `properties` hold for want of knowing it.
fn judging<W: World>(world: W, properties: &[Property]) -> Result<Box<W>, InstanceError> {
    match properties.iter().find(|it| !W::JUDGES.contains(it)) {
        Some(unknown) => Err(InstanceError(format!(
            "property `{unknown}` cannot be judged on {}",
            world.rules().instance
        ))),
        None => Ok(Box::new(world)),
    }
}

impl Model {
    /// The model of `instance`, judged by `properties`, or by the default ones if that is empty.
    pub fn new(instance: &Instance, properties: &[Property]) -> Result<Self, InstanceError> {
        let rules = Rules::new(instance)?;
        instance.refuse_handler()?;
        Self::with_rules(rules, instance.select(properties)?, None)
    }

    /// The detector's model, which packs no ids, for up to
    /// [`MAX_LARGE_PROCESSES`](crate::MAX_LARGE_PROCESSES).
    pub fn large_detector(instance: &Instance) -> Result<Self, InstanceError> {
        let (rules, most) = (Rules::large(instance)?, u8::MAX.into());
        InstanceError::unless(instance.protocol == Protocol::Detector, || {
            format!("protocol is {}, but must be detector", instance.protocol)
        })?;
        InstanceError::unless_within("crashes", instance.crashes, 0..=most)?;
        Self::with_rules(rules, instance.default_properties(), None)
    }

    pub(crate) fn with_rules(
        rules: Rules,
        properties: Vec<Property>,
        runner: Option<Runner>,
    ) -> Result<Self, InstanceError> {
        let all = &properties[..];
        let world = if let Some(runner) = runner {
            AnyWorld::Links(judging(System::new(runner, rules, all), all)?)
        } else if rules.instance.protocol == Protocol::Detector {
            AnyWorld::Rounds(judging(Detector::new(rules), all)?)
        } else if rules.instance.heals() {
            AnyWorld::Sessions(judging(System::new(Healers, rules, all), all)?)
        } else {
            AnyWorld::Crashes(judging(System::new(Processes, rules, all), all)?)
        };
        Ok(Self {
            world,
            properties,
            user_properties: Vec::new(),
            implies_assertion: false,
        })
    }

    /// The same model with empty tables. The two cannot read each other's states.
    pub(crate) fn twin(&self) -> Self {
        self.twin_with(self.runner().cloned())
    }

    pub(crate) fn twin_with(&self, runner: Option<Runner>) -> Self {
        let twin = Self::with_rules(self.rules().clone(), self.properties.clone(), runner);
        Self {
            implies_assertion: self.implies_assertion,
            user_properties: self.user_properties.clone(),
            ..twin.expect("its world judges them")
        }
    }

    /// A model keeps every local state that it has made. This gives a fresh one that has made only
    /// `state`, with its own form of that state. `None` for a model that cannot move its states.
    pub fn keeping_only(&self, state: &State) -> Option<(Self, State)> {
        let twin = self.twin();
        let state = match (&twin.world, self.as_crashes(state), self.as_sessions(state)) {
            (AnyWorld::Crashes(new), Some((old, own)), _) => {
                AnyState::Crashes(new.transplant(old, own))
            }
            (AnyWorld::Sessions(new), _, Some((old, own))) => {
                AnyState::Sessions(new.transplant(old, own))
            }
            _ => return None,
        };
        Some((twin, State(state)))
    }

    /// How many local states it has made, which is what its memory grows with.
    pub fn local_states(&self) -> usize {
        match &self.world {
            AnyWorld::Crashes(world) => world.table.snapshots().len(),
            AnyWorld::Sessions(world) => world.table.snapshots().len(),
            AnyWorld::Links(world) => world.table.snapshots().len(),
            AnyWorld::Rounds(_) => 0,
        }
    }

    pub(crate) fn crashes(&self) -> Option<&crashes::System> {
        match &self.world {
            AnyWorld::Crashes(world) => Some(world),
            _ => None,
        }
    }

    pub(crate) fn as_crashes<'s>(
        &self,
        state: &'s State,
    ) -> Option<(&crashes::System, &'s crashes::State)> {
        in_world!(self, state, |world, own| Some((world, own)), [Crashes] else None)
    }

    pub(crate) fn as_sessions<'s>(
        &self,
        state: &'s State,
    ) -> Option<(&sessions::System, &'s sessions::State)> {
        in_world!(self, state, |world, own| Some((world, own)), [Sessions] else None)
    }

    pub(crate) fn as_links<'s>(
        &self,
        state: &'s State,
    ) -> Option<(&links::System, &'s links::State)> {
        in_world!(self, state, |world, own| Some((world, own)), [Links] else None)
    }

    /// The rules that its processes follow.
    pub fn rules(&self) -> &Rules {
        match &self.world {
            AnyWorld::Crashes(world) => world.rules(),
            AnyWorld::Sessions(world) => world.rules(),
            AnyWorld::Links(world) => world.rules(),
            AnyWorld::Rounds(world) => world.rules(),
        }
    }

    /// What is modelled.
    pub fn instance(&self) -> &Instance {
        &self.rules().instance
    }

    /// The instance's topology.
    pub fn topology(&self) -> &Topology {
        &self.rules().topology
    }

    /// The properties that it is judged by.
    pub fn properties(&self) -> &[Property] {
        &self.properties[..self.properties.len() - usize::from(self.implies_assertion)]
    }

    /// The same, and one that is implied.
    pub(crate) fn judged(&self) -> &[Property] {
        &self.properties
    }

    /// Where every run starts.
    pub fn initial(&self) -> State {
        State(match &self.world {
            AnyWorld::Crashes(world) => AnyState::Crashes(world.initial()),
            AnyWorld::Sessions(world) => AnyState::Sessions(world.initial()),
            AnyWorld::Links(world) => AnyState::Links(world.initial()),
            AnyWorld::Rounds(world) => AnyState::Rounds(world.initial()),
        })
    }

    /// The steps that are possible, sorted, so their order is the same in every run.
    pub fn actions(&self, state: &State) -> Vec<Action> {
        let mut actions: Vec<_> = in_world!(self, state, |world, own| {
            let mut steps = Vec::new();
            world.steps(own, &mut steps);
            steps.iter().map(|&step| world.action(own, step)).collect()
        });
        actions.sort();
        actions
    }

    /// The state after `action`, or `None` if that is not possible.
    pub fn apply(&self, state: &State, action: &Action) -> Option<State> {
        Some(self.resolve(state, action)?.0)
    }

    /// The same, with `action` as it is listed.
    pub(crate) fn resolve(&self, state: &State, action: &Action) -> Option<(State, Action)> {
        in_world!(self, state, |world, own, pack| {
            let (step, mut next) = (world.step(own, action)?, own.clone());
            world.apply(&mut next, step);
            Some((pack(next), world.action(own, step)))
        })
    }

    /// Whether nothing has to happen any more. Liveness is judged in these states.
    pub fn is_at_rest(&self, state: &State) -> bool {
        in_world!(self, state, |world, own| world.is_at_rest(own))
    }

    /// The truth about `id`: its latest incarnation, and whether that runs.
    pub fn status(&self, state: &State, id: Id) -> Status {
        in_world!(self, state, |world, own| world.status(own, id))
    }

    /// The model's properties that are false in `state`.
    pub fn violations(&self, state: &State) -> Vec<Violation> {
        let judge = |(place, &property)| {
            let reason = self.violation_at(state, place)?;
            Some(Violation { property, reason })
        };
        self.properties
            .iter()
            .enumerate()
            .filter_map(judge)
            .collect()
    }

    /// The names of its properties, and then of the user's. Each is known by its place here.
    pub(crate) fn property_names(&self) -> impl Iterator<Item = &'static str> {
        let theirs = self.user_properties.iter().map(UserProperty::name);
        self.properties.iter().map(|it| it.name()).chain(theirs)
    }

    /// Why the property at `place` is false in `state`, if it is.
    pub(crate) fn violation_at(&self, state: &State, place: usize) -> Option<String> {
        match self.properties.get(place) {
            Some(&property) => in_world!(self, state, |world, own| world.judge(own, property)),
            None => self.user_properties[place - self.properties.len()].violation(self, state),
        }
    }

    /// How `state` falls short of the property at `place`, if that is a goal, at rest or not.
    pub(crate) fn goal_missed(&self, state: &State, place: usize) -> Option<String> {
        let (world, own) = self.as_links(state)?;
        match self.properties.get(place) {
            Some(&property) => property.is_goal().then(|| world.miss(own, property))?,
            None => self.user_properties[place - self.properties.len()].goal_missed(self, state),
        }
    }

    /// The claims that are false after a run that is in `state`, and whose last step may have `closed`
    /// a loop: each one's name, and why. They are its properties, the user's, and `acyclic`. Nothing
    /// is said of a state after a step with no answer.
    pub fn breaches(&self, state: &State, closed: Option<Livelock>) -> Vec<(&'static str, String)> {
        let breach = |place| Some((self.claim_name(place), self.breach(state, closed, place)?));
        (0..=self.property_count()).filter_map(breach).collect()
    }

    /// The name of the claim at `place`, counting the properties and then `acyclic`.
    pub(crate) fn claim_name(&self, place: usize) -> &'static str {
        self.property_names().nth(place).unwrap_or("acyclic")
    }

    pub(crate) fn breach(
        &self,
        state: &State,
        closed: Option<Livelock>,
        place: usize,
    ) -> Option<String> {
        let never_ends = "the last step does not lower the rank, so a run may never come to rest";
        if state.is_runaway() && self.runner().is_some() {
            None
        } else if place < self.property_count() {
            self.violation_at(state, place).or_else(|| {
                let closed = closed.filter(|it| it.is_quiet)?;
                Some(format!("{closed}, yet {}", self.goal_missed(state, place)?))
            })
        } else {
            let livelock = closed.filter(|it| !it.is_quiet).map(|it| it.to_string());
            livelock.or(state.is_runaway().then(|| never_ends.to_owned()))
        }
    }

    /// How many properties there are, the user's included.
    pub(crate) fn property_count(&self) -> usize {
        self.properties.len() + self.user_properties.len()
    }

    /// The witnesses among the steps taken so far, as bits.
    pub(crate) fn witnessed(&self) -> u32 {
        in_world!(self, self.initial(), |world, _own| world.witnessed())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_property_that_a_world_does_not_know_is_an_error() {
        let plain = Instance::new(Protocol::Reliable, 2);
        let cut = Instance {
            cuts: 1,
            ..plain.clone()
        };
        for (instance, stranger) in [
            (plain, Property::Convergence),
            (cut, Property::Validity),
            (Instance::new(Protocol::Detector, 2), Property::NoCreation),
        ] {
            let model = Model::with_rules(Rules::new(&instance).unwrap(), vec![stranger], None);
            assert!(model.err().unwrap().0.contains("cannot be judged"));
        }
    }
}
