//! `vcube conform --recording`.

use std::io::{self, Write};
use std::path::PathBuf;

use serde_json::json;
use vcube_conformance::{RecordingError, validate_recordings};

use super::output::{Format, counts};
use crate::exit::{Exit, Failure, Outcome};

pub fn run(paths: &[PathBuf], format: Format) -> Outcome {
    let (exit, text, value) = match validate_recordings(paths) {
        Ok(report) => {
            let mut value = serde_json::to_value(&report).map_err(Failure::internal)?;
            let mut text = format!("The model allows every recorded step.\n{}", counts(&value));
            if report.unmatched_receipts > 0 {
                text +=
                    "\nSome senders have no recording here, so their packets were taken on trust.";
            }
            value["conforms"] = true.into();
            (Exit::Success, text, value)
        }
        Err(RecordingError::Forbidden { at, reason }) => (
            Exit::Violation,
            format!("The model forbids the step at {at}:\n{reason}"),
            json!({ "conforms": false, "at": at, "reason": reason }),
        ),
        Err(error) => return Err(Failure::input(error)),
    };
    match format {
        Format::Text => writeln!(io::stdout(), "{text}")?,
        Format::Json => writeln!(io::stdout(), "{value:#}")?,
    }
    Ok(exit)
}
