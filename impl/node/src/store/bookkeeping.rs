//! Verifies redb's own tables in a store that is too large to verify whole.
//!
//! Those tables say which pages are free. Our rows carry checksums, but redb trusts its own, and
//! damage there can make it overwrite live pages, or panic twice and so abort the process. It can
//! verify only a whole file. So it is shown one whose header says that there are no other tables.

use redb::{Builder, StorageBackend};
use twox_hash::XxHash3_128;

use super::fault::{OrFault, Result};
use super::guard::Guard;

/// In version 3 of redb's format, the header has two slots from here on. Each describes a commit.
const SLOTS_AT: u64 = 64;
const SLOT_BYTES: usize = 128;
/// The places in a slot of the flag that says there are user's tables, and of its checksum.
const HAS_TABLES: usize = 1;
const CHECKSUM: usize = 112;

/// `guard` is shut and holds no change, both before and after.
pub(super) fn verify(guard: &Guard, cache: usize) -> Result<()> {
    let mut slots = [0; 2 * SLOT_BYTES];
    guard.read(SLOTS_AT, &mut slots).or_fault()?;
    for slot in slots.chunks_mut(SLOT_BYTES) {
        let (fields, checksum) = slot.split_at_mut(CHECKSUM);
        // A slot that is damaged stays so.
        if *checksum == XxHash3_128::oneshot(fields).to_le_bytes() {
            fields[HAS_TABLES] = 0;
            checksum.copy_from_slice(&XxHash3_128::oneshot(fields).to_le_bytes());
        }
    }
    guard.write(SLOTS_AT, &slots).or_fault()?;
    let mut builder = Builder::new();
    builder.set_cache_size(cache);
    builder.set_check_integrity_on_open(true);
    let verified = builder.create_with_backend(guard.clone()).map(drop);
    guard.discard();
    verified.or_fault()
}
