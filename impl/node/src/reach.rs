//! Waiting until a payload has reached enough nodes.

use std::collections::VecDeque;
use std::str::FromStr;

use tokio::sync::oneshot;
use vcube_proto::node::Machine;
use vcube_proto::{BatchSeq, Seq};

use crate::{Error, Member, Node, Standing};

/// How many nodes must be known to have a payload. Its source is one of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reach {
    /// At least this many.
    Nodes(usize),
    /// More than half of the members that [`All`](Self::All) counts.
    Majority,
    /// Every member. A node that is retired meanwhile stops counting, and one that is added after
    /// the broadcast does not count.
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
    /// Refuses a number that could never be reached. A vacant id may yet start in time.
    pub(crate) fn check(self, ids: &[Member]) -> Result<(), Error> {
        let possible = |id: &&Member| id.standing != Standing::Retired;
        let n = ids.iter().filter(possible).count();
        match self {
            Self::Nodes(wanted) if wanted > n => Err(Error::Reach { wanted, n }),
            _ => Ok(()),
        }
    }

    /// How the wait for this reach ends, if it does.
    fn judge(self, Tally { reached, owed, .. }: Tally) -> Option<Result<usize, Error>> {
        let wanted = match self {
            Self::Nodes(wanted) => wanted,
            Self::Majority => owed / 2 + 1,
            Self::All => owed,
        };
        match reached >= wanted {
            true => Some(Ok(reached)),
            false => (wanted > owed).then_some(Err(Error::OutOfReach { wanted, n: owed })),
        }
    }
}

/// How far one of this node's messages has got. Both counts are of one moment, or a node that was
/// retired in between would stand in for a member that lacks the message.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tally {
    batch: BatchSeq,
    /// The members that are known to have it.
    reached: usize,
    /// The members, but for those that were added after it.
    owed: usize,
}

impl Tally {
    pub fn of(machine: &Machine, batch: BatchSeq) -> Self {
        Self {
            batch,
            reached: machine.reach(batch),
            owed: machine.members_for(batch),
        }
    }
}

/// A payload that [`Node::submit`] has queued. Dropping it does not take the payload back.
#[derive(Debug)]
pub struct Ticket {
    pub(crate) node: Node,
    pub(crate) seq: Seq,
    pub(crate) reached: oneshot::Receiver<Result<usize, Error>>,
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
        self.reached.await.map_err(|_| self.node.refusal())?
    }
}

/// The engine's end of a ticket.
#[derive(Debug)]
pub(crate) struct Request {
    pub reach: Reach,
    pub reply: oneshot::Sender<Result<usize, Error>>,
    /// A small record that a durable node stores in the same commit as the payload.
    pub label: Option<bytes::Bytes>,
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

    pub fn complete(&mut self, last: Seq, tally: Tally) {
        while let Some((_, request)) = self.incomplete.pop_front_if(|(seq, _)| *seq <= last) {
            if let Some(outcome) = request.reach.judge(tally) {
                let _ = request.reply.send(outcome);
                continue;
            }
            // In a long partition, requests that have been given up must not pile up.
            if self.short.len() == self.short.capacity() {
                self.short.retain(|(_, request)| !request.reply.is_closed());
            }
            self.short.push((tally.batch, request));
        }
    }

    pub fn review(&mut self, tally: impl Fn(BatchSeq) -> Tally) {
        let judge = |batch, request: &Request| request.reach.judge(tally(batch));
        let ended = |(batch, request): &mut (_, Request)| judge(*batch, request).is_some();
        for (batch, request) in self.short.extract_if(.., ended) {
            if let Some(outcome) = judge(batch, &request) {
                let _ = request.reply.send(outcome);
            }
        }
    }
}
