//! The broadcasts: turns each step of the model into the actions that the core must yield.

use std::iter;
use std::sync::Arc;

use bytes::Bytes;
use itertools::Itertools;
use vcube_model::{Body, Input, MessageId, Packet, Process, Protocol, Rules, Seq};
use vcube_proto::{self as proto, Action, Broadcaster, Envelope, Guarantee, Message, SendOrder};

use super::queue::{self, Queue};
use crate::error::{Compared, accepted, same};
use crate::listed;
use crate::translate::{self, contents};

/// Far more than any step yields, so that a core that never stops is reported and not waited for.
const MAX_ACTIONS: usize = 1 << 16;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct BroadcastPair {
    pub process: Process,
    pub core: Broadcaster,
    queue: Queue,
    /// The latest message of this process, while it is in flight.
    in_flight: Option<Arc<Message>>,
}

impl BroadcastPair {
    pub fn new(rules: &Rules, process: &Process) -> Compared<Self> {
        let (topology, me) = (translate::topology(rules.instance())?, process.identity());
        let mut config = queue::limits();
        config.order = translate::send_order(me.id);
        config.guarantee = match rules.instance().protocol {
            Protocol::Reliable => Guarantee::Reliable,
            _ => Guarantee::BestEffort,
        };
        let core = if me.is_founder() {
            Broadcaster::new(topology, translate::id(me.id), config)
        } else {
            let roster = translate::roster_of(process.view());
            Broadcaster::unannounced(topology, translate::identity(me), &roster, config)
        };
        let mut pair = Self {
            process: process.clone(),
            core: accepted(core)?,
            queue: Queue::default(),
            in_flight: None,
        };
        pair.compare(rules, Vec::new())?;
        Ok(pair)
    }

    pub fn step(&mut self, rules: &Rules, input: &Input) -> Compared {
        match (input, self.process.next_broadcast(rules)) {
            (Input::Broadcast, Some(next)) if next.seq == Seq::ANNOUNCEMENT => {
                self.core.announce();
                self.in_flight = Some(contents(next, translate::roster_of(self.process.view())));
            }
            (Input::Broadcast, Some(next)) => return self.submit(rules, next.to_string().into()),
            (Input::Receive(packet, _), _) => {
                accepted(self.core.handle_packet(self.envelope(packet)))?;
            }
            (&Input::Notice(id, status), _) => {
                accepted(self.core.handle_notice(translate::notice((id, status))))?;
            }
            _ => return Err(format!("the core has no counterpart of {input:?}")),
        }
        let expected = self.expect(rules, input);
        self.compare(rules, expected)
    }

    /// Hands the core a payload. The model broadcasts it as soon as it can.
    pub fn submit(&mut self, rules: &Rules, payload: Bytes) -> Compared {
        let idle = self.next_data(rules).is_some();
        let has_room = self.core.has_room(payload.len());
        same(
            "room in the queue",
            has_room,
            idle || self.queue.has_room(&payload),
        )?;
        let answer = self.core.broadcast(payload.clone());
        same(
            "the answer to a payload",
            answer,
            self.queue.offer(payload, idle),
        )?;
        self.compare(rules, Vec::new())
    }

    fn next_data(&self, rules: &Rules) -> Option<MessageId> {
        let next = self.process.next_broadcast(rules);
        next.filter(|message| message.seq != Seq::ANNOUNCEMENT)
    }

    fn message(&self, id: MessageId, roster: proto::Roster) -> Arc<Message> {
        match &self.in_flight {
            Some(own) if own.id == translate::message_id(id) => Arc::new(Message::new(
                own.id,
                own.first,
                roster,
                own.payloads.clone(),
            )),
            _ => contents(id, roster),
        }
    }

    fn envelope(&self, packet: &Packet) -> Envelope {
        Envelope {
            from: translate::identity(packet.from),
            to: translate::identity(packet.to),
            packet: match &packet.body {
                Body::Tree(id, roster) => {
                    proto::Packet::Tree(self.message(*id, translate::roster(roster)))
                }
                Body::Ack(id) => proto::Packet::Ack(translate::message_id(*id)),
            },
        }
    }

    /// Takes a step of the model, and gives the core's actions that match it.
    fn expect(&mut self, rules: &Rules, input: &Input) -> Vec<Action> {
        let (view, held) = (self.process.view().clone(), self.process.latest());
        let effects = self.process.handle(rules, input);
        let news = self
            .process
            .view()
            .changed()
            .filter(|&(id, status)| status != view.status(id));
        let mut actions = news
            .map(translate::notice)
            .map(Action::ViewChanged)
            .collect_vec();
        for &id in &effects.delivered {
            let message = self.message(
                id,
                match input {
                    Input::Receive(
                        Packet {
                            body: Body::Tree(_, roster),
                            ..
                        },
                        _,
                    ) => translate::roster(roster),
                    _ => translate::roster_of(&view),
                },
            );
            if !held
                .iter()
                .any(|m| m.source == id.source && m.seq != Seq::ANNOUNCEMENT)
            {
                let (source, first) = (message.id.source, message.first);
                actions.push(Action::StreamStart { source, first });
            }
            actions.push(Action::Deliver(message));
        }
        let mut sent = effects.sent;
        sent.sort_by_key(|packet| rules.topology().cluster_of(packet.from.id, packet.to.id));
        if translate::send_order(self.process.identity().id) == SendOrder::LargestFirst {
            sent.reverse();
        }
        actions.extend(
            sent.iter()
                .map(|packet| Action::Send(self.envelope(packet))),
        );
        if self.next_data(rules).is_some() {
            actions.extend(
                self.in_flight
                    .take()
                    .map(|own| match own.payloads.len() as u64 {
                        0 => Action::Joined,
                        count => Action::Complete {
                            message: own.id,
                            last: proto::Seq(own.first.0 + count - 1),
                        },
                    }),
            );
        }
        actions
    }

    /// Lets the model start whatever waits, then compares the actions and the states.
    fn compare(&mut self, rules: &Rules, mut expected: Vec<Action>) -> Compared {
        let only_starts = expected.is_empty();
        while let Some(next) = self.next_data(rules)
            && let Some((first, payloads)) = self.queue.take_batch()
        {
            let (id, roster) = (translate::message_id(next), proto::Roster::default());
            self.in_flight = Some(Arc::new(Message::new(id, first, roster, payloads)));
            expected.extend(self.expect(rules, &Input::Broadcast));
        }
        let mut actions = iter::from_fn(|| self.core.poll_action())
            .take(MAX_ACTIONS)
            .collect_vec();
        if !only_starts {
            // The send order is promised for one message. Across several, channels may reorder.
            actions.sort_by_key(place);
            expected.sort_by_key(place);
        }
        if actions != expected {
            let (ours, theirs) = (
                listed(actions.iter().map(describe)),
                listed(expected.iter().map(describe)),
            );
            if ours != theirs {
                return Err(format!("the core does {ours}, and the model does {theirs}"));
            }
            return same("actions", actions, expected);
        }
        self.compare_states(rules)
    }

    fn compare_states(&self, rules: &Rules) -> Compared {
        let (core, process) = (&self.core, &self.process);
        same(
            "identity",
            core.identity(),
            translate::identity(process.identity()),
        )?;
        same(
            "view",
            core.view().iter().collect(),
            translate::notices(process.view()),
        )?;
        same("idle", core.is_idle(), self.next_data(rules).is_some())?;
        same("queued payloads", core.queued(), self.queue.len())?;
        let (latest, waits, owed) = (process.latest(), process.waits(), process.owed());
        let ours = core.streams().map(|stream| stream.latest).collect_vec();
        same(
            "latest messages",
            ours,
            latest.iter().copied().map(translate::message_id).collect(),
        )?;
        for (stream, message) in core.streams().zip(latest) {
            let highest = process.highest_cluster(message).unwrap_or_default();
            let awaited = waits.iter().filter(|wait| wait.message == message);
            let awaited = awaited
                .map(|wait| translate::identity(wait.child))
                .collect_vec();
            let owed = owed.iter().filter(|(of, _)| *of == message);
            let owed = owed
                .map(|&(_, parent)| translate::identity(parent))
                .collect();
            let may_relay = rules.instance().protocol == Protocol::Reliable
                && message.seq != Seq::ANNOUNCEMENT
                && highest < rules.topology().dimension();
            same(
                "payloads still needed",
                stream.holds_payloads,
                may_relay || !awaited.is_empty(),
            )
            .and(same("highest cluster", stream.covered.0, highest.0))
            .and(same("awaited children", stream.awaited, awaited))
            .and(same("owed parents", stream.owed, owed))
            .map_err(|reason| format!("for {message}, {reason}"))?;
        }
        Ok(())
    }
}

/// A stable sort by this keeps the order of everything but sends.
fn place(action: &Action) -> Option<(proto::Identity, proto::MessageId, bool)> {
    let Action::Send(Envelope { to, packet, .. }) = action else {
        return None;
    };
    Some((
        *to,
        packet.message_id(),
        matches!(packet, proto::Packet::Ack(_)),
    ))
}

fn describe(action: &Action) -> String {
    match action {
        Action::Send(Envelope { to, packet, .. }) => match packet {
            proto::Packet::Tree(message) => format!("send {} to {to}", message.id),
            proto::Packet::Ack(id) => format!("acknowledge {id} to {to}"),
        },
        Action::Deliver(message) => format!("deliver {}", message.id),
        Action::StreamStart { source, first } => format!("start the stream of {source} at {first}"),
        Action::Complete { message, .. } => format!("complete {message}"),
        Action::ViewChanged(notice) if notice.crashed => {
            format!("note the crash of {}", notice.process)
        }
        Action::ViewChanged(notice) => format!("note the start of {}", notice.process),
        other => format!("{other:?}"),
    }
}
