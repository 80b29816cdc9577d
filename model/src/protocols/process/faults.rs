//! The seeded faults of the tree and the broadcasts.
//!
//! A fault either replaces one method of an algorithm and inherits the rest, or tampers with what
//! goes into or comes out of a reception.

use super::paper::{self, Entry, Paper};
use super::repaired::{self, Repaired, Slot};
use super::tree::{self, Tree};
use super::{Context, Effects, Parent, Process, Rules};
use crate::terms::{Body, Cluster, Fault, Id, Identity, MessageId, Packet, Roster, Seq, Witness};

pub(super) fn tree(rules: &Rules) -> &'static dyn Tree {
    match rules.instance.fault {
        Some(Fault::NoResend) => &NoResend,
        _ => &Sound,
    }
}

pub(super) fn paper(rules: &Rules) -> &'static dyn Paper {
    match rules.instance.fault {
        Some(Fault::NoResend) => &NoResend,
        Some(Fault::NoRelay) => &NoRelay,
        Some(Fault::EarlyAck) => &EarlyAck,
        Some(Fault::NoWait) => &NoWait,
        Some(Fault::RelayAcksAtOnce) => &RelayAcksAtOnce,
        _ => &Sound,
    }
}

pub(super) fn repaired(rules: &Rules) -> &dyn Repaired {
    #[cfg(test)]
    if let Some(bug) = &rules.planted {
        return bug;
    }
    match rules.instance.fault {
        Some(Fault::NoResend) => &NoResend,
        Some(Fault::NoRelay) => &NoRelay,
        Some(Fault::EarlyAck) => &EarlyAck,
        Some(Fault::NoWait) => &NoWait,
        Some(Fault::NoRoster) => &NoRoster,
        Some(Fault::EarlyJoin) => &EarlyJoin,
        Some(Fault::SharedStream) => &SharedStream,
        Some(Fault::ForgetOldStream) => &ForgetOldStream,
        _ => &Sound,
    }
}

/// Receives `packet`, with the faults that need no change to a handler.
pub(super) fn receive(
    fault: Fault,
    process: &mut Process,
    rules: &Rules,
    packet: &Packet,
    clears: Option<Parent>,
) -> Effects {
    let (me, j, mut packet) = (process.me, packet.from, packet.clone());
    if fault == Fault::AnyIncarnation {
        packet.to = me;
    }
    let mut effects = process.receive(rules, &packet, clears);
    let (Body::Tree(m, _), true) = (&packet.body, packet.to == me) else {
        return effects;
    };
    let reply = |body| Packet {
        to: j,
        from: me,
        body,
    };
    match fault {
        Fault::NoDuplicateTest => effects.delivered = effects.accepted.into_iter().collect(),
        Fault::OffByOne if m.source != me => {
            (effects.delivered.iter_mut()).for_each(|m| m.seq = m.seq.next());
        }
        Fault::Echo => effects.sent.push(reply(packet.body.clone())),
        Fault::RelayAcksAtOnce if effects.witnessed.contains(&Witness::Relay) => {
            effects.sent.push(reply(Body::Ack(*m)));
        }
        Fault::SilentLeaf => {
            // The paper's handler acknowledges on receipt only where it has no child.
            let is_leaf = !rules.instance.is_repaired_broadcast()
                || rules.topology.cluster_of(me.id, j.id) == Cluster(1)
                    && process.highest_cluster(*m).is_some();
            (effects.sent).retain(|sent| !is_leaf || *sent != reply(Body::Ack(*m)));
        }
        _ => {}
    }
    effects
}

/// The handlers as they are written.
pub(super) struct Sound;
impl Tree for Sound {}
impl Paper for Sound {}
impl Repaired for Sound {}

struct NoResend;
impl Tree for NoResend {
    fn resend(&self, _: &mut tree::Memory, _: &mut Context, _: Id, _: MessageId) {}
}
impl Paper for NoResend {
    fn replace_child(&self, _: &mut paper::Memory, _: &mut Context, _: Entry) {}
}
impl Repaired for NoResend {
    fn replace_child(&self, _: &mut Slot, _: &mut Context, _: Id) {}
}

pub(super) struct NoRelay;
impl Paper for NoRelay {
    fn is_orphan(&self, _: &mut Context, _: MessageId) -> bool {
        false
    }
}
impl Repaired for NoRelay {
    fn relay_if_orphaned(&self, _: &mut Slot, _: &mut Context) {}
}

struct EarlyAck;
impl Paper for EarlyAck {
    fn forward_below(&self, memory: &mut paper::Memory, cx: &mut Context, j: Id, m: MessageId) {
        self.check_acks(memory, cx, Parent::Process(j), m);
        Sound.forward_below(memory, cx, j, m);
    }
}
impl Repaired for EarlyAck {
    fn is_done_below(&self, _: &Slot, _: Cluster) -> bool {
        true
    }
}

struct NoWait;
impl Paper for NoWait {
    fn next_broadcast(&self, memory: &paper::Memory, me: Identity) -> Option<Seq> {
        Some(memory.last.get(&me.id).map_or(Seq::FIRST, |m| m.seq.next()))
    }
}
impl Repaired for NoWait {
    fn is_complete(&self, _: &Slot) -> bool {
        true
    }
}

/// Its other half, the ACK itself, is in [`receive`].
struct RelayAcksAtOnce;
impl Paper for RelayAcksAtOnce {
    fn wants_ack(&self, cx: &mut Context, j: Identity, _: MessageId) -> bool {
        cx.is_correct(j)
    }
}

struct NoRoster;
impl Repaired for NoRoster {
    fn members(&self, _: &Slot, cx: &mut Context) -> Roster {
        cx.roster()
    }
}

struct EarlyJoin;
impl Repaired for EarlyJoin {
    fn has_joined(&self, memory: &repaired::Memory, me: Identity) -> bool {
        me.is_founder() || memory.slots.contains_key(&me)
    }
}

struct SharedStream;
impl Repaired for SharedStream {
    fn stream(&self, source: Identity) -> Identity {
        Identity::founder(source.id)
    }
}

struct ForgetOldStream;
impl Repaired for ForgetOldStream {
    fn on_news(&self, memory: &mut repaired::Memory, cx: &mut Context, j: Id) {
        let latest = cx.roster().member(j);
        if cx.is_correct(latest) {
            let successor = |old: Identity| (old.id, old.incarnation.0 + 1);
            (memory.slots).retain(|&old, _| successor(old) != (j, latest.incarnation.0));
        }
        Sound.on_news(memory, cx, j);
    }
}
