//! A node on a thread of its own, which can start while we do other work, and be given up on.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use vcube_model::Id;

use crate::fault::Fault;
use crate::node::Node;
use crate::step::{Input, Outcome, Setup};
use crate::tracer::Switch;

/// How long a step may still take once the search is interrupted.
const GRACE: Duration = Duration::from_secs(1);

/// How many programs are starting. They share the cores, so a step is not charged for their time.
static STARTING: AtomicU32 = AtomicU32::new(0);

/// A fault, and the end of the program's stderr.
pub type Failed = (Fault, String);

/// How long to wait for a step, in real time.
#[derive(Clone)]
pub struct Limits {
    pub timeout: Duration,
    pub cancel: Arc<AtomicBool>,
}

/// Dropping it ends the program, and returns once nothing of it is left.
pub struct Worker {
    inputs: Option<Sender<Input>>,
    outcomes: Receiver<Result<Outcome, Failed>>,
    switch: Switch,
    thread: Option<JoinHandle<()>>,
}

impl Worker {
    /// Starts `id`, whose first outcome is that of its start.
    pub fn start(setup: &Arc<Setup>, id: Id) -> Result<Self, Fault> {
        let (inputs, to_take) = mpsc::channel();
        let (taken, outcomes) = mpsc::channel();
        let switch = Switch::default();
        let (setup, own_switch) = (Arc::clone(setup), switch.clone());
        let work = move || {
            let failed = match Node::new(setup, id, &own_switch) {
                Ok(mut node) => {
                    (serve(&mut node, &to_take, &taken).err()).map(|fault| (fault, node.stderr()))
                }
                Err(fault) => Some((fault, String::new())),
            };
            _ = failed.map(|failed| taken.send(Err(failed)));
        };
        Ok(Self {
            inputs: Some(inputs),
            outcomes,
            switch,
            thread: Some(thread::Builder::new().spawn(work).map_err(Fault::Start)?),
        })
    }

    /// Queues an input. If the node has failed, its next outcome says how.
    pub fn give(&self, input: Input) {
        _ = self.inputs.as_ref().map(|inputs| inputs.send(input));
    }

    /// Waits for its next outcome.
    pub fn outcome(&mut self, limits: &Limits) -> Result<Outcome, Failed> {
        let mut left = limits.timeout;
        let fault = loop {
            let slice = left.min(GRACE);
            match self.outcomes.recv_timeout(slice) {
                Ok(outcome) => return outcome,
                Err(RecvTimeoutError::Disconnected) => {
                    break Fault::Tracing(io::Error::other("its tracer has stopped"));
                }
                Err(_) if limits.cancel.load(Relaxed) => break Fault::Interrupted,
                Err(_) if left == slice => break Fault::Spins(limits.timeout),
                Err(_) => left -= slice / (STARTING.load(Relaxed) / 2).max(1),
            }
        };
        Err((fault, self.stop()))
    }

    /// Ends the program, and gives its stderr if it was in the middle of a step.
    fn stop(&mut self) -> String {
        self.inputs = None;
        self.switch.turn_off();
        _ = self.thread.take().map(JoinHandle::join);
        let failed = self.outcomes.try_iter().find_map(Result::err);
        failed.map(|(_, stderr)| stderr).unwrap_or_default()
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.stop();
    }
}

fn serve(
    node: &mut Node,
    inputs: &Receiver<Input>,
    outcomes: &Sender<Result<Outcome, Failed>>,
) -> Result<(), Fault> {
    STARTING.fetch_add(1, Relaxed);
    let started = node.start();
    STARTING.fetch_sub(1, Relaxed);
    _ = outcomes.send(Ok(started?));
    for input in inputs {
        _ = outcomes.send(Ok(node.step(&input)?));
    }
    Ok(())
}
