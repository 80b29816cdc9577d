//! What a process knows of the others, stored only where it differs from "a live founder".

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::{Error, Identity, Incarnation, ProcessId, Topology};

/// News of one id. Of two notices about an id, the greater is the later.
///
/// This is the VCube detector's counter: twice the incarnation, plus one if it has crashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Notice {
    /// The latest known life of the id. All earlier ones have crashed.
    pub process: Identity,
    /// Whether that life has crashed too.
    pub crashed: bool,
}

impl Notice {
    /// `process` has started.
    pub const fn alive(process: Identity) -> Self {
        let crashed = false;
        Self { process, crashed }
    }

    /// `process` has crashed.
    pub const fn crashed(process: Identity) -> Self {
        let crashed = true;
        Self { process, crashed }
    }
}

/// The latest notice about each id. Clones share their storage until one of them changes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct View(Arc<BTreeMap<ProcessId, Notice>>);

impl View {
    /// The view with which the restarted process `me` begins.
    pub(crate) fn of_newcomer(
        topology: Topology,
        me: Identity,
        roster: &Roster,
    ) -> Result<Self, Error> {
        topology.check(me.id)?;
        roster.check(topology)?;
        if me.is_founder() {
            return Err(Error::NotARestart(me.id));
        }
        if roster.get(me.id) > me {
            return Err(Error::Suspected(me));
        }
        Ok(roster.iter().chain([me]).map(Notice::alive).collect())
    }

    /// The latest notice about `id`.
    pub fn get(&self, id: ProcessId) -> Notice {
        let founder = Notice::alive(Identity::founder(id));
        self.0.get(&id).copied().unwrap_or(founder)
    }

    /// Whether `process` is known to have crashed, if only because a later life is known.
    pub fn is_crashed(&self, process: Identity) -> bool {
        self.get(process.id) >= Notice::crashed(process)
    }

    /// The notices about every id that is not a live founder, by id.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Notice> {
        self.0.values().copied()
    }

    /// The latest known life of each id, crashed or not.
    pub fn roster(&self) -> Roster {
        self.iter().map(|notice| notice.process).collect()
    }

    /// Takes in a notice, and says whether it was news.
    pub fn raise(&mut self, notice: Notice) -> bool {
        let news = notice > self.get(notice.process.id);
        if news {
            Arc::make_mut(&mut self.0).insert(notice.process.id, notice);
        }
        news
    }
}

impl FromIterator<Notice> for View {
    fn from_iter<I: IntoIterator<Item = Notice>>(notices: I) -> Self {
        let mut view = Self::default();
        for notice in notices {
            view.raise(notice);
        }
        view
    }
}

/// One incarnation for each id: the identities among which a message is broadcast.
///
/// The default is all founders. Clones share their storage.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Roster(Option<Arc<BTreeMap<ProcessId, Incarnation>>>);

impl Roster {
    /// The life of `id` that is on the roster.
    pub fn get(&self, id: ProcessId) -> Identity {
        let restarted = self.0.as_ref().and_then(|map| map.get(&id).copied());
        Identity::new(id, restarted.unwrap_or(Incarnation::FOUNDER))
    }

    /// The identities that are not founders, by id.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Identity> {
        let entries = self.0.iter().flat_map(|map| map.iter());
        entries.map(|(&id, &incarnation)| Identity::new(id, incarnation))
    }

    pub(crate) fn check(&self, topology: Topology) -> Result<(), Error> {
        let highest = self.iter().next_back();
        highest.map_or(Ok(()), |process| topology.check(process.id))
    }
}

/// Ids that are left out are founders. Of several lives of one id, the latest counts.
impl FromIterator<Identity> for Roster {
    fn from_iter<I: IntoIterator<Item = Identity>>(processes: I) -> Self {
        let mut map = BTreeMap::new();
        for process in processes.into_iter().filter(|p| !p.is_founder()) {
            let latest = map.entry(process.id).or_default();
            *latest = process.incarnation.max(*latest);
        }
        Self((!map.is_empty()).then(|| Arc::new(map)))
    }
}
