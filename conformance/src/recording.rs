//! Checks the logs that processes kept of a run against the model, with no shared clock.

mod broadcast;
pub(crate) mod format;
pub(crate) mod healing;
mod outstanding;
mod reader;
mod replay;

use std::fmt::{self, Display, Formatter};
use std::path::{Path, PathBuf};

use serde::Serialize;

pub use outstanding::{Outstanding, Shortfall};

/// A line of a recording.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Location {
    /// The file.
    #[serde(serialize_with = "lossy")]
    pub path: PathBuf,
    /// The line, from 1.
    pub line: usize,
}

fn lossy<S: serde::Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

impl Display for Location {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let path = vcube_text::printable(&self.path.to_string_lossy());
        write!(f, "{path}, line {}", self.line)
    }
}

/// Why recordings were not accepted.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RecordingError {
    /// A file is missing, too large or not text.
    #[error(transparent)]
    Read(#[from] vcube_text::ReadError),
    /// The files hold no header.
    #[error("the recordings are empty: none has a complete header line")]
    Empty,
    /// A line is not in the format, or the files are not of one run.
    #[error("{at}: {reason}")]
    Malformed {
        /// The line.
        at: Location,
        /// What is wrong with it.
        reason: String,
    },
    /// The files are well formed, and the model forbids this step. It allows all that led up to it.
    #[error("{at}: {reason}")]
    Forbidden {
        /// The step.
        at: Location,
        /// What the process did, and what the model does instead.
        reason: String,
    },
}

/// What was found in recordings of which the model allows every step.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RecordingReport {
    /// The lives of processes that were recorded.
    pub lives: usize,
    /// The steps checked.
    pub steps: usize,
    /// The data messages started.
    pub broadcasts: usize,
    /// The deliveries of messages.
    pub deliveries: usize,
    /// The lines that a kill had cut short, and that were skipped.
    pub cut_lines: usize,
    /// The receipts from lives that have no recording, whose sends had to be taken on trust.
    pub unmatched_receipts: usize,
    /// The recorded lives that the logs show to be running where they end.
    pub live: usize,
    /// What has yet to happen among those where the logs end, sorted by kind.
    pub outstanding: Vec<Outstanding>,
}

impl RecordingReport {
    /// Whether the run is at rest with every liveness property true. Logs that were cut short are
    /// not, and neither are those of a run that lost a packet or stalled.
    pub fn is_finished(&self) -> bool {
        self.outstanding.is_empty()
    }
}

/// Checks the recordings of one run, in any order, against the model.
pub fn validate_recordings(paths: &[impl AsRef<Path>]) -> Result<RecordingReport, RecordingError> {
    let mut run = reader::Run::default();
    for path in paths {
        run.read(path.as_ref())?;
    }
    match run.logs.first().map(|log| log.header.version) {
        Some(format::HEALING_VERSION..) => replay::replay::<healing::Healers>(&run),
        _ => replay::replay::<broadcast::Broadcasters>(&run),
    }
}
