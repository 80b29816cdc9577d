//! The local HTTP service: post a message, stream deliveries, read the status and metrics.

mod budget;
mod client;
mod feed;
mod guard;
mod options;
mod places;
mod post;
mod query;
mod report;
mod server;
mod terms;
mod window;

use std::net::SocketAddr;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Router, middleware};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use self::budget::Budget;
use self::feed::Feed;
pub use self::options::HttpOptions;
use self::post::Posts;
use self::server::Server;
use self::window::Scope;
use crate::{Address, Error, Event, Node, Phase};

/// How long open requests get to finish once the service closes.
const GRACE: Duration = Duration::from_secs(5);
const READY: &str = "/ready";

/// A node's HTTP service. Beyond loopback, give it a token with [`HttpOptions`].
///
/// The application still reads the node's events, and passes them to [`publish`](Self::publish).
/// On a durable node it must pass every event that it takes after binding, since a cursor counts them.
#[derive(Debug)]
pub struct HttpService {
    address: SocketAddr,
    service: Arc<Service>,
    /// Dropping this stops the server.
    running: watch::Sender<()>,
    server: JoinHandle<()>,
}

impl UnwindSafe for HttpService {}
impl RefUnwindSafe for HttpService {}

#[derive(Debug)]
struct Service {
    node: Node,
    feed: Feed,
    posts: Posts,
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
        let budget = Budget::new(node.clone());
        let stall_limit = node.shared().settings.stall_limit;
        let feed =
            Feed::new(node.clone(), options.window_bytes, budget.streams()).map_err(failed)?;
        let posts = Posts::new(node.clone(), budget.clone());
        let service = Arc::new(Service { node, feed, posts });
        let guard = guard::Guard::new(address, local, options);
        let (running, stopped) = watch::channel(());
        let routes =
            routes(service.clone()).layer(middleware::from_fn_with_state(guard, guard::check));
        let server = Server {
            routes,
            budget,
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
    let broadcast = async |State(service): Shared, request: Parts, body: Body| {
        service.posts.answer(&request, body).await
    };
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
        (
            kind,
            report::prometheus(&service.node, service.posts.waiting()),
        )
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
