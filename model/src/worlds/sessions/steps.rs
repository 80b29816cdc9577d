//! The local steps of healers.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::{disks, judge, members};
use crate::protocols::healer::{Healer, Healers, Input, Outcome};
use crate::terms::healing::{Envelope, Packet, by_id};
use crate::terms::{Id, IdSet, Identity, MessageId, Property, Seq, Witness};
use crate::worlds::store::Memo;
use crate::worlds::table::{self, Snapshot, Tabled};
use crate::worlds::{SnapshotId, Wire};

/// The most messages in one DATA of a search. Two shows both a DATA of several and one that leaves
/// some out.
pub const ROOM: u64 = 2;

pub(crate) type Table = table::Table<Healers>;
pub(crate) type Edge = table::Edge<Healers>;

/// What happens to one id: an [`Input`] in packed form, or an entry in its record.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Event {
    Broadcast,
    Receive(Wire),
    Lost(Id),
    Opened(Identity),
    Reboot,
    Sideline(Id),
    Readmit(Id),
    Crash,
    Restart,
    /// A message starts after this id's join.
    Due(MessageId),
    /// Only the packets in flight change.
    Nothing,
}

pub(crate) struct Facts {
    pub lost: IdSet,
    pub contacts: IdSet,
    haves: Memo<Id, Wire>,
}

#[derive(Default)]
pub(crate) struct Notes {
    /// Whom the process newly holds to have delivered what.
    pub claims: Box<[(Id, MessageId)]>,
    /// The first message that it gives up on, if any.
    pub gives_up: Option<MessageId>,
    /// The streams that it abandons.
    pub abandoned: Box<[Identity]>,
    /// For `last-copy`, the last of its own messages that it evicts.
    pub evicts: Option<MessageId>,
    /// With retirements, the messages that it trims.
    pub trims: Box<[MessageId]>,
    /// Whether a reduced search has taken its packet for spent.
    pub was_spent: AtomicBool,
}

/// Is shown each step and each HAVE, as it is first computed.
pub(crate) trait Overseer: Send + Sync {
    fn step(&self, before: &Healer, input: &Input, after: &Healer, outcome: &Outcome);
    fn have(&self, sender: &Healer, peer: Id, said: &Packet);
}

impl Tabled for Healers {
    type Event = Event;
    type Facts = Facts;
    type Notes = Notes;
    type Shared = Option<Arc<dyn Overseer>>;

    fn facts(table: &Table, snapshot: &Snapshot<Healer>) -> Facts {
        let healer = || snapshot.process.iter();
        Facts {
            lost: healer().flat_map(|it| &it.local.lost).copied().collect(),
            contacts: healer().flat_map(|it| it.contacts(&table.rules)).collect(),
            haves: Memo::new(),
        }
    }

    fn edge(table: &Table, at: SnapshotId, event: Event) -> Edge {
        let from = &*table.local(at).snapshot;
        let (Some(input), Some(before)) = (table.input(event), &from.process) else {
            return Edge::quiet(match event {
                Event::Due(m) => return table.make_due(from, m),
                Event::Nothing => at,
                Event::Restart => {
                    let mut me = from.identity();
                    me.incarnation.0 += 1;
                    let healer = Healer::starting(&table.rules, me);
                    table.start(me, healer, from.record.after_end(true, false))
                }
                _ => table.end(from, &from.record, false),
            });
        };
        table.run(from, &input, |step, record, offences| {
            let (outcome, last) = &step.detail;
            let after = step.next.as_ref().or(last.as_ref()).expect("it is in one");
            let is_have = matches!(event, Event::Receive(wire) if wire.keeps_order());
            if is_have && *outcome == Outcome::default() && after == before {
                return Notes::default();
            }
            judge::note_gaps(
                &table.rules,
                record,
                (before, after),
                &input,
                outcome,
                offences,
            );
            (table.shared.iter()).for_each(|it| it.step(before, &input, after, outcome));
            let (instance, me) = (&table.rules.instance, before.identity());
            if input == Input::Reboot {
                offences.extend(disks::loss(before, after, record));
            }
            if table.tracks(Property::LastCopy) {
                disks::note_positions(after, record);
            }
            if (instance.retain).is_some_and(|limit| disks::is_overdrawn(after, limit)) {
                step.witnessed.push(Witness::Overdraft);
            }
            if me.id.0 >= instance.founders() && step.witnessed.contains(&Witness::Rejoin) {
                step.witnessed.push(Witness::Join);
            }
            let trims = members::trimmed(before, after).take_while(|_| instance.retirements > 0);
            let skipped = outcome.skipped.iter().map(|&(first, _)| first);
            Notes {
                claims: new_claims(before, after).collect(),
                gives_up: (skipped.chain(outcome.abandoned.iter().copied()).next())
                    .or_else(|| forgone(before, after)),
                abandoned: outcome.abandoned.iter().map(|m| m.source).collect(),
                evicts: disks::evicted(before, after).filter(|_| instance.is_durable(me.id)),
                trims: trims.collect(),
                was_spent: AtomicBool::new(false),
            }
        })
    }

    fn keeps_order(packet: &Packet) -> bool {
        matches!(packet, Packet::Have(_))
    }
}

impl Table {
    pub fn envelope(&self, wire: Wire) -> Envelope {
        let (to, from, packet) = (wire.to(), wire.from(), self.body(wire).clone());
        Envelope { to, from, packet }
    }

    /// The HAVE that a running process would send to `peer`.
    #[inline]
    pub fn have(&self, sender: SnapshotId, peer: Id) -> Wire {
        let entry = self.local(sender);
        *entry.haves.get(peer, || {
            let healer = entry.snapshot.process.as_ref().expect("it runs");
            let packet = Packet::Have(healer.have(peer));
            (self.shared.iter()).for_each(|it| it.have(healer, peer, &packet));
            self.wire(healer.life_of(peer), healer.identity(), packet)
        })
    }

    /// What the handler is given, if one runs.
    pub fn input(&self, event: Event) -> Option<Input> {
        Some(match event {
            Event::Broadcast => Input::Broadcast,
            Event::Receive(wire) => Input::Receive {
                from: wire.from(),
                packet: self.body(wire).clone(),
                room: ROOM,
            },
            Event::Lost(j) => Input::Lost(j),
            Event::Opened(who) => Input::Opened(who),
            Event::Reboot => Input::Reboot,
            Event::Sideline(j) => Input::Sideline(j),
            Event::Readmit(j) => Input::Readmit(j),
            Event::Crash | Event::Restart | Event::Due(_) | Event::Nothing => return None,
        })
    }
}

/// A message that followed the baseline, which the step has raised.
fn forgone(before: &Healer, after: &Healer) -> Option<MessageId> {
    let me = before.identity().id.index();
    let mut streams = before.streams.0.iter().filter(|_| before.has_baseline());
    streams.find_map(|(source, old)| {
        let (baseline, new) = (old.holders[me].after, after.streams.0.get(source)?);
        (new.holders[me].after > baseline).then(|| old.message(baseline.next()))
    })
}

/// The deliveries that `after` counts towards a message's reach, and `before` did not.
fn new_claims(before: &Healer, after: &Healer) -> impl Iterator<Item = (Id, MessageId)> {
    after.streams.0.iter().flat_map(|(source, stream)| {
        let old = before.streams.0.get(source);
        by_id(&stream.holders).flat_map(move |(j, span)| {
            let old = old.map(|old| old.holders[j.index()]).unwrap_or_default();
            let seqs = (span.after.next().0..=span.through.0).map(Seq);
            let new = seqs.filter(move |&seq| !old.has_delivered(seq));
            new.map(move |seq| (j, stream.message(seq)))
        })
    })
}
