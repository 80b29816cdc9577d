//! Fans events out to the clients that are streaming.

use std::io;
use std::sync::Mutex;
use std::task::{Poll, ready};

use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::stream;
use serde_json::json;
use tokio::sync::mpsc;

use super::refuse;
use crate::queues::lock;
use crate::{Error, Event, Node};

const CLIENTS: usize = 64;
/// How many chunks of lines may wait for one client.
const BACKLOG: usize = 16;
/// A chunk goes to its connection in pieces of this size, each a sign of life.
const PIECE: usize = 8 << 10;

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
    node: Node,
}

impl Feed {
    pub fn new(node: Node) -> Self {
        let clients = Mutex::default();
        Self { clients, node }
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
        let (node, mut rest) = (self.node.clone(), Bytes::new());
        let body = stream::poll_fn(move |context| {
            if rest.is_empty() {
                match ready!(chunks.poll_recv(context)) {
                    Some(Some(lines)) => rest = lines,
                    Some(None) => return Poll::Ready(None),
                    // A broken response, which the client cannot mistake for the end.
                    None => return Poll::Ready(Some(Err(io::Error::other("cut off")))),
                }
            }
            // The application takes no event while it waits for this client, but is not stuck.
            node.shared().taken.add(1);
            Poll::Ready(Some(Ok(rest.split_to(rest.len().min(PIECE)))))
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
        // The server ends the connection of a client that is stuck, and that ends this wait.
        if client.send(Some(lines)).await.is_err() {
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
