//! What can be wrong with a store.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::format::VERSION;
use crate::Error;

const START_AFRESH: &str =
    "move its folder away, and the node will rejoin as a new incarnation without those messages";

/// Why a durable node cannot use its store.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreFault {
    /// The disk is full or failing, or the folder cannot be written. All that the node has
    /// acknowledged was synced before.
    #[error("{0}")]
    Io(Arc<io::Error>),
    /// Another node has it open.
    #[error("another running node has locked it; give each node a folder of its own")]
    Locked,
    /// It is not as a node left it.
    #[error("it is damaged ({0}); {START_AFRESH}")]
    Damaged(String),
    /// It belongs to another cluster, node or program, or was written under another guarantee.
    #[error("{0}; choose another folder with `--data`, or with `Config::data_dir` in the library")]
    Foreign(String),
    /// It has this format version, which a later vcube wrote.
    #[error("it has format version {0}, and this vcube reads version {VERSION}; run a newer vcube")]
    Newer(u32),
    /// The node has run since it was written, as when it is restored from a backup.
    #[error("it is an old copy ({0}); use the current folder or, if that is lost, {START_AFRESH}")]
    Stale(String),
}

pub(super) type Result<T, E = StoreFault> = std::result::Result<T, E>;

impl StoreFault {
    pub(crate) fn at(self, path: &Path) -> Error {
        let path = path.to_owned();
        Error::Store { path, fault: self }
    }
}

pub(super) fn damaged(cause: impl ToString) -> StoreFault {
    StoreFault::Damaged(vcube_text::printable(&cause.to_string()))
}

/// Gives the errors of redb and of the operating system one form. `From` would make them public.
pub(super) trait OrFault<T> {
    fn or_fault(self) -> Result<T>;
}

impl<T, E: Into<redb::Error>> OrFault<T> for Result<T, E> {
    fn or_fault(self) -> Result<T> {
        use io::ErrorKind::{InvalidData, UnexpectedEof};
        self.map_err(|error| match error.into() {
            redb::Error::Io(cause) if matches!(cause.kind(), InvalidData | UnexpectedEof) => {
                damaged(cause)
            }
            redb::Error::Io(cause) => StoreFault::Io(Arc::new(cause)),
            cause @ redb::Error::PreviousIo => {
                StoreFault::Io(Arc::new(io::Error::other(cause.to_string())))
            }
            cause => damaged(cause),
        })
    }
}
