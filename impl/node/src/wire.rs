//! The bytes that nodes exchange inside TLS. `docs/wire.md` is the specification.

mod decode;
#[cfg(test)]
mod tests;

use bytes::{BufMut, Bytes};
use vcube_proto::{Guarantee, Identity, Message, MessageId, Packet, Probe, View};

pub use self::decode::Decoder;
use crate::MAX_PAYLOAD;
use crate::config::spelling;

const MAGIC: [u8; 4] = *b"VCUB";
const VERSION: u16 = 1;

/// The most payloads in one message.
pub const MAX_BATCH: usize = 4096;
/// The largest frame: a full batch, with its lengths, its roster and its header.
const MAX_FRAME: usize = MAX_PAYLOAD + (64 << 10);

mod kind {
    pub const GREETING: u8 = 1;
    pub const VIEW: u8 = 2;
    pub const RECEIPT: u8 = 3;
    pub const TEST: u8 = 4;
    pub const REPLY: u8 = 5;
    pub const TREE: u8 = 6;
    pub const ACK: u8 = 7;
}

/// Why a peer's bytes were refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WireError {
    #[error("it does not speak the vcube protocol")]
    Magic,
    #[error("it speaks wire version {0}, and this node speaks version {VERSION}")]
    Version(u16),
    #[error("its cluster file lists {theirs} nodes, and ours lists {ours}")]
    Size { theirs: u32, ours: u32 },
    #[error("its guarantee is not `{}`, as ours is", spelling(*.0))]
    Guarantee(Guarantee),
    #[error("it sent a frame of {0} bytes, and the limit is {MAX_FRAME}")]
    TooLarge(usize),
    #[error("it sent a malformed frame: {0}")]
    Malformed(&'static str),
}

/// What both ends must agree on. Each sends its own before any frame.
#[derive(Clone, Copy, Debug)]
pub struct Preamble {
    pub n: u32,
    pub guarantee: Guarantee,
}

impl Preamble {
    /// The magic and the version, which every later version will keep.
    pub const STABLE: usize = 6;
    pub const SIZE: usize = 11;

    pub fn encode(self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        out.put_u16(VERSION);
        out.put_u32(self.n);
        out.put_u8((self.guarantee == Guarantee::Reliable).into());
        out
    }

    pub fn check_version([magic @ .., high, low]: [u8; Self::STABLE]) -> Result<(), WireError> {
        match u16::from_be_bytes([high, low]) {
            _ if magic != MAGIC => Err(WireError::Magic),
            VERSION => Ok(()),
            other => Err(WireError::Version(other)),
        }
    }

    pub fn check_terms(self, terms: [u8; Self::SIZE - Self::STABLE]) -> Result<(), WireError> {
        let [n @ .., reliable] = terms;
        let (theirs, ours) = (u32::from_be_bytes(n), self.n);
        if theirs != ours {
            Err(WireError::Size { theirs, ours })
        } else if reliable != u8::from(self.guarantee == Guarantee::Reliable) {
            Err(WireError::Guarantee(self.guarantee))
        } else {
            Ok(())
        }
    }
}

/// A random number that tells two processes apart, should they claim one identity. Never 0.
pub type Nonce = std::num::NonZeroU64;

/// What a node knows of the cluster.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outlook {
    /// The cluster has formed, so a node that is missing has crashed, and is not merely late.
    pub formed: bool,
    pub view: View,
}

/// The first frame in each direction. The dialler's comes first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Greeting {
    pub from: Identity,
    pub nonce: Nonce,
    /// The nonce of the receiver's latest incarnation in `outlook`, if the sender has met it.
    pub your_nonce: Option<Nonce>,
    /// Orders the connections between two nodes: the highest that the sender has used or seen.
    pub epoch: u64,
    pub outlook: Outlook,
}

/// The unit of a connection, after the preamble.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    /// Who the sender is.
    Greeting(Box<Greeting>),
    /// What the sender knows. It comes ahead of every packet that it has shaped.
    View(Outlook),
    /// How many packets the sender has received on this link, over all of its connections.
    Receipt(u64),
    /// A test by the failure detector, or its reply.
    Probe(Probe),
    /// A packet of the broadcast, and its position on the link, from 0.
    Packet(u64, Packet),
}

impl Frame {
    /// Appends the frame, with its length in front.
    pub fn encode(&self, out: &mut Vec<u8>) {
        for payload in self.encode_head(out) {
            put_payload(out, payload);
        }
    }

    /// Appends all of the frame but its payloads. Each of those must follow by [`put_payload`],
    /// which lets a writer send a large frame piece by piece.
    pub(crate) fn encode_head(&self, out: &mut Vec<u8>) -> &[Bytes] {
        let start = out.len();
        out.put_u32(0);
        match self {
            Self::Greeting(greeting) => {
                out.put_u8(kind::GREETING);
                put_identity(out, greeting.from);
                out.put_u64(greeting.nonce.get());
                out.put_u64(greeting.your_nonce.map_or(0, Nonce::get));
                out.put_u64(greeting.epoch);
                put_outlook(out, &greeting.outlook);
            }
            Self::View(outlook) => {
                out.put_u8(kind::VIEW);
                put_outlook(out, outlook);
            }
            Self::Receipt(count) => {
                out.put_u8(kind::RECEIPT);
                out.put_u64(*count);
            }
            Self::Probe(Probe::Test) => out.put_u8(kind::TEST),
            Self::Probe(Probe::Reply(view)) => {
                out.put_u8(kind::REPLY);
                put_view(out, view);
            }
            Self::Packet(number, Packet::Tree(message)) => {
                out.put_u8(kind::TREE);
                out.put_u64(*number);
                put_message_head(out, message);
            }
            Self::Packet(number, Packet::Ack(id)) => {
                out.put_u8(kind::ACK);
                out.put_u64(*number);
                put_message_id(out, *id);
            }
        }
        let payloads = match self {
            Self::Packet(_, Packet::Tree(message)) => &message.payloads[..],
            _ => &[],
        };
        let rest: usize = payloads.iter().map(|payload| 4 + payload.len()).sum();
        let length = (out.len() - start - 4 + rest) as u32;
        out[start..start + 4].copy_from_slice(&length.to_be_bytes());
        payloads
    }
}

pub fn put_payload(out: &mut Vec<u8>, payload: &[u8]) {
    out.put_u32(payload.len() as u32);
    out.extend_from_slice(payload);
}

fn put_identity(out: &mut Vec<u8>, process: Identity) {
    out.put_u32(process.id.0);
    out.put_u64(process.incarnation.0);
}

fn put_message_id(out: &mut Vec<u8>, id: MessageId) {
    put_identity(out, id.source);
    out.put_u64(id.batch.0);
}

fn put_outlook(out: &mut Vec<u8>, outlook: &Outlook) {
    out.put_u8(outlook.formed.into());
    put_view(out, &outlook.view);
}

fn put_view(out: &mut Vec<u8>, view: &View) {
    out.put_u16(view.iter().len() as u16);
    for notice in view.iter() {
        put_identity(out, notice.process);
        out.put_u8(notice.crashed.into());
    }
}

fn put_message_head(out: &mut Vec<u8>, message: &Message) {
    put_message_id(out, message.id);
    out.put_u64(message.first.0);
    out.put_u16(message.roster.iter().count() as u16);
    for process in message.roster.iter() {
        put_identity(out, process);
    }
    out.put_u16(message.payloads.len() as u16);
}
