//! Turns a stream of bytes into frames, with a limit on every count and length.

use std::sync::Arc;

use bytes::{Buf, Bytes, BytesMut, TryGetError};
use vcube_proto::{
    BatchSeq, Identity, Incarnation, Message, MessageId, Notice, Packet, Probe, ProcessId, Seq,
    View,
};

use super::{Frame, Greeting, MAX_BATCH, MAX_FRAME, Nonce, Outlook, WireError, kind};
use crate::{MAX_NODES, MAX_PAYLOAD};

/// The least room offered to a read. Frames below this size are copied out of the buffer, so that
/// a payload which the application keeps does not keep a much larger buffer alive.
const CHUNK: usize = 8 << 10;

impl From<TryGetError> for WireError {
    fn from(_: TryGetError) -> Self {
        Self::Malformed("it ends too soon")
    }
}

/// Holds the bytes that do not make a whole frame yet.
#[derive(Debug, Default)]
pub struct Decoder {
    buffer: BytesMut,
}

impl Decoder {
    /// Where to append bytes. It has room for the rest of the current frame.
    pub fn buffer(&mut self) -> &mut BytesMut {
        let whole = self.length().map_or(0, |length| 4 + length.min(MAX_FRAME));
        let missing = whole.saturating_sub(self.buffer.len());
        self.buffer
            .reserve(if missing == 0 { CHUNK } else { missing });
        &mut self.buffer
    }

    /// Whether a part of a frame has arrived.
    pub fn is_midway(&self) -> bool {
        !self.buffer.is_empty()
    }

    /// The next frame, if all of it has arrived. After an error the stream is of no more use.
    pub fn next_frame(&mut self) -> Result<Option<Frame>, WireError> {
        let length = match self.length() {
            Some(length) if length > MAX_FRAME => return Err(WireError::TooLarge(length)),
            Some(length) if self.buffer.len() >= 4 + length => length,
            _ => return Ok(None),
        };
        self.buffer.advance(4);
        let mut body = if length < CHUNK {
            let copy = Bytes::copy_from_slice(&self.buffer[..length]);
            self.buffer.advance(length);
            copy
        } else {
            self.buffer.split_to(length).freeze()
        };
        let frame = frame(&mut body)?;
        require(body.is_empty(), "it has bytes to spare")?;
        Ok(Some(frame))
    }

    fn length(&self) -> Option<usize> {
        (self.buffer.first_chunk()).map(|&prefix| u32::from_be_bytes(prefix) as usize)
    }
}

fn require(condition: bool, otherwise: &'static str) -> Result<(), WireError> {
    condition
        .then_some(())
        .ok_or(WireError::Malformed(otherwise))
}

fn frame(body: &mut Bytes) -> Result<Frame, WireError> {
    Ok(match body.try_get_u8()? {
        kind::GREETING => Frame::Greeting(Box::new(Greeting {
            from: identity(body)?,
            nonce: Nonce::new(body.try_get_u64()?).ok_or(WireError::Malformed("its nonce is 0"))?,
            your_nonce: Nonce::new(body.try_get_u64()?),
            epoch: body.try_get_u64()?,
            outlook: outlook(body)?,
        })),
        kind::VIEW => Frame::View(outlook(body)?),
        kind::RECEIPT => Frame::Receipt(body.try_get_u64()?),
        kind::TEST => Frame::Probe(Probe::Test),
        kind::REPLY => Frame::Probe(Probe::Reply(view(body)?)),
        kind::TREE => Frame::Packet(body.try_get_u64()?, Packet::Tree(Arc::new(message(body)?))),
        kind::ACK => Frame::Packet(body.try_get_u64()?, Packet::Ack(message_id(body)?)),
        _ => return Err(WireError::Malformed("its kind is unknown")),
    })
}

fn flag(body: &mut Bytes) -> Result<bool, WireError> {
    let byte = body.try_get_u8()?;
    require(byte <= 1, "a flag is neither 0 nor 1")?;
    Ok(byte == 1)
}

fn list<T>(
    body: &mut Bytes,
    limit: usize,
    item: fn(&mut Bytes) -> Result<T, WireError>,
) -> Result<Vec<T>, WireError> {
    let count = usize::from(body.try_get_u16()?);
    require(count <= limit, "a list is too long")?;
    let mut items = Vec::with_capacity(count);
    for _ in 0..count {
        items.push(item(body)?);
    }
    Ok(items)
}

fn identity(body: &mut Bytes) -> Result<Identity, WireError> {
    let id = ProcessId(body.try_get_u32()?);
    Ok(Identity::new(id, Incarnation(body.try_get_u64()?)))
}

fn view(body: &mut Bytes) -> Result<View, WireError> {
    let notice = |body: &mut Bytes| {
        let (process, crashed) = (identity(body)?, flag(body)?);
        Ok(Notice { process, crashed })
    };
    Ok(View::from_iter(list(body, MAX_NODES, notice)?))
}

fn outlook(body: &mut Bytes) -> Result<Outlook, WireError> {
    let (formed, view) = (flag(body)?, view(body)?);
    Ok(Outlook { formed, view })
}

fn message_id(body: &mut Bytes) -> Result<MessageId, WireError> {
    let (source, batch) = (identity(body)?, BatchSeq(body.try_get_u64()?));
    Ok(MessageId { source, batch })
}

fn payload(body: &mut Bytes) -> Result<Bytes, WireError> {
    let length = body.try_get_u32()? as usize;
    require(length <= MAX_PAYLOAD, "a payload is too large")?;
    require(length <= body.len(), "it ends too soon")?;
    Ok(body.split_to(length))
}

fn message(body: &mut Bytes) -> Result<Message, WireError> {
    let (id, first) = (message_id(body)?, Seq(body.try_get_u64()?));
    let roster = list(body, MAX_NODES, identity)?.into_iter().collect();
    Ok(Message::new(
        id,
        first,
        roster,
        list(body, MAX_BATCH, payload)?,
    ))
}
