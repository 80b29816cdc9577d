//! The side of the store that the application sees: its events, and how many are handled.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock};

use tokio::sync::{mpsc, oneshot};

use super::Label;
use super::commit::Progress;
use super::format::Ledger;
use super::tables::Tables;
use super::worker::Command;
use crate::queues::lock;
use crate::{Error, Event, StoreStatus};

/// A place among a durable node's events, from [`Events::bookmark`](crate::Events::bookmark).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bookmark {
    /// The [`Journal::life`] that it belongs to.
    pub(crate) life: u64,
    /// How many events of the journal come before it.
    pub(crate) events: u64,
}

/// The answer to [`Journal::read`].
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Page {
    /// Empty only at the end of the journal.
    Events(Vec<Event>),
    Gone,
}

/// How the store stood after its latest commit.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Figures {
    /// How many events the journal has ever had, and how many of them it has dropped.
    pub end: u64,
    pub floor: u64,
    pub retained_bytes: u64,
    pub unhandled_bytes: u64,
    pub file_bytes: u64,
    pub syncs: u64,
    pub bytes_written: u64,
}

/// A handle on the store that does not keep it open.
#[derive(Clone, Debug)]
pub(crate) struct Journal(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    path: PathBuf,
    start: Ledger,
    commands: mpsc::UnboundedSender<Command>,
    labels: Mutex<Vec<Label>>,
    figures: Mutex<Figures>,
    /// How many events of the journal the application has taken, and how many it has handled.
    taken: AtomicU64,
    handled: AtomicU64,
    /// Whether the worker has been told of `handled`, and has yet to look at it.
    told: AtomicBool,
    history: AtomicU64,
    failure: OnceLock<Error>,
    stuck: AtomicBool,
}

impl Journal {
    pub(super) fn new(
        path: PathBuf,
        tables: &Tables,
        labels: Vec<Label>,
        commands: mpsc::UnboundedSender<Command>,
    ) -> Self {
        let journal = Self(Arc::new(Inner {
            path,
            start: tables.ledger,
            commands,
            labels: Mutex::new(labels),
            figures: Mutex::default(),
            taken: AtomicU64::new(tables.ledger.handled),
            handled: AtomicU64::new(tables.ledger.handled),
            told: AtomicBool::new(false),
            history: AtomicU64::new(0),
            failure: OnceLock::new(),
            stuck: AtomicBool::new(false),
        }));
        journal.publish(tables);
        journal
    }

    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// A random number that names the store.
    pub fn life(&self) -> u64 {
        self.0.start.life
    }

    /// Which start of the node this is, from 1.
    pub fn boot(&self) -> u64 {
        self.0.start.boots
    }

    /// The events that earlier boots left unhandled.
    pub fn leftovers(&self) -> std::ops::Range<u64> {
        self.0.start.handled..self.0.start.end
    }

    /// The labels that earlier boots stored, oldest first. Only the first call gets them.
    pub fn take_labels(&self) -> Vec<Label> {
        std::mem::take(&mut lock(&self.0.labels))
    }

    pub fn figures(&self) -> Figures {
        *lock(&self.0.figures)
    }

    pub fn status(&self) -> StoreStatus {
        let figures = self.figures();
        StoreStatus {
            path: self.0.path.clone(),
            file_bytes: figures.file_bytes,
            unhandled_bytes: figures.unhandled_bytes,
            syncs: figures.syncs,
            bytes_written: figures.bytes_written,
        }
    }

    /// Keeps at least this many bytes of handled events. None is dropped until one more is handled.
    pub fn keep_history(&self, bytes: u64) {
        self.0.history.fetch_max(bytes, SeqCst);
    }

    pub fn taken(&self) -> u64 {
        self.0.taken.load(Relaxed)
    }

    pub fn set_taken(&self, events: u64) {
        self.0.taken.store(events, Relaxed);
    }

    pub fn handled(&self) -> u64 {
        self.0.handled.load(SeqCst)
    }

    pub fn mark_handled(&self, events: u64) {
        // Most calls bring nothing new, and a load is far cheaper than an exchange.
        if self.handled() < events {
            self.0.handled.fetch_max(events, SeqCst);
            if !self.0.told.swap(true, SeqCst) {
                self.send(Command::Handled);
            }
        }
    }

    /// Asks for some of the events that follow the first `after`. If no answer comes,
    /// [`failure`](Self::failure) says why.
    pub fn read(&self, after: u64) -> oneshot::Receiver<Page> {
        let (reply, page) = oneshot::channel();
        self.send(Command::Read(after, reply));
        page
    }

    pub fn failure(&self) -> Error {
        self.0.failure.get().cloned().unwrap_or(Error::ShutDown)
    }

    /// Gives up on a disk that does not answer. Nobody waits for the worker from now on.
    pub fn abandon(&self, error: Error) {
        self.fail(error);
        self.0.stuck.store(true, SeqCst);
    }

    pub fn is_stuck(&self) -> bool {
        self.0.stuck.load(SeqCst)
    }

    pub(super) fn fail(&self, error: Error) {
        let _ = self.0.failure.set(error);
    }

    pub(super) fn send(&self, command: Command) {
        if !self.is_stuck() {
            let _ = self.0.commands.send(command);
        }
    }

    pub(super) async fn close(&self) {
        self.send(Command::Close);
        if !self.is_stuck() {
            self.0.commands.closed().await;
        }
    }

    /// Nothing until the application has handled an event in this boot. By then it has had the
    /// time to ask for a history.
    pub(super) fn take_progress(&self) -> Option<Progress> {
        self.0.told.store(false, SeqCst);
        let (handled, history) = (self.handled(), self.0.history.load(SeqCst));
        (handled > self.0.start.handled).then_some(Progress { handled, history })
    }

    pub(super) fn publish(&self, tables: &Tables) {
        let (syncs, bytes_written) = tables.guard.counts();
        let file_bytes = tables.file_bytes().unwrap_or_default();
        *lock(&self.0.figures) = Figures {
            end: tables.ledger.end,
            floor: tables.ledger.floor,
            retained_bytes: tables.ledger.retained,
            unhandled_bytes: tables.unhandled,
            file_bytes,
            syncs,
            bytes_written,
        };
    }
}
