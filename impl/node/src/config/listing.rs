//! The nodes that a cluster file lists, and whether a later file may take its place.

use std::path::{Path, PathBuf};

use vcube_proto::ProcessId;

use super::file::ClusterFile;
use super::{Address, ConfigError, Settings};

/// What a cluster file says of the whole cluster.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Listing {
    /// Absolute, since it is read again when the working folder may be another.
    pub path: PathBuf,
    /// How many ids the cluster began with. Every node must agree on it, for good.
    pub founders: u32,
    /// By id, with those that were added and those that are retired.
    pub addresses: Vec<Address>,
    pub retired: Vec<ProcessId>,
    /// As in the file, whatever has overridden them since.
    pub settings: Settings,
    name: String,
}

impl Listing {
    pub(super) fn new(path: &Path, file: &ClusterFile) -> Self {
        let nodes = || file.nodes.iter();
        let retired = nodes().filter(|node| node.retired);
        Self {
            path: std::path::absolute(path).unwrap_or_else(|_| path.to_owned()),
            founders: nodes().filter(|node| !node.added).count() as u32,
            addresses: nodes().map(|node| node.address.clone()).collect(),
            retired: retired.map(|node| ProcessId(node.id as u32)).collect(),
            settings: file.settings.clone(),
            name: file.name.clone(),
        }
    }

    /// What the file holds now, provided that it takes back nothing of this.
    pub fn read_again(&self) -> Result<Self, ConfigError> {
        let next = Self::new(&self.path, &ClusterFile::read(&self.path)?);
        match self.contradiction(&next) {
            Some(cause) => Err(ConfigError::content(&self.path, cause)),
            None => Ok(next),
        }
    }

    fn contradiction(&self, next: &Self) -> Option<String> {
        let back = (self.retired.iter()).find(|id| !next.retired.contains(id));
        Some(if next.name != self.name {
            format!(
                "it is of cluster {}, and this node is of {}",
                next.name, self.name
            )
        } else if next.addresses.len() < self.addresses.len() {
            format!(
                "it no longer lists node {}; an id stays in the file, and `vcube cluster retire` \
                 takes it out of the cluster",
                next.addresses.len()
            )
        } else if next.founders != self.founders {
            format!(
                "it has {} founders, and the cluster began with {}; each later node needs \
                 `added = true`, as `vcube cluster add` writes",
                next.founders, self.founders
            )
        } else if let Some(id) = back {
            format!("node {id} is no longer marked as retired, and that cannot be undone")
        } else if next.settings.guarantee != self.settings.guarantee {
            "it has another guarantee, which cannot change while the cluster runs".into()
        } else {
            return None;
        })
    }
}
