//! What the symbolic search has to know of a world. It speaks of every step as a user's handler's.

use super::fate::Fate;
use crate::protocols::process::Processes;
use crate::protocols::user::Runner;
use crate::terms::Action;
use crate::worlds::links::{self, Step, Trigger, Way};
use crate::worlds::{SnapshotId, System, Tabled, World, crashes};

pub(super) trait Subject: Tabled {
    /// The system, if its processes can have timers, restart or suspect.
    fn links(system: &System<Self>) -> Option<&links::System>;

    fn initial(system: &System<Self>) -> Vec<SnapshotId>;

    /// What has to happen to a process, other than packets and timers.
    fn duties(system: &System<Self>, at: SnapshotId, fate: &Fate) -> Vec<Trigger>;

    fn ways(system: &System<Self>, at: SnapshotId, trigger: Trigger) -> Vec<Way>;

    fn event(trigger: Trigger, way: Way) -> Self::Event;

    /// Whether a live process can take packets.
    fn listens(process: &Self::Local) -> bool;

    /// A number that rises with each of its duties but broadcasts.
    fn progress(process: &Self::Local) -> u32;

    fn spell(system: &System<Self>, steps: Vec<Step>) -> Vec<Action>;
}

impl Subject for Runner {
    fn links(system: &links::System) -> Option<&links::System> {
        Some(system)
    }

    fn initial(system: &links::System) -> Vec<SnapshotId> {
        let state = system.initial();
        system
            .everyone
            .iter()
            .map(|id| state.snapshot(id))
            .collect()
    }

    fn duties(system: &links::System, at: SnapshotId, fate: &Fate) -> Vec<Trigger> {
        let (mut duties, local) = (Vec::new(), system.table.local(at));
        system.duties(
            local,
            fate.changed(),
            |id| fate.status(id),
            |it| duties.push(it),
        );
        duties
    }

    fn ways(system: &links::System, at: SnapshotId, trigger: Trigger) -> Vec<Way> {
        let mut ways = Vec::new();
        system.table.ways(at, trigger, |way| ways.push(way));
        ways
    }

    fn event(trigger: Trigger, way: Way) -> (Trigger, Way) {
        (trigger, way)
    }

    fn listens(process: &Self::Local) -> bool {
        !process.is_new
    }

    fn progress(process: &Self::Local) -> u32 {
        let heard: u64 = process.view.changed().map(|it| it.1.0).sum();
        heard as u32 + u32::from(!process.is_new) + u32::from(u8::MAX) - process.suspects.len()
    }

    fn spell(system: &links::System, steps: Vec<Step>) -> Vec<Action> {
        system.spell_run(steps)
    }
}

/// The way of a receipt is the entry that it clears.
impl Subject for Processes {
    fn links(_: &crashes::System) -> Option<&links::System> {
        None
    }

    fn initial(system: &crashes::System) -> Vec<SnapshotId> {
        let state = system.initial();
        system
            .everyone
            .iter()
            .map(|id| state.snapshot(id))
            .collect()
    }

    fn duties(system: &crashes::System, at: SnapshotId, fate: &Fate) -> Vec<Trigger> {
        let local = system.table.local(at);
        let news = (fate.down() - local.heard_of).iter().map(Trigger::Notice);
        news.chain(local.next_broadcast.map(|_| Trigger::Broadcast))
            .collect()
    }

    fn ways(system: &crashes::System, at: SnapshotId, trigger: Trigger) -> Vec<Way> {
        let first = system.table.edge(at, Self::event(trigger, Way::default()));
        (0..first.notes.choices.into()).map(Way).collect()
    }

    fn event(trigger: Trigger, way: Way) -> crashes::Trigger {
        match trigger {
            Trigger::Broadcast => crashes::Trigger::Broadcast,
            Trigger::Receive(wire) => crashes::Trigger::Receive(wire, way.0 as u8),
            Trigger::Notice(about) => crashes::Trigger::Notice(about),
            Trigger::Crash => crashes::Trigger::Crash,
            _ => unreachable!("{trigger:?} befalls only a user's handler"),
        }
    }

    fn listens(_: &Self::Local) -> bool {
        true
    }

    fn progress(process: &Self::Local) -> u32 {
        process.view().changed().count() as u32
    }

    fn spell(system: &crashes::System, steps: Vec<Step>) -> Vec<Action> {
        let lower = |step| match step {
            Step::Local(id, trigger, way) => crashes::Step::Trigger(id, Self::event(trigger, way)),
            _ => unreachable!("{step:?} befalls only a user's handler"),
        };
        system.spell_run(steps.into_iter().map(lower).collect())
    }
}
