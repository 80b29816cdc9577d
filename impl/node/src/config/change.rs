//! Adding a node to a cluster's files, and retiring one.

use std::fs;
use std::io;
use std::path::Path;

use vcube_proto::ProcessId;
use vcube_text::ReadError;

use super::authority::{Authority, file_names};
use super::draft::Draft;
use super::file::{ClusterFile, SIZE_LIMIT};
use super::init::{CLUSTER_FILE, write_all};
use super::{Address, ConfigError, MAX_NODES, layout};
use crate::tls::{self, Tls};

/// Lists one more node in `folder`'s cluster file, and gives its id, which is the next unused one.
///
/// It signs the node's certificate with `ca.key`, unless `node-ID.pem` and `node-ID.key` are there
/// already. The file keeps its comments, layout and encoding. If this fails, nothing has changed.
/// Running nodes take the file by [`Node::reload_cluster_file`](crate::Node::reload_cluster_file).
pub fn add_node(folder: impl AsRef<Path>, address: &Address) -> Result<ProcessId, ConfigError> {
    let (folder, path) = (folder.as_ref(), folder.as_ref().join(CLUSTER_FILE));
    let refuse = |cause| ConfigError::content(&path, cause);
    let draft = Draft::begin(&path)?;
    let file = ClusterFile::parse(&draft.text).map_err(refuse)?;
    let mut members = file.nodes.iter().filter(|node| !node.retired);
    if let Some(owner) = members.find(|node| node.address == *address) {
        return Err(refuse(format!(
            "node {} already has the address {address}; to replace that node, retire it first",
            owner.id
        )));
    }
    if file.nodes.len() == MAX_NODES {
        return Err(refuse(format!(
            "all {MAX_NODES} ids are taken, and that of a retired node is never used again"
        )));
    }
    let id = ProcessId(file.nodes.len() as u32);
    let text = layout::add(&draft.text, id, address).map_err(refuse)?;
    ClusterFile::parse(&text).map_err(refuse)?;

    let ca = folder.join(&file.ca);
    let [certificate, key] = file_names(id).map(|name| folder.join(name));
    let check = || Tls::load(&file.name, id, &ca, &certificate, &key).map(drop);
    if certificate.exists() && key.exists() {
        check()?;
        return draft.commit(&text).map(|()| id);
    }
    let ca_key = ca.with_extension("key");
    let by_hand = |cause: &str| {
        let name = tls::certificate_name(&file.name, id);
        let advice = format!(
            "put the key that `vcube cluster init` wrote here, or have your own CA issue \
             node-{id}.pem for DNS:{name}, put it and node-{id}.key beside the cluster file, and \
             try again"
        );
        ConfigError::content(&ca_key, format!("{cause}; {advice}"))
    };
    let secret = vcube_text::read(&ca_key, SIZE_LIMIT).map_err(|error| match error {
        ReadError::Io { cause, .. } if cause.kind() == io::ErrorKind::NotFound => {
            by_hand("the CA's key is missing, and the new node's certificate needs it")
        }
        error => error.into(),
    })?;
    let files = Authority::open(&file.name, &secret).and_then(|authority| authority.issue(id));
    let files = files.map_err(|_| by_hand("this is not an unencrypted PKCS#8 key"))?;
    write_all(folder, &files)?;
    let signed = check().map_err(|error| match error {
        ConfigError::Content { path, .. } if path.ends_with(&files[0].0) => by_hand(&format!(
            "what this key signs is not valid under {}",
            ca.display()
        )),
        error => error,
    });
    let outcome = signed.and_then(|()| draft.commit(&text));
    if outcome.is_err() {
        // The first error is the one to report.
        let _ = [certificate, key].map(fs::remove_file);
    }
    outcome.map(|()| id)
}

/// Marks a node as retired in `folder`'s cluster file. Once a running node has taken the file, that
/// id can never be a member again.
///
/// The file keeps its comments, layout and encoding. If this fails, nothing has changed.
pub fn retire_node(folder: impl AsRef<Path>, id: ProcessId) -> Result<(), ConfigError> {
    let path = folder.as_ref().join(CLUSTER_FILE);
    let refuse = |cause| ConfigError::content(&path, cause);
    let draft = Draft::begin(&path)?;
    let file = ClusterFile::parse(&draft.text).map_err(refuse)?;
    if file.node(id).map_err(refuse)?.retired {
        return Err(refuse(format!("node {id} is already retired")));
    }
    if file.nodes.iter().filter(|node| !node.retired).count() == 1 {
        return Err(refuse(format!(
            "node {id} is the last member, so it cannot be retired; add another first"
        )));
    }
    let text = layout::retire(&draft.text, id).map_err(refuse)?;
    ClusterFile::parse(&text).map_err(refuse)?;
    draft.commit(&text)
}
