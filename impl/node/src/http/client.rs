//! A client's socket, shared between the server and whoever wants to know that it has finished.

use std::io::{self, IoSlice};
use std::net::{Shutdown, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::http::request::Parts;
use bytes::BufMut;
use futures_util::FutureExt;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;

/// Left alone, the buffer grows to megabytes, and hides that a slow client is reading.
const SEND_BUFFER: usize = 64 << 10;
/// The server's buffer for a connection doubles whenever a read fills it, and never shrinks while
/// the request waits. Reads that stay under 16 KiB keep it at that size.
const LARGEST_READ: usize = (16 << 10) - 1;
/// Without probes, a quiet stream to a host that has vanished would keep its place for ever.
const PROBE_AFTER: Duration = Duration::from_secs(60);
const LOOK_AGAIN: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub(super) struct Client(Arc<TcpStream>, SocketAddr);

impl Client {
    pub fn new(stream: TcpStream, address: SocketAddr) -> Self {
        // These fail only on a connection that is already dead.
        let socket = SockRef::from(&stream);
        let _ = stream.set_nodelay(true);
        let _ = socket.set_send_buffer_size(SEND_BUFFER);
        let _ = socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER));
        Self(Arc::new(stream), address)
    }

    /// Who sent a request.
    pub fn of(request: &Parts) -> &Self {
        request.extensions.get().expect("the server adds it")
    }

    pub fn address(&self) -> SocketAddr {
        self.1
    }

    /// Whether closing the socket resets the connection, even if the process is killed.
    pub fn reset_on_close(&self, reset: bool) {
        let _ = SockRef::from(&*self.0).set_linger(reset.then_some(Duration::ZERO));
    }

    /// Waits until the client sends no more. It has gone or half-closed, and TCP cannot say which.
    ///
    /// A server that allows half-closes reads nothing while it answers, so it would not notice.
    pub async fn finished(&self) {
        while (self.0.ready(Interest::READABLE).await).is_ok_and(|ready| !ready.is_read_closed())
            && matches!(self.0.peek(&mut [0]).await, Ok(1..))
        {
            tokio::time::sleep(LOOK_AGAIN).await;
        }
    }

    /// Whether the client is known to send no more.
    pub fn has_finished(&self) -> bool {
        let ready = self.0.ready(Interest::READABLE).now_or_never();
        ready.is_some_and(|ready| ready.map_or(true, |ready| ready.is_read_closed()))
    }

    /// Waits until the connection is reset, as a probe is once its client has gone for good.
    pub async fn gone(&self) {
        let _ = self.0.ready(Interest::ERROR).await;
    }
}

impl AsyncRead for Client {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            ready!(self.0.poll_read_ready(context))?;
            match self.0.try_read_buf(&mut buffer.limit(LARGEST_READ)) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                read => return Poll::Ready(read.map(drop)),
            }
        }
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
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.0.poll_write_ready(context))?;
            match self.0.try_write_vectored(slices) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                written => return Poll::Ready(written),
            }
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(SockRef::from(&*self.0).shutdown(Shutdown::Write))
    }
}
