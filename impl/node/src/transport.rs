//! The tasks that own sockets: they dial, accept, shake hands, and move frames to and from the
//! engine. They decide nothing, and the engine never waits for one of them.

mod convoy;
mod handshake;
mod writer;

use std::future::pending;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep};
use vcube_proto::ProcessId;
use vcube_proto::node::{ConnectionId, Frame, Greeting};

pub(crate) use self::convoy::{Convoys, Turn};
use self::handshake::Greeted;
pub(crate) use self::handshake::{Failure, Patience};
use self::writer::Writer;
use crate::status::Counters;
use crate::tls::Tls;
use crate::wire::{Decoder, Preamble, Version, WireError};

/// How long a connection that the engine has dropped may take over its last frames.
pub(crate) const LINGER: Duration = Duration::from_secs(1);
/// How many frames may wait for a socket before the connection is given up as stuck.
const BACKLOG: usize = 16_384;
/// How often the engine hears of a frame that is slow to arrive.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(10);

/// A frame and, if it is one of several large copies, its place among them.
type Outgoing = (Frame, Option<Turn>);

/// The engine's end of a connection. Dropping it closes the connection, after what was sent.
#[derive(Debug)]
pub(crate) struct Connection {
    pub id: ConnectionId,
    pub peer: ProcessId,
    pub version: Version,
    frames: mpsc::Sender<Outgoing>,
    _release: oneshot::Sender<()>,
}

impl Connection {
    /// Says whether the connection took the frame. If not, it must be dropped.
    pub fn send(&self, frame: Frame, turn: Option<Turn>) -> bool {
        self.frames.try_send((frame, turn)).is_ok()
    }
}

/// What the tasks tell the engine.
#[derive(Debug)]
pub(crate) enum Input {
    /// A peer has proved its id. If we did not dial, it awaits our greeting.
    Greeted {
        greeting: Box<Greeting>,
        /// The epoch of our own greeting, if we dialled.
        dialled: Option<u64>,
        connection: Connection,
    },
    /// Bytes have arrived: these frames, and perhaps a part of the next.
    Received {
        peer: ProcessId,
        connection: ConnectionId,
        frames: Vec<Frame>,
        midway: bool,
    },
    Closed(ProcessId, ConnectionId, io::Error),
    /// A peer's name has an address beyond this host.
    Remote(ProcessId),
    DialFailed(ProcessId, Failure),
    /// Someone connected and failed the handshake.
    Refused(SocketAddr, Failure),
}

/// What all the tasks of one node share.
pub(crate) struct Transport {
    pub me: ProcessId,
    pub tls: Tls,
    pub preamble: Preamble,
    /// Whether an id past the founders has started or is retired, so that version 2 is refused.
    pub has_grown: AtomicBool,
    pub patience: Patience,
    pub inbox: mpsc::Sender<Input>,
    pub counters: Arc<Counters>,
    pub next_id: AtomicU64,
}

impl Transport {
    async fn tell(&self, input: Input) {
        // An engine that has stopped has no use for the news.
        let _ = self.inbox.send(input).await;
    }

    async fn serve(&self, greeted: Greeted, dialled: Option<u64>) {
        let Greeted {
            stream,
            decoder,
            greeting,
            version,
        } = greeted;
        let peer = greeting.from.id;
        let id = ConnectionId(self.next_id.fetch_add(1, Relaxed));
        let (frames, outgoing) = mpsc::channel(BACKLOG);
        let (_release, released) = oneshot::channel();
        let connection = Connection {
            id,
            peer,
            version,
            frames,
            _release,
        };
        self.tell(Input::Greeted {
            greeting,
            dialled,
            connection,
        })
        .await;

        // Only the reader ends the connection: after a failed write the peer's last frames may
        // still be there to read, and closing with bytes unread could destroy our own last frames.
        let (reader, writer) = tokio::io::split(stream);
        let writing = async {
            let _ = Writer::new(writer, &self.counters).run(outgoing).await;
            pending().await
        };
        let lingering = async {
            let _ = released.await;
            sleep(LINGER).await;
        };
        tokio::select! {
            biased;
            () = writing => {}
            Err(error) = self.read(reader, decoder, peer, id) => {
                self.tell(Input::Closed(peer, id, error)).await;
            }
            () = lingering => {}
        }
    }

    async fn read(
        &self,
        mut reader: impl AsyncRead + Unpin,
        mut decoder: Decoder,
        peer: ProcessId,
        connection: ConnectionId,
    ) -> io::Result<()> {
        let mut reported = Instant::now();
        loop {
            let mut frames = Vec::new();
            while let Some(frame) = decoder.next_frame()? {
                frames.push(frame);
            }
            let midway = decoder.is_midway();
            if !frames.is_empty() || (midway && reported.elapsed() >= PROGRESS_INTERVAL) {
                reported = Instant::now();
                self.tell(Input::Received {
                    peer,
                    connection,
                    frames,
                    midway,
                })
                .await;
            }
            let size = fill(&mut reader, &mut decoder).await?;
            self.counters.bytes_received.add(size);
        }
    }
}

async fn fill(reader: &mut (impl AsyncRead + Unpin), decoder: &mut Decoder) -> io::Result<usize> {
    match reader.read_buf(decoder.buffer()).await? {
        0 => Err(io::ErrorKind::UnexpectedEof.into()),
        size => Ok(size),
    }
}

impl From<WireError> for io::Error {
    fn from(error: WireError) -> Self {
        Self::new(io::ErrorKind::InvalidData, error)
    }
}
