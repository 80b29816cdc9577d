//! The sockets, behind a trait so that tests can run whole nodes on a simulated network.

use std::io;
use std::net::SocketAddr;

use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite, BufReader};
use tokio::net::{TcpListener, TcpStream};

use crate::Address;

/// rustls asks for 4 KiB at a time, which would cost a system call each.
const READ_BUFFER: usize = 64 << 10;

pub(crate) trait Duplex: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Duplex for S {}

pub(crate) type Socket = Box<dyn Duplex>;

/// A node's place on a network. It listens for as long as it exists.
pub(crate) trait Network: Send + Sync {
    fn accept(&self) -> BoxFuture<'_, io::Result<(Socket, SocketAddr)>>;
    fn connect<'a>(&'a self, to: &'a Address) -> BoxFuture<'a, io::Result<Socket>>;
}

impl Network for TcpListener {
    fn accept(&self) -> BoxFuture<'_, io::Result<(Socket, SocketAddr)>> {
        Box::pin(async {
            let (stream, from) = TcpListener::accept(self).await?;
            Ok((prepare(stream)?, from))
        })
    }

    fn connect<'a>(&'a self, to: &'a Address) -> BoxFuture<'a, io::Result<Socket>> {
        Box::pin(async {
            let stream = TcpStream::connect((to.host(), to.port())).await?;
            // A dial to a free local port can be given that very port, and so reach itself.
            if stream.local_addr()? == stream.peer_addr()? {
                stream.set_zero_linger()?;
                return Err(io::ErrorKind::ConnectionRefused.into());
            }
            prepare(stream)
        })
    }
}

fn prepare(stream: TcpStream) -> io::Result<Socket> {
    stream.set_nodelay(true)?;
    Ok(Box::new(BufReader::with_capacity(READ_BUFFER, stream)))
}
