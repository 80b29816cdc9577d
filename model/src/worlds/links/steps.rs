//! The local steps of a user's handler.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use smallvec::SmallVec;

use crate::protocols::Process;
use crate::protocols::user::{Answer, HandlerError, Input, Memory, Question, Runner, excerpt};
use crate::terms::{
    Id, IdSet, Identity, Instance, Json, Property, Status, UserPacket, View, Violation, Witness,
};
use crate::worlds::table::{self, Snapshot, Tabled};
use crate::worlds::{Interner, SnapshotId, Wire};

/// The most ways in which one step may choose, and the most names of witnesses that are kept.
const MAX_WAYS: usize = 1 << 14;
const MAX_WITNESSES: usize = 1000;

/// The most states that are kept for having another's key.
const MAX_NAMESAKES: usize = 4096;

pub(crate) type Table = table::Table<Runner>;
pub(crate) type Local = table::Entry<Runner>;
pub(crate) type Edge = table::Edge<Runner>;

/// What can happen to a live snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Trigger {
    Start,
    Broadcast,
    Receive(Wire),
    /// A timer fires. Its name is the body of a wire that is never posted.
    Timer(Wire),
    /// The next piece of true news about an id.
    Notice(Id),
    Suspect(Id),
    /// A wrong suspicion is taken back.
    Trust(Id),
    Crash,
}

/// The number of a list of choices. The default is the empty list.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Way(pub u32);

pub(crate) struct Facts {
    /// The ids of which it has had true news.
    pub heard_of: IdSet,
    pub timers: Box<[Wire]>,
    /// What [`Model::process`](crate::Model::process) gives for it.
    pub as_process: OnceLock<Process>,
}

#[derive(Default)]
pub(crate) struct Notes {
    /// If the handler asks for a choice, the ways that go on from here. The edge is then no step.
    pub options: Box<[Way]>,
    pub witnesses: Box<[String]>,
    pub violation: Option<Box<str>>,
    pub failure: Option<Box<HandlerError>>,
}

/// Each way but the first is an earlier one and one more choice.
type Extension = Option<(Way, u32)>;

pub(crate) struct Shared {
    ways: Interner<Extension, Extension>,
    /// Whether new states or packets keep coming, each from the one before.
    pub has_outgrown: AtomicBool,
    diary: Mutex<Diary>,
}

#[derive(Default)]
pub(crate) struct Diary {
    /// The handler's own witnesses.
    pub witnesses: BTreeSet<String>,
    /// States that were taken for a snapshot because they have its key.
    pub namesakes: BTreeSet<(SnapshotId, Option<Json>)>,
}

impl Default for Shared {
    fn default() -> Self {
        let ways = Interner::new();
        ways.intern(None, |it| *it);
        Self {
            ways,
            has_outgrown: AtomicBool::new(false),
            diary: Mutex::default(),
        }
    }
}

impl Tabled for Runner {
    type Event = (Trigger, Way);
    type Facts = Facts;
    type Notes = Notes;
    type Shared = Shared;

    fn facts(table: &Table, snapshot: &Snapshot<Memory>) -> Facts {
        let (me, memory) = (snapshot.identity(), || snapshot.process.iter());
        let timers = memory().flat_map(|it| &it.timers);
        Facts {
            heard_of: (memory().flat_map(|it| it.view.changed()).map(|it| it.0)).collect(),
            timers: timers
                .map(|name| table.wire(me, me, name.clone()))
                .collect(),
            as_process: OnceLock::new(),
        }
    }

    fn edge(table: &Table, at: SnapshotId, (trigger, way): (Trigger, Way)) -> Edge {
        let from = &*table.local(at).snapshot;
        let Some(question) = table.question(from, trigger, way) else {
            return Edge::quiet(table.crash(from));
        };
        let mut state = None;
        let edge = table.run(from, &question, |step, record, offences| {
            let (answer, next) = match (&step.detail, &mut step.next) {
                (Ok(answer), Some(next)) => (answer, next),
                (failure, _) => {
                    let failure = failure.clone().err().map(Box::new);
                    return Notes {
                        failure,
                        ..Notes::default()
                    };
                }
            };
            if let Some(count) = answer.choose {
                let option = |k| Way(table.shared.ways.intern(Some((way, k)), |it| *it));
                let options = (0..count).map(option).collect();
                return Notes {
                    options,
                    ..Notes::default()
                };
            }
            match trigger {
                Trigger::Notice(j) => _ = next.view.raise(j, next.view.status(j).next()),
                Trigger::Suspect(j) => next.suspects.insert(j),
                Trigger::Trust(j) => next.suspects.remove(j),
                _ => {}
            }
            if matches!(question.input, Input::Crashed(_)) && !answer.sends.is_empty() {
                step.witnessed.push(Witness::Resend);
            }
            if let Some(disk) = &answer.disk {
                record.edit_log(|log| log.disk = disk.clone().unless_null());
            }
            offences.extend(answer.violation.iter().map(|text| Violation {
                property: Property::Assertion,
                reason: match answer.clock {
                    Some(_) => format!("{} {}", from.id, excerpt(text)),
                    None => format!("{} says: {}", from.id, excerpt(text)),
                },
            }));
            offences.extend(answer.invented.iter().map(|it| Violation {
                property: Property::NoCreation,
                reason: format!(
                    "{} delivered {}, which nobody broadcast",
                    from.id,
                    excerpt(it)
                ),
            }));
            state = next.kept.key.is_some().then(|| next.kept.state.clone());
            Notes {
                witnesses: answer.witnesses.as_slice().into(),
                violation: answer.violation.as_deref().map(Box::from),
                ..Notes::default()
            }
        });
        table.note(at, trigger, &edge, state);
        edge
    }
}

impl Instance {
    /// More steps than a run of a sensible broadcast has, even one in which all tell all twice over.
    pub(crate) fn longest_run(&self) -> u64 {
        self.longest_burst() * self.bursts()
    }

    /// The same between two quiet states of a timed handler.
    pub(crate) fn longest_burst(&self) -> u64 {
        1000 + self.causes() * u64::from(self.n)
    }

    /// A timed handler's timers may keep it busy for all of its patience.
    fn bursts(&self) -> u64 {
        if self.is_timed() { 100 } else { 1 }
    }

    /// More packets than it has on one channel.
    pub(crate) fn fullest_channel(&self) -> u32 {
        let rounds =
            self.messages + self.recoveries + self.suspicions + self.early_timers.saturating_sub(1);
        32 + self.duplicates + 4 * self.n * self.sources.len() as u32 * rounds
    }

    /// More steps, each caused by the one before, than it has.
    pub(crate) fn longest_chain(&self) -> u64 {
        (1000 + self.causes()) * self.bursts()
    }

    fn causes(&self) -> u64 {
        let messages = self.sources.len() as u64 * u64::from(self.messages);
        let faults =
            self.crashes + self.recoveries + self.drops + self.duplicates + self.suspicions;
        4 * u64::from(self.n) * (messages + u64::from(faults))
    }
}

impl Table {
    pub fn packet(&self, wire: Wire) -> UserPacket {
        UserPacket {
            to: wire.to().id,
            from: wire.from().id,
            body: self.body(wire).clone(),
            restarts: wire.age(),
        }
    }

    pub fn diary(&self) -> MutexGuard<'_, Diary> {
        (self.shared.diary.lock()).unwrap_or_else(PoisonError::into_inner)
    }

    /// `way`, and then each shorter way that it starts with.
    pub fn prefixes(&self, way: Way) -> impl Iterator<Item = Way> {
        std::iter::successors(Some(way), |it| Some((*self.shared.ways.get(it.0))?.0))
    }

    pub fn choices(&self, way: Way) -> Vec<u32> {
        let lasts = self
            .prefixes(way)
            .filter_map(|it| *self.shared.ways.get(it.0));
        let mut choices: Vec<_> = lasts.map(|(_, choice)| choice).collect();
        choices.reverse();
        choices
    }

    /// Visits each whole way of taking `trigger`. A handler that has too many is refused.
    #[inline]
    pub fn ways(&self, at: SnapshotId, trigger: Trigger, mut visit: impl FnMut(Way)) {
        let (mut pending, mut count) = (SmallVec::<[Way; 4]>::from_slice(&[Way::default()]), 0);
        while let Some(way) = pending.pop() {
            match &*self.edge(at, (trigger, way)).notes.options {
                [] => visit(way),
                options if count + options.len() > MAX_WAYS => {
                    return self.refuse_ways(at, trigger);
                }
                options => {
                    count += options.len();
                    pending.extend(options.iter().rev().copied());
                }
            }
        }
    }

    #[cold]
    fn refuse_ways(&self, at: SnapshotId, trigger: Trigger) {
        let from = &self.local(at).snapshot;
        let state = from.process.as_ref().and_then(|it| it.kept.state.clone());
        let question = self
            .question(from, trigger, Way::default())
            .expect("it has choices");
        let cause =
            format!("has over {MAX_WAYS} ways to choose in one step, which only walks can try");
        self.automaton
            .refuse(cause, &question.put(&self.rules, state));
    }

    /// The whole way of taking `trigger` in which `pick` makes each choice.
    pub fn pick_way(
        &self,
        at: SnapshotId,
        trigger: Trigger,
        mut pick: impl FnMut(&[Way]) -> Option<Way>,
    ) -> Option<Way> {
        let mut way = Way::default();
        while let options @ [_, ..] = &*self.edge(at, (trigger, way)).notes.options {
            way = pick(options)?;
        }
        Some(way)
    }

    /// What the handler is asked, unless the trigger runs none.
    pub fn question(
        &self,
        from: &Snapshot<Memory>,
        trigger: Trigger,
        way: Way,
    ) -> Option<Question> {
        let view = &from.process.as_ref()?.view;
        let input = match trigger {
            Trigger::Start => Input::Start {
                disk: from.record.log().disk.clone(),
            },
            Trigger::Broadcast => Input::Broadcast(from.next_message().into()),
            Trigger::Receive(wire) => Input::Receive {
                from: wire.from().id,
                packet: self.body(wire).clone(),
            },
            Trigger::Timer(name) => Input::Timer(self.body(name).to().expect("it is a name")),
            Trigger::Notice(j) if view.status(j).is_up() => Input::Crashed(j),
            Trigger::Suspect(j) => Input::Crashed(j),
            Trigger::Notice(j) | Trigger::Trust(j) => Input::Recovered(j),
            Trigger::Crash => return None,
        };
        let (me, choices) = (from.id, self.choices(way));
        Some(Question { me, input, choices })
    }

    /// The answer that `edge` was made from, with the disk as it then stands.
    pub fn answer(&self, edge: &Edge) -> Answer {
        let (to, notes) = (&self.local(edge.to).snapshot, &edge.notes);
        let (Some(memory), []) = (&to.process, &*notes.options) else {
            return Answer::choosing(notes.options.len() as u32);
        };
        let mut answer = Answer::new(memory.kept.state.clone().unwrap_or_else(Json::null));
        (edge.sent.iter()).for_each(|&it| answer.send(it.to().id, self.body(it).clone()));
        answer.delivers = edge.delivered.iter().map(|&m| m.into()).collect();
        answer.timers = memory.timers.iter().filter_map(|it| it.to().ok()).collect();
        (answer.waiting, answer.key) = (memory.waiting, memory.kept.key.clone());
        answer.disk = to.record.log().disk.clone();
        answer.violation = notes.violation.as_deref().map(str::to_owned);
        answer.witnesses = notes.witnesses.to_vec();
        answer
    }

    /// If it may restart, a process keeps its disk, and its lives have one record.
    fn crash(&self, from: &Snapshot<Memory>) -> SnapshotId {
        let mut record = (from.record).after_end(self.tracks(Property::UniformAgreement), false);
        let log = from.record.log();
        if self.rules.instance.recoveries > 0 {
            record.delivered.clone_from(&from.record.delivered);
            record.edit_log(|kept| kept.clone_from(log));
        } else {
            record.edit_log(|kept| kept.causes.clone_from(&log.causes));
        }
        let (id, status, process) = (from.id, from.status.next(), None);
        self.intern(Snapshot {
            id,
            status,
            process,
            record,
        })
    }

    /// A newcomer knows which life of each id is the latest, but not who has crashed.
    pub fn restart(&self, at: SnapshotId, status: impl Fn(Id) -> Status) -> SnapshotId {
        let (from, rules) = (&self.local(at).snapshot, &self.rules);
        let others = (rules.topology.ids()).filter(|&j| j != from.id && rules.instance.notices);
        let view: View = others
            .map(|j| (j, Status::up(status(j).incarnation())))
            .collect();
        let mut record = from.record.clone();
        record.edit_log(|log| log.restarts += 1);
        self.start(
            Identity::founder(from.id),
            Memory::blank(view, true),
            record,
        )
    }

    /// Tags each snapshot and body with the length of the chain of causes by which it was first met.
    /// Each length has finitely many, so an endless supply shows as an ever longer chain.
    fn note(&self, at: SnapshotId, trigger: Trigger, edge: &Edge, state: Option<Option<Json>>) {
        let (to, mut depth) = (self.local(edge.to), *self.local(at).tag.get_or_init(|| 0));
        if let Trigger::Receive(wire) = trigger {
            depth = depth.max(*self.tag_of_body(wire).get_or_init(|| 0));
        }
        let tags = edge.sent.iter().map(|&wire| self.tag_of_body(wire));
        let deepest = (tags
            .chain([&to.tag])
            .map(|it| *it.get_or_init(|| depth + 1)))
        .max();
        if deepest.map(u64::from) > Some(self.rules.instance.longest_chain()) {
            self.shared.has_outgrown.store(true, Relaxed);
        }
        let known = to.snapshot.process.as_ref().map(|it| &it.kept.state);
        let namesake = state.filter(|state| Some(state) != known);
        if namesake.is_some() || !edge.notes.witnesses.is_empty() {
            let mut diary = self.diary();
            let room = MAX_WITNESSES.saturating_sub(diary.witnesses.len());
            (diary.witnesses).extend(edge.notes.witnesses.iter().take(room).cloned());
            diary
                .namesakes
                .extend(namesake.map(|state| (edge.to, state)));
            // Those of the earliest snapshots stay, as most runs pass through them.
            if diary.namesakes.len() > MAX_NAMESAKES {
                diary.namesakes.pop_last();
            }
        }
    }
}
