//! The check that every run of a healing system comes to rest.
//!
//! A state's rank is, most significant first: the budgets of upsets that are left, the vacant ids,
//! the HAVEs in flight with their streams and offers, and the processes that run; the lives that they
//! have yet to hear of, retired ones included; the broken sessions that they have yet to notice; the
//! peers that they hold lost or sidelined; the progress that they have yet to make; and the load. The
//! steps of the environment lower one of the first four. Every other step changes one process and the
//! packets alone, so it is judged here.

use super::stream::Stream;
use super::{Healer, Input, Outcome};
use crate::terms::Id;
use crate::terms::healing::Packet;

/// A packet outweighs its answer, and the bookkeeping that it leaves behind. A HAVE is sent on a
/// timer and never runs out, so it has to make progress or start a request.
/// A TREE also outweighs those that the paper's handlers send to lower clusters for each copy.
fn weight(packet: &Packet, from: Id, to: Id) -> i64 {
    match packet {
        Packet::Have(_) => 0,
        Packet::Tree { .. } => 4 << (2 * (from.0 ^ to.0).checked_ilog2().unwrap_or(0)),
        Packet::Fetch { .. } => 2,
        _ => 1,
    }
}

/// Counters that only rise, except that each may reset those after it.
fn progress(healer: &Healer) -> (u128, [u64; 3]) {
    let local = &healer.local;
    let sum = |of: &dyn Fn(&Stream) -> u64| healer.streams.0.values().map(of).sum::<u64>();
    let lives = local
        .lives
        .restarted()
        .map(|who| u128::from(who.incarnation.0));
    let position = |s: &Stream| s.position(local).0 + u64::from(s.abandoned.is_some());
    let knowledge = |s: &Stream| {
        let spans: u64 = s.holders.iter().map(|h| h.after.0 + h.through.0).sum();
        let covered = s.tree.as_ref().map_or(0, |tree| tree.covered() + 1);
        let missed = s.abandoned.unwrap_or_default();
        spans + s.stable.0 + missed.0 + u64::from(s.closed) + u64::from(covered)
    };
    let refusals = |s: &Stream| s.fetch.as_ref().map_or(0, |f| f.refused.len() as u64);
    let pleas = local.plea + local.granted.values().sum::<u64>();
    let rest = [
        sum(&position) + u64::from(local.has_baseline),
        sum(&knowledge) + pleas,
        sum(&refusals),
    ];
    (lives.sum(), rest)
}

/// Starting a request sheds load. Ending one makes progress.
fn load(healer: &Healer) -> i64 {
    let of_stream = |s: &Stream| s.waiting.len() as i64 - 3 * i64::from(s.fetch.is_some());
    let streams: i64 = healer.streams.0.values().map(of_stream).sum();
    streams + 2 * healer.owed().len() as i64
}

/// Whether the step from `before` to `after` lowers the rank.
pub(super) fn falls(before: &Healer, input: &Input, after: &Healer, outcome: &Outcome) -> bool {
    let me = before.identity().id;
    let consumed = match input {
        _ if outcome.stops => return true,
        &Input::Lost(j) => return after.is_lost(j),
        // The budget pays for these.
        Input::Reboot | Input::Sideline(_) => return true,
        &Input::Readmit(j) => return before.is_sidelined(j) && !after.is_sidelined(j),
        &Input::Opened(who) if who.is_retired() => {
            return before.life_of(who.id) < who && after.life_of(who.id) == who;
        }
        &Input::Opened(who) => return after.life_of(who.id) == who && !after.is_lost(who.id),
        Input::Receive { from, packet, .. } => weight(packet, from.id, me),
        Input::Broadcast | Input::Evict(_) => 0,
    };
    let sent = outcome.sent.iter();
    let sent: i64 = sent.map(|e| weight(&e.packet, me, e.to.id)).sum();
    let unloaded = (load(before) + consumed).cmp(&(load(after) + sent));
    let (before, after) = (progress(before), progress(after));
    after.cmp(&before).then(unloaded).is_gt()
}
