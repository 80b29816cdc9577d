//! What is left undone where the logs end, which in a finished run must be nothing.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;
use serde::{Serialize, Serializer};
use vcube_model::{Identity, Property, Seq, Wait};

/// The most processes that one sentence names.
const MAX_NAMED: usize = 8;

/// Something that has yet to happen where the logs end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Outstanding {
    /// What it would show, had the run finished.
    pub kind: Shortfall,
    /// A sentence that names the processes and the message.
    pub reason: String,
}

/// A way in which recordings fall short of a finished run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Shortfall {
    /// The logs have headers and nothing else.
    NoSteps,
    /// A live process has no log, so nothing can be said of it.
    NoRecording,
    /// A packet between two live processes has not arrived.
    InFlight,
    /// A liveness property is false.
    Property(Property),
}

impl Display for Shortfall {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NoSteps => "no-steps",
            Self::NoRecording => "no-recording",
            Self::InFlight => "in-flight",
            Self::Property(property) => property.name(),
        })
    }
}

impl Serialize for Shortfall {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Shortfall {
    pub(super) fn as_in(self, reason: String) -> Outstanding {
        Outstanding { kind: self, reason }
    }
}

/// What a live process still waits for. It owes an ACK only while it waits for one, so the waits
/// are all of `no-leak`.
pub fn bookkeeping(me: Identity, has_joined: bool, waits: &[Wait]) -> Vec<Outstanding> {
    let mut found = Vec::new();
    let mut add = |property, reason| found.push(Shortfall::Property(property).as_in(reason));
    if !has_joined {
        add(Property::JoinCompletion, format!("{me} has not joined"));
    }
    for waits in waits.chunk_by(|a, b| a.message == b.message) {
        let message = waits[0].message;
        let property = match message.source == me && message.seq != Seq::ANNOUNCEMENT {
            true => Property::Completion,
            false => Property::NoLeak,
        };
        let children = named(waits.iter().map(|wait| wait.child)).unwrap_or_default();
        add(
            property,
            format!("{me} waits for {children} to ACK {message}"),
        );
    }
    found
}

/// Processes as part of a sentence, unless there are none.
pub fn named(mut who: impl Iterator<Item = Identity>) -> Option<String> {
    let first = who.by_ref().take(MAX_NAMED).join(", ");
    (!first.is_empty()).then(|| match who.count() {
        0 => first,
        more => format!("{first} and {more} more"),
    })
}
