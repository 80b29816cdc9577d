//! The stream of deliveries and membership events.

mod durable;

use std::future::poll_fn;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use futures_util::Stream;
use tokio::sync::mpsc;
use vcube_proto::{Identity, Seq};

use self::durable::Durable;
use crate::queues::Entry;
use crate::store::Store;
use crate::{Bookmark, Error, Node};

/// One payload, from one life of one node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivery {
    /// Who broadcast it: an id and an incarnation.
    pub source: Identity,
    /// Its position among the payloads of `source`, from 1.
    pub seq: Seq,
    /// What was broadcast. It shares memory with its batch, so copy it to keep it for long.
    pub payload: Bytes,
}

/// Something that happened at a node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A payload. Those of one source come in order and once, with no gap that [`Event::Gap`] has
    /// not reported.
    Delivery(Delivery),
    /// The first delivery from `source` comes next.
    StreamStart {
        /// Whose stream it is.
        source: Identity,
        /// Where it starts. That is 1, unless this node has restarted since the stream began.
        first: Seq,
    },
    /// This node is a member, as this identity. It delivers every broadcast that starts from now.
    Joined(Identity),
    /// A peer is up: it was there when this node started, has restarted, or is back.
    PeerUp(Identity),
    /// A peer has left or been lost, and [`Node::has_left`] says which. Its payloads may still be
    /// delivered, and one that was lost may come back.
    PeerDown(Identity),
    /// These payloads will never be delivered, because no node within reach retains them. It comes
    /// only with [`OnGap::Skip`](crate::OnGap::Skip).
    Gap {
        /// Whose stream it is.
        source: Identity,
        /// The first that was missed.
        first: Seq,
        /// The last that was missed.
        last: Seq,
    },
    /// Nothing more from `source` will be delivered, because no node within reach retains its next
    /// payload. It comes only with [`OnGap::Stop`](crate::OnGap::Stop), under which either this
    /// node or the source then stops.
    Abandoned {
        /// Whose stream it is.
        source: Identity,
        /// The first payload that will never be delivered.
        first: Seq,
    },
    /// An id past the founders is a member. A node says so once in each of its own runs.
    MemberAdded(Identity),
    /// An id is retired, and this is its last life that this node knew of. A node says so once in
    /// each of its own runs. The retired node's payloads may still be delivered.
    MemberRetired(Identity),
}

impl Event {
    /// Whether a durable node stores it. News of the members holds only for the boot that has it.
    pub(crate) fn is_journaled(&self) -> bool {
        matches!(
            self,
            Self::Delivery(_)
                | Self::StreamStart { .. }
                | Self::Gap { .. }
                | Self::Abandoned { .. }
        )
    }
}

/// A node's events, in order. It is also a [`Stream`], which ends after its first error.
///
/// Read it in a task of its own. While it is not read, every broadcast in the cluster waits, and
/// after the stall limit this node is fenced. Dropping it discards all further events.
///
/// A node with [`Storage::Disk`](crate::Storage::Disk) discards no delivery. It starts with those
/// that it has given before and that were not *handled*, or never gave. An event counts as handled
/// when [`recv`](Self::recv) is next called, unless you [`mark_manually`](Self::mark_manually).
/// After a crash, the last that were handled may come again. The node's store stays open until the
/// node has stopped and its events have ended or been dropped, which waits for one last write.
#[derive(Debug)]
pub struct Events {
    node: Node,
    entries: mpsc::UnboundedReceiver<Entry>,
    /// The entry that is being taken apart, and how many of its events have been taken.
    current: Option<(Entry, usize)>,
    ended: bool,
    durable: Option<Durable>,
}

impl UnwindSafe for Events {}
impl RefUnwindSafe for Events {}

impl Events {
    pub(crate) fn new(
        node: Node,
        entries: mpsc::UnboundedReceiver<Entry>,
        store: Option<Store>,
    ) -> Self {
        Self {
            node,
            entries,
            current: None,
            ended: false,
            durable: store.map(Durable::new),
        }
    }

    /// Waits for the next event. Cancelling the wait loses none.
    ///
    /// Once the node has stopped and every event has been taken, it gives `None` if the node left
    /// cleanly, and otherwise the cause.
    pub async fn recv(&mut self) -> Result<Option<Event>, Error> {
        poll_fn(|context| self.poll_recv(context)).await
    }

    /// The next event, if one is ready. It marks no earlier one as handled.
    pub fn try_recv(&mut self) -> Option<Event> {
        match self.poll_leftover(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(Ok(None)) => self.take_queued(),
            Poll::Ready(Ok(leftover)) => leftover,
            Poll::Ready(Err(_)) | Poll::Pending => None,
        }
    }

    /// From now on an event counts as handled only by [`Node::mark_handled`], and the store stays
    /// open until this is dropped. A node without a disk ignores marks.
    pub fn mark_manually(&mut self) {
        if let Some(durable) = &mut self.durable {
            durable.is_manual = true;
        }
    }

    /// The place just after the last event that has been taken, for [`Node::mark_handled`].
    pub fn bookmark(&self) -> Bookmark {
        (self.durable.as_ref()).map_or_else(Bookmark::default, Durable::bookmark)
    }

    fn take_queued(&mut self) -> Option<Event> {
        let (entry, index) = match self.current.take() {
            Some(current) => current,
            None => (self.entries.try_recv().ok()?, 0),
        };
        Some(self.take(entry, index))
    }

    /// Says that the application is getting on with the events that it has taken, which restarts
    /// the stall limit as taking another would.
    pub fn report_progress(&self) {
        self.node.shared().taken.add(1);
    }

    fn poll_recv(&mut self, context: &mut Context<'_>) -> Poll<Result<Option<Event>, Error>> {
        self.durable.iter().for_each(Durable::asked);
        if let Some(leftover) = ready!(self.poll_leftover(context))? {
            return Poll::Ready(Ok(Some(leftover)));
        }
        if let Some((entry, index)) = self.current.take() {
            return Poll::Ready(Ok(Some(self.take(entry, index))));
        }
        Poll::Ready(match ready!(self.entries.poll_recv(context)) {
            Some(entry) => Ok(Some(self.take(entry, 0))),
            None => {
                self.durable.iter_mut().for_each(Durable::ended);
                self.node.outcome().unwrap_or(Ok(())).map(|()| None)
            }
        })
    }

    fn poll_leftover(&mut self, context: &mut Context<'_>) -> Poll<Result<Option<Event>, Error>> {
        let Some(durable) = &mut self.durable else {
            return Poll::Ready(Ok(None));
        };
        let leftover = ready!(durable.poll_leftover(context))?;
        leftover.iter().for_each(|_| self.report_progress());
        Poll::Ready(Ok(leftover))
    }

    fn take(&mut self, entry: Entry, index: usize) -> Event {
        let (event, count) = match &entry {
            Entry::Event(event) => (event.clone(), 1),
            Entry::Batch(message) => {
                let delivery = Delivery {
                    source: message.id.source,
                    seq: Seq(message.first.0 + index as u64),
                    payload: message.payloads[index].clone(),
                };
                (Event::Delivery(delivery), message.payloads.len())
            }
        };
        if let Some(durable) = &self.durable {
            durable.taken(&event);
        }
        let shared = self.node.shared();
        shared.taken.add(1);
        if index + 1 < count {
            self.current = Some((entry, index + 1));
        } else {
            shared.release(&entry);
        }
        event
    }
}

impl Stream for Events {
    type Item = Result<Event, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.ended {
            return Poll::Ready(None);
        }
        let next = ready!(self.poll_recv(context));
        self.ended = next.is_err();
        Poll::Ready(next.transpose())
    }
}

impl Drop for Events {
    fn drop(&mut self) {
        self.entries.close();
        while self.take_queued().is_some() {}
    }
}
