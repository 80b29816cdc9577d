//! A user's JSON as a tree, and ways to show a large one in little room.
//!
//! serde's values would round wide numbers, so each node is a slice of the canonical text.

use std::fmt::Write;

use itertools::Itertools;
use vcube_model::user::Json;

/// The most that is shown of one key.
const KEY_CHARS: usize = 40;

/// At most `limit` characters of `text`.
pub fn abridged(text: &str, limit: usize) -> String {
    match text.char_indices().nth(limit - 1) {
        Some((end, _)) if text[end..].chars().nth(1).is_some() => format!("{}…", &text[..end]),
        _ => text.to_owned(),
    }
}

/// Whether `text` has at most `limit` characters.
pub fn fits(text: &str, limit: usize) -> bool {
    text.chars().nth(limit).is_none()
}

/// `quoted` without its quotes, if it is a string that can be read without them.
pub fn bare(quoted: &str) -> Option<&str> {
    let word = quoted.strip_prefix('"')?.strip_suffix('"')?;
    let is_plain = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-');
    (!word.is_empty() && word.chars().all(is_plain)).then_some(word)
}

/// The way from a value to one of its parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key<'a> {
    /// With its quotes.
    Field(&'a str),
    Item(usize),
}

/// Spells a path as in `peers.2.log[0]["a b"]`.
pub fn spell(path: &[Key]) -> String {
    let mut text = String::new();
    for key in path {
        let dot = if text.is_empty() { "" } else { "." };
        _ = match *key {
            Key::Item(place) => write!(text, "[{place}]"),
            Key::Field(quoted) => match bare(quoted) {
                Some(word) => write!(text, "{dot}{}", abridged(word, KEY_CHARS)),
                None => write!(text, "[{}]", abridged(quoted, KEY_CHARS)),
            },
        };
    }
    text
}

pub struct Value<'a> {
    pub text: &'a str,
    /// The fields of an object, or the items of an array.
    pub parts: Vec<(Key<'a>, Self)>,
}

impl<'a> Value<'a> {
    /// No value stands for `null`, as it does for a state.
    pub fn of(json: Option<&'a Json>) -> Self {
        Self::starting(json.map_or("null", Json::as_str))
    }

    /// The value that `text` starts with. A [`Json`] is valid, has no spaces, and is not deep.
    fn starting(text: &'a str) -> Self {
        let (bytes, mut parts, mut end) = (text.as_bytes(), Vec::new(), 1);
        match bytes[0] {
            opening @ (b'{' | b'[') => {
                while !matches!(bytes[end], b'}' | b']') {
                    end += usize::from(bytes[end] == b',');
                    let mut key = Key::Item(parts.len());
                    if opening == b'{' {
                        let name = Self::starting(&text[end..]).text;
                        (key, end) = (Key::Field(name), end + name.len() + 1);
                    }
                    let part = Self::starting(&text[end..]);
                    end += part.text.len();
                    parts.push((key, part));
                }
                end += 1;
            }
            b'"' => {
                while bytes[end] != b'"' {
                    end += 1 + usize::from(bytes[end] == b'\\');
                }
                end += 1;
            }
            _ => end = text.find([',', '}', ']']).unwrap_or(text.len()),
        }
        let text = &text[..end];
        Self { text, parts }
    }

    pub fn is_object(&self) -> bool {
        self.text.starts_with('{')
    }

    pub fn is_array(&self) -> bool {
        self.text.starts_with('[')
    }

    /// Its text in at most `limit` characters, with the deepest parts folded into `{…}` first.
    pub fn folded(&self, limit: usize) -> String {
        let mut best = self.down_to(1);
        for depth in 2.. {
            if best == self.text || !fits(&best, limit) {
                break;
            }
            match self.down_to(depth) {
                deeper if fits(&deeper, limit) => best = deeper,
                _ => break,
            }
        }
        abridged(
            if fits(self.text, limit) {
                self.text
            } else {
                &best
            },
            limit,
        )
    }

    fn down_to(&self, depth: usize) -> String {
        if self.parts.is_empty() {
            return self.text.to_owned();
        }
        let part = |(key, part): &(Key, Self)| match key {
            Key::Field(name) => format!("{name}:{}", part.down_to(depth - 1)),
            Key::Item(_) => part.down_to(depth - 1),
        };
        let inner = match depth {
            0 => "…".into(),
            _ => self.parts.iter().map(part).join(","),
        };
        let (opening, closing) = (&self.text[..1], &self.text[self.text.len() - 1..]);
        format!("{opening}{inner}{closing}")
    }

    /// At most `most` lines of about `width`, of which the first starts with `name`. A part that
    /// does not fit on one line has its own parts below it.
    pub fn outline(&self, name: &str, width: usize, most: usize) -> Vec<String> {
        let mut lines = Vec::new();
        self.write_outline(name, 0, width, &mut lines);
        if lines.len() > most {
            let left_out = lines.split_off(most - 1).len();
            lines.push(format!("  and {left_out} more lines"));
        }
        lines
    }

    fn write_outline(&self, name: &str, indent: usize, width: usize, lines: &mut Vec<String>) {
        let room = width.saturating_sub(indent + name.len() + 2).max(KEY_CHARS);
        if self.parts.is_empty() || fits(self.text, room) {
            return lines.push(format!(
                "{:indent$}{name}: {}",
                "",
                abridged(self.text, room)
            ));
        }
        lines.push(format!("{:indent$}{name}:", ""));
        for (key, part) in &self.parts {
            part.write_outline(&spell(&[*key]), indent + 2, width, lines);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn json(text: &str) -> Json {
        text.parse().unwrap()
    }

    #[test]
    fn parts_are_found_whatever_their_strings_hold() {
        let json = json(r#"{"\\":["\",]:{é",[],""],"a":1267650600228229401496703205377}"#);
        let value = Value::of(Some(&json));
        let items = value.parts[0].1.parts.iter().map(|part| part.1.text);
        assert_eq!(items.collect_vec(), [r#""\",]:{é""#, "[]", r#""""#]);
        assert_eq!(value.parts[1].1.text, "1267650600228229401496703205377");
    }

    #[test]
    fn folding_gives_up_depth_before_breadth() {
        let json = json(r#"{"a":{"b":{"c":"long enough"}},"z":1}"#);
        let folded = |limit| Value::of(Some(&json)).folded(limit);
        assert_eq!(folded(37), json.as_str());
        assert_eq!(folded(36), r#"{"a":{"b":{…}},"z":1}"#);
        assert_eq!(folded(15), r#"{"a":{…},"z":1}"#);
        assert_eq!(folded(6), r#"{"a":…"#);
    }

    #[test]
    fn an_outline_opens_only_what_is_too_wide_and_says_what_it_leaves_out() {
        let json = Json::of(&serde_json::json!({"a b": [1], "log": vec![7; 50]})).unwrap();
        let lines = Value::of(Some(&json)).outline("0", 60, 5);
        let wanted = r#"0:|  ["a b"]: [1]|  log:|    [0]: 7|  and 49 more lines"#;
        assert_eq!(lines.join("|"), wanted);
    }
}
