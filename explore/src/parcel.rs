//! Packets of every kind in one form, and which of them a step loses.

use std::collections::BTreeMap;

use itertools::Itertools;
use vcube_model::healing::{self, Envelope};
use vcube_model::user::{Json, UserPacket};
use vcube_model::{Action, Body, Id, Identity, MessageId, Model, Packet, State};

use crate::narrate::{identity, is_running};
use crate::user::Labels;

/// The most lost packets that one step names.
const MAX_NAMED: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Parcel {
    pub from: Identity,
    pub cargo: Cargo,
    pub to: Identity,
    /// Whether a user's packet was sent before one of the two last restarted. Its ends are founders
    /// either way.
    pub is_old: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cargo {
    /// A TREE or an ACK.
    Broadcast(Body),
    /// What it offers can shrink on the way, so that is no part of which packet it is.
    Have,
    CatchUp(Box<healing::Packet>),
    User(Json),
}

impl Cargo {
    pub fn name(&self, labels: &Labels) -> String {
        match self {
            Self::Broadcast(body) => body.to_string(),
            Self::Have => "HAVE".into(),
            Self::CatchUp(packet) => packet.to_string(),
            Self::User(json) => labels.get(json).into(),
        }
    }

    /// Whether it carries, confirms or asks for `message`. `None` if it is about no one message.
    pub fn concerns(&self, message: MessageId) -> Option<bool> {
        use healing::Packet::{Data, Fetch, Refusal};
        let (after, last) = match self {
            Self::Broadcast(body) => return Some(body.message() == message),
            Self::CatchUp(packet) => match **packet {
                Data { after, last, .. } => (after, last),
                Fetch { after } | Refusal { after, .. } => (after, after.seq.next()),
                _ => return None,
            },
            Self::Have | Self::User(_) => return None,
        };
        Some(after.source == message.source && after.seq < message.seq && message.seq <= last)
    }
}

impl From<Packet> for Parcel {
    fn from(Packet { to, from, body }: Packet) -> Self {
        Self::new(from, Cargo::Broadcast(body), to)
    }
}

impl From<Envelope> for Parcel {
    fn from(envelope: Envelope) -> Self {
        let (from, to) = (envelope.from, envelope.to);
        let cargo = match (envelope.of_tree(), envelope.packet) {
            (Some(packet), _) => Cargo::Broadcast(packet.body),
            (_, healing::Packet::Have(_)) => Cargo::Have,
            (_, packet) => Cargo::CatchUp(packet.into()),
        };
        Self::new(from, cargo, to)
    }
}

impl From<UserPacket> for Parcel {
    fn from(packet: UserPacket) -> Self {
        let [from, to] = [packet.from, packet.to].map(Identity::founder);
        Self {
            is_old: packet.restarts > 0,
            ..Self::new(from, Cargo::User(packet.body), to)
        }
    }
}

impl Parcel {
    pub fn new(from: Identity, cargo: Cargo, to: Identity) -> Self {
        let is_old = false;
        Self {
            from,
            cargo,
            to,
            is_old,
        }
    }

    /// The same packet as it was sent.
    pub fn into_sent(self) -> Self {
        Self::new(self.from, self.cargo, self.to)
    }

    /// A copy each.
    pub fn in_flight(model: &Model, state: &State) -> Vec<Self> {
        match model.instance() {
            it if it.handler.is_some() => {
                model.user_packets(state).into_iter().map_into().collect()
            }
            it if it.heals() => model.envelopes(state).into_iter().map_into().collect(),
            _ => model.packets(state).into_iter().map_into().collect(),
        }
    }

    /// The one that `action` hands over, drops or duplicates.
    pub fn of(action: &Action) -> Option<Self> {
        match action.plain() {
            Action::Receive { packet, .. } => Some(packet.clone().into()),
            Action::ReceiveHealing(envelope) => Some(Envelope::clone(envelope).into()),
            Action::ReceiveUser(packet) | Action::Drop(packet) | Action::Duplicate(packet) => {
                Some(packet.clone().into())
            }
            _ => None,
        }
    }

    /// The one that arrives in `action`.
    pub fn received(action: &Action) -> Option<Self> {
        Self::of(action).filter(|_| !action.is_upset())
    }

    /// The whole text of a user's packet.
    pub fn json(&self) -> Option<&Json> {
        match &self.cargo {
            Cargo::User(json) => Some(json),
            _ => None,
        }
    }

    /// Whether a crash has freed it from having to arrive.
    pub fn is_doubtful(&self, model: &Model, state: &State) -> bool {
        match self.cargo {
            Cargo::User(_) => self.is_old || self.dead_end(model, state).is_some(),
            _ => !is_running(model, state, self.from),
        }
    }

    /// Its addressee, or else its sender, if that no longer runs.
    fn dead_end(&self, model: &Model, state: &State) -> Option<Identity> {
        let life = |end: Identity| match self.cargo {
            Cargo::User(_) => identity(model, state, end.id),
            _ => end,
        };
        let mut ends = [self.to, self.from].into_iter().map(life);
        ends.find(|&end| !is_running(model, state, end))
    }
}

/// What a packet was lost to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Crash(Identity),
    /// A process that stops by its own decision is drawn as one that has crashed.
    Stop(Id),
    /// It was sent before a restart, and a later packet has overtaken it on a FIFO channel.
    Restart,
    Cut,
    /// Its session broke when this process rebooted.
    Reboot(Identity),
    /// Its session broke earlier, by a cut or a reboot.
    Break,
    /// One of its ends is retired, and the other knows.
    Retirement(Id),
    Drop,
}

#[derive(Clone, Debug)]
pub struct Loss {
    pub parcel: Parcel,
    pub cause: Cause,
}

/// The packets that were in flight `before` or were `sent`, and neither arrive nor are still there.
pub fn losses(
    model: &Model,
    action: &Action,
    sent: impl Iterator<Item = Parcel>,
    [before, after]: [&State; 2],
) -> Box<[Loss]> {
    let (mut given, mut kept) = (
        Parcel::in_flight(model, before),
        Parcel::in_flight(model, after),
    );
    given.extend(sent);
    kept.extend(Parcel::received(action));
    if given.len() <= kept.len() {
        return Box::default();
    }
    if matches!(action, Action::Restart(_)) {
        // It makes packets old, and they are still the same packets.
        (given.iter_mut().chain(&mut kept)).for_each(|it| it.is_old = false);
    }
    let merged = (given.into_iter().sorted()).merge_join_by(kept.into_iter().sorted(), Ord::cmp);
    let loss = |parcel: Parcel| {
        let shuns = |&[at, id]: &[Id; 2]| {
            (model.healer(after, at)).is_some_and(|it| it.life_of(id).is_retired())
        };
        let (from, to) = (parcel.from.id, parcel.to.id);
        let retired = [[from, to], [to, from]].into_iter().find(shuns);
        let cause = match parcel.dead_end(model, after) {
            _ if matches!(action, Action::Drop(_)) => Cause::Drop,
            Some(end) if model.has_stopped(after, end.id) => Cause::Stop(end.id),
            Some(end) => Cause::Crash(end),
            None if parcel.is_old => Cause::Restart,
            None => match (action, retired) {
                (_, Some([_, id])) => Cause::Retirement(id),
                (&Action::Reboot(who), _) => Cause::Reboot(who),
                (Action::Cut(..), _) => Cause::Cut,
                _ if model.instance().reboots > 0 => Cause::Break,
                _ => Cause::Cut,
            },
        };
        Loss { parcel, cause }
    };
    merged
        .filter_map(|pair| pair.just_left())
        .map(loss)
        .collect()
}

/// Such as `TREE 0:1 from 0 to 1 is lost to the cut`. The step's own `actor` is not named as a sender.
pub fn in_words(losses: &[Loss], actor: Option<Identity>, labels: &Labels) -> String {
    let mut by_cause = BTreeMap::<_, Vec<_>>::new();
    for Loss { parcel, cause } in losses {
        by_cause.entry(cause).or_default().push(parcel);
    }
    let mut clauses = by_cause.into_iter().filter_map(|(cause, parcels)| {
        let name = |Parcel {
                        from, cargo, to, ..
                    }: &Parcel| match Some(*from) == actor {
            true => format!("{} to {to}", cargo.name(labels)),
            false => format!("{} from {from} to {to}", cargo.name(labels)),
        };
        let mut names = parcels.iter().take(MAX_NAMED).map(|it| name(it)).join(", ");
        if parcels.len() > MAX_NAMED {
            names += &format!(" and {} more", parcels.len() - MAX_NAMED);
        }
        let verb = if parcels.len() == 1 { "is" } else { "are" };
        Some(match cause {
            Cause::Crash(who) => format!("{names} {verb} lost to the crash of {who}"),
            Cause::Stop(id) => format!("{names} {verb} lost, as {id} has stopped"),
            Cause::Restart => format!("{names}, sent before a restart, {verb} overtaken and lost"),
            Cause::Cut => format!("{names} {verb} lost to the cut"),
            Cause::Reboot(who) => format!("{names} {verb} lost to the reboot of {who}"),
            Cause::Break => format!("{names} {verb} lost with the session"),
            Cause::Retirement(id) => format!("{names} {verb} lost, as {id} is retired"),
            // The step's own sentence names it.
            Cause::Drop => return None,
        })
    });
    clauses.join("; ")
}
