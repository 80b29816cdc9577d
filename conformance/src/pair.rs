//! One process of the model beside one of the core.

mod broadcast;
mod healer;
mod queue;
mod refusals;
mod tree;

use vcube_model::{Action, Input, Model, Process, Protocol, Rules, State};

pub use self::healer::HealerPair;
use crate::detector;
use crate::error::{Compared, Stop};
use crate::implementation::{Implementation, Step};

/// The protocol core of `vcube-proto`, as an [`Implementation`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Core;

/// The core keeps a process of the model to itself, to try inputs that the run may never offer.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Pair {
    Tree(tree::TreePair),
    Broadcast(Box<broadcast::BroadcastPair>),
}

impl Implementation for Core {
    type State = Pair;

    fn protocols(&self) -> &[Protocol] {
        Protocol::ALL
    }

    fn as_core(&self) -> Option<&Core> {
        Some(self)
    }

    fn can_restart(&self) -> bool {
        true
    }

    fn start(&self, rules: &Rules, process: &Process) -> Result<Pair, Stop> {
        let pair = match rules.instance().protocol {
            Protocol::Tree => Pair::Tree(tree::TreePair::new(rules, process)?),
            _ => Pair::Broadcast(broadcast::BroadcastPair::new(rules, process)?.into()),
        };
        pair.probe(rules)?;
        Ok(pair)
    }

    fn step(&self, rules: &Rules, pair: &mut Pair, step: &Step) -> Result<(), Stop> {
        pair.step(rules, step.input)?;
        if pair.process() != step.process {
            let reason = "the process that was compared is not the one in the system";
            return Err(Stop::Differs(reason.into()));
        }
        Ok(pair.probe(rules)?)
    }

    fn detect(
        &self,
        model: &Model,
        state: &State,
        action: &Action,
        next: &State,
    ) -> Result<(), Stop> {
        Ok(detector::step(model, state, action, next)?)
    }
}

impl Pair {
    fn process(&self) -> &Process {
        match self {
            Self::Tree(pair) => &pair.process,
            Self::Broadcast(pair) => &pair.process,
        }
    }

    /// Gives both the input, and compares what they do and where they end up.
    fn step(&mut self, rules: &Rules, input: &Input) -> Compared {
        match self {
            Self::Tree(pair) => pair.step(rules, input),
            Self::Broadcast(pair) => {
                let busy = (!pair.core.is_idle()).then(|| pair.clone());
                pair.step(rules, input)?;
                busy.map_or(Ok(()), |before| queue::probe(*before, rules, input))
            }
        }
    }

    /// Tries inputs on copies of this state that the run itself may never offer.
    fn probe(&self, rules: &Rules) -> Compared {
        match self {
            Self::Tree(pair) => pair.probe(rules),
            Self::Broadcast(pair) => refusals::probe(&pair.core, rules.instance().n),
        }
    }
}
