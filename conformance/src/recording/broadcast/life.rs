//! Runs the model's handler beside the log of one life.

use std::collections::HashMap;
use std::ops::Range;

use itertools::Itertools;
use vcube_model::{Body, Identity, Input, MessageId, Packet, Process, Rules, Seq, Status};

use crate::recording::format::{Event, Header, Message, Send, Step};
use crate::recording::replay::{check_same, check_start};

pub struct Life<'a> {
    rules: &'a Rules,
    pub model: Process,
    /// What has been delivered from each source.
    delivered: HashMap<Identity, Delivered>,
    /// Whether a message of this process has started and is not yet complete.
    in_flight: bool,
}

/// A gapless part of one stream.
struct Delivered {
    messages: Range<Seq>,
    next_payload: u64,
}

impl<'a> Life<'a> {
    pub fn new(rules: &'a Rules, header: &Header) -> Result<Self, String> {
        let me = header.process;
        if header.roster.member(me.id) > me {
            return Err(format!(
                "process {me} starts out knowing a later incarnation of itself"
            ));
        }
        if me.is_founder() && header.roster.restarted().next().is_some() {
            return Err(format!(
                "process {me} is a founder, but starts out knowing of restarts"
            ));
        }
        let known = header
            .roster
            .restarted()
            .map(|who| (who.id, Status::up(who.incarnation)));
        Ok(Self {
            rules,
            model: Process::new(rules, me, known.collect()),
            delivered: HashMap::new(),
            in_flight: false,
        })
    }

    pub fn has_delivered(&self, message: MessageId) -> bool {
        let delivered = self.delivered.get(&message.source);
        delivered.is_some_and(|delivered| delivered.messages.contains(&message.seq))
    }

    /// Takes the step in the model, and says how the log differs from that.
    pub fn check(&mut self, step: &Step) -> Result<(), String> {
        let me = self.model.identity();
        self.compare(step).map_err(|fault| {
            let event = match &step.event {
                Event::Broadcast(message) => format!("starts {}", message.id),
                Event::Tree(from, message) => format!("receives TREE {} from {from}", message.id),
                Event::Ack(from, id) => format!("receives ACK {id} from {from}"),
                Event::Crash(who) => format!("learns that {who} has crashed"),
                Event::Restart(who) => format!("learns that {who} has started"),
            };
            format!("process {me} {event}, but {fault}")
        })
    }

    fn compare(&mut self, step: &Step) -> Result<(), String> {
        let input = self.input(&step.event)?;
        let effects = self.model.handle(self.rules, &input);
        check_same("delivers", &step.delivers, &effects.delivered)?;
        let sent = effects.sent.iter().map(|it| Send::of(it.to, &it.body));
        check_same("sends", &step.sends, &sent.sorted_unstable().collect_vec())?;
        if let Event::Broadcast(message) | Event::Tree(_, message) = &step.event
            && !step.delivers.is_empty()
        {
            self.check_order(message)?;
        }
        self.in_flight |= input == Input::Broadcast;
        let complete = self.in_flight && self.model.next_broadcast(self.rules).is_some();
        self.in_flight &= !complete;
        match (step.complete, complete) {
            (true, false) => Err("it reports a completion, and the model has none".into()),
            (false, true) => Err("it does not report that its message is complete".into()),
            _ => Ok(()),
        }
    }

    /// The model's input for an event, unless the model's process can never have such an event.
    fn input(&self, event: &Event) -> Result<Input, String> {
        let (me, view) = (self.model.identity(), self.model.view());
        let receive = |from: Identity, body| {
            if from.id == me.id {
                return Err("no process sends to its own id".into());
            }
            Ok(Input::Receive(Packet { to: me, from, body }, None))
        };
        let notice = |who: Identity, status| {
            if who.id == me.id && status > view.status(me.id) {
                return Err("a process that is held to have crashed takes no more steps".into());
            }
            Ok(Input::Notice(who.id, status))
        };
        match event {
            Event::Broadcast(message) => self.check_start(message).map(|()| Input::Broadcast),
            Event::Tree(from, Message { id, roster, .. }) => {
                if let Some(who) = [me, *from, id.source]
                    .iter()
                    .find(|w| roster.member(w.id) != **w)
                {
                    return Err(format!("{who} is not on the message's roster"));
                }
                if id.source == me {
                    return Err("no message returns to a running source".into());
                }
                receive(*from, Body::Tree(*id, roster.clone()))
            }
            Event::Ack(from, id) => receive(*from, Body::Ack(*id)),
            Event::Crash(who) => notice(*who, Status::down(who.incarnation)),
            Event::Restart(who) => notice(*who, Status::up(who.incarnation)),
        }
    }

    fn check_start(&self, message: &Message) -> Result<(), String> {
        let known = self.model.view().changed();
        let known = known.map(|(id, status)| Identity {
            id,
            incarnation: status.incarnation(),
        });
        check_start(self.model.next_broadcast(self.rules), message.id)?;
        match message.roster == known.collect() {
            true => Ok(()),
            false => Err("the roster is not the incarnations that it knows of".into()),
        }
    }

    /// The model's handler relies on there being no gap, and knows nothing of payloads.
    fn check_order(&mut self, message: &Message) -> Result<(), String> {
        let Some(payloads) = &message.payloads else {
            return Ok(());
        };
        let (me, id) = (self.model.identity(), message.id);
        let from_the_start = me.is_founder() || id.source == me || id.seq == Seq::FIRST;
        let (seq, first) = match from_the_start {
            true => (Seq::FIRST, 1),
            false => (id.seq, payloads.first),
        };
        let delivered = self.delivered.entry(id.source).or_insert(Delivered {
            messages: seq..seq,
            next_payload: first,
        });
        let (seq, first) = (delivered.messages.end, delivered.next_payload);
        if seq != id.seq {
            return Err(format!("message {} is due first", seq.0));
        }
        if first != payloads.first {
            let found = payloads.first;
            return Err(format!(
                "its payloads start at {found}, where {first} is due"
            ));
        }
        delivered.messages.end = seq.next();
        delivered.next_payload = first.saturating_add(payloads.count.into());
        Ok(())
    }
}
