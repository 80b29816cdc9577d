//! The bytes that nodes exchange inside TLS. `docs/cluster/wire-format.md` is the specification.

mod decode;
mod encode;
#[cfg(test)]
mod tests;

use bytes::BufMut;
use vcube_proto::{Guarantee, ProcessId};

pub use self::decode::Decoder;
pub use self::encode::encode;
pub(crate) use self::encode::{encode_head, put_payload};
use crate::config::spelling;

const MAGIC: [u8; 4] = *b"VCUB";

/// What is spoken on one connection. Every frame has the same bytes in both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    /// That of a peer which offers no ALPN. It knows only the founders.
    Two = 2,
    /// Frames may name ids past the founders.
    Three = 3,
}

impl Version {
    /// What a node offers by ALPN, the newest first.
    pub const OFFERS: [&[u8]; 2] = [b"vcube/3", b"vcube/2"];

    pub fn agreed(alpn: Option<&[u8]>) -> Self {
        match alpn == Some(Self::OFFERS[0]) {
            true => Self::Three,
            false => Self::Two,
        }
    }
}

/// The most payloads in one message.
pub const MAX_BATCH: usize = 4096;
/// The largest frame. One with payloads stays near 1 MiB, but a HAVE lists every stream, and for each
/// what every node is known to hold.
const MAX_FRAME: usize = 32 << 20;

mod kind {
    pub const GREETING: u8 = 1;
    pub const REPORT: u8 = 2;
    pub const RECEIPT: u8 = 3;
    pub const TEST: u8 = 4;
    pub const TREE: u8 = 5;
    pub const ACK: u8 = 6;
    pub const HAVE: u8 = 7;
    pub const FETCH: u8 = 8;
    pub const DATA: u8 = 9;
    pub const REFUSAL: u8 = 10;
    pub const DISMISS: u8 = 11;
}

/// Why a peer's bytes were refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WireError {
    #[error("it does not speak the vcube protocol")]
    Magic,
    #[error(
        "it speaks wire version {0}, and this node speaks versions 2 and 3; to upgrade, stop \
         every node of the older version and then start them all on the newer"
    )]
    Version(u16),
    #[error(
        "node {0} speaks wire version 2, which cannot take the nodes that were added to this \
         cluster; upgrade vcube there, and give it the new cluster file"
    )]
    Outdated(ProcessId),
    #[error(
        "its cluster file lists {theirs} nodes, and ours lists {ours}, not counting those with \
         `added = true`; `vcube cluster add` grows a cluster"
    )]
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
    /// The number of founders.
    pub n: u32,
    pub guarantee: Guarantee,
}

impl Preamble {
    /// The magic and the version, which every later version will keep.
    pub const STABLE: usize = 6;
    pub const SIZE: usize = 11;

    pub fn encode(self, version: Version) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        out.put_u16(version as u16);
        out.put_u32(self.n);
        out.put_u8((self.guarantee == Guarantee::Reliable).into());
        out
    }

    pub fn check_version(
        [magic @ .., high, low]: [u8; Self::STABLE],
        agreed: Version,
    ) -> Result<(), WireError> {
        match u16::from_be_bytes([high, low]) {
            _ if magic != MAGIC => Err(WireError::Magic),
            version if version == agreed as u16 => Ok(()),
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
