//! Accepts and serves connections, within bounds that keep clients from harming the node.

use std::error::Error;
use std::io;
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_io_timeout::TimeoutWriter;
use tracing::warn;

use super::client::Client;

const MOST_CONNECTIONS: u64 = 1024;
const FEWEST_CONNECTIONS: u64 = 4;
/// File descriptors for the runtime, the node's files and look-ups of host names.
const SPARE_DESCRIPTORS: u64 = 32;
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
                    Ok((stream, address)) => {
                        let client = Client::new(stream, address);
                        let crowded = connections.len() >= self.capacity / 2;
                        connections.spawn(self.serve(client, crowded, running.clone()));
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

    /// So that the queue always moves, a connection that came to a `crowded` server gets one
    /// request, and the stall limit for its answer once the client has stopped sending.
    fn serve(
        &self,
        client: Client,
        crowded: bool,
        mut running: watch::Receiver<()>,
    ) -> impl Future<Output = ()> + use<> {
        let stall_limit = self.stall_limit;
        // Half, so that a stuck client is cut off before it stalls the whole node.
        let patience = stall_limit / 2;
        let mut socket = TimeoutWriter::new(client.clone());
        socket.set_timeout(Some(patience));
        let (routes, asker) = (
            TowerToHyperService::new(self.routes.clone()),
            client.clone(),
        );
        let service = service_fn(move |mut request: hyper::Request<_>| {
            request.extensions_mut().insert(asker.clone());
            routes.call(request)
        });
        // The timeout also runs between requests, so it closes idle connections.
        let connection = http1::Builder::new()
            .keep_alive(!crowded)
            .half_close(true)
            .timer(TokioTimer::new())
            .header_read_timeout(stall_limit)
            .serve_connection(TokioIo::new(Box::pin(socket)), service);
        let abandoned = async move {
            if !crowded {
                return client.gone().await;
            }
            client.finished().await;
            sleep(stall_limit).await;
        };
        async move {
            let mut connection = pin!(connection);
            let outcome = tokio::select! {
                biased;
                outcome = &mut connection => outcome,
                () = abandoned => return,
                _ = running.changed() => {
                    connection.as_mut().graceful_shutdown();
                    connection.await
                }
            };
            if let Err(error) = outcome
                && let Some(cause) = error.source().and_then(|e| e.downcast_ref::<io::Error>())
                && cause.kind() == io::ErrorKind::TimedOut
            {
                warn!("cut off an HTTP client whose connection took nothing for {patience:?}");
            }
        }
    }
}
