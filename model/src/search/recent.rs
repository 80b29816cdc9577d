//! Each search thread's memory of the states that it has just made.
//!
//! Most moves lead to a known state, usually a recent one. Looking that up in Stateright's shared
//! set costs a lock and a cache miss, which were half of a search's time. This table fits the
//! core's own cache.

use std::cell::Cell;
use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;

const SLOTS: usize = 1 << 16;

thread_local! {
    /// A thread serves one search, so every fingerprint here has been handed to that search. A
    /// slot starts with a value that belongs in another slot, and so matches nothing.
    static RECENT: Box<[Cell<u64>]> = (0..SLOTS as u64).map(|slot| Cell::new(!slot)).collect();
}

/// Whether this thread has made `state` before and still remembers it. Remembers it in any case.
#[inline]
pub(super) fn is_repeat(state: &impl Hash) -> bool {
    let fingerprint = FixedState::default().hash_one(state);
    RECENT.with(|recent| recent[fingerprint as usize % SLOTS].replace(fingerprint) == fingerprint)
}
