//! Keeps a second copy of a running node away from its files and its peers.

use std::fs::{File, TryLockError};
use std::io;

use crate::Config;

/// Held for as long as the node runs. The operating system lets go of it however the process ends.
#[derive(Debug, Default)]
pub(crate) struct Lock(Option<File>);

impl Lock {
    pub fn on(file: &File) -> Result<Self, TryLockError> {
        let file = file.try_clone().map_err(TryLockError::Error)?;
        file.try_lock()?;
        Ok(Self(Some(file)))
    }
}

/// Closing the file is not enough. A child that another thread is starting has a copy of it for a
/// moment, and would keep the lock.
impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.0.as_ref().map(File::unlock);
    }
}

/// Locks `STATE.lock`, since the state file itself is replaced at each start. In a read-only folder
/// it cannot be, and is locked itself.
///
/// With no state file, or no locks in the file system, it is the peers that refuse a second copy.
pub(crate) fn acquire(config: &Config) -> io::Result<Lock> {
    let Some(state) = &config.state_file else {
        return Ok(Lock::default());
    };
    let state = crate::state::follow_links(state);
    let beside = state.with_added_extension("lock");
    let created = File::options().append(true).create(true).open(&beside);
    let opened = (created.map(|file| (file, beside))).or_else(|_| Ok((File::open(&state)?, state)));
    let Ok::<_, io::Error>((file, path)) = opened else {
        return Ok(Lock::default());
    };
    match Lock::on(&file) {
        Err(TryLockError::WouldBlock) => Err(io::Error::new(
            io::ErrorKind::AddrInUse,
            format!(
                "duplicate id: node {} is already running, and holds the lock {}",
                config.id(),
                path.display()
            ),
        )),
        lock => Ok(lock.unwrap_or_default()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_of_the_file_that_is_still_open_does_not_keep_the_lock() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let (lock, other) = (Lock::on(file.as_file()).unwrap(), file.reopen().unwrap());
        assert!(matches!(Lock::on(&other), Err(TryLockError::WouldBlock)));
        drop(lock);
        assert!(Lock::on(&other).is_ok());
    }
}
