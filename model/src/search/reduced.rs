//! A reduced check: search, audit, and search again without any rule that the audit drops.
//!
//! The instance may be searched through *stand-ins*, which have all of its runs and are cheaper:
//! unordered channels for FIFO ones, and each source alone for all at once. What holds of them
//! holds of it. A run that they find counts only if it carries over to the instance.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::reduction::{BASE_BUDGET, Reduced, sessions, streams};
use super::space::Space;
use super::walks::aimed::Walker;
use super::watchdog::Watchdog;
use super::{Audit, CheckError, Findings, Reduction, Walks, exhaustive, minimise, walks};
use crate::protocols::healer::Healers;
use crate::protocols::process::Processes;
use crate::terms::{Channels, Instance, Witness};
use crate::worlds::{Model, System};

/// The most random runs that look for the witnesses which a short cut leaves in doubt.
const MAX_WITNESS_WALKS: u64 = 1024;

struct Passes<'a, 'b> {
    model: &'a Model,
    threads: usize,
    dog: &'a mut Watchdog<'b>,
    findings: Findings,
    audit: Audit,
    /// Starts with the first audit.
    walker: Option<Walker>,
    /// Whether to use stand-ins and pruning. Either can leave a question open.
    takes_short_cuts: bool,
}

pub(super) fn search(
    model: &Model,
    threads: usize,
    dog: &mut Watchdog,
) -> Result<(Findings, Audit), CheckError> {
    let mut passes = Passes {
        model,
        threads,
        dog,
        findings: Findings::none(model.properties().len()),
        audit: Audit::default(),
        walker: None,
        takes_short_cuts: true,
    };
    while passes.pass()? == Next::Repeat {}
    let (mut findings, mut audit) = (passes.findings, passes.audit);
    audit.complete &= findings.complete;
    if let Some(walker) = passes.walker.filter(|_| findings.complete) {
        walker.finish(&mut findings, &mut audit, dog)?;
    }
    Ok((findings, audit))
}

/// Searches the whole graph of a built-in tree or broadcast.
pub(super) fn unreduced(
    model: &Model,
    threads: usize,
    dog: &mut Watchdog,
) -> Result<Findings, CheckError> {
    let (rules, all) = (model.rules().clone(), model.properties());
    match model.instance().heals() {
        true => exhaustive::search(
            &Arc::new(System::new(Healers, rules, all)),
            all,
            threads,
            dog,
        ),
        false => exhaustive::search(
            &Arc::new(System::new(Processes, rules, all)),
            all,
            threads,
            dog,
        ),
    }
}

#[derive(PartialEq)]
enum Next {
    Stop,
    Repeat,
}

impl Passes<'_, '_> {
    fn is_allowed(&self, rule: Reduction) -> bool {
        let is_short_cut = matches!(
            rule,
            Reduction::SeparateStreams | Reduction::ForegoneDeliveries
        );
        (self.takes_short_cuts || !is_short_cut)
            && self.audit.dropped.iter().all(|d| d.rule != rule)
    }

    /// The channels to search. Without movers, the unordered graph is the larger.
    fn channels(&self) -> Channels {
        let instance = self.model.instance();
        let has_movers = instance.is_repaired_broadcast() && self.is_allowed(Reduction::NowOrNever);
        match self.takes_short_cuts && has_movers {
            true => Channels::Unordered,
            false => instance.channels,
        }
    }

    fn stand_ins(&self) -> Vec<Instance> {
        let instance = self.model.instance().clone();
        if !(streams::apply_to(&instance) && self.is_allowed(Reduction::SeparateStreams)) {
            return vec![instance];
        }
        let alone = |&source| Instance {
            sources: vec![source],
            ..instance.clone()
        };
        instance.sources.iter().map(alone).collect()
    }

    fn pass(&mut self) -> Result<Next, CheckError> {
        let heals = self.model.instance().heals();
        if !self.is_allowed(Reduction::All) || heals && !self.audit.dropped.is_empty() {
            return self.unreduced_pass();
        } else if heals {
            return self.healing_pass();
        }
        let (model, channels, stand_ins) = (self.model, self.channels(), self.stand_ins());
        let is_split = stand_ins.len() > 1;
        let budget = BASE_BUDGET
            / if is_split {
                2 * stand_ins.len() as u64
            } else {
                1
            };
        let (mut streams, mut in_doubt) = (Vec::new(), 0);
        self.audit.complete = true;
        for instance in stand_ins {
            let (mut rules, properties) = (model.rules().clone(), model.properties());
            rules.instance = instance;
            let space = Arc::new(Reduced::new(rules, channels, properties, |r| {
                self.is_allowed(r)
            }));
            let found = exhaustive::search(&space, properties, self.threads, self.dog)?;
            self.findings.states += found.states;
            self.findings.steps += found.steps;
            match channels == model.instance().channels {
                true => self.findings.witnessed |= found.witnessed,
                false => in_doubt |= found.witnessed,
            }
            if !self.carry_over(&found) {
                return self.go_the_long_way();
            }
            if !found.complete || self.findings.is_all_violated() {
                return Ok(Next::Stop);
            }
            let audited = Arc::clone(&space);
            if let Some(next) = self.audit(move |stop| audited.audit(found.steps, budget, stop))? {
                return Ok(next);
            }
            if space.prunes {
                in_doubt |= space.witnessed() | Witness::Rest.bit();
            }
            streams.extend(is_split.then(|| space.stream()));
        }
        if is_split {
            let (rules, budget) = (model.rules().clone(), BASE_BUDGET / 2);
            let audit = move |stop: &_| streams::audit(&rules, &streams, budget, stop);
            if let Some(next) = self.audit(audit)? {
                return Ok(next);
            }
        }
        if !self.find_witnesses(in_doubt)? {
            return self.go_the_long_way();
        }
        self.findings.complete = self.findings.runaway.is_none();
        Ok(Next::Stop)
    }

    /// With cuts there are no stand-ins, and the rules stand or fall together.
    fn healing_pass(&mut self) -> Result<Next, CheckError> {
        let (rules, properties) = (self.model.rules().clone(), self.model.properties());
        let space = Arc::new(sessions::Reduced::new(rules, properties));
        let found = exhaustive::search(&space, properties, self.threads, self.dog)?;
        let next = self.audit(move |stop| space.audit(found.steps, stop))?;
        if next != Some(Next::Repeat) {
            self.findings = found;
            self.findings.complete &= next.is_none();
        }
        Ok(next.unwrap_or(Next::Stop))
    }

    fn unreduced_pass(&mut self) -> Result<Next, CheckError> {
        // The whole graph can be vast, and a depth-first search is slow to reach an early fault.
        if let Some(walker) = self.walker.take() {
            let walked = walker.wait(self.findings.states, self.dog)?;
            self.audit.walks = walked.states;
            self.carry_over(&walked);
            let is_decisive = |(place, _)| self.dog.observer.is_decisive(place);
            if self.findings.is_all_violated() || self.findings.found().any(is_decisive) {
                self.findings.states += walked.steps;
                self.findings.steps += walked.steps;
                return Ok(Next::Stop);
            }
        }
        let mut found = unreduced(self.model, self.threads, self.dog)?;
        if found.adopt(self.findings.clone()) && found.complete {
            let cause = "a finished search missed a violation that was found before it";
            return Err(CheckError::Internal(cause.into()));
        }
        self.findings.states += found.states;
        self.findings.steps += found.steps;
        self.findings.witnessed |= found.witnessed;
        (self.findings.complete, self.audit.complete) = (found.complete, true);
        match self.carry_over(&found) {
            true => Ok(Next::Stop),
            false => Err(CheckError::unconfirmed()),
        }
    }

    fn go_the_long_way(&mut self) -> Result<Next, CheckError> {
        match std::mem::take(&mut self.takes_short_cuts) {
            true => Ok(Next::Repeat),
            false => Err(CheckError::unconfirmed()),
        }
    }

    /// Keeps the runs in `found` that violate the instance too, and says whether all do.
    fn carry_over(&mut self, found: &Findings) -> bool {
        let mut has_all = true;
        for (place, run) in found.found() {
            let Findings { runs, runaway, .. } = &mut self.findings;
            let kept = runs.get_mut(place).unwrap_or(runaway);
            if kept.is_none() {
                *kept = minimise::carry_over(self.model, place, run);
            }
            match kept {
                Some(run) => self.dog.observer.found(place, run),
                None => has_all = false,
            }
        }
        has_all
    }

    /// Runs an audit within the search's limits. Gives `None` if the pass can go on.
    fn audit(
        &mut self,
        audit: impl FnOnce(&AtomicBool) -> Audit + Send + 'static,
    ) -> Result<Option<Next>, CheckError> {
        let (model, stop) = (self.model, self.dog.stop_flag());
        self.walker.get_or_insert_with(|| {
            let (rules, all) = (model.rules().clone(), model.properties());
            match model.instance().heals() {
                true => Walker::start(System::new(Healers, rules, all), all, stop),
                false => Walker::start(System::new(Processes, rules, all), all, stop),
            }
        });
        let (stop, mut next) = (self.dog.stop_flag(), None);
        let audit = self.dog.run(self.findings.states, move || audit(&stop))?;
        self.audit.checks += audit.checks;
        self.audit.complete &= audit.complete;
        for dropped in audit.dropped {
            self.dog.drop_rule(&dropped);
            self.audit.dropped.push(dropped);
            next = Some(Next::Repeat);
        }
        Ok(match self.dog.stop_flag().load(Relaxed) {
            true => Some(Next::Stop),
            false => next,
        })
    }

    /// Takes random runs of the instance until it has `wanted`, and says whether it has.
    fn find_witnesses(&mut self, wanted: u32) -> Result<bool, CheckError> {
        let mut count = 4;
        while wanted & !self.findings.witnessed != 0 {
            if count > MAX_WITNESS_WALKS {
                return Ok(false);
            }
            let walks = Walks { count, seed: count };
            let found = walks::search(self.model, walks, self.threads, self.dog)?;
            self.findings.witnessed |= found.witnessed;
            self.carry_over(&found);
            count *= 2;
        }
        Ok(true)
    }
}
