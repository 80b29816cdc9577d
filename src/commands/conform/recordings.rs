//! `vcube conform --recording`.

use std::io::Write;
use std::path::PathBuf;

use serde_json::{Value, json};
use vcube_conformance::{RecordingError, RecordingReport, validate_recordings};

use super::output::{Format, counts};
use crate::exit::{Exit, Failure, Outcome};
use crate::stdio::Stdout;

/// How many outstanding things of one kind the text lists. The JSON has them all.
const MAX_LISTED: usize = 5;

pub fn run(paths: &[PathBuf], finished: bool, format: Format) -> Outcome {
    let (conforms, text, mut value) = match validate_recordings(paths) {
        Ok(report) => {
            let mut value = serde_json::to_value(&report).map_err(Failure::internal)?;
            value["finished"] = report.is_finished().into();
            let text = describe(&report, &value, finished);
            (!finished || report.is_finished(), text, value)
        }
        Err(RecordingError::Forbidden { at, reason }) => (
            false,
            format!("The model forbids the step at {at}:\n{reason}"),
            json!({ "at": at, "reason": reason }),
        ),
        Err(error) => return Err(Failure::input(error)),
    };
    value["conforms"] = conforms.into();
    match format {
        Format::Text => writeln!(Stdout, "{text}")?,
        Format::Json => writeln!(Stdout, "{value:#}")?,
    }
    Ok(match conforms {
        true => Exit::Success,
        false => Exit::Violation,
    })
}

fn describe(report: &RecordingReport, value: &Value, finished: bool) -> String {
    let mut lines = Vec::new();
    if report.steps > 0 {
        lines.push("The model allows every recorded step.".into());
    }
    lines.push(counts(value));
    if report.unmatched_receipts > 0 {
        let trust = "Some senders have no recording here, so their packets were taken on trust.";
        lines.push(trust.into());
    }
    if !report.is_finished() {
        lines.push("\nStill outstanding where the logs end:".into());
    }
    for items in report.outstanding.chunk_by(|a, b| a.kind == b.kind) {
        let (kind, (listed, rest)) = (items[0].kind, items.split_at(items.len().min(MAX_LISTED)));
        let reasons = listed.iter().map(|item| item.reason.clone());
        let more = (!rest.is_empty()).then(|| format!("and {} more", rest.len()));
        lines.extend((reasons.chain(more)).map(|reason| format!("  {kind:16}  {reason}")));
    }
    let verdict = match (report.is_finished(), finished) {
        (true, _) if report.live == 0 => {
            "Nothing is outstanding, but only because every process counts as crashed."
        }
        (true, _) => {
            "Nothing is outstanding: the run is at rest, and its liveness properties hold."
        }
        (false, true) => "\nFAILED: these are not the recordings of a finished run.",
        (false, false) => "\nThe logs may have been cut short. With --finished, this is a failure.",
    };
    lines.push(verdict.into());
    lines.join("\n")
}
