//! Prints each comparison as it ends, and stops at the first divergence.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;

use indicatif::HumanCount;
use itertools::Itertools;
use serde::Serialize;
use serde_json::{Value, json};
use vcube_conformance::{Divergence, Error};
use vcube_text::printable;

use crate::exit::{Exit, Failure, Outcome};
use crate::saving::TraceFolder;
use crate::stdio::Stdout;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

pub struct Output {
    format: Format,
    folder: TraceFolder,
    /// The user's program, if it stands in for the core.
    command: Option<String>,
    checks: Vec<Value>,
    divergence: Option<Box<Divergence>>,
}

/// A report's counts as a phrase, such as "states 1,763, transitions 7,526".
pub fn counts(report: &Value) -> String {
    let fields = report.as_object().into_iter().flatten();
    let count = |(name, value): (&String, &Value)| {
        Some(format!(
            "{} {}",
            name.replace('_', " "),
            HumanCount(value.as_u64()?)
        ))
    };
    fields.filter_map(count).join(", ")
}

impl Output {
    pub fn new(
        format: Format,
        folder: Option<PathBuf>,
        command: Option<String>,
    ) -> Result<Self, Failure> {
        Ok(Self {
            format,
            folder: TraceFolder::new(folder)?,
            command,
            checks: Vec::new(),
            divergence: None,
        })
    }

    pub fn is_of_handler(&self) -> bool {
        self.command.is_some()
    }

    /// Runs one comparison, unless an earlier one has diverged.
    pub fn compare<R: Serialize>(
        &mut self,
        kind: &str,
        subject: &dyn Display,
        comparison: impl FnOnce() -> Result<R, Error>,
    ) -> Result<(), Failure> {
        if self.divergence.is_some() {
            return Ok(());
        }
        let subject = subject.to_string();
        let mut check = match comparison() {
            Ok(report) => serde_json::to_value(report).map_err(Failure::internal)?,
            Err(Error::Diverged(divergence)) => {
                self.divergence = Some(divergence);
                json!({})
            }
            Err(error) => return Err(Failure::input(format!("{subject}: {error}"))),
        };
        let conforms = self.divergence.is_none();
        if self.format == Format::Text {
            let verdict = if conforms { "ok" } else { "DIVERGES" };
            let counts = if conforms {
                format!("\n{:22}{}", "", counts(&check))
            } else {
                String::new()
            };
            writeln!(
                Stdout,
                "{verdict:8}  {kind:10}  {}{counts}",
                printable(&subject)
            )?;
        }
        check["kind"] = kind.into();
        check["subject"] = subject.into();
        check["conforms"] = conforms.into();
        self.checks.push(check);
        Ok(())
    }

    pub fn finish(mut self) -> Outcome {
        let steps = |check: &Value| -> u64 {
            ["transitions", "taken", "added"]
                .iter()
                .filter_map(|name| check[name].as_u64())
                .sum()
        };
        let transitions: u64 = self.checks.iter().map(steps).sum();
        let mut stdout = Stdout;
        // The divergence is printed even if it cannot be saved.
        let saved =
            (self.divergence.as_ref()).map(|found| self.folder.save("divergence", &found.trace));
        let path = saved.as_ref().and_then(|saved| saved.as_ref().ok());
        let path = path.map(|path| path.to_string_lossy());
        match (self.format, &self.divergence) {
            (Format::Json, divergence) => {
                let divergence = (divergence.as_ref()).map(
                    |found| json!({ "reason": found.reason, "trace": found.trace, "file": path }),
                );
                let report = json!({
                    "conforms": divergence.is_none(),
                    "transitions": transitions,
                    "checks": self.checks,
                    "divergence": divergence,
                });
                writeln!(stdout, "{report:#}")?;
            }
            (Format::Text, None) => {
                let total = HumanCount(transitions);
                let who = self.command.as_ref().map_or("core", |_| "handler");
                writeln!(
                    stdout,
                    "\nThe {who} takes the model's step on all {total} transitions compared."
                )?;
            }
            (Format::Text, Some(found)) => {
                let exec = self.command.iter().flat_map(|command| ["--exec", command]);
                let repeat = path.as_deref().map(|path| [path].into_iter().chain(exec));
                let repeat = repeat.and_then(|words| shlex::try_join(words).ok());
                write_divergence(&mut stdout, found, repeat)?;
            }
        }
        Ok(match saved.transpose()? {
            None => Exit::Success,
            Some(_) => Exit::Violation,
        })
    }
}

fn write_divergence(
    out: &mut impl Write,
    found: &Divergence,
    repeat: Option<String>,
) -> io::Result<()> {
    writeln!(out, "\nOn {}:", found.trace.instance)?;
    for (number, step) in (1..).zip(&found.trace.steps) {
        writeln!(out, "{number:4}. {step}")?;
    }
    writeln!(out, "\nDivergence: {}", found.reason)?;
    match repeat {
        _ if !found.is_repeatable => writeln!(out, "The same command repeats it."),
        Some(arguments) => writeln!(
            out,
            "To repeat it: vcube conform --trace {}",
            printable(&arguments)
        ),
        None => Ok(()),
    }
}
