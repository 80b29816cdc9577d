//! Keeps web pages out. Any page can make a browser send requests to loopback.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::Next;
use axum::response::Response;

use super::refuse;
use crate::Address;

#[derive(Clone)]
pub(super) struct Guard {
    /// The host name that the user asked for, if the service is on loopback. Elsewhere, clients
    /// may know the machine by any name.
    own_name: Option<Arc<str>>,
}

impl Guard {
    pub fn new(asked: &Address, bound: SocketAddr) -> Self {
        let own_name = bound.ip().is_loopback().then(|| asked.host().into());
        Self { own_name }
    }

    fn objection(&self, headers: &HeaderMap) -> Option<&'static str> {
        // Browsers put `Origin` on every POST, and `Sec-Fetch-Site: none` only on what the user
        // opens. A page can neither remove nor forge either.
        let from_page = headers
            .get("sec-fetch-site")
            .is_some_and(|site| site != "none");
        if from_page || headers.contains_key(ORIGIN) {
            return Some("requests from web pages are refused");
        }
        // A page whose own name has been pointed at loopback is betrayed by that name.
        let (own_name, host) = (self.own_name.as_ref()?, headers.get(HOST)?);
        let known = Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
            let name = authority.host();
            name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
                || ["localhost", own_name]
                    .iter()
                    .any(|own| name.eq_ignore_ascii_case(own))
        });
        (!known).then_some("the Host header must be localhost or an IP address")
    }
}

pub(super) async fn check(State(guard): State<Guard>, request: Request, next: Next) -> Response {
    match guard.objection(request.headers()) {
        Some(objection) => refuse(StatusCode::FORBIDDEN, objection),
        None => next.run(request).await,
    }
}
