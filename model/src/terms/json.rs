//! JSON values in a form in which equal ones have equal text.

use std::fmt::{self, Debug, Display, Formatter, Write};
use std::str::FromStr;
use std::sync::Arc;

use serde::Serialize;
use serde::de::{DeserializeOwned, Error as _, IgnoredAny};
use serde_json::Error;

const MAX_DEPTH: usize = 64;

/// A state or a packet of a user's handler, nested at most 64 deep.
///
/// It prints on one line, with sorted keys and no control characters. A number keeps its digits,
/// however many: rounding a wide bit mask would merge states that differ. So `1.0` is not `1`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Json(Arc<str>);

impl Json {
    /// The JSON form of `value`.
    pub fn of(value: &impl Serialize) -> Result<Self, Error> {
        Raw(&serde_json::to_string(value)?).canonical()
    }

    pub(crate) fn null() -> Self {
        Self("null".into())
    }

    pub(crate) fn text(text: &str) -> Self {
        let mut out = String::new();
        write_string(text, &mut out);
        Self(out.into())
    }

    /// The value that it is the JSON form of.
    pub fn to<T: DeserializeOwned>(&self) -> Result<T, Error> {
        serde_json::from_str(&self.0)
    }

    /// Its text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// `None` for `null`, which is also the state of a process that has taken no step.
    pub fn unless_null(self) -> Option<Self> {
        (self.as_str() != "null").then_some(self)
    }
}

impl FromStr for Json {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Raw::new(text)?.canonical()
    }
}

/// Valid JSON as it was written, with no space around it. serde's own values would round numbers
/// and hide repeated keys.
#[derive(Clone, Copy)]
pub(crate) struct Raw<'a>(&'a str);

impl<'a> Raw<'a> {
    pub fn new(text: &'a str) -> Result<Self, Error> {
        serde_json::from_str::<IgnoredAny>(text).map(|_| Self(text.trim()))
    }

    pub fn as_str(self) -> &'a str {
        self.0
    }

    /// What stands between the commas and colons of a value that starts with `opening`.
    fn parts(self, opening: char) -> Option<Vec<Self>> {
        let inner = self.0.strip_prefix(opening)?;
        let (mut depth, mut is_quoted, mut is_escaped) = (0, false, false);
        let is_separator = |c| {
            match c {
                _ if is_escaped => is_escaped = false,
                '\\' => is_escaped = true,
                '"' => is_quoted = !is_quoted,
                '[' | '{' if !is_quoted => depth += 1,
                ']' | '}' if !is_quoted => depth -= 1,
                _ => {}
            }
            matches!(c, ',' | ':') && !is_quoted && depth == 0
        };
        let parts = inner[..inner.len() - 1].split(is_separator).map(str::trim);
        Some(parts.filter(|part| !part.is_empty()).map(Self).collect())
    }

    /// Its items, if it is an array.
    pub fn items(self) -> Option<Vec<Self>> {
        self.parts('[')
    }

    /// Its fields in the order of their keys, if it is an object.
    pub fn fields(self) -> Result<Option<Vec<(String, Self)>>, Error> {
        let Some(parts) = self.parts('{') else {
            return Ok(None);
        };
        let field = |pair: &[Self]| Ok((serde_json::from_str(pair[0].0)?, pair[1]));
        let fields: Result<Vec<(String, Self)>, Error> = parts.chunks(2).map(field).collect();
        let mut fields = fields?;
        fields.sort_by(|a, b| a.0.cmp(&b.0));
        if let Some(pair) = fields.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            let cause = format!("an object has the key {:?} twice", pair[0].0);
            return Err(Error::custom(cause));
        }
        Ok(Some(fields))
    }

    pub fn canonical(self) -> Result<Json, Error> {
        let mut text = String::with_capacity(self.0.len());
        self.write(0, &mut text)?;
        Ok(Json(text.into()))
    }

    fn write(self, depth: usize, out: &mut String) -> Result<(), Error> {
        if depth == MAX_DEPTH && self.0.starts_with(['[', '{']) {
            let cause = format!("a value is nested more than {MAX_DEPTH} deep");
            return Err(Error::custom(cause));
        }
        if let Some(items) = self.items() {
            out.push('[');
            for (place, item) in items.into_iter().enumerate() {
                out.extend((place > 0).then_some(','));
                item.write(depth + 1, out)?;
            }
            out.push(']');
        } else if let Some(fields) = self.fields()? {
            out.push('{');
            for (place, (key, item)) in fields.into_iter().enumerate() {
                out.extend((place > 0).then_some(','));
                write_string(&key, out);
                out.push(':');
                item.write(depth + 1, out)?;
            }
            out.push('}');
        } else if self.0.starts_with('"') {
            write_string(&serde_json::from_str::<String>(self.0)?, out);
        } else {
            out.push_str(self.0);
        }
        Ok(())
    }
}

fn write_string(text: &str, out: &mut String) {
    // Line separators and changes of direction would let a packet rearrange the text around it.
    let is_unruly = |c| matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    out.push('"');
    for c in text.chars() {
        match c {
            '"' | '\\' => out.extend(['\\', c]),
            _ if c.is_control() || is_unruly(c) => _ = write!(out, "\\u{:04x}", u32::from(c)),
            _ => out.push(c),
        }
    }
    out.push('"');
}

impl Display for Json {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl Debug for Json {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Json, Error> {
        text.parse()
    }

    #[test]
    fn equal_values_have_equal_text() {
        let spaced = read(r#" { "b" : [ 1 , "\u0041\n" ] , "\u0061" : { } } "#).unwrap();
        assert_eq!(spaced.as_str(), r#"{"a":{},"b":[1,"A\u000a"]}"#);
        let tricky = r#"{"\\":["\",]:{",[],""],"a:b":"[","c":{"d":null}}"#;
        assert_eq!(read(tricky).unwrap().as_str(), tricky);
    }

    #[test]
    fn wide_numbers_keep_every_digit() {
        let [even, odd] = [1u128 << 100, (1 << 100) + 1].map(|mask| format!("[{mask}]"));
        assert_ne!(read(&even).unwrap(), read(&odd).unwrap());
        assert_eq!(read(&odd).unwrap().as_str(), odd);
    }

    #[test]
    fn the_text_cannot_drive_a_terminal() {
        let text = "\u{1b}[2J\u{9b}\u{202e}\"\\é";
        let json = Json::of(&text).unwrap();
        assert_eq!(json.as_str(), r#""\u001b[2J\u009b\u202e\"\\é""#);
        assert_eq!(json.to::<String>().unwrap(), text);
    }

    #[test]
    fn the_limit_on_nesting_is_exact() {
        let nested = |depth| read(&("[".repeat(depth) + &"]".repeat(depth)));
        assert!(nested(MAX_DEPTH).is_ok());
        for depth in [MAX_DEPTH + 1, 100_000] {
            assert!(nested(depth).unwrap_err().to_string().contains("64 deep"));
        }
    }
}
