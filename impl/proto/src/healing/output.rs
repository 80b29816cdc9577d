//! What a healer asks of its caller.

use std::sync::Arc;

use super::{Packet, Write};
use crate::{Identity, Message, MessageId, Record, Seq};

/// One output of a [`Healer`](super::Healer). Carry them out in the order given.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Output {
    /// Send a packet in the session with a life, opening a connection if need be.
    Send {
        /// The only life that may be handed the packet.
        to: Identity,
        /// What to send.
        packet: Packet,
    },
    /// Hand the message's [payloads](Message::deliveries) to the application.
    Deliver(Arc<Message>),
    /// The first delivery from `source` comes next. Nothing before `first` will be delivered.
    StreamStart {
        /// Whose stream it is.
        source: Identity,
        /// 1 at a founder, unless it has reported a gap.
        first: Seq,
    },
    /// The message's tree is done, among the processes that it could reach.
    Complete {
        /// A message of this process.
        message: MessageId,
        /// The position of its last payload.
        last: Seq,
        /// How many processes are known to have delivered it, this one included.
        reach: u32,
    },
    /// [`Healer::reach`](super::Healer::reach) may have other answers now.
    ReachChanged,
    /// This restarted process has announced itself to all that it could reach.
    Joined,
    /// A later life of an id is known. The session with the earlier one is over, and the later one
    /// is not lost, unless it says that the id is retired.
    Life(Identity),
    /// Under [`OnGap::Skip`](super::OnGap::Skip): these payloads will never be delivered.
    Gap {
        /// Whose they are.
        source: Identity,
        /// The first of them.
        first: Seq,
        /// The last of them.
        last: Seq,
    },
    /// Under [`OnGap::Stop`](super::OnGap::Stop): nothing more of this stream will be delivered.
    Abandoned {
        /// Whose stream it is.
        source: Identity,
        /// The first payload that is missing.
        first: Seq,
    },
    /// This process must stop. Further inputs do nothing.
    Stop(StopCause),
    /// Append a line to the recording. It must be written before any later packet leaves.
    Record(Box<Record>),
    /// Store this. No later output but a record may take effect until it has been synced.
    Write(Box<Write>),
    /// Read the stored messages that directly follow this one, as many as one DATA takes, and pass
    /// them to [`Healer::handle_loaded`](super::Healer::handle_loaded).
    Load(MessageId),
}

/// Why a process stops. A peer that goes on has given it leave to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum StopCause {
    /// It lacks a message that the larger side has, and no longer retains.
    #[error(
        "it missed the payloads of process {of} from {first} on, and no process within reach \
         still retains them, so going on would leave a gap"
    )]
    Missed {
        /// Whose payloads they are.
        of: Identity,
        /// The first of them.
        first: Seq,
    },
    /// The larger side lacks one of its messages, which nobody retains, and takes no more of them.
    #[error(
        "the larger side missed some of its payloads, and no process within reach still retains \
         them, so going on would leave a gap"
    )]
    Unheard,
}
