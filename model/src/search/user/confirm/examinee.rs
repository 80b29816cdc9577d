//! Holds a program to the answers that the search was given.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use itertools::Itertools;

use crate::protocols::user::{Answer, Deployment, HandlerError, Request, excerpt, impurity};
use crate::terms::Json;
use crate::worlds::SnapshotId;
use crate::worlds::links::fairness::Move;
use crate::worlds::links::{System, Table, Trigger};

impl Table {
    /// The state in which the search asked about `at`.
    pub(super) fn state(&self, at: SnapshotId) -> Option<Json> {
        let memory = self.local(at).snapshot.process.as_ref()?;
        memory.kept.state.clone()
    }

    /// The whole steps from `from` that have an answer, each with where it leads.
    pub(super) fn answered(&self, from: SnapshotId) -> impl Iterator<Item = (Move, SnapshotId)> {
        let (id, events) = (self.local(from).snapshot.id, self.local(from).events());
        (events.into_iter().sorted()).filter_map(move |(trigger, way)| {
            let edge = self.edge(from, (trigger, way));
            let step = Move {
                id,
                from,
                trigger,
                way,
            };
            (trigger != Trigger::Crash && edge.lowers_rank && edge.notes.options.is_empty())
                .then_some((step, edge.to))
        })
    }
}

/// One program, and a count of the answers that have been compared.
pub(super) struct Examinee<'a> {
    table: &'a Table,
    program: Deployment<'a>,
    answers: &'a AtomicU64,
}

impl<'a> Examinee<'a> {
    pub fn new(system: &'a System, program: Deployment<'a>, answers: &'a AtomicU64) -> Self {
        let table = &system.table;
        Self {
            table,
            program,
            answers,
        }
    }

    /// Takes `step` from `state`, which stands for its snapshot, and gives the next state.
    pub fn take(&mut self, step: Move, state: Option<Json>) -> Result<Option<Json>, HandlerError> {
        let (table, mut next) = (self.table, None);
        let from = &table.local(step.from).snapshot;
        for way in table.prefixes(step.way).collect_vec().into_iter().rev() {
            let question = table.question(from, step.trigger, way);
            let request = (question.expect("a handler runs")).put(&table.rules, state.clone());
            let mut answer = self.program.ask(&request)?;
            self.answers.fetch_add(1, Relaxed);
            if answer.choose.is_none() {
                let disk = answer.disk.or_else(|| from.record.log().disk.clone());
                answer.disk = disk.and_then(Json::unless_null);
            }
            let searched = table.answer(table.edge(step.from, (step.trigger, way)));
            if !searched.is_like(&answer) {
                return Err(self.blame(step, &request, &searched, &answer));
            }
            next = answer.state.unless_null();
        }
        Ok(next)
    }

    fn blame(&self, step: Move, request: &Request, first: &Answer, now: &Answer) -> HandlerError {
        let own = self.table.state(step.from);
        let cause = if own != request.state {
            format!(
                "gave two states the same `key`, but they answer one input differently; the key must \
                 hold all that later steps depend on, and the handler must keep nothing outside \
                 `state`\n  other state: {}\n  its answer:  {}\n  this answer: {}",
                excerpt(own.as_ref().map_or("null", Json::as_str)),
                excerpt(&first.line()),
                excerpt(&now.line()),
            )
        } else if self.program.is_fresh() {
            impurity(", the second from a newly started program", first, now)
        } else {
            impurity("", first, now)
        };
        self.table.automaton.blame(cause, request, String::new())
    }
}
