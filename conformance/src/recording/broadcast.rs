//! Checks the logs of broadcasters: format version 1.

mod end;
mod life;

use std::collections::HashMap;

use vcube_model::{Identity, MessageId, Rules};

use self::life::Life;
use super::format::{Event, Kind, Message, Send, Step};
use super::reader::{Line, Log, Run};
use super::replay::Lives;
use super::{Outstanding, RecordingError, RecordingReport};

pub struct Broadcasters<'a> {
    rules: &'a Rules,
    lives: Vec<Life<'a>>,
    contents: HashMap<MessageId, &'a Message>,
}

impl<'a> Lives<'a> for Broadcasters<'a> {
    type Step = Step;
    type Packet = (Identity, Send);

    fn start(run: &'a Run, rules: &'a Rules) -> Result<Self, RecordingError> {
        let start =
            |log: &Log| Life::new(rules, &log.header).map_err(|e| log.forbidden(log.at.line, e));
        Ok(Self {
            rules,
            lives: run.logs.iter().map(start).collect::<Result<_, _>>()?,
            contents: HashMap::new(),
        })
    }

    fn steps(log: &Log) -> &[Line<Step>] {
        &log.steps
    }

    fn receipt(_: &Run, log: &Log, step: &Step) -> Option<(Identity, Self::Packet)> {
        let (from, kind, message) = match &step.event {
            Event::Tree(from, message) => (*from, Kind::Tree, message.id),
            Event::Ack(from, message) => (*from, Kind::Ack, *message),
            _ => return None,
        };
        let to = log.header.process;
        Some((from, (from, Send { to, kind, message })))
    }

    fn sends(step: &Step, (_, send): &Self::Packet) -> bool {
        step.sends.contains(send)
    }

    fn unsent((from, send): Self::Packet, fault: &str) -> String {
        let (me, body) = (send.to, send.body());
        format!("process {me} receives {body} from {from}, but {from} {fault}")
    }

    fn take(
        &mut self,
        life: usize,
        Line { step, .. }: &'a Line<Step>,
        _: Option<Self::Packet>,
        report: &mut RecordingReport,
    ) -> Result<Vec<(Identity, Self::Packet)>, String> {
        let me = self.lives[life].model.identity();
        if let Event::Broadcast(message) | Event::Tree(_, message) = &step.event
            && *self.contents.entry(message.id).or_insert(message) != message
        {
            let id = message.id;
            return Err(format!(
                "process {me} has other payloads or another roster for {id} than it had before"
            ));
        }
        self.lives[life].check(step)?;
        let starts_data = matches!(&step.event, Event::Broadcast(m) if m.payloads.is_some());
        report.broadcasts += usize::from(starts_data);
        report.deliveries += step.delivers.len();
        Ok(step.sends.iter().map(|&it| (it.to, (me, it))).collect())
    }

    fn finish(
        self,
        in_flight: Vec<Self::Packet>,
    ) -> Result<(usize, Vec<Outstanding>), RecordingError> {
        Ok(end::judge(&self, in_flight))
    }
}
