//! Every local state met so far, and the steps between them.
//!
//! A search meets millions of global states but only thousands of local ones. So a global state
//! holds numbers into this table, and a handler runs once per local state and input.

use std::hash::Hash;
use std::ops::Deref;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::record::Record;
use super::state::{SnapshotId, Wire};
use super::store::{Interner, Memo};
use crate::protocols::{Automaton, Rules, Step};
use crate::terms::{Id, Identity, MessageId, Property, Status, Violation};

/// How a world enters its automaton in a table.
pub(crate) trait Tabled: Automaton {
    /// What can happen to one id, in packed form.
    type Event: Copy + Eq + Hash + Send + Sync;
    /// What the world often asks about a snapshot.
    type Facts: Send + Sync;
    /// What it keeps of a step, besides what every [`Edge`] has.
    type Notes: Default + Send + Sync;
    /// What it keeps for the whole table.
    type Shared: Default + Send + Sync;

    fn facts(table: &Table<Self>, snapshot: &Snapshot<Self::Local>) -> Self::Facts;

    fn edge(table: &Table<Self>, at: SnapshotId, event: Self::Event) -> Edge<Self>;

    /// Whether such packets arrive in the order of sending, even where others do not.
    fn keeps_order(_: &Self::Body) -> bool {
        false
    }
}

/// All that a global state says about one id.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Snapshot<L> {
    pub id: Id,
    pub status: Status,
    /// `None` while it does not run.
    pub process: Option<L>,
    pub record: Record,
}

impl<L> Snapshot<L> {
    /// The latest identity, running or not.
    pub fn identity(&self) -> Identity {
        let (id, incarnation) = (self.id, self.status.incarnation());
        Identity { id, incarnation }
    }

    /// The data message that follows those which it has started.
    pub fn next_message(&self) -> MessageId {
        let source = self.identity();
        let seq = self.record.last_started(source.incarnation).next();
        MessageId { source, seq }
    }
}

/// A snapshot, with what the hot path asks about it worked out.
pub(crate) struct Entry<A: Tabled> {
    pub snapshot: Arc<Snapshot<A::Local>>,
    /// The truth, which also counts the restarts of a user's process.
    pub status: Status,
    /// The message that it may start now, within the instance's budget.
    pub next_broadcast: Option<MessageId>,
    /// A number that a search may attach to it.
    pub tag: OnceLock<u32>,
    /// The goals under which it has a complaint, as bits, once the judge has asked.
    pub(super) complains: OnceLock<u32>,
    facts: A::Facts,
    edges: Memo<A::Event, Edge<A>>,
}

impl<A: Tabled> Entry<A> {
    /// The events that have been tried on it so far.
    pub fn events(&self) -> Vec<A::Event> {
        self.edges.keys()
    }
}

impl<A: Tabled> Deref for Entry<A> {
    type Target = A::Facts;

    fn deref(&self) -> &A::Facts {
        &self.facts
    }
}

/// What comes of an event.
pub(crate) struct Edge<A: Tabled> {
    pub to: SnapshotId,
    pub sent: Box<[Wire]>,
    pub delivered: Box<[MessageId]>,
    /// What it breaks, as far as that shows at one process.
    pub offences: Vec<Violation>,
    pub witnessed: u32,
    pub lowers_rank: bool,
    pub notes: A::Notes,
}

impl<A: Tabled> Edge<A> {
    /// An event that runs no handler.
    pub fn quiet(to: SnapshotId) -> Self {
        Self {
            to,
            sent: Box::default(),
            delivered: Box::default(),
            offences: Vec::new(),
            witnessed: 0,
            lowers_rank: true,
            notes: Default::default(),
        }
    }
}

type Tagged<T> = (Arc<T>, OnceLock<u32>);

pub(crate) struct Table<A: Tabled> {
    pub rules: Rules,
    pub automaton: A,
    pub shared: A::Shared,
    /// The properties to keep track of, as bits.
    tracked: u32,
    snapshots: Interner<Snapshot<A::Local>, Entry<A>>,
    bodies: Interner<A::Body, Tagged<A::Body>>,
    witnessed: AtomicU32,
    handler_calls: AtomicU64,
}

impl<A: Tabled> Table<A> {
    pub fn new(automaton: A, rules: Rules, properties: &[Property]) -> Self {
        Self {
            rules,
            automaton,
            shared: Default::default(),
            tracked: properties.iter().fold(0, |set, it| set | it.bit()),
            snapshots: Interner::new(),
            bodies: Interner::new(),
            witnessed: AtomicU32::new(0),
            handler_calls: AtomicU64::new(0),
        }
    }

    pub fn tracks(&self, property: Property) -> bool {
        self.tracked & property.bit() != 0
    }

    #[inline]
    pub fn local(&self, snapshot: SnapshotId) -> &Entry<A> {
        self.snapshots.get(snapshot.0)
    }

    #[inline]
    pub fn edge(&self, at: SnapshotId, event: A::Event) -> &Edge<A> {
        self.local(at).edges.get(event, || A::edge(self, at, event))
    }

    /// Every snapshot so far.
    pub fn snapshots(&self) -> impl ExactSizeIterator<Item = SnapshotId> + use<A> {
        (0..self.snapshots.len()).map(SnapshotId)
    }

    /// Every step so far.
    pub fn edges(&self) -> impl Iterator<Item = (SnapshotId, A::Event, &Edge<A>)> {
        self.snapshots().flat_map(move |at| {
            let events = self.local(at).events().into_iter();
            events.map(move |event| (at, event, self.edge(at, event)))
        })
    }

    #[inline]
    pub fn body(&self, wire: Wire) -> &A::Body {
        &self.bodies.get(wire.body()).0
    }

    /// Like [`Entry::tag`], for what `wire` says.
    #[inline]
    pub fn tag_of_body(&self, wire: Wire) -> &OnceLock<u32> {
        &self.bodies.get(wire.body()).1
    }

    pub fn wire(&self, to: Identity, from: Identity, body: A::Body) -> Wire {
        let keeps_order = A::keeps_order(&body);
        let number = self.bodies.intern(body, |body| (body, OnceLock::new()));
        Wire::new(to, from, number, keeps_order)
    }

    /// The witnesses among the steps that have been taken, as bits.
    pub fn witnessed(&self) -> u32 {
        self.witnessed.load(Relaxed)
    }

    #[inline]
    pub fn witness(&self, bits: u32) {
        if bits != 0 && self.witnessed() & bits != bits {
            self.witnessed.fetch_or(bits, Relaxed);
        }
    }

    /// How often a handler has been run for an edge.
    pub fn handler_calls(&self) -> u64 {
        self.handler_calls.load(Relaxed)
    }

    pub fn intern(&self, snapshot: Snapshot<A::Local>) -> SnapshotId {
        SnapshotId(self.snapshots.intern(snapshot, |snapshot| {
            let next = |process| A::next_broadcast(&self.rules, process, snapshot.next_message());
            let next = snapshot.process.as_ref().and_then(next);
            Entry {
                status: Status(snapshot.status.0 + 2 * u64::from(snapshot.record.log().restarts)),
                next_broadcast: next.filter(|m| m.seq <= self.rules.quota(snapshot.id)),
                tag: OnceLock::new(),
                complains: OnceLock::new(),
                facts: A::facts(self, &snapshot),
                edges: Memo::new(),
                snapshot,
            }
        }))
    }

    /// The snapshot of a process that has just started.
    pub fn start(&self, me: Identity, process: A::Local, record: Record) -> SnapshotId {
        self.intern(Snapshot {
            id: me.id,
            status: Status::up(me.incarnation),
            process: Some(process),
            record,
        })
    }

    /// The snapshot of an id whose life ends with `record`.
    pub fn end(&self, life: &Snapshot<A::Local>, record: &Record, stopped: bool) -> SnapshotId {
        let keeps = self.rules.instance.heals() || self.tracks(Property::UniformAgreement);
        self.intern(Snapshot {
            id: life.id,
            status: life.status.next(),
            process: None,
            record: record.after_end(keeps, stopped),
        })
    }

    /// Enters in the record of a rejoined process that `m` starts after its join.
    pub fn make_due(&self, snapshot: &Snapshot<A::Local>, m: MessageId) -> Edge<A> {
        let mut snapshot = snapshot.clone();
        snapshot.record.due_from.entry(m.source).or_insert(m.seq);
        Edge::quiet(self.intern(snapshot))
    }

    /// Runs the handler. `note` may add to the step and the record before the one is entered in the
    /// other, and to the offences.
    pub fn run(
        &self,
        from: &Snapshot<A::Local>,
        input: &A::Input,
        note: impl FnOnce(&mut Step<A>, &mut Record, &mut Vec<Violation>) -> A::Notes,
    ) -> Edge<A> {
        let process = from.process.as_ref().expect("only the live get input");
        self.handler_calls.fetch_add(1, Relaxed);
        let mut step = self.automaton.step(&self.rules, process, input);
        let (me, mut record, mut offences) = (from.identity(), from.record.clone(), Vec::new());
        let notes = note(&mut step, &mut record, &mut offences);
        (record.started).extend(step.started.map(|m| (m.source.incarnation, m.seq)));
        record.received.extend(step.accepted);
        if let Some(m) = step.started.filter(|_| self.tracks(Property::CausalOrder)) {
            record.note_causes(m);
        }
        for &m in &step.delivered {
            if self.tracks(Property::TotalOrder) && !record.delivered.contains(&m) {
                record.edit_log(|log| log.order.push(m));
            }
            record.deliver(me, m, &mut offences);
        }
        // The tree alone has no duplicate test, and promises no order.
        offences.retain(|_| self.rules.instance.is_broadcast());
        let wire = |(to, body)| self.wire(to, me, body);
        Edge {
            to: match step.next {
                Some(next) => self.start(me, next, record),
                None => self.end(from, &record, true),
            },
            sent: step.sent.into_iter().map(wire).collect(),
            delivered: step.delivered.into(),
            offences,
            witnessed: step.witnessed.iter().fold(0, |set, it| set | it.bit()),
            lowers_rank: step.lowers_rank,
            notes,
        }
    }
}
