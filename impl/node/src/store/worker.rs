//! The store's worker. All the writes that arrive during one commit share the next.

use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout_at};
use tracing::{debug, warn};
use vcube_proto::MessageId;

use super::fault::Result;
use super::panics::contained;
use super::tables::Tables;
use super::{Journal, Labelled, Page, Report};

/// How long the news that an event is handled may wait for a commit to share.
const LAZINESS: Duration = Duration::from_millis(50);
/// A file is compacted once it has been mostly empty for this long.
const SETTLING: Duration = Duration::from_secs(2);
/// Room that a busy node would soon take again.
const SLACK: u64 = 32 << 20;
/// Commits wait while the file is compacted, so that is done only with no more than this in it.
const MOST_COMPACTED: u64 = 256 << 20;

#[derive(Debug)]
pub(super) enum Command {
    Write(Vec<Labelled>),
    Load(MessageId),
    Read(u64, oneshot::Sender<Page>),
    Handled,
    Close,
}

pub(super) struct Worker {
    tables: Tables,
    journal: Journal,
    reports: mpsc::UnboundedSender<Report>,
    simulated: Option<Duration>,
    /// When a commit is due even if no write comes.
    commit_due: Option<Instant>,
    /// When the file is to be compacted, unless it then holds much less than this and so is still
    /// being emptied.
    compaction: Option<(Instant, u64)>,
    /// What the last compaction left in the file beyond the log.
    overhead: u64,
}

impl Worker {
    pub fn new(
        tables: Tables,
        journal: Journal,
        reports: mpsc::UnboundedSender<Report>,
        simulated: Option<Duration>,
    ) -> Self {
        Self {
            tables,
            journal,
            reports,
            simulated,
            commit_due: None,
            compaction: None,
            overhead: 0,
        }
    }

    pub async fn run(mut self, mut inbox: mpsc::UnboundedReceiver<Command>) {
        let mut commands = Vec::new();
        if let Err(fault) = self.serve(&mut inbox, &mut commands).await {
            let error = fault.at(self.journal.path());
            self.journal.fail(error.clone());
            if self.reports.send(Report::Failed(error.clone())).is_err() {
                warn!("{error}; the next start may repeat some deliveries");
            }
        }
        // The file is unlocked before the inbox closes, which is what others wait for.
        drop(self);
    }

    /// A command that a failure leaves unanswered outlasts this call, so its sender finds the cause.
    async fn serve(
        &mut self,
        inbox: &mut mpsc::UnboundedReceiver<Command>,
        commands: &mut Vec<Command>,
    ) -> Result<()> {
        loop {
            let next = inbox.recv_many(commands, usize::MAX);
            let compaction = self.compaction.map(|(at, _)| at);
            match self.commit_due.into_iter().chain(compaction).min() {
                Some(due) if due <= Instant::now() => {
                    drop(next);
                    commands.extend(std::iter::from_fn(|| inbox.try_recv().ok()));
                }
                Some(due) => drop(timeout_at(due, next).await),
                None => drop(next.await),
            }
            self.store(commands).await?;
            let mut closing = false;
            commands.reverse();
            while let Some(command) = commands.last() {
                closing |= matches!(command, Command::Close);
                let page = self.read(command)?;
                if let (Some(Command::Read(_, reply)), Some(page)) = (commands.pop(), page) {
                    let _ = reply.send(page);
                }
            }
            if closing {
                return self.tables.close();
            }
            self.give_back()?;
        }
    }

    /// Takes the writes out of `commands`, and commits if there are any or a commit is due.
    async fn store(&mut self, commands: &mut Vec<Command>) -> Result<()> {
        let (now, mut writes) = (Instant::now(), Vec::new());
        let is_behind = self.journal.handled() > self.tables.ledger.handled;
        for command in std::mem::take(commands) {
            match command {
                Command::Write(more) => writes.extend(more),
                Command::Handled => drop(self.commit_due.get_or_insert(now + LAZINESS)),
                Command::Close if is_behind => {
                    self.commit_due = Some(now);
                    commands.push(command);
                }
                command => commands.push(command),
            }
        }
        if writes.is_empty() && self.commit_due.is_none_or(|due| due > now) {
            return Ok(());
        }
        self.simulate().await;
        let progress = self.journal.take_progress();
        let unfinished = contained(|| self.tables.commit(&writes, progress))?;
        self.commit_due = unfinished.then_some(now);
        self.simulate().await;
        self.journal.publish(&self.tables);
        let last = writes.last().map(|(write, _)| write.number);
        self.report(last.map_or(Report::Handled, Report::Synced));
        let evictions = self.tables.evictions();
        if !evictions.is_empty() {
            self.report(Report::Evict(evictions));
        }
        Ok(())
    }

    /// Half of a simulated commit's time, so that a crash can come before it or before its report.
    async fn simulate(&self) {
        if let Some(delay) = self.simulated {
            sleep(delay / 2).await;
        }
    }

    fn read(&self, command: &Command) -> Result<Option<Page>> {
        contained(|| match command {
            Command::Load(after) => {
                self.report(Report::Loaded(*after, self.tables.load(*after)?));
                Ok(None)
            }
            Command::Read(after, _) => self.tables.read(*after).map(Some),
            _ => Ok(None),
        })
    }

    fn report(&self, report: Report) {
        // The engine may have stopped, while the application still reads its events.
        let _ = self.reports.send(report);
    }

    /// redb uses free pages again, but shortens its file only if they happen to be at the end.
    fn give_back(&mut self) -> Result<()> {
        let (size, stored) = (self.journal.figures().file_bytes, self.tables.ledger.stored);
        let now = Instant::now();
        match self.compaction {
            _ if size <= 3 * (stored + self.overhead) + SLACK || stored > MOST_COMPACTED => {
                self.compaction = None;
            }
            Some((due, _)) if now < due => {}
            Some((_, before)) if stored + SLACK / 8 >= before => {
                contained(|| self.tables.compact())?;
                self.journal.publish(&self.tables);
                let left = self.journal.figures().file_bytes;
                debug!("compacted the store from {size} to {left} bytes");
                (self.compaction, self.overhead) = (None, left.saturating_sub(stored));
            }
            _ => self.compaction = Some((now + SETTLING, stored)),
        }
        Ok(())
    }
}
