//! The record of a run, and the guarantees judged from it. No algorithm can read or reset it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use vcube_proto::{BatchSeq, Identity, MessageId, ProcessId};

use crate::report::{Broadcast, Guarantee, Restart};
use crate::{Params, Protocol, Time};

/// A guarantee that runs are held to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rule {
    NoCreation,
    NoDuplication,
    FifoOrder,
    Validity,
    Agreement,
    Completion,
    NoLeak,
    Detection,
    JoinCompletion,
    RejoinDelivery,
}

const RULES: [(Rule, &str); 10] = [
    (Rule::NoCreation, "no-creation"),
    (Rule::NoDuplication, "no-duplication"),
    (Rule::FifoOrder, "fifo-order"),
    (Rule::Validity, "validity"),
    (Rule::Agreement, "agreement"),
    (Rule::Completion, "completion"),
    (Rule::NoLeak, "no-leak"),
    (Rule::Detection, "detection"),
    (Rule::JoinCompletion, "join-completion"),
    (Rule::RejoinDelivery, "rejoin-delivery"),
];

fn message_of(source: Identity, seq: u64) -> MessageId {
    let batch = BatchSeq(seq);
    MessageId { source, batch }
}

/// The live incarnation of an id.
struct Member {
    identity: Identity,
    /// The index of the first broadcast that it is owed, once it has joined.
    owed_from: Option<usize>,
    /// The sequence numbers delivered from each source. Anything but a range is a breach.
    delivered: BTreeMap<Identity, RangeInclusive<u64>>,
}

impl Member {
    fn new(identity: Identity) -> Self {
        Self {
            identity,
            owed_from: identity.is_founder().then_some(0),
            delivered: BTreeMap::new(),
        }
    }

    fn has(&self, message: MessageId) -> bool {
        let range = self.delivered.get(&message.source);
        range.is_some_and(|range| range.contains(&message.batch.0))
    }
}

pub(crate) struct Ledger {
    reliable: bool,
    members: Vec<Option<Member>>,
    pub broadcasts: Vec<Broadcast>,
    pub restarts: Vec<Restart>,
    /// For each source, the indexes in `broadcasts` of its messages.
    streams: BTreeMap<Identity, Vec<usize>>,
    breaches: BTreeMap<Rule, String>,
}

impl Ledger {
    pub fn new(params: &Params) -> Self {
        let founder = |id| Some(Member::new(Identity::founder(ProcessId(id))));
        Self {
            reliable: params.protocol == Protocol::Reliable,
            members: (0..params.n).map(founder).collect(),
            broadcasts: Vec::new(),
            restarts: Vec::new(),
            streams: BTreeMap::new(),
            breaches: BTreeMap::new(),
        }
    }

    pub fn breach(&mut self, rule: Rule, what: String) {
        self.breaches.entry(rule).or_insert(what);
    }

    pub fn is_live(&self, identity: Identity) -> bool {
        let member = self.members[identity.id.index()].as_ref();
        member.is_some_and(|member| member.identity == identity)
    }

    pub fn crash(&mut self, process: ProcessId) {
        self.members[process.index()] = None;
    }

    pub fn restart(&mut self, now: Time, identity: Identity) {
        self.members[identity.id.index()] = Some(Member::new(identity));
        self.restarts.push(Restart {
            process: identity.id.0,
            incarnation: identity.incarnation.0,
            at: now,
            joined: None,
        });
    }

    pub fn join(&mut self, now: Time, process: ProcessId) {
        let mut restarts = self.restarts.iter_mut();
        match restarts.rfind(|restart| restart.process == process.0) {
            Some(restart) if restart.joined.is_none() => restart.joined = Some(now),
            _ => return self.breach(Rule::JoinCompletion, format!("{process} joined twice")),
        }
        self.member(process).owed_from = Some(self.broadcasts.len());
    }

    /// Records that `source` starts its next broadcast, and names the message.
    pub fn start(&mut self, now: Time, source: Identity) -> MessageId {
        let stream = self.streams.entry(source).or_default();
        stream.push(self.broadcasts.len());
        let seq = stream.len() as u64;
        self.broadcasts.push(Broadcast {
            source: source.id.0,
            incarnation: source.incarnation.0,
            seq,
            start: now,
            latency: None,
            delivery_latency: Time::ZERO,
            deliveries: 0,
        });
        message_of(source, seq)
    }

    pub fn deliver(&mut self, now: Time, at: ProcessId, message: MessageId, payload: MessageId) {
        let Some(index) = self.index(message).filter(|_| message == payload) else {
            let what = format!("{at} delivered as {message} what was never broadcast as such");
            return self.breach(Rule::NoCreation, what);
        };
        let broadcast = &mut self.broadcasts[index];
        broadcast.delivery_latency = now - broadcast.start;
        broadcast.deliveries += 1;

        let member = self.member(at);
        let (first, next) = match member.delivered.get(&message.source) {
            Some(range) => (*range.start(), range.end() + 1),
            None if member.identity.is_founder() => (1, 1),
            None => (message.batch.0, message.batch.0),
        };
        if message.batch.0 == next {
            member.delivered.insert(message.source, first..=next);
        } else if member.has(message) {
            let what = format!("{at} delivered {message} twice");
            self.breach(Rule::NoDuplication, what);
        } else {
            let what = format!("{at} delivered {message} when number {next} was due");
            self.breach(Rule::FifoOrder, what);
        }
    }

    /// Records the last ACK of the latest broadcast of `source`, which vouches for everyone.
    pub fn complete(&mut self, now: Time, source: Identity) {
        let latest = self.streams.get(&source).and_then(|stream| stream.last());
        let Some(&index) = latest.filter(|&&index| self.broadcasts[index].latency.is_none()) else {
            let what = format!("{source} completed a broadcast that was not under way");
            return self.breach(Rule::Completion, what);
        };
        let broadcast = &mut self.broadcasts[index];
        broadcast.latency = Some(now - broadcast.start);
        let seq = broadcast.seq;
        let message = message_of(source, seq);
        let missing = self.missing(index, message).next();
        if let Some(missing) = missing {
            let what = format!("{message} was complete before {missing} had delivered it");
            self.breach(Rule::Completion, what);
        }
    }

    /// Judges what must be true once nothing more can happen, and gives every verdict.
    pub fn close(&mut self) -> Vec<Guarantee> {
        for (source, stream) in std::mem::take(&mut self.streams) {
            for (seq, index) in (1..).zip(stream) {
                self.judge(index, message_of(source, seq));
            }
        }
        let joining = self.live().find(|member| member.owed_from.is_none());
        if let Some(identity) = joining.map(|member| member.identity) {
            self.breach(Rule::JoinCompletion, format!("{identity} never joined"));
        }
        let applies = |rule| match rule {
            Rule::Agreement => self.reliable,
            Rule::JoinCompletion | Rule::RejoinDelivery => !self.restarts.is_empty(),
            _ => true,
        };
        let verdict = |(rule, name)| {
            let violation = self.breaches.get(&rule).cloned();
            (applies(rule) || violation.is_some()).then_some(Guarantee { name, violation })
        };
        RULES.into_iter().filter_map(verdict).collect()
    }

    fn judge(&mut self, index: usize, message: MessageId) {
        let rule = if self.is_live(message.source) {
            if self.broadcasts[index].latency.is_none() {
                self.breach(Rule::Completion, format!("{message} was never complete"));
            }
            Rule::Validity
        } else if self.reliable && self.live().any(|member| member.has(message)) {
            Rule::Agreement
        } else {
            return;
        };
        for missing in self.missing(index, message).collect::<Vec<_>>() {
            let founder = missing.is_founder();
            let rule = if founder { rule } else { Rule::RejoinDelivery };
            self.breach(rule, format!("{missing} never delivered {message}"));
        }
    }

    /// The live processes that are owed a message and lack it.
    fn missing(&self, index: usize, message: MessageId) -> impl Iterator<Item = Identity> {
        let owed = move |member: &&Member| member.owed_from.is_some_and(|first| first <= index);
        let lacking = self.live().filter(owed).filter(move |m| !m.has(message));
        lacking.map(|member| member.identity)
    }

    fn index(&self, message: MessageId) -> Option<usize> {
        let position = message.batch.0.checked_sub(1)? as usize;
        self.streams.get(&message.source)?.get(position).copied()
    }

    fn live(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().flatten()
    }

    fn member(&mut self, process: ProcessId) -> &mut Member {
        let member = self.members[process.index()].as_mut();
        member.expect("only live processes act")
    }
}

#[cfg(test)]
mod tests;
