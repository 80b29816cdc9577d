//! One process that heals: its sessions, what it knows of the others' lives, and its end.

mod automaton;
mod faults;
mod inspect;
mod rank;
mod step;
mod stream;
mod tree;

use std::collections::{BTreeMap, BTreeSet};

pub(crate) use automaton::Healers;
pub use step::{Input, Outcome};
pub(crate) use stream::Stream;

use super::Rules;
use crate::terms::healing::{Envelope, Have, Holders, Packet, by_id};
use crate::terms::{Id, Identity, MessageId, Roster, Seq, Witness};

use tree::Event;

/// What a process knows apart from its streams.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Local {
    pub me: Identity,
    /// The ids from this one up are vacant until it hears of a life of theirs.
    pub founders: u32,
    pub lives: Roster,
    /// An id that is vacant or retired is always among these.
    pub lost: BTreeSet<Id>,
    /// The peers that its trees skip although they are not lost.
    pub sidelined: BTreeSet<Id>,
    pub has_baseline: bool,
    /// Above 0 once the process has to stop, which it does when this very plea is granted.
    pub plea: u64,
    /// The last plea of each peer that has been granted in its present session.
    pub granted: BTreeMap<Id, u64>,
    /// A message that is not on its disk. Only a seeded fault leaves one.
    pub unsynced: Option<MessageId>,
}

impl Local {
    /// Whether `id` is neither vacant nor retired, as far as it knows.
    pub fn is_member(&self, id: Id) -> bool {
        let life = self.lives.member(id);
        !life.is_retired() && (id.0 < self.founders || !life.is_founder())
    }
}

/// The surroundings of a stream's handlers, for one step.
pub(crate) struct Context<'a> {
    pub rules: &'a Rules,
    pub local: &'a mut Local,
    pub outcome: Outcome,
    /// The ACKs to send. They say how things stand when the step ends.
    pub acks: Vec<(Identity, MessageId)>,
}

impl Context<'_> {
    pub fn send(&mut self, to: Id, packet: Packet) {
        let (from, to) = (self.local.me, self.local.lives.member(to));
        self.outcome.sent.push(Envelope { to, from, packet });
    }

    pub fn acknowledge(&mut self, to: Id, message: MessageId) {
        self.acks.push((self.local.lives.member(to), message));
    }

    pub fn witness(&mut self, witness: Witness) {
        self.outcome.witnessed.push(witness);
    }

    pub fn plead(&mut self) {
        self.local.plea = self.local.plea.max(1);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Streams(pub BTreeMap<Identity, Stream>);

impl Streams {
    pub fn of(&mut self, rules: &Rules, source: Identity) -> &mut Stream {
        (self.0.entry(source)).or_insert_with(|| Stream::new(rules, source))
    }

    fn broadcast(&mut self, cx: &mut Context, message: MessageId) {
        cx.local.has_baseline = true;
        self.of(cx.rules, message.source).start(cx, message);
        self.0.values_mut().for_each(|stream| stream.proceed(cx));
    }

    fn on_lost(&mut self, cx: &mut Context, j: Id) {
        if cx.local.lost.insert(j) {
            cx.local.granted.remove(&j);
            cx.local.sidelined.remove(&j);
            self.0.values_mut().for_each(|s| s.on_lost(cx, j));
        }
    }

    /// A later life ends the session with the earlier one, and voids what that had said. The first
    /// life of a vacant id makes it a member, and a retired one leaves it lost.
    fn meet(&mut self, cx: &mut Context, who: Identity) {
        if who > cx.local.lives.member(who.id) && who.id != cx.local.me.id {
            self.on_lost(cx, who.id);
            if !who.is_retired() {
                cx.local.lost.remove(&who.id);
            }
            cx.local.lives = cx.local.lives.restarted().chain([who]).collect();
            for stream in self.0.values_mut() {
                stream.holders[who.id.index()] = Default::default();
            }
        }
    }

    /// Keeps what is on the disk. Every step is synced before its outputs take effect, so that is
    /// all that it has ever vouched for.
    fn reboot(&mut self, cx: &mut Context) {
        let others = cx.rules.topology.ids().filter(|&j| j != cx.local.me.id);
        *cx.local = Local {
            lives: cx.local.lives.clone(),
            has_baseline: cx.local.has_baseline,
            lost: others.collect(),
            founders: cx.local.founders,
            ..Healer::new(cx.local.me).local
        };
        self.0.values_mut().for_each(|stream| stream.reboot(cx));
    }

    /// Takes in who has what, unless it is the word of a life that is known to be over.
    fn learn(&mut self, cx: &mut Context, source: Identity, lives: &Roster, holders: &Holders) {
        lives.restarted().for_each(|who| self.meet(cx, who));
        let stream = self.of(cx.rules, source);
        for (j, span) in by_id(holders) {
            let is_current = lives.member(j) == cx.local.lives.member(j);
            if j != cx.local.me.id && is_current && cx.local.is_member(j) {
                stream.holders[j.index()] = stream.holders[j.index()].join(span);
            }
        }
    }

    fn receive(&mut self, cx: &mut Context, j: Id, packet: &Packet, room: u64) {
        match packet {
            &Packet::Tree { message, stable } => {
                self.meet(cx, message.source);
                let stream = self.of(cx.rules, message.source);
                stream.stable = stream.stable.max(stable);
                stream.on_tree(cx, j, message.seq);
            }
            Packet::Ack {
                message,
                lives,
                holders,
            } => {
                self.learn(cx, message.source, lives, holders);
                let stream = self.of(cx.rules, message.source);
                if message.seq == stream.position(cx.local) {
                    stream.spread(cx, Event::Ack(j));
                }
            }
            Packet::Have(have) => self.on_have(cx, j, have),
            &Packet::Fetch { after } => {
                let unknown = Stream::new(cx.rules, after.source);
                let stream = self.0.get(&after.source).unwrap_or(&unknown);
                cx.send(j, stream.answer(cx.local, after.seq, room));
            }
            Packet::Data { after, .. } | Packet::Refusal { after, .. }
                if !(self.0.get(&after.source))
                    .is_some_and(|s| s.has_asked(cx.local, j, after.seq)) => {}
            &Packet::Data { after, last, more } => {
                (self.of(cx.rules, after.source)).on_data(cx, j, last, more);
            }
            Packet::Refusal {
                after,
                kept_after,
                stable,
                lives,
                holders,
            } => {
                self.learn(cx, after.source, lives, holders);
                let stream = self.of(cx.rules, after.source);
                stream.stable = stream.stable.max(*stable);
                stream.on_refusal(cx, j, *kept_after);
            }
            &Packet::Dismiss { plea } => cx.outcome.stops = plea != 0 && plea == cx.local.plea,
        }
    }

    fn on_have(&mut self, cx: &mut Context, j: Id, have: &Have) {
        have.lives.restarted().for_each(|who| self.meet(cx, who));
        let is_baseline = have.has_baseline && !cx.local.has_baseline;
        cx.local.has_baseline |= is_baseline;
        for summary in &have.streams {
            self.learn(cx, summary.source, &have.lives, &summary.holders);
            let stream = self.of(cx.rules, summary.source);
            stream.on_summary(cx, j, summary, is_baseline);
        }
        if is_baseline {
            self.0.values_mut().for_each(|stream| stream.proceed(cx));
        }
        // Whoever grants a plea voids its own, so the last to grant one goes on.
        let local = &mut *cx.local;
        let is_new = have.plea > local.granted.get(&j).copied().unwrap_or(0);
        if is_new && (local.plea == 0 || local.me.id < j) {
            local.granted.insert(j, have.plea);
            local.plea += u64::from(local.plea != 0);
            cx.send(j, Packet::Dismiss { plea: have.plea });
        }
    }
}

/// One running process of a broadcast whose sessions can break.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Healer {
    pub(crate) local: Local,
    pub(crate) streams: Streams,
}

impl Healer {
    /// A process that has just started, where no id is vacant. It knows of no restart but its own.
    pub fn new(me: Identity) -> Self {
        Self {
            local: Local {
                me,
                founders: u32::MAX,
                lives: Roster::from_iter([me]),
                lost: BTreeSet::new(),
                sidelined: BTreeSet::new(),
                has_baseline: me.is_founder(),
                plea: 0,
                granted: BTreeMap::new(),
                unsynced: None,
            },
            streams: Streams::default(),
        }
    }

    /// The same under any rules. It takes every other id past the founders to be vacant.
    pub fn starting(rules: &Rules, me: Identity) -> Self {
        let mut healer = Self::new(me);
        let added = (rules.instance.founders()..rules.instance.n).map(Id);
        healer.local.lost.extend(added.filter(|&j| j != me.id));
        if rules.instance.joins > 0 {
            healer.local.founders = rules.instance.founders();
        }
        healer
    }

    /// Takes one step.
    pub fn handle(&mut self, rules: &Rules, input: &Input) -> Outcome {
        #[cfg(test)]
        if let Some(outcome) = faults::planted(self, rules, input) {
            return outcome;
        }
        match rules.instance.fault {
            None => self.step(rules, input),
            Some(fault) => faults::step(fault, self, rules, input),
        }
    }

    pub(crate) fn step(&mut self, rules: &Rules, input: &Input) -> Outcome {
        let next = self.next_broadcast();
        let Self { local, streams } = self;
        let cx = &mut Context {
            rules,
            local,
            outcome: Outcome::default(),
            acks: Vec::new(),
        };
        match *input {
            Input::Broadcast => next.into_iter().for_each(|m| streams.broadcast(cx, m)),
            Input::Receive {
                from,
                ref packet,
                room,
            } => {
                if from == cx.local.lives.member(from.id) && !cx.local.lost.contains(&from.id) {
                    streams.receive(cx, from.id, packet, room);
                }
            }
            Input::Lost(j) => streams.on_lost(cx, j),
            Input::Opened(who) => {
                streams.meet(cx, who);
                let can_run = who == cx.local.lives.member(who.id) && cx.local.is_member(who.id);
                if can_run && cx.local.lost.remove(&who.id) {
                    cx.witness(Witness::Reopen);
                }
            }
            Input::Evict(m) => streams.of(rules, m.source).evict(rules, cx.local, m.seq),
            Input::Reboot => streams.reboot(cx),
            Input::Sideline(j) => {
                if j != cx.local.me.id && !cx.local.lost.contains(&j) {
                    cx.local.sidelined.insert(j);
                }
            }
            Input::Readmit(j) => _ = cx.local.sidelined.remove(&j),
        }
        streams.0.values_mut().for_each(|stream| stream.trim(cx));
        for (to, message) in std::mem::take(&mut cx.acks) {
            let packet = Packet::Ack {
                message,
                lives: cx.local.lives.clone(),
                holders: streams.of(rules, message.source).holders.clone(),
            };
            let from = cx.local.me;
            cx.outcome.sent.push(Envelope { to, from, packet });
        }
        streams.0.retain(|_, stream| !stream.is_blank(rules));
        std::mem::take(&mut cx.outcome)
    }

    /// What it would say if it compared positions with `peer` now.
    pub fn have(&self, peer: Id) -> Have {
        let streams = self.streams.0.values();
        Have {
            lives: self.local.lives.clone(),
            has_baseline: self.local.has_baseline,
            plea: self.local.plea,
            streams: (streams.filter_map(|stream| stream.summary(&self.local, peer))).collect(),
        }
    }

    /// Whom it must compare positions with sooner or later: its first reachable member of each
    /// cluster, and whoever is not known to have all that it offers.
    pub fn contacts(&self, rules: &Rules) -> BTreeSet<Id> {
        let (topology, me) = (&rules.topology, self.local.me.id);
        let is_reachable = |j| !self.is_lost(j) && !faults::ignores(rules, &self.local, j);
        let neighbors = topology.neighborhood(me, topology.dimension(), is_reachable);
        let behind = self.streams.0.values().flat_map(|stream| {
            let offer = stream.offer(&self.local);
            by_id(&stream.holders).filter(move |(_, span)| span.through < offer)
        });
        let behind = behind
            .map(|(j, _)| j)
            .filter(|&j| j != me && is_reachable(j));
        let behind = behind.filter(|_| faults::contacts_stragglers(rules));
        neighbors.into_iter().chain(behind).collect()
    }

    /// Who the process is.
    pub fn identity(&self) -> Identity {
        self.local.me
    }

    /// The latest life that it knows of `id`.
    pub fn life_of(&self, id: Id) -> Identity {
        self.local.lives.member(id)
    }

    /// Whether its session with that life has broken, and no other has started.
    pub fn is_lost(&self, id: Id) -> bool {
        self.local.lost.contains(&id)
    }

    /// Whether its trees skip `id` although that is not lost.
    pub fn is_sidelined(&self, id: Id) -> bool {
        self.local.sidelined.contains(&id)
    }

    /// Whether `id` is neither vacant nor retired, as far as it knows.
    pub fn is_member(&self, id: Id) -> bool {
        self.local.is_member(id)
    }

    /// Whether it knows where its streams start.
    pub fn has_baseline(&self) -> bool {
        self.local.has_baseline
    }

    /// The message that it would start now, or `None` while it has to wait.
    pub fn next_broadcast(&self) -> Option<MessageId> {
        let source = self.local.me;
        let own = self.streams.0.get(&source).filter(|own| own.tree.is_some());
        let seq = match own {
            None if source.is_founder() => Seq::FIRST,
            None => Seq::ANNOUNCEMENT,
            Some(own) if own.awaited().next().is_some() => return None,
            Some(own) => own.position(&self.local).next(),
        };
        Some(MessageId { source, seq })
    }

    /// Whether it is a founder, or a newcomer whose announcement is complete.
    pub fn has_joined(&self) -> bool {
        match self.next_broadcast() {
            Some(next) => next.seq != Seq::ANNOUNCEMENT,
            None => self.position(self.local.me) != Seq::ANNOUNCEMENT,
        }
    }
}
