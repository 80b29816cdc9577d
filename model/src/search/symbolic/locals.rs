//! The histories of one layer, and the steps between them.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::diagram::Value;
use super::fate::{Fate, Kind, Leap};
use super::history::{History, Letter, Mail, Numbering, Post, Stamp};
use super::subject::Subject;
use crate::terms::{Id, IdSet};
use crate::worlds::links::fairness::{Move, Need};
use crate::worlds::links::{Step, Trigger, Way};
use crate::worlds::{Entry, SnapshotId, System, Wire};

/// What the search often asks about a history.
#[derive(Clone, Copy)]
pub(super) struct Facts {
    /// Rises with each free step, so that a level can take its values in an order that meets each once.
    pub age: u32,
    /// What it has sent to later levels, and to earlier ones.
    pub down: Mail,
    pub up: Mail,
}

/// A kind of step and the letter that it takes, if any, packed into one number.
type Cause = u32;

/// Ends the values that a cause leads to, of which there may be none.
const NO_MORE: Value = Value::MAX;

pub(super) struct Locals<'a, A: Subject> {
    pub system: &'a System<A>,
    pub fate: Fate,
    down: IdSet,
    /// The level of each id.
    pub levels: &'a [usize],
    pub histories: Numbering<History>,
    pub facts: Vec<Facts>,
    pub post: Post,
    /// For each value, where each cause that has been tried leads, sorted by cause. The search tries
    /// many causes on one value in a row, so this misses the processor's cache less than a map would.
    steps_from: Vec<Vec<(Cause, Value)>>,
    /// The local steps so far that could be part of a loop, from where and to where.
    pub recurring: FxHashSet<(SnapshotId, SnapshotId)>,
    /// Those of them that lead back to where they started. A lap takes no others.
    pub circular: FxHashSet<(SnapshotId, SnapshotId)>,
    /// Whether some process sends on and on, with the network never quiet.
    pub has_overflowed: bool,
    pub steps: u64,
    bytes: usize,
}

impl<'a, A: Subject> Locals<'a, A> {
    pub fn new(system: &'a System<A>, levels: &'a [usize], fate: Fate) -> Self {
        Self {
            system,
            down: fate.down(),
            fate,
            levels,
            histories: Numbering::default(),
            facts: Vec::new(),
            post: Post::new(),
            steps_from: Vec::new(),
            recurring: FxHashSet::default(),
            circular: FxHashSet::default(),
            has_overflowed: false,
            steps: 0,
            bytes: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes + self.post.bytes()
    }

    pub fn entry(&self, value: Value) -> &'a Entry<A> {
        self.system.table.local(self.histories[value].at)
    }

    pub fn value(&mut self, history: History) -> Value {
        let value = self.histories.number(history);
        if value as usize == self.facts.len() {
            let (it, snapshot) = (
                Rc::clone(&self.histories[value]),
                &self.entry(value).snapshot,
            );
            let (levels, level) = (self.levels, self.levels[snapshot.id.index()]);
            let sent = |side| {
                (it.sent.iter().copied())
                    .filter(move |x| levels[x.to().index()].cmp(&level) == side)
            };
            let duties = snapshot.next_message().seq.0 as u32
                + snapshot.process.as_ref().map_or(0, A::progress);
            self.facts.push(Facts {
                age: duties + (it.taken.len() + 2 * usize::from(u8::MAX) - it.spare.len()) as u32,
                down: self.post.mail(sent(std::cmp::Ordering::Greater)),
                up: self.post.mail(sent(std::cmp::Ordering::Less)),
            });
            self.steps_from.push(Vec::new());
            self.bytes += 240 + 16 * (it.sent.capacity() + it.taken.capacity());
        }
        value
    }

    pub fn must_arrive(&self, wire: Wire) -> bool {
        self.system.must_arrive_despite(self.down, wire)
    }

    pub fn timers(&self, value: Value) -> &'a [Wire] {
        A::links(self.system).map_or(&[], |it| &it.table.local(self.histories[value].at).timers)
    }

    pub fn duties(&self, value: Value) -> Vec<Trigger> {
        match self.entry(value).snapshot.process {
            Some(_) => A::duties(self.system, self.histories[value].at, &self.fate),
            None => Vec::new(),
        }
    }

    /// The values after each step of this kind that takes a letter which has been sent, or with
    /// `None` after each that needs no other process's letter.
    #[inline]
    pub fn after(
        &mut self,
        value: Value,
        stamp: Option<Stamp>,
        kind: Kind,
    ) -> impl Iterator<Item = Value> {
        let cause = stamp.map_or(0, |it| it + 1) << 3 | kind as Cause;
        let known = &self.steps_from[value as usize];
        let place = known.partition_point(|it| it.0 < cause);
        if known.get(place).is_none_or(|it| it.0 != cause) {
            let found = self.find_steps(value, stamp, kind).into_iter();
            self.bytes += 12 * (found.len() + 1);
            let found = found.map(|it| it.1).chain([NO_MORE]).map(|to| (cause, to));
            self.steps_from[value as usize].splice(place..place, found);
        }
        let values = self.steps_from[value as usize][place..]
            .iter()
            .map(|it| it.1);
        values.take_while(|&to| to != NO_MORE)
    }

    #[cold]
    fn find_steps(&mut self, value: Value, stamp: Option<Stamp>, kind: Kind) -> Vec<(Step, Value)> {
        match stamp.map(|it| *self.post.letters[it]) {
            None => self.own_steps(value, kind),
            Some(letter) if self.histories[value].is_next(letter, self.system.fifo) => {
                self.packet_steps(value, letter.wire, Some(letter), kind)
            }
            Some(_) => Vec::new(),
        }
    }

    /// Whether `value` has sent this letter to an earlier level.
    #[inline]
    pub fn has_sent_up(&self, value: Value, stamp: Stamp) -> bool {
        (self.post.stamps(self.facts[value as usize].up)).contains(&stamp)
    }

    pub fn own_steps(&mut self, value: Value, kind: Kind) -> Vec<(Step, Value)> {
        let (history, me) = (
            Rc::clone(&self.histories[value]),
            self.entry(value).snapshot.id,
        );
        let triggers = match (kind, A::links(self.system)) {
            _ if history.is_stuck => return Vec::new(),
            (Kind::Free, _) if history.lap.is_none() => self.duties(value),
            (Kind::Timer, _) => self
                .timers(value)
                .iter()
                .copied()
                .map(Trigger::Timer)
                .collect(),
            (Kind::Suspect, Some(links)) => {
                let others =
                    links.suspectable(links.table.local(history.at), |id| self.fate.status(id));
                others.iter().map(Trigger::Suspect).collect()
            }
            _ => Vec::new(),
        };
        let mut steps = Vec::new();
        for trigger in triggers {
            steps.extend(self.handle(&history, trigger));
        }
        let is_next = |it: &&Letter| it.to() == me && history.is_next(**it, self.system.fifo);
        let letters: Vec<_> = history
            .sent
            .iter()
            .filter(is_next)
            .map(|&it| (it.wire, Some(it)))
            .collect();
        for (wire, letter) in letters
            .into_iter()
            .chain(history.spare.iter().map(|&it| (it, None)))
        {
            steps.extend(self.packet_steps(value, wire, letter, kind));
        }
        steps
    }

    /// The steps of this kind that take `wire`, which is `letter` or else a spare copy.
    pub fn packet_steps(
        &mut self,
        value: Value,
        wire: Wire,
        letter: Option<Letter>,
        kind: Kind,
    ) -> Vec<(Step, Value)> {
        let (system, mut next) = (self.system, History::clone(&self.histories[value]));
        let listens = self
            .entry(value)
            .snapshot
            .process
            .as_ref()
            .is_some_and(A::listens);
        if !listens || next.is_stuck || next.lap.is_some() && !self.must_arrive(wire) {
            return Vec::new();
        }
        let is_exposed = A::links(system).is_some_and(|it| it.is_exposed(self.down, wire));
        next.take(wire, letter, system.fifo);
        match kind {
            Kind::Free => {
                if system.fifo {
                    next.overtake(wire, self.fate.restarts());
                }
                self.handle(&next, Trigger::Receive(wire))
            }
            Kind::Drop if is_exposed => vec![(Step::Drop(wire), self.value(next))],
            Kind::Duplicate if is_exposed => {
                (0..2).for_each(|_| next.add_spare(wire));
                vec![(Step::Duplicate(wire), self.value(next))]
            }
            _ => Vec::new(),
        }
    }

    /// Runs the handler in each way that it can go.
    fn handle(&mut self, history: &History, trigger: Trigger) -> Vec<(Step, Value)> {
        let (system, from, mut steps) = (self.system, history.at, Vec::new());
        let id = system.table.local(from).snapshot.id;
        for way in A::ways(system, from, trigger) {
            let edge = system.table.edge(from, A::event(trigger, way));
            if history.lap.is_some() && !self.circular.contains(&(from, edge.to)) {
                continue;
            } else if trigger.may_recur() {
                self.recurring.insert((from, edge.to));
            }
            system.table.witness(edge.witnessed);
            let mut next = history.clone();
            (next.at, next.is_stuck) = (edge.to, !edge.lowers_rank);
            next.broken |= edge
                .offences
                .iter()
                .fold(0, |set, it| set | it.property.bit());
            for &wire in edge
                .sent
                .iter()
                .filter(|it| edge.lowers_rank && !self.down.contains(it.to().id))
            {
                let number = next.send(wire, system.fifo);
                self.has_overflowed |=
                    u32::from(number) > system.instance().fullest_channel().min(1000);
            }
            if let (Some(lap), Some(links)) = (&mut next.lap, A::links(system)) {
                let made = Move {
                    id,
                    from,
                    trigger,
                    way,
                };
                let serves = |it: Move, duty| links.table.serves(it, Need::Duty(id, duty));
                // A timer that is not armed after the step is as good as one that was not before it.
                lap.due.retain(|&duty| {
                    !serves(made, duty)
                        && !serves(
                            Move {
                                from: edge.to,
                                ..made
                            },
                            duty,
                        )
                });
                lap.chosen.extend(
                    links
                        .table
                        .with_prefixes(made)
                        .filter(|_| way != Way::default()),
                );
            }
            self.steps += 1;
            steps.push((Step::Local(id, trigger, way), self.value(next)));
        }
        steps
    }
}

/// `history` as it is after a crash or a restart, which leads to `fate`.
pub(super) fn after_leap<A: Subject>(
    system: &System<A>,
    history: &History,
    leap: Leap,
    fate: &Fate,
) -> History {
    let (mut next, me): (_, Id) = (history.clone(), system.table.local(history.at).snapshot.id);
    match (leap, A::links(system)) {
        (Leap::Crash(id), _) if id == me => {
            next.at = system
                .table
                .edge(next.at, A::event(Trigger::Crash, Way::default()))
                .to;
        }
        (Leap::Restart(id), Some(links)) => {
            next.rename(|wire| links.aged(wire, id), system.fifo);
            if id == me {
                next.at = links.table.restart(next.at, |id| fate.status(id));
            }
        }
        _ => {}
    }
    // What a step has broken was reported in the layer of that step.
    next.broken = 0;
    next.forget_mail_for(fate.gone(system.instance()));
    next
}
