//! Fans events out to the clients that are streaming.

use std::io;
use std::sync::Mutex;
use std::task::{Poll, ready};
use std::time::Duration;

use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::stream;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::sync::mpsc::error::SendTimeoutError;
use tracing::warn;

use super::refuse;
use crate::queues::lock;
use crate::{Error, Event};

const CLIENTS: usize = 64;
/// How many chunks of lines may wait for one client.
const BACKLOG: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    Deliveries,
    Everything,
}

/// Some lines, or `None` for the orderly end of the stream.
type Chunk = Option<Bytes>;

#[derive(Debug)]
pub(super) struct Feed {
    clients: Mutex<Vec<(Scope, mpsc::Sender<Chunk>)>>,
    patience: Duration,
}

impl Feed {
    pub fn new(patience: Duration) -> Self {
        let clients = Mutex::default();
        Self { clients, patience }
    }

    pub fn subscribe(&self, scope: Scope) -> Response {
        let mut clients = lock(&self.clients);
        clients.retain(|(_, client)| !client.is_closed());
        if clients.len() >= CLIENTS {
            let cause = format!("{CLIENTS} clients are streaming already");
            return refuse(StatusCode::SERVICE_UNAVAILABLE, cause);
        }
        let (client, mut chunks) = mpsc::channel(BACKLOG);
        clients.push((scope, client));
        // A client that is cut off sees a broken response, which it cannot mistake for the end.
        let body = stream::poll_fn(move |context| {
            Poll::Ready(match ready!(chunks.poll_recv(context)) {
                Some(chunk) => chunk.map(Ok),
                None => Some(Err(io::Error::other("cut off"))),
            })
        });
        let headers = [
            (CONTENT_TYPE, "application/x-ndjson"),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ];
        (headers, Body::from_stream(body)).into_response()
    }

    pub async fn publish(&self, events: &[Event]) {
        let clients = lock(&self.clients).clone();
        let render = |scope| {
            let wanted = |e: &&Event| scope == Scope::Everything || matches!(e, Event::Delivery(_));
            let mut lines = Vec::new();
            if clients.iter().any(|client| client.0 == scope) {
                events
                    .iter()
                    .filter(wanted)
                    .for_each(|event| event.write_json(&mut lines));
            }
            Bytes::from(lines)
        };
        let (deliveries, everything) = (render(Scope::Deliveries), render(Scope::Everything));
        let sends = clients.iter().map(|(scope, client)| match scope {
            Scope::Deliveries => self.send(client, deliveries.clone()),
            Scope::Everything => self.send(client, everything.clone()),
        });
        join_all(sends).await;
    }

    async fn send(&self, client: &mpsc::Sender<Chunk>, lines: Bytes) {
        if lines.is_empty() {
            return;
        }
        if let Err(error) = client.send_timeout(Some(lines), self.patience).await {
            if matches!(error, SendTimeoutError::Timeout(_)) {
                warn!(
                    "cut off an HTTP client that read nothing for {:?}",
                    self.patience
                );
            }
            lock(&self.clients).retain(|(_, other)| !other.same_channel(client));
        }
    }

    pub async fn close(&self, failure: Option<Error>) {
        let last = failure.map(|error| format!("{}\n", json!({"error": error.to_string()})));
        let last = last.map(Bytes::from);
        let clients = std::mem::take(&mut *lock(&self.clients));
        let ends = clients.iter().map(async |(_, client)| {
            if last.is_some() {
                client.send(last.clone()).await?;
            }
            client.send(None).await
        });
        join_all(ends).await;
    }
}
