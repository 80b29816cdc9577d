//! What can happen to processes.
//!
//! | world | processes | besides crashes |
//! |---|---|---|
//! | [`crashes`] | the paper's, and the repair | notices and restarts |
//! | [`sessions`] | healers | cuts, restarts, late news, reboots, joins and retirements |
//! | [`links`] | a user's | lost and repeated packets, timers, restarts, and notices that may be wrong |
//! | [`rounds`] | the detector's | restarts |
//!
//! The first three share one [`table`] of steps, one packed [`state`], one [`record`] and one
//! [`judge`]. A [`Model`] is any of the four.

pub(crate) mod crashes;
mod cursor;
pub(crate) mod judge;
pub(crate) mod links;
pub(crate) mod livelock;
mod model;
mod record;
mod rounds;
pub(crate) mod sessions;
mod state;
mod store;
mod system;
mod table;

use std::hash::Hash;

pub(crate) use cursor::Cursor;
pub use livelock::{Livelock, LivelockWatch};
pub use model::{Model, State, UserProperty};
#[cfg(test)]
pub(crate) use state::State as Packed;
pub(crate) use state::{SnapshotId, Wire};
pub(crate) use store::Interner;
pub(crate) use system::System;
pub(crate) use table::{Entry, Snapshot, Tabled};

use crate::protocols::Rules;
use crate::terms::{Action, Id, Identity, Property, Status};

/// The unreduced transition system of one instance.
pub(crate) trait World: Send + Sync + 'static {
    type State: Clone + Eq + Hash + Send + Sync + 'static;
    /// An [`Action`] in packed form.
    type Step: Copy + PartialEq;

    /// The properties that it can judge. No model is made with any other.
    const JUDGES: &'static [Property];

    fn rules(&self) -> &Rules;
    fn initial(&self) -> Self::State;
    /// Adds every step that is enabled. Their order depends on nothing but the state.
    fn steps(&self, state: &Self::State, steps: &mut Vec<Self::Step>);
    /// Takes an enabled step.
    fn apply(&self, state: &mut Self::State, step: Self::Step);
    /// Spells out a step that is enabled.
    fn action(&self, state: &Self::State, step: Self::Step) -> Action;
    /// The enabled step that `action` spells. A choice that it leaves open takes the first option.
    fn step(&self, state: &Self::State, action: &Action) -> Option<Self::Step>;
    /// Whether nothing has to happen any more.
    fn is_at_rest(&self, state: &Self::State) -> bool;
    /// Whether some step on the way here failed to lower the rank.
    fn is_runaway(state: &Self::State) -> bool;
    /// Why `property` is false in `state`, if it is.
    fn judge(&self, state: &Self::State, property: Property) -> Option<String>;
    /// The witnesses among the steps taken so far, as bits.
    fn witnessed(&self) -> u32;
    /// The truth about `id`: its latest incarnation, and whether that runs.
    fn status(&self, state: &Self::State, id: Id) -> Status;

    /// Spells out steps that are taken one after another from the start.
    fn spell_run(&self, steps: Vec<Self::Step>) -> Vec<Action> {
        self.spell_from(self.initial(), steps)
    }

    fn spell_from(&self, mut state: Self::State, steps: Vec<Self::Step>) -> Vec<Action> {
        let spell = |step| {
            let action = self.action(&state, step);
            self.apply(&mut state, step);
            action
        };
        steps.into_iter().map(spell).collect()
    }

    /// Who the crashed `id` would be after a restart.
    fn successor(&self, state: &Self::State, id: Id) -> Identity {
        let incarnation = self.status(state, id).next().incarnation();
        Identity { id, incarnation }
    }
}
