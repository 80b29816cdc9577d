//! What goes into a healer's step, and what comes out.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;

use crate::terms::healing::{Envelope, Packet};
use crate::terms::{Id, Identity, MessageId, Seq, Witness};

/// Something that happens to a [`Healer`](super::Healer).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Input {
    /// It starts [`Healer::next_broadcast`](super::Healer::next_broadcast), if there is one.
    Broadcast,
    /// A packet arrives in the session with a life.
    Receive {
        /// The sender.
        from: Identity,
        /// What it says.
        packet: Packet,
        /// If that is a FETCH, the most messages that the answer has room for.
        room: u64,
    },
    /// The session with the latest known life of an id breaks.
    Lost(Id),
    /// A session with a life starts. With a [retired](Identity::retired) one, this is the operator's
    /// word that its id is retired.
    Opened(Identity),
    /// A limit makes it let go of a message, and of all before it. A process with a disk stops short
    /// of its own messages that no other member is known to have.
    Evict(MessageId),
    /// It goes down and comes back with what is on its disk, and with every peer lost.
    Reboot,
    /// It chooses this id as a child no more, unless that is lost or its own.
    Sideline(Id),
    /// It may choose the id again.
    Readmit(Id),
}

/// What a [`Healer`](super::Healer) did in one step.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The packets sent.
    pub sent: Vec<Envelope>,
    /// The messages handed to the application.
    pub delivered: Vec<MessageId>,
    /// The messages that it reports having skipped: the first, and the number of the last.
    pub skipped: Vec<(MessageId, Seq)>,
    /// The messages from which it reports that it has abandoned their streams.
    pub abandoned: Vec<MessageId>,
    /// Whether it stops.
    pub stops: bool,
    /// The notable events.
    pub witnessed: Vec<Witness>,
}

/// What was done, such as `delivers 0:1; sends FETCH 0:2 to 3`.
impl Display for Outcome {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let skips = (self.skipped.iter()).map(|(first, last)| match first.seq == *last {
            true => format!("skips {first}"),
            false => format!("skips {first}-{}", last.0),
        });
        let abandons = (self.abandoned.iter()).map(|m| format!("gives up on {m} and all after it"));
        let delivers = self.delivered.iter().map(|m| format!("delivers {m}"));
        let sends = self.sent.chunk_by(|a, b| a.packet == b.packet).map(|same| {
            let addressees = same.iter().map(|envelope| envelope.to).format(", ");
            format!("sends {} to {addressees}", same[0].packet)
        });
        let stops = self.stops.then(|| "stops".to_owned());
        let all = skips.chain(abandons).chain(delivers).chain(sends);
        write!(f, "{}", all.chain(stops).format("; "))
    }
}
