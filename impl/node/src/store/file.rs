//! Finds, creates and locks the store's file.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::Path;

use redb::backends::FileBackend;

use super::fault::{OrFault, Result, StoreFault};
use super::guard::Guard;
use crate::lock::Lock;

pub(super) const NAME: &str = "store.redb";

/// The file, and a lock on it. If there is none, `format` fills a draft, which takes the name once it is
/// whole. So an empty or unfinished file is never a new store, but always a damaged one.
pub(super) fn open(
    path: &Path,
    format: impl FnOnce(Guard) -> Result<()>,
) -> Result<(FileBackend, Lock)> {
    if fs::symlink_metadata(path).is_err() {
        create(path, format).map_err(advise)?;
    }
    if !fs::metadata(path).or_fault()?.is_file() {
        return Err(StoreFault::Foreign("it is not a regular file".into()));
    }
    let file = File::options().read(true).write(true).open(path);
    let file = file.or_fault()?;
    let lock = lock(&file)?;
    Ok((FileBackend::new(file), lock))
}

fn advise(fault: StoreFault) -> StoreFault {
    let StoreFault::Io(cause) = fault else {
        return fault;
    };
    let advice =
        "choose a writable folder with `--data`, or with `Config::data_dir` in the library";
    StoreFault::Io(io::Error::new(cause.kind(), format!("{cause}; {advice}")).into())
}

fn create(path: &Path, format: impl FnOnce(Guard) -> Result<()>) -> Result<()> {
    let folder = path.parent().unwrap_or(Path::new(""));
    fs::create_dir_all(folder).or_fault()?;
    let draft = path.with_added_extension("new");
    let mut options = File::options();
    // Payloads travel encrypted, so they are not for every user of the host either.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.read(true).write(true).create(true).open(&draft);
    let file = file.or_fault()?;
    let _lock = lock(&file)?;
    if path.exists() {
        // Another node has made it since the first look.
        return Err(StoreFault::Locked);
    }
    file.set_len(0).or_fault()?;
    format(Guard::open(FileBackend::new(file)))?;
    fs::rename(&draft, path).or_fault()?;
    sync_folders(folder).or_fault()
}

/// Any folder on the way may be new. One that cannot be read was not made by this node.
fn sync_folders(folder: &Path) -> io::Result<()> {
    if cfg!(unix) {
        let folder = std::path::absolute(folder.join("."))?;
        File::open(&folder)?.sync_all()?;
        for above in folder.ancestors().skip(1) {
            let _ = File::open(above).and_then(|above| above.sync_all());
        }
    }
    Ok(())
}

fn lock(file: &File) -> Result<Lock> {
    match Lock::on(file) {
        Ok(lock) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(StoreFault::Locked),
        Err(TryLockError::Error(cause)) => {
            let cause = io::Error::new(cause.kind(), format!("it cannot be locked: {cause}"));
            Err(cause).or_fault()
        }
    }
}
