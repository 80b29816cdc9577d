//! `POST /messages`: broadcasts the body, and answers once the broadcast has its reach.

use std::future::pending;
use std::time::Duration;

use axum::body::{Body, BodyDataStream, HttpBody};
use axum::http::header::{CONNECTION, RETRY_AFTER};
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::StreamExt;
use serde_json::json;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{sleep, timeout};

use super::budget::Budget;
use super::client::Client;
use super::places::{HELD_UP, Places};
use super::terms::Terms;
use super::{refuse, reply};
use crate::keys::{Fingerprint, Submission};
use crate::queues::lock;
use crate::{Error, MAX_PAYLOAD, Node, Phase, Seq};

/// The most bytes of bodies that are being read, or wait for room in the send queue. Any other body
/// stays with its sender.
const UPLOAD_BYTES: usize = 32 << 20;
const DISCARD_LIMIT: usize = 128 << 20;
/// For how long the rest of a refused body is read. Closing on it would reset the connection, and
/// its sender might not see the answer.
const LINGER: Duration = Duration::from_secs(2);
/// The same when the post had no place, and so is using a connection that probes need.
const BRIEF_LINGER: Duration = Duration::from_millis(250);
/// Every post waits while a cluster starts, so that takes longer to count as being held up.
const START_UP: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(super) struct Posts {
    node: Node,
    budget: Budget,
    places: Places,
    uploads: Semaphore,
}

/// A post that has its reach.
struct Receipt {
    seq: Seq,
    reached: usize,
    is_repeat: bool,
}

#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("{0}")]
    Malformed(String),
    #[error("the body did not arrive in time")]
    SlowBody,
    #[error("the payload is over the limit of {MAX_PAYLOAD} bytes")]
    TooLarge,
    #[error("this Idempotency-Key was first used with another body; give each payload its own key")]
    KeyInUse,
    #[error("{0} posts are waiting already; try again later")]
    Busy(usize),
    #[error("too many posts were waiting, and this one's client had closed its side")]
    Displaced,
    #[error("the timeout of {0:?} ran out")]
    TimedOut(Duration),
    #[error(transparent)]
    Node(#[from] Error),
}

/// One request, on its way.
struct Post<'a> {
    posts: &'a Posts,
    /// Until it has been read.
    body: Option<BodyDataStream>,
    /// Whether the payload is in the node's hands, by this request or an earlier one with its key.
    accepted: bool,
}

impl Posts {
    pub fn new(node: Node, budget: Budget) -> Self {
        Self {
            node,
            budget,
            places: Places::default(),
            uploads: Semaphore::new(UPLOAD_BYTES),
        }
    }

    pub fn waiting(&self) -> usize {
        self.places.in_use()
    }

    pub async fn answer(&self, request: &Parts, body: Body) -> Response {
        let mut post = Post {
            posts: self,
            body: Some(body.into_data_stream()),
            accepted: false,
        };
        let refusal = match post.run(request).await {
            Ok(response) => return response,
            Err(refusal) => refusal,
        };
        if let Some(rest) = post.body {
            let is_busy = matches!(refusal, Refusal::Busy(_));
            let linger = if is_busy { BRIEF_LINGER } else { LINGER };
            tokio::spawn(timeout(linger, rest.for_each(async |_| {})));
        }
        self.refuse(&refusal, post.accepted)
    }

    fn refuse(&self, refusal: &Refusal, accepted: bool) -> Response {
        let counters = &self.node.shared().counters;
        let unfinished = |status| {
            let fate = match accepted {
                true => "the payload may still be delivered",
                false => "this request sent nothing",
            };
            let error = format!("{refusal}; {fate}");
            reply(status, &json!({"error": error, "accepted": accepted}))
        };
        let status = match refusal {
            Refusal::Malformed(_) | Refusal::Node(Error::Reach { .. }) => StatusCode::BAD_REQUEST,
            Refusal::SlowBody => StatusCode::REQUEST_TIMEOUT,
            Refusal::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Refusal::KeyInUse => StatusCode::UNPROCESSABLE_ENTITY,
            Refusal::Node(Error::OutOfReach { .. }) => return unfinished(StatusCode::CONFLICT),
            Refusal::Node(_) => StatusCode::SERVICE_UNAVAILABLE,
            Refusal::TimedOut(_) => {
                counters.posts_timed_out.add(1);
                return unfinished(StatusCode::GATEWAY_TIMEOUT);
            }
            Refusal::Busy(_) | Refusal::Displaced => {
                counters.posts_shed.add(1);
                let headers = [(RETRY_AFTER, "1"), (CONNECTION, "close")];
                return (headers, unfinished(StatusCode::SERVICE_UNAVAILABLE)).into_response();
            }
        };
        refuse(status, refusal)
    }

    fn patience(&self) -> Duration {
        match lock(&self.node.shared().published).phase {
            Phase::Starting => START_UP,
            _ => HELD_UP,
        }
    }
}

impl<'a> Post<'a> {
    async fn run(&mut self, request: &Parts) -> Result<Response, Refusal> {
        let terms = Terms::of(request).map_err(Refusal::Malformed)?;
        let timed_out = async {
            let Some(limit) = terms.timeout else {
                return pending().await;
            };
            sleep(limit).await;
            Refusal::TimedOut(limit)
        };
        tokio::select! {
            biased;
            refusal = timed_out => Err(refusal),
            outcome = self.take_turn(Client::of(request), &terms) => outcome,
        }
    }

    async fn take_turn(&mut self, client: &Client, terms: &Terms) -> Result<Response, Refusal> {
        let posts = self.posts;
        let limit = posts.budget.posts();
        let place = posts.places.take(client, limit, posts.patience()).await;
        let mut place = place.ok_or(Refusal::Busy(limit))?;
        let receipt = tokio::select! {
            biased;
            receipt = self.broadcast(terms) => receipt?,
            () = place.lost() => return Err(Refusal::Displaced),
        };
        let me = posts.node.joined().await?;
        let body = json!({
            "source": me.id.0,
            "incarnation": me.incarnation.0,
            "seq": receipt.seq.0,
            "reached": receipt.reached,
        });
        let mut response = reply(StatusCode::OK, &body);
        if receipt.is_repeat {
            let yes = HeaderValue::from_static("true");
            response.headers_mut().insert("idempotent-replayed", yes);
        }
        Ok(response)
    }

    async fn broadcast(&mut self, terms: &Terms) -> Result<Receipt, Refusal> {
        let (node, reach) = (&self.posts.node, terms.reach);
        let (payload, upload) = self.upload().await?;
        let submission = match &terms.key {
            None => Submission::First(node.submit(payload, reach).await?),
            Some(key) => {
                let fingerprint = Fingerprint::new(key.as_bytes(), &payload);
                node.submit_once(fingerprint, payload, reach).await?
            }
        };
        drop(upload);
        self.accepted = true;
        let is_repeat = !matches!(submission, Submission::First(_));
        (node.shared().counters.posts_repeated).add(usize::from(is_repeat));
        let (seq, reached) = match submission {
            Submission::Conflict => return Err(Refusal::KeyInUse),
            Submission::Answered(seq, reached) => (seq, reached),
            Submission::First(ticket) | Submission::Repeat(ticket) => {
                (ticket.seq(), ticket.wait().await?)
            }
        };
        if terms.key.is_some() {
            node.remember_answer(seq, reach, reached);
        }
        Ok(Receipt {
            seq,
            reached,
            is_repeat,
        })
    }

    /// Waits until the body may take up memory, and reads it.
    async fn upload(&mut self) -> Result<(Bytes, SemaphorePermit<'a>), Refusal> {
        let body = self.body.as_mut().expect("it is read once");
        let length = HttpBody::size_hint(body).exact();
        let length = length.map(|length| length.min(MAX_PAYLOAD as u64) as usize);
        let most = length.unwrap_or(MAX_PAYLOAD);
        let share = self.posts.uploads.acquire_many(most as u32).await;
        let mut share = share.expect("it is never closed");
        let stall_limit = self.posts.node.shared().settings.stall_limit;
        let payload = timeout(stall_limit, read(body, length.unwrap_or(0))).await;
        self.body = None;
        let payload = payload.map_err(|_| Refusal::SlowBody)??;
        drop(share.split(most.saturating_sub(payload.len())));
        Ok((payload, share))
    }
}

/// A body that is too large is read on for a while, or its sender would see a reset and no answer.
async fn read(body: &mut BodyDataStream, expected: usize) -> Result<Bytes, Refusal> {
    let (mut payload, mut size) = (Vec::with_capacity(expected), 0);
    while size <= DISCARD_LIMIT
        && let Some(chunk) = body.next().await
    {
        let chunk = chunk.map_err(|cause| Refusal::Malformed(cause.to_string()))?;
        size += chunk.len();
        if size <= MAX_PAYLOAD {
            payload.extend_from_slice(&chunk);
        }
    }
    match size <= MAX_PAYLOAD {
        true => Ok(payload.into_boxed_slice().into()),
        false => Err(Refusal::TooLarge),
    }
}
