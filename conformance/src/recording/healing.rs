//! Checks the logs of healers: format versions 2 and 3.
//!
//! The model's handler runs beside each log. A packet's receiver logs all that it says, and that
//! must be what the sender's model sent.

mod end;
pub mod format;
mod life;
mod sessions;

use std::collections::HashMap;

use vcube_model::healing::{Envelope, Packet};
use vcube_model::{Identity, MessageId, Rules, Seq};

use self::format::{Event, Send, Step};
use self::life::Life;
use self::sessions::Sessions;
use super::format::Payloads;
use super::reader::{Line, Log, Run};
use super::replay::Lives;
use super::{Outstanding, RecordingError, RecordingReport};

pub struct Healers<'a> {
    run: &'a Run,
    lives: Vec<Life>,
    sessions: Sessions,
    contents: HashMap<MessageId, &'a Payloads>,
}

/// A HAVE may offer less than its sender has, so offers do not tell one from another.
fn without_offers(mut envelope: Envelope) -> Envelope {
    if let Packet::Have(have) = &mut envelope.packet {
        (have.streams.iter_mut()).for_each(|summary| summary.offer = Seq(0));
    }
    envelope
}

impl<'a> Lives<'a> for Healers<'a> {
    type Step = Step;
    type Packet = Envelope;

    fn start(run: &'a Run, _: &Rules) -> Result<Self, RecordingError> {
        Ok(Self {
            run,
            lives: Life::all(run)?,
            sessions: Sessions::default(),
            contents: HashMap::new(),
        })
    }

    fn steps(log: &Log) -> &[Line<Step>] {
        &log.healing_steps
    }

    fn receipt(run: &Run, log: &Log, step: &Step) -> Option<(Identity, Envelope)> {
        let &Event::Receive(from, ref packet) = &step.event else {
            return None;
        };
        let (to, packet) = (log.header.process, packet.expand(run.ids));
        Some((from, without_offers(Envelope { to, from, packet })))
    }

    fn sends(step: &Step, envelope: &Envelope) -> bool {
        step.sends.contains(&Send::of(envelope))
    }

    /// A sender logs only a packet's name, so its log cannot show which fault this is.
    fn unsent(Envelope { to, from, packet }: Envelope, _: &str) -> String {
        format!(
            "process {to} receives {packet} from {from}, but by then {from} has not sent one \
             that says the same, or not that many times"
        )
    }

    fn take(
        &mut self,
        life: usize,
        Line { number, step }: &'a Line<Step>,
        received: Option<Envelope>,
        report: &mut RecordingReport,
    ) -> Result<Vec<(Identity, Envelope)>, String> {
        let me = self.lives[life].model.identity();
        if let Some(envelope) = received {
            self.sessions.receive(&envelope, *number);
        } else if let Event::Lost(peer) = step.event {
            self.sessions.lose(me, peer);
        } else if let Event::Reboot = step.event {
            let Life { model, rules, .. } = &self.lives[life];
            let open = (rules.topology().ids()).filter(|&id| id != me.id && !model.is_lost(id));
            open.for_each(|id| self.sessions.lose(me, model.life_of(id)));
        }
        let sent = self.lives[life].check(step)?;
        for (id, payloads) in &step.delivers {
            if *self.contents.entry(*id).or_insert(payloads) != payloads {
                return Err(format!(
                    "process {me} delivers other payloads as {id} than another has"
                ));
            }
        }
        let starts_data = matches!(step.event, Event::Broadcast(m) if m.seq >= Seq::FIRST);
        report.broadcasts += usize::from(starts_data);
        report.deliveries += step.delivers.len();
        let sent = sent.into_iter().map(without_offers);
        let sent = sent.inspect(|envelope| self.sessions.send(envelope));
        Ok(sent.map(|envelope| (envelope.to, envelope)).collect())
    }

    /// Most packets in flight went with a broken session. The sessions know which did not.
    fn finish(self, _: Vec<Envelope>) -> Result<(usize, Vec<Outstanding>), RecordingError> {
        let Some((from, to, line)) = self.sessions.stray() else {
            return Ok(end::judge(&self.lives, &self.sessions));
        };
        let reason = format!(
            "process {to} receives a packet that {from} sent in another session; one of them has \
             not been told of a break"
        );
        Err(self.run.logs[self.run.index[&to]].forbidden(line, reason))
    }
}
