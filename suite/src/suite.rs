//! A list of entries, and the ways to take a part of it.

use std::fmt::{self, Display, Formatter};
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use vcube_text::{excerpt, printable};

use crate::entry::{Entry, Task};

const MAX_BYTES: u64 = 1 << 20;

/// A validated list of entries. It is never empty.
#[derive(Clone, Debug)]
pub struct Suite {
    pub(crate) origin: String,
    pub(crate) shard: Option<Shard>,
    pub(crate) only: Vec<String>,
    entries: Vec<Entry>,
}

/// Why there is no suite to run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SuiteError {
    /// The file is missing, too large or not text.
    #[error(transparent)]
    Read(#[from] vcube_text::ReadError),
    /// The text is not a valid suite.
    #[error("{}, line {line}: {}", printable(.origin), excerpt(.cause))]
    Invalid {
        /// Where the text came from.
        origin: String,
        /// The line at fault, from 1.
        line: usize,
        /// What is wrong there.
        cause: String,
    },
    /// A name or a shard selects nothing. A job that checks nothing must not pass.
    #[error("{}", printable(.0))]
    NothingSelected(String),
    /// The text is not a shard.
    #[error("expected K/N with K from 1 to N, such as 2/4")]
    Shard,
    /// An entry names a program, and nobody has said that it may run.
    #[error(
        "the entry `{}` would run `{}`; if you trust the suite, add --allow-exec",
        printable(.entry), printable(.command)
    )]
    Exec {
        /// The entry's name.
        entry: String,
        /// What it would run.
        command: String,
    },
}

impl Suite {
    /// Reads a suite file of at most 1 MiB.
    pub fn load(path: &Path) -> Result<Self, SuiteError> {
        Self::parse(&vcube_text::read(path, MAX_BYTES)?, &path.to_string_lossy())
    }

    /// Parses a suite and validates every entry. Errors and reports call it `origin`.
    pub fn parse(text: &str, origin: &str) -> Result<Self, SuiteError> {
        let entries = crate::file::parse(text).map_err(|mistake| SuiteError::Invalid {
            origin: origin.to_owned(),
            line: mistake.line(text),
            cause: mistake.cause,
        })?;
        Ok(Self {
            origin: origin.to_owned(),
            shard: None,
            only: Vec::new(),
            entries,
        })
    }

    /// The entries, in the order of the file.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Lets entries run the programs that they name, with `patience` for each answer.
    pub fn allow_exec(mut self, patience: Duration) -> Self {
        for entry in &mut self.entries {
            if let Task::Search(search) = &mut entry.task {
                search.patience = Some(patience);
            }
        }
        self
    }

    /// Fails at once if some entry names a program, rather than when its turn comes.
    pub fn refuse_exec(self) -> Result<Self, SuiteError> {
        match self
            .entries
            .iter()
            .find_map(|it| Some((it.name(), it.exec()?)))
        {
            Some((entry, command)) => Err(SuiteError::Exec {
                entry: entry.to_owned(),
                command: command.to_owned(),
            }),
            None => Ok(self),
        }
    }

    /// Keeps the entries whose names hold one of `parts`, in any letter case. Every part has to
    /// match some entry. With no parts, all are kept.
    pub fn only(mut self, parts: &[String]) -> Result<Self, SuiteError> {
        let matches = |entry: &Entry, part: &str| {
            (entry.name().to_lowercase()).contains(&part.trim().to_lowercase())
        };
        for part in parts {
            if !self.entries.iter().any(|entry| matches(entry, part)) {
                return Err(SuiteError::NothingSelected(format!(
                    "no entry of {} has `{part}` in its name",
                    self.origin
                )));
            }
        }
        self.entries
            .retain(|entry| parts.is_empty() || parts.iter().any(|part| matches(entry, part)));
        self.only.extend_from_slice(parts);
        Ok(self)
    }

    /// Keeps entries K, K + N, K + 2N and so on. An empty shard is an error.
    pub fn shard(mut self, shard: Shard) -> Result<Self, SuiteError> {
        let total = self.entries.len();
        if shard.number > total {
            return Err(SuiteError::NothingSelected(format!(
                "shard {shard} of {} is empty; use at most as many shards as entries, {total}",
                self.origin
            )));
        }
        let from_first = self.entries.into_iter().skip(shard.number - 1);
        self.entries = from_first.step_by(shard.count).collect();
        self.shard = Some(shard);
        Ok(self)
    }
}

/// Part K of N, written `K/N` and counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    number: usize,
    count: usize,
}

impl FromStr for Shard {
    type Err = SuiteError;

    fn from_str(text: &str) -> Result<Self, SuiteError> {
        let parse = || {
            let (number, count) = text.split_once('/')?;
            let (number, count) = (number.trim().parse().ok()?, count.trim().parse().ok()?);
            (1..=count)
                .contains(&number)
                .then_some(Self { number, count })
        };
        parse().ok_or(SuiteError::Shard)
    }
}

impl Display for Shard {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.count)
    }
}
