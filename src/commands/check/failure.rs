//! What a check had found when a user's handler failed.

use std::io::Write;

use serde_json::json;
use vcube_explore::Run;
use vcube_model::Action;
use vcube_model::user::HandlerError;

use super::{Format, text};
use crate::exit::Failure;
use crate::saving::TraceFolder;
use crate::stdio::Stdout;

/// Prints and saves the violations so far, and the run to the request that has no answer.
pub fn write(
    start: &Run,
    error: &HandlerError,
    folder: &mut TraceFolder,
    format: Format,
) -> Result<(), Failure> {
    let (out, instance) = (&mut Stdout, start.model().instance());
    let found = error.found.clone().unwrap_or_default();
    // A trace that cannot be saved must not hide the handler's error.
    let mut save = |name, run: &[Action]| {
        folder
            .save_run(instance, name, run)
            .map_err(Failure::report)
            .ok()
    };
    let violations = found
        .violations
        .iter()
        .map(|(name, it)| (name, it, save(name, &it.actions)));
    let violations: Vec<_> = violations.collect();
    let explore = (!found.run.is_empty())
        .then(|| save("no-answer", &found.run))
        .flatten();

    if let Format::Json = format {
        let steps = |run: &[Action]| run.iter().map(Action::to_string).collect::<Vec<_>>();
        let violations = violations.iter().map(|(name, it, explore)| {
            json!({"name": name, "verdict": "violated", "reason": it.reason, "trace": steps(&it.actions), "explore": explore})
        });
        let report = json!({
            "instance": instance,
            "complete": false,
            "error": {"cause": error.cause, "request": error.request, "stderr": error.stderr, "trace": steps(&found.run), "explore": explore},
            "properties": violations.collect::<Vec<_>>(),
        });
        return Ok(writeln!(out, "{report:#}")?);
    }
    for (name, run, explore) in &violations {
        text::write_trace(
            out,
            start,
            &format!("{name} is violated"),
            run,
            explore.as_ref(),
        )?;
    }
    if !found.run.is_empty() {
        text::write_run(
            out,
            start,
            "The handler is left with no answer",
            &found.run,
            "",
        )?;
        (explore.iter()).try_for_each(|command| writeln!(out, "  Explore it: {command}"))?;
    }
    Ok(())
}
