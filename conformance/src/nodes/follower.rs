//! Reads what nodes do as steps of the model's whole system, each of which it must allow.

use std::collections::BTreeSet;

use itertools::Itertools;
use vcube_model::healing::{Envelope, Input, Outcome, Packet};
use vcube_model::{Action, Id, Identity, Incarnation, MessageId, Model, Property, State};
use vcube_proto as proto;

use super::network::Event;
use crate::error::{Compared, same};
use crate::recording::format::{LATEST_VERSION, Names};
use crate::recording::healing::format::{self, Ids, RawStep, Send, Step};

/// A run of the model that explains all that the nodes have done so far.
#[derive(Clone)]
struct Reading<'a> {
    model: &'a Model,
    state: State,
    path: Vec<Action>,
}

pub struct Follower<'a> {
    /// Never empty. There are several while it does not show which session an end has opened.
    readings: Vec<Reading<'a>>,
    /// The lives that have started the protocol.
    started: BTreeSet<Identity>,
    rebooted: BTreeSet<Identity>,
}

fn named(life: proto::Identity) -> Identity {
    let (id, incarnation) = (Id(life.id.0), Incarnation(life.incarnation.0));
    Identity { id, incarnation }
}

/// Whether the step is part of a HAVE's way.
pub fn is_gossip(action: &Action) -> bool {
    match action {
        Action::ReceiveHealing(envelope) => matches!(envelope.packet, Packet::Have(_)),
        _ => matches!(
            action,
            Action::Tell(..) | Action::Withhold(..) | Action::Omit(..)
        ),
    }
}

impl<'a> Follower<'a> {
    pub fn new(model: &'a Model) -> Self {
        let (state, path) = (model.initial(), Vec::new());
        Self {
            readings: vec![Reading { model, state, path }],
            started: BTreeSet::new(),
            rebooted: BTreeSet::new(),
        }
    }

    pub fn path(&self) -> &[Action] {
        &self.readings[0].path
    }

    pub fn delivered(&self, id: proto::ProcessId) -> usize {
        let Reading { model, state, .. } = &self.readings[0];
        model.delivered(state, Id(id.0)).len()
    }

    /// Whether one of the two ids has retired the other, which has never heard of it. A node is told
    /// of its retirement when it calls, so that one is never told.
    pub fn are_estranged(&self, a: proto::ProcessId, b: proto::ProcessId) -> bool {
        let Reading { model, state, .. } = &self.readings[0];
        let ends =
            [(a, b), (b, a)].map(|(at, of)| Some((model.healer(state, Id(at.0))?, Id(of.0))));
        ends.iter()
            .flatten()
            .filter(|(at, of)| !at.is_member(*of))
            .count()
            == 2
    }

    pub fn follow(&mut self, event: Event) -> Compared {
        match event {
            Event::Start(life) => self.each(|reading| reading.start(named(life))),
            Event::End(life) => self.each(|reading| {
                reading.attempt(Action::Crash(named(life)));
                Ok(())
            }),
            Event::Reopen(life, peer) => {
                // A greeting that may come from a copy of a store can be put off.
                let is_doubted = self.rebooted.contains(&named(peer));
                let unmoved = Vec::from_iter(self.readings.iter().filter(|_| is_doubted).cloned());
                for reading in &mut self.readings {
                    reading.hear(named(life), named(peer));
                    reading.attempt(Action::Open(named(life), named(peer)));
                }
                self.readings.extend(unmoved);
                Ok(())
            }
            Event::Stop(life, stop) => self.each(|reading| {
                let has_stopped = reading.model.has_stopped(&reading.state, named(life).id);
                let reason = || format!("{life} stops ({stop:?}), and the model goes on");
                has_stopped.then_some(()).ok_or_else(reason)
            }),
            // The model would take the break for a cut, and healing would hide the mistake.
            Event::Blame(life, peer, how) => Err(format!("{life} finds fault with {peer}: {how}")),
            Event::Reboot(life) => {
                self.rebooted.insert(named(life));
                self.each(|reading| reading.take(Action::Reboot(named(life))).map(drop))
            }
            Event::Unsynced(_) => Err("a step is followed before it is synced".into()),
            Event::Record(life, record) => {
                let (me, n) = (named(life), self.readings[0].model.instance().n);
                let raw = serde_json::from_str::<RawStep>(&record.to_string());
                let raw = raw.map_err(|error| error.to_string())?;
                if raw.step.is_none() {
                    self.started.insert(me);
                    return Ok(());
                }
                let step = raw.interpret(Names::of(LATEST_VERSION, n))?;
                if let format::Event::Opened(peer) = step.event {
                    self.before_opening(me, peer);
                }
                self.each(|reading| reading.step(me, &step))
            }
        }
    }

    /// Keeps the readings that can follow, if there are any.
    fn each(&mut self, follow: impl Fn(&mut Reading) -> Compared) -> Compared {
        let outcomes = self.readings.iter_mut().map(follow).collect_vec();
        if outcomes.iter().all(Result::is_err) {
            return outcomes[0].clone();
        }
        let mut outcomes = outcomes.iter();
        (self.readings).retain(|_| outcomes.next().is_some_and(Result::is_ok));
        self.readings.dedup_by(|a, b| a.state == b.state);
        Ok(())
    }

    /// A node hears of a session's break with no step of the protocol if it has yet to start that,
    /// or if it never opened the session, or if a reboot undid those steps or held its greeting back. In the model it opens the session and loses it.
    fn before_opening(&mut self, me: Identity, peer: Identity) {
        for place in 0..self.readings.len() {
            let reading = &mut self.readings[place];
            let has_rebooted = [me, peer].iter().any(|it| self.rebooted.contains(it));
            let may_skip = !self.started.contains(&peer) || has_rebooted;
            if may_skip && !reading.allows(&Action::Open(me, peer)) {
                reading.hear(peer, me);
            }
            let mut skipping = reading.clone();
            if skipping.hear(me, peer) {
                self.readings.push(skipping);
            }
        }
    }

    /// Whether the model has nothing left that must happen, and its properties are true.
    pub fn rest(&self) -> Compared {
        let outcomes = self.readings.iter().cloned().map(Reading::rest);
        outcomes.reduce(Result::or).expect("there is a reading")
    }
}

impl Reading<'_> {
    /// A node repeats an offer that is not taken up, so a HAVE with no effect may be in flight.
    fn rest(mut self) -> Compared {
        while let Some(owed) = self.model.owed(&self.state) {
            let healer = |state| owed.actor().and_then(|at| self.model.healer(state, at.id));
            let next = self.model.apply(&self.state, &owed).expect("it is owed");
            if !is_gossip(&owed) || healer(&self.state) != healer(&next) {
                return Err(format!(
                    "the nodes do no more, yet the model has to take the step `{owed}`"
                ));
            }
            self.state = next;
        }
        self.judge()
    }

    fn judge(&self) -> Compared {
        let Reading { model, state, path } = self;
        let newcomers =
            (path.iter()).filter(|it| matches!(it, Action::Restart(_) | Action::Join(_)));
        let retires = path.iter().any(|it| matches!(it, Action::Retire(..)));
        // The protocol does not claim this of a run in which a restart or a retirement can hide a newcomer.
        let excused = (newcomers.count() + usize::from(retires) > 1).then_some(Property::NoLoss);
        let mut violations = model.violations(state).into_iter();
        match violations.find(|violation| Some(violation.property) != excused) {
            Some(broken) => Err(format!("`{}` fails: {}", broken.property, broken.reason)),
            None => Ok(()),
        }
    }

    fn is_running(&self, life: Identity) -> bool {
        let healer = self.model.healer(&self.state, life.id);
        healer.is_some_and(|healer| healer.identity() == life)
    }

    fn allows(&self, action: &Action) -> bool {
        self.model.apply(&self.state, action).is_some()
    }

    /// Takes the step if it is possible.
    fn attempt(&mut self, action: Action) -> bool {
        let next = self.model.apply(&self.state, &action);
        (next.map(|next| (self.state = next, self.path.push(action)))).is_some()
    }

    fn take(&mut self, action: Action) -> Compared<Outcome> {
        let outcome = self.model.outcome(&self.state, &action);
        match self.attempt(action.clone()) {
            true => Ok(outcome.unwrap_or_default()),
            false => Err(format!(
                "the nodes take the step `{action}`, which the model forbids"
            )),
        }
    }

    /// Has `me` open its session with a running `peer` and lose it. Says whether it had broken.
    fn hear(&mut self, me: Identity, peer: Identity) -> bool {
        self.is_running(peer) && {
            self.attempt(Action::Open(me, peer));
            self.attempt(Action::Lose(me, peer))
        }
    }

    /// A number that a node skips is a life that did nothing.
    fn start(&mut self, life: Identity) -> Compared {
        let latest = self.model.status(&self.state, life.id).incarnation();
        for number in latest.0..life.incarnation.0 {
            let [old, new] = [number, number + 1].map(Incarnation);
            let [old, new] = [old, new].map(|incarnation| Identity {
                incarnation,
                ..life
            });
            self.attempt(Action::Crash(old));
            match self.model.is_vacant(&self.state, life.id) {
                true => self.take(Action::Join(new))?,
                false => self.take(Action::Restart(new))?,
            };
        }
        Ok(())
    }

    fn step(&mut self, me: Identity, step: &Step) -> Compared {
        let healer = self.model.healer(&self.state, me.id);
        let healer = (healer.filter(|healer| healer.identity() == me))
            .ok_or_else(|| format!("{me} takes a step, and in the model that life is over"))?;
        let outcome = match step.event {
            format::Event::Broadcast(message) => self.take(Action::Broadcast(message))?,
            format::Event::Receive(from, ref packet) => {
                let (to, packet) = (me, packet.expand(Ids::of(self.model.instance())));
                self.receive(Envelope { to, from, packet })?
            }
            // It lost or met that life before it started the protocol.
            format::Event::Lost(peer) if healer.is_lost(peer.id) => Outcome::default(),
            format::Event::Lost(peer) if self.allows(&Action::Lose(me, peer)) => {
                self.take(Action::Lose(me, peer))?
            }
            format::Event::Lost(peer) => self.take(Action::Cut(me, peer))?,
            format::Event::Opened(peer)
                if healer.life_of(peer.id) == peer && !healer.is_lost(peer.id) =>
            {
                Outcome::default()
            }
            format::Event::Opened(peer) if peer.is_retired() => {
                self.take(Action::Retire(me, peer.id))?
            }
            format::Event::Opened(peer) => self.take(Action::Open(me, peer))?,
            format::Event::Sideline(peer) => self.take(Action::Sideline(me, peer))?,
            format::Event::Readmit(peer) => self.take(Action::Readmit(me, peer))?,
            format::Event::Reboot => self.take(Action::Reboot(me))?,
            // If the session has broken, the HAVE must never arrive.
            format::Event::Compare(peer, _) => {
                self.attempt(Action::Tell(me, peer));
                return Ok(());
            }
            // The model keeps to its limit within each step.
            format::Event::Evict(_) => Outcome::default(),
        };
        let sent = outcome.sent.iter().map(Send::of).sorted().collect_vec();
        same("the packets sent", &*step.sends, &sent)?;
        let delivered = step.delivers.iter().map(|&(message, _)| message);
        same("the deliveries", delivered.collect(), outcome.delivered)?;
        same("stops", step.stops, outcome.stops)
    }

    fn receive(&mut self, envelope: Envelope) -> Compared<Outcome> {
        let Envelope { to, from, .. } = envelope;
        if let Packet::Have(have) = &envelope.packet {
            let ever = self.path.iter().filter_map(|action| match action {
                Action::Broadcast(m) => Some(m.source),
                _ => None,
            });
            for source in ever.collect::<BTreeSet<_>>() {
                if have.streams.iter().all(|it| it.source != source) {
                    self.attempt(Action::Omit(to, from, source));
                }
            }
            for summary in &have.streams {
                let (source, seq) = (summary.source, summary.offer.next());
                self.attempt(Action::Withhold(to, from, MessageId { source, seq }));
            }
        }
        let action = envelope.receipt();
        if let Some(Input::Receive { packet, .. }) = self.model.healing_input(&self.state, &action)
        {
            same("the packet received", &envelope.packet, &packet)?;
        }
        self.take(action)
    }
}
