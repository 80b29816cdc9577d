//! What a caller hears while a check runs.

use std::time::Duration;

use super::watchdog::Observer;
use super::{Options, minimise};
use crate::search::reduction::Dropped;
use crate::terms::{Action, Counterexample};
use crate::worlds::Model;

/// How far a running search has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The states so far.
    pub states: u64,
    /// The time so far.
    pub elapsed: Duration,
    /// The resident memory of the process, in bytes.
    pub memory: u64,
    /// Whether the search is over, and the answers of a user's handler are being confirmed.
    pub is_confirming: bool,
}

/// News from [`Model::check`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// Comes many times a second.
    Progress(&'a Progress),
    /// Comes once for each violated claim, as soon as the unreduced model confirms it.
    #[non_exhaustive]
    Violation {
        /// The property's name, or `acyclic`.
        name: &'a str,
        /// The run as it was found. The report has a shortened one.
        counterexample: &'a Counterexample,
    },
    /// The handlers break a fact that a reduction relies on, so the search starts again without it.
    Dropped(&'a Dropped),
}

/// Turns what a search sees into events.
pub(super) struct Announcer<'a> {
    model: &'a Model,
    options: &'a Options,
    on_event: &'a mut dyn FnMut(Event),
    /// The places of the claims that have been announced.
    announced: Vec<usize>,
}

impl<'a> Announcer<'a> {
    pub fn new(model: &'a Model, options: &'a Options, on_event: &'a mut dyn FnMut(Event)) -> Self {
        Self {
            model,
            options,
            on_event,
            announced: Vec::new(),
        }
    }
}

impl Observer for Announcer<'_> {
    fn progress(&mut self, progress: &Progress) {
        (self.on_event)(Event::Progress(progress));
    }

    fn found(&mut self, place: usize, run: &[Action]) {
        // What becomes of a run that is not confirmed is settled once the search is over.
        if !self.announced.contains(&place)
            && let Some(run) = &minimise::carry_over(self.model, place, run)
            && let Ok(counterexample) = &minimise::confirm(self.model, place, run, || true)
        {
            self.announced.push(place);
            (self.on_event)(Event::Violation {
                name: self.model.claim_name(place),
                counterexample,
            });
        }
    }

    fn dropped(&mut self, dropped: &Dropped) {
        (self.on_event)(Event::Dropped(dropped));
    }

    fn is_decisive(&self, place: usize) -> bool {
        let name = self.model.claim_name(place);
        self.options.fail_fast && self.options.tolerated.iter().all(|other| other != name)
    }
}
