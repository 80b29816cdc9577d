//! The faults that have happened so far. All states with one fate make up a layer.

use crate::terms::{Id, IdSet, Instance, Status};
use crate::worlds::links::Budgets;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Fate {
    statuses: Box<[u8]>,
    pub left: Budgets,
}

/// A kind of step at any one process, whoever that is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    /// One that costs nothing, other than a timer.
    Free,
    Timer,
    Drop,
    Duplicate,
    Suspect,
}

/// A fault, which leads from one layer to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Leap {
    Crash(Id),
    Restart(Id),
    Step(Kind),
}

impl Fate {
    pub fn none(instance: &Instance) -> Self {
        Self {
            statuses: vec![0; instance.n as usize].into(),
            left: Budgets::of(instance),
        }
    }

    pub fn status(&self, id: Id) -> Status {
        Status(self.statuses[id.index()].into())
    }

    fn ids(&self, is_wanted: impl Fn(u8) -> bool) -> IdSet {
        let all = (0..).map(Id).zip(&self.statuses);
        all.filter(|it| is_wanted(*it.1)).map(|it| it.0).collect()
    }

    pub fn down(&self) -> IdSet {
        self.ids(|status| status % 2 == 1)
    }

    /// The ids that have ever crashed.
    pub fn changed(&self) -> IdSet {
        self.ids(|status| status > 0)
    }

    pub fn restarts(&self) -> u8 {
        self.statuses.iter().map(|it| it / 2).sum()
    }

    /// The ids that will never run again.
    pub fn gone(&self, instance: &Instance) -> IdSet {
        match u32::from(self.restarts()) == instance.recoveries {
            true => self.down(),
            false => IdSet::EMPTY,
        }
    }

    /// Each fault that the budgets allow next, with the fate after it.
    pub fn leaps(&self, instance: &Instance) -> Vec<(Leap, Self)> {
        let crashes: u32 = self
            .statuses
            .iter()
            .map(|it| u32::from(it.div_ceil(2)))
            .sum();
        let (down, gone) = (self.down(), self.gone(instance));
        let turns = (0..instance.n).map(Id).filter_map(|id| {
            let leap = match down.contains(id) {
                true => (!gone.contains(id)).then_some(Leap::Restart(id)),
                false => (crashes < instance.crashes && instance.may_crash(id))
                    .then_some(Leap::Crash(id)),
            }?;
            let mut next = self.clone();
            next.statuses[id.index()] += 1;
            Some((leap, next))
        });
        let steps = [Kind::Timer, Kind::Drop, Kind::Duplicate, Kind::Suspect].map(|kind| {
            let mut next = self.clone();
            let budget = match kind {
                Kind::Timer => &mut next.left.early_timers,
                Kind::Drop => &mut next.left.drops,
                Kind::Duplicate => &mut next.left.duplicates,
                _ => &mut next.left.suspicions,
            };
            *budget = budget.checked_sub(1)?;
            Some((Leap::Step(kind), next))
        });
        turns.chain(steps.into_iter().flatten()).collect()
    }
}
