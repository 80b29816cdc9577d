//! Algorithm 1: the spanning tree alone.
//!
//! The paper builds one tree with an anonymous TREE. Here each message is a tree of its own, so
//! several can grow at once. There are no ACKs to repair, so `repaired` is the same as `paper`.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::{Context, Rules};
use crate::terms::{Cluster, Id, Identity, MessageId, Packet, Roster, Seq};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Memory {
    pub started: Option<MessageId>,
    /// Departure (`paper`): who was sent what, so that a crash repeats only that.
    pub sent: BTreeSet<(Id, MessageId)>,
}

pub(super) trait Tree {
    fn next_tree(&self, memory: &Memory) -> Seq {
        memory.started.map_or(Seq::FIRST, |m| m.seq.next())
    }

    fn start_tree(&self, memory: &mut Memory, cx: &mut Context, m: MessageId) {
        memory.started = Some(m);
        self.spread(memory, cx, m, cx.dimension());
    }

    fn receive(&self, memory: &mut Memory, cx: &mut Context, packet: &Packet) {
        let (j, m) = (packet.from, packet.body.message());
        if cx.is_correct(j) {
            // Departure (all variants): the printed `cluster_i(s)` is read as `cluster_i(j)`.
            self.spread(memory, cx, m, cx.cluster(j.id).below());
        }
    }

    fn on_crash(&self, memory: &mut Memory, cx: &mut Context, j: Id) {
        let lost = if cx.rules.is_literal() {
            // As printed, the handler does not ask whether it ever had a TREE.
            all_messages(cx.rules)
        } else {
            let sent_to_j = memory.sent.extract_if(.., |&(k, _)| k == j);
            sent_to_j.map(|(_, m)| m).collect()
        };
        for m in lost {
            self.resend(memory, cx, j, m);
        }
    }

    fn spread(&self, memory: &mut Memory, cx: &mut Context, m: MessageId, height: Cluster) {
        cx.accept(m);
        cx.deliver(m);
        for k in cx.neighborhood(height) {
            self.send(memory, cx, k, m);
        }
    }

    fn resend(&self, memory: &mut Memory, cx: &mut Context, j: Id, m: MessageId) {
        if let Some(k) = cx.replacement(j, &Roster::default()) {
            self.send(memory, cx, k.id, m);
        }
    }

    fn send(&self, memory: &mut Memory, cx: &mut Context, k: Id, m: MessageId) {
        if !cx.rules.is_literal() {
            memory.sent.insert((k, m));
        }
        cx.send_tree(k, m);
    }
}

/// Every tree of the instance, started or not.
fn all_messages(rules: &Rules) -> Vec<MessageId> {
    let instance = &rules.instance;
    let sources = instance.sources.iter().copied().map(Identity::founder);
    let seqs = (1..=instance.messages.into()).map(Seq);
    let message = |(source, seq)| MessageId { source, seq };
    sources.cartesian_product(seqs).map(message).collect()
}
