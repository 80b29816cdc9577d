//! One process of the model beside one of the core.

mod broadcast;
mod queue;
mod refusals;
mod tree;

use vcube_model::{Input, Model, Process, Protocol};

use crate::error::Compared;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Pair {
    Tree(tree::TreePair),
    Broadcast(Box<broadcast::BroadcastPair>),
}

impl Pair {
    /// Starts a core beside a process that has just started.
    pub fn new(model: &Model, process: &Process) -> Compared<Self> {
        Ok(match model.instance().protocol {
            Protocol::Tree => Self::Tree(tree::TreePair::new(model, process)?),
            _ => Self::Broadcast(broadcast::BroadcastPair::new(model, process)?.into()),
        })
    }

    pub fn process(&self) -> &Process {
        match self {
            Self::Tree(pair) => &pair.process,
            Self::Broadcast(pair) => &pair.process,
        }
    }

    /// Gives both the input, and compares what they do and where they end up.
    pub fn step(&mut self, model: &Model, input: &Input) -> Compared {
        match self {
            Self::Tree(pair) => pair.step(model, input),
            Self::Broadcast(pair) => {
                let before = pair.clone();
                pair.step(model, input)?;
                queue::probe(*before, model, input)
            }
        }
    }

    /// Tries inputs on copies of this state that the run itself may never offer.
    pub fn probe(&self, model: &Model) -> Compared {
        match self {
            Self::Tree(pair) => pair.probe(model),
            Self::Broadcast(pair) => refusals::probe(&pair.core, model.instance().n),
        }
    }
}
