//! The tasks that own sockets: they dial, accept, shake hands, and move frames to and from the
//! engine. They decide nothing, and the engine never waits for one of them.

use std::future::pending;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsStream;
use vcube_proto::ProcessId;

use crate::Address;
use crate::net::{Network, Socket};
use crate::status::Counters;
use crate::tls::Tls;
use crate::wire::{Decoder, Frame, Greeting, Preamble, WireError, put_payload};

/// How long a connection that the engine has dropped may take over its last frames.
pub(crate) const LINGER: Duration = Duration::from_secs(1);
/// How many lists of frames may wait for a socket before the connection is given up as stuck.
const BACKLOG: usize = 8192;
/// Frames leave in writes of about this size, which stay in the cache and fit rustls's buffer.
const WRITE_SIZE: usize = 60 << 10;
/// How often the engine hears of a frame that is slow to arrive.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ConnectionId(u64);

/// The engine's end of a connection. Dropping it closes the connection, after what was sent.
#[derive(Debug)]
pub(crate) struct Connection {
    pub id: ConnectionId,
    frames: mpsc::Sender<Vec<Frame>>,
    _release: oneshot::Sender<()>,
}

impl Connection {
    /// Says whether the connection took the frames. If not, it must be dropped.
    pub fn send(&self, frames: Vec<Frame>) -> bool {
        self.frames.try_send(frames).is_ok()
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
    DialFailed(ProcessId, io::Error),
    /// Someone connected and failed the handshake.
    Refused(SocketAddr, io::Error),
}

/// What all the tasks of one node share.
pub(crate) struct Transport {
    pub me: ProcessId,
    pub tls: Tls,
    pub preamble: Preamble,
    /// The time allowed for connecting and shaking hands.
    pub patience: Duration,
    pub inbox: mpsc::Sender<Input>,
    pub counters: Arc<Counters>,
    pub next_id: AtomicU64,
}

/// A connection whose other end has been authenticated and has greeted us.
struct Greeted {
    stream: TlsStream<Socket>,
    decoder: Decoder,
    greeting: Box<Greeting>,
}

impl Transport {
    /// Dials, and serves the connection until it ends.
    pub async fn dial(
        self: Arc<Self>,
        network: Arc<dyn Network>,
        (peer, address): (ProcessId, Address),
        greeting: Greeting,
    ) {
        let epoch = greeting.epoch;
        let handshake = async {
            let socket = network.connect(&address).await?;
            // Holding on to the network would keep the port open while the node leaves.
            drop(network);
            let stream = self.tls.connect(peer, socket).await?;
            let greeted = self.greet(stream, Some(greeting)).await?;
            if greeted.greeting.from.id != peer {
                return Err(invalid("it answered as another node"));
            }
            Ok(greeted)
        };
        match self.in_time(handshake).await {
            Ok(greeted) => self.serve(greeted, Some(epoch)).await,
            Err(error) => self.tell(Input::DialFailed(peer, error)).await,
        }
    }

    /// Answers a dial, and serves the connection until it ends.
    pub async fn answer(
        self: Arc<Self>,
        (socket, from): (Socket, SocketAddr),
        handshaking: OwnedSemaphorePermit,
    ) {
        let handshake = async { self.greet(self.tls.accept(socket).await?, None).await };
        match self.in_time(handshake).await {
            Ok(greeted) => {
                drop(handshaking);
                self.serve(greeted, None).await;
            }
            Err(error) => self.tell(Input::Refused(from, error)).await,
        }
    }

    async fn in_time<T>(&self, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        let late = |_| io::Error::new(io::ErrorKind::TimedOut, "the handshake timed out");
        timeout(self.patience, work).await.map_err(late)?
    }

    async fn tell(&self, input: Input) {
        // An engine that has stopped has no use for the news.
        let _ = self.inbox.send(input).await;
    }

    async fn greet(
        &self,
        mut stream: TlsStream<Socket>,
        ours: Option<Greeting>,
    ) -> io::Result<Greeted> {
        let mut opening = self.preamble.encode();
        if let Some(greeting) = ours {
            Frame::Greeting(Box::new(greeting)).encode(&mut opening);
        }
        stream.write_all(&opening).await?;
        stream.flush().await?;

        let mut version = [0; Preamble::STABLE];
        stream.read_exact(&mut version).await?;
        Preamble::check_version(version)?;
        let mut terms = [0; Preamble::SIZE - Preamble::STABLE];
        stream.read_exact(&mut terms).await?;
        self.preamble.check_terms(terms)?;

        let mut decoder = Decoder::default();
        let greeting = loop {
            match decoder.next_frame()? {
                Some(Frame::Greeting(greeting)) => break greeting,
                Some(_) => return Err(invalid("it did not start with a greeting")),
                None => fill(&mut stream, &mut decoder).await?,
            };
        };
        let id = greeting.from.id;
        if !self.tls.verify(&stream, id) {
            let cause = format!("it claims to be node {id}, but its certificate is another's");
            return Err(invalid(cause));
        }
        if id == self.me || id.0 >= self.preamble.n {
            return Err(invalid(format!(
                "it is node {id}, which is not a peer of this node"
            )));
        }
        Ok(Greeted {
            stream,
            decoder,
            greeting,
        })
    }

    async fn serve(&self, greeted: Greeted, dialled: Option<u64>) {
        let Greeted {
            stream,
            decoder,
            greeting,
        } = greeted;
        let (peer, id) = (
            greeting.from.id,
            ConnectionId(self.next_id.fetch_add(1, Relaxed)),
        );
        let (frames, outgoing) = mpsc::channel(BACKLOG);
        let (_release, released) = oneshot::channel();
        let connection = Connection {
            id,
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
            let _ = self.write(writer, outgoing).await;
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

    async fn write(
        &self,
        mut writer: impl AsyncWrite + Unpin,
        mut outgoing: mpsc::Receiver<Vec<Frame>>,
    ) -> io::Result<()> {
        let (mut lists, mut bytes) = (Vec::new(), Vec::new());
        while outgoing.recv_many(&mut lists, 64).await > 0 {
            for frame in lists.drain(..).flatten() {
                for payload in frame.encode_head(&mut bytes) {
                    put_payload(&mut bytes, payload);
                    if bytes.len() >= WRITE_SIZE {
                        self.write_out(&mut writer, &mut bytes).await?;
                    }
                }
            }
            self.write_out(&mut writer, &mut bytes).await?;
            writer.flush().await?;
        }
        writer.shutdown().await
    }

    async fn write_out(
        &self,
        writer: &mut (impl AsyncWrite + Unpin),
        bytes: &mut Vec<u8>,
    ) -> io::Result<()> {
        writer.write_all(bytes).await?;
        self.counters.bytes_sent.add(bytes.len());
        bytes.clear();
        Ok(())
    }
}

async fn fill(reader: &mut (impl AsyncRead + Unpin), decoder: &mut Decoder) -> io::Result<usize> {
    match reader.read_buf(decoder.buffer()).await? {
        0 => Err(io::ErrorKind::UnexpectedEof.into()),
        size => Ok(size),
    }
}

fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}

impl From<WireError> for io::Error {
    fn from(error: WireError) -> Self {
        Self::new(io::ErrorKind::InvalidData, error)
    }
}
