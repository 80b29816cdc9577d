//! Spot checks of the two things that a verdict on a user's handler takes on trust: that it is a
//! function of its requests, and that states with equal keys behave alike.
//!
//! The search asks one program about every process in every run, so whatever that program keeps is a
//! mixture that no deployment has. Here fresh programs have to answer as the search was answered.

mod errands;
mod examinee;
mod keys;

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::protocols::user::HandlerError;
use crate::search::Confirmation;
use crate::terms::Action;
use crate::worlds::links::System;
use errands::{Errand, Errands};
use examinee::Examinee;

/// The most programs that run at once.
const MAX_PROGRAMS: usize = 4;
/// So many of the shortest lives are always confirmed, and more until this much time has gone.
const SHORT_LIVES: usize = 6;
const EXTRA_TIME: Duration = Duration::from_secs(1);

type Signal<'a> = &'a (dyn Fn() -> bool + Sync);

struct Confirmer<'a> {
    system: &'a System,
    threads: usize,
    is_late: Signal<'a>,
    gives_up: Signal<'a>,
    /// Whether something essential was left out.
    is_cut_short: AtomicBool,
    programs: AtomicU64,
    answers: AtomicU64,
}

/// Confirms the lives in `runs`, and others. What is essential comes first, and ends only if it
/// `gives_up`, which leaves the confirmation incomplete. The rest ends once it `is_late`.
pub(super) fn confirm(
    system: &System,
    runs: &[&[Action]],
    threads: usize,
    is_late: Signal,
    gives_up: Signal,
) -> Result<Confirmation, HandlerError> {
    let (started, runner) = (Instant::now(), &system.table.automaton);
    let (is_cut_short, programs, answers) = Default::default();
    let it = Confirmer {
        system,
        threads,
        is_late,
        gives_up,
        is_cut_short,
        programs,
        answers,
    };
    let (must, may) = (|| it.goes_on(true), || it.goes_on(false));
    let mut errands = Errands::new(system);
    let essential = errands.essential(runs, must);
    runner.failure().cloned().map_or(Ok(()), Err)?;
    it.run(&essential, true, |_| true)?;
    let mut keys = keys::Checks::new(system, &it.answers);
    keys.take_single_steps(must, may)?;

    if may() && runner.can_fork() {
        it.run(&errands.sweeps(), false, |_| true)?;
    }
    if may() {
        let is_wanted = |place| place < SHORT_LIVES || started.elapsed() < EXTRA_TIME;
        it.run(&errands.shortest_lives(), false, is_wanted)?;
    }
    keys.take_long_ways(may)?;
    // For a program, the sweeps have done what the audit would.
    if !runner.can_fork() {
        runner.audit(is_late)?;
    }
    runner.dismiss()?;
    Ok(Confirmation {
        keys: keys.count(),
        programs: it.programs.load(Relaxed),
        answers: it.answers.load(Relaxed),
        is_complete: !it.is_cut_short.load(Relaxed),
    })
}

/// A timed handler already gives each life to a program of its own, and compares the answers.
pub(super) fn timed(
    system: &System,
    gives_up: &dyn Fn() -> bool,
) -> Result<Confirmation, HandlerError> {
    let (programs, answers) = system.table.automaton.confirm_timed(gives_up)?;
    Ok(Confirmation {
        programs,
        answers,
        keys: 0,
        is_complete: !gives_up(),
    })
}

impl Confirmer<'_> {
    /// Whether there is time for one more question.
    fn goes_on(&self, is_essential: bool) -> bool {
        if !is_essential {
            return !(self.is_late)();
        }
        let gives_up = (self.gives_up)();
        self.is_cut_short.fetch_or(gives_up, Relaxed);
        !gives_up
    }

    /// Gives each of `batch` that `is_wanted`, by its place, to a program of its own.
    fn run(
        &self,
        batch: &[Errand],
        is_essential: bool,
        is_wanted: impl Fn(usize) -> bool + Sync,
    ) -> Result<(), HandlerError> {
        let (next, failure) = (AtomicUsize::new(0), Mutex::new(None));
        let failure = || failure.lock().unwrap_or_else(PoisonError::into_inner);
        let work = || {
            while failure().is_none() {
                let place = next.fetch_add(1, Relaxed);
                let is_due = |_: &_| is_wanted(place) && self.goes_on(is_essential);
                let Some(errand) = batch.get(place).filter(is_due) else {
                    break;
                };
                let program = self.system.table.automaton.deploy();
                self.programs.fetch_add(program.is_fresh().into(), Relaxed);
                let examinee = Examinee::new(self.system, program, &self.answers);
                if let Err(error) = self.send(examinee, errand, is_essential) {
                    failure().get_or_insert(error);
                }
            }
        };
        std::thread::scope(|scope| {
            for _ in 1..self.threads.min(MAX_PROGRAMS).min(batch.len()) {
                scope.spawn(work);
            }
            work();
        });
        failure().take().map_or(Ok(()), Err)
    }

    fn send(
        &self,
        mut examinee: Examinee,
        errand: &Errand,
        is_essential: bool,
    ) -> Result<(), HandlerError> {
        let (Errand::Life(steps) | Errand::Sweep(steps), mut state) = (errand, None);
        for &step in steps.iter().take_while(|_| self.goes_on(is_essential)) {
            if let Errand::Sweep(_) = errand {
                state = self.system.table.state(step.from);
            }
            state = examinee.take(step, state)?;
        }
        Ok(())
    }
}
