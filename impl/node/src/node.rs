//! Starting a node, and the handle through which an application drives it.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use bytes::Bytes;
use tokio::sync::oneshot;
use tracing::warn;
use vcube_proto::node::{Factory, HEALER};
use vcube_proto::{Identity, Seq};

use crate::engine::{self, Disk, Host};
use crate::lock::{self, Lock};
use crate::members::Reloader;
use crate::net::{self, Network};
use crate::queues::{Progress, Published, Queues, Shared, lock};
use crate::reach::Request;
use crate::record::Recorder;
use crate::store::{self, Journal, Opened};
use crate::tls::Renewal;
use crate::{
    Bookmark, Config, ConfigError, Error, Events, MAX_PAYLOAD, Reach, Status, Storage, Ticket,
    state,
};

/// Starts a node on the current tokio runtime, for the first time or after a crash.
///
/// It returns as soon as the node listens, for which its own host name must resolve. Payloads may be
/// broadcast at once, and are held until the node is a member; [`Node::joined`] waits for that.
pub async fn join(config: Config) -> Result<(Node, Events), Error> {
    join_with(config, HEALER).await
}

/// [`join`], with another protocol in the place of the core.
pub async fn join_with(config: Config, factory: Factory) -> Result<(Node, Events), Error> {
    // The lock and the port come first: they keep a second copy of a running node from its files.
    let failed = |cause| Error::Listen {
        address: config.listen.clone(),
        cause: Arc::new(cause),
    };
    let lock = lock::acquire(&config).or_else(|cause| {
        // The holder may be another id that was given the same file.
        state::next_incarnation(&config)?;
        Err(failed(cause))
    })?;
    let store = open_store(&config).await?;
    let listener = net::listen(&config.listen, net::resolve).await;
    let network = Arc::new(listener.map_err(failed)?);
    let (node, events, task) = prepare(config, (network, lock, store), factory)?;
    tokio::spawn(task);
    Ok((node, events))
}

async fn open_store(config: &Config) -> Result<Option<Opened>, Error> {
    if config.settings.storage == Storage::Memory {
        if let Some(path) = store::path(config).ok().filter(|path| path.exists()) {
            let path = vcube_text::printable(&path.to_string_lossy());
            warn!("ignoring the store {path}, since the settings lack storage = \"disk\"");
        }
        return Ok(None);
    }
    config.settings.check().map_err(ConfigError::Invalid)?;
    let config = config.clone();
    let opened = tokio::task::spawn_blocking(move || Opened::file(&config)).await;
    (opened.map_err(|cause| Error::Internal(cause.to_string()))?).map(Some)
}

/// A node, and the task that runs it.
pub(crate) fn prepare(
    config: Config,
    (network, lock, mut store): (Arc<dyn Network>, Lock, Option<Opened>),
    factory: Factory,
) -> Result<(Node, Events, impl Future<Output = ()>), Error> {
    config.settings.check().map_err(ConfigError::Invalid)?;
    let recorder = config.record.as_deref().map(Recorder::open).transpose()?;
    let me = Identity::new(config.id, state::next_incarnation(&config)?);
    let saved = store.as_mut().and_then(Opened::take_saved);
    let disk = store.map(Opened::start).transpose()?.map(Disk::new);
    let store = disk.as_ref().map(|disk| disk.store.clone());
    let journal = store.as_ref().map(|store| store.journal().clone());
    let (queues, entries) = Queues::new(config.settings.clone(), me, journal);
    let renewal = Renewal::start(config.tls.clone());
    let renewal = renewal.map_err(|cause| Error::Internal(cause.to_string()))?;
    let reloader = Reloader::new(config.id, config.listing.clone());
    let node = Node(Arc::new(Handle(queues.shared.clone(), renewal, reloader)));
    let host = Host {
        config,
        network,
        lock,
        factory,
        queues,
        recorder,
        disk,
    };
    let task = engine::task(host, me, saved)?;
    Ok((node.clone(), Events::new(node, entries, store), task))
}

/// A handle on a running node. Clones are cheap and share the node.
///
/// The node leaves the cluster once every handle, and its [`Events`], has been dropped.
#[derive(Clone, Debug)]
pub struct Node(Arc<Handle>);

// A panic in a caller cannot leave what the handles share half changed.
impl UnwindSafe for Node {}
impl RefUnwindSafe for Node {}

#[derive(Debug)]
struct Handle(Arc<Shared>, Renewal, Reloader);

impl Drop for Handle {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl Node {
    /// Broadcasts a payload, and waits until every node within reach has delivered it.
    ///
    /// It gives the payload's position among those of this node. If the node stops meanwhile, the
    /// payload may or may not be delivered. Nodes that are cut off get it once they are back, and
    /// [`submit`](Self::submit) can wait for them.
    pub async fn broadcast(&self, payload: impl Into<Bytes>) -> Result<Seq, Error> {
        let seq = self.enqueue(payload).await?;
        self.completed(seq).await.map(|()| seq)
    }

    /// Queues a payload for broadcast, and waits only for room in the queue.
    ///
    /// Queued payloads leave in batches, which is far faster than awaiting each. If the wait is
    /// cancelled, the payload has not been queued.
    pub async fn enqueue(&self, payload: impl Into<Bytes>) -> Result<Seq, Error> {
        self.queue(payload.into(), None).await
    }

    /// Like [`enqueue`](Self::enqueue), and gives a ticket with which to wait until `reach` nodes
    /// have the payload.
    pub async fn submit(&self, payload: impl Into<Bytes>, reach: Reach) -> Result<Ticket, Error> {
        let (request, mut ticket) = self.request(reach)?;
        ticket.seq = self.queue(payload.into(), Some(request)).await?;
        Ok(ticket)
    }

    /// Both ends of a ticket, which has yet to be given its payload's position.
    pub(crate) fn request(&self, reach: Reach) -> Result<(Request, Ticket), Error> {
        reach.check(&lock(&self.shared().published).members)?;
        let (reply, reached) = oneshot::channel();
        let (node, seq) = (self.clone(), Seq(0));
        let request = Request {
            reach,
            reply,
            label: None,
        };
        Ok((request, Ticket { node, seq, reached }))
    }

    async fn queue(&self, payload: Bytes, request: Option<Request>) -> Result<Seq, Error> {
        if payload.len() > MAX_PAYLOAD {
            return Err(Error::TooLarge(payload.len()));
        }
        let seq = self.shared().submit(payload, request).await;
        seq.ok_or_else(|| self.refusal())
    }

    /// Waits until every node within reach has delivered this node's payloads up to `seq`.
    pub async fn completed(&self, seq: Seq) -> Result<(), Error> {
        let reached = self.wait(|progress| (progress.complete >= seq).then_some(()));
        reached.await.ok_or_else(|| self.refusal())
    }

    /// Waits until the node is a member, and gives its id and incarnation.
    pub async fn joined(&self) -> Result<Identity, Error> {
        let joined = self.wait(|progress| progress.joined);
        joined.await.ok_or_else(|| self.refusal())
    }

    /// Finishes the queued broadcasts, tells the others, and stops.
    ///
    /// Keep reading the [`Events`] meanwhile, or drop them.
    pub async fn shutdown(&self) -> Result<(), Error> {
        self.shared().close();
        self.stopped().await
    }

    /// Waits until the node stops. It gives the cause, unless the node left cleanly.
    pub async fn stopped(&self) -> Result<(), Error> {
        let end = self.wait(|progress| progress.end.clone());
        end.await.unwrap_or(Ok(()))
    }

    /// Says that every event up to `bookmark` has been handled, so a durable node will not give it
    /// again after a restart. That reaches the disk with the next commit, or when the store closes.
    ///
    /// It is needed only after [`Events::mark_manually`]. Another node's bookmark is ignored.
    pub fn mark_handled(&self, bookmark: Bookmark) {
        let journal = self.shared().journal.as_ref();
        if let Some(journal) = journal.filter(|journal| journal.life() == bookmark.life) {
            journal.mark_handled(bookmark.events);
        }
    }

    /// Whether this life of a peer is known to have said goodbye. Any other that is down was lost.
    pub fn has_left(&self, peer: Identity) -> bool {
        lock(&self.shared().left).contains(&peer)
    }

    /// The node's phase, its view of the cluster and its counts.
    pub fn status(&self) -> Status {
        let shared = self.shared();
        let Published {
            identity,
            phase,
            members,
        } = lock(&shared.published).clone();
        Status {
            identity,
            phase,
            guarantee: shared.settings.guarantee,
            members,
            metrics: shared.counters.read(),
            retained_bytes: match &shared.journal {
                Some(journal) => journal.figures().retained_bytes as usize,
                None => shared.retained.load(Relaxed),
            },
            store: shared.journal.as_ref().map(Journal::status),
            slow_reader: lock(&shared.readers).slow,
        }
    }

    /// Has the CA, certificate and key files read again now, and the outcome logged.
    ///
    /// The node also looks at them every 2 s. Files that are unsound leave the old ones in use.
    pub fn reload_certificates(&self) {
        self.0.1.request();
    }

    /// Waits until every [`reload_certificates`](Self::reload_certificates) so far has taken effect,
    /// or has found the files unsound.
    pub async fn certificates_reloaded(&self) {
        self.0.1.settled().await;
    }

    /// When the certificate in use, or an intermediate that it needs, expires.
    pub fn certificate_expiry(&self) -> SystemTime {
        self.0.1.expiry()
    }

    pub(crate) fn shared(&self) -> &Shared {
        &self.0.0
    }

    pub(crate) fn reloader(&self) -> &Reloader {
        &self.0.2
    }

    pub(crate) fn outcome(&self) -> Option<Result<(), Error>> {
        self.shared().progress.borrow().end.clone()
    }

    pub(crate) fn refusal(&self) -> Error {
        self.outcome()
            .and_then(Result::err)
            .unwrap_or(Error::ShutDown)
    }

    /// Waits until `pick` finds something, or the node stops.
    async fn wait<T>(&self, pick: impl Fn(&Progress) -> Option<T>) -> Option<T> {
        let mut progress = self.shared().progress.subscribe();
        let settled = progress.wait_for(|now| pick(now).is_some() || now.end.is_some());
        pick(&*settled.await.ok()?)
    }
}
