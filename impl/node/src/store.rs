//! A durable node's store: one redb file, and the worker that alone reads and writes it.
//!
//! The store is one log of entries in the order of their arrival, so a payload is written once. An
//! entry stays while either of two users needs it. The protocol *retains* a message until every
//! peer has it. The *journal* is the events that the application has yet to handle, and a history
//! of handled ones for HTTP cursors. `docs/cluster/storage.md` describes the format.

mod bookkeeping;
mod commit;
mod fault;
mod file;
mod format;
mod guard;
mod journal;
mod panics;
mod tables;
#[cfg(test)]
mod tests;
mod worker;

use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use bytes::Bytes;
use redb::StorageBackend;
use tokio::sync::mpsc;
use vcube_proto::node::{Saved, Write};
use vcube_proto::{BatchSeq, Message, MessageId, Seq};

pub use self::fault::StoreFault;
use self::format::Header;
pub use self::journal::Bookmark;
pub(crate) use self::journal::{Journal, Page};
use self::tables::{SMALL, Tables};
use self::worker::{Command, Worker};
use crate::{Config, Error};

/// How many of the latest labels are kept.
pub(crate) const LABELS: u64 = 100_000;

/// A small record that is stored in the same commit as one of the node's own payloads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub seq: Seq,
    pub batch: BatchSeq,
    pub record: Bytes,
}

/// A write, and the labels of the payloads that it holds.
pub(crate) type Labelled = (Box<Write>, Vec<Label>);

/// What the worker tells the engine.
#[derive(Debug)]
pub(crate) enum Report {
    /// Every write up to this one is on disk.
    Synced(u64),
    /// The messages that directly follow this one.
    Loaded(MessageId, Vec<Arc<Message>>),
    /// The limit on retention asks for these messages to go, with those before them.
    Evict(Vec<MessageId>),
    /// The application has less left to handle.
    Handled,
    /// The worker has stopped, and will write nothing more.
    Failed(Error),
}

/// A store that has been checked and read, and not yet written to.
pub(crate) struct Opened {
    path: PathBuf,
    tables: Tables,
    contents: tables::Contents,
    /// The time that a commit takes on a simulated disk, whose worker is a task.
    simulated: Option<Duration>,
}

/// The file of the node's store, if it has a place for one.
pub(crate) fn path(config: &Config) -> Result<PathBuf, Error> {
    Ok(config.data_folder()?.join(file::NAME))
}

impl Opened {
    /// Opens the node's store, or creates it. This waits for the disk.
    pub fn file(config: &Config) -> Result<Self, Error> {
        let path = path(config)?;
        let header = Header::of(config);
        let file = file::open(&path, |empty| Tables::format(empty, &header));
        let (backend, lock) = file.map_err(|fault| fault.at(&path))?;
        let mut opened = Self::on(backend, path, config)?;
        opened.tables.lock = lock;
        Ok(opened)
    }

    fn on(backend: impl StorageBackend, path: PathBuf, config: &Config) -> Result<Self, Error> {
        let opened = Tables::open(backend, &Header::of(config), &config.settings, SMALL);
        let (tables, contents) = opened.map_err(|fault| fault.at(&path))?;
        Ok(Self {
            path,
            tables,
            contents,
            simulated: None,
        })
    }

    /// A store on a disk whose commits take this long on tokio's clock.
    #[cfg(test)]
    pub fn simulated(
        disk: crate::tests::disk::Drive,
        delay: Duration,
        config: &Config,
    ) -> Result<Self, Error> {
        let path = path(config)?;
        disk.install(|empty| Tables::format(empty, &Header::of(config)).unwrap());
        let simulated = Some(delay);
        Self::on(disk, path, config).map(|opened| Self {
            simulated,
            ..opened
        })
    }

    /// The life that the store holds, unless none has written to it yet.
    pub fn take_saved(&mut self) -> Option<Saved> {
        self.contents.saved.take()
    }

    /// Starts the worker, which has a thread of its own, so that a slow disk delays no heartbeat.
    pub fn start(self) -> Result<(Store, mpsc::UnboundedReceiver<Report>), Error> {
        let (commands, inbox) = mpsc::unbounded_channel();
        let (reports, outbox) = mpsc::unbounded_channel();
        let journal = Journal::new(self.path, &self.tables, self.contents.labels, commands);
        let worker = Worker::new(self.tables, journal.clone(), reports, self.simulated);
        let thread = match self.simulated {
            Some(_) => {
                tokio::spawn(worker.run(inbox));
                None
            }
            None => Some(spawn(worker.run(inbox)).map_err(|e| Error::Internal(e.to_string()))?),
        };
        Ok((Store(Arc::new(Owner { journal, thread })), outbox))
    }
}

fn spawn(work: impl Future<Output = ()> + Send + 'static) -> std::io::Result<JoinHandle<()>> {
    let (span, thread) = (tracing::Span::current(), std::thread::Builder::new());
    thread.name("vcube-store".into()).spawn(move || {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        // If this fails, dropping the worker reports it.
        if let Ok(runtime) = runtime.enable_time().build() {
            span.in_scope(|| runtime.block_on(work));
        }
    })
}

/// Keeps the store open. The engine has one and so have the events, which may outlast it.
#[derive(Clone, Debug)]
pub(crate) struct Store(Arc<Owner>);

#[derive(Debug)]
struct Owner {
    journal: Journal,
    thread: Option<JoinHandle<()>>,
}

impl Store {
    pub fn journal(&self) -> &Journal {
        &self.0.journal
    }

    /// The writes share a commit.
    pub fn write(&self, writes: Vec<Labelled>) {
        self.journal().send(Command::Write(writes));
    }

    pub fn load(&self, after: MessageId) {
        self.journal().send(Command::Load(after));
    }

    /// Like dropping it, but if that closes the store, no thread is blocked meanwhile.
    pub async fn release(self) {
        if let Some(owner) = Arc::into_inner(self.0) {
            owner.journal.close().await;
        }
    }
}

/// Waits for the last commit, so that the process may exit, or open the store again, at once.
impl Drop for Owner {
    fn drop(&mut self) {
        self.journal.send(Command::Close);
        if let Some(thread) = self.thread.take_if(|_| !self.journal.is_stuck()) {
            let _ = thread.join();
        }
    }
}
