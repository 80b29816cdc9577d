//! Algorithm 1: the spanning tree alone.
//!
//! The paper builds one tree with an anonymous TREE. Here each message is a tree of its own, so
//! several can grow at once. There are no ACKs to repair, so `repaired` is the same as `paper`.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::{Algorithm, Context, Parent, Rules};
use crate::fault::Fault;
use crate::ids::{Cluster, Id, Identity, MessageId, Seq};
use crate::packet::{Packet, Roster};
use crate::view::Status;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Memory {
    started: Option<MessageId>,
    /// Departure (`paper`): who was sent what, so that a crash repeats only that.
    sent: BTreeSet<(Id, MessageId)>,
}

impl Memory {
    fn send(&mut self, cx: &mut Context, k: Id, m: MessageId) {
        if !cx.rules.is_literal() {
            self.sent.insert((k, m));
        }
        cx.send_tree(k, m);
    }

    fn spread(&mut self, cx: &mut Context, m: MessageId, height: Cluster) {
        cx.accept(m);
        cx.deliver(m);
        for k in cx.neighborhood(height) {
            self.send(cx, k, m);
        }
    }
}

/// Every tree of the instance, started or not.
fn all_messages(rules: &Rules) -> Vec<MessageId> {
    let sources = rules
        .instance
        .sources
        .iter()
        .copied()
        .map(Identity::founder);
    let seqs = (1..=rules.instance.messages.into()).map(Seq);
    let message = |(source, seq)| MessageId { source, seq };
    sources.cartesian_product(seqs).map(message).collect()
}

impl Algorithm for Memory {
    fn next_broadcast(&self, _: &Rules, _: Identity) -> Option<Seq> {
        Some(self.started.map_or(Seq::FIRST, |m| m.seq.next()))
    }

    /// `StartTree`.
    fn broadcast(&mut self, cx: &mut Context, m: MessageId) {
        self.started = Some(m);
        self.spread(cx, m, cx.dimension());
    }

    fn receive(&mut self, cx: &mut Context, packet: &Packet, _: Option<Parent>) {
        if cx.is_correct(packet.from) {
            // Departure (all variants): the printed `cluster_i(s)` is read as `cluster_i(j)`.
            self.spread(
                cx,
                packet.body.message(),
                cx.cluster(packet.from.id).below(),
            );
        }
    }

    fn notice(&mut self, cx: &mut Context, j: Id) {
        let lost = if cx.rules.is_literal() {
            // As printed, the handler does not ask whether it ever had a TREE.
            all_messages(cx.rules)
        } else {
            let sent_to_j = self.sent.extract_if(.., |&(k, _)| k == j);
            sent_to_j.map(|(_, m)| m).collect()
        };
        if cx.rules.has(Fault::NoResend) {
            return;
        }
        for m in lost {
            if let Some(k) = cx.replacement(j, &Roster::default()) {
                self.send(cx, k.id, m);
            }
        }
    }

    fn watches(&self, rules: &Rules) -> Vec<(Id, Status)> {
        let crash = |id| (id, Status::default().next());
        if rules.is_literal() {
            rules.topology.ids().map(crash).collect()
        } else {
            self.sent.iter().map(|&(k, _)| crash(k)).collect()
        }
    }

    fn latest(&self) -> Vec<MessageId> {
        self.started.into_iter().collect()
    }
}
