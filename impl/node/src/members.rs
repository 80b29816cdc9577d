//! Taking a changed cluster file into a running node.

use std::sync::Mutex;

use tracing::{info, warn};
use vcube_proto::ProcessId;

use crate::config::Listing;
use crate::queues::lock;
use crate::{ConfigError, Node};

/// The cluster file that was last accepted.
#[derive(Debug)]
pub(crate) struct Reloader {
    me: ProcessId,
    /// Held while the file is read, so that two reloads cannot overtake each other.
    accepted: Mutex<Listing>,
}

impl Reloader {
    pub fn new(me: ProcessId, listing: Listing) -> Self {
        let accepted = Mutex::new(listing);
        Self { me, accepted }
    }
}

impl Node {
    /// Reads the cluster file again, and takes from it the nodes that were added or retired and every
    /// peer's address. Its settings wait for the next start. The outcome is also logged.
    ///
    /// A file that is unsound, or that contradicts the one in use, is an error and changes nothing.
    /// This blocks while it reads, and [`status`](Self::status) follows a moment later.
    pub fn reload_cluster_file(&self) -> Result<(), ConfigError> {
        let Reloader { me, accepted } = self.reloader();
        let mut accepted = lock(accepted);
        let next = accepted.read_again().inspect_err(|error| {
            let error = vcube_text::printable(&error.to_string());
            warn!("{error}; the cluster file that was loaded before stays in use");
        })?;
        let path = vcube_text::printable(&next.path.to_string_lossy());
        let (listed, retired) = (next.addresses.len(), next.retired.len());
        info!("reloaded {path}, which lists {listed} nodes, {retired} of them retired");
        if next.settings != accepted.settings {
            warn!("the settings in {path} have changed, and take effect at the next start");
        }
        if next.addresses[me.index()] != accepted.addresses[me.index()] {
            warn!("this node's address has changed, and it listens as before until its next start");
        }
        *lock(&self.shared().reloaded) = Some(next.clone());
        *accepted = next;
        self.shared().wake.notify_one();
        Ok(())
    }
}
