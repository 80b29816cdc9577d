//! Accepts and serves connections, within bounds that keep clients from harming the node.

use std::error::Error;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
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

use super::budget::Budget;
use super::client::Client;

const ACCEPT_RETRY: Duration = Duration::from_millis(250);
/// How long a caller has to send its request before a full server may close its connection.
const FIRST_REQUEST: Duration = Duration::from_millis(500);

pub(super) struct Server {
    pub routes: Router,
    pub budget: Budget,
    pub stall_limit: Duration,
}

impl Server {
    /// Serves until the sender of `running` is dropped, and then lets open requests finish.
    pub async fn run(self, listener: TcpListener, mut running: watch::Receiver<()>) {
        let mut connections = JoinSet::new();
        let full = watch::Sender::new(());
        loop {
            let capacity = self.budget.connections();
            if connections.len() >= capacity {
                full.send_replace(());
            }
            tokio::select! {
                           _ = running.changed() => break,
                           Some(_) = connections.join_next() => {}
                           // Other callers wait in the listen queue, where they take no descriptor.
                           caller = listener.accept(), if connections.len() < capacity => match caller {
                               Ok((stream, address)) => {
                                   let client = Client::new(stream, address);
                                   let crowded = connections.len() >= capacity / 2;
                                   let closing = closing(running.clone(), full.subscribe());
            connections.spawn(self.serve(client, crowded, closing));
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
    fn serve<F: Future<Output = ()>>(
        &self,
        client: Client,
        crowded: bool,
        closing: F,
    ) -> impl Future<Output = ()> + use<F> {
        let stall_limit = self.stall_limit;
        // Half, so that a stuck client is cut off before it stalls the whole node.
        let patience = stall_limit / 2;
        let mut socket = TimeoutWriter::new(client.clone());
        socket.set_timeout(Some(patience));
        let (routes, asker) = (
            TowerToHyperService::new(self.routes.clone()),
            client.clone(),
        );
        let has_asked = Arc::new(AtomicBool::new(false));
        let asks = has_asked.clone();
        let service = service_fn(move |mut request: hyper::Request<_>| {
            asks.store(true, Relaxed);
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
            let (mut connection, mut abandoned) = (pin!(connection), pin!(abandoned));
            let outcome = tokio::select! {
                biased;
                outcome = &mut connection => outcome,
                () = &mut abandoned => return,
                () = closing => {
                    // hyper would wait for the rest of a first request's headers.
                    if !has_asked.load(Relaxed) {
                        return;
                    }
                    connection.as_mut().graceful_shutdown();
                    tokio::select! {
                        biased;
                        outcome = connection => outcome,
                        () = abandoned => return,
                    }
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

/// Waits until a connection should close, at once if it is idle and otherwise after its answer.
/// That is when the service stops, or has been full: idle connections must not keep probes out.
async fn closing(mut running: watch::Receiver<()>, mut full: watch::Receiver<()>) {
    let displaced = async {
        sleep(FIRST_REQUEST).await;
        full.changed().await
    };
    tokio::select! {
        _ = running.changed() => {}
        _ = displaced => {}
    }
}
