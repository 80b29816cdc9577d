//! What an entry found, beside what it expected.

use std::fmt::{self, Display, Formatter};

use serde::{Serialize, Serializer};
use vcube_model::{Audit, Ending, Engine, Trace, Verdict};

use crate::slug::slug;

/// How an entry, or one of its comparisons, turned out. A later value outweighs an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Status {
    /// What was found is what was expected.
    Passed,
    /// The run was cancelled, or had failed fast, before the entry started.
    NotRun,
    /// Nothing unexpected was found, but the work did not finish.
    CutShort,
    /// The checker itself went wrong.
    Error,
    /// Something unexpected was found.
    Failed,
}

impl Display for Status {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Passed => "ok",
            Self::NotRun => "NOT RUN",
            Self::CutShort => "CUT SHORT",
            Self::Error => "ERROR",
            Self::Failed => "FAILED",
        })
    }
}

/// The kinds of entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// An exhaustive search.
    Check,
    /// Random walks, which can find a violation but never show that a property holds.
    Walk,
    /// The shape of the tree and the topology, for every source and set of crashes.
    Structure,
    /// The fewest and the most messages of one broadcast.
    Messages,
}

impl Kind {
    /// The name of its table in a suite file.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Check => "check",
            Self::Walk => "walk",
            Self::Structure => "structure",
            Self::Messages => "messages",
        }
    }
}

/// What a task saw.
pub(crate) struct Observed {
    pub ending: Ending,
    pub states: u64,
    pub collision_odds: f64,
    pub comparisons: Vec<Comparison>,
    pub audit: Option<Audit>,
    pub engine: Option<Engine>,
}

impl Observed {
    /// A search that ended early may agree with all that is expected, and still does not pass.
    pub fn status(&self) -> Status {
        let finished = matches!(
            self.ending,
            Ending::Exhausted | Ending::AllViolated | Ending::WalksDone | Ending::Runaway
        );
        let worst = self.comparisons.iter().map(|row| row.status).max();
        match worst {
            Some(worst) if finished || worst == Status::Failed => worst,
            _ => Status::CutShort,
        }
    }
}

/// The result of one entry.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The entry's name.
    pub name: String,
    /// What the suite says of it.
    pub about: Option<String>,
    /// Its kind.
    pub kind: Kind,
    /// What it covers, in one line.
    pub bounds: String,
    /// The `vcube check` command that repeats it, if there is one.
    pub command: Option<String>,
    /// How it turned out.
    pub status: Status,
    /// Why the work ended, if it ran.
    pub ending: Option<Ending>,
    /// The states stored. For walks, the steps taken; for structure, the trees built.
    pub states: u64,
    /// An upper bound on the chance that a fingerprint collision hid a state.
    pub collision_odds: f64,
    /// How long it took.
    pub seconds: f64,
    /// Each thing that was expected, and what was found.
    pub comparisons: Vec<Comparison>,
    /// What went wrong in the checker, if the status is [`Status::Error`].
    pub error: Option<String>,
    /// For a reduced search, whether the handlers kept the facts that it relies on.
    pub audit: Option<Audit>,
    /// For an exhaustive search of the model, the one that gave the verdicts.
    pub engine: Option<Engine>,
}

impl Outcome {
    /// The name in a form that is safe in a file name. It too is unique in the suite.
    pub fn slug(&self) -> String {
        slug(&self.name)
    }
}

/// One expectation, and what was found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// A property, a claim, a witness or a figure.
    pub subject: String,
    /// A verdict, a number or `reached`.
    pub expected: String,
    /// The same, or `unknown`.
    pub found: String,
    /// Whether the two agree.
    pub status: Status,
    /// What is wrong in a violation, or the extreme that a claim reaches.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// The run that shows it.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "steps")]
    pub trace: Option<Trace>,
    /// The command that opens the trace. Whoever saves the trace sets it, and reports print it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub explore: Option<String>,
    /// The steps of an unexpected violation, as reports print them.
    #[serde(skip)]
    pub(crate) listing: Option<String>,
}

fn steps<S: Serializer>(trace: &Option<Trace>, to: S) -> Result<S::Ok, S::Error> {
    trace.as_ref().map(|trace| &trace.steps).serialize(to)
}

impl Comparison {
    /// Compares two values. `None` is one that the work did not get far enough to know.
    pub(crate) fn new<T>(subject: impl Display, expected: T, found: Option<T>) -> Self
    where
        T: Display + PartialEq,
    {
        Self {
            subject: subject.to_string(),
            expected: expected.to_string(),
            status: match &found {
                None => Status::CutShort,
                Some(found) if *found == expected => Status::Passed,
                Some(_) => Status::Failed,
            },
            found: found.map_or(Verdict::Unknown.to_string(), |found| found.to_string()),
            detail: None,
            trace: None,
            explore: None,
            listing: None,
        }
    }

    /// Compares two verdicts. `unknown` meets no expectation.
    pub(crate) fn of_verdicts(subject: impl Display, expected: Verdict, found: Verdict) -> Self {
        let known = Some(found).filter(|&found| found != Verdict::Unknown);
        Self::new(subject, expected, known)
    }
}
