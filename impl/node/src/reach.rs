//! Waiting until a payload has reached enough nodes.

use std::collections::VecDeque;
use std::str::FromStr;

use tokio::sync::oneshot;
use vcube_proto::{BatchSeq, Seq};

use crate::{Error, Node};

/// How many nodes must be known to have a payload. Its source is one of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reach {
    /// At least this many.
    Nodes(usize),
    /// More than half of those in the cluster file.
    Majority,
    /// All of those in the cluster file.
    All,
}

/// However many can be reached, as with [`Node::broadcast`].
impl Default for Reach {
    fn default() -> Self {
        Self::Nodes(1)
    }
}

/// Why a text is not a [`Reach`].
#[derive(Clone, Debug, thiserror::Error)]
#[error("reach must be `majority`, `all` or a number of nodes from 1")]
#[non_exhaustive]
pub struct ReachError;

impl FromStr for Reach {
    type Err = ReachError;

    fn from_str(text: &str) -> Result<Self, ReachError> {
        match text.trim().to_ascii_lowercase().as_str() {
            "majority" => Ok(Self::Majority),
            "all" => Ok(Self::All),
            number => match number.parse() {
                Ok(count @ 1..) => Ok(Self::Nodes(count)),
                _ => Err(ReachError),
            },
        }
    }
}

impl Reach {
    pub(crate) fn count(self, n: usize) -> Result<usize, Error> {
        match self {
            Self::Nodes(wanted) if wanted > n => Err(Error::Reach { wanted, n }),
            Self::Nodes(wanted) => Ok(wanted),
            Self::Majority => Ok(n / 2 + 1),
            Self::All => Ok(n),
        }
    }
}

/// A payload that [`Node::submit`] has queued. Dropping it does not take the payload back.
#[derive(Debug)]
pub struct Ticket {
    pub(crate) node: Node,
    pub(crate) seq: Seq,
    pub(crate) reached: oneshot::Receiver<usize>,
}

impl Ticket {
    /// The payload's position among those of its node.
    pub fn seq(&self) -> Seq {
        self.seq
    }

    /// Waits until the broadcast is complete and has its reach, and says how many nodes are known to
    /// have the payload.
    ///
    /// While too few can be reached it waits, and the node carries on. A node that restarts is not
    /// owed older payloads, so the wait may never end: put a timeout on it.
    pub async fn wait(self) -> Result<usize, Error> {
        self.reached.await.map_err(|_| self.node.refusal())
    }
}

/// The engine's end of a ticket.
#[derive(Debug)]
pub(crate) struct Request {
    pub wanted: usize,
    pub reply: oneshot::Sender<usize>,
}

#[derive(Debug, Default)]
pub(crate) struct Tickets {
    /// In order: those whose broadcasts are not complete.
    pub incomplete: VecDeque<(Seq, Request)>,
    /// Those whose broadcasts have reached too few.
    short: Vec<(BatchSeq, Request)>,
}

impl Tickets {
    /// Takes requests for messages that are complete already. The next review judges them.
    pub fn adopt(&mut self, requests: Vec<(BatchSeq, Request)>) {
        self.short.retain(|(_, request)| !request.reply.is_closed());
        self.short.extend(requests);
    }

    pub fn complete(&mut self, batch: BatchSeq, last: Seq, reach: usize) {
        while let Some((_, request)) = self.incomplete.pop_front_if(|(seq, _)| *seq <= last) {
            if reach >= request.wanted {
                let _ = request.reply.send(reach);
                continue;
            }
            // In a long partition, requests that have been given up must not pile up.
            if self.short.len() == self.short.capacity() {
                self.short.retain(|(_, request)| !request.reply.is_closed());
            }
            self.short.push((batch, request));
        }
    }

    pub fn review(&mut self, reach: impl Fn(BatchSeq) -> usize) {
        let met = |(batch, request): &mut (_, Request)| reach(*batch) >= request.wanted;
        for (batch, request) in self.short.extract_if(.., met) {
            let _ = request.reply.send(reach(batch));
        }
    }
}
