//! Runs the model's healer beside the log of one life.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use itertools::Itertools;
use vcube_model::healing::{Envelope, Healer, Input, Packet};
use vcube_model::{Identity, Instance, MessageId, OnGap, Rules, Seq};

use super::format::{Event, Ids, Send, Step};
use crate::recording::RecordingError;
use crate::recording::format::Payloads;
use crate::recording::reader::Run;
use crate::recording::replay::{check_same, check_start};

pub struct Life {
    pub rules: Rc<Rules>,
    pub model: Healer,
    /// For each source, the last message delivered, and the position of the payload after it.
    pub delivered: BTreeMap<Identity, (Seq, u64)>,
    pub abandoned: BTreeSet<Identity>,
    pub has_stopped: bool,
}

impl Life {
    /// A life for each log. They need not agree on what to do about a gap, or on having a disk.
    pub fn all(run: &Run) -> Result<Vec<Self>, RecordingError> {
        let (mut known, mut lives) = (BTreeMap::<(OnGap, bool), Rc<Rules>>::new(), Vec::new());
        for log in &run.logs {
            let mut instance = Instance::new(log.header.protocol, run.ids.n);
            (instance.joins, instance.reboots) =
                (run.ids.n - run.ids.founders, log.header.durable.into());
            (instance.cuts, instance.on_gap) = (1, log.header.on_gap);
            let rules = match known.get(&(instance.on_gap, log.header.durable)) {
                Some(rules) => rules.clone(),
                None => Rules::large(&instance)
                    .map_err(|error| log.forbidden(log.at.line, error.to_string()))?
                    .into(),
            };
            known.insert((instance.on_gap, log.header.durable), rules.clone());
            lives.push(Self {
                model: Healer::starting(&rules, log.header.process),
                rules,
                delivered: BTreeMap::new(),
                abandoned: BTreeSet::new(),
                has_stopped: false,
            });
        }
        Ok(lives)
    }

    /// Takes the step in the model, and gives what that sends, or says how the log differs.
    pub fn check(&mut self, step: &Step) -> Result<Vec<Envelope>, String> {
        let (me, ids) = (self.model.identity(), Ids::of(self.rules.instance()));
        self.compare(step).map_err(|fault| {
            let event = match &step.event {
                Event::Broadcast(id) => format!("starts {id}"),
                Event::Receive(from, packet) => {
                    format!("receives {} from {from}", packet.expand(ids))
                }
                Event::Lost(peer) => format!("loses {peer}"),
                Event::Sideline(peer) => format!("leaves {peer} out of its trees"),
                Event::Readmit(peer) => format!("takes {peer} into its trees again"),
                Event::Reboot => "reboots".to_owned(),
                Event::Opened(peer) if peer.is_retired() => format!("retires {}", peer.id),
                Event::Opened(peer) => format!("opens a session with {peer}"),
                Event::Compare(peer, _) => format!("tells {peer} where it stands"),
                Event::Evict(id) => format!("lets go of {id}"),
            };
            format!("process {me} {event}, but {fault}")
        })
    }

    fn compare(&mut self, step: &Step) -> Result<Vec<Envelope>, String> {
        let (me, was_in_flight) = (self.model.identity(), self.model.next_broadcast().is_none());
        let input = self.input(step)?;
        let outcome = input.as_ref().map(|it| self.model.handle(&self.rules, it));
        let mut outcome = outcome.unwrap_or_default();
        if let &Event::Compare(to, ref sources) = &step.event {
            let mut have = self.model.have(to.id);
            let all = have.streams.iter().map(|it| it.source).collect_vec();
            let is_left_out =
                |source: &Identity| sources.as_ref().is_some_and(|it| !it.contains(source));
            all.into_iter()
                .filter(is_left_out)
                .for_each(|source| have.omit(source));
            let (from, packet) = (me, Packet::Have(have));
            outcome.sent.push(Envelope { to, from, packet });
        }
        if input == Some(Input::Reboot) {
            self.abandoned.clear();
        }
        if self.rules.instance().reboots > 0
            && !outcome.delivered.is_empty()
            && step.write.is_none()
        {
            return Err("it writes nothing to its disk".into());
        }
        let delivers = step.delivers.iter().map(|&(id, _)| id).collect_vec();
        check_same("delivers", &delivers, &outcome.delivered)?;
        let sent = outcome.sent.iter().map(Send::of).sorted().collect_vec();
        check_same("sends", &step.sends, &sent)?;
        let skipped = outcome.skipped.iter().map(|(first, _)| first);
        let given_up = skipped.chain(&outcome.abandoned).map(|first| first.source);
        let given_up = given_up.sorted().collect_vec();
        check_same("gives up on messages of", &step.gives_up, &given_up)?;
        (step.delivers.iter()).try_for_each(|(id, payloads)| self.check_order(*id, payloads))?;
        (self.abandoned).extend(outcome.abandoned.iter().map(|first| first.source));
        self.has_stopped = outcome.stops;

        let was_in_flight = was_in_flight || input == Some(Input::Broadcast);
        let was_in_flight = was_in_flight && input != Some(Input::Reboot);
        let complete = was_in_flight && self.model.next_broadcast().is_some();
        let (source, seq) = (me, self.model.position(me));
        let reach =
            (complete && seq >= Seq::FIRST).then(|| self.model.reach(MessageId { source, seq }));
        let ending = |complete, reach: Option<usize>, stops| match (complete, reach, stops) {
            (_, _, true) => "stops".to_owned(),
            (true, Some(reach), _) => format!("completes its message with a reach of {reach}"),
            (true, None, _) => "completes its message with no reach".to_owned(),
            (false, ..) => "neither completes a message nor stops".to_owned(),
        };
        if (step.complete, step.reach, step.stops) != (complete, reach, outcome.stops) {
            let recorded = ending(step.complete, step.reach, step.stops);
            let modelled = ending(complete, reach, outcome.stops);
            return Err(format!("it {recorded}, and the model {modelled}"));
        }
        Ok(outcome.sent)
    }

    /// The model's input for a step, unless the model's process can never take such a step.
    fn input(&self, step: &Step) -> Result<Option<Input>, String> {
        let model = &self.model;
        let check_peer = |peer: Identity, may_be_lost: bool| match model.life_of(peer.id) {
            _ if peer.id == model.identity().id => Err("that is its own id".to_owned()),
            known if known != peer => Err(format!("the life that it knows is {known}")),
            _ if model.is_lost(peer.id) && !may_be_lost => Err("it has lost that peer".into()),
            _ => Ok(()),
        };
        // It is then as if it had rebooted just before it was let stop.
        if self.has_stopped && !matches!(step.event, Event::Reboot) {
            return Err("it has stopped".into());
        }
        Ok(Some(match step.event {
            Event::Broadcast(id) => {
                check_start(model.next_broadcast(), id).map(|()| Input::Broadcast)?
            }
            Event::Receive(from, ref packet) => {
                check_peer(from, false)?;
                // How much an answer holds depends on sizes, which the model does not have.
                let room = step.sends.first().and_then(|send| send.number).unwrap_or(1);
                let packet = packet.expand(Ids::of(self.rules.instance()));
                Input::Receive { from, packet, room }
            }
            Event::Lost(peer) => check_peer(peer, true).map(|()| Input::Lost(peer.id))?,
            Event::Opened(peer) if peer > model.life_of(peer.id) => Input::Opened(peer),
            Event::Opened(peer) => check_peer(peer, true).map(|()| Input::Opened(peer))?,
            Event::Compare(peer, _) => return check_peer(peer, false).map(|()| None),
            Event::Evict(id) => Input::Evict(id),
            Event::Sideline(peer) => check_peer(peer, false).map(|()| Input::Sideline(peer.id))?,
            Event::Readmit(peer) => check_peer(peer, true).map(|()| Input::Readmit(peer.id))?,
            Event::Reboot => Input::Reboot,
        }))
    }

    /// The model knows nothing of payloads.
    fn check_order(&mut self, id: MessageId, payloads: &Payloads) -> Result<(), String> {
        let next = payloads.first.saturating_add(payloads.count.into());
        let last = self.delivered.insert(id.source, (id.seq, next));
        let (seq, due) = last.unwrap_or((Seq(0), 1));
        if payloads.count == 0 {
            return Err(format!("{id} has no payloads"));
        }
        if seq.next() == id.seq && payloads.first != due {
            let found = payloads.first;
            return Err(format!(
                "the payloads of {id} start at {found}, where {due} is due"
            ));
        }
        Ok(())
    }
}
