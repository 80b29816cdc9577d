//! Spot checks of the two things that a verdict on a user's handler takes on trust: that it is a
//! function of its requests, and that states with equal keys behave alike.
//!
//! The search asks one program about every process in every run, so whatever that program keeps is a
//! mixture that no deployment has. Here each *life*, the inputs of one process in one run, is given to
//! a program of its own, which has to answer as the search was answered.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use itertools::Itertools;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::protocols::user::{Answer, Deployment, HandlerError, Request, excerpt, impurity};
use crate::search::Confirmation;
use crate::search::walks::Mood;
use crate::terms::{Action, Json};
use crate::worlds::links::fairness::Move;
use crate::worlds::links::{Step, System, Trigger};
use crate::worlds::{SnapshotId, World};

/// The random runs whose lives are candidates, half of them with no fault.
const RUNS: u64 = 16;
/// The lives that are always confirmed, of runs with no fault and again of the others.
const LIVES: usize = 5;
/// In a table of at most so many steps, each is then confirmed at the end of a life, for this long.
const SMALL_TABLE: usize = 2000;
const EXTRA_TIME: Duration = Duration::from_secs(1);
/// How many other steps of its process a program is asked about once its life is over.
const AFTERLIFE: usize = 200;
/// The most questions that are put to states which were merged by their keys.
const KEY_CHECKS: usize = 10_000;

type Life = Vec<Move>;

pub(super) struct Confirmer<'a> {
    system: &'a System,
    /// Whether to leave out what is not essential, and whether to stop even that.
    is_late: &'a (dyn Fn() -> bool + Sync),
    gives_up: &'a (dyn Fn() -> bool + Sync),
    programs: AtomicU64,
    answers: AtomicU64,
}

/// Confirms the lives in `runs`, and others. Gives `is_complete` false if it had to give up.
pub(super) fn confirm(
    system: &System,
    runs: &[&[Action]],
    threads: usize,
    is_late: &(dyn Fn() -> bool + Sync),
    gives_up: &(dyn Fn() -> bool + Sync),
) -> Result<Confirmation, HandlerError> {
    let (programs, answers) = Default::default();
    let it = Confirmer {
        system,
        is_late,
        gives_up,
        programs,
        answers,
    };
    let mut covered = FxHashSet::default();
    let mut lives = it.of_random_runs(&mut covered)?;
    for run in runs {
        let found = it.lives(|state, step| system.step(state, run.get(step)?));
        lives.extend(most_novel(found, LIVES, &mut covered));
    }
    let (essential, others) = (lives.len(), it.steps_by_process());
    if others.iter().map(Vec::len).sum::<usize>() <= SMALL_TABLE {
        lives.extend(most_novel(it.shortest_lives(), usize::MAX, &mut covered));
    }

    let (next, started, failure) = (AtomicUsize::new(0), Instant::now(), Mutex::new(None));
    let failure = || failure.lock().unwrap_or_else(PoisonError::into_inner);
    let work = |program: Deployment| {
        while failure().is_none() {
            let place = next.fetch_add(1, Relaxed);
            let is_wanted = place < essential || started.elapsed() < EXTRA_TIME && !is_late();
            let Some(life) = lives.get(place).filter(|_| is_wanted) else {
                break;
            };
            if let Err(error) = it.relive(program.again(), life, &others[life[0].id.index()], place)
            {
                failure().get_or_insert(error);
            }
        }
    };
    std::thread::scope(|scope| {
        let (runner, work) = (&system.table.automaton, &work);
        for program in (1..threads.min(4)).map(|_| runner.deploy()) {
            scope.spawn(move || work(program));
        }
        let audited = runner.audit(is_late);
        work(runner.deploy());
        audited
    })?;
    failure().take().map_or(Ok(()), Err)?;
    Ok(Confirmation {
        keys: it.check_keys()?,
        programs: it.programs.load(Relaxed),
        answers: it.answers.load(Relaxed),
        is_complete: !gives_up(),
    })
}

/// Up to `most` lives, each with the most steps that are not yet `covered`.
fn most_novel(mut lives: Vec<Life>, most: usize, covered: &mut FxHashSet<Move>) -> Vec<Life> {
    let next = || {
        let novelty = |life: &Life| {
            life.iter()
                .filter(|it| !covered.contains(it))
                .unique()
                .count()
        };
        lives.retain(|life| novelty(life) > 0);
        let life = lives.swap_remove(lives.iter().position_max_by_key(|it| novelty(it))?);
        covered.extend(&life);
        Some(life)
    };
    std::iter::from_fn(next).take(most.min(128)).collect()
}

impl Confirmer<'_> {
    /// The lives in the run whose steps `next` gives, up to any step that has no answer.
    fn lives(
        &self,
        mut next: impl FnMut(&<System as World>::State, usize) -> Option<Step>,
    ) -> Vec<Life> {
        let (system, mut state, mut ended) = (self.system, self.system.initial(), Vec::new());
        let mut lives = vec![Life::new(); system.instance().n as usize];
        for count in 0.. {
            let Some(step) = next(&state, count) else {
                break;
            };
            match step {
                _ if system.edge(&state, step).is_some_and(|it| !it.lowers_rank) => break,
                Step::Local(id, Trigger::Crash, _) => {
                    ended.push(std::mem::take(&mut lives[id.index()]))
                }
                Step::Local(id, trigger, way) => {
                    let from = state.snapshot(id);
                    lives[id.index()].push(Move {
                        id,
                        from,
                        trigger,
                        way,
                    });
                }
                _ => {}
            }
            system.apply(&mut state, step);
        }
        ended.into_iter().chain(lives).collect()
    }

    fn of_random_runs(&self, covered: &mut FxHashSet<Move>) -> Result<Vec<Life>, HandlerError> {
        let (system, mut chosen) = (self.system, Vec::new());
        let longest = system.instance().longest_run() as usize / 8;
        for has_faults in [false, true] {
            let lives = (0..RUNS / 2).flat_map(|number| {
                let mut mood = Mood::new(number, 0, system.rules());
                self.lives(|state, count| {
                    let goes_on = count < longest && !(self.gives_up)();
                    goes_on.then(|| mood.link_step(system, state, has_faults))?
                })
            });
            chosen.extend(most_novel(lives.collect(), LIVES, covered));
        }
        system
            .table
            .automaton
            .failure()
            .cloned()
            .map_or(Ok(chosen), Err)
    }

    /// The whole steps from `from` that have an answer, each with where it leads.
    fn steps_from(&self, from: SnapshotId) -> impl Iterator<Item = (Move, SnapshotId)> {
        let (table, id) = (
            &self.system.table,
            self.system.table.local(from).snapshot.id,
        );
        table
            .local(from)
            .events()
            .into_iter()
            .filter_map(move |(trigger, way)| {
                let edge = table.edge(from, (trigger, way));
                (trigger != Trigger::Crash && edge.lowers_rank && edge.notes.options.is_empty())
                    .then_some((
                        Move {
                            id,
                            from,
                            trigger,
                            way,
                        },
                        edge.to,
                    ))
            })
    }

    fn steps_by_process(&self) -> Vec<Vec<Move>> {
        let mut all = vec![Vec::new(); self.system.instance().n as usize];
        for (step, _) in self
            .system
            .table
            .snapshots()
            .flat_map(|it| self.steps_from(it))
        {
            all[step.id.index()].push(step);
        }
        all
    }

    /// For each step of the table, the shortest life that ends with it.
    fn shortest_lives(&self) -> Vec<Life> {
        let (table, start) = (&self.system.table, self.system.initial());
        let is_new = |&it: &SnapshotId| {
            table
                .local(it)
                .snapshot
                .process
                .as_ref()
                .is_some_and(|it| it.is_new)
        };
        let founders = self.system.everyone.iter().map(|id| start.snapshot(id));
        let mut queue: VecDeque<_> = founders.chain(table.snapshots().filter(is_new)).collect();
        let mut pasts: FxHashMap<_, _> = queue.iter().map(|&it| (it, Life::new())).collect();
        let mut lives = Vec::new();
        while let Some(from) = queue.pop_front() {
            for (step, to) in self.steps_from(from) {
                let life = [&pasts[&from][..], &[step]].concat();
                pasts.entry(to).or_insert_with(|| {
                    queue.push_back(to);
                    life.clone()
                });
                lives.push(life);
            }
        }
        lives
    }

    fn state(&self, at: SnapshotId) -> Option<Json> {
        (self.system.table.local(at).snapshot.process.as_ref())?
            .kept
            .state
            .clone()
    }

    fn relive(
        &self,
        mut program: Deployment,
        life: &Life,
        others: &[Move],
        number: usize,
    ) -> Result<(), HandlerError> {
        let mut state = None;
        self.programs.fetch_add(program.is_fresh().into(), Relaxed);
        for &step in life.iter().take_while(|_| !(self.gives_up)()) {
            state = self.ask(&mut program, step, state)?;
        }
        // This program has seen far less than the search's, so it may still show a difference.
        let (mut others, random) = (
            others.to_vec(),
            &mut ChaCha8Rng::seed_from_u64(number as u64),
        );
        for &step in others
            .partial_shuffle(random, AFTERLIFE)
            .0
            .iter()
            .take_while(|_| !(self.is_late)())
        {
            self.ask(&mut program, step, self.state(step.from))?;
        }
        Ok(())
    }

    /// Has each state that was taken for another, because of its key, take that one's steps.
    fn check_keys(&self) -> Result<u64, HandlerError> {
        let table = &self.system.table;
        let mut namesakes = table.diary().namesakes.iter().cloned().collect_vec();
        namesakes.shuffle(&mut ChaCha8Rng::seed_from_u64(0));
        let steps = namesakes
            .iter()
            .flat_map(|(at, state)| self.steps_from(*at).map(move |it| (it.0, state)));
        let (mut program, mut count) = (table.automaton.deploy(), 0);
        for (step, state) in steps.take(KEY_CHECKS).take_while(|_| !(self.is_late)()) {
            self.ask(&mut program, step, state.clone())?;
            count += 1;
        }
        Ok(count)
    }

    /// Takes `step` from `state`, which stands for its snapshot, and gives the next state.
    fn ask(
        &self,
        program: &mut Deployment,
        step: Move,
        state: Option<Json>,
    ) -> Result<Option<Json>, HandlerError> {
        let (table, from) = (
            &self.system.table,
            &self.system.table.local(step.from).snapshot,
        );
        let mut next = None;
        for way in table.prefixes(step.way).collect_vec().into_iter().rev() {
            let question = table
                .question(from, step.trigger, way)
                .expect("a handler runs");
            let request = question.put(&table.rules, state.clone());
            let mut answer = program.ask(&request)?;
            self.answers.fetch_add(1, Relaxed);
            if answer.choose.is_none() {
                answer.disk =
                    (answer.disk.or(from.record.log().disk.clone())).and_then(Json::unless_null);
            }
            let searched = table.answer(table.edge(step.from, (step.trigger, way)));
            if !searched.is_like(&answer) {
                return Err(self.blame(step, &request, &searched, &answer));
            }
            next = answer.state.unless_null();
        }
        Ok(next)
    }

    fn blame(
        &self,
        step: Move,
        request: &Request,
        searched: &Answer,
        answer: &Answer,
    ) -> HandlerError {
        let table = &self.system.table;
        let cause = match self.state(step.from) {
            own if own == request.state => impurity(
                ", the second from a newly started program",
                searched,
                answer,
            ),
            own => format!(
                "gave two states the same `key`, but they answer one input differently; the key must \
                 hold all that later steps depend on, and the handler must keep nothing outside \
                 `state`\n  other state: {}\n  its answer:  {}\n  this answer: {}",
                excerpt(own.as_ref().map_or("null", Json::as_str)),
                excerpt(&searched.line()),
                excerpt(&answer.line()),
            ),
        };
        table.automaton.blame(cause, request, String::new())
    }
}
