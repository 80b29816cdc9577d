//! Append-only tables that every search thread reads without taking a lock.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rustc_hash::{FxBuildHasher, FxHashMap};

/// A key with its hash. A snapshot is a deep structure, so it is hashed once, and outside the lock.
#[derive(PartialEq, Eq)]
struct Hashed<K>(u64, Arc<K>);

impl<K> Hash for Hashed<K> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.0);
    }
}

/// Numbers each distinct key, and keeps a value derived from it.
pub(crate) struct Interner<K, V> {
    numbers: Mutex<FxHashMap<Hashed<K>, u32>>,
    values: boxcar::Vec<V>,
}

impl<K: Eq + Hash, V> Interner<K, V> {
    pub fn new() -> Self {
        Self {
            numbers: Mutex::default(),
            values: boxcar::Vec::new(),
        }
    }

    /// The number of `key`. Numbers depend on the order of first sight, so they differ between
    /// runs and must never reach a user.
    pub fn intern(&self, key: K, derive: impl FnOnce(Arc<K>) -> V) -> u32 {
        let key = Hashed(FxBuildHasher.hash_one(&key), Arc::new(key));
        let mut numbers = self.numbers.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(&number) = numbers.get(&key) {
            return number;
        }
        let number = self.values.push(derive(Arc::clone(&key.1)));
        let number = u32::try_from(number).expect("memory runs out before 2^32 entries");
        numbers.insert(key, number);
        number
    }

    /// How many keys there are.
    pub fn len(&self) -> u32 {
        self.numbers
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .len() as u32
    }

    #[inline]
    pub fn get(&self, number: u32) -> &V {
        &self.values[number as usize]
    }
}

/// A small map that computes each value once: a hash trie of write-once cells.
pub(crate) struct Memo<K, V>([OnceLock<Box<MemoNode<K, V>>>; 4]);

struct MemoNode<K, V> {
    key: K,
    value: V,
    rest: Memo<K, V>,
}

impl<K: Copy + Eq + Hash, V> Memo<K, V> {
    pub fn new() -> Self {
        Self(Default::default())
    }

    pub fn keys(&self) -> Vec<K> {
        let (mut keys, mut levels) = (Vec::new(), vec![self]);
        while let Some(level) = levels.pop() {
            for node in level.0.iter().filter_map(OnceLock::get) {
                keys.push(node.key);
                levels.push(&node.rest);
            }
        }
        keys
    }

    #[inline]
    pub fn get(&self, key: K, compute: impl Fn() -> V) -> &V {
        let mut path = FxBuildHasher.hash_one(key);
        let mut level = self;
        loop {
            let node = level.0[path as usize % 4].get_or_init(|| {
                let (value, rest) = (compute(), Self::new());
                Box::new(MemoNode { key, value, rest })
            });
            if node.key == key {
                return &node.value;
            }
            (level, path) = (&node.rest, path >> 2);
        }
    }
}
