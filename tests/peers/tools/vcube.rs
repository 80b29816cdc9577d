//! Our own checker, through its command line.

use std::collections::BTreeSet;
use std::process::Command;

use serde::Deserialize;
use tempfile::TempDir;

use super::Result;
use super::process::Run;

/// The part of the JSON report that the comparisons need.
#[derive(Debug, Deserialize)]
pub struct Report {
    pub complete: bool,
    pub states: u64,
    pub acyclic: Judgement,
    properties: Vec<Property>,
}

#[derive(Debug, Deserialize)]
pub struct Judgement {
    pub verdict: Verdict,
}

#[derive(Debug, Deserialize)]
struct Property {
    name: String,
    verdict: Verdict,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Holds,
    Violated,
    Unknown,
}

impl Report {
    /// Reads what `vcube check` printed.
    pub fn read(run: &Run) -> Result<Self> {
        serde_json::from_str(&run.stdout)
            .or_else(|error| run.unexpected(&format!("vcube gave no report: {error}")))
    }

    /// The properties that got `verdict`.
    pub fn with(&self, verdict: Verdict) -> BTreeSet<&str> {
        let chosen = self.properties.iter().filter(|p| p.verdict == verdict);
        chosen.map(|p| p.name.as_str()).collect()
    }
}

/// Runs `vcube` for JSON, with the traces that it saves going to `scratch`.
pub fn command(arguments: &[String], scratch: &TempDir) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vcube"));
    command.args(arguments).arg("--format=json");
    command.env("TMPDIR", scratch.path());
    command
}
