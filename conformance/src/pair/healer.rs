//! One healer of the model beside one of the core.

mod host;

use std::collections::BTreeSet;

use itertools::Itertools;
use vcube_model::healing::{self as model, Input, Outcome};
use vcube_model::{Identity, MessageId, Rules, Seq};
use vcube_proto::healing::{Have, Output, Packet};
use vcube_proto::{self as proto, BatchSeq, ProcessId};

use self::host::Host;
use crate::error::{Compared, accepted, same};
use crate::translate::healing::{have, message, packet};
use crate::translate::{id, identity, message_id};

/// Ticks after which the core offers all that it has, and has begun to seek out stragglers.
const PATIENCE: usize = 40;
/// What the core counts for a message of one payload, beyond that payload's bytes.
const OVERHEAD: usize = 192;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct HealerPair {
    pub model: model::Healer,
    core: Host,
    /// The sources from which something has been delivered.
    started: BTreeSet<Identity>,
    has_stopped: bool,
}

impl HealerPair {
    pub fn new(rules: &Rules, me: Identity) -> Compared<Self> {
        Ok(Self {
            model: model::Healer::starting(rules, me),
            core: Host::new(rules.instance(), me)?,
            started: BTreeSet::new(),
            has_stopped: false,
        })
    }

    /// Gives both the input, and compares what they do.
    pub fn step(&mut self, rules: &Rules, input: &Input) -> Compared {
        let before = self.model.clone();
        let outcome = self.model.handle(rules, input);
        match (input, before.next_broadcast()) {
            (Input::Broadcast, Some(m)) if m.seq == Seq::ANNOUNCEMENT => self.core.announce(),
            (Input::Broadcast, Some(m)) => {
                let taken = self.core.broadcast(message(m).payloads[0].clone());
                same("the payload's position", taken, Ok(proto::Seq(m.seq.0)))?;
            }
            (
                Input::Receive {
                    from, packet: p, ..
                },
                _,
            ) => {
                accepted(
                    self.core
                        .handle_packet(identity(*from), packet(rules.instance(), p)),
                )?;
            }
            (Input::Lost(peer), _) => accepted(self.core.handle_lost(id(*peer)))?,
            (Input::Opened(peer), _) => accepted(self.core.handle_opened(identity(*peer)))?,
            (Input::Reboot, _) => self.core.reboot(rules.instance(), before.identity())?,
            (Input::Sideline(peer), _) => self.core.sideline(id(*peer)),
            (Input::Readmit(peer), _) => self.core.readmit(id(*peer)),
            _ => return Err("the core has no such step".into()),
        }
        let mut outputs = self.core.outputs()?;
        let stops = outputs.extract_if(.., |o| matches!(o, Output::Stop(_)));
        same("stops", stops.count(), outcome.stops.into())?;
        self.has_stopped = outcome.stops;

        let own = (1..=before.position(before.identity()).0).map(|seq| self.own(seq));
        let has_risen = { own }.any(|m| self.model.reach(m) > before.reach(m));
        let told = outputs.extract_if(.., |o| *o == Output::ReachChanged);
        if told.count() == 0 && has_risen {
            return Err("the core does not say that a message's reach has risen".into());
        }
        let is_ordered =
            |o: &mut Output| matches!(o, Output::Deliver(_) | Output::StreamStart { .. });
        let deliveries = outputs.extract_if(.., is_ordered).collect_vec();
        same("the deliveries", deliveries, self.deliveries(&outcome))?;
        for output in self.other_outputs(rules, &before, input, &outcome) {
            let place = outputs.iter().position(|other| *other == output);
            let missing = || format!("the model yields {output:?}, and the core {outputs:?}");
            outputs.swap_remove(place.ok_or_else(missing)?);
        }
        same("further outputs", outputs, Vec::new())
    }

    fn own(&self, seq: u64) -> MessageId {
        let (source, seq) = (self.model.identity(), Seq(seq));
        MessageId { source, seq }
    }

    fn deliveries(&mut self, outcome: &Outcome) -> Vec<Output> {
        let mut outputs = Vec::new();
        for &m in &outcome.delivered {
            if self.started.insert(m.source) {
                let (source, first) = (identity(m.source), proto::Seq(m.seq.0));
                outputs.push(Output::StreamStart { source, first });
            }
            outputs.push(Output::Deliver(message(m)));
        }
        outputs
    }

    fn other_outputs(
        &self,
        rules: &Rules,
        before: &model::Healer,
        input: &Input,
        outcome: &Outcome,
    ) -> Vec<Output> {
        let sends = outcome.sent.iter().map(|envelope| Output::Send {
            to: identity(envelope.to),
            packet: packet(rules.instance(), &envelope.packet),
        });
        let gaps = outcome.skipped.iter().map(|(first, last)| Output::Gap {
            source: identity(first.source),
            first: proto::Seq(first.seq.0),
            last: proto::Seq(last.0),
        });
        let abandoned = outcome.abandoned.iter().map(|first| Output::Abandoned {
            source: identity(first.source),
            first: proto::Seq(first.seq.0),
        });
        let lives = rules.topology().ids().map(|j| self.model.life_of(j));
        let met = lives.filter(|life| *life != before.life_of(life.id));
        let was_in_flight = *input == Input::Broadcast || before.next_broadcast().is_none();
        let next = self.model.next_broadcast();
        let next = next.filter(|_| was_in_flight && *input != Input::Reboot);
        let completion = next.map(|next| match self.own(next.seq.0 - 1) {
            done if done.seq == Seq::ANNOUNCEMENT => Output::Joined,
            done => Output::Complete {
                message: message_id(done),
                last: proto::Seq(done.seq.0),
                reach: self.model.reach(done) as u32,
            },
        });
        let all = sends.chain(gaps).chain(abandoned).chain(completion);
        all.chain(met.map(|life| Output::Life(identity(life))))
            .collect()
    }

    /// Compares what the two show of this state, and what the core would say as time passes.
    pub fn probe(&self, rules: &Rules) -> Compared {
        let (core, model, me) = (&self.core, &self.model, self.model.identity());
        if self.has_stopped {
            let mut stopped = core.clone();
            let _ = stopped.broadcast("too late".into());
            rules.topology().ids().for_each(|j| stopped.compare(id(j)));
            return same("after the stop", stopped.poll_output(), None);
        }
        same("has a baseline", core.has_baseline(), model.has_baseline())?;
        let is_idle = model.has_joined() && model.next_broadcast().is_some();
        same("is idle", core.is_idle(), is_idle)?;
        let children = model.waits().into_iter().map(|wait| wait.child);
        let awaited = children.chain(model.fetches().into_iter().map(|(_, peer)| peer));
        let awaited = awaited.map(identity).sorted().collect_vec();
        same("awaited", core.awaited().sorted().collect(), awaited)?;
        if rules.instance().is_durable(me.id) {
            let retained = model.retained().map(message_id).collect_vec();
            same(
                "the messages on disk",
                core.messages.ids().collect(),
                retained,
            )?;
        } else {
            let retained = model.retained().map(|m| m.to_string().len() + OVERHEAD);
            same("bytes retained", core.retained_bytes(), retained.sum())?;
        }
        for seq in 1..=model.position(me).0 {
            let reach = core.reach(BatchSeq(seq)) as usize;
            same("reach", reach, model.reach(self.own(seq)))?;
        }

        let (mut hasty, mut patient) = (core.clone(), core.clone());
        (0..PATIENCE + rules.instance().n as usize).for_each(|_| patient.tick());
        let mut told = haves(&mut patient)?;
        let contacts = told.iter().map(|&(to, _)| to).chain(core.neighbours());
        let expected = model.contacts(rules).into_iter().map(id).collect();
        same("contacts", contacts.collect::<BTreeSet<_>>(), expected)?;
        for j in rules.topology().ids().filter(|&j| j != me.id) {
            same("is lost", core.is_lost(id(j)), model.is_lost(j))?;
            same("is a member", core.is_member(id(j)), model.is_member(j))?;
            same(
                "is sidelined",
                core.sidelined().contains(&id(j)),
                model.is_sidelined(j),
            )?;
            let expected = (!model.is_lost(j)).then(|| have(rules.instance(), &model.have(j)));
            patient.compare(id(j));
            told.extend(haves(&mut patient)?);
            let last = told.iter().rfind(|(to, _)| *to == id(j));
            same("its HAVE", last.map(|(_, have)| have), expected.as_ref())?;

            // It may hold an offer back for a while, and nothing else.
            hasty.compare(id(j));
            let mut early = haves(&mut hasty)?.pop().map(|(_, have)| have);
            let summaries = early.iter_mut().flat_map(|have| &mut have.streams);
            for (ours, theirs) in summaries.zip(expected.iter().flat_map(|have| &have.streams)) {
                ours.offer = ours.offer.max(theirs.offer);
            }
            same("its first HAVE", early, expected)?;
        }
        self.probe_refusals(rules)
    }

    /// Refuses each FETCH on copies of this state. Only a long run with restarts lets a message
    /// become stable while a process still lacks it, so the small instances would never try that.
    fn probe_refusals(&self, rules: &Rules) -> Compared {
        for (first, from) in self.model.fetches() {
            let seq = self.model.position(first.source);
            for stable in [seq, first.seq] {
                let packet = model::Packet::Refusal {
                    after: MessageId { seq, ..first },
                    kept_after: first.seq,
                    stable,
                    lives: self.model.have(from.id).lives,
                    holders: vec![Default::default(); rules.instance().n as usize],
                };
                let (room, stable) = (model::ROOM, stable.0);
                let compared = self
                    .clone()
                    .step(rules, &Input::Receive { from, packet, room });
                compared.map_err(|reason| {
                    format!("if {from} then refuses {first}, with {stable} stable, {reason}")
                })?;
            }
        }
        Ok(())
    }
}

fn haves(core: &mut Host) -> Compared<Vec<(ProcessId, Have)>> {
    let have = |output| match output {
        Output::Send {
            to,
            packet: Packet::Have(have),
        } => Ok((to.id, have)),
        other => Err(format!("as time passes, the core yields {other:?}")),
    };
    core.outputs()?.into_iter().map(have).collect()
}
