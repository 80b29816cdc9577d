//! The local steps of a user's handler, and what they say about runs that may not end.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustc_hash::FxHashSet;

use crate::protocols::Process;
use crate::protocols::user::{Input, Memory, Runner};
use crate::terms::{Id, IdSet, Instance, UserPacket};
use crate::worlds::table::{Edge, Snapshot, Table, Tabled};
use crate::worlds::{SnapshotId, Wire};

/// What can happen to a live snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Trigger {
    Broadcast,
    Receive(Wire),
    Notice(Id),
    Crash,
}

pub(crate) struct Facts {
    pub heard_of: IdSet,
    /// What [`Model::process`](crate::Model::process) gives for it.
    pub as_process: OnceLock<Process>,
}

impl Tabled for Runner {
    type Event = Trigger;
    type Facts = Facts;
    type Notes = ();
    /// Whether new states or packets keep coming, each from the one before.
    type Shared = AtomicBool;

    fn facts(_: &Table<Self>, snapshot: &Snapshot<Memory>) -> Facts {
        let news = snapshot.process.iter().flat_map(|it| it.view.changed());
        Facts {
            heard_of: news.map(|(id, _)| id).collect(),
            as_process: OnceLock::new(),
        }
    }

    /// Tags each snapshot and body with the length of the chain of causes by which it was first met.
    /// Each length has finitely many, so an endless supply shows as an ever longer chain.
    fn edge(table: &Table<Self>, at: SnapshotId, trigger: Trigger) -> Edge<Self> {
        let from = table.local(at);
        let mut depth = *from.tag.get_or_init(|| 0);
        let input = match trigger {
            Trigger::Broadcast => Input::Broadcast(from.snapshot.next_message().into()),
            Trigger::Receive(wire) => {
                depth = depth.max(*table.tag_of_body(wire).get_or_init(|| 0));
                let (from, packet) = (wire.from().id, table.body(wire).clone());
                Input::Receive { from, packet }
            }
            Trigger::Notice(about) => Input::Crashed(about),
            Trigger::Crash => {
                return Edge::quiet(table.end(&from.snapshot, &from.snapshot.record, false));
            }
        };
        let edge = table.run(&from.snapshot, &input, |_, _, _| ());
        let bodies = edge.sent.iter().map(|&wire| table.tag_of_body(wire));
        let depths =
            (bodies.chain([&table.local(edge.to).tag])).map(|it| *it.get_or_init(|| depth + 1));
        if depths.max().map(u64::from) > Some(table.rules.instance.longest_chain()) {
            table.shared.store(true, Relaxed);
        }
        edge
    }
}

impl Instance {
    /// More steps than a run of a sensible broadcast has, even one in which all tell all twice over.
    pub(crate) fn longest_run(&self) -> u64 {
        1000 + (self.longest_chain() - 1000) * u64::from(self.n)
    }

    /// More steps, each caused by the one before, than it has.
    fn longest_chain(&self) -> u64 {
        let messages = self.sources.len() as u64 * u64::from(self.messages);
        1000 + 4 * u64::from(self.n) * (messages + u64::from(self.crashes))
    }
}

impl Table<Runner> {
    pub fn packet(&self, wire: Wire) -> UserPacket {
        let (to, from, body) = (wire.to().id, wire.from().id, self.body(wire).clone());
        UserPacket { to, from, body }
    }

    /// False only if the steps computed so far cannot make up a loop of the whole system.
    ///
    /// Nothing undoes a crash, a notice or a broadcast, so a loop has only receipts. For each of
    /// them it has one that leads to its snapshot, one that leads on, and one that sends its packet
    /// again. So a receipt that lacks one of the three is in no loop, and can be struck off.
    pub fn may_loop(&self) -> bool {
        let receipts = self
            .edges()
            .filter_map(|(from, trigger, edge)| match trigger {
                Trigger::Receive(taken) => Some((from, taken, edge)),
                _ => None,
            });
        let mut left: Vec<_> = receipts.collect();
        loop {
            let entered: FxHashSet<_> = left.iter().map(|step| step.2.to).collect();
            let departed: FxHashSet<_> = left.iter().map(|step| step.0).collect();
            let sent: FxHashSet<_> = left.iter().flat_map(|step| &step.2.sent).collect();
            let before = left.len();
            left.retain(|(from, taken, edge)| {
                entered.contains(from) && departed.contains(&edge.to) && sent.contains(taken)
            });
            if left.len() == before {
                return before > 0;
            }
        }
    }
}
