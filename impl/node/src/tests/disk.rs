//! A disk in memory, which drops unsynced writes when its power is cut, and can fill up or fail.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use redb::{BackendError, StorageBackend};

const SECTOR: usize = 512;

#[derive(Debug)]
enum Change {
    Write(usize, Vec<u8>),
    Resize(usize),
}

impl Change {
    fn apply(&self, bytes: &mut Vec<u8>) {
        match self {
            Self::Write(at, new) => bytes[*at..][..new.len()].copy_from_slice(new),
            Self::Resize(size) => bytes.resize(*size, 0),
        }
    }
}

#[derive(Debug)]
struct State {
    /// What a read sees, and what would outlast a power cut.
    current: Vec<u8>,
    synced: Vec<u8>,
    unsynced: Vec<Change>,
    capacity: u64,
    /// How many more changes and syncs succeed.
    health: u64,
    cuts: u64,
    random: ChaCha8Rng,
}

/// Clones share the disk. One from before a power cut no longer works.
#[derive(Clone, Debug)]
pub struct Drive {
    state: Arc<Mutex<State>>,
    cuts: u64,
}

impl Drive {
    pub fn new(seed: u64) -> Self {
        Self::holding(Vec::new(), seed)
    }

    pub fn holding(bytes: Vec<u8>, seed: u64) -> Self {
        let state = State {
            current: bytes.clone(),
            synced: bytes,
            unsynced: Vec::new(),
            capacity: u64::MAX,
            health: u64::MAX,
            cuts: 0,
            random: ChaCha8Rng::seed_from_u64(seed),
        };
        let state = Arc::new(Mutex::new(state));
        Self { state, cuts: 0 }
    }

    /// Formats it, if it is empty.
    pub fn install(&self, format: impl FnOnce(Self)) {
        if self.state().current.is_empty() {
            format(self.clone());
        }
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.state().current.clone()
    }

    /// Either nothing unsynced is kept, or each sector of it is kept by chance. The disk then works
    /// again, and has room.
    pub fn cut_power(&mut self) {
        let mut guard = self.state.lock().unwrap();
        let state = &mut *guard;
        let chance = [0.0, 0.5, 0.98][state.random.random_range(0..3)];
        for change in std::mem::take(&mut state.unsynced) {
            let sectors = match change {
                Change::Write(at, bytes) => (bytes.chunks(SECTOR).zip((at..).step_by(SECTOR)))
                    .filter(|(sector, at)| at + sector.len() <= state.synced.len())
                    .map(|(sector, at)| Change::Write(at, sector.to_vec()))
                    .collect(),
                resize => vec![resize],
            };
            for sector in sectors.iter().filter(|_| state.random.random_bool(chance)) {
                sector.apply(&mut state.synced);
            }
        }
        state.current = state.synced.clone();
        (state.capacity, state.health) = (u64::MAX, u64::MAX);
        state.cuts += 1;
        self.cuts = state.cuts;
    }

    pub fn limit(&self, capacity: u64) {
        self.state().capacity = capacity;
    }

    pub fn fail_after(&self, operations: u64) {
        self.state().health = operations;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Makes a change, or with none syncs.
    fn operate(&self, change: Option<Change>) -> Result<(), BackendError> {
        let state = &mut *self.state();
        if state.cuts != self.cuts || state.health == 0 {
            return Err(io::Error::other("the disk has failed").into());
        }
        state.health -= 1;
        match change {
            Some(Change::Resize(size)) if size as u64 > state.capacity => {
                return Err(io::Error::from(io::ErrorKind::StorageFull).into());
            }
            Some(change) => {
                change.apply(&mut state.current);
                state.unsynced.push(change);
            }
            None => (state.unsynced.drain(..)).for_each(|change| change.apply(&mut state.synced)),
        }
        Ok(())
    }
}

impl StorageBackend for Drive {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.state().current.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let state = self.state();
        let bytes = (state.current.get(offset as usize..)).and_then(|rest| rest.get(..out.len()));
        out.copy_from_slice(bytes.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))?);
        Ok(())
    }

    fn set_len(&self, size: u64) -> Result<(), BackendError> {
        self.operate(Some(Change::Resize(size as usize)))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.operate(None)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<(), BackendError> {
        self.operate(Some(Change::Write(offset as usize, bytes.to_vec())))
    }
}
