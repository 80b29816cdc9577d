//! All that a handler can see and do beyond its own memory.

use std::collections::BTreeSet;

use super::{Effects, Rules};
use crate::terms::{Body, Cluster, Id, Identity, MessageId, Packet, Roster, Status, View, Witness};

/// The surroundings of one handler call.
///
/// The view is private so that every question put to it is noted: postponing notices is sound
/// only if no handler can look at the view unseen.
pub(super) struct Context<'a> {
    pub rules: &'a Rules,
    pub me: Identity,
    view: &'a mut View,
    sidelined: &'a BTreeSet<Id>,
    effects: Effects,
}

impl<'a> Context<'a> {
    pub fn new(
        rules: &'a Rules,
        me: Identity,
        view: &'a mut View,
        sidelined: &'a BTreeSet<Id>,
    ) -> Self {
        let effects = Effects::default();
        Self {
            rules,
            me,
            view,
            sidelined,
            effects,
        }
    }

    pub fn finish(self) -> Effects {
        self.effects
    }

    /// The paper's `who ∈ correct_i`.
    pub fn is_correct(&mut self, who: Identity) -> bool {
        let correct = !self.view.suspects(who);
        if correct {
            let crash = Status::down(who.incarnation);
            self.effects.reads.push((who.id, crash));
        }
        correct
    }

    /// The latest incarnation of each id that this process has heard of.
    pub fn roster(&mut self) -> Roster {
        let latest = |id| {
            let incarnation = self.view.status(id).incarnation();
            let restart = Status::down(incarnation).next();
            self.effects.reads.push((id, restart));
            Identity { id, incarnation }
        };
        self.rules.topology.ids().map(latest).collect()
    }

    /// Takes in a status that a packet implies, and says whether it was news.
    pub fn learn(&mut self, id: Id, status: Status) -> bool {
        let is_news = self.view.raise(id, status);
        if is_news {
            self.effects.reads.push((id, status));
        }
        is_news
    }

    /// A look at the view that is not noted, for the audit to catch.
    #[cfg(test)]
    pub fn peek(&self, id: Id) -> Status {
        self.view.status(id)
    }

    /// The paper's `log2 n`.
    pub fn dimension(&self) -> Cluster {
        self.rules.topology.dimension()
    }

    /// The paper's `cluster_i(j)`.
    pub fn cluster(&self, j: Id) -> Cluster {
        self.rules.topology.cluster_of(self.me.id, j)
    }

    /// The paper's `FF_neighbor_i(s)`, among the identities of `roster`.
    pub fn ff_neighbor(&mut self, s: Cluster, roster: &Roster) -> Option<Identity> {
        let (topology, me) = (&self.rules.topology, self.me.id);
        let first = topology.ff_neighbor(me, s, |j| {
            let is_sidelined = self.sidelined.contains(&j);
            (self.effects.witnessed).extend(is_sidelined.then_some(Witness::Bypass));
            !is_sidelined && self.is_correct(roster.member(j))
        });
        first.map(|j| roster.member(j))
    }

    /// The paper's `neighborhood_i(h)`, in a system where nobody restarts.
    pub fn neighborhood(&mut self, h: Cluster) -> Vec<Id> {
        let (topology, me) = (&self.rules.topology, self.me.id);
        topology.neighborhood(me, h, |j| self.is_correct(Identity::founder(j)))
    }

    /// Who takes over from the crashed child `j`.
    pub fn replacement(&mut self, j: Id, roster: &Roster) -> Option<Identity> {
        let next = self.ff_neighbor(self.cluster(j), roster)?;
        self.witness(Witness::Resend);
        Some(next)
    }

    pub fn send(&mut self, to: Identity, body: Body) {
        let from = self.me;
        self.effects.sent.push(Packet { to, from, body });
    }

    /// Sends TREE in a system where nobody restarts.
    pub fn send_tree(&mut self, to: Id, message: MessageId) {
        self.send(
            Identity::founder(to),
            Body::Tree(message, Roster::default()),
        );
    }

    pub fn accept(&mut self, message: MessageId) {
        self.effects.accepted = Some(message);
    }

    pub fn deliver(&mut self, message: MessageId) {
        self.effects.delivered.push(message);
    }

    pub fn witness(&mut self, witness: Witness) {
        self.effects.witnessed.push(witness);
    }
}
