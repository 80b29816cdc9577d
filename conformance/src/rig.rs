//! A whole system of cores, stepped beside the model.
//!
//! Both sides are deterministic, so one process's step is compared once for each distinct state and
//! input, and looked up after that.

use std::rc::Rc;

use foldhash::HashMap;
use vcube_model::{Action, Id, Input, Instance, Model, Protocol, State, Trace};

use crate::detector;
use crate::error::{Compared, Divergence, Error};
use crate::pair::Pair;

/// The number of a distinct [`Pair`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct PairId(u32);

/// A state of the model, and of the core at each live process.
#[derive(Clone, Hash)]
pub struct Joint {
    pub state: State,
    /// Empty for the detector, whose cores follow from the model's state.
    pairs: Vec<Option<PairId>>,
}

pub struct Rig<'a> {
    model: &'a Model,
    pairs: Vec<Rc<Pair>>,
    numbers: HashMap<Rc<Pair>, PairId>,
    /// For each pair, where each step that has been compared leads.
    steps: Vec<HashMap<Action, PairId>>,
}

impl<'a> Rig<'a> {
    pub fn new(model: &'a Model) -> Self {
        Self {
            model,
            pairs: Vec::new(),
            numbers: HashMap::default(),
            steps: Vec::new(),
        }
    }

    /// How many distinct steps of single processes have been compared.
    pub fn local_steps(&self) -> u64 {
        self.steps.iter().map(|steps| steps.len() as u64).sum()
    }

    pub fn initial(&mut self) -> Compared<Joint> {
        let (model, state) = (self.model, self.model.initial());
        let pairs = match model.instance().protocol {
            Protocol::Detector => Vec::new(),
            _ => model
                .topology()
                .ids()
                .map(|id| self.start(&state, id))
                .collect::<Compared<_>>()?,
        };
        Ok(Joint { state, pairs })
    }

    /// Takes a step that the model allows.
    pub fn step(&mut self, joint: &Joint, action: &Action) -> Compared<Joint> {
        let state = (self.model.apply(&joint.state, action)).ok_or("the model has no such step")?;
        let mut pairs = joint.pairs.clone();
        match action.actor().filter(|_| !pairs.is_empty()) {
            None => detector::step(self.model, &joint.state, action, &state)?,
            Some(actor) => {
                let pair = &mut pairs[actor.id.index()];
                *pair = match (action, *pair) {
                    (Action::Crash(_), _) => None,
                    (_, None) => self.start(&state, actor.id)?,
                    (_, Some(pair)) => Some(self.follow(pair, action)?),
                };
            }
        }
        Ok(Joint { state, pairs })
    }

    /// Confirms that the processes that were compared are the very ones in the model's state.
    pub fn confirm(&self, joint: &Joint) -> Compared {
        for (id, pair) in self.model.topology().ids().zip(&joint.pairs) {
            let compared = pair.map(|pair| self.pairs[pair.0 as usize].process());
            if compared != self.model.process(&joint.state, id) {
                return Err(format!(
                    "process {id} in the system is not what its handler made it"
                ));
            }
        }
        Ok(())
    }

    fn start(&mut self, state: &State, id: Id) -> Compared<Option<PairId>> {
        let model = self.model;
        let process = model.process(state, id);
        process
            .map(|process| self.number(Pair::new(model, process)?))
            .transpose()
    }

    fn follow(&mut self, from: PairId, action: &Action) -> Compared<PairId> {
        if let Some(&to) = self.steps[from.0 as usize].get(action) {
            return Ok(to);
        }
        let input = match action {
            Action::Broadcast(_) => Input::Broadcast,
            Action::Receive { packet, clears, .. } => Input::Receive(packet.clone(), *clears),
            &Action::Notice { about, status, .. } => Input::Notice(about, status),
            _ => return Err("the core has no such step".into()),
        };
        let mut pair = Pair::clone(&self.pairs[from.0 as usize]);
        pair.step(self.model, &input)?;
        let to = self.number(pair)?;
        self.steps[from.0 as usize].insert(action.clone(), to);
        Ok(to)
    }

    fn number(&mut self, pair: Pair) -> Compared<PairId> {
        if let Some(&number) = self.numbers.get(&pair) {
            return Ok(number);
        }
        pair.probe(self.model)?;
        let (pair, number) = (Rc::new(pair), PairId(self.pairs.len() as u32));
        self.pairs.push(pair.clone());
        self.steps.push(HashMap::default());
        self.numbers.insert(pair, number);
        Ok(number)
    }

    /// Takes those of `actions` that are possible, and gives them if they end in a difference.
    fn diverge(&mut self, actions: &[Action]) -> Option<(Vec<Action>, String)> {
        let (mut joint, mut taken) = (self.initial().ok()?, Vec::new());
        for action in actions {
            if self.model.apply(&joint.state, action).is_some() {
                taken.push(action.clone());
                match self.step(&joint, action) {
                    Ok(next) => joint = next,
                    Err(reason) => return Some((taken, reason)),
                }
            }
        }
        None
    }

    /// Drops steps from a run that ends in a difference, until no single one can go.
    pub fn shrink(&mut self, mut actions: Vec<Action>, mut reason: String) -> Error {
        let mut place = actions.len();
        while let Some(left_out) = place.checked_sub(1) {
            let shorter = [&actions[..left_out], &actions[place..]].concat();
            place = left_out;
            if let Some(found) = self.diverge(&shorter) {
                (actions, reason) = found;
                place = actions.len();
            }
        }
        divergence(self.model.instance(), &actions, reason)
    }
}

pub fn divergence(instance: &Instance, actions: &[Action], reason: String) -> Error {
    let reason = match actions.last() {
        Some(action) => format!("after step {}, `{action}`: {reason}", actions.len()),
        None => reason,
    };
    let mut trace = Trace::new(instance, None, actions);
    trace.note = Some(reason.clone());
    Box::new(Divergence { reason, trace }).into()
}
