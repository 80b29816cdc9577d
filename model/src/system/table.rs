//! Every local state met so far, and the steps between them.
//!
//! A search meets millions of global states but only thousands of local ones. So a global state
//! holds numbers into this table, and a handler runs once per local state and input.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use super::rank;
use super::record::Record;
use super::state::{SeatId, Wire};
use super::store::{Interner, Memo};
use crate::ids::{Id, IdSet, Identity, Incarnation, MessageId, Seq};
use crate::packet::{Body, Packet};
use crate::process::{Input, Process, Rules};
use crate::property::{Property, Witness};
use crate::view::{Status, View};

/// All that a global state says about one id.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Seat {
    pub id: Id,
    pub status: Status,
    /// `None` while crashed.
    pub process: Option<Process>,
    pub record: Record,
}

impl Seat {
    /// The latest identity, running or not.
    pub fn identity(&self) -> Identity {
        let (id, incarnation) = (self.id, self.status.incarnation());
        Identity { id, incarnation }
    }
}

/// What can happen to a live seat.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Cue {
    Broadcast,
    /// With the index of the entry to clear, among those that match.
    Receive(Wire, u8),
    /// The next piece of news about an id.
    Notice(Id),
    Crash,
    /// For the record alone: this source's message with this number starts after the seat's join.
    Due(Id, u8, u8),
}

impl Cue {
    /// Whom it brings news of.
    pub fn news(self) -> IdSet {
        match self {
            Self::Notice(about) => IdSet::of(about),
            _ => IdSet::EMPTY,
        }
    }
}

/// A seat, with what the hot path asks about it worked out.
pub(crate) struct Local {
    pub seat: Arc<Seat>,
    pub status: Status,
    /// The message that it may start now, within the instance's budget.
    pub next_broadcast: Option<MessageId>,
    pub has_joined: bool,
    /// The ids of which it has had any news.
    pub heard_of: IdSet,
    /// The news that would change more than its view, and the ids in that list.
    pub watches: Box<[(Id, Status)]>,
    pub watched: IdSet,
    /// Those whose crash would make it send again.
    pub children: IdSet,
    /// Those whom it owes an ACK.
    pub parents: IdSet,
    edges: Memo<Cue, Edge>,
}

impl Local {
    /// What a live seat knows of `id`.
    pub fn knows(&self, id: Id) -> Status {
        match &self.seat.process {
            Some(process) if self.heard_of.contains(id) => process.view().status(id),
            _ => Status::default(),
        }
    }
}

/// The result of a cue.
pub(crate) struct Edge {
    pub to: SeatId,
    pub sent: Box<[Wire]>,
    pub delivered: Box<[MessageId]>,
    pub offences: Box<[(Property, MessageId)]>,
    /// The news that would have made this step go differently, in the order of asking.
    pub reads: Box<[(Id, Status)]>,
    /// How many ways there are to receive this packet.
    pub choices: u8,
    pub lowers_rank: bool,
}

impl Edge {
    fn quiet(to: SeatId) -> Self {
        Self {
            to,
            sent: Box::default(),
            delivered: Box::default(),
            offences: Box::default(),
            reads: Box::default(),
            choices: 1,
            lowers_rank: true,
        }
    }
}

pub(crate) struct Table {
    pub rules: Rules,
    /// Whether each new seat's `watches` is held to its handler.
    pub audits_watches: bool,
    keep_deliveries: bool,
    seats: Interner<Seat, Local>,
    bodies: Interner<Body, Arc<Body>>,
    witnessed: AtomicU32,
}

impl Table {
    pub fn new(rules: Rules, keep_deliveries: bool) -> Self {
        Self {
            rules,
            audits_watches: false,
            keep_deliveries,
            seats: Interner::new(),
            bodies: Interner::new(),
            witnessed: AtomicU32::new(0),
        }
    }

    #[inline]
    pub fn local(&self, seat: SeatId) -> &Local {
        self.seats.get(seat.0)
    }

    #[inline]
    pub fn edge(&self, seat: SeatId, cue: Cue) -> &Edge {
        let local = self.local(seat);
        local.edges.get(cue, || self.compute(local, cue))
    }

    pub fn body(&self, wire: Wire) -> &Body {
        self.bodies.get(wire.body())
    }

    pub fn packet(&self, wire: Wire) -> Packet {
        let (to, from, body) = (wire.to(), wire.from(), self.body(wire).clone());
        Packet { to, from, body }
    }

    /// The witnesses among all steps computed so far. Each was enabled in a reachable state.
    pub fn witnessed(&self) -> u32 {
        self.witnessed.load(Ordering::Relaxed)
    }

    /// The seat of a process that has just started.
    pub fn start(&self, me: Identity, view: View, record: Record) -> SeatId {
        self.intern(Seat {
            id: me.id,
            status: Status::up(me.incarnation),
            process: Some(Process::new(&self.rules, me, view)),
            record,
        })
    }

    /// How many data messages each life of `id` broadcasts.
    pub fn quota(&self, id: Id) -> Seq {
        let instance = &self.rules.instance;
        let is_source = instance.sources.contains(&id);
        Seq(if is_source {
            instance.messages.into()
        } else {
            0
        })
    }

    fn intern(&self, seat: Seat) -> SeatId {
        SeatId(self.seats.intern(seat, |seat| self.work_out(seat)))
    }

    fn work_out(&self, seat: Arc<Seat>) -> Local {
        let (rules, process) = (&self.rules, seat.process.as_ref());
        let watches = process.map_or_else(Vec::new, |p| p.watches(rules));
        if let Some(process) = process.filter(|_| self.audits_watches) {
            process.assert_idle_unless_in(&watches, rules);
        }
        let watched = watches.iter().map(|&(id, _)| id).collect();
        let waits = process.into_iter().flat_map(Process::waits);
        let owed = process.into_iter().flat_map(Process::owed);
        let news = process.into_iter().flat_map(|p| p.view().changed());
        let next = process.and_then(|p| p.next_broadcast(rules));
        Local {
            status: seat.status,
            next_broadcast: next.filter(|m| m.seq <= self.quota(seat.id)),
            has_joined: process.is_some_and(|p| p.has_joined(rules)),
            heard_of: news.map(|(id, _)| id).collect(),
            watches: watches.into(),
            watched,
            children: match rules.instance.is_broadcast() {
                true => waits.map(|wait| wait.child.id).collect(),
                false => watched,
            },
            parents: owed.map(|(_, parent)| parent.id).collect(),
            edges: Memo::new(),
            seat,
        }
    }

    #[cold]
    fn compute(&self, local: &Local, cue: Cue) -> Edge {
        let seat = &*local.seat;
        match cue {
            Cue::Crash => Edge::quiet(self.intern(Seat {
                id: seat.id,
                status: seat.status.next(),
                process: None,
                record: seat.record.after_crash(self.keep_deliveries),
            })),
            Cue::Due(id, incarnation, seq) => {
                let (mut seat, incarnation) = (seat.clone(), Incarnation(incarnation.into()));
                let due = seat.record.due_from.entry(Identity { id, incarnation });
                due.or_insert(Seq(seq.into()));
                Edge::quiet(self.intern(seat))
            }
            Cue::Broadcast => self.run(local, &Input::Broadcast),
            Cue::Notice(id) => self.run(local, &Input::Notice(id, local.knows(id).next())),
            Cue::Receive(wire, choice) => {
                let packet = self.packet(wire);
                let entries = seat
                    .process
                    .iter()
                    .flat_map(|p| p.entries_matching(&packet));
                let entries: Vec<_> = entries.collect();
                let clears = entries.get(usize::from(choice)).copied();
                Edge {
                    choices: entries.len().max(1) as u8,
                    ..self.run(local, &Input::Receive(packet, clears))
                }
            }
        }
    }

    /// Runs the handler, and enters what it did in the record.
    fn run(&self, local: &Local, input: &Input) -> Edge {
        let (rules, me) = (&self.rules, local.seat.identity());
        let before = local
            .seat
            .process
            .as_ref()
            .expect("only live seats get input");
        let mut after = before.clone();
        let mut effects = after.handle(rules, input);

        let mut record = local.seat.record.clone();
        if effects
            .accepted
            .is_some_and(|m| record.received.contains(&m))
        {
            effects.witnessed.push(Witness::Duplicate);
        }
        if !me.is_founder() && effects.delivered.iter().any(|m| m.source != me) {
            effects.witnessed.push(Witness::Rejoin);
        }
        let witnessed = effects.witnessed.iter().fold(0, |set, w| set | w.bit());
        self.witnessed.fetch_or(witnessed, Ordering::Relaxed);
        if let (Input::Broadcast, Some(m)) = (input, effects.accepted) {
            record.started.insert(me.incarnation, m.seq);
        }
        let offences = record.note(rules, me, &effects);
        let lowers_rank = rank::falls(rules, before, input, &after, &effects);
        let to = self.intern(Seat {
            id: me.id,
            status: local.status,
            process: Some(after),
            record,
        });

        // News that was idle before this step and is not after it cannot be postponed past it.
        let watches = self.local(to).watches.iter();
        effects
            .reads
            .extend(watches.filter(|watch| !local.watches.contains(watch)));
        let wire = |packet: Packet| {
            Wire::new(
                packet.to,
                packet.from,
                self.bodies.intern(packet.body, |body| body),
            )
        };
        Edge {
            to,
            sent: effects.sent.into_iter().map(wire).collect(),
            delivered: effects.delivered.into(),
            offences: offences.into(),
            reads: itertools::Itertools::unique(effects.reads.into_iter()).collect(),
            choices: 1,
            lowers_rank,
        }
    }
}
