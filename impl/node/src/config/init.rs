//! Writing a new cluster's files.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use vcube_proto::{Guarantee, ProcessId};

use super::authority::{Authority, NewFile};
use super::file::{VERSION, check_addresses};
use super::{Address, ConfigError, Settings, Storage, spelling};
use crate::tls;

pub(super) const CLUSTER_FILE: &str = "cluster.toml";

/// Writes a cluster file, a CA, and a certificate and key per address into `folder`.
///
/// It returns the path of the cluster file. It never overwrites a file, and if it fails it leaves
/// none of its own behind.
pub fn init_cluster(
    folder: impl AsRef<Path>,
    addresses: &[Address],
    guarantee: Guarantee,
) -> Result<PathBuf, ConfigError> {
    init_cluster_with_storage(folder, addresses, guarantee, Storage::Memory)
}

/// [`init_cluster`], for nodes that keep their messages where `storage` says.
pub fn init_cluster_with_storage(
    folder: impl AsRef<Path>,
    addresses: &[Address],
    guarantee: Guarantee,
    storage: Storage,
) -> Result<PathBuf, ConfigError> {
    let folder = folder.as_ref();
    check_addresses(addresses.iter().map(Some)).map_err(ConfigError::Invalid)?;
    let failed = |cause| ConfigError::Write {
        path: folder.to_owned(),
        cause,
    };
    let name = format!("c{:016x}", tls::random().map_err(failed)?);
    let mut files = vec![(
        CLUSTER_FILE.into(),
        cluster_file(&name, addresses, guarantee, storage),
    )];
    let keys = credentials(&name, addresses.len());
    files.extend(keys.map_err(|error| failed(io::Error::other(error)))?);
    fs::create_dir_all(folder).map_err(failed)?;
    write_all(folder, &files)?;
    Ok(folder.join(CLUSTER_FILE))
}

fn cluster_file(
    name: &str,
    addresses: &[Address],
    guarantee: Guarantee,
    storage: Storage,
) -> String {
    let defaults = Settings::default();
    // A file that does not name the setting suits older nodes too.
    let storage = match storage {
        Storage::Memory => r#"# storage = "memory""#.into(),
        Storage::Disk => format!("storage = \"disk\"\n# disk_bytes = {}", defaults.disk_bytes),
    };
    let mut text = format!(
        r#"# Every node needs this file, the CA's certificate, and its own certificate and key.
# Paths are relative to this file.
version = {VERSION}
name = "{name}"
ca = "ca.pem"

[settings]
guarantee = "{}"
require_majority = false
test_interval_ms = {}
failure_timeout_ms = {}
refusal_timeout_ms = 0
stall_limit_ms = {}
queue_bytes = {}
# retain_bytes = {}
# on_gap = "stop"
{storage}
"#,
        spelling(guarantee),
        defaults.test_interval.as_millis(),
        defaults.failure_timeout.as_millis(),
        defaults.stall_limit.as_millis(),
        defaults.queue_bytes,
        defaults.retain_bytes,
    );
    for (id, address) in addresses.iter().enumerate() {
        text += &format!(
            r#"
[[node]]
id = {id}
address = "{address}"
certificate = "node-{id}.pem"
key = "node-{id}.key"
"#
        );
    }
    text
}

/// The name and content of every certificate and key.
fn credentials(cluster: &str, n: usize) -> Result<Vec<NewFile>, rcgen::Error> {
    let (authority, own) = Authority::create(cluster)?;
    let mut files = own.to_vec();
    for id in 0..n as u32 {
        files.extend(authority.issue(ProcessId(id))?);
    }
    Ok(files)
}

/// Writes all of the files, or none.
pub(super) fn write_all(folder: &Path, files: &[NewFile]) -> Result<(), ConfigError> {
    let mut created = Vec::new();
    let result = files.iter().try_for_each(|(name, content)| {
        let path = folder.join(name);
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        if name.ends_with(".key") {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        let written = options
            .write(true)
            .create_new(true)
            .open(&path)
            .and_then(|mut file| {
                created.push(path.clone());
                file.write_all(content.as_bytes())
            });
        written.map_err(|cause| match cause.kind() {
            io::ErrorKind::AlreadyExists => ConfigError::Exists(path),
            _ => ConfigError::Write { path, cause },
        })
    });
    if result.is_err() {
        for path in created {
            // The first error is the one to report.
            let _ = fs::remove_file(path);
        }
    }
    result
}
