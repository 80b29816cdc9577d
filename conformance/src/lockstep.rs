//! One run at a time of the model beside an implementation, at any size.

use std::cell::Cell;
use std::collections::HashSet;

use vcube_model::{Action, Effects, Id, Instance, Model, Protocol, Replay, Rules, shrink};

use crate::error::{Error, Stop};
use crate::implementation::{Implementation, Step, admit};
use crate::rig::{Joint, Rig};
use crate::system::System;

/// The work after which shrinking settles for what it has, in steps of one process. Counting steps
/// rather than seconds gives the same trace on every machine.
const SHRINKING_EFFORT: u64 = 500_000;

/// An instance, and the implementation that is compared on it.
pub struct Lockstep<'a, I: Implementation> {
    it: &'a I,
    rules: Rules,
    /// Set for the detector and for healers, which [`System`] does not have.
    rig: Option<Rig<'a, I>>,
}

/// Where a run stands.
#[derive(Clone)]
pub enum Run<'a, S> {
    /// The model's system, and the implementation's state at each live process.
    Processes(System<'a>, Vec<Option<S>>),
    /// The same, on the rig.
    Packed(&'a Model, Joint),
}

impl<S> Run<'_, S> {
    /// The steps that `actor` can take next, where `None` is everyone.
    pub fn actions(&self, actor: Option<Id>) -> Vec<Action> {
        match self {
            Self::Processes(system, _) => actor.iter().flat_map(|&id| system.actions(id)).collect(),
            Self::Packed(model, joint) => {
                let mut actions = model.actions(&joint.state);
                actions.retain(|action| actor_id(action) == actor);
                actions
            }
        }
    }

    /// Whether `action` can come next.
    pub fn allows(&self, action: &Action) -> bool {
        match self {
            Self::Processes(..) => self.actions(actor_id(action)).contains(action),
            Self::Packed(model, joint) => model.apply(&joint.state, action).is_some(),
        }
    }
}

pub fn actor_id(action: &Action) -> Option<Id> {
    action.actor().map(|who| who.id)
}

impl<'a, I: Implementation> Lockstep<'a, I> {
    pub fn new(it: &'a I, instance: &Instance) -> Result<Self, Error> {
        let rules = Rules::large(instance)?;
        admit(it, instance)?;
        let is_packed = instance.protocol == Protocol::Detector || instance.heals();
        let rig = is_packed.then(|| Rig::new(it, instance)).transpose()?;
        Ok(Self { it, rules, rig })
    }

    pub fn rules(&self) -> &Rules {
        &self.rules
    }

    pub fn start(&self) -> Result<Run<'_, I::State>, Stop> {
        if let Some(rig) = &self.rig {
            return Ok(Run::Packed(&rig.model, rig.initial()?));
        }
        let system = System::new(&self.rules);
        let states = (self.rules.topology().ids()).map(|id| self.start_process(&system, id));
        let states = states.collect::<Result<_, _>>()?;
        Ok(Run::Processes(system, states))
    }

    fn start_process(&self, system: &System, id: Id) -> Result<Option<I::State>, Stop> {
        let start = |process| self.it.start(&self.rules, process);
        system.process(id).map(start).transpose()
    }

    /// Takes one of the run's [`actions`](Run::actions) on both sides, and gives what they did.
    pub fn step(&self, run: &mut Run<I::State>, action: &Action) -> Result<Effects, Stop> {
        const IMPOSSIBLE: &str = "only possible steps are taken";
        match run {
            Run::Packed(_, joint) => {
                let rig = self.rig.as_ref().expect("a packed run starts on the rig");
                *joint = rig.step(joint, action)?;
            }
            Run::Processes(system, states) => {
                let id = actor_id(action).expect(IMPOSSIBLE);
                if let Some((input, effects)) = system.apply(id, action) {
                    let step = Step {
                        input: &input,
                        effects: &effects,
                        process: system.process(id).expect(IMPOSSIBLE),
                    };
                    let state = states[id.index()].as_mut().expect(IMPOSSIBLE);
                    self.it.step(&self.rules, state, &step)?;
                    return Ok(effects);
                }
                states[id.index()] = self.start_process(system, id)?;
            }
        }
        Ok(Effects::default())
    }

    /// The error for a run that `stop` ended. A divergence is made as short as it can be.
    pub fn shrink(&self, actions: &[Action], stop: Stop) -> Error {
        let shorter = match stop {
            Stop::Differs(_) => self.shorten(actions),
            _ => None,
        };
        let (actions, stop) = shorter.unwrap_or_else(|| (actions.to_vec(), stop));
        stop.after(self.rules.instance(), &actions)
    }

    fn shorten(&self, actions: &[Action]) -> Option<(Vec<Action>, Stop)> {
        let attempts = Attempts {
            lockstep: self,
            initial: self.start().ok()?,
            effort: Cell::new(0),
        };
        let give_up = || attempts.effort.get() > SHRINKING_EFFORT;
        let shorter = (self.rig.is_none().then(|| causes(actions)))
            .and_then(|causes| shrink(&attempts, &causes, give_up))
            .or_else(|| shrink(&attempts, actions, give_up))?;
        let mut end = attempts.initial();
        for action in &shorter {
            attempts.take(&mut end, action);
        }
        Some((shorter, end.err()?))
    }
}

/// The steps that can have had a bearing on the last: among thousands, often a handful.
fn causes(actions: &[Action]) -> Vec<Action> {
    let mut involved: HashSet<Id> = actions.last().and_then(actor_id).into_iter().collect();
    let matters = |action: &&Action| match action {
        Action::Receive { packet, at, .. } if involved.contains(&at.id) => {
            involved.insert(packet.from.id);
            true
        }
        Action::Broadcast(_) | Action::Receive { .. } | Action::Notice { .. } => {
            actor_id(action).is_some_and(|id| involved.contains(&id))
        }
        _ => true,
    };
    let mut causes: Vec<_> = actions.iter().rev().filter(matters).cloned().collect();
    causes.reverse();
    causes
}

struct Attempts<'a, I: Implementation> {
    lockstep: &'a Lockstep<'a, I>,
    initial: Run<'a, I::State>,
    effort: Cell<u64>,
}

impl<'a, I: Implementation> Replay for Attempts<'a, I> {
    type State = Result<Run<'a, I::State>, Stop>;

    fn initial(&self) -> Self::State {
        Ok(self.initial.clone())
    }

    fn take(&self, state: &mut Self::State, wish: &Action) -> Option<Action> {
        let run = state.as_mut().ok().filter(|run| run.allows(wish))?;
        let cost = match wish {
            Action::Round => 10 * u64::from(self.lockstep.rules.instance().n),
            _ => 1,
        };
        self.effort.update(|effort| effort + cost);
        if let Err(stop) = self.lockstep.step(run, wish) {
            *state = Err(stop);
        }
        Some(wish.clone())
    }

    fn is_bad(&self, state: &Self::State) -> bool {
        matches!(state, Err(Stop::Differs(_)))
    }
}
