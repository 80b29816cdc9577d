//! The check that the state graph has no cycle, on which "at rest implies the goal" rests.
//!
//! A state's rank is, most significant first: the crashes and restarts left; the news that live
//! processes have yet to hear; the messages that they have yet to hold; and the load, which is the
//! weight of all packets in flight and all pending entries. Crashes and restarts lower the first.
//! Every other step changes one process and the packets alone, so it is judged here.

use crate::protocols::{Effects, Input, Process, Rules};
use crate::terms::{Body, Packet};

/// A TREE outweighs all that it can cause in the clusters below its own.
fn weight(rules: &Rules, packet: &Packet) -> u64 {
    let cluster = rules.topology.cluster_of(packet.from.id, packet.to.id);
    match packet.body {
        Body::Tree(..) => 8u64.pow(cluster.0.into()),
        Body::Ack(_) => 1,
    }
}

/// What a process has heard and what it holds. Both are bounded by the instance's budgets.
fn progress(process: &Process) -> (u64, u64) {
    let heard = process.view().changed().map(|(_, status)| status.0).sum();
    let held = process.latest().iter().map(|m| m.seq.next().0).sum();
    (heard, held)
}

/// An owed ACK outweighs the packet that it becomes.
fn load(process: &Process) -> u64 {
    (process.waits().len() + 2 * process.owed().len()) as u64
}

/// Whether the step from `before` to `after` lowers the rank.
pub(super) fn falls(
    rules: &Rules,
    before: &Process,
    input: &Input,
    after: &Process,
    effects: &Effects,
) -> bool {
    let consumed = match input {
        Input::Receive(packet, _) => weight(rules, packet),
        _ => 0,
    };
    let sent: u64 = effects
        .sent
        .iter()
        .map(|packet| weight(rules, packet))
        .sum();
    let unloaded = (load(before) + consumed).cmp(&(load(after) + sent));
    progress(after)
        .cmp(&progress(before))
        .then(unloaded)
        .is_gt()
}
