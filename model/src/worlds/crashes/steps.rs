//! The local steps of the paper's processes, and what the reductions ask about them.

use itertools::Itertools;

use crate::protocols::process::Processes;
use crate::protocols::{Input, Process};
use crate::terms::{
    Id, IdSet, Identity, Incarnation, MessageId, Packet, Seq, Status, View, Witness,
};
use crate::worlds::table::{self, Snapshot, Tabled};
use crate::worlds::{SnapshotId, Wire};

pub(crate) type Table = table::Table<Processes>;
pub(crate) type Local = table::Entry<Processes>;
pub(crate) type Edge = table::Edge<Processes>;

/// What can happen to a live snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Trigger {
    Broadcast,
    /// With the index of the entry to clear, among those that match.
    Receive(Wire, u8),
    /// The next piece of news about an id.
    Notice(Id),
    Crash,
    /// For the record alone: this source's message with this number starts after the snapshot's
    /// join.
    Due(Id, u8, u8),
}

impl Trigger {
    /// Whom it brings news of.
    pub fn news(self) -> IdSet {
        match self {
            Self::Notice(about) => IdSet::of(about),
            _ => IdSet::EMPTY,
        }
    }
}

#[derive(Default)]
pub(crate) struct Facts {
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
}

#[derive(Default)]
pub(crate) struct Notes {
    /// The news that would have made this step go differently, in the order of asking.
    pub reads: Box<[(Id, Status)]>,
    /// How many ways there are to receive this packet.
    pub choices: u8,
}

/// Which news goes into [`Facts::watches`]. Only a reduced search asks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Watching {
    #[default]
    Nothing,
    WhatMatters,
    Everything,
}

impl Tabled for Processes {
    type Event = Trigger;
    type Facts = Facts;
    type Notes = Notes;
    type Shared = Watching;

    fn facts(table: &Table, snapshot: &Snapshot<Process>) -> Facts {
        let (rules, Some(process)) = (&table.rules, &snapshot.process) else {
            return Facts::default();
        };
        let watches = match table.shared {
            Watching::Nothing => Vec::new(),
            Watching::WhatMatters => process.watches(rules, table.last_news(process.view())),
            Watching::Everything => table.possible_news(process).collect(),
        };
        Facts {
            has_joined: process.has_joined(rules),
            heard_of: process.view().changed().map(|(id, _)| id).collect(),
            watched: watches.iter().map(|&(id, _)| id).collect(),
            watches: watches.into(),
            children: process.children().into_iter().collect(),
            parents: process.owed().iter().map(|(_, to)| to.id).collect(),
        }
    }

    #[cold]
    fn edge(table: &Table, at: SnapshotId, trigger: Trigger) -> Edge {
        let local = table.local(at);
        let (from, me) = (&*local.snapshot, local.snapshot.identity());
        if let Trigger::Due(id, life, seq) = trigger {
            let (incarnation, seq) = (Incarnation(life.into()), Seq(seq.into()));
            let source = Identity { id, incarnation };
            return table.make_due(from, MessageId { source, seq });
        }
        let (Some(input), Some(before)) = (table.input(local, trigger), &from.process) else {
            return Edge::quiet(table.end(from, &from.record, false));
        };
        let mut reads = Vec::new();
        let mut edge = table.run(from, &input, |step, record, _| {
            if step.accepted.is_some_and(|m| record.received.contains(&m)) {
                step.witnessed.push(Witness::Duplicate);
            }
            if !me.is_founder() && step.delivered.iter().any(|m| m.source != me) {
                step.witnessed.push(Witness::Rejoin);
            }
            reads = std::mem::take(&mut step.detail);
            Notes::default()
        });
        // A reduced search stands for steps that it computes and never takes.
        table.witness(edge.witnessed);
        // News that was idle before this step and is not after it cannot be postponed past it.
        let watches = table.local(edge.to).watches.iter();
        reads.extend(watches.filter(|watch| local.watches.binary_search(watch).is_err()));
        edge.notes.reads = reads.into_iter().unique().collect();
        edge.notes.choices = match &input {
            Input::Receive(packet, _) => before.entries_matching(packet).len().max(1) as u8,
            _ => 1,
        };
        edge
    }
}

impl Local {
    /// What a live snapshot knows of `id`.
    pub fn knows(&self, id: Id) -> Status {
        match &self.snapshot.process {
            Some(process) if self.heard_of.contains(id) => process.view().status(id),
            _ => Status::default(),
        }
    }
}

impl Table {
    pub fn packet(&self, wire: Wire) -> Packet {
        let (to, from, body) = (wire.to(), wire.from(), self.body(wire).clone());
        Packet { to, from, body }
    }

    /// For each id, the highest status that the budgets allow once all of `view` has happened.
    pub fn last_news<'a>(&'a self, view: &'a View) -> impl Fn(Id) -> Status + 'a {
        let instance = &self.rules.instance;
        let (mut crashes, mut restarts) = (instance.crashes.into(), instance.recoveries.into());
        for (_, status) in view.changed() {
            crashes = u64::saturating_sub(crashes, status.0.div_ceil(2));
            restarts = u64::saturating_sub(restarts, status.0 / 2);
        }
        move |id| {
            let known = view.status(id);
            let (first, second) = match known.is_up() {
                true => (crashes, restarts),
                false => (restarts, crashes),
            };
            let turns = (2 * first).min(2 * second + 1);
            Status(known.0 + turns * u64::from(instance.may_crash(id)))
        }
    }

    /// For each id, the next news of it that `process` could hear.
    pub fn possible_news<'a>(&'a self, process: &'a Process) -> impl Iterator<Item = (Id, Status)> {
        let (me, last) = (process.identity().id, self.last_news(process.view()));
        let next = |id| (id, process.view().status(id).next());
        let news = self.rules.topology.ids().map(next);
        news.filter(move |&(id, status)| id != me && status <= last(id))
    }

    /// What the handler is given for `trigger`, unless the trigger runs none.
    pub fn input(&self, local: &Local, trigger: Trigger) -> Option<Input> {
        match trigger {
            Trigger::Broadcast => Some(Input::Broadcast),
            Trigger::Notice(id) => Some(Input::Notice(id, local.knows(id).next())),
            Trigger::Receive(wire, choice) => {
                let packet = self.packet(wire);
                let entries = local.snapshot.process.as_ref()?.entries_matching(&packet);
                let clears = entries.get(usize::from(choice)).copied();
                Some(Input::Receive(packet, clears))
            }
            Trigger::Crash | Trigger::Due(..) => None,
        }
    }
}
