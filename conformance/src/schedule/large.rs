//! The traces of systems too large for the packed model, which random runs save as divergences.

use std::path::Path;

use itertools::Itertools;
use vcube_model::{Action, Id, Rules, Trace, TraceError, Variant};

use super::ScheduleReport;
use crate::error::{Error, Stop};
use crate::implementation::Implementation;
use crate::lockstep::{Lockstep, Run};

const MAX_BYTES: u64 = 64 << 20;

/// Like [`Trace::load`], for up to [`MAX_LARGE_PROCESSES`](vcube_model::MAX_LARGE_PROCESSES).
pub fn load_trace(path: &Path) -> Result<Trace, TraceError> {
    let text = vcube_text::read(path, MAX_BYTES)?;
    match Trace::from_json(&text) {
        Err(TraceError::Instance(_)) => {
            let trace: Trace = serde_json::from_str(&text)?;
            Rules::large(&trace.instance)?;
            trace.instance.select(trace.violates.as_slice())?;
            Ok(trace)
        }
        other => other,
    }
}

pub fn schedule(it: &impl Implementation, trace: &Trace) -> Result<ScheduleReport, Error> {
    let instance = &trace.instance;
    if instance.variant != Variant::Repaired || trace.violates.is_some() {
        return Err(Error::Failed(format!(
            "a trace with n={} must be a `repaired` schedule that names no violation",
            instance.n
        )));
    }
    let (lockstep, mut path) = (Lockstep::new(it, instance)?, Vec::new());
    let mut run = lockstep.start().map_err(|stop| stop.after(instance, &[]))?;
    let mut take = |run: &mut Run<_>, action: Action| {
        let outcome = lockstep.step(run, &action);
        path.push(action);
        outcome.map_err(|stop: Stop| stop.after(instance, &path))
    };
    let mut report = ScheduleReport::default();
    for (number, sentence) in (1..).zip(&trace.steps) {
        let actor = sentence.trim().split(|c: char| !c.is_ascii_digit()).next();
        let possible = run.actions(actor.and_then(|id| id.parse().ok()).map(Id));
        let found = Action::find(possible, sentence);
        take(
            &mut run,
            found.map_err(|cause| Error::Step { number, cause })?,
        )?;
        report.taken += 1;
    }
    let actors = match run {
        Run::Processes(..) => lockstep.rules().topology().ids().map(Some).collect_vec(),
        Run::Packed(..) => vec![None],
    };
    loop {
        let before = report.added;
        for &actor in &actors {
            while let Some(owed) = run.actions(actor).into_iter().find(|a| !a.is_upset()) {
                take(&mut run, owed)?;
                report.added += 1;
            }
        }
        if report.added == before {
            return Ok(report);
        }
    }
}
