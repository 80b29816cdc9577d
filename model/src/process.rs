//! One process on its own: its memory, and the handler that takes one input.
//!
//! The handlers are written to be read beside the paper, with no thought for speed: a search runs
//! each once per distinct memory and input, and looks the result up after that.

mod context;
mod paper;
mod repaired;
mod tree;

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

use itertools::Itertools;

use crate::fault::Fault;
use crate::ids::{Cluster, Id, Identity, Incarnation, MessageId, Seq};
use crate::instance::{Instance, InstanceError, Protocol, Variant};
use crate::packet::{Body, Packet};
use crate::property::Witness;
use crate::topology::Topology;
use crate::view::{Status, View};
use context::Context;

/// What every process of a system has in common: the algorithm and the topology.
#[derive(Clone, Debug)]
pub struct Rules {
    pub(crate) instance: Instance,
    pub(crate) topology: Arc<Topology>,
}

impl Rules {
    /// The rules of `instance`. A process on its own is not held to the instance's budgets.
    pub fn new(instance: &Instance) -> Result<Self, InstanceError> {
        instance.validate()?;
        Ok(Self {
            instance: instance.clone(),
            topology: Arc::new(Topology::new(instance.n)?),
        })
    }

    pub(crate) fn has(&self, fault: Fault) -> bool {
        self.instance.fault == Some(fault)
    }

    pub(crate) fn is_reliable(&self) -> bool {
        self.instance.protocol == Protocol::Reliable
    }

    pub(crate) fn is_literal(&self) -> bool {
        self.instance.variant == Variant::Literal
    }
}

/// Whom a pending entry was made for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Parent {
    /// The paper's null parent: the process itself broadcast or relayed the message.
    Root,
    /// The process that the TREE came from.
    Process(Id),
}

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
    /// The messages handed to the application. The tree alone has no duplicate test, and lists
    /// every copy.
    pub delivered: Vec<MessageId>,
    /// The data message that was started, or whose TREE was taken in rather than discarded.
    pub accepted: Option<MessageId>,
    /// The notable events.
    pub witnessed: Vec<Witness>,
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
        write!(f, "{}", delivers.chain(sends).format("; "))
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

/// What an algorithm's memory does and shows. A default stands for "this algorithm has none".
trait Algorithm {
    fn next_broadcast(&self, rules: &Rules, me: Identity) -> Option<Seq>;
    fn broadcast(&mut self, cx: &mut Context, message: MessageId);
    fn receive(&mut self, cx: &mut Context, packet: &Packet, clears: Option<Parent>);
    /// Runs after the view has taken in news of `j`.
    fn notice(&mut self, cx: &mut Context, j: Id);
    /// The news that `notice` may react to: for each id, the least status that matters.
    fn watches(&self, rules: &Rules) -> Vec<(Id, Status)>;
    /// The latest message held of each stream.
    fn latest(&self) -> Vec<MessageId>;
    fn waits(&self) -> Vec<Wait> {
        Vec::new()
    }
    fn owed(&self) -> Vec<(MessageId, Identity)> {
        Vec::new()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Memory {
    Tree(tree::Memory),
    Paper(paper::Memory),
    Repaired(repaired::Memory),
}

impl Memory {
    fn get(&self) -> &dyn Algorithm {
        match self {
            Self::Tree(memory) => memory,
            Self::Paper(memory) => memory,
            Self::Repaired(memory) => memory,
        }
    }

    fn get_mut(&mut self) -> &mut dyn Algorithm {
        match self {
            Self::Tree(memory) => memory,
            Self::Paper(memory) => memory,
            Self::Repaired(memory) => memory,
        }
    }
}

/// One running process of the tree or of a broadcast.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Process {
    me: Identity,
    view: View,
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
        Self { me, view, memory }
    }

    /// Takes one step.
    pub fn handle(&mut self, rules: &Rules, input: &Input) -> Effects {
        let next = self.next_broadcast(rules);
        let memory = self.memory.get_mut();
        let mut cx = Context::new(rules, self.me, &mut self.view);
        match input {
            Input::Broadcast => next.into_iter().for_each(|m| memory.broadcast(&mut cx, m)),
            Input::Receive(packet, clears) => {
                if packet.to == self.me || rules.has(Fault::AnyIncarnation) {
                    memory.receive(&mut cx, packet, *clears);
                    if rules.has(Fault::Echo) && matches!(packet.body, Body::Tree(..)) {
                        cx.send(packet.from, packet.body.clone());
                    }
                }
            }
            Input::Notice(j, status) => {
                if cx.learn(*j, *status) {
                    memory.notice(&mut cx, *j);
                }
            }
        }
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
        let seq = self.memory.get().next_broadcast(rules, self.me)?;
        let source = self.me;
        Some(MessageId { source, seq })
    }

    /// Whether it is a founder, or a newcomer whose announcement is complete.
    pub fn has_joined(&self, rules: &Rules) -> bool {
        match &self.memory {
            Memory::Repaired(memory) => memory.has_joined(rules, self.me),
            _ => true,
        }
    }

    /// The latest message that it holds of each stream.
    pub fn latest(&self) -> Vec<MessageId> {
        self.memory.get().latest()
    }

    /// In a `repaired` broadcast, the latest message that it holds of `source`'s stream.
    pub(crate) fn latest_from(&self, source: Identity) -> Option<MessageId> {
        match &self.memory {
            Memory::Repaired(memory) => memory.latest_from(source),
            _ => None,
        }
    }

    /// The ACKs that it waits for.
    pub fn waits(&self) -> Vec<Wait> {
        self.memory.get().waits()
    }

    /// The ACKs that it has yet to send, and to whom.
    pub fn owed(&self) -> Vec<(MessageId, Identity)> {
        self.memory.get().owed()
    }

    /// In a `repaired` broadcast, the highest cluster that it has sent `message` to. `None` unless
    /// that is the latest message it holds of its stream.
    pub fn highest_cluster(&self, message: MessageId) -> Option<Cluster> {
        match &self.memory {
            Memory::Repaired(memory) => memory.highest_cluster(message),
            _ => None,
        }
    }

    /// The parents of the pending entries that `packet` could clear.
    pub fn entries_matching(&self, packet: &Packet) -> Vec<Parent> {
        let matches =
            |wait: &Wait| wait.child == packet.from && packet.body == Body::Ack(wait.message);
        let waits = self.waits().into_iter();
        waits
            .filter(matches)
            .filter_map(|wait| wait.parent)
            .collect()
    }

    /// The news that would change more than the view: for each id, the least such status.
    pub(crate) fn watches(&self, rules: &Rules) -> Vec<(Id, Status)> {
        let mut watches = self.memory.get().watches(rules);
        watches.retain(|&(id, status)| id != self.me.id && self.view.status(id) < status);
        watches.sort_unstable();
        watches.dedup_by_key(|&mut (id, _)| id);
        watches
    }

    #[cfg(test)]
    pub(crate) fn without_view(self) -> Self {
        let view = View::default();
        Self { view, ..self }
    }

    /// Panics unless all the news that `watches` leaves out changes the view alone. A search that
    /// trusted a list with a hole in it would pass runs that it never tried.
    pub(crate) fn assert_idle_unless_in(&self, watches: &[(Id, Status)], rules: &Rules) {
        let mut told = self.clone();
        let last = Status::down(Incarnation(rules.instance.recoveries.into()));
        for id in rules.topology.ids().filter(|&id| id != self.me.id) {
            let watch = watches.iter().find(|watch| watch.0 == id);
            let end = watch.map_or(last.next(), |watch| watch.1.min(last.next()));
            for status in (self.view.status(id).next().0..end.0).map(Status) {
                let effects = told.handle(rules, &Input::Notice(id, status));
                assert!(
                    effects.sent.is_empty()
                        && effects.delivered.is_empty()
                        && told.memory == self.memory,
                    "{} reacts to news of {id} without watching it",
                    self.me,
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "0 reacts to news of 1 without watching it")]
    fn a_hole_in_the_watches_is_caught() {
        let rules = Rules::new(&Instance::new(Protocol::BestEffort, 2)).unwrap();
        let mut source = Process::new(&rules, Identity::founder(Id(0)), View::default());
        source.handle(&rules, &Input::Broadcast);
        source.assert_idle_unless_in(&[], &rules);
    }
}
