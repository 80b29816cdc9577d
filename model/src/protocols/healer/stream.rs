//! One process's part in one source's stream: delivery in order, retention and catch-up.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::tree::{Event, Tree};
use super::{Context, Local, faults};
use crate::protocols::Rules;
use crate::terms::healing::{Holders, Packet, Span, Summary, by_id};
use crate::terms::{Id, Identity, MessageId, OnGap, Seq, Witness};

/// A request for what follows the position.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Fetch {
    pub from: Id,
    /// Those who have refused it.
    pub refused: BTreeSet<Id>,
    /// The shortest skip after which one of them could help.
    pub resume: Option<Seq>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Stream {
    source: Identity,
    /// The process's own entry is its position.
    pub holders: Holders,
    /// No life, present or to come, needs the messages up to this one.
    pub stable: Seq,
    /// The messages after this one are retained.
    pub kept_after: Seq,
    /// Whether a restarted process has delivered any of it.
    has_resumed: bool,
    /// The tree of the message at the position, if a TREE has brought that.
    pub tree: Option<Tree>,
    /// The TREEs that are ahead of the position, with their senders.
    pub waiting: BTreeSet<(Seq, Id)>,
    pub fetch: Option<Fetch>,
    /// Set once the process has given up: how far the stream is known to go without it.
    pub abandoned: Option<Seq>,
    /// Whether the larger side has given up.
    pub closed: bool,
}

impl Stream {
    pub fn new(rules: &Rules, source: Identity) -> Self {
        Self {
            source,
            holders: vec![Span::default(); rules.instance.n as usize],
            stable: Seq(0),
            kept_after: Seq(0),
            has_resumed: false,
            tree: None,
            waiting: BTreeSet::new(),
            fetch: None,
            abandoned: None,
            closed: false,
        }
    }

    /// Whether it says no more than a stream that has never been heard of.
    pub fn is_blank(&self, rules: &Rules) -> bool {
        self.tree.is_none() && *self == Self::new(rules, self.source)
    }

    pub fn message(&self, seq: Seq) -> MessageId {
        let source = self.source;
        MessageId { source, seq }
    }

    pub fn position(&self, local: &Local) -> Seq {
        self.holders[local.me.id.index()].through
    }

    /// What it tells others to have. Past a gap, they have to find out that they cannot.
    pub fn offer(&self, local: &Local) -> Seq {
        self.abandoned.unwrap_or(self.position(local))
    }

    /// Nothing up to this message is delivered.
    fn baseline(&self, local: &Local) -> Seq {
        self.holders[local.me.id.index()].after
    }

    /// What each member is known to have.
    fn members(&self, local: &Local) -> impl Iterator<Item = (Id, Span)> {
        by_id(&self.holders).filter(|&(j, _)| local.is_member(j))
    }

    /// Keeps what is on the disk. A source's own tree is then as if it had lost every child.
    pub fn reboot(&mut self, cx: &mut Context) {
        let (me, old) = (
            cx.local.me,
            std::mem::replace(self, Self::new(cx.rules, self.source)),
        );
        self.holders[me.id.index()] = old.holders[me.id.index()];
        (self.stable, self.kept_after) = (old.stable, old.kept_after);
        self.has_resumed = old.has_resumed;
        if self.source == me && old.tree.is_some() {
            self.plant(cx, self.message(self.position(cx.local)));
        }
    }

    pub fn awaited(&self) -> impl Iterator<Item = Id> {
        self.tree.iter().flat_map(Tree::awaited)
    }

    // The tree.

    pub fn start(&mut self, cx: &mut Context, message: MessageId) {
        if message.seq != Seq::ANNOUNCEMENT {
            self.take_next(cx);
        }
        self.plant(cx, message);
    }

    fn plant(&mut self, cx: &mut Context, message: MessageId) {
        self.tree = Some(Tree::new(cx.rules, cx.local.me, message));
        self.spread(cx, Event::Start);
    }

    pub fn on_tree(&mut self, cx: &mut Context, j: Id, seq: Seq) {
        if seq != Seq::ANNOUNCEMENT && seq <= self.position(cx.local) {
            cx.witness(Witness::Duplicate);
        }
        self.waiting.insert((seq, j));
        self.proceed(cx);
        if self.waiting.contains(&(seq, j)) {
            cx.witness(Witness::Ahead);
        }
    }

    /// Handles the TREEs that need wait no longer, and fetches what the others wait for.
    pub fn proceed(&mut self, cx: &mut Context) {
        while let Some(&(seq, j)) = self.waiting.first() {
            if seq != Seq::ANNOUNCEMENT && !cx.local.has_baseline {
                return;
            }
            if self.abandoned.is_none() && seq > self.position(cx.local) {
                if seq > self.position(cx.local).next() {
                    return self.ask(cx, j);
                }
                self.take_next(cx);
            }
            self.waiting.pop_first();
            if seq == self.position(cx.local) {
                let message = self.message(seq);
                (self.tree).get_or_insert_with(|| Tree::new(cx.rules, cx.local.me, message));
                self.spread(cx, Event::Tree(j));
            } else {
                cx.acknowledge(j, self.message(seq));
            }
        }
    }

    /// Runs the tree's handlers. To them, a source whose id has a later life has crashed.
    pub fn spread(&mut self, cx: &mut Context, event: Event) {
        let (message, stable) = (self.message(self.position(cx.local)), self.stable);
        let Some(tree) = &mut self.tree else { return };
        let (mut lost, source) = (cx.local.lost.clone(), self.source.id);
        if cx.local.lives.member(source) > self.source && source != cx.local.me.id {
            lost.insert(source);
        }
        let reaction = tree.handle(cx.rules, event, &lost, &cx.local.sidelined);
        for child in reaction.children {
            cx.send(child, Packet::Tree { message, stable });
        }
        for parent in reaction.acknowledged {
            cx.acknowledge(parent, message);
        }
        cx.outcome.witnessed.extend(reaction.witnessed);
    }

    pub fn on_lost(&mut self, cx: &mut Context, j: Id) {
        self.waiting.retain(|&(_, sender)| sender != j);
        self.spread(cx, Event::Lost(j));
        if let Some(fetch) = self.fetch.take_if(|fetch| fetch.from == j) {
            self.ask_another(cx, fetch);
        }
        self.proceed(cx);
    }

    // The position.

    fn take_next(&mut self, cx: &mut Context) {
        let seq = self.position(cx.local).next();
        self.move_to(cx, seq);
        if seq > self.baseline(cx.local) {
            cx.outcome.delivered.push(self.message(seq));
            if !cx.local.me.is_founder() && self.source != cx.local.me {
                self.has_resumed = true;
                cx.witness(Witness::Rejoin);
            }
        }
    }

    /// The source has gone on from the old position, so its tree is over, as is any request.
    fn move_to(&mut self, cx: &mut Context, seq: Seq) {
        let old = self.message(self.position(cx.local));
        for parent in self.tree.take().into_iter().flat_map(|tree| tree.parents) {
            cx.acknowledge(parent, old);
        }
        self.holders[cx.local.me.id.index()].through = seq;
        self.fetch = None;
    }

    /// Goes to `seq` without the messages on the way.
    pub fn pass_over(&mut self, cx: &mut Context, seq: Seq) {
        if seq > self.position(cx.local) {
            self.move_to(cx, seq);
            self.kept_after = seq;
            self.raise_baseline(cx.local, seq);
        }
    }

    fn raise_baseline(&mut self, local: &Local, seq: Seq) {
        self.holders[local.me.id.index()].after = self.baseline(local).max(seq);
    }

    // Retention.

    fn let_go(&mut self, local: &Local, through: Seq) {
        self.kept_after = self.kept_after.max(through.min(self.position(local)));
    }

    /// Lets go for want of room. A source with a disk keeps what no other member is known to have.
    pub fn evict(&mut self, rules: &Rules, local: &Local, mut through: Seq) {
        if self.source == local.me && faults::keeps_last_copy(rules, local) {
            let others = self.members(local).filter(|&(j, _)| j != local.me.id);
            through = through.min(
                others
                    .map(|(_, span)| span.through)
                    .max()
                    .unwrap_or_default(),
            );
        }
        self.let_go(local, through);
    }

    pub fn trim(&mut self, cx: &mut Context) {
        let counts = |j| cx.local.is_member(j) || faults::counts_anyway(cx.rules, cx.local, j);
        let counted = by_id(&self.holders).filter(|&(j, _)| counts(j));
        let least = counted.map(|(_, span)| span.through).min();
        self.stable = self.stable.max(least.unwrap_or_default());
        if self.stable.min(self.position(cx.local)) > self.kept_after {
            self.let_go(cx.local, self.stable);
            cx.witness(Witness::Trim);
        }
        self.keep_to_limit(cx.rules, cx.local);
    }

    pub fn keep_to_limit(&mut self, rules: &Rules, local: &Local) {
        if let Some(limit) = rules.instance.retain {
            let through = self.position(local).0.saturating_sub(limit.into());
            self.evict(rules, local, Seq(through));
        }
    }

    // Catch-up.

    /// What to tell `peer`, unless nothing is known. A process that has given up offers what it
    /// missed, so that those who depend on it find out too.
    pub fn summary(&self, local: &Local, peer: Id) -> Option<Summary> {
        let others = self.members(local).filter(|&(j, _)| j != peer);
        let lacked_after = others.map(|(_, span)| span.through).min()?;
        let offer = self.offer(local);
        let is_blank = self.holders.iter().all(|span| *span == Span::default());
        (!is_blank || offer.max(self.stable) > Seq(0) || self.closed).then(|| Summary {
            source: self.source,
            start: self.kept_after.max(lacked_after),
            end: offer.max(self.baseline(local)),
            offer,
            stable: self.stable,
            closed: self.closed,
            holders: self.holders.clone(),
        })
    }

    pub fn on_summary(&mut self, cx: &mut Context, j: Id, summary: &Summary, is_baseline: bool) {
        self.stable = self.stable.max(summary.stable);
        self.closed |= summary.closed;
        if !self.is_left_behind() {
            self.abandoned = self.abandoned.map(|end| end.max(summary.end));
        }
        if self.closed && self.source == cx.local.me {
            cx.plead();
        }
        if is_baseline {
            self.pass_over(cx, summary.start);
            self.raise_baseline(cx.local, summary.end);
            self.proceed(cx);
        }
        if cx.local.has_baseline && summary.offer > self.position(cx.local) {
            self.ask(cx, j);
        }
    }

    /// Asks `j` for what follows the position, unless a request is under way.
    fn ask(&mut self, cx: &mut Context, j: Id) {
        if self.fetch.is_none() && self.abandoned.is_none() {
            let fetch = Fetch {
                from: j,
                refused: BTreeSet::new(),
                resume: None,
            };
            self.send_fetch(cx, fetch);
        }
    }

    fn send_fetch(&mut self, cx: &mut Context, fetch: Fetch) {
        let after = self.message(self.position(cx.local));
        cx.send(fetch.from, Packet::Fetch { after });
        self.fetch = Some(fetch);
    }

    pub fn answer(&self, local: &Local, after: Seq, room: u64) -> Packet {
        let position = self.position(local);
        if (self.kept_after..position).contains(&after) {
            let last = position.min(Seq(after.0.saturating_add(room.max(1))));
            let (after, more) = (self.message(after), last < position);
            return Packet::Data { after, last, more };
        }
        let missed = self.abandoned.filter(|_| after >= position);
        Packet::Refusal {
            after: self.message(after),
            kept_after: missed.unwrap_or(self.kept_after),
            stable: self.stable,
            lives: local.lives.clone(),
            holders: self.holders.clone(),
        }
    }

    /// Whether an answer from `j` is awaited. One that a TREE has overtaken is not.
    pub fn has_asked(&self, local: &Local, j: Id, after: Seq) -> bool {
        after == self.position(local) && self.fetch.as_ref().is_some_and(|fetch| fetch.from == j)
    }

    pub fn on_data(&mut self, cx: &mut Context, j: Id, last: Seq, more: bool) {
        while self.position(cx.local) < last {
            cx.witness(Witness::CatchUp);
            self.take_next(cx);
        }
        self.proceed(cx);
        if more && self.position(cx.local) == last {
            self.ask(cx, j);
        }
    }

    pub fn on_refusal(&mut self, cx: &mut Context, j: Id, kept_after: Seq) {
        let Some(mut fetch) = self.fetch.take() else {
            return;
        };
        // What is stable without a newcomer's word is older than it, so its stream can start later.
        let position = self.position(cx.local);
        let is_unstarted = !cx.local.me.is_founder() && !self.has_resumed;
        let unowed = match is_unstarted && kept_after <= self.stable {
            true => kept_after,
            false => kept_after.min(self.baseline(cx.local)),
        };
        if unowed > position {
            self.pass_over(cx, unowed);
        } else {
            fetch.refused.insert(j);
            let offered = (kept_after > position).then_some(kept_after);
            fetch.resume = fetch.resume.into_iter().chain(offered).min();
            self.ask_another(cx, fetch);
        }
        self.proceed(cx);
    }

    /// Once a peer has said that the next message is gone, every peer within reach is asked for it.
    fn ask_another(&mut self, cx: &mut Context, fetch: Fetch) {
        let Some(resume) = fetch.resume else { return };
        let Local { me, lost, .. } = &*cx.local;
        let is_unasked = |j: &Id| *j != me.id && !lost.contains(j) && !fetch.refused.contains(j);
        let unasked = cx.rules.topology.ids().filter(is_unasked);
        match unasked.min_by_key(|j| j.0 ^ me.id.0) {
            Some(from) => self.send_fetch(cx, Fetch { from, ..fetch }),
            None => self.give_up(cx, resume),
        }
    }

    /// Whether it has given up on messages that were trimmed, not evicted. Then the others have
    /// stopped counting it, as they do a retired process, and its gap is no reason for them to stop.
    fn is_left_behind(&self) -> bool {
        self.abandoned.is_some_and(|end| end <= self.stable)
    }

    fn give_up(&mut self, cx: &mut Context, resume: Seq) {
        let missing = self.message(self.position(cx.local).next());
        cx.witness(Witness::Gap);
        if cx.rules.instance.on_gap == OnGap::Skip {
            cx.outcome.skipped.push((missing, resume));
            return self.pass_over(cx, resume);
        }
        cx.outcome.abandoned.push(missing);
        self.abandoned = Some(resume);
        // Of two sides of one size, that with the lowest id is the larger.
        let side = |holds: bool| {
            let spans = self.members(cx.local);
            let side = spans.filter(|(_, span)| (span.through >= missing.seq) == holds);
            let counts = |j: &Id| holds || !cx.local.lost.contains(j);
            let side: Vec<_> = side.map(|(j, _)| j).filter(counts).collect();
            (side.len(), Reverse(side.first().copied()))
        };
        if side(false) > side(true) && !self.is_left_behind() {
            self.closed = true;
        } else {
            cx.plead();
        }
    }
}
