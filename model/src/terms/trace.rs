//! Trace files: an instance and a schedule in plain sentences.

use std::path::Path;

use itertools::Itertools;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_path_to_error::Segment;

use crate::terms::{Action, Instance, InstanceError, Json, Property};

/// Version 2 adds cuts and users' handlers, and version 3 such a handler's timers, choices, restarts
/// and other faults, as well as reboots, members and sidelining. A trace is written in the lowest
/// version that can hold it.
const VERSION: u64 = 3;
const MAX_BYTES: u64 = 16 << 20;

/// A saved run. The steps are sentences, so that a person can read and write them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Trace {
    version: u64,
    /// The system that runs.
    pub instance: Instance,
    /// The property that the last state is said to violate. A mere schedule has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub violates: Option<Property>,
    /// Free text for the reader.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// The steps, as [`Action`] prints them. See [`Model::find_action`](crate::Model::find_action) for what may be left out.
    pub steps: Vec<String>,
}

/// Why a trace could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TraceError {
    /// The file is missing, too large or not text.
    #[error(transparent)]
    Read(#[from] vcube_text::ReadError),
    /// The text is not a trace.
    #[error("not a trace: {}", vcube_text::excerpt(&.0.to_string()))]
    Damaged(#[from] serde_json::Error),
    /// A later release wrote it.
    #[error(
        "the trace has format version {0}, and this vcube reads up to {VERSION}; upgrade vcube"
    )]
    Newer(u64),
    /// Its instance or property makes no sense.
    #[error("the trace's instance is not valid: {0}")]
    Instance(#[from] InstanceError),
}

/// A sentence that does not name exactly one possible step.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "`{}` {}",
    vcube_text::excerpt(.sentence),
    if *.ambiguous { "could mean several steps" } else { "is not possible here" }
)]
#[non_exhaustive]
pub struct StepError {
    /// What was written.
    pub sentence: String,
    /// Whether it fits several steps rather than none.
    pub ambiguous: bool,
    /// The steps that it fits, or else all that are possible.
    pub candidates: Vec<Action>,
}

impl Trace {
    /// The trace of `actions`.
    pub fn new(instance: &Instance, violates: Option<Property>, actions: &[Action]) -> Self {
        let is_new = |it: &Action| matches!(it, Action::Timer(..) | Action::Choosing(..));
        let is_new = instance.link_options().next().is_some()
            || instance.recoveries > 0
            || actions.iter().any(is_new)
            || violates >= Some(Property::Assertion);
        Self {
            version: match instance.handler {
                Some(_) => 2 + u64::from(is_new),
                None if instance.cluster_options().next().is_some() => 3,
                None => 1 + u64::from(instance.heals()),
            },
            instance: instance.clone(),
            violates,
            note: None,
            steps: actions.iter().map(Action::to_string).collect(),
        }
    }

    /// Reads a trace file of at most 16 MiB.
    pub fn load(path: &Path) -> Result<Self, TraceError> {
        Self::from_json(&vcube_text::read(path, MAX_BYTES)?)
    }

    /// Parses a trace, and checks its instance but not its steps.
    pub fn from_json(text: &str) -> Result<Self, TraceError> {
        /// Read first, as a newer format may have changed everything else.
        #[derive(Deserialize)]
        #[serde(expecting = "an object with `version`, `instance` and `steps`")]
        struct Header {
            version: std::num::NonZeroU64,
        }
        let version = parse::<Header>(text)?.version.get();
        if version > VERSION {
            return Err(TraceError::Newer(version));
        }
        let trace: Self = parse(text)?;
        let check = |it: &Instance| {
            it.validate()
                .and_then(|()| it.select(trace.violates.as_slice()))
        };
        // A trace that is written by hand need not name the handler that it will be run with.
        let mut with_handler = trace.instance.clone();
        with_handler.handler.get_or_insert_default();
        if version < 3 || check(&with_handler).is_err() {
            check(&trace.instance)?;
        }
        Ok(trace)
    }

    /// The text of its file.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a trace has only strings and numbers") + "\n"
    }
}

/// Parses JSON. An error in a field names it, such as `instance.sources[1]`.
fn parse<T: DeserializeOwned>(text: &str) -> Result<T, serde_json::Error> {
    let mut reader = serde_json::Deserializer::from_str(text);
    let value = serde_path_to_error::deserialize(&mut reader).map_err(|error| {
        let is_in_field = !matches!(
            error.path().iter().next_back(),
            None | Some(Segment::Unknown)
        );
        if !is_in_field || error.inner().is_eof() {
            return error.into_inner();
        }
        serde::de::Error::custom(format!("in `{}`: {}", error.path(), error.inner()))
    })?;
    reader.end().map(|()| value)
}

fn words(sentence: &str) -> Vec<String> {
    let words = sentence.split(|c: char| c.is_whitespace() || c == ',' || c == '.');
    words
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

/// Splits a sentence around the packet or the name of a timer in it, in which letter case and
/// punctuation do matter.
fn split_at_value(sentence: &str) -> Option<(&str, Json, &str)> {
    let mut rest = sentence;
    for _ in 0..4 {
        let word;
        (word, rest) = rest.trim_start().split_once(char::is_whitespace)?;
        if ["receives", "drops", "duplicates", "timer"].contains(&&*word.to_lowercase()) {
            let mut values = serde_json::Deserializer::from_str(rest).into_iter::<IgnoredAny>();
            values.next()?.ok()?;
            let (value, tail) = rest.split_at(values.byte_offset());
            return Some((
                &sentence[..sentence.len() - rest.len()],
                value.parse().ok()?,
                tail,
            ));
        }
    }
    None
}

impl Action {
    /// The one of `possible` that `sentence` names, by the rules of [`Model::find_action`](crate::Model::find_action).
    pub fn find(possible: Vec<Self>, sentence: &str) -> Result<Self, StepError> {
        let has_value = split_at_value(sentence).is_some();
        let words = |sentence: &str| match split_at_value(sentence).filter(|_| has_value) {
            Some((head, value, tail)) => {
                [words(head), vec![value.to_string()], words(tail)].concat()
            }
            None => words(sentence),
        };
        let given = words(sentence);
        let choice_starts =
            (given.iter()).position(|word| word == "clearing" || word == "choosing");
        let stem = &given[..choice_starts.unwrap_or(given.len())];
        let fits = |action: &&Action| {
            let spelt = words(&action.to_string());
            given.len() >= 2 && (spelt.starts_with(&given) || spelt == stem)
        };
        let fitting: Vec<_> = possible.iter().filter(fits).cloned().collect();
        let exact = fitting
            .iter()
            .find(|action| words(&action.to_string()) == given);
        let whole = fitting
            .iter()
            .find(|it| words(&it.plain().to_string()) == given);
        let only = fitting
            .first()
            .filter(|_| fitting.iter().map(Action::without_choice).all_equal());
        exact.or(whole).or(only).cloned().ok_or_else(|| StepError {
            sentence: sentence.to_owned(),
            ambiguous: !fitting.is_empty(),
            candidates: if fitting.is_empty() {
                possible
            } else {
                fitting.clone()
            },
        })
    }
}
