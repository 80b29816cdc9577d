//! What a broadcaster asks of its caller.

use std::sync::Arc;

use crate::{Envelope, Identity, Message, MessageId, Notice, Record, Seq};

/// One output of a [`Broadcaster`](crate::Broadcaster). Carry them out in the order given.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Action {
    /// Send a packet. It may be dropped only if its receiver has crashed.
    ///
    /// A roster can name an incarnation that no live detector has heard of, and whose crash none
    /// would report. So give the detector [`Notice::alive`] of the receiver as well.
    Send(Envelope),
    /// Hand the message's [payloads](Message::deliveries) to the application.
    Deliver(Arc<Message>),
    /// The first delivery from `source` comes next. Nothing before `first` will be delivered.
    StreamStart {
        /// Whose stream it is.
        source: Identity,
        /// Always 1 at a founder. A restarted process is not owed older payloads.
        first: Seq,
    },
    /// Every live process on the message's roster has delivered it, and all before it.
    Complete {
        /// A message of this process.
        message: MessageId,
        /// The position of its last payload.
        last: Seq,
    },
    /// This restarted process is a member: it will deliver every broadcast that starts from now.
    Joined,
    /// The view has changed, by a notice or by an announcement. Tell the detector.
    ViewChanged(Notice),
    /// Append a line to the recording. It must be written before any later packet leaves.
    Record(Box<Record>),
}
