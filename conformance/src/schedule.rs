//! One saved trace, run on the core.

mod large;

use serde::Serialize;
use vcube_model::{Action, MAX_PROCESSES, Trace, Variant};

pub use self::large::load_trace;
use crate::error::{Error, Stop};
use crate::implementation::{Implementation, admit};
use crate::pair::Core;
use crate::rig::{Joint, Rig};

/// How a schedule went on the core.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ScheduleReport {
    /// The trace's steps that the core took.
    pub taken: usize,
    /// Its steps that cannot happen to the core, such as the receipt of a packet it never sends.
    pub skipped: usize,
    /// The further steps that brought the run to rest.
    pub added: usize,
}

/// Runs the schedule of `trace` on the core, beside the `repaired` model, and then on until it is at
/// rest. It ends well if the two agree and every default property holds throughout.
///
/// The trace may be of any variant. A seeded fault is kept only if the trace names no violation,
/// as that of a [`Divergence`](crate::Divergence) does not. Past [`MAX_PROCESSES`] the trace must
/// be such a one, and the steps are compared but no property is judged.
pub fn schedule(trace: &Trace) -> Result<ScheduleReport, Error> {
    schedule_with(&Core, trace)
}

/// Like [`schedule`], for any implementation.
pub fn schedule_with(it: &impl Implementation, trace: &Trace) -> Result<ScheduleReport, Error> {
    if trace.instance.n > MAX_PROCESSES {
        return large::schedule(it, trace);
    }
    admit(it, &trace.instance)?;
    let planned = actions(trace)?;
    let mut instance = trace.instance.clone();
    if trace.violates.is_some() || instance.variant != Variant::Repaired {
        instance.fault = None;
    }
    instance.variant = Variant::Repaired;
    let (rig, mut path) = (Rig::new(it, &instance)?, Vec::new());
    run(&rig, planned, &mut path).map_err(|stop| stop.after(&instance, &path))
}

/// The trace's steps, which must be a run of its own model.
fn actions(trace: &Trace) -> Result<Vec<Action>, Error> {
    let model = trace.model()?;
    let (mut state, mut actions) = (model.initial(), Vec::new());
    for (number, sentence) in (1..).zip(&trace.steps) {
        let found = model.find_action(&state, sentence);
        let mut action = found.map_err(|cause| Error::Step { number, cause })?;
        state = model
            .apply(&state, &action)
            .expect("the model offered this step");
        if let Action::Receive { clears, .. } = &mut action {
            *clears = None;
        }
        actions.push(action);
    }
    Ok(actions)
}

fn run(
    rig: &Rig<impl Implementation>,
    planned: Vec<Action>,
    path: &mut Vec<Action>,
) -> Result<ScheduleReport, Stop> {
    let (model, mut report) = (&rig.model, ScheduleReport::default());
    let mut joint = rig.initial()?;
    let mut take = |joint: &Joint, action: Action| {
        let next = rig.step(joint, &action);
        path.push(action);
        let next = next?;
        rig.confirm(&next)?;
        match model.violations(&next.state).first() {
            Some(broken) => Err(Stop::Differs(format!(
                "`{}` fails: {}",
                broken.property, broken.reason
            ))),
            None => Ok(next),
        }
    };
    for action in planned {
        if model.apply(&joint.state, &action).is_some() {
            joint = take(&joint, action)?;
            report.taken += 1;
        } else {
            report.skipped += 1;
        }
    }
    // At rest only a dead process's packets are left, and liveness must hold without them.
    while !model.is_at_rest(&joint.state) {
        let owed = model
            .actions(&joint.state)
            .into_iter()
            .find(|action| !model.is_optional(&joint.state, action));
        joint = take(
            &joint,
            owed.ok_or_else(|| "the run is stuck short of rest".to_owned())?,
        )?;
        report.added += 1;
    }
    Ok(report)
}
