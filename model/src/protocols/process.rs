//! One process on its own: its memory, and the handler that takes one input.
//!
//! The handlers are written to be read beside the paper, with no thought for speed: a search runs
//! each once per distinct memory and input, and looks the result up after that. Each algorithm is
//! a trait whose provided methods are its handlers, so that a seeded fault can replace one of them
//! from `faults`. What the checker wants to know of a memory is in `inspect`.

mod context;
mod faults;
mod inspect;
mod paper;
#[cfg(test)]
pub(crate) mod planted;
mod rank;
mod repaired;
mod tree;

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use itertools::Itertools;

use super::{Automaton, Books, Rules, Step};
use crate::terms::{
    Body, Id, Identity, MessageId, Packet, Parent, Status, UserPacket, Variant, View, Witness,
};
use context::Context;

/// Something that happens to a process.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Input {
    /// It starts [`Process::next_broadcast`], if there is one.
    Broadcast,
    /// A packet arrives. The paper leaves open which entry an ACK clears if several match: the
    /// parent picks one of [`Process::entries_matching`], and `None` picks the first.
    Receive(Packet, Option<Parent>),
    /// The detector reports an id's status.
    Notice(Id, Status),
}

/// What a process did in one step.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Effects {
    /// The packets sent, in order, those to crashed processes included.
    pub sent: Vec<Packet>,
    /// The same for a user's handler.
    pub user_sent: Vec<UserPacket>,
    /// The messages handed to the application. The tree alone has no duplicate test, and lists
    /// every copy.
    pub delivered: Vec<MessageId>,
    /// The data message that was started, or whose TREE was taken in rather than discarded.
    pub accepted: Option<MessageId>,
    /// The notable events.
    pub witnessed: Vec<Witness>,
    /// The witnesses that a user's handler names.
    pub user_witnessed: Vec<String>,
    /// The questions put to the view, in order: for each, the status that would change the answer.
    pub(crate) reads: Vec<(Id, Status)>,
}

/// What was delivered and sent, such as `delivers 0:1; sends TREE 0:1 to 5, 6`.
impl Display for Effects {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let delivers = self.delivered.iter().map(|m| format!("delivers {m}"));
        let sends = self.sent.chunk_by(|a, b| a.body == b.body).map(|same| {
            let addressees = same.iter().map(|packet| packet.to).format(", ");
            format!("sends {} to {addressees}", same[0].body)
        });
        let user_sends = self
            .user_sent
            .chunk_by(|a, b| a.body == b.body)
            .map(|same| {
                let addressees = same.iter().map(|packet| packet.to).format(", ");
                format!("sends {} to {addressees}", same[0].body)
            });
        write!(
            f,
            "{}",
            delivers.chain(sends).chain(user_sends).format("; ")
        )
    }
}

/// An ACK that a process waits for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Wait {
    /// The message.
    pub message: MessageId,
    /// The child that has to confirm it.
    pub child: Identity,
    /// On whose behalf. The `repaired` variant waits per cluster, not per parent, and has none.
    pub parent: Option<Parent>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Memory {
    Tree(tree::Memory),
    Paper(paper::Memory),
    Repaired(repaired::Memory),
}

/// One running process of the tree or of a broadcast.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Process {
    me: Identity,
    view: View,
    /// The ids that it does not choose as children, though they are correct. A healer sets them.
    sidelined: BTreeSet<Id>,
    memory: Memory,
}

impl Process {
    /// A process that has just started, and knows `view` and its own identity.
    pub fn new(rules: &Rules, me: Identity, mut view: View) -> Self {
        view.raise(me.id, Status::up(me.incarnation));
        let memory = match (rules.instance.is_broadcast(), rules.instance.variant) {
            (false, _) => Memory::Tree(Default::default()),
            (true, Variant::Repaired) => Memory::Repaired(Default::default()),
            (true, _) => Memory::Paper(Default::default()),
        };
        Self {
            me,
            view,
            sidelined: BTreeSet::new(),
            memory,
        }
    }

    /// Takes one step.
    pub fn handle(&mut self, rules: &Rules, input: &Input) -> Effects {
        match (input, rules.instance.fault) {
            (Input::Broadcast, _) => self.broadcast(rules),
            (Input::Receive(packet, clears), None) => self.receive(rules, packet, *clears),
            (Input::Receive(packet, clears), Some(fault)) => {
                faults::receive(fault, self, rules, packet, *clears)
            }
            (&Input::Notice(j, status), _) => self.notice(rules, j, status),
        }
    }

    fn broadcast(&mut self, rules: &Rules) -> Effects {
        let Some(m) = self.next_broadcast(rules) else {
            return Effects::default();
        };
        self.run(rules, |memory, cx| match memory {
            Memory::Tree(memory) => faults::tree(rules).start_tree(memory, cx, m),
            Memory::Paper(memory) => faults::paper(rules).broadcast(memory, cx, m),
            Memory::Repaired(memory) => faults::repaired(rules).broadcast(memory, cx, m),
        })
    }

    fn receive(&mut self, rules: &Rules, packet: &Packet, clears: Option<Parent>) -> Effects {
        if packet.to != self.me {
            return Effects::default();
        }
        self.run(rules, |memory, cx| match memory {
            Memory::Tree(memory) => faults::tree(rules).receive(memory, cx, packet),
            Memory::Paper(memory) => faults::paper(rules).receive(memory, cx, packet, clears),
            Memory::Repaired(memory) => faults::repaired(rules).receive(memory, cx, packet),
        })
    }

    fn notice(&mut self, rules: &Rules, j: Id, status: Status) -> Effects {
        if !self.view.raise(j, status) {
            return Effects::default();
        }
        self.run(rules, |memory, cx| match memory {
            Memory::Tree(memory) => faults::tree(rules).on_crash(memory, cx, j),
            Memory::Paper(memory) => faults::paper(rules).on_crash(memory, cx, j),
            Memory::Repaired(memory) => faults::repaired(rules).on_news(memory, cx, j),
        })
    }

    fn run(&mut self, rules: &Rules, handler: impl FnOnce(&mut Memory, &mut Context)) -> Effects {
        let mut cx = Context::new(rules, self.me, &mut self.view, &self.sidelined);
        handler(&mut self.memory, &mut cx);
        cx.finish()
    }

    /// Who the process is.
    pub fn identity(&self) -> Identity {
        self.me
    }

    /// What it believes about the others.
    pub fn view(&self) -> &View {
        &self.view
    }

    /// The message that it would start now, or `None` while it has to wait.
    pub fn next_broadcast(&self, rules: &Rules) -> Option<MessageId> {
        let source = self.me;
        let seq = match &self.memory {
            Memory::Tree(memory) => Some(faults::tree(rules).next_tree(memory)),
            Memory::Paper(memory) => faults::paper(rules).next_broadcast(memory, source),
            Memory::Repaired(memory) => faults::repaired(rules).next_broadcast(memory, source),
        }?;
        Some(MessageId { source, seq })
    }

    /// Whether it is a founder, or a newcomer whose announcement is complete.
    pub fn has_joined(&self, rules: &Rules) -> bool {
        match &self.memory {
            Memory::Repaired(memory) => faults::repaired(rules).has_joined(memory, self.me),
            _ => true,
        }
    }
}

/// The [`Automaton`] whose memory is a [`Process`].
#[derive(Clone, Copy)]
pub(crate) struct Processes;

impl Automaton for Processes {
    type Local = Process;
    type Input = Input;
    type Body = Body;
    /// The questions put to the view.
    type Detail = Vec<(Id, Status)>;

    fn step(&self, rules: &Rules, at: &Process, input: &Input) -> Step<Self> {
        let mut next = at.clone();
        let effects = next.handle(rules, input);
        Step {
            lowers_rank: rank::falls(rules, at, input, &next, &effects),
            next: Some(next),
            sent: (effects.sent.into_iter().map(|it| (it.to, it.body))).collect(),
            started: effects.accepted.filter(|_| *input == Input::Broadcast),
            accepted: effects.accepted,
            delivered: effects.delivered,
            witnessed: effects.witnessed,
            detail: effects.reads,
        }
    }

    fn next_broadcast(rules: &Rules, at: &Process, _: MessageId) -> Option<MessageId> {
        at.next_broadcast(rules)
    }

    fn books(rules: &Rules, at: &Process) -> Books {
        Books {
            waits: at.waits(),
            owed: at.owed(),
            is_joining: !at.has_joined(rules),
            ..Books::default()
        }
    }
}
