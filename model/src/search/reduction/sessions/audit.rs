//! Checks, on each step of a process, that a reduced search may ignore who is known to have what.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::members;
use crate::protocols::Rules;
use crate::protocols::healer::{Healer, Input, Outcome, Stream};
use crate::search::{Dropped, Reduction};
use crate::terms::healing::{Envelope, Packet, Span, Summary, by_id};
use crate::terms::{Id, Identity, Seq};
use crate::worlds::sessions::Overseer;

pub(super) struct Auditor {
    pub rules: Rules,
    /// The first fact that a reduction needs and that has turned out false.
    pub doubt: OnceLock<Dropped>,
    pub checks: AtomicU64,
}

impl Auditor {
    pub fn drop_rule(&self, rule: Reduction, reason: String) {
        self.doubt.get_or_init(|| Dropped::broken(rule, reason));
    }

    fn note(&self, checked: Result<(), String>) {
        self.checks.fetch_add(1, Relaxed);
        if let Err(reason) = checked {
            self.drop_rule(Reduction::WhoHasWhat, reason);
        }
    }
}

impl Overseer for Auditor {
    fn step(&self, before: &Healer, input: &Input, after: &Healer, outcome: &Outcome) {
        let mut sources = before.streams.0.keys();
        if let Some(source) = sources.find(|&&it| after.position(it) < before.position(it)) {
            let reason = format!("{} goes back in the stream of {source}", before.identity());
            self.drop_rule(Reduction::SpentPackets, reason);
        }
        self.note(step(&self.rules, before, input, after, outcome));
    }

    fn have(&self, sender: &Healer, peer: Id, said: &Packet) {
        self.note(have(&self.rules, sender, peer, said));
    }
}

/// Whether the search ignores who has what of `source`'s stream. It does if no process can restart
/// once that life has started, so that none starts the stream late or outlives its own word.
/// It never does with disks and a limit, as who has what then decides what a source evicts. If the
/// members change, it does only where [`members`] applies.
pub(super) fn is_ignored(rules: &Rules, source: Identity) -> bool {
    let it = &rules.instance;
    if it.joins + it.retirements > 0 {
        return members::applies(rules);
    }
    source.incarnation.0 == u64::from(it.recoveries)
        && (it.recoveries + it.reboots == 0 || it.retain.is_none())
}

/// Whether the search tries both verdicts at a gap, since it ignores what decides between them.
pub(super) fn judges_gaps(rules: &Rules) -> bool {
    rules.instance.retain.is_some() && is_ignored(rules, Identity::founder(Id(0)))
}

/// The process as it would be if it had never heard who has what of those streams.
pub(super) fn ignorant(rules: &Rules, healer: &Healer) -> Healer {
    let (mut healer, me) = (healer.clone(), healer.identity().id.index());
    healer.streams.0.retain(|&source, stream| {
        if is_ignored(rules, source) {
            let own = stream.holders[me];
            stream.holders.fill(Span::default());
            (stream.holders[me], stream.stable, stream.kept_after) = match members::applies(rules) {
                // What a refusal has said to be stable decides how a retired process gives up.
                true => {
                    let refused = stream.fetch.as_ref().and_then(|fetch| fetch.resume);
                    let gap = refused.max(stream.abandoned).unwrap_or_default();
                    (own, stream.stable.min(gap), Seq(0))
                }
                false => (own, Seq(0), own.after),
            };
            stream.keep_to_limit(rules, &healer.local);
        }
        !stream.is_blank(rules)
    });
    healer
}

/// The packet without any word of that.
pub(super) fn ignorant_packet(rules: &Rules, packet: &Packet) -> Packet {
    let mut packet = packet.clone();
    match &mut packet {
        Packet::Tree { message, stable } if is_ignored(rules, message.source) => *stable = Seq(0),
        Packet::Ack {
            message, holders, ..
        } if is_ignored(rules, message.source) => holders.fill(Span::default()),
        Packet::Refusal {
            after,
            kept_after,
            stable,
            holders,
            ..
        } if is_ignored(rules, after.source) => {
            let is_trimmed = members::applies(rules) && *kept_after > after.seq;
            *stable = if is_trimmed {
                *stable.min(kept_after)
            } else {
                Seq(0)
            };
            *kept_after = after.seq.max(*kept_after);
            holders.fill(Span::default());
        }
        Packet::Have(have) => {
            for summary in (have.streams.iter_mut()).filter(|s| is_ignored(rules, s.source)) {
                (summary.stable, summary.start) = (Seq(0), Seq(0));
                summary.holders.fill(Span::default());
            }
            let is_blank = |s: &Summary| s.end.max(s.offer) == Seq(0) && !s.closed;
            (have.streams).retain(|s| !(is_ignored(rules, s.source) && is_blank(s)));
        }
        _ => {}
    }
    packet
}

fn ignorant_outcome(rules: &Rules, outcome: &Outcome) -> Outcome {
    let sent = outcome.sent.iter().map(|it| Envelope {
        packet: ignorant_packet(rules, &it.packet),
        ..*it
    });
    Outcome {
        sent: sent.collect(),
        witnessed: Vec::new(),
        ..outcome.clone()
    }
}

/// Makes the process that has just abandoned `streams` the larger side where `verdicts` has a bit
/// set, and the smaller side elsewhere.
pub(super) fn overrule(before: &Healer, after: &mut Healer, streams: &[Identity], verdicts: u32) {
    after.local.plea = before.local.plea;
    for (place, source) in streams.iter().enumerate() {
        let is_larger = verdicts >> place & 1 == 1;
        let was_closed = before.streams.0.get(source).is_some_and(|old| old.closed);
        (after.streams.0.entry(*source)).and_modify(|s| s.closed = was_closed || is_larger);
        after.local.plea = after.local.plea.max(u64::from(!is_larger));
    }
}

/// Runs the step again in ignorance, and says which fact fails if it then does anything else.
fn step(
    rules: &Rules,
    before: &Healer,
    input: &Input,
    after: &Healer,
    outcome: &Outcome,
) -> Result<(), String> {
    let (me, mut input, mut is_spent) = (before.identity(), input.clone(), false);
    let mut told = None;
    if let Input::Receive { packet, .. } = &mut input {
        if let Packet::Fetch { after } = *packet {
            let stream = before.streams.0.get(&after.source);
            is_spent = is_ignored(rules, after.source)
                && stream.is_some_and(|stream| {
                    after.seq < stream.stable
                        || members::applies(rules) && after.seq < stream.kept_after
                });
        }
        // The search tries every start of a backlog, so a baseline is taken as it is.
        let is_baseline = matches!(packet, Packet::Have(_)) && !before.has_baseline();
        told = Some(match is_baseline && members::applies(rules) {
            true => packet.clone(),
            false => std::mem::replace(packet, ignorant_packet(rules, packet)),
        });
    }
    let says_what_it_knows = |sent: &Envelope| is_faithful(after, &sent.packet);
    if !is_honest(rules, before, told.as_ref(), after)
        || !outcome.sent.iter().all(says_what_it_knows)
    {
        return Err(format!("{me} makes up knowledge of who has what"));
    }
    if members::applies(rules) && !heeds_lives(before, told.as_ref(), after, outcome) {
        return Err(format!(
            "{me} parts who has what from the lives that it is about"
        ));
    }
    let mut replayed = ignorant(rules, before);
    let repeated = replayed.handle(rules, &input);
    let abandoned: Vec<_> = outcome.abandoned.iter().map(|m| m.source).collect();
    let ends = [after, &replayed].map(|end| {
        let mut end = ignorant(rules, end);
        if !abandoned.is_empty()
            && !members::applies(rules)
            && is_ignored(rules, Identity::founder(Id(0)))
        {
            overrule(before, &mut end, &abandoned, 0);
        }
        end
    });
    let is_alike =
        is_spent || ignorant_outcome(rules, &repeated) == ignorant_outcome(rules, outcome);
    match is_alike && ends[0] == ends[1] {
        true => Ok(()),
        false => Err(format!(
            "what {me} knows of who has what decides more than it may"
        )),
    }
}

/// The same for the HAVE that `sender` has for `peer`.
fn have(rules: &Rules, sender: &Healer, peer: Id, said: &Packet) -> Result<(), String> {
    let (me, repeated) = (sender.identity(), ignorant(rules, sender).have(peer));
    if !is_faithful(sender, said)
        || members::applies(rules) && !is_fair_baseline(sender, peer, said)
    {
        Err(format!("{me} makes up knowledge of who has what"))
    } else if ignorant_packet(rules, said) != ignorant_packet(rules, &Packet::Have(repeated)) {
        Err(format!(
            "what {me} knows of who has what decides what it offers"
        ))
    } else {
        Ok(())
    }
}

/// Whether the step forgets no life, meets each that it is told of, and passes on all that it knows.
fn heeds_lives(before: &Healer, told: Option<&Packet>, after: &Healer, outcome: &Outcome) -> bool {
    // A REFUSAL that is no longer awaited is ignored whole.
    let told = told.filter(|_| after != before);
    let rosters = told
        .and_then(Packet::lives)
        .into_iter()
        .chain([&before.local.lives]);
    let mut lives = rosters.flat_map(|roster| roster.restarted());
    let mut sent = outcome.sent.iter().filter_map(|it| it.packet.lives());
    lives.all(|life| after.life_of(life.id) >= life) && sent.all(|it| *it == after.local.lives)
}

/// Whether a HAVE has its sender's lives, ends each stream no earlier than the sender's position, and
/// starts it no later than what the other members are known to have.
fn is_fair_baseline(sender: &Healer, peer: Id, said: &Packet) -> bool {
    let Packet::Have(have) = said else {
        return true;
    };
    let is_fair = |(&source, stream): (_, &Stream)| {
        let summary = have.streams.iter().find(|it| it.source == source);
        let (start, end) = summary.map_or((Seq(0), Seq(0)), |it| (it.start, it.end));
        let others = by_id(&stream.holders).filter(|&(j, _)| j != peer && sender.is_member(j));
        let least = others.map(|(_, span)| span.through).min();
        end >= sender.position(source) && Some(start) <= least.max(Some(stream.kept_after))
    };
    have.lives == sender.local.lives && sender.streams.0.iter().all(is_fair)
}

/// Whether `packet` calls no more stable than its sender holds to be.
fn is_faithful(sender: &Healer, packet: &Packet) -> bool {
    let is_known = |source, stable| {
        stable <= (sender.streams.0.get(&source)).map_or(Seq(0), |stream| stream.stable)
    };
    match packet {
        Packet::Tree { message, stable } => is_known(message.source, *stable),
        Packet::Refusal { after, stable, .. } => is_known(after.source, *stable),
        Packet::Have(have) => (have.streams.iter()).all(|s| is_known(s.source, s.stable)),
        _ => true,
    }
}

/// Knowledge stays honest if each step only joins it, and trims just what it shows to be stable.
fn is_honest(rules: &Rules, before: &Healer, packet: Option<&Packet>, after: &Healer) -> bool {
    let me = before.identity();
    let mut ignored = (after.streams.0.iter()).filter(|(source, _)| is_ignored(rules, **source));
    ignored.all(|(source, stream)| {
        let (told, told_stable) = match packet {
            Some(Packet::Tree { stable, .. }) => (None, *stable),
            Some(Packet::Ack { holders, .. }) => (Some(holders), Seq(0)),
            Some(Packet::Refusal {
                holders, stable, ..
            }) => (Some(holders), *stable),
            Some(Packet::Have(have)) => (have.streams.iter())
                .find(|summary| summary.source == *source)
                .map_or((None, Seq(0)), |s| (Some(&s.holders), s.stable)),
            _ => (None, Seq(0)),
        };
        let old = before.streams.0.get(source);
        let is_joined = by_id(&stream.holders).all(|(j, span)| {
            let rows = old.map(|old| &old.holders).into_iter().chain(told);
            let joined = rows.fold(Span::default(), |all, row| all.join(row[j.index()]));
            j == me.id || span.join(joined) == joined
        });
        let counted = by_id(&stream.holders).filter(|&(j, _)| after.is_member(j));
        let least = counted.map(|(_, span)| span.through).min();
        let stable = (old.map(|old| old.stable).max(least)).max(Some(told_stable));
        let own = stream.holders[me.id.index()];
        let limit = rules.instance.retain.map_or(u64::MAX, u64::from);
        let evicted = own.after.max(Seq(own.through.0.saturating_sub(limit)));
        is_joined
            && (least..=stable).contains(&Some(stream.stable))
            && stream.kept_after >= stream.stable.min(own.through)
            && stream.kept_after <= stream.stable.max(evicted)
    })
}
