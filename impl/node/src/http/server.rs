//! Accepts and serves connections, within bounds that keep clients from harming the node.

use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Sleep, sleep};
use tracing::warn;

const MOST_CONNECTIONS: u64 = 1024;
const FEWEST_CONNECTIONS: u64 = 4;
/// File descriptors for the runtime, the node's files and look-ups of host names.
const SPARE_DESCRIPTORS: u64 = 32;
/// Left alone, the buffer grows to megabytes, and hides that a slow client is reading.
const SEND_BUFFER: usize = 64 << 10;
const ACCEPT_RETRY: Duration = Duration::from_millis(250);

/// How many connections leave a node of `n` the descriptors for a connection and a dial per peer.
pub(super) fn capacity(n: usize) -> usize {
    #[cfg(unix)]
    let descriptors = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    #[cfg(not(unix))]
    let descriptors = None;
    let left = |limit: u64| limit.saturating_sub(2 * n as u64 + SPARE_DESCRIPTORS);
    let left = descriptors.map_or(u64::MAX, left);
    left.clamp(FEWEST_CONNECTIONS, MOST_CONNECTIONS) as usize
}

pub(super) struct Server {
    pub routes: Router,
    pub capacity: usize,
    pub stall_limit: Duration,
}

impl Server {
    /// Serves until the sender of `running` is dropped, and then lets open requests finish.
    pub async fn run(self, listener: TcpListener, mut running: watch::Receiver<()>) {
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                _ = running.changed() => break,
                Some(_) = connections.join_next() => {}
                // Other callers wait in the listen queue, where they take no descriptor.
                caller = listener.accept(), if connections.len() < self.capacity => match caller {
                    Ok((stream, _)) => {
                        // The second half serve one request each, so the queue always moves.
                        let keep_alive = connections.len() < self.capacity / 2;
                        connections.spawn(self.serve(stream, keep_alive, running.clone()));
                    }
                    Err(error) => {
                        warn!("cannot accept an HTTP connection: {error}");
                        sleep(ACCEPT_RETRY).await;
                    }
                },
            }
        }
        drop(listener);
        while connections.join_next().await.is_some() {}
    }

    fn serve(
        &self,
        stream: TcpStream,
        keep_alive: bool,
        mut running: watch::Receiver<()>,
    ) -> impl Future<Output = ()> + use<> {
        // These fail only on a connection that is already dead.
        let _ = stream.set_nodelay(true);
        let _ = socket2::SockRef::from(&stream).set_send_buffer_size(SEND_BUFFER);
        let client = Client {
            stream,
            // Half, so that a stuck client is cut off before it gets the whole node fenced.
            patience: self.stall_limit / 2,
            deadline: None,
        };
        let routes = TowerToHyperService::new(self.routes.clone());
        // The timeout also runs between requests, so it closes idle connections.
        let connection = http1::Builder::new()
            .keep_alive(keep_alive)
            .timer(TokioTimer::new())
            .header_read_timeout(self.stall_limit)
            .serve_connection(TokioIo::new(client), routes);
        async move {
            let mut connection = pin!(connection);
            tokio::select! {
                _ = &mut connection => return,
                _ = running.changed() => connection.as_mut().graceful_shutdown(),
            }
            let _ = connection.await;
        }
    }
}

/// A socket whose writes fail once it has taken no byte for too long.
struct Client {
    stream: TcpStream,
    patience: Duration,
    deadline: Option<Pin<Box<Sleep>>>,
}

impl AsyncRead for Client {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Client {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        if written.is_ready() {
            self.deadline = None;
            return written;
        }
        let patience = self.patience;
        let deadline = self
            .deadline
            .get_or_insert_with(|| Box::pin(sleep(patience)));
        ready!(deadline.as_mut().poll(context));
        warn!("cut off an HTTP client whose connection took nothing for {patience:?}");
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
