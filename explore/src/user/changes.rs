//! What a step changed in a user's JSON, as paths with old and new values.

use std::collections::{BTreeMap, HashSet};
use std::fmt::{self, Display, Formatter};

use itertools::{EitherOrBoth, Itertools};
use vcube_model::Id;
use vcube_model::user::Json;

use super::value::{Key, Value, abridged, fits, spell};

/// The most changes of one step that are kept. The others are counted.
const MAX_CHANGES: usize = 200;
/// A first state that differs from another in more places is not told by its likeness.
const MAX_EXCEPTIONS: usize = 10;
/// The most that is shown of a value.
const VALUE_CHARS: usize = 56;
/// A list that grows or shrinks is shown whole up to this length.
const LIST_CHARS: usize = 24;
/// How much is shown before the place where two long values part.
const CONTEXT_CHARS: usize = 8;

#[derive(Clone, Debug)]
pub struct Change {
    pub path: String,
    /// The same path, a key at a time: a field with its quotes, or the place of an item.
    pub keys: Vec<String>,
    pub values: Values,
}

#[derive(Clone, Debug)]
pub enum Values {
    Changed {
        old: String,
        new: String,
    },
    Added(String),
    Removed(String),
    /// In a first state, where that differs from another process's.
    Is(String),
}

impl Display for Change {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let path = &self.path;
        match &self.values {
            Values::Changed { old, new } => write!(f, "{path}: {old} → {new}"),
            Values::Added(new) => write!(f, "{path}: added {new}"),
            Values::Removed(old) => write!(f, "{path}: removed {old}"),
            Values::Is(new) => write!(f, "{path} is {new}"),
        }
    }
}

/// Which of a process's values has changed.
#[derive(Clone, Copy, Debug, Default)]
pub enum Root {
    #[default]
    State,
    Disk,
}

#[derive(Clone, Debug, Default)]
pub struct Changes {
    root: Root,
    /// What introduces them, if they are a first state's exceptions.
    pub heading: Option<String>,
    pub first: Vec<Change>,
    pub count: usize,
}

impl Changes {
    /// A large first state, told by how it differs from `theirs`, which was the first of `other`.
    /// Both are mostly the same settings, among which what the step did would be lost.
    pub fn likeness(other: Id, theirs: &Json, new: &Json) -> Option<Self> {
        let mut changes = Self::between(Root::State, Some(theirs), Some(new));
        let is_unlike =
            changes.count > MAX_EXCEPTIONS || changes.first.iter().any(|it| it.keys.is_empty());
        if is_unlike || fits(new.as_str(), VALUE_CHARS) {
            return None;
        }
        for Change { values, .. } in &mut changes.first {
            *values = Values::Is(match values {
                Values::Changed { new, .. } | Values::Added(new) => std::mem::take(new),
                // Another item may have moved up into its place.
                _ => return None,
            });
        }
        let exception = if changes.count > 0 {
            ", except that"
        } else {
            ""
        };
        changes.heading = Some(format!(
            "state: null → the same as {other}'s first{exception}"
        ));
        Some(changes)
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0 && self.heading.is_none()
    }

    pub fn between(root: Root, old: Option<&Json>, new: Option<&Json>) -> Self {
        let mut changes = Self {
            root,
            ..Self::default()
        };
        if old != new {
            changes.compare(&mut Vec::new(), &Value::of(old), &Value::of(new));
        }
        changes
    }

    /// A line for each of at most `most` changes, and one for the rest.
    pub fn lines(&self, most: usize) -> Vec<String> {
        let most = most + usize::from(self.count == most + 1);
        let listed = self.first.iter().take(most).map(Change::to_string);
        let left_out = self.count - listed.len();
        let mut lines = self.heading.clone().into_iter().chain(listed).collect_vec();
        lines.extend((left_out > 0).then(|| format!("and {left_out} more")));
        lines
    }

    fn compare<'a>(&mut self, path: &mut Vec<Key<'a>>, old: &Value<'a>, new: &Value<'a>) {
        if old.text == new.text {
            return;
        }
        // The start of a large first state would say nothing, so each of its fields is a change.
        let is_first = path.is_empty() && old.text == "null" && !fits(new.text, VALUE_CHARS);
        let is_short = fits(old.text, LIST_CHARS) && fits(new.text, LIST_CHARS);
        let pairs = if new.is_object() && (old.is_object() || is_first) {
            fields(old, new)
        } else if old.is_array() && new.is_array() && (!is_short || is_alike(old, new)) {
            items(old, new)
        } else {
            return self.note(path, EitherOrBoth::Both(old, new));
        };
        for (key, pair) in pairs {
            path.push(key);
            match pair {
                EitherOrBoth::Both(old, new) => self.compare(path, old, new),
                lone => self.note(path, lone),
            }
            path.pop();
        }
    }

    fn note(&mut self, path: &[Key], values: Pair) {
        self.count += 1;
        if self.count > MAX_CHANGES {
            return;
        }
        let folded = |value: &Value| value.folded(VALUE_CHARS);
        let values = match values {
            EitherOrBoth::Both(old, new) => {
                let [old, new] = match old.parts.is_empty() && new.parts.is_empty() {
                    true => where_they_part(old.text, new.text),
                    false => [old, new].map(folded),
                };
                Values::Changed { old, new }
            }
            EitherOrBoth::Left(old) => Values::Removed(folded(old)),
            EitherOrBoth::Right(new) => Values::Added(folded(new)),
        };
        let key = |key: &Key| match key {
            Key::Field(quoted) => (*quoted).to_owned(),
            Key::Item(place) => place.to_string(),
        };
        self.first.push(Change {
            path: match (self.root, path) {
                (Root::State, []) => "state".into(),
                (Root::Disk, []) => "disk".into(),
                (Root::State, _) => spell(path),
                (Root::Disk, _) => format!("{} on disk", spell(path)),
            },
            keys: path.iter().map(key).collect(),
            values,
        });
    }
}

/// An old part, a new one, or both.
type Pair<'v, 'a> = EitherOrBoth<&'v Value<'a>>;

fn is_alike(old: &Value, new: &Value) -> bool {
    old.parts.len() == new.parts.len()
}

fn fields<'v, 'a>(old: &'v Value<'a>, new: &'v Value<'a>) -> Vec<(Key<'a>, Pair<'v, 'a>)> {
    let sorted =
        |value: &'v Value<'a>| BTreeMap::from_iter(value.parts.iter().map(|p| (p.0, &p.1)));
    let merged = (sorted(old).into_iter()).merge_join_by(sorted(new), |a, b| a.0.cmp(&b.0));
    let pair = |both: EitherOrBoth<(Key<'a>, &'v Value<'a>)>| {
        (
            both.clone().into_left().0,
            both.map_any(|it| it.1, |it| it.1),
        )
    };
    merged.map(pair).collect()
}

/// Pairs items so that one which is put into a list, or taken out, does not change all after it.
fn items<'v, 'a>(old: &'v Value<'a>, new: &'v Value<'a>) -> Vec<(Key<'a>, Pair<'v, 'a>)> {
    let texts =
        |value: &Value<'a>| HashSet::<&str>::from_iter(value.parts.iter().map(|p| p.1.text));
    let (in_old, in_new) = (texts(old), texts(new));
    let (mut old, mut new, mut pairs) = (&old.parts[..], &new.parts[..], Vec::new());
    loop {
        let moves_on = |short: &[(Key, Value)], long: &[(Key, Value)], in_long: &HashSet<&str>| {
            let comes_later = |(_, item): &(Key, Value)| {
                item.text != long[0].1.text && in_long.contains(item.text)
            };
            long.len() > short.len() && short.first().is_none_or(comes_later)
        };
        if moves_on(old, new, &in_new) {
            pairs.push((new[0].0, EitherOrBoth::Right(&new[0].1)));
            new = &new[1..];
        } else if moves_on(new, old, &in_old) {
            pairs.push((old[0].0, EitherOrBoth::Left(&old[0].1)));
            old = &old[1..];
        } else if let Some((was, is)) = old.first().zip(new.first()) {
            pairs.push((is.0, EitherOrBoth::Both(&was.1, &is.1)));
            (old, new) = (&old[1..], &new[1..]);
        } else {
            return pairs;
        }
    }
}

/// Both texts, without a shared start that would crowd out their difference.
fn where_they_part(old: &str, new: &str) -> [String; 2] {
    let shared = old
        .chars()
        .zip(new.chars())
        .take_while(|(a, b)| a == b)
        .count();
    let is_hidden = shared + CONTEXT_CHARS > VALUE_CHARS;
    [old, new].map(|text| match is_hidden {
        true => {
            let rest: String = text.chars().skip(shared - CONTEXT_CHARS).collect();
            abridged(&format!("…{rest}"), VALUE_CHARS)
        }
        false => abridged(text, VALUE_CHARS),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn changes(old: Value, new: Value) -> Vec<String> {
        let [old, new] = [old, new].map(|value| Json::of(&value).unwrap().unless_null());
        Changes::between(Root::State, old.as_ref(), new.as_ref()).lines(3)
    }

    #[test]
    fn fields_are_changed_added_and_removed() {
        let old = json!({"a": {"2": {"n": 0}}, "b.c": true, "same": [1]});
        let new = json!({"a": {"2": {"n": 1}}, "d": null, "same": [1]});
        let wanted = ["a.2.n: 0 → 1", r#"["b.c"]: removed true"#, "d: added null"];
        assert_eq!(changes(old.clone(), new), wanted);
        assert_eq!(changes(old.clone(), old), [""; 0]);
        assert_eq!(changes(json!(null), json!([1])), ["state: null → [1]"]);
    }

    #[test]
    fn an_item_in_the_middle_of_a_list_is_one_change() {
        let short = json!(["alpha", "gamma", "delta", "omega"]);
        let long = json!(["alpha", "beta", "gamma", "delta", "omega"]);
        assert_eq!(
            changes(short.clone(), long.clone()),
            [r#"[1]: added "beta""#]
        );
        assert_eq!(changes(long, short), [r#"[1]: removed "beta""#]);
        assert_eq!(changes(json!([0, 0]), json!([0, 1])), ["[1]: 0 → 1"]);
        assert_eq!(changes(json!([0]), json!([0, 1])), ["state: [0] → [0,1]"]);
    }

    #[test]
    fn long_values_are_shown_where_they_differ() {
        let [old, new] = ["old", "new"].map(|end| json!("é".repeat(500) + end));
        assert_eq!(
            changes(old, new),
            [r#"state: …ééééééééold" → …éééééééénew""#]
        );
    }

    #[test]
    fn a_large_first_state_is_told_by_its_likeness_to_another() {
        let state = |me: u8| Json::of(&json!({"settings": "x".repeat(80), "me": me})).unwrap();
        let lines = Changes::likeness(Id(0), &state(0), &state(2))
            .unwrap()
            .lines(3);
        assert_eq!(
            lines,
            [
                "state: null → the same as 0's first, except that",
                "me is 2"
            ]
        );
        assert!(Changes::likeness(Id(0), &Json::of(&1).unwrap(), &state(2)).is_none());
    }

    #[test]
    fn changes_that_are_left_out_are_counted() {
        let lines = changes(json!(vec![0; 1000]), json!(vec![1; 1000]));
        assert_eq!(lines[2..], ["[2]: 0 → 1", "and 997 more"]);
    }
}
