//! Streams the window's lines to clients.
//!
//! A plain stream cannot come back for what it missed, so the publisher waits for it. A resumable
//! one can, so it is cut off when it falls out of the window. A durable node's window goes on in its
//! store, from which such a stream reads until it has caught up.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::Body;
use axum::http::header::{ACCEPT, CACHE_CONTROL, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::http::request::Parts;
use axum::http::{StatusCode, Version};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::stream;
use serde_json::json;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::sleep;
use tracing::warn;

use super::client::Client;
use super::window::{Cursor, Line, Position, Refusal, Scope, Window};
use super::{HttpOptions, query, refuse, reply};
use crate::queues::lock;
use crate::reader::StreamWait;
use crate::store::{Journal, Page};
use crate::{Error, Event, Node};

/// By how many calls of `publish` a plain stream may lag.
const BACKLOG: usize = 16;
/// Lines go to their connection in pieces of this size, each a sign of life.
const PIECE: usize = 8 << 10;
/// Proxies close a response that stays silent. Only Server-Sent Events have a way to say nothing.
const HEARTBEAT: Duration = Duration::from_secs(15);
const EVENT_STREAM: &str = "text/event-stream";

#[derive(Debug)]
pub(super) struct Feed {
    window: watch::Sender<Window>,
    /// Locked before the window, so that a new stream's lines are not trimmed under it.
    plain: Mutex<PlainStreams>,
    places: Arc<Semaphore>,
    clients: usize,
    node: Node,
}

#[derive(Debug, Default)]
struct PlainStreams {
    positions: Vec<(watch::Receiver<Position>, SocketAddr)>,
    /// Where the window ended after each of the latest calls of `publish`.
    ends: VecDeque<Position>,
}

impl Feed {
    pub fn new(node: Node, window_bytes: Option<usize>, clients: usize) -> io::Result<Self> {
        let in_memory = HttpOptions::DEFAULT_WINDOW_BYTES;
        let window = match &node.shared().journal {
            Some(journal) => {
                let on_disk = window_bytes.unwrap_or(HttpOptions::DEFAULT_DISK_WINDOW_BYTES);
                journal.keep_history(on_disk as u64);
                Window::on(journal, on_disk.min(in_memory))
            }
            None => Window::new(crate::tls::random()?, window_bytes.unwrap_or(in_memory)),
        };
        Ok(Self {
            window: watch::Sender::new(window),
            plain: Mutex::default(),
            places: Arc::new(Semaphore::new(clients)),
            clients,
            node,
        })
    }

    pub fn subscribe(&self, scope: Scope, request: &Parts) -> Response {
        let [asked] = match query::parse(&request.uri, ["after"]) {
            Ok(values) => values,
            Err(miss) => return refuse(StatusCode::BAD_REQUEST, miss),
        };
        let header =
            |name| String::from_utf8_lossy(request.headers.get(name).map_or(b"", |v| v.as_bytes()));
        let sse = header(ACCEPT.as_str())
            .to_ascii_lowercase()
            .contains(EVENT_STREAM);
        // A client of Server-Sent Events comes back with its first URL, so the header counts first.
        let last_id = header("last-event-id");
        let after = Some(&*last_id).filter(|id| !id.is_empty());
        let after = after.or(asked.as_deref());

        let mut plain = lock(&self.plain);
        let cursor = match self.start(after, scope) {
            Ok(cursor) => cursor,
            Err(Refusal::Unknown) => return refuse(StatusCode::BAD_REQUEST, Refusal::Unknown),
            Err(cause) => {
                let oldest = self.oldest(scope).to_string();
                let body = json!({"error": cause.to_string(), "oldest": oldest});
                return reply(StatusCode::GONE, &body);
            }
        };
        let Ok(_place) = self.places.clone().try_acquire_owned() else {
            let cause = format!("{} clients are streaming already", self.clients);
            return refuse(StatusCode::SERVICE_UNAVAILABLE, cause);
        };
        let client = Client::of(request).clone();
        let holds_up = (!sse && after.is_none()).then(|| {
            let (position, watched) = watch::channel(cursor.position);
            plain.forget_ended();
            plain.positions.push((watched, client.address()));
            position
        });
        // HTTP/1.0 has no chunks, so only a reset can tell a broken response from a whole one.
        client.reset_on_close(request.version == Version::HTTP_10);
        let subscription = Subscription {
            window: self.window.subscribe(),
            node: self.node.clone(),
            client,
            unsent: sse.then(|| opening(cursor)).into_iter().collect(),
            cursor,
            scope,
            sse,
            holds_up,
            _place,
        };
        let body = stream::try_unfold(subscription, async |mut subscription| {
            let piece = subscription.next().await?;
            if piece.is_none() {
                subscription.client.reset_on_close(false);
            }
            Ok::<_, Refusal>(piece.map(|piece| (piece, subscription)))
        });
        let kind = if sse {
            "text/event-stream; charset=utf-8"
        } else {
            "application/x-ndjson; charset=utf-8"
        };
        let headers = [
            (CONTENT_TYPE, kind),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (CACHE_CONTROL, "no-store"),
        ];
        let start = [("vcube-cursor", cursor.to_string())];
        // Otherwise nginx passes nothing on until it has a buffer's worth.
        let unbuffered = [("x-accel-buffering", "no")];
        (headers, start, unbuffered, Body::from_stream(body)).into_response()
    }

    fn start(&self, after: Option<&str>, scope: Scope) -> Result<Cursor, Refusal> {
        let window = self.window.borrow();
        match after.filter(|after| !after.eq_ignore_ascii_case("now")) {
            Some(text) => {
                let cursor: Cursor = text.parse()?;
                let (count, journal) = (cursor.position.count, self.node.shared().journal.as_ref());
                // After a crash, a client may be ahead of the lines that are published again.
                match (window.after(cursor, scope), journal.map(Journal::figures)) {
                    (Ok(_), Some(stored)) if count > stored.end => Err(Refusal::Unknown),
                    (Err(Refusal::Gone), Some(stored)) if count >= stored.floor => Ok(cursor),
                    (lines, _) => lines.map(|_| cursor),
                }
            }
            None => Ok(window.end()),
        }
    }

    fn oldest(&self, scope: Scope) -> Cursor {
        let mut oldest = self.window.borrow().oldest(scope);
        if let Some(journal) = &self.node.shared().journal {
            oldest.position = oldest
                .position
                .min(Position::after(journal.figures().floor));
        }
        oldest
    }

    pub async fn publish(&self, events: &[Event]) {
        let (positions, due) = {
            let mut plain = lock(&self.plain);
            plain.forget_ended();
            let needed = plain.positions.iter().map(|(at, _)| *at.borrow()).min();
            self.window.send_modify(|window| {
                window.extend(events, |event, out| self.node.write_json(event, out));
                window.trim(needed);
                plain.ends.push_back(window.end().position);
            });
            let due = (plain.ends.len() > BACKLOG).then(|| plain.ends.pop_front());
            (plain.positions.clone(), due.flatten().unwrap_or_default())
        };
        for (mut position, client) in positions {
            if *position.borrow() >= due {
                continue;
            }
            let _wait = StreamWait::new(self.node.shared(), client);
            // The server ends the connection of a client that is stuck, and that ends this wait.
            let _ = position.wait_for(|&at| at >= due).await;
        }
    }

    pub fn close(&self, failure: Option<Error>) {
        self.window.send_modify(|window| window.close(failure));
    }
}

/// Gives a client of Server-Sent Events its place before any line does.
///
/// Some clients ignore an id that comes with no data. The name keeps it from `onmessage`.
fn opening(cursor: Cursor) -> Bytes {
    let data = format!(r#"{{"event":"cursor","cursor":"{cursor}"}}"#);
    format!("id: {cursor}\nevent: cursor\ndata: {data}\n\n").into()
}

fn frame(unsent: &mut VecDeque<Bytes>, sse: bool, cursor: Cursor, line: &Line) {
    let text = line.text.clone();
    match sse {
        true => unsent.extend([format!("id: {cursor}\ndata: ").into(), text, "\n".into()]),
        false => unsent.push_back(text),
    }
}

impl PlainStreams {
    fn forget_ended(&mut self) {
        self.positions.retain(|(at, _)| at.has_changed().is_ok());
    }
}

/// One client's stream.
struct Subscription {
    window: watch::Receiver<Window>,
    node: Node,
    client: Client,
    /// What has been taken from the window, up to `cursor`, and has yet to be sent.
    unsent: VecDeque<Bytes>,
    cursor: Cursor,
    scope: Scope,
    sse: bool,
    /// For a plain stream: where it tells the publisher its position.
    holds_up: Option<watch::Sender<Position>>,
    _place: OwnedSemaphorePermit,
}

impl Subscription {
    /// The next piece. An error breaks the response, which the client cannot mistake for the end.
    async fn next(&mut self) -> Result<Option<Bytes>, Refusal> {
        while self.unsent.is_empty() {
            let Ok(closed) = self.take_lines() else {
                self.take_stored().await.inspect_err(|_| {
                    warn!("cut off an HTTP client that fell out of the window");
                })?;
                continue;
            };
            if !self.unsent.is_empty() {
                break;
            } else if closed {
                return Ok(None);
            }
            tokio::select! {
                biased;
                changed = self.window.changed() => changed.map_err(|_| Refusal::OtherLife)?,
                // In a quiet cluster no failed write would show that the client has gone.
                () = self.client.finished() => return Ok(None),
                () = sleep(HEARTBEAT), if self.sse => self.unsent.push_back(":\n".into()),
            }
        }
        if self.holds_up.is_some() {
            // The application takes no event while it waits for this client, but is not stuck.
            self.node.shared().taken.add(1);
        }
        Ok(Some(self.piece()))
    }

    /// Takes about a piece's worth of lines, and says whether the window is closed.
    fn take_lines(&mut self) -> Result<bool, Refusal> {
        let (window, mut size) = (self.window.borrow_and_update(), 0);
        for (cursor, line) in window.after(self.cursor, self.scope)? {
            self.cursor = cursor;
            if line.is_in(self.scope) {
                size += line.text.len();
                frame(&mut self.unsent, self.sse, cursor, line);
            }
            if size >= PIECE {
                break;
            }
        }
        if let Some(position) = &self.holds_up {
            position.send_replace(self.cursor.position);
        }
        Ok(window.is_closed())
    }

    /// Takes a page of the lines that come before the window, which only a durable node has.
    async fn take_stored(&mut self) -> Result<(), Refusal> {
        let journal = self.node.shared().journal.as_ref().ok_or(Refusal::Gone)?;
        let after = self.cursor.position.count;
        let events = match journal.read(after).await {
            Ok(Page::Events(events)) if !events.is_empty() => events,
            _ => return Err(Refusal::Gone),
        };
        // The window has lines that the journal lacks, so it takes over as soon as it can.
        let until = self.window.borrow().oldest(self.scope).position.count;
        let mut object = Vec::new();
        for (count, event) in (after + 1..=until).zip(events) {
            self.cursor.position = Position::after(count);
            event.write_json(&mut object);
            let line = Line::new(&mut object, Scope::of(&event), self.cursor);
            if line.is_in(self.scope) {
                frame(&mut self.unsent, self.sse, self.cursor, &line);
            }
        }
        Ok(())
    }

    fn piece(&mut self) -> Bytes {
        let mut piece = Vec::new();
        while piece.len() < PIECE
            && let Some(first) = self.unsent.front_mut()
        {
            piece.extend_from_slice(&first.split_to(first.len().min(PIECE)));
            self.unsent.pop_front_if(|first| first.is_empty());
        }
        piece.into()
    }
}
