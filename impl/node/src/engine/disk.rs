//! Carries a durable machine's writes and loads to the store, and the store's reports back.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;
use vcube_proto::MessageId;
use vcube_proto::healing::Entry;
use vcube_proto::node::Write;

use super::{Engine, Host};
use crate::store::{Label, Labelled, Report, Store};
use crate::{Error, StoreFault};

/// A disk gets at least this long for a commit, however short the stall limit is.
const LEAST_PATIENCE: Duration = Duration::from_secs(10);
/// A longer time between two turns means that the process was not running.
const LONGEST_TURN: Duration = Duration::from_secs(1);

pub(crate) struct Disk {
    pub store: Store,
    reports: mpsc::UnboundedReceiver<Report>,
    inbox: Vec<Report>,
    /// This turn's writes. Handed over one by one, the first would get a sync to itself.
    writes: Vec<Labelled>,
    /// The last write that was handed to the store, while it has not been synced.
    unsynced: Option<u64>,
    /// For how long no sync has ended although one was awaited, as of when.
    waited: (Duration, Instant),
}

impl Disk {
    pub fn new((store, reports): (Store, mpsc::UnboundedReceiver<Report>)) -> Self {
        Self {
            store,
            reports,
            inbox: Vec::new(),
            writes: Vec::new(),
            unsynced: None,
            waited: (Duration::ZERO, Instant::now()),
        }
    }

    /// Waits until the store, if there is one, has something to report.
    pub async fn reported(disk: &mut Option<Self>) {
        let Some(disk) = disk else {
            return std::future::pending().await;
        };
        if disk.reports.recv_many(&mut disk.inbox, usize::MAX).await == 0 {
            let error = Error::Internal("the store's thread has ended".into());
            disk.inbox.push(Report::Failed(error));
        }
    }

    /// When the engine should next look at the time, given the machine's timeout. That of a machine
    /// which has stopped, and waits for its last sync, lies in the past.
    pub fn next_turn(&self, due: Instant) -> Instant {
        let this_turn = self.waited.1;
        let is_soon = this_turn < due && due < this_turn + LONGEST_TURN;
        match self.unsynced.is_some() && !is_soon {
            true => this_turn + LONGEST_TURN / 10,
            false => due,
        }
    }

    /// A node whose disk hangs answers every test, so no peer would ever stop waiting for it.
    fn watch(&mut self, patience: Duration) {
        let ((waited, then), now) = (self.waited, Instant::now());
        let waited = (self.unsynced).map(|_| waited + (now - then).min(LONGEST_TURN));
        self.waited = (waited.unwrap_or_default(), now);
        if self.waited.0 >= patience && self.inbox.is_empty() {
            let cause = format!("the disk has not finished a write in {patience:?}");
            let fault = StoreFault::Io(Arc::new(io::Error::new(io::ErrorKind::TimedOut, cause)));
            let journal = self.store.journal();
            journal.abandon(fault.at(journal.path()));
            self.inbox.push(Report::Failed(journal.failure()));
        }
    }
}

impl Engine {
    pub(super) fn handle_reports(&mut self) {
        let Some(disk) = &mut self.host.disk else {
            return;
        };
        (disk.inbox).extend(std::iter::from_fn(|| disk.reports.try_recv().ok()));
        disk.watch(self.host.config.settings.stall_limit.max(LEAST_PATIENCE));
        for report in disk.inbox.drain(..) {
            match report {
                Report::Synced(number) => {
                    disk.unsynced.take_if(|last| *last <= number);
                    disk.waited.0 = Duration::ZERO;
                    self.machine.handle_synced(number);
                }
                Report::Loaded(after, messages) => self.machine.handle_loaded(after, messages),
                Report::Evict(oldest) => oldest.into_iter().for_each(|id| self.machine.evict(id)),
                Report::Handled => {}
                Report::Failed(error) => {
                    self.machine.handle_disk_failure(error.to_string());
                    self.failure.get_or_insert(error);
                }
            }
        }
    }

    /// The label of one of the node's own payloads goes with the write that holds the payload.
    pub(super) fn write(&mut self, write: Box<Write>) {
        let Some(disk) = &mut self.host.disk else {
            return;
        };
        let (waiting, mut labels) = (&mut self.host.queues.labels, Vec::new());
        for entry in write.core.iter().flat_map(|core| &core.entries) {
            if let Entry::Keep(message) | Entry::Deliver(message) = entry
                && message.id.source == self.machine.identity()
            {
                let (batch, end) = (
                    message.id.batch,
                    message.first.0 + message.payloads.len() as u64,
                );
                while let Some((seq, record)) = waiting.pop_front_if(|(seq, _)| seq.0 < end) {
                    labels.push(Label { seq, batch, record });
                }
            }
        }
        disk.unsynced = Some(write.number);
        disk.writes.push((write, labels));
    }

    pub(super) fn flush_writes(&mut self) {
        if let Some(disk) = self
            .host
            .disk
            .as_mut()
            .filter(|disk| !disk.writes.is_empty())
        {
            disk.store.write(std::mem::take(&mut disk.writes));
        }
    }

    pub(super) fn load(&mut self, after: MessageId) {
        self.flush_writes();
        if let Some(disk) = &self.host.disk {
            disk.store.load(after);
        }
    }
}

impl Host {
    pub(super) fn refuse(&self, fault: StoreFault) -> Error {
        match &self.disk {
            Some(disk) => fault.at(disk.store.journal().path()),
            None => Error::Internal(fault.to_string()),
        }
    }
}
