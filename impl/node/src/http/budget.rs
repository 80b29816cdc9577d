//! Shares the process's file descriptors out, so that clients can starve neither peers nor probes.

use crate::Node;
use crate::queues::lock;

const MOST_CONNECTIONS: u64 = 1024;
const FEWEST_CONNECTIONS: u64 = 4;
const MOST_STREAMS: usize = 64;
/// File descriptors for the runtime, the node's files and look-ups of host names.
const SPARE_DESCRIPTORS: u64 = 32;

#[derive(Clone, Debug)]
pub(super) struct Budget {
    descriptors: u64,
    node: Node,
}

impl Budget {
    pub fn new(node: Node) -> Self {
        #[cfg(unix)]
        let descriptors = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
        #[cfg(not(unix))]
        let descriptors = None;
        let descriptors = descriptors.unwrap_or(u64::MAX);
        Self { descriptors, node }
    }

    /// As many as leave the node a connection and a dial for each peer. The cluster may grow.
    pub fn connections(&self) -> usize {
        let n = lock(&self.node.shared().published).members.len() as u64;
        let left = self.descriptors.saturating_sub(2 * n + SPARE_DESCRIPTORS);
        left.clamp(FEWEST_CONNECTIONS, MOST_CONNECTIONS) as usize
    }

    pub fn streams(&self) -> usize {
        MOST_STREAMS.min(self.connections() / 3)
    }

    /// Posts and streams may last for ever, so they leave some connections to requests that cannot.
    pub fn posts(&self) -> usize {
        let connections = self.connections();
        connections.saturating_sub(self.streams() + connections.div_ceil(32))
    }
}
