//! The `expect` table: a verdict for each thing named, and one for the defaults that are not.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use itertools::Itertools;
use toml::Spanned;
use vcube_model::Verdict;

use super::Mistake;

pub(super) type Expect = Spanned<BTreeMap<Spanned<String>, Spanned<String>>>;

/// Finds `word` among `all`, whatever its case, padding or use of `_` for `-`.
pub(super) fn find<T: Copy + Display>(
    what: &str,
    word: &Spanned<String>,
    all: &[T],
) -> Result<T, Mistake> {
    let wanted = word.get_ref().trim().to_lowercase().replace('_', "-");
    let found = all.iter().find(|value| value.to_string() == wanted);
    found.copied().ok_or_else(|| {
        let (given, all) = (word.get_ref(), all.iter().join(", "));
        let cause = format!("unknown {what} `{given}`; expected one of: {all}");
        Mistake::at(word, cause)
    })
}

/// A verdict that can be expected: never `unknown`.
pub(super) fn verdict(word: &Spanned<String>) -> Result<Verdict, Mistake> {
    find("verdict", word, &[Verdict::Holds, Verdict::Violated])
}

#[derive(Clone, Copy, PartialEq)]
enum Key<T> {
    Default,
    One(T),
}

impl<T: Display> Display for Key<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Default => f.write_str("default"),
            Self::One(subject) => subject.fmt(f),
        }
    }
}

/// The verdict of each of `all` that `table` speaks of, in the order of `all`. Never empty.
pub(super) fn verdicts<T: Copy + Display + PartialEq>(
    table: &Expect,
    what: &str,
    all: &[T],
    is_default: impl Fn(T) -> bool,
) -> Result<Vec<(T, Verdict)>, Mistake> {
    let keys = all.iter().copied().map(Key::One);
    let keys: Vec<_> = [Key::Default].into_iter().chain(keys).collect();
    let mut given = Vec::new();
    for (word, value) in table.get_ref() {
        let key = find(what, word, &keys)?;
        if given.iter().any(|&(other, _)| other == key) {
            return Err(Mistake::at(word, format!("`{key}` is named twice")));
        }
        given.push((key, verdict(value)?));
    }
    let of = |key| Some(given.iter().find(|&&(other, _)| other == key)?.1);
    let expected = all.iter().filter_map(|&subject| {
        let by_default = of(Key::Default).filter(|_| is_default(subject));
        Some((subject, of(Key::One(subject)).or(by_default)?))
    });
    let expected: Vec<_> = expected.collect();
    if expected.is_empty() {
        let cause = "it expects nothing; try `expect = { default = \"holds\" }`";
        return Err(Mistake::at(table, cause));
    }
    Ok(expected)
}
