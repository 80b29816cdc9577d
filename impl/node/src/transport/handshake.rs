//! From a name or a caller to a connection that has been greeted: in stages, each with its own
//! time limit, so that a slow one does not use up the others' time and a failure names its stage.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsStream;
use vcube_proto::ProcessId;
use vcube_proto::node::{Frame, Greeting};

use super::{Input, Transport, fill};
use crate::net::{Network, Socket};
use crate::wire::{self, Decoder, Preamble, Version, WireError};
use crate::{Address, MAX_NODES};

/// How long one of a name's addresses has to itself before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(250);

/// In the order in which they are passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Step {
    Lookup,
    Connect,
    Tls,
    Greeting,
}

/// The time allowed for each step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Patience {
    pub failure_timeout: Duration,
}

impl Patience {
    async fn allow<T>(
        self,
        step: Step,
        work: impl Future<Output = io::Result<T>>,
    ) -> Result<T, Failure> {
        let seconds = Duration::from_secs;
        let limit = match step {
            // A resolver has timeouts of its own, and tries one server after another.
            Step::Lookup => seconds(30),
            Step::Connect => (self.failure_timeout / 2).clamp(seconds(1), seconds(10)),
            Step::Tls | Step::Greeting => self.failure_timeout.clamp(seconds(2), seconds(30)),
        };
        let late = |_| io::Error::new(io::ErrorKind::TimedOut, format!("no answer in {limit:?}"));
        let outcome = timeout(limit, work).await.map_err(late).flatten();
        outcome.map_err(|cause| Failure { step, cause })
    }
}

/// Why a connection did not come about.
#[derive(Debug)]
pub(crate) struct Failure {
    pub step: Step,
    pub cause: io::Error,
}

impl Failure {
    pub fn is_refusal(&self) -> bool {
        self.step == Step::Connect && self.cause.kind() == io::ErrorKind::ConnectionRefused
    }

    /// Whether the other end is of this cluster, but of another size, version or guarantee.
    pub fn is_stranger(&self) -> bool {
        use WireError::{Guarantee, Outdated, Size, Version};
        let inner = self.cause.get_ref().and_then(|inner| inner.downcast_ref());
        matches!(
            inner,
            Some(Version(_) | Outdated(_) | Size { .. } | Guarantee(_))
        )
    }

    pub fn step_name(&self) -> &'static str {
        match self.step {
            Step::Lookup => "DNS lookup",
            Step::Connect => "TCP connect",
            Step::Tls => "TLS handshake",
            Step::Greeting => "greeting",
        }
    }
}

/// A connection whose other end has been authenticated and has greeted us.
pub(super) struct Greeted {
    pub stream: TlsStream<Socket>,
    pub decoder: Decoder,
    pub greeting: Box<Greeting>,
    pub version: Version,
}

impl Transport {
    /// Dials, and serves the connection until it ends.
    pub async fn dial(
        self: Arc<Self>,
        network: Weak<dyn Network>,
        (peer, name): (ProcessId, Address),
        greeting: Box<Greeting>,
    ) {
        let epoch = greeting.epoch;
        let handshake = async {
            let lookup = async {
                let resolving = on(&network)?.resolve(&name);
                resolving.await
            };
            let addresses = self.patience.allow(Step::Lookup, lookup).await?;
            if addresses.iter().any(|address| !address.ip().is_loopback()) {
                self.tell(Input::Remote(peer)).await;
            }
            let stream = self.connect_to_any(&network, peer, addresses).await?;
            let greet = async {
                let greeted = self.greet(stream, Some(greeting)).await?;
                match greeted.greeting.from.id == peer {
                    true => Ok(greeted),
                    false => Err(invalid("it answered as another node")),
                }
            };
            self.patience.allow(Step::Greeting, greet).await
        };
        match handshake.await {
            Ok(greeted) => self.serve(greeted, Some(epoch)).await,
            Err(failure) => self.tell(Input::DialFailed(peer, failure)).await,
        }
    }

    /// Takes the first address to get through TLS. If none does, it gives the failure that came
    /// furthest, and no refusal if another address was merely silent.
    async fn connect_to_any(
        &self,
        network: &Weak<dyn Network>,
        peer: ProcessId,
        addresses: Vec<SocketAddr>,
    ) -> Result<TlsStream<Socket>, Failure> {
        let attempt = async |address| {
            let connect = async {
                let connecting = on(network)?.connect(address);
                connecting.await
            };
            let socket = self.patience.allow(Step::Connect, connect).await?;
            (self
                .patience
                .allow(Step::Tls, self.tls.connect(peer, socket)))
            .await
        };
        let (mut untried, mut attempts) = (addresses.into_iter(), FuturesUnordered::new());
        let mut worst = Failure {
            step: Step::Lookup,
            cause: io::Error::other("the name has no address"),
        };
        // An address of a family that this host lacks says nothing about the peer.
        let rank = |failure: &Failure| {
            let late = failure.cause.kind() == io::ErrorKind::TimedOut;
            (failure.step, late, failure.is_refusal())
        };
        loop {
            attempts.extend(untried.next().map(attempt));
            tokio::select! {
                biased;
                ended = attempts.next() => match ended {
                    Some(Ok(stream)) => return Ok(stream),
                    Some(Err(failure)) => worst = std::cmp::max_by_key(worst, failure, rank),
                    None => return Err(worst),
                },
                () = sleep(HEAD_START), if untried.len() > 0 => {}
            }
        }
    }

    /// Answers a dial, and serves the connection until it ends.
    pub async fn answer(
        self: Arc<Self>,
        (socket, from): (Socket, SocketAddr),
        handshaking: OwnedSemaphorePermit,
    ) {
        let handshake = async {
            let stream = self
                .patience
                .allow(Step::Tls, self.tls.accept(socket))
                .await?;
            (self
                .patience
                .allow(Step::Greeting, self.greet(stream, None)))
            .await
        };
        match handshake.await {
            Ok(greeted) => {
                drop(handshaking);
                self.serve(greeted, None).await;
            }
            Err(failure) => self.tell(Input::Refused(from, failure)).await,
        }
    }

    async fn greet(
        &self,
        mut stream: TlsStream<Socket>,
        ours: Option<Box<Greeting>>,
    ) -> io::Result<Greeted> {
        let version = Version::agreed(stream.get_ref().1.alpn_protocol());
        let outdated = version == Version::Two && self.has_grown.load(Relaxed);
        // A version that it does not know gets the reason into an old peer's log as well.
        let mut opening = (self.preamble).encode(if outdated { Version::Three } else { version });
        if let Some(greeting) = ours {
            wire::encode(&Frame::Greeting(greeting), &mut opening);
        }
        stream.write_all(&opening).await?;
        stream.flush().await?;

        let mut start = [0; Preamble::STABLE];
        stream.read_exact(&mut start).await?;
        Preamble::check_version(start, version)?;
        let mut terms = [0; Preamble::SIZE - Preamble::STABLE];
        stream.read_exact(&mut terms).await?;
        self.preamble.check_terms(terms)?;

        let mut founders = (0..self.preamble.n).map(ProcessId);
        if outdated && let Some(id) = founders.find(|&id| self.tls.verify(&stream, id)) {
            return Err(WireError::Outdated(id).into());
        }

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
        // An id that this node's file lacks was added later: the CA's signature vouches for it.
        if id == self.me || id.index() >= MAX_NODES {
            let cause = format!("it is node {id}, which is not a peer of this node");
            return Err(invalid(cause));
        }
        if greeting.you.process.id != self.me {
            return Err(invalid("it greeted another node"));
        }
        Ok(Greeted {
            stream,
            decoder,
            greeting,
            version,
        })
    }
}

fn on(network: &Weak<dyn Network>) -> io::Result<Arc<dyn Network>> {
    (network.upgrade()).ok_or_else(|| io::Error::other("the node has stopped"))
}

fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}
