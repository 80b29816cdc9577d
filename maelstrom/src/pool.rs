//! Makes a program a function of its past inputs.
//!
//! A process cannot go back, so a step from an earlier point is taken by a new process, which is
//! given the past again. That is the cost of a search. So every outcome is remembered, processes are
//! kept where they stopped, and the next ones start in the background.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use vcube_model::Id;
use vcube_model::user::Breakdown;

use crate::fault::Fault;
use crate::step::{Input, Outcome, Setup};
use crate::worker::{Failed, Limits, Worker};

/// How many processes are kept beyond one for each node, which a walk needs.
const EXTRA_LIVE: usize = 32;

/// The most processes that are started before they are needed, for one node and in all.
const SPARES_EACH: usize = 2;
const SPARES: usize = 32;

/// The most nodes whose latest history is replayed once a search is over.
const LAST_REPLAYS: usize = 4;

/// Names one node's inputs so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct History(usize);

struct Past {
    node: Id,
    /// The history before, and the input that followed it. A start has neither.
    last: Option<(History, Input)>,
    outcome: Outcome,
}

pub struct Pool {
    setup: Arc<Setup>,
    pub limits: Limits,
    pasts: Vec<Past>,
    starts: HashMap<Id, History>,
    steps: HashMap<(History, Input), History>,
    /// The processes and where each stands, the longest unused first.
    live: VecDeque<(History, Worker)>,
    /// The oldest first.
    spares: Vec<(Id, Worker)>,
    pub restarts: u64,
    pub replayed_steps: u64,
}

impl Pool {
    /// Starts the program once and stops it. That shows most faults at once, and lets an
    /// interpreter write its caches, so that all later starts are alike.
    pub fn new(setup: Setup, limits: Limits) -> Result<Self, Breakdown> {
        let mut pool = Self {
            setup: Arc::new(setup),
            limits,
            pasts: Vec::new(),
            starts: HashMap::new(),
            steps: HashMap::new(),
            live: VecDeque::new(),
            spares: Vec::new(),
            restarts: 0,
            replayed_steps: 0,
        };
        pool.fresh(Id(0))?;
        (0..pool.setup.n).for_each(|node| pool.prepare(Id(node), 1));
        Ok(pool)
    }

    pub fn n(&self) -> u32 {
        self.setup.n
    }

    pub fn has(&self, history: History) -> bool {
        history.0 < self.pasts.len()
    }

    /// Gives new processes the latest histories, which a search has had no reason to replay.
    pub fn replay_latest(&mut self, give_up: &dyn Fn() -> bool) -> Result<(), Breakdown> {
        let places = (0..self.pasts.len()).rev();
        let latest = places.unique_by(|&place| self.pasts[place].node);
        let latest = latest.take(LAST_REPLAYS).map(History).collect_vec();
        self.live.clear();
        for history in latest.into_iter().take_while(|_| !give_up()) {
            let worker = self.worker_at(history)?;
            self.live.push_back((history, worker));
        }
        Ok(())
    }

    pub fn outcome(&self, history: History) -> &Outcome {
        &self.pasts[history.0].outcome
    }

    /// The history of `node` once it has started.
    pub fn start(&mut self, node: Id) -> Result<History, Breakdown> {
        if let Some(&known) = self.starts.get(&node) {
            return Ok(known);
        }
        let (worker, outcome) = self.fresh(node)?;
        let history = self.keep(worker, node, None, outcome);
        self.starts.insert(node, history);
        Ok(history)
    }

    /// The history that `input` makes of `from`.
    pub fn step(&mut self, from: History, input: Input) -> Result<History, Breakdown> {
        let last = (from, input);
        if let Some(&known) = self.steps.get(&last) {
            return Ok(known);
        }
        let node = self.pasts[from.0].node;
        let mut worker = self.worker_at(from)?;
        worker.give(last.1.clone());
        let outcome = worker.outcome(&self.limits);
        let outcome = outcome.map_err(|failed| breakdown(node, Some(&last.1), failed))?;
        let history = self.keep(worker, node, Some(last.clone()), outcome);
        self.steps.insert(last, history);
        Ok(history)
    }

    fn keep(
        &mut self,
        worker: Worker,
        node: Id,
        last: Option<(History, Input)>,
        outcome: Outcome,
    ) -> History {
        let history = History(self.pasts.len());
        self.pasts.push(Past {
            node,
            last,
            outcome,
        });
        self.live.push_back((history, worker));
        if self.live.len() > self.setup.n as usize + EXTRA_LIVE {
            self.live.pop_front();
        }
        history
    }

    /// A process that has been given exactly `history`, and has done as the first one did.
    fn worker_at(&mut self, history: History) -> Result<Worker, Breakdown> {
        let (mut at, mut missing) = (history, Vec::new());
        let mut worker = loop {
            let place = self.live.iter().position(|&(stands, _)| stands == at);
            if let Some((_, worker)) = place.and_then(|place| self.live.remove(place)) {
                break worker;
            }
            match &self.pasts[at.0].last {
                Some((before, input)) => {
                    missing.push((at, input.clone()));
                    at = *before;
                }
                None => break self.restart(at)?,
            }
        };
        (missing.iter().rev()).for_each(|(_, input)| worker.give(input.clone()));
        for &(at, _) in missing.iter().rev() {
            self.compare(at, worker.outcome(&self.limits))?;
        }
        Ok(worker)
    }

    /// A new process at `start`. A node that is started twice is likely to be started again.
    fn restart(&mut self, start: History) -> Result<Worker, Breakdown> {
        let node = self.pasts[start.0].node;
        let (worker, outcome) = self.fresh(node)?;
        self.restarts += 1;
        self.compare(start, Ok(outcome))?;
        self.prepare(node, (SPARES / self.setup.n as usize).clamp(1, SPARES_EACH));
        Ok(worker)
    }

    /// Sees that `wanted` processes of `node` are ready or starting, as far as there is room.
    fn prepare(&mut self, node: Id, wanted: usize) {
        let ready = self.spares.iter().filter(|(id, _)| *id == node).count();
        for _ in (ready..wanted).take(SPARES.saturating_sub(self.spares.len())) {
            let spare = Worker::start(&self.setup, node).ok();
            self.spares.extend(spare.map(|spare| (node, spare)));
        }
    }

    fn fresh(&mut self, node: Id) -> Result<(Worker, Outcome), Breakdown> {
        let worker = match self.spares.iter().position(|(id, _)| *id == node) {
            Some(place) => Ok(self.spares.remove(place).1),
            None => Worker::start(&self.setup, node).map_err(|fault| (fault, String::new())),
        };
        let started = worker.and_then(|mut it| it.outcome(&self.limits).map(|first| (it, first)));
        started.map_err(|failed| breakdown(node, None, failed))
    }

    fn compare(&mut self, at: History, replayed: Result<Outcome, Failed>) -> Result<(), Breakdown> {
        self.replayed_steps += 1;
        let past = &self.pasts[at.0];
        let failed = match replayed {
            Ok(second) if second.is_like(&past.outcome) => return Ok(()),
            Ok(second) => {
                let (first, second) = (past.outcome.to_string(), second.to_string());
                (Fault::Differs { first, second }, String::new())
            }
            Err(failed) => failed,
        };
        let input = past.last.as_ref().map(|(_, input)| input);
        Err(breakdown(past.node, input, failed))
    }
}

fn breakdown(node: Id, input: Option<&Input>, (fault, stderr): Failed) -> Breakdown {
    let input = input.map_or_else(|| "its start".into(), Input::to_string);
    fault.breakdown(Some((node, input)), stderr)
}
