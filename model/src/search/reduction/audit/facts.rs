//! The facts that can be read off one step.

use crate::protocols::Process;
use crate::search::reduction::foregone;
use crate::terms::{Body, Cluster, Id, IdSet, Identity, MessageId, Roster, Seq, Status};
use crate::worlds::Wire;
use crate::worlds::crashes::{Edge, Local, Table, Trigger};

/// One handler call.
pub(super) struct Step<'a> {
    pub table: &'a Table,
    pub trigger: Trigger,
    pub edge: &'a Edge,
    pub from: &'a Local,
    pub to: &'a Local,
    pub before: &'a Process,
    pub after: &'a Process,
}

/// What a step can do wrong, and the test for that.
pub(super) type Fact = (&'static str, fn(&Step) -> bool);

const ACKS_GO_UP: Fact = ("sends or owes an ACK that answers no TREE", |s| {
    s.acks_go_up()
});
const STARTS_ONCE: Fact = ("lets a message start again", |s| s.starts_once());

pub(super) const FOR_ALL: [Fact; 1] = [("changes the view beyond what it says", |s| {
    s.believes_only_its_input()
})];

pub(super) const FOR_EARLIER_LIVES: [Fact; 1] = [("names a life that may not have started", |s| {
    s.names_only_started_lives()
})];

pub(super) const FOR_MOVERS: [Fact; 6] = [
    ("does not lower the rank in some order", |s| {
        s.edge.lowers_rank
    }),
    ACKS_GO_UP,
    STARTS_ONCE,
    (
        "uses a message or a roster that the process never got",
        |s| s.invents_nothing(),
    ),
    ("could send a process the same TREE twice", |s| {
        s.sends_once()
    }),
    ("undoes a join", |s| s.to.has_joined >= s.from.has_joined),
];

pub(super) const FOR_REGIONS: [Fact; 3] = [
    ACKS_GO_UP,
    STARTS_ONCE,
    ("sends a TREE outside the sub-cube in its care", |s| {
        s.trees_go_down()
    }),
];

pub(super) const FOR_PRUNING: [Fact; 4] = [
    ("does not relay to every neighbour", |s| s.relays_when_due()),
    ("does not lower the rank", |s| s.edge.lowers_rank),
    ("delivers or starts a second message", |s| {
        let only = s.table.rules.first_message();
        s.edge.delivered.iter().all(|&m| m == only) && s.starts_once()
    }),
    ("leaves a live sender's message undelivered", |s| {
        let record = &s.to.snapshot.record;
        s.tree().is_none_or(|(m, j)| {
            s.before.view().suspects(j)
                || record.delivered.contains(&m) && record.received.contains(&m)
        })
    }),
];

impl Step<'_> {
    /// The message and the sender, if the input is a TREE for this life.
    fn tree(&self) -> Option<(MessageId, Identity)> {
        let Trigger::Receive(wire, _) = self.trigger else {
            return None;
        };
        match *self.table.body(wire) {
            Body::Tree(m, _) => Some((m, wire.from())),
            Body::Ack(_) => None,
        }
    }

    /// The TREEs sent if `trees`, else the ACKs.
    fn sent(&self, trees: bool) -> impl Iterator<Item = (MessageId, Identity)> {
        self.edge.sent.iter().filter_map(move |&wire| {
            let body = self.table.body(wire);
            (matches!(body, Body::Tree(..)) == trees).then(|| (body.message(), wire.to()))
        })
    }

    fn cluster(&self, id: Id) -> Cluster {
        (self.table.rules.topology).cluster_of(self.from.snapshot.id, id)
    }

    fn acks_go_up(&self) -> bool {
        let mut debts = self.before.owed();
        debts.extend(
            self.tree()
                .filter(|_| self.table.rules.instance.is_broadcast()),
        );
        let mut acks = self.sent(false).chain(self.after.owed());
        acks.all(|ack| debts.contains(&ack))
    }

    fn starts_once(&self) -> bool {
        let me = self.after.identity();
        self.to.next_broadcast.is_none_or(|m| match m.seq {
            Seq::ANNOUNCEMENT => !me.is_founder() && self.after.latest_from(me).is_none(),
            seq => seq == self.to.snapshot.record.last_started(me.incarnation).next(),
        })
    }

    /// The message and the roster, if `wire` is a TREE.
    fn copy(&self, wire: Wire) -> Option<(MessageId, &Roster)> {
        match self.table.body(wire) {
            Body::Tree(m, roster) => Some((*m, roster)),
            Body::Ack(_) => None,
        }
    }

    /// The copies of messages that the process had, or was given.
    fn copies_before(&self) -> impl Iterator<Item = (MessageId, &Roster)> {
        let given = match self.trigger {
            Trigger::Receive(wire, _) => self.copy(wire),
            _ => None,
        };
        self.before.held().chain(given)
    }

    /// The copies that it sent, or has now.
    fn copies_after(&self) -> impl Iterator<Item = (MessageId, &Roster)> {
        let sent = self.edge.sent.iter().filter_map(|&wire| self.copy(wire));
        sent.chain(self.after.held())
    }

    fn invents_nothing(&self) -> bool {
        let started = (self.from.next_broadcast).filter(|_| self.trigger == Trigger::Broadcast);
        let own = self.after.held().find(|&(m, _)| Some(m) == started);
        (self.copies_after()).all(|copy| self.copies_before().chain(own).any(|old| old == copy))
    }

    /// The view gains only what a notice or an announcement says, and so stays true.
    fn believes_only_its_input(&self) -> bool {
        let (before, after) = (self.before.view(), self.after.view());
        let news = match (self.trigger, self.tree()) {
            (Trigger::Notice(id), _) => Some((id, before.status(id).next())),
            (_, Some((m, _))) if m.seq == Seq::ANNOUNCEMENT => {
                Some((m.source.id, Status::up(m.source.incarnation)))
            }
            _ => None,
        };
        let is_told = |(id, status)| before.status(id) == status || news == Some((id, status));
        after.changed().all(is_told)
            && before.changed().all(|(id, old)| after.status(id) >= old)
            && self
                .trigger
                .news()
                .iter()
                .all(|id| after.status(id) > before.status(id))
    }

    /// Every life that it addresses, or notes for later, is one that it has been told of.
    fn names_only_started_lives(&self) -> bool {
        let lives = |copies: &mut dyn Iterator<Item = (MessageId, &Roster)>, process: &Process| {
            let mut lives = Vec::from_iter(process.owed().into_iter().map(|(_, parent)| parent));
            for (m, roster) in copies {
                lives.extend(roster.restarted().chain([m.source]));
            }
            lives
        };
        let mut known = lives(&mut self.copies_before(), self.before);
        if let Trigger::Receive(wire, _) = self.trigger {
            known.push(wire.from());
        }
        let mut named = lives(&mut self.copies_after(), self.after);
        named.extend(self.edge.sent.iter().map(|wire| wire.to()));
        named
            .iter()
            .all(|who| Status::up(who.incarnation) <= self.to.knows(who.id) || known.contains(who))
    }

    /// Each TREE goes to a member of a cluster that the memory shows to be untried, and afterwards
    /// shows to be tried. Nothing becomes untried again.
    fn sends_once(&self) -> bool {
        let me = self.from.snapshot.id;
        // Members are tried in this order. The earliest that is untried stands for them all.
        let order = |id: Id| u64::from(me.0 ^ id.0) + 1;
        let untried = |process: &Process, m: MessageId, s| match process.latest_from(m.source) {
            Some(held) if held.seq > m.seq => u64::MAX,
            Some(held) if held == m && process.highest_cluster(m) >= Some(s) => {
                (process.awaited(m, s)).map_or(u64::MAX, |child| order(child.id) + 1)
            }
            Some(held) if held == m => 1,
            _ => 0,
        };
        let sent: Vec<_> = self.sent(true).collect();
        let is_fresh = |(place, &(m, to)): (usize, &(MessageId, Identity))| {
            let s = self.cluster(to.id);
            (untried(self.before, m, s)..untried(self.after, m, s)).contains(&order(to.id))
                && !sent[..place].contains(&(m, to))
        };
        let stays_tried = |&m: &MessageId| {
            let mut clusters = self.table.rules.topology.dimension().and_below();
            clusters.all(|s| untried(self.before, m, s) <= untried(self.after, m, s))
        };
        sent.iter().enumerate().all(is_fresh) && self.before.latest().iter().all(stays_tried)
    }

    fn relays_when_due(&self) -> bool {
        let (rules, me) = (&self.table.rules, self.from.snapshot.id);
        let m = rules.first_message();
        let is_served = |k| {
            self.to.heard_of.contains(k)
                || self
                    .sent(true)
                    .any(|sent| sent == (m, Identity::founder(k)))
        };
        self.from.has_relayed(m)
            || !self.to.has_relayed(m)
            || foregone::neighbours(&rules.topology, me).all(is_served)
    }

    fn trees_go_down(&self) -> bool {
        let rules = &self.table.rules;
        // Regions are not used once a message can be relayed.
        let is_lost = |&source: &Id| self.to.heard_of.contains(source);
        let may_relay = rules.is_reliable() && rules.instance.sources.iter().any(is_lost);
        let is_in_care = |to: Id| match (self.trigger, self.tree()) {
            (Trigger::Broadcast, _) => true,
            (Trigger::Notice(j), _) => {
                self.from.children.contains(j) && self.cluster(to) == self.cluster(j)
            }
            (_, Some((_, j))) => {
                to != self.from.snapshot.id && self.cluster(to) < self.cluster(j.id)
            }
            (_, None) => false,
        };
        let sent: IdSet = self.sent(true).map(|(_, to)| to.id).collect();
        may_relay
            || sent.iter().all(is_in_care)
                && (self.to.children - self.from.children - sent).is_empty()
    }
}
