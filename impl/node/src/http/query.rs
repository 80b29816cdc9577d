//! A request's query parameters.
//!
//! Unknown keys are ignored, since clients and proxies add their own. But a key that is nearly a
//! known one is a mistake, and ignoring it would quietly weaken the request.

use std::borrow::Cow;

use axum::http::Uri;
use percent_encoding::percent_decode_str;

/// From this length up, a known key is told from other words even by two slips.
const LONG_KEY: usize = 7;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("there is no parameter `{key}`; did you mean `{known}`?")]
pub(super) struct NearMiss {
    key: String,
    known: &'static str,
}

/// The first value of each of a route's keys.
pub(super) fn parse<'a, const N: usize>(
    uri: &'a Uri,
    keys: [&'static str; N],
) -> Result<[Option<Cow<'a, str>>; N], NearMiss> {
    let mut values = [const { None }; N];
    let decode = |text| percent_decode_str(text).decode_utf8_lossy();
    for pair in uri.query().unwrap_or_default().split('&') {
        let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
        let key = decode(key).to_lowercase();
        if let Some(index) = keys.iter().position(|known| key == *known) {
            values[index].get_or_insert(decode(value));
        } else if let Some(known) = keys.into_iter().find(|known| is_near(&key, known)) {
            let key = vcube_text::excerpt(&key);
            return Err(NearMiss { key, known });
        }
    }
    Ok(values)
}

/// A slip is a character that is added, dropped, changed or swapped with the next. A suffix, as in
/// `timeout_ms` or `reach[]`, is a miss too.
fn is_near(key: &str, known: &str) -> bool {
    let slips = if known.len() >= LONG_KEY { 2 } else { 1 };
    let suffix = key.strip_prefix(known);
    suffix.is_some_and(|suffix| !suffix.starts_with(char::is_alphabetic))
        || (key.chars().count() <= known.len() + slips && strsim::osa_distance(key, known) <= slips)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(query: &str) -> Result<[Option<String>; 2], &'static str> {
        let uri = format!("/?{query}").parse().unwrap();
        let values = parse(&uri, ["reach", "timeout"]).map_err(|miss| miss.known)?;
        Ok(values.map(|value| value.map(String::from)))
    }

    #[test]
    fn near_misses_are_refused() {
        for key in "reech raech rech reachh REECH reach[] reach%3Dall %20reach ?reach réach"
            .replace('é', "%C3%A9")
            .split(' ')
        {
            assert_eq!(
                outcome(&format!("reach=1&{key}=all")),
                Err("reach"),
                "{key}"
            );
        }
        for key in "timout time_out time-outs timeout_seconds timeoutMs tiemuot".split(' ') {
            assert_eq!(outcome(key), Err("timeout"), "{key}");
        }
    }

    #[test]
    fn other_keys_are_ignored() {
        let others = "_=1&&=&r&t=2&search=x&time=1&timestamp=3&timezone=Z&reachable&%FF&after=now";
        assert_eq!(outcome(others), Ok([None, None]));
        let values = outcome(&format!("{others}&Reach=all&reach=1&timeout=1%2E5"));
        assert_eq!(values, Ok([Some("all".into()), Some("1.5".into())]));
    }
}
