//! The value of one level: a process, with the packets that it has sent and taken.
//!
//! There are no channels. A packet is in flight if its sender's history has it and its addressee's
//! does not. To tell copies apart, each is numbered: among equal packets, or on a FIFO link among all.

use std::collections::BTreeSet;
use std::hash::Hash;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::terms::{Id, IdSet};
use crate::worlds::links::Trigger;
use crate::worlds::links::fairness::Move;
use crate::worlds::{SnapshotId, Wire};

/// A packet and its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Letter {
    pub number: u16,
    pub wire: Wire,
}

/// In `taken`, this number says that a later life's packet has overtaken the rest of the channel.
const OVERTAKEN: u16 = u16::MAX;

impl Letter {
    pub fn to(self) -> Id {
        self.wire.to().id
    }

    pub fn from(self) -> Id {
        self.wire.from().id
    }

    /// What its addressee remembers of it. On a FIFO link the number says it all.
    pub fn stub(self, fifo: bool) -> Self {
        let wire = if fifo {
            self.wire.with_body(0)
        } else {
            self.wire
        };
        Self { wire, ..self }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct History {
    pub at: SnapshotId,
    /// These three are sorted.
    pub sent: Vec<Letter>,
    pub taken: Vec<Letter>,
    /// Copies that the network has made for it. They come before all else on their links.
    pub spare: Vec<Wire>,
    /// The properties that its steps have broken, as bits.
    pub broken: u32,
    /// Whether its last step did not lower the rank, or had no answer. It takes no more.
    pub is_stuck: bool,
    /// Set while loops are looked for.
    pub lap: Option<Box<Lap>>,
}

/// What a process has done towards a fair loop.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Lap {
    /// The timers, and the broadcast, that it has starved so far.
    pub due: Vec<Trigger>,
    /// Its steps that had choices, with their prefixes.
    pub chosen: BTreeSet<Move>,
}

fn insert<T: Ord>(sorted: &mut Vec<T>, item: T) {
    sorted.insert(sorted.partition_point(|it| *it < item), item);
}

/// Adds `wire` to `letters` with the next number, and gives that.
fn append(letters: &mut Vec<Letter>, wire: Wire, fifo: bool) -> u16 {
    let stub = |wire| Letter { number: 0, wire }.stub(fifo);
    let is_ahead = |it: &&Letter| it.number != OVERTAKEN && stub(it.wire) == stub(wire);
    let number = letters.iter().filter(is_ahead).count() as u16;
    insert(letters, Letter { number, wire });
    number
}

impl History {
    /// Gives the packet's number.
    pub fn send(&mut self, wire: Wire, fifo: bool) -> u16 {
        append(&mut self.sent, wire, fifo)
    }

    /// Whether `letter`, if it has been sent, is at the head of its channel.
    pub fn is_next(&self, letter: Letter, fifo: bool) -> bool {
        let has = |number| {
            self.taken
                .binary_search(&Letter {
                    number,
                    ..letter.stub(fifo)
                })
                .is_ok()
        };
        let is_behind_a_copy = self
            .spare
            .iter()
            .any(|it| it.channel() == letter.wire.channel());
        !has(letter.number)
            && letter.number.checked_sub(1).is_none_or(has)
            && !(fifo && (is_behind_a_copy || has(OVERTAKEN)))
    }

    /// Takes a packet off its channel: a letter, or else a spare copy.
    pub fn take(&mut self, wire: Wire, letter: Option<Letter>, fifo: bool) {
        match letter {
            Some(letter) => insert(&mut self.taken, letter.stub(fifo)),
            None => {
                _ = self
                    .spare
                    .remove(self.spare.partition_point(|&it| it < wire))
            }
        }
    }

    pub fn add_spare(&mut self, wire: Wire) {
        insert(&mut self.spare, wire);
    }

    /// On a FIFO link, receiving `wire` loses all that was sent in earlier lives, up to `oldest`.
    pub fn overtake(&mut self, wire: Wire, oldest: u8) {
        self.spare.retain(|it| !it.is_overtaken_by(wire));
        for age in wire.age() + 1..=oldest {
            let (number, wire) = (OVERTAKEN, wire.with_age(age).with_body(0));
            if let Err(place) = self.taken.binary_search(&Letter { number, wire }) {
                self.taken.insert(place, Letter { number, wire });
            }
        }
    }

    /// Changes each packet, and numbers them again.
    pub fn rename(&mut self, change: impl Fn(Wire) -> Wire, fifo: bool) {
        for letters in [&mut self.sent, &mut self.taken] {
            for Letter { number, wire } in std::mem::take(letters) {
                let wire = change(wire);
                match number {
                    OVERTAKEN => insert(letters, Letter { number, wire }),
                    _ => _ = append(letters, wire, fifo),
                }
            }
        }
        self.spare = itertools::sorted(self.spare.iter().map(|&it| change(it))).collect();
    }

    /// Forgets the packets for those who are `gone` for good.
    pub fn forget_mail_for(&mut self, gone: IdSet) {
        self.sent.retain(|it| !gone.contains(it.to()));
        self.taken.retain(|it| !gone.contains(it.to()));
        self.spare.retain(|it| !gone.contains(it.to().id));
    }
}

/// Numbers each distinct item, from 0.
pub(super) struct Numbering<T> {
    items: Vec<Rc<T>>,
    numbers: FxHashMap<Rc<T>, u32>,
}

impl<T> Default for Numbering<T> {
    fn default() -> Self {
        let (items, numbers) = Default::default();
        Self { items, numbers }
    }
}

impl<T: Eq + Hash> Numbering<T> {
    pub fn number(&mut self, item: T) -> u32 {
        self.numbers.get(&item).copied().unwrap_or_else(|| {
            let (item, number) = (Rc::new(item), self.items.len() as u32);
            self.items.push(Rc::clone(&item));
            self.numbers.insert(item, number);
            number
        })
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }
}

impl<T> std::ops::Index<u32> for Numbering<T> {
    type Output = Rc<T>;

    fn index(&self, number: u32) -> &Rc<T> {
        &self.items[number as usize]
    }
}

/// The number of a letter.
pub(super) type Stamp = u32;

/// The number of a set of letters.
pub(super) type Mail = u32;
pub(super) const NO_MAIL: Mail = 0;

pub(super) struct Post {
    pub letters: Numbering<Letter>,
    /// Each is sorted.
    sets: Numbering<Vec<Stamp>>,
    joins: FxHashMap<(Mail, Mail), Mail>,
    splits: FxHashMap<(Mail, Id), (Mail, Mail)>,
    stamps: usize,
}

impl Post {
    pub fn new() -> Self {
        let (mut sets, letters, joins, splits): (Numbering<_>, _, _, _) = Default::default();
        sets.number(Vec::new());
        Self {
            letters,
            sets,
            joins,
            splits,
            stamps: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        4 * self.stamps
            + 80 * self.sets.len()
            + 16 * (self.joins.capacity() + self.splits.capacity())
    }

    #[inline]
    pub fn stamps(&self, mail: Mail) -> &Rc<Vec<Stamp>> {
        &self.sets[mail]
    }

    pub fn mail(&mut self, letters: impl Iterator<Item = Letter>) -> Mail {
        let stamps = letters.map(|it| self.letters.number(it)).collect();
        self.bundle(stamps)
    }

    fn bundle(&mut self, mut stamps: Vec<Stamp>) -> Mail {
        stamps.sort_unstable();
        stamps.dedup();
        let (known, size) = (self.sets.len(), stamps.capacity());
        let mail = self.sets.number(stamps);
        self.stamps += size * (self.sets.len() - known);
        mail
    }

    #[inline]
    pub fn join(&mut self, one: Mail, other: Mail) -> Mail {
        let key = (one.min(other), one.max(other));
        if key.0 == NO_MAIL || one == other {
            return key.1;
        }
        self.joins.get(&key).copied().unwrap_or_else(|| {
            let joined = self.bundle([&self.sets[one][..], &self.sets[other]].concat());
            *self.joins.entry(key).or_insert(joined)
        })
    }

    /// The letters to or from `id`, and the others.
    #[inline]
    pub fn split(&mut self, mail: Mail, id: Id) -> (Mail, Mail) {
        self.splits.get(&(mail, id)).copied().unwrap_or_else(|| {
            let is_its = |&it: &Stamp| self.letters[it].to() == id || self.letters[it].from() == id;
            let (its, others) = self.sets[mail].iter().copied().partition(is_its);
            let parts = (self.bundle(its), self.bundle(others));
            *self.splits.entry((mail, id)).or_insert(parts)
        })
    }
}
