//! The local HTTP service: post a message, stream deliveries, read the status and metrics.

mod client;
mod feed;
mod guard;
mod options;
mod report;
mod server;
mod window;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::http::request::Parts;
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Router, middleware};
use futures_util::StreamExt;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use self::feed::Feed;
pub use self::options::HttpOptions;
use self::server::Server;
use self::window::Scope;
use crate::{Address, Error, Event, MAX_PAYLOAD, Node, Phase, Reach};

/// The most bodies that are read, or wait for room in the send queue, at once.
const UPLOADS: usize = 64;
/// How long open requests get to finish once the service closes.
const GRACE: Duration = Duration::from_secs(5);
const DISCARD_LIMIT: usize = 128 << 20;
const READY: &str = "/ready";

/// A node's HTTP service. Beyond loopback, give it a token with [`HttpOptions`].
///
/// The application still reads the node's events, and passes them to [`publish`](Self::publish).
#[derive(Debug)]
pub struct HttpService {
    address: SocketAddr,
    service: Arc<Service>,
    /// Dropping this stops the server.
    running: watch::Sender<()>,
    server: JoinHandle<()>,
}

#[derive(Debug)]
struct Service {
    node: Node,
    feed: Feed,
    uploads: Semaphore,
}

impl HttpService {
    /// Listens on `address`, and serves `node` on the current tokio runtime.
    pub async fn bind(address: &Address, node: Node) -> Result<Self, Error> {
        Self::bind_with(address, node, HttpOptions::default()).await
    }

    /// [`bind`](Self::bind), with limits on who may use the service and on what it keeps.
    pub async fn bind_with(
        address: &Address,
        node: Node,
        options: HttpOptions,
    ) -> Result<Self, Error> {
        let failed = |cause| Error::Listen {
            address: address.clone(),
            cause: Arc::new(cause),
        };
        let listener = TcpListener::bind((address.host(), address.port())).await;
        let listener = listener.map_err(failed)?;
        let local = listener.local_addr().map_err(failed)?;
        let capacity = server::capacity(node.status().members.len());
        let stall_limit = node.shared().settings.stall_limit;
        let feed = Feed::new(node.clone(), options.window_bytes).map_err(failed)?;
        let uploads = Semaphore::new(UPLOADS);
        let service = Arc::new(Service {
            node,
            feed,
            uploads,
        });
        let guard = guard::Guard::new(address, local, options);
        let (running, stopped) = watch::channel(());
        let routes =
            routes(service.clone()).layer(middleware::from_fn_with_state(guard, guard::check));
        let server = Server {
            routes,
            capacity,
            stall_limit,
        };
        Ok(Self {
            address: local,
            service,
            running,
            server: tokio::spawn(server.run(listener, stopped)),
        })
    }

    /// Where the service listens.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Sends events to the clients that are streaming. It waits for slow plain streams, and
    /// never for a resumable one.
    pub async fn publish(&self, events: &[Event]) {
        self.service.feed.publish(events).await;
    }

    /// Ends the streams, with the cause if the node has failed, and lets open requests finish.
    pub async fn close(mut self) {
        let failure = self.service.node.outcome().and_then(Result::err);
        drop(self.running);
        self.service.feed.close(failure);
        if timeout(GRACE, &mut self.server).await.is_err() {
            self.server.abort();
        }
    }
}

type Shared = State<Arc<Service>>;

fn routes(service: Arc<Service>) -> Router {
    let stream = |scope| {
        get(async move |State(service): Shared, request: Parts| {
            service.feed.subscribe(scope, &request)
        })
    };
    let ready = async |State(service): Shared| match service.node.status().phase {
        phase @ Phase::Up => reply(StatusCode::OK, &json!({"phase": phase})),
        phase => {
            let body = json!({"error": "the node is not up", "phase": phase});
            reply(StatusCode::SERVICE_UNAVAILABLE, &body)
        }
    };
    let status = async |State(service): Shared| {
        reply(StatusCode::OK, &report::status(&service.node.status()))
    };
    let metrics = async |State(service): Shared| {
        let kind = [(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
        (kind, report::prometheus(&service.node))
    };
    let usage = "use POST /messages, or GET /deliveries, /events, /ready, /status or /metrics";
    Router::new()
        .route("/messages", post(broadcast))
        .route("/deliveries", stream(Scope::Deliveries))
        .route("/events", stream(Scope::Everything))
        .route(READY, get(ready))
        .route("/status", get(status))
        .route("/metrics", get(metrics))
        .method_not_allowed_fallback(async move || refuse(StatusCode::METHOD_NOT_ALLOWED, usage))
        .fallback(async move || refuse(StatusCode::NOT_FOUND, usage))
        .with_state(service)
}

/// Broadcasts the body, byte for byte, and answers once the broadcast is complete and has its reach.
async fn broadcast(State(service): Shared, uri: Uri, body: Body) -> Response {
    let node = &service.node;
    let upload = service.uploads.acquire().await;
    let payload = match timeout(node.shared().settings.stall_limit, read(body)).await {
        Ok(Ok(payload)) => payload,
        Ok(Err((status, cause))) => return refuse(status, cause),
        Err(_) => {
            return refuse(
                StatusCode::REQUEST_TIMEOUT,
                "the body did not arrive in time",
            );
        }
    };
    let reach = match parameter(&uri, "reach").map_or(Ok(Reach::default()), str::parse) {
        Ok(reach) => reach,
        Err(cause) => return refuse(StatusCode::BAD_REQUEST, cause),
    };
    let sent = async {
        let ticket = node.submit(payload, reach).await?;
        drop(upload);
        let (seq, reached) = (ticket.seq(), ticket.wait().await?);
        let me = node.joined().await?;
        Ok(
            json!({"source": me.id.0, "incarnation": me.incarnation.0, "seq": seq.0, "reached": reached}),
        )
    };
    match sent.await {
        Ok(body) => reply(StatusCode::OK, &body),
        Err(error @ Error::Reach { .. }) => refuse(StatusCode::BAD_REQUEST, error),
        Err(error) => refuse(StatusCode::SERVICE_UNAVAILABLE, error),
    }
}

/// A body that is too large is read on for a while, or its sender would see a reset and no answer.
async fn read(body: Body) -> Result<Vec<u8>, (StatusCode, String)> {
    let (mut chunks, mut payload, mut size) = (body.into_data_stream(), Vec::new(), 0);
    while size <= DISCARD_LIMIT
        && let Some(chunk) = chunks.next().await
    {
        let chunk = chunk.map_err(|cause| (StatusCode::BAD_REQUEST, cause.to_string()))?;
        size += chunk.len();
        if size <= MAX_PAYLOAD {
            payload.extend_from_slice(&chunk);
        }
    }
    if size > MAX_PAYLOAD {
        let cause = format!("the payload is over the limit of {MAX_PAYLOAD} bytes");
        return Err((StatusCode::PAYLOAD_TOO_LARGE, cause));
    }
    Ok(payload)
}

/// The value of a query parameter. None that is valid needs escaping.
fn parameter<'a>(uri: &'a Uri, name: &str) -> Option<&'a str> {
    let pairs = uri.query()?.split('&');
    let mut pairs = pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    pairs.find_map(|(key, value)| key.eq_ignore_ascii_case(name).then_some(value))
}

fn reply(status: StatusCode, body: &Value) -> Response {
    let headers = [
        (CONTENT_TYPE, "application/json"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    let mut line = Vec::new();
    crate::json::write(&mut line, body);
    (status, headers, line).into_response()
}

fn refuse(status: StatusCode, cause: impl ToString) -> Response {
    reply(status, &json!({"error": cause.to_string()}))
}
