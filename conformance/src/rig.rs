//! An implementation stepped beside the packed model, for searches that meet a step many times.
//!
//! Both sides are deterministic, so one process's step is compared once for each distinct state and
//! input, and looked up after that.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use vcube_model::{Action, Id, Instance, Model, Process, Protocol, State, healing};

use crate::error::{Error, Stop};
use crate::implementation::{Implementation, Step, admit, input};
use crate::pair::HealerPair;

/// One process of the model beside the implementation's. With cuts, the two are healers.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Pair<S> {
    Process(Process, S),
    Healer(Box<HealerPair>),
}

/// What decides a pair's next state. A healer's action does not, as it leaves out what a HAVE says.
#[derive(PartialEq, Eq, Hash)]
enum Cause {
    Process(Action),
    Healer(healing::Input),
}

/// The number of a distinct pair.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct PairId(u32);

/// A state of the model, and of the implementation at each live process.
#[derive(Clone, Hash)]
pub struct Joint {
    pub state: State,
    /// Empty for the detector, whose implementation follows from the model's state.
    pairs: Vec<Option<PairId>>,
}

pub struct Rig<'a, I: Implementation> {
    it: &'a I,
    pub model: Model,
    /// Each pair, with where each step that has been compared leads.
    pairs: RefCell<Vec<Entry<I::State>>>,
    numbers: RefCell<HashMap<Rc<Pair<I::State>>, PairId>>,
    /// The pair that each process of the model starts as.
    starts: RefCell<HashMap<Process, PairId>>,
}

type Entry<S> = (Rc<Pair<S>>, HashMap<Cause, PairId>);

impl<'a, I: Implementation> Rig<'a, I> {
    pub fn new(it: &'a I, instance: &Instance) -> Result<Self, Error> {
        let model = match instance.protocol {
            Protocol::Detector => Model::large_detector(instance)?,
            _ => Model::new(instance, &[])?,
        };
        admit(it, instance)?;
        Ok(Self {
            it,
            model,
            pairs: RefCell::default(),
            numbers: RefCell::default(),
            starts: RefCell::default(),
        })
    }

    pub fn initial(&self) -> Result<Joint, Stop> {
        let state = self.model.initial();
        let has_pairs = self.model.instance().protocol != Protocol::Detector;
        let ids = self.model.topology().ids().filter(|_| has_pairs);
        let pairs = (ids.map(|id| self.start(&state, id))).collect::<Result<_, _>>()?;
        Ok(Joint { state, pairs })
    }

    /// Takes a step that the model allows.
    pub fn step(&self, joint: &Joint, action: &Action) -> Result<Joint, Stop> {
        let (model, mut pairs) = (&self.model, joint.pairs.clone());
        let state = model.apply(&joint.state, action);
        let state = state.expect("only possible steps are taken");
        let Some(id) = action.actor().filter(|_| !pairs.is_empty()).map(|at| at.id) else {
            self.it.detect(model, &joint.state, action, &state)?;
            return Ok(Joint { state, pairs });
        };
        pairs[id.index()] = match (action, pairs[id.index()]) {
            (Action::Crash(_), _) => None,
            (_, None) => self.start(&state, id)?,
            // These put a HAVE in flight or weaken one, and run no handler.
            (Action::Tell(..) | Action::Withhold(..) | Action::Omit(..), pair) => pair,
            (_, Some(pair)) => {
                let input = model.healing_input(&joint.state, action);
                let cause = input.map_or_else(|| Cause::Process(action.clone()), Cause::Healer);
                Some(self.follow(pair, cause)?).filter(|_| !model.has_stopped(&state, id))
            }
        };
        Ok(Joint { state, pairs })
    }

    /// Confirms that the processes that were compared are the very ones in the model's state.
    pub fn confirm(&self, Joint { state, pairs }: &Joint) -> Result<(), Stop> {
        let (model, known) = (&self.model, self.pairs.borrow());
        for (id, pair) in model.topology().ids().zip(pairs) {
            let compared = match pair.map(|pair| &*known[pair.0 as usize].0) {
                Some(Pair::Process(process, _)) => (Some(process), None),
                Some(Pair::Healer(pair)) => (None, Some(&pair.model)),
                None => (None, None),
            };
            if compared != (model.process(state, id), model.healer(state, id)) {
                let reason = format!("process {id} in the system is not what its handler made it");
                return Err(Stop::Differs(reason));
            }
        }
        Ok(())
    }

    /// How many distinct steps of single processes have been compared.
    pub fn local_steps(&self) -> u64 {
        let pairs = self.pairs.borrow();
        pairs.iter().map(|(_, steps)| steps.len() as u64).sum()
    }

    fn start(&self, state: &State, id: Id) -> Result<Option<PairId>, Stop> {
        let (rules, mut starts) = (self.model.rules(), self.starts.borrow_mut());
        if let Some(healer) = self.model.healer(state, id) {
            let pair = HealerPair::new(rules, healer.identity())?;
            return self.number(Pair::Healer(pair.into())).map(Some);
        }
        let Some(process) = self.model.process(state, id) else {
            return Ok(None);
        };
        if !starts.contains_key(process) {
            let pair = Pair::Process(process.clone(), self.it.start(rules, process)?);
            starts.insert(process.clone(), self.number(pair)?);
        }
        Ok(starts.get(process).copied())
    }

    fn follow(&self, from: PairId, cause: Cause) -> Result<PairId, Stop> {
        let (rules, from) = (self.model.rules(), from.0 as usize);
        if let Some(&to) = self.pairs.borrow()[from].1.get(&cause) {
            return Ok(to);
        }
        let mut pair = Pair::clone(&self.pairs.borrow()[from].0);
        match (&mut pair, &cause) {
            (Pair::Healer(pair), Cause::Healer(input)) => pair.step(rules, input)?,
            (Pair::Process(process, own), Cause::Process(action))
                if let Some(input) = &input(action) =>
            {
                let effects = &process.handle(rules, input);
                let step = Step {
                    input,
                    effects,
                    process,
                };
                self.it.step(rules, own, &step)?;
            }
            _ => return Err(Stop::Differs("it has no counterpart to compare".into())),
        }
        let to = self.number(pair)?;
        self.pairs.borrow_mut()[from].1.insert(cause, to);
        Ok(to)
    }

    fn number(&self, pair: Pair<I::State>) -> Result<PairId, Stop> {
        let (mut pairs, mut numbers) = (self.pairs.borrow_mut(), self.numbers.borrow_mut());
        if let Some(&number) = numbers.get(&pair) {
            return Ok(number);
        }
        if let Pair::Healer(pair) = &pair {
            pair.probe(self.model.rules())?;
        }
        let (pair, number) = (Rc::new(pair), PairId(pairs.len() as u32));
        pairs.push((pair.clone(), HashMap::default()));
        numbers.insert(pair, number);
        Ok(number)
    }
}
