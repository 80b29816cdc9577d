//! Every reachable transition of the unreduced model.

use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::quality::FixedState;
use serde::Serialize;
use vcube_model::{Action, Instance, Rules};

use crate::error::{Error, Stop};
use crate::implementation::Implementation;
use crate::lockstep::Lockstep;
use crate::pair::Core;
use crate::rig::{Joint, Rig};

/// What a finished search compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Coverage {
    /// The states reached, each one of the model together with one of every core.
    pub states: u64,
    /// The transitions out of them, on each of which the core takes the model's step.
    pub transitions: u64,
    /// The distinct steps of one process among those. The detector, whose rounds are everyone's,
    /// has none.
    pub local_steps: u64,
}

/// Runs the core beside the model on every reachable transition of `instance`, with no reduction.
///
/// The core is the `repaired` variant, so any other variant, or a seeded fault, should diverge.
pub fn exhaustive(instance: &Instance) -> Result<Coverage, Error> {
    exhaustive_with(&Core, instance)
}

/// Like [`exhaustive`], for any implementation.
pub fn exhaustive_with(it: &impl Implementation, instance: &Instance) -> Result<Coverage, Error> {
    // Only random runs take a detector past the packed model's size.
    Rules::new(instance)?;
    let (lockstep, mut path) = (Lockstep::new(it, instance)?, Vec::new());
    search(&Rig::new(it, instance)?, &mut path).map_err(|stop| lockstep.shrink(&path, stop))
}

/// 128 bits, so that no search that fits in memory has a real chance of a collision.
fn fingerprint(joint: &Joint) -> [u64; 2] {
    [1, 2].map(|seed| FixedState::with_seed(seed).hash_one(joint))
}

/// Depth first. On an error, `path` is the run that led to it.
fn search(rig: &Rig<impl Implementation>, path: &mut Vec<Action>) -> Result<Coverage, Stop> {
    let (model, initial) = (&rig.model, rig.initial()?);
    let mut seen = HashSet::from_iter([fingerprint(&initial)]);
    let mut stack = vec![(model.actions(&initial.state), initial)];
    let mut transitions = 0;
    while let Some((untried, joint)) = stack.last_mut() {
        let Some(action) = untried.pop() else {
            stack.pop();
            path.pop();
            continue;
        };
        let next = rig.step(joint, &action);
        path.push(action);
        let next = next?;
        transitions += 1;
        if next.state.is_runaway() {
            return Err(Stop::Differs("the model's run may never end".into()));
        }
        if seen.insert(fingerprint(&next)) {
            let actions = model.actions(&next.state);
            if actions.is_empty() {
                rig.confirm(&next)?;
            }
            stack.push((actions, next));
        } else {
            path.pop();
        }
    }
    Ok(Coverage {
        states: seen.len() as u64,
        transitions,
        local_steps: rig.local_steps(),
    })
}
