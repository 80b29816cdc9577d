//! Keeps a store as it is until the node has accepted it.
//!
//! redb writes to a file in order to open it, and more to repair it. The guard holds those changes
//! in memory, so that a store which is refused has not lost a byte.

use std::io;
use std::sync::{Arc, Mutex};

use redb::{BackendError, StorageBackend};

use crate::queues::lock;
use crate::status::Counter;

type Result<T> = std::result::Result<T, BackendError>;

#[derive(Debug)]
enum Change {
    Write(u64, Vec<u8>),
    Resize(u64),
    Sync,
}

#[derive(Clone, Debug)]
pub(crate) struct Guard(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    disk: Box<dyn StorageBackend>,
    /// While it is shut, the changes that the disk has not seen.
    held: Mutex<Option<Vec<Change>>>,
    syncs: Counter,
    written: Counter,
}

impl Guard {
    pub fn open(disk: impl StorageBackend) -> Self {
        Self(Arc::new(Inner {
            disk: Box::new(disk),
            held: Mutex::new(None),
            syncs: Counter::default(),
            written: Counter::default(),
        }))
    }

    pub fn shut(&self) {
        lock(&self.0.held).get_or_insert_default();
    }

    /// Forgets the changes that were held, and goes on holding later ones.
    pub fn discard(&self) {
        *lock(&self.0.held) = Some(Vec::new());
    }

    /// Makes the changes that were held, in their order, and lets later ones pass.
    pub fn admit(&self) -> Result<()> {
        let held = lock(&self.0.held).take().unwrap_or_default();
        held.into_iter().try_for_each(|change| match change {
            Change::Write(offset, bytes) => self.write(offset, &bytes),
            Change::Resize(size) => self.set_len(size),
            Change::Sync => self.sync_data(),
        })
    }

    /// How many syncs and how many written bytes have reached the disk.
    pub fn counts(&self) -> (u64, u64) {
        (self.0.syncs.get(), self.0.written.get())
    }

    fn hold(&self, change: impl FnOnce() -> Change) -> bool {
        let mut held = lock(&self.0.held);
        held.as_mut().map(|held| held.push(change())).is_some()
    }
}

impl StorageBackend for Guard {
    fn len(&self) -> Result<u64> {
        let resized = |change: &Change| match change {
            Change::Resize(size) => Some(*size),
            _ => None,
        };
        let size = lock(&self.0.held).iter().flatten().rev().find_map(resized);
        size.map_or_else(|| self.0.disk.len(), Ok)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        if lock(&self.0.held).is_none() {
            return self.0.disk.read(offset, out);
        }
        let end = offset.saturating_add(out.len() as u64);
        if end > self.len()? {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        let within = |at: u64| (at.clamp(offset, end) - offset) as usize;
        let (present, absent) = out.split_at_mut(within(self.0.disk.len()?));
        absent.fill(0);
        if !present.is_empty() {
            self.0.disk.read(offset, present)?;
        }
        for change in lock(&self.0.held).iter().flatten() {
            match change {
                Change::Write(at, bytes) => {
                    let part = &mut out[within(*at)..within(at + bytes.len() as u64)];
                    if !part.is_empty() {
                        let skipped = offset.saturating_sub(*at) as usize;
                        part.copy_from_slice(&bytes[skipped..][..part.len()]);
                    }
                }
                Change::Resize(size) => out[within(*size)..].fill(0),
                Change::Sync => {}
            }
        }
        Ok(())
    }

    fn set_len(&self, size: u64) -> Result<()> {
        match self.hold(|| Change::Resize(size)) {
            true => Ok(()),
            false => self.0.disk.set_len(size),
        }
    }

    fn sync_data(&self) -> Result<()> {
        if self.hold(|| Change::Sync) {
            return Ok(());
        }
        self.0.syncs.add(1);
        self.0.disk.sync_data()
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        if self.hold(|| Change::Write(offset, bytes.to_vec())) {
            return Ok(());
        }
        self.0.written.add(bytes.len());
        self.0.disk.write(offset, bytes)
    }
}
