//! What a process believes about who is alive.

use std::collections::BTreeMap;

use crate::terms::{Id, Identity, Incarnation};

/// Where an id stands in its history: twice its incarnation, plus one once that has crashed.
///
/// This is the VCube detector's counter. It only ever rises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Status(pub u64);

impl Status {
    /// The status while `incarnation` runs.
    pub fn up(incarnation: Incarnation) -> Self {
        Self(incarnation.0.saturating_mul(2))
    }

    /// The status once `incarnation` has crashed.
    pub fn down(incarnation: Incarnation) -> Self {
        Self::up(incarnation).next()
    }

    /// Whether the latest incarnation runs.
    pub fn is_up(self) -> bool {
        self.0.is_multiple_of(2)
    }

    /// The latest incarnation, running or not.
    pub fn incarnation(self) -> Incarnation {
        Incarnation(self.0 / 2)
    }

    /// The status after one more crash or restart.
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

/// A status for every id: the paper's `correct` set, extended to restarts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct View(BTreeMap<Id, Status>);

impl View {
    /// What is known of `id`.
    pub fn status(&self, id: Id) -> Status {
        self.0.get(&id).copied().unwrap_or_default()
    }

    /// The ids known to have crashed at least once, in ascending order.
    pub fn changed(&self) -> impl Iterator<Item = (Id, Status)> {
        self.0.iter().map(|(&id, &status)| (id, status))
    }

    /// Whether `who` is known to have crashed. News of a later incarnation implies that.
    pub fn suspects(&self, who: Identity) -> bool {
        self.status(who.id) >= Status::down(who.incarnation)
    }

    /// Takes in a status, and says whether it was news.
    pub(crate) fn raise(&mut self, id: Id, status: Status) -> bool {
        let news = status > self.status(id);
        if news {
            self.0.insert(id, status);
        }
        news
    }

    /// Goes back to what was known of `id` before some news.
    pub(crate) fn restore(&mut self, id: Id, status: Status) {
        self.0.remove(&id);
        self.raise(id, status);
    }
}

impl FromIterator<(Id, Status)> for View {
    fn from_iter<I: IntoIterator<Item = (Id, Status)>>(statuses: I) -> Self {
        let mut view = Self::default();
        for (id, status) in statuses {
            view.raise(id, status);
        }
        view
    }
}
