//! A set of processes for the baselines, whose processes each deal with all the others.

use vcube_proto::ProcessId;

/// A bit set that takes no memory while it has never held anyone.
#[derive(Default)]
pub(super) struct IdSet {
    words: Vec<u64>,
    len: u32,
}

fn place(id: ProcessId) -> (usize, u64) {
    (id.index() / 64, 1 << (id.index() % 64))
}

impl IdSet {
    pub fn len(&self) -> u32 {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn contains(&self, id: ProcessId) -> bool {
        let (word, bit) = place(id);
        self.words.get(word).is_some_and(|word| word & bit != 0)
    }

    pub fn insert(&mut self, id: ProcessId) {
        let (word, bit) = place(id);
        if word >= self.words.len() {
            self.words.resize(word + 1, 0);
        }
        self.len += u32::from(self.words[word] & bit == 0);
        self.words[word] |= bit;
    }

    /// Says whether `id` was there.
    pub fn remove(&mut self, id: ProcessId) -> bool {
        let held = self.contains(id);
        if held {
            let (word, bit) = place(id);
            self.words[word] &= !bit;
            self.len -= 1;
        }
        held
    }

    pub fn clear(&mut self) {
        self.words.clear();
        self.len = 0;
    }

    /// The ids below `n` that are not in the set, in ascending order.
    pub fn others(&self, n: u32) -> impl Iterator<Item = ProcessId> {
        (0..n).map(ProcessId).filter(|&id| !self.contains(id))
    }
}
