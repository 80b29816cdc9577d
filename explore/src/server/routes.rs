//! The front's answers to requests.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use super::session::Session;
use super::wrapper::Focus;
use super::{Site, describe, link};
use crate::run::Run;
use crate::user::Labels;

/// The page inserts pictures as raw HTML. They are escaped, and this stops a script in them all
/// the same. Knockout evaluates its bindings.
const POLICY: &str = "default-src 'self'; script-src 'self' 'unsafe-eval'; \
    style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'";
const JSON: &str = "application/json";

/// A media type and a body, or a status and its cause.
type Answer = Result<(&'static str, String), (StatusCode, String)>;

pub fn router(site: Arc<Site>) -> Router {
    Router::new().fallback(respond).with_state(site)
}

async fn respond(
    State(site): State<Arc<Site>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
) -> Response {
    let is_foreign = (headers.get("sec-fetch-site")).is_some_and(|from| from != "same-origin");
    // A blocking task runs to its end even if the client hangs up, as Stateright needs.
    let answer = tokio::task::spawn_blocking(move || match method {
        Method::GET | Method::HEAD => get(&site, &uri),
        Method::POST if is_foreign => Err((StatusCode::FORBIDDEN, "not from this page".into())),
        Method::POST => post(site, &uri),
        _ => Err((StatusCode::METHOD_NOT_ALLOWED, "use GET or POST".into())),
    });
    let (status, kind, body) = match answer.await.unwrap_or_else(|bug| Err(internal(bug))) {
        Ok((kind, body)) => (StatusCode::OK, kind, body),
        Err((status, cause)) => (status, "text/plain; charset=utf-8", cause),
    };
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // The same address may serve another instance tomorrow.
        (header::CACHE_CONTROL, "no-store"),
    ];
    (status, headers, body).into_response()
}

fn internal(cause: impl ToString) -> (StatusCode, String) {
    (StatusCode::INTERNAL_SERVER_ERROR, cause.to_string())
}

fn not_found(cause: impl Into<String>) -> (StatusCode, String) {
    (StatusCode::NOT_FOUND, cause.into())
}

/// The name of a route, and the path of steps that follows it.
fn split(uri: &Uri) -> (&str, &str) {
    let address = uri.path().trim_start_matches('/');
    address.split_once('/').unwrap_or((address, ""))
}

fn parameter<'a>(uri: &'a Uri, name: &str) -> Option<&'a str> {
    let mut pairs = uri.query()?.split('&');
    pairs.find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}

fn post(site: Arc<Site>, uri: &Uri) -> Answer {
    let session = site.session();
    match (split(uri), &site.reload) {
        ((".runtocompletion", ""), _) => {
            if let Some(options) = session.search.begin(&site.options) {
                let edited = Arc::clone(&session);
                std::thread::spawn(move || {
                    session
                        .search
                        .run(&options, &site.on_report, || edited.edited());
                });
            }
        }
        ((".stop", ""), _) => session.search.stop(),
        ((".reload", path), Some(reload)) => {
            let (shown, _) = link::follow(&session.start, path);
            let (next, retry) = session.reloaded(reload, &shown).map_err(internal)?;
            let path = link::encode(&retry.run);
            let answer = json!({"path": path, "account": retry.account, "version": next.version});
            site.switch_to(next);
            return Ok((JSON, answer.to_string()));
        }
        _ => return Err(not_found("no such command")),
    }
    Ok((JSON, "{}".into()))
}

fn get(site: &Site, uri: &Uri) -> Answer {
    if let Some((kind, text)) = site.page.file(uri.path()) {
        return Ok((kind, text.to_owned()));
    }
    let (session, (name, path)) = (site.session(), split(uri));
    let run = || {
        let (run, ending) = link::follow(&session.start, path);
        ending.map(|()| run).map_err(not_found)
    };
    // Labels come from the whole path, so that a packet keeps its label from step to step.
    let view = || {
        let (whole, offset) = (run()?, parameter(uri, "offset").unwrap_or("0"));
        let offset = offset
            .parse()
            .map_err(|_| not_found("an offset is a number of steps"))?;
        Ok((Labels::of(&whole), whole.without_last(offset)))
    };
    let value = match name {
        ".status" => {
            let mut status = session.search.status();
            let handler = json!({"version": session.version, "edited": session.edited()});
            describe::extend(&mut status, handler);
            status
        }
        ".start" => json!({
            "server": std::process::id(),
            "version": session.version,
            "path": link::encode(&session.start),
            "note": session.start.note(),
            "handler": session.start.model().instance().handler,
            "reloads": site.reload.is_some(),
        }),
        // Every step of a path in one answer, where the stock page asks for all successors of each.
        ".path" => {
            let (run, ending) = link::follow(&session.start, path);
            session.search.take_note(&run);
            json!({"steps": describe::steps(&run), "error": ending.err()})
        }
        ".states" => {
            let (view, pictures) = (view()?, parameter(uri, "pictures") != Some("no"));
            successors(site, &session, view, path.is_empty(), pictures)?
        }
        ".pictures" => view().map(|(labels, run)| describe::scene(&run, &labels))?,
        ".diagram" => return Ok(("image/svg+xml", run()?.diagram())),
        ".trace" => return Ok((JSON, run()?.to_trace().to_json())),
        _ => return Err(not_found("no such page")),
    };
    Ok((JSON, value.to_string()))
}

/// Stateright's successors of `run`, or its initial states, with what each violates.
fn successors(
    site: &Site,
    session: &Session,
    (labels, run): (Labels, Run),
    is_initial: bool,
    pictures: bool,
) -> Result<Value, (StatusCode, String)> {
    let choices = if is_initial {
        Vec::new()
    } else {
        run.choices()
    };
    let focus = Arc::new(Focus {
        run,
        choices,
        pictures,
    });
    let text = site
        .backend
        .states(&focus, if is_initial { "" } else { "/0" });
    let mut views: Vec<Value> = serde_json::from_str(&text.map_err(internal)?).map_err(internal)?;
    let properties = session.search.status()["properties"].take();
    for (place, view) in views.iter_mut().enumerate() {
        let ours = match focus.choices.get(place) {
            Some((step, _)) => describe::choice(step, &labels),
            None => {
                json!({"violates": Vec::from_iter(focus.run.breaches().iter().map(|b| b.name))})
            }
        };
        describe::extend(view, ours);
        view["properties"] = properties.clone();
    }
    Ok(views.into())
}
