//! The part of a healer that all of its streams use.

use std::collections::{BTreeSet, VecDeque};

use super::retention::Ledger;
use super::{Config, Entry, Output, Packet, StopCause};
use crate::{Cluster, Identity, MessageId, ProcessId, Roster, Topology};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Local {
    /// The founders, and the ids up to the highest that has been met.
    pub topology: Topology,
    /// The most that `topology` can grow to.
    pub bounds: Topology,
    pub me: Identity,
    pub config: Config,
    pub lives: Roster,
    pub lost: BTreeSet<ProcessId>,
    /// The ids of `topology` that are vacant or retired. They are lost, and hold nothing.
    pub outsiders: BTreeSet<ProcessId>,
    pub sidelined: BTreeSet<ProcessId>,
    pub has_baseline: bool,
    /// Once the process has to stop: why, and the number of the request that lets it.
    pub plea: Option<(StopCause, u64)>,
    pub ledger: Ledger,
    pub outputs: VecDeque<Output>,
    /// The ACKs of this step. They leave at its end, and say how things stand then.
    pub acks: Vec<(Identity, MessageId)>,
    /// What this step adds to the disk.
    pub entries: Vec<Entry>,
}

impl Local {
    /// Notes a later life of an id. It is not lost, unless it is the mark of a retirement.
    pub fn enrol(&mut self, life: Identity) {
        let vacant = (self.topology.size()..life.id.0).map(ProcessId);
        self.lost.extend(vacant.clone());
        self.outsiders.extend(vacant);
        self.topology = self.topology.including(life.id);
        for set in [&mut self.lost, &mut self.outsiders] {
            match life.is_retired() {
                true => set.insert(life.id),
                false => set.remove(&life.id),
            };
        }
        self.lives = self.lives.iter().chain([life]).collect();
    }

    pub fn is_member(&self, id: ProcessId) -> bool {
        id.0 < self.topology.size() && !self.outsiders.contains(&id)
    }

    pub fn members(&self) -> usize {
        self.topology.size() as usize - self.outsiders.len()
    }

    /// Tells the application, and has a disk note that it is to be told.
    pub fn report(&mut self, entry: Entry) {
        self.entries
            .extend(self.config.durable.then(|| entry.clone()));
        self.outputs.push_back(match entry {
            Entry::Keep(_) => return,
            Entry::Deliver(message) => Output::Deliver(message),
            Entry::StreamStart { source, first } => Output::StreamStart { source, first },
            Entry::Gap {
                source,
                first,
                last,
            } => Output::Gap {
                source,
                first,
                last,
            },
            Entry::Abandoned { source, first } => Output::Abandoned { source, first },
        });
    }

    pub fn send(&mut self, to: ProcessId, packet: Packet) {
        let to = self.lives.get(to);
        self.outputs.push_back(Output::Send { to, packet });
    }

    pub fn acknowledge(&mut self, to: ProcessId, message: MessageId) {
        self.acks.push((self.lives.get(to), message));
    }

    pub fn plead(&mut self, cause: StopCause) {
        self.plea.get_or_insert((cause, 1));
    }

    pub fn plea_number(&self) -> u64 {
        self.plea.map_or(0, |(_, number)| number)
    }

    /// Whether another process's life is lost, or known to be over.
    pub fn is_out_of_reach(&self, life: Identity) -> bool {
        life.id != self.me.id && (self.lost.contains(&life.id) || self.lives.get(life.id) > life)
    }

    /// The cluster of a peer whose id has been checked.
    pub fn cluster_of(&self, peer: ProcessId) -> Cluster {
        let cluster = self.topology.cluster_of(self.me.id, peer);
        cluster.expect("the peer is another process of the topology")
    }
}
