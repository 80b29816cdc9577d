//! The two bounded queues between the application and the engine: payloads in, events out.

use std::collections::{BTreeSet, VecDeque};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use tokio::sync::{Notify, Semaphore, SemaphorePermit, mpsc, watch};
use vcube_proto::{Identity, Message, Seq};

use crate::config::Listing;
use crate::keys::Keys;
use crate::reach::{Request, Tally, Tickets};
use crate::reader::{ReaderWatch, Readers};
use crate::status::{Counter, Counters};
use crate::store::Journal;
use crate::{Error, Event, Member, Phase, Settings};

/// What a payload or an event costs a queue beyond its bytes, so that empty ones count too.
const OVERHEAD: usize = 64;

/// An entry of the event queue. A batch stays whole until the application takes it apart.
#[derive(Debug)]
pub(crate) enum Entry {
    Batch(Arc<Message>),
    Event(Event),
}

impl Entry {
    fn cost(&self) -> usize {
        match self {
            Self::Batch(message) => message.payloads.iter().map(|p| p.len() + OVERHEAD).sum(),
            Self::Event(_) => OVERHEAD,
        }
    }
}

/// What the application may wait for.
#[derive(Clone, Debug)]
pub(crate) struct Progress {
    pub joined: Option<Identity>,
    /// The last payload whose broadcast is complete.
    pub complete: Seq,
    pub end: Option<Result<(), Error>>,
}

#[derive(Debug, Default)]
struct Outbox {
    payloads: VecDeque<Bytes>,
    requests: VecDeque<(Seq, Request)>,
    accepted: Seq,
    closed: bool,
}

/// The state that the application's handles and the engine share.
#[derive(Debug)]
pub(crate) struct Shared {
    pub settings: Settings,
    pub counters: Arc<Counters>,
    /// Only a durable node has one.
    pub journal: Option<Journal>,
    pub progress: watch::Sender<Progress>,
    pub published: Mutex<Published>,
    /// The lives that are known to have said goodbye.
    pub left: Mutex<BTreeSet<Identity>>,
    /// A cluster file that the engine has yet to take.
    pub reloaded: Mutex<Option<Listing>>,
    /// How many bytes are kept for nodes that may have to catch up.
    pub retained: AtomicUsize,
    /// Wakes the engine when it has a payload to take, room for deliveries, or a request to leave.
    pub wake: Notify,
    /// Counts the application's signs of life, such as taking an event.
    pub taken: Counter,
    pub readers: Mutex<Readers>,
    /// Locked before the outbox.
    pub keys: Mutex<Keys>,
    outbox: Mutex<Outbox>,
    /// The free bytes of the send queue. A payload holds its share until it is complete.
    room: Semaphore,
    /// The cost of the entries that the application has not finished with.
    backlog: AtomicUsize,
}

/// The part of the status that the engine publishes.
#[derive(Clone, Debug)]
pub(crate) struct Published {
    pub identity: Identity,
    pub phase: Phase,
    pub members: Vec<Member>,
}

/// Nothing that holds these locks can panic halfway through a change.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Shared {
    /// A payload larger than the whole queue waits until it can have all of it.
    fn share(&self, payload: &Bytes) -> usize {
        (payload.len() + OVERHEAD).min(self.settings.queue_bytes)
    }

    /// Waits for room, and gives the payload's position unless the node takes no more.
    pub async fn submit(&self, payload: Bytes, request: Option<Request>) -> Option<Seq> {
        self.accept(self.reserve(&payload).await?, payload, request)
    }

    /// Waits for a payload's share of the send queue, unless the node takes no more.
    pub async fn reserve(&self, payload: &Bytes) -> Option<SemaphorePermit<'_>> {
        let share = self.share(payload) as u32;
        self.room.acquire_many(share).await.ok()
    }

    /// Queues a payload in the room that was reserved for it.
    pub fn accept(
        &self,
        room: SemaphorePermit<'_>,
        payload: Bytes,
        request: Option<Request>,
    ) -> Option<Seq> {
        room.forget();
        let mut outbox = lock(&self.outbox);
        if outbox.closed {
            return None;
        }
        outbox.payloads.push_back(payload);
        outbox.accepted.0 += 1;
        let seq = outbox.accepted;
        (outbox.requests).extend(request.map(|request| (seq, request)));
        self.counters.broadcasts_accepted.add(1);
        if outbox.payloads.len() == 1 {
            self.wake.notify_one();
        }
        Some(seq)
    }

    /// Takes no more payloads, and asks the engine to leave once it has finished the others.
    pub fn close(&self) {
        lock(&self.outbox).closed = true;
        self.room.close();
        self.wake.notify_one();
    }

    pub fn is_closed(&self) -> bool {
        self.room.is_closed()
    }

    /// The application has finished with an entry.
    pub fn release(&self, entry: &Entry) {
        let (cost, limit) = (entry.cost(), self.settings.queue_bytes);
        let before = self.backlog.fetch_sub(cost, SeqCst);
        if before >= limit && before - cost < limit {
            self.wake.notify_one();
        }
    }

    pub fn backlog(&self) -> usize {
        self.backlog.load(SeqCst)
    }
}

/// The engine's end of the queues. Dropping it tells the application that the node has stopped.
pub(crate) struct Queues {
    pub shared: Arc<Shared>,
    /// Payloads that the core has yet to take.
    pub waiting: VecDeque<Bytes>,
    pub tickets: Tickets,
    /// The labels of the payloads that have yet to be stored.
    pub labels: VecDeque<(Seq, Bytes)>,
    /// The share of the send queue of each payload that is not complete.
    shares: VecDeque<usize>,
    complete: Seq,
    /// Bounded by `backlog`: the engine takes in no message while that is over the limit.
    events: mpsc::UnboundedSender<Entry>,
    reader: ReaderWatch,
}

impl Queues {
    pub fn new(
        settings: Settings,
        identity: Identity,
        journal: Option<Journal>,
    ) -> (Self, mpsc::UnboundedReceiver<Entry>) {
        let (events, entries) = mpsc::unbounded_channel();
        let labels = journal.as_ref().map(Journal::take_labels);
        let shared = Shared {
            counters: Arc::default(),
            journal,
            progress: watch::Sender::new(Progress {
                joined: None,
                complete: Seq(0),
                end: None,
            }),
            published: Mutex::new(Published {
                identity,
                phase: Phase::Starting,
                members: Vec::new(),
            }),
            left: Mutex::default(),
            reloaded: Mutex::default(),
            retained: AtomicUsize::new(0),
            wake: Notify::new(),
            taken: Counter::default(),
            readers: Mutex::default(),
            keys: Mutex::new(Keys::restore(labels.unwrap_or_default())),
            outbox: Mutex::default(),
            room: Semaphore::new(settings.queue_bytes),
            backlog: AtomicUsize::new(0),
            settings,
        };
        let queues = Self {
            shared: Arc::new(shared),
            waiting: VecDeque::new(),
            tickets: Tickets::default(),
            labels: VecDeque::new(),
            shares: VecDeque::new(),
            complete: Seq(0),
            events,
            reader: ReaderWatch::default(),
        };
        (queues, entries)
    }

    /// New payloads follow `last`, which earlier boots have completed.
    pub fn resume(&mut self, last: Seq) {
        (self.complete, lock(&self.shared.outbox).accepted) = (last, last);
        (self.shared.progress).send_modify(|progress| progress.complete = last);
    }

    /// Moves new payloads to `waiting`. Gives the last one's position, and whether it is the last ever.
    pub fn collect(&mut self) -> (Seq, bool) {
        let mut outbox = lock(&self.shared.outbox);
        self.shares.extend(
            outbox
                .payloads
                .iter()
                .map(|payload| self.shared.share(payload)),
        );
        self.waiting.append(&mut outbox.payloads);
        if self.shared.journal.is_some() {
            let label = |(seq, request): &mut (Seq, Request)| Some((*seq, request.label.take()?));
            (self.labels).extend(outbox.requests.iter_mut().filter_map(label));
        }
        self.tickets.incomplete.append(&mut outbox.requests);
        (outbox.accepted, outbox.closed)
    }

    /// Whether the event queue is under its limit, or nobody reads it any more.
    ///
    /// A durable node also keeps what is not yet marked as handled, which may not fill its disk.
    pub fn has_room(&self) -> bool {
        let (settings, journal) = (&self.shared.settings, self.shared.journal.as_ref());
        let most = settings.disk_bytes + 4 * settings.queue_bytes as u64;
        (self.shared.backlog() < settings.queue_bytes || self.events.is_closed())
            && journal.is_none_or(|journal| journal.figures().unhandled_bytes < most)
    }

    pub fn watch_reader(&mut self) {
        let is_full = !self.has_room();
        self.reader.observe(&self.shared, is_full);
    }

    pub fn emit(&self, entry: Entry) {
        if let Entry::Batch(message) = &entry {
            self.shared.counters.deliveries.add(message.payloads.len());
        }
        self.shared.backlog.fetch_add(entry.cost(), SeqCst);
        if let Err(unread) = self.events.send(entry) {
            self.shared.release(&unread.0);
        }
    }

    pub fn complete(&mut self, last: Seq, tally: Tally) {
        let count = (last.0 - self.complete.0) as usize;
        self.complete = last;
        self.shared.counters.broadcasts_completed.add(count);
        self.shared
            .room
            .add_permits(self.shares.drain(..count).sum());
        self.shared
            .progress
            .send_modify(|progress| progress.complete = last);
        self.tickets.complete(last, tally);
    }

    /// Only the first outcome counts.
    pub fn finish(&self, outcome: Result<(), Error>) {
        lock(&self.shared.published).phase = Phase::Stopped;
        self.shared.progress.send_modify(|progress| {
            progress.end.get_or_insert(outcome);
        });
        self.shared.close();
        lock(&self.shared.outbox).requests.clear();
        lock(&self.shared.keys).stop();
    }
}

impl Drop for Queues {
    fn drop(&mut self) {
        self.finish(Err(Error::Internal(
            "its task was cancelled or panicked".into(),
        )));
    }
}
