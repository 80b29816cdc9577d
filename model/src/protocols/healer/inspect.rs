//! What a healer shows of itself.

use std::collections::BTreeSet;

use super::{Healer, Outcome};
use crate::protocols::{Effects, Wait};
use crate::terms::healing::Envelope;
use crate::terms::{Action, Body, Id, Identity, MessageId, Seq, Status, View};

impl Healer {
    /// The last message of `source` that it has or has passed over.
    pub fn position(&self, source: Identity) -> Seq {
        let stream = self.streams.0.get(&source);
        stream.map_or(Seq(0), |stream| stream.position(&self.local))
    }

    /// How many processes it knows to have delivered `message`.
    pub fn reach(&self, message: MessageId) -> usize {
        let stream = self.streams.0.get(&message.source);
        let spans = stream.into_iter().flat_map(|stream| &stream.holders);
        spans.filter(|span| span.has_delivered(message.seq)).count()
    }

    /// The messages that it could give to a peer.
    pub fn retained(&self) -> impl Iterator<Item = MessageId> {
        self.streams.0.values().flat_map(|stream| {
            let seqs = stream.kept_after.next().0..=stream.position(&self.local).0;
            seqs.map(|seq| stream.message(Seq(seq)))
        })
    }

    /// The ACKs that it waits for.
    pub fn waits(&self) -> Vec<Wait> {
        let waits = self.streams.0.values().flat_map(|stream| {
            stream.awaited().map(|child| Wait {
                message: stream.message(stream.position(&self.local)),
                child: self.life_of(child),
                parent: None,
            })
        });
        waits.collect()
    }

    /// The ACKs that it has yet to send, and to whom. A TREE that waits for a gap is among them.
    pub fn owed(&self) -> Vec<(MessageId, Identity)> {
        let owed = self.streams.0.values().flat_map(|stream| {
            let position = stream.position(&self.local);
            let parents = stream.tree.iter().flat_map(|tree| &tree.parents);
            let all = parents.map(move |&j| (position, j));
            let all = all.chain(stream.waiting.iter().copied());
            all.map(|(seq, j)| (stream.message(seq), self.life_of(j)))
        });
        owed.collect()
    }

    /// The first message of each FETCH whose answer it awaits, and from whom.
    pub fn fetches(&self) -> Vec<(MessageId, Identity)> {
        let fetches = self.streams.0.values().filter_map(|stream| {
            let fetch = stream.fetch.as_ref()?;
            let first = stream.message(stream.position(&self.local).next());
            Some((first, self.life_of(fetch.from)))
        });
        fetches.collect()
    }

    /// The latest life that it knows of each id, as crashed while that is lost.
    pub fn view(&self) -> View {
        let restarted = self.local.lives.restarted().map(|who| who.id);
        let ids: BTreeSet<Id> = restarted.chain(self.local.lost.iter().copied()).collect();
        let status = |id| match self.is_lost(id) {
            true => (id, Status::down(self.life_of(id).incarnation)),
            false => (id, Status::up(self.life_of(id).incarnation)),
        };
        ids.into_iter().map(status).collect()
    }
}

impl Outcome {
    /// The part of the step `action` that the crash-only broadcast has words for.
    pub(crate) fn of_tree(self, action: &Action) -> Effects {
        let accepted = match action {
            Action::Broadcast(message) => Some(*message),
            Action::Receive { packet, .. } if matches!(packet.body, Body::Tree(..)) => {
                Some(packet.body.message())
            }
            _ => None,
        };
        Effects {
            sent: self.sent.iter().filter_map(Envelope::of_tree).collect(),
            delivered: self.delivered,
            accepted: accepted.filter(|message| message.seq != Seq::ANNOUNCEMENT),
            witnessed: self.witnessed,
            ..Effects::default()
        }
    }
}
