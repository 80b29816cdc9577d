//! What a node needs to know before it starts.

mod address;
mod authority;
mod change;
mod draft;
mod file;
mod init;
mod layout;
mod listing;
mod settings;

use std::path::{Path, PathBuf};

use vcube_proto::ProcessId;

pub use self::address::{Address, AddressError};
pub use self::change::{add_node, retire_node};
use self::file::ClusterFile;
pub use self::init::{init_cluster, init_cluster_with_storage};
pub(crate) use self::listing::Listing;
pub(crate) use self::settings::spelling;
pub use self::settings::{Settings, Storage};
use crate::tls::Tls;

/// The most ids in a cluster, counting those that are retired.
pub const MAX_NODES: usize = 512;

/// What to do with a machine whose id is retired.
pub(crate) const AFTER_RETIREMENT: &str =
    "a retired id never comes back, so give this machine a new one with `vcube cluster add`";

/// Why a cluster's files could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// A file is missing or is not text.
    #[error(transparent)]
    Read(#[from] vcube_text::ReadError),
    /// A file's content is wrong.
    #[error("{}: {cause}", path.display())]
    Content {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// A certificate's validity has yet to begin, or the clock is behind. A later try may succeed.
    #[error("{}: {cause}", path.display())]
    NotYetValid {
        /// The certificate's file.
        path: PathBuf,
        /// When it starts, and what the time is here.
        cause: String,
    },
    /// The settings, or the cluster that was asked for, make no sense.
    #[error("{0}")]
    Invalid(String),
    /// A file that [`init_cluster`] would write is already there.
    #[error("{} already exists, and a cluster's files are never overwritten; choose another folder", .0.display())]
    Exists(PathBuf),
    /// A file could not be written.
    #[error("cannot write {}: {cause}", path.display())]
    Write {
        /// The file.
        path: PathBuf,
        /// What the operating system said.
        cause: std::io::Error,
    },
}

impl ConfigError {
    pub(crate) fn content(path: &Path, cause: impl ToString) -> Self {
        Self::Content {
            path: path.to_owned(),
            cause: cause.to_string(),
        }
    }
}

/// One node's configuration: load it, adjust its public fields, and pass it to [`join`](crate::join).
#[derive(Clone, Debug)]
pub struct Config {
    /// Timeouts and limits.
    pub settings: Settings,
    /// Where to listen. By default this is where the other nodes dial.
    pub listen: Address,
    /// Where the node notes its incarnation: `node-ID.state` beside the cluster file by default.
    /// With `None` it relies on what the running nodes remember.
    pub state_file: Option<PathBuf>,
    /// The folder of the node's store, with [`Storage::Disk`]. With `None`, the default, it is
    /// `node-ID.data` beside the state file.
    pub data_dir: Option<PathBuf>,
    /// A file to which the node appends its protocol steps, for the conformance validator.
    pub record: Option<PathBuf>,
    pub(crate) id: ProcessId,
    pub(crate) name: String,
    pub(crate) listing: Listing,
    pub(crate) tls: Tls,
}

impl Config {
    /// Reads a cluster file, its CA, and the certificate and key of node `id`.
    pub fn load(cluster_file: impl AsRef<Path>, id: ProcessId) -> Result<Self, ConfigError> {
        let path = cluster_file.as_ref();
        let file = ClusterFile::read(path)?;
        let refuse = |cause| ConfigError::content(path, cause);
        let node = file.node(id).map_err(refuse)?;
        if node.retired {
            return Err(refuse(format!("node {id} is retired; {AFTER_RETIREMENT}")));
        }
        let folder = path.parent().unwrap_or(Path::new(""));
        let [ca, certificate, key] =
            [&file.ca, &node.certificate, &node.key].map(|name| folder.join(name));
        Ok(Self {
            tls: Tls::load(&file.name, id, &ca, &certificate, &key)?,
            listen: node.listen.as_ref().unwrap_or(&node.address).clone(),
            state_file: Some(folder.join(format!("node-{id}.state"))),
            data_dir: None,
            record: None,
            listing: Listing::new(path, &file),
            settings: file.settings,
            id,
            name: file.name,
        })
    }

    pub(crate) fn data_folder(&self) -> Result<PathBuf, ConfigError> {
        let beside = |state: &PathBuf| state.with_file_name(format!("node-{}.data", self.id));
        let folder = (self.data_dir.clone()).or_else(|| self.state_file.as_ref().map(beside));
        let cause = "storage on disk needs a place: set `Config::data_dir` or `Config::state_file`";
        folder.ok_or_else(|| ConfigError::Invalid(cause.into()))
    }

    /// This node's id.
    pub fn id(&self) -> ProcessId {
        self.id
    }

    /// Where each node is dialled, in the order of their ids. Retired nodes keep their places.
    pub fn addresses(&self) -> &[Address] {
        &self.listing.addresses
    }
}
