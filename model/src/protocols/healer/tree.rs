//! One message's run of the crash-only broadcast, among ids rather than lives.

use std::collections::BTreeSet;

use crate::protocols::{Input, Process, Rules};
use crate::terms::{Body, Id, Identity, MessageId, Packet, Roster, Seq, Status, View, Witness};

/// What happens to a tree.
#[derive(Clone, Copy)]
pub(crate) enum Event {
    Start,
    Tree(Id),
    Ack(Id),
    Lost(Id),
}

/// What it does about that.
#[derive(Default)]
pub(crate) struct Reaction {
    pub children: Vec<Id>,
    pub acknowledged: Vec<Id>,
    pub witnessed: Vec<Witness>,
}

/// The handlers see a system of founders, in which this is its source's first message.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Tree {
    process: Process,
    alias: MessageId,
    /// Those whose TREE has had no ACK. A parent stops waiting when its session breaks.
    pub parents: BTreeSet<Id>,
}

impl Tree {
    pub fn new(rules: &Rules, me: Identity, message: MessageId) -> Self {
        let is_announcement = message.seq == Seq::ANNOUNCEMENT && message.source != me;
        Self {
            process: Process::new(rules, Identity::founder(me.id), View::default()),
            alias: MessageId {
                source: Identity::founder(message.source.id),
                seq: Seq(u64::from(!is_announcement)),
            },
            parents: BTreeSet::new(),
        }
    }

    /// Runs a handler, to which the ids in `lost` have crashed, and which chooses no child that is
    /// `sidelined`.
    pub fn handle(
        &mut self,
        rules: &Rules,
        event: Event,
        lost: &BTreeSet<Id>,
        sidelined: &BTreeSet<Id>,
    ) -> Reaction {
        let (to, crashed) = (self.process.identity(), Status::default().next());
        let receive = |j, body| {
            let from = Identity::founder(j);
            Input::Receive(Packet { to, from, body }, None)
        };
        let mut known = lost.clone();
        let input = match event {
            Event::Start => Input::Broadcast,
            Event::Tree(j) => {
                self.parents.insert(j);
                receive(j, Body::Tree(self.alias, Roster::default()))
            }
            Event::Ack(j) => receive(j, Body::Ack(self.alias)),
            Event::Lost(j) => {
                self.parents.remove(&j);
                known.remove(&j);
                Input::Notice(j, crashed)
            }
        };
        let view = known.into_iter().map(|j| (j, crashed)).collect();
        self.process.set_view(view);
        self.process.set_sidelined(sidelined.clone());
        let effects = self.process.handle(rules, &input);
        self.process.set_view(View::default());
        self.process.set_sidelined(BTreeSet::new());

        let mut reaction = Reaction::default();
        for Packet { to, body, .. } in effects.sent {
            match body {
                Body::Tree(..) => reaction.children.push(to.id),
                Body::Ack(_) => reaction.acknowledged.extend(self.parents.take(&to.id)),
            }
        }
        reaction.witnessed = effects.witnessed;
        reaction
    }

    /// The children whose ACKs are awaited.
    pub fn awaited(&self) -> impl Iterator<Item = Id> {
        self.process.waits().into_iter().map(|wait| wait.child.id)
    }

    /// How many clusters have been sent the message.
    pub fn covered(&self) -> u8 {
        let highest = self.process.highest_cluster(self.alias);
        highest.unwrap_or_default().0
    }
}
