//! One process that heals: its sessions, what it knows of the others' lives, and its end.

mod faults;
mod inspect;
mod rank;
mod stream;
mod tree;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display, Formatter};

use itertools::Itertools;

use super::{Automaton, Books, Rules, Step};
use crate::terms::healing::{Envelope, Have, Holders, Packet, by_id};
use crate::terms::{Id, Identity, MessageId, Roster, Seq, Witness};
use stream::Stream;
use tree::Event;

/// Something that happens to a [`Healer`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Input {
    /// It starts [`Healer::next_broadcast`], if there is one.
    Broadcast,
    /// A packet arrives in the session with a life.
    Receive {
        /// The sender.
        from: Identity,
        /// What it says.
        packet: Packet,
        /// If that is a FETCH, the most messages that the answer has room for.
        room: u64,
    },
    /// The session with the latest known life of an id breaks.
    Lost(Id),
    /// A session with a life starts.
    Opened(Identity),
    /// A limit makes it let go of a message, and of all before it.
    Evict(MessageId),
}

/// What a [`Healer`] did in one step.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The packets sent.
    pub sent: Vec<Envelope>,
    /// The messages handed to the application.
    pub delivered: Vec<MessageId>,
    /// The messages that it reports having skipped: the first, and the number of the last.
    pub skipped: Vec<(MessageId, Seq)>,
    /// The messages from which it reports that it has abandoned their streams.
    pub abandoned: Vec<MessageId>,
    /// Whether it stops.
    pub stops: bool,
    /// The notable events.
    pub witnessed: Vec<Witness>,
}

/// What was done, such as `delivers 0:1; sends FETCH 0:2 to 3`.
impl Display for Outcome {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let skips = (self.skipped.iter()).map(|(first, last)| match first.seq == *last {
            true => format!("skips {first}"),
            false => format!("skips {first}-{}", last.0),
        });
        let abandons = (self.abandoned.iter()).map(|m| format!("gives up on {m} and all after it"));
        let delivers = self.delivered.iter().map(|m| format!("delivers {m}"));
        let sends = self.sent.chunk_by(|a, b| a.packet == b.packet).map(|same| {
            let addressees = same.iter().map(|envelope| envelope.to).format(", ");
            format!("sends {} to {addressees}", same[0].packet)
        });
        let stops = self.stops.then(|| "stops".to_owned());
        let all = skips.chain(abandons).chain(delivers).chain(sends);
        write!(f, "{}", all.chain(stops).format("; "))
    }
}

/// What a process knows apart from its streams.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Local {
    pub me: Identity,
    pub lives: Roster,
    pub lost: BTreeSet<Id>,
    pub has_baseline: bool,
    /// Above 0 once the process has to stop, which it does when this very plea is granted.
    pub plea: u64,
    /// The last plea of each peer that has been granted in its present session.
    pub granted: BTreeMap<Id, u64>,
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
            self.0.values_mut().for_each(|s| s.on_lost(cx, j));
        }
    }

    /// A later life ends the session with the earlier one, and voids what that had said.
    fn meet(&mut self, cx: &mut Context, who: Identity) {
        if who > cx.local.lives.member(who.id) && who.id != cx.local.me.id {
            self.on_lost(cx, who.id);
            cx.local.lost.remove(&who.id);
            cx.local.lives = cx.local.lives.restarted().chain([who]).collect();
            for stream in self.0.values_mut() {
                stream.holders[who.id.index()] = Default::default();
            }
        }
    }

    /// Takes in who has what, unless it is the word of a life that is known to be over.
    fn learn(&mut self, cx: &mut Context, source: Identity, lives: &Roster, holders: &Holders) {
        lives.restarted().for_each(|who| self.meet(cx, who));
        let stream = self.of(cx.rules, source);
        for (j, span) in by_id(holders) {
            if j != cx.local.me.id && lives.member(j) == cx.local.lives.member(j) {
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
    /// A process that has just started. It knows of no restart but its own.
    pub fn new(me: Identity) -> Self {
        Self {
            local: Local {
                me,
                lives: Roster::from_iter([me]),
                lost: BTreeSet::new(),
                has_baseline: me.is_founder(),
                plea: 0,
                granted: BTreeMap::new(),
            },
            streams: Streams::default(),
        }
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
                if who == cx.local.lives.member(who.id) && cx.local.lost.remove(&who.id) {
                    cx.witness(Witness::Reopen);
                }
            }
            Input::Evict(m) => streams.of(rules, m.source).let_go(cx.local, m.seq),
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
        let is_reachable = |j| !self.is_lost(j);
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

/// The [`Automaton`] whose memory is a [`Healer`].
#[derive(Clone, Copy)]
pub(crate) struct Healers;

impl Automaton for Healers {
    type Local = Healer;
    type Input = Input;
    type Body = Packet;
    /// All that it did, and its last memory if it stops.
    type Detail = (Outcome, Option<Healer>);

    fn step(&self, rules: &Rules, at: &Healer, input: &Input) -> Step<Self> {
        let mut next = at.clone();
        let outcome = next.handle(rules, input);
        // A comparison that finds nothing is no step of a run.
        let is_have = matches!(
            input,
            Input::Receive {
                packet: Packet::Have(_),
                ..
            }
        );
        let is_void = is_have && outcome == Outcome::default() && next == *at;
        let lowers_rank = is_void || rank::falls(at, input, &next, &outcome);
        let started = (*input == Input::Broadcast).then(|| at.next_broadcast());
        let stop = outcome.stops.then_some(Witness::Stop);
        let (next, last) = match outcome.stops {
            true => (None, Some(next)),
            false => (Some(next), None),
        };
        Step {
            next,
            sent: (outcome.sent.iter().map(|it| (it.to, it.packet.clone()))).collect(),
            started: started.flatten().filter(|m| m.seq >= Seq::FIRST),
            accepted: None,
            delivered: outcome.delivered.clone(),
            witnessed: outcome.witnessed.iter().copied().chain(stop).collect(),
            lowers_rank,
            detail: (outcome, last),
        }
    }

    fn next_broadcast(_: &Rules, at: &Healer, _: MessageId) -> Option<MessageId> {
        at.next_broadcast()
    }

    fn books(_: &Rules, at: &Healer) -> Books {
        Books {
            waits: at.waits(),
            owed: at.owed(),
            fetches: at.fetches(),
            is_joining: !at.has_joined(),
            is_waiting: false,
        }
    }
}
