//! The packed global state: a number per process and a word per packet.

use std::hash::{Hash, Hasher};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use smallvec::SmallVec;

use crate::terms::{Id, IdSet, Identity, Incarnation, Instance, Property, Violation};

/// The number of a process's whole local state in the [`Table`](super::table::Table).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SnapshotId(pub u32);

/// A packet in flight. From the top: addressee, sender (16 bits each), whether it keeps its order
/// on any channel (1 bit), and the body's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Wire(u64);

fn pack(who: Identity) -> u64 {
    u64::from(who.id.0 << 8) | who.incarnation.0
}

fn unpack(bits: u16) -> Identity {
    Identity {
        id: Id(u32::from(bits >> 8)),
        incarnation: Incarnation(u64::from(bits & 0xFF)),
    }
}

impl Wire {
    const IN_ORDER: u64 = 1 << 31;

    pub fn new(to: Identity, from: Identity, body: u32, keeps_order: bool) -> Self {
        let order = u64::from(keeps_order) * Self::IN_ORDER;
        Self(pack(to) << 48 | pack(from) << 32 | order | u64::from(body))
    }

    pub fn to(self) -> Identity {
        unpack((self.0 >> 48) as u16)
    }

    pub fn from(self) -> Identity {
        unpack((self.0 >> 32) as u16)
    }

    pub fn body(self) -> u32 {
        (self.0 & (Self::IN_ORDER - 1)) as u32
    }

    pub fn with_body(self, body: u32) -> Self {
        Self(self.0 & !(Self::IN_ORDER - 1) | u64::from(body))
    }

    /// For a user's packet, how often either end has restarted since it was sent. Its processes have
    /// no incarnations, so this takes the place of the sender's.
    pub fn age(self) -> u8 {
        (self.0 >> 32) as u8
    }

    pub fn with_age(self, age: u8) -> Self {
        Self(self.0 & !(0xFF << 32) | u64::from(age) << 32)
    }

    /// Whether `other` is on the same link, and was sent in a later life.
    pub fn is_overtaken_by(self, other: Self) -> bool {
        self.with_age(other.age()).channel() == other.channel() && self.age() > other.age()
    }

    pub fn keeps_order(self) -> bool {
        self.0 & Self::IN_ORDER != 0
    }

    /// Equal for packets between the same two identities in the same direction.
    pub fn channel(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// A state of a whole system, with what only its world has as `X`. It means something only to the
/// system that made it.
#[derive(Debug)]
pub(crate) struct State<X> {
    snapshots: SmallVec<[u32; 16]>,
    /// Sorted by channel. Within one, in the order of sending where that is kept, else by body.
    wires: SmallVec<[u64; 12]>,
    /// The ids that are not running now. Follows from the snapshots.
    pub down: IdSet,
    /// The properties that some step on the way here broke.
    broken: u32,
    /// Whether some step on the way here failed to lower the rank.
    pub runaway: bool,
    pub crashes_left: u8,
    pub restarts_left: u8,
    /// Explains `broken`, and is no part of the state's identity.
    offences: Option<Arc<Vec<Violation>>>,
    surroundings: X,
}

impl<X> State<X> {
    pub fn new(instance: &Instance, start: impl Fn(Id) -> SnapshotId, surroundings: X) -> Self {
        Self {
            snapshots: (0..instance.n).map(|id| start(Id(id)).0).collect(),
            wires: SmallVec::new(),
            down: IdSet::EMPTY,
            broken: 0,
            runaway: false,
            crashes_left: instance.crashes as u8,
            restarts_left: instance.recoveries as u8,
            offences: None,
            surroundings,
        }
    }

    pub fn snapshot(&self, id: Id) -> SnapshotId {
        SnapshotId(self.snapshots[id.index()])
    }

    pub fn set_snapshot(&mut self, id: Id, snapshot: SnapshotId) {
        self.snapshots[id.index()] = snapshot.0;
    }

    pub fn wires(&self) -> impl DoubleEndedIterator<Item = Wire> {
        self.wires.iter().copied().map(Wire)
    }

    /// The packets that no other is ahead of, each once however many copies there are.
    #[inline]
    pub fn heads(&self, fifo: bool) -> impl Iterator<Item = Wire> {
        let mut previous: Option<Wire> = None;
        self.wires().filter(move |&wire| {
            !(previous.replace(wire)).is_some_and(|ahead| match fifo || ahead.keeps_order() {
                true => ahead.channel() == wire.channel(),
                false => ahead == wire,
            })
        })
    }

    pub fn post(&mut self, wire: Wire, fifo: bool) {
        let last_ahead = match fifo || wire.keeps_order() {
            true => wire.0 | u64::from(u32::MAX),
            false => wire.0,
        };
        let place = self.wires.partition_point(|&other| other <= last_ahead);
        self.wires.insert(place, wire.0);
    }

    fn place(&self, wire: Wire) -> usize {
        let place = self.wires.iter().position(|&other| other == wire.0);
        place.expect("the packet is in flight")
    }

    /// Takes the oldest copy of `wire` off its channel.
    pub fn take(&mut self, wire: Wire) {
        self.wires.remove(self.place(wire));
    }

    /// Puts a copy of `wire` right behind it.
    pub fn duplicate(&mut self, wire: Wire) {
        self.wires.insert(self.place(wire), wire.0);
    }

    /// Puts `new` in the place of a packet that keeps its order.
    pub fn replace(&mut self, old: Wire, new: Wire) {
        let place = self.place(old);
        self.wires[place] = new.0;
    }

    pub fn drop_packets(&mut self, is_lost: impl Fn(Wire) -> bool) {
        self.wires.retain(|wire| !is_lost(Wire(*wire)));
    }

    /// Keeps the first reason for each property.
    pub fn mark_broken(&mut self, property: Property, reason: impl FnOnce() -> String) {
        if self.broken & property.bit() == 0 {
            self.broken |= property.bit();
            let (known, reason) = (self.offences.get_or_insert_default(), reason());
            Arc::make_mut(known).push(Violation { property, reason });
        }
    }

    /// How a step on the way here broke `property`, if one did.
    #[inline]
    pub fn offence(&self, property: Property) -> Option<&str> {
        let mut offences = self.offences.as_ref()?.iter();
        Some(&offences.find(|it| it.property == property)?.reason)
    }

    /// All that tells two states apart, but for their snapshots and packets.
    #[inline]
    pub fn frame(&self) -> (u64, &X) {
        let small = u64::from(self.broken) << 32
            | u64::from(self.runaway) << 16
            | u64::from(self.crashes_left) << 8
            | u64::from(self.restarts_left);
        (small, &self.surroundings)
    }

    /// All that later steps depend on. What has been broken is left out, so that a run comes round
    /// at the same step whichever properties are tracked.
    pub fn situation(&self) -> impl Hash
    where
        X: Hash,
    {
        let budgets = (self.crashes_left, self.restarts_left, &self.surroundings);
        (budgets, &self.snapshots[..], &self.wires[..])
    }

    fn identity(&self) -> ((u64, &X), &[u32], &[u64]) {
        (self.frame(), &self.snapshots, &self.wires)
    }
}

impl<X> Deref for State<X> {
    type Target = X;

    fn deref(&self) -> &X {
        &self.surroundings
    }
}

impl<X> DerefMut for State<X> {
    fn deref_mut(&mut self) -> &mut X {
        &mut self.surroundings
    }
}

// By hand, because the derived clone would copy the vectors an element at a time.
impl<X: Clone> Clone for State<X> {
    #[inline]
    fn clone(&self) -> Self {
        Self {
            snapshots: SmallVec::from_slice(&self.snapshots),
            wires: SmallVec::from_slice(&self.wires),
            offences: self.offences.clone(),
            surroundings: self.surroundings.clone(),
            ..*self
        }
    }
}

impl<X: Eq> PartialEq for State<X> {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl<X: Eq> Eq for State<X> {}

impl<X: Hash> Hash for State<X> {
    /// Slices hash their lengths, so no two states give the hasher the same input.
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.identity().hash(hasher);
    }
}
