//! The core's detector, driven in the model's synchronous rounds.
//!
//! Between rounds a detector's whole state is its view. Each step starts from detectors built from
//! the model's views, and must end in detectors equal to those built from the model's next views.

use std::iter;
use std::time::Duration;

use itertools::Itertools;
use vcube_model::{Action, Id, Model, State};
use vcube_proto::{Detector, DetectorAction, DetectorConfig, Identity, Probe, ProcessId, Roster};

use crate::error::{Compared, accepted, same};
use crate::translate;

const INTERVAL: Duration = Duration::from_secs(5);
const TIMEOUT: Duration = Duration::from_secs(4);
const CONFIG: DetectorConfig = DetectorConfig::new(INTERVAL, TIMEOUT);

fn identity(model: &Model, state: &State, id: Id) -> Identity {
    translate::notice((id, model.status(state, id))).process
}

/// The detector that corresponds to `id` in `state`, with its next round due at `now`.
fn build(model: &Model, state: &State, id: Id, now: Duration) -> Compared<Option<Detector>> {
    let Some(view) = model.view(state, id) else {
        return Ok(None);
    };
    let (topology, me) = (
        translate::topology(model.instance())?,
        identity(model, state, id),
    );
    let mut detector = accepted(match me.is_founder() {
        true => Detector::new(topology, me.id, CONFIG, now),
        false => Detector::rejoin(topology, me, &Roster::default(), CONFIG, now),
    })?;
    let notices = translate::notices(&view);
    for &notice in &notices {
        accepted(detector.handle_notice(notice))?;
    }
    drain(&mut detector);
    same(
        &format!("the view of {id}"),
        detector.view().iter().collect(),
        notices,
    )?;
    Ok(Some(detector))
}

fn drain(detector: &mut Detector) -> Vec<DetectorAction> {
    iter::from_fn(|| detector.poll_action()).collect()
}

pub fn step(model: &Model, state: &State, action: &Action, next: &State) -> Compared {
    match action {
        Action::Round => round(model, state, next),
        Action::Restart(who) => {
            let (topology, me) = (
                translate::topology(model.instance())?,
                translate::identity(*who),
            );
            let roster = model
                .topology()
                .ids()
                .map(|id| identity(model, state, id))
                .collect();
            let newcomer = accepted(Detector::rejoin(topology, me, &roster, CONFIG, INTERVAL))?;
            same(
                "the newcomer",
                Some(newcomer),
                build(model, next, who.id, INTERVAL)?,
            )
        }
        _ => Ok(()),
    }
}

/// A probe with its sender and its receiver.
type Sent = (Id, Id, Probe);

fn sent(from: Id, detector: &mut Detector) -> Compared<Vec<Sent>> {
    let as_probe = |action| match action {
        DetectorAction::Send {
            to: ProcessId(to),
            probe,
        } => Ok((from, Id(to), probe)),
        other => Err(format!(
            "the detector of {from} yields {other:?} before any reply"
        )),
    };
    drain(detector).into_iter().map(as_probe).collect()
}

/// Every test is answered before any reply arrives, so each reply shows the view as the round began.
fn round(model: &Model, state: &State, next: &State) -> Compared {
    let ids = || model.topology().ids();
    let mut detectors: Vec<_> = ids()
        .map(|id| build(model, state, id, Duration::ZERO))
        .try_collect()?;
    let (mut tests, mut replies) = (Vec::new(), Vec::new());
    for id in ids() {
        if let Some(detector) = &mut detectors[id.index()] {
            detector.handle_timeout(Duration::ZERO);
            tests.extend(sent(id, detector)?);
        }
    }
    let pairs = tests.iter().map(|&(from, to, _)| (from, to));
    let expected = model.tests(state).into_iter().sorted().collect_vec();
    same("tests", pairs.sorted().collect(), expected)?;
    for (from, to, probe) in tests {
        if let Some(detector) = &mut detectors[to.index()] {
            accepted(detector.handle_probe(identity(model, state, from), probe))?;
            replies.extend(sent(to, detector)?);
        }
    }
    for (from, to, probe) in replies {
        let detector = detectors[to.index()]
            .as_mut()
            .ok_or("a reply goes to no tester")?;
        accepted(detector.handle_probe(identity(model, state, from), probe))?;
    }
    for (id, mut detector) in ids().zip(detectors) {
        if let Some(detector) = &mut detector {
            detector.handle_timeout(TIMEOUT);
            compare_news(model, (state, next), id, drain(detector))?;
        }
        same("the detector", detector, build(model, next, id, INTERVAL)?)?;
    }
    Ok(())
}

/// The last notice that the detector gave about each id must be the model's change of view.
fn compare_news(
    model: &Model,
    (state, next): (&State, &State),
    id: Id,
    actions: Vec<DetectorAction>,
) -> Compared {
    let [before, after] = [state, next].map(|s| model.view(s, id).unwrap_or_default());
    let expected = after
        .changed()
        .filter(|&(about, status)| status != before.status(about));
    let as_notice = |action| match action {
        DetectorAction::ViewChanged(notice) => Ok(notice),
        other => Err(format!(
            "the detector of {id} yields {other:?} at the end of a round"
        )),
    };
    let notices: Vec<_> = actions.into_iter().map(as_notice).try_collect()?;
    let last = notices
        .into_iter()
        .rev()
        .unique_by(|notice| notice.process.id);
    let expected = expected.map(translate::notice).collect();
    same(
        &format!("the news at {id}"),
        last.sorted().collect_vec(),
        expected,
    )
}
