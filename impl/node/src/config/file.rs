//! Reading `cluster.toml`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer, de};
use vcube_proto::ProcessId;

use super::{Address, ConfigError, MAX_NODES, Settings};

/// A new cluster's file has the oldest version, so that every release can read it.
pub(super) const VERSION: u32 = 1;
/// The version of a file in which nodes have been added or retired.
pub(super) const NEWEST_VERSION: u32 = 2;
pub(super) const SIZE_LIMIT: u64 = 1 << 20;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ClusterFile {
    #[serde(rename = "version")]
    _version: u32,
    pub name: String,
    pub ca: PathBuf,
    #[serde(default)]
    pub settings: Settings,
    /// In the order of their ids, once parsed.
    #[serde(rename = "node")]
    pub nodes: Vec<NodeEntry>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct NodeEntry {
    pub id: usize,
    /// Whether it came after the founders.
    #[serde(default)]
    pub added: bool,
    #[serde(default)]
    pub retired: bool,
    #[serde(deserialize_with = "address")]
    pub address: Address,
    #[serde(default, deserialize_with = "some_address")]
    pub listen: Option<Address>,
    pub certificate: PathBuf,
    pub key: PathBuf,
}

/// Read first and alone, because a newer format may have changed everything else.
#[derive(Deserialize)]
struct Header {
    version: u32,
}

impl ClusterFile {
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        let text = vcube_text::read(path, SIZE_LIMIT)?;
        Self::parse(&text).map_err(|cause| ConfigError::content(path, cause))
    }

    pub fn node(&self, id: ProcessId) -> Result<&NodeEntry, String> {
        let last = self.nodes.len() - 1;
        let unknown = || format!("there is no node {id}; the ids run from 0 to {last}");
        self.nodes.get(id.index()).ok_or_else(unknown)
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let Header { version } = toml::from_str(text).map_err(|error| error.to_string())?;
        if !(VERSION..=NEWEST_VERSION).contains(&version) {
            return Err(format!(
                "the file has format version {version}, and this vcube reads versions {VERSION} \
                 to {NEWEST_VERSION}"
            ));
        }
        let mut file: Self = toml::from_str(text).map_err(|error| error.to_string())?;
        file.name = file.name.trim().to_ascii_lowercase();
        let label = |c: char| c.is_ascii_alphanumeric() || c == '-';
        let name = &file.name;
        if !(1..=63).contains(&name.len())
            || !name.chars().all(label)
            || name.trim_matches('-') != name
        {
            return Err("`name` must be 1 to 63 letters, digits and inner hyphens".into());
        }
        file.settings.check()?;
        file.nodes.sort_by_key(|node| node.id);
        let nodes = file.nodes.iter();
        check_addresses(nodes.map(|node| (!node.retired).then_some(&node.address)))?;
        match file
            .nodes
            .iter()
            .enumerate()
            .find(|(i, node)| node.id != *i)
        {
            Some((i, node)) if node.id < i => Err(format!("node {} is listed twice", node.id)),
            Some((i, _)) => Err(format!("node {i} is missing; ids run from 0 with no gap")),
            None => file.check_marks().map(|()| file),
        }
    }

    fn check_marks(&self) -> Result<(), String> {
        let founders = self.nodes.iter().take_while(|node| !node.added).count();
        if let Some(node) = self.nodes[founders..].iter().find(|node| !node.added) {
            Err(format!(
                "node {} needs `added = true`, since it comes after node {founders}, which has it",
                node.id
            ))
        } else if founders < 2 {
            Err(format!(
                "node {founders} cannot have `added = true`: a cluster begins with at least 2 nodes"
            ))
        } else if self.nodes.iter().all(|node| node.retired) {
            Err("every node is retired".into())
        } else {
            Ok(())
        }
    }
}

/// A retired node has `None`, as its address is free for another.
pub(super) fn check_addresses<'a>(
    addresses: impl ExactSizeIterator<Item = Option<&'a Address>>,
) -> Result<(), String> {
    let n = addresses.len();
    if !(2..=MAX_NODES).contains(&n) {
        return Err(format!("a cluster has 2 to {MAX_NODES} nodes, not {n}"));
    }
    let mut owners = HashMap::new();
    for (id, address) in addresses.enumerate() {
        if let Some(address) = address
            && let Some(other) = owners.insert(address, id)
        {
            return Err(format!(
                "nodes {other} and {id} have the same address, {address}"
            ));
        }
    }
    Ok(())
}

fn address<'de, D: Deserializer<'de>>(input: D) -> Result<Address, D::Error> {
    String::deserialize(input)?
        .parse()
        .map_err(de::Error::custom)
}

fn some_address<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Address>, D::Error> {
    address(input).map(Some)
}

#[cfg(test)]
mod tests {
    use vcube_proto::Guarantee;

    use super::*;

    const SAMPLE: &str = r#"
        version = 1
        name = " Blue "
        ca = "ca.pem"
        settings = { guarantee = "Best_Effort", stall_limit_ms = 1500, on_gap = " Skip", storage = "Disk " }
        node = [
            { id = 1, address = "b:2", certificate = "1.pem", key = "1.key" },
            { id = 0, address = "a:1", certificate = "0.pem", key = "0.key" },
        ]
    "#;

    #[test]
    fn order_case_and_spaces_do_not_matter() {
        let file = ClusterFile::parse(SAMPLE).unwrap();
        assert_eq!(file.name, "blue");
        assert_eq!(file.nodes[0].address.to_string(), "a:1");
        assert_eq!(file.settings.guarantee, Guarantee::BestEffort);
        assert_eq!(file.settings.stall_limit.as_millis(), 1500);
        assert_eq!(file.settings.on_gap, crate::OnGap::Skip);
        assert_eq!(file.settings.retain_bytes, 64 << 20);
        assert_eq!(file.settings.storage, crate::Storage::Disk);
    }

    #[test]
    fn each_mistake_is_named() {
        for (right, wrong, cause) in [
            ("version = 1", "version = 3\nnew = 1", "format version 3"),
            ("id = 0", "id = 0, added = true", "node 1 needs `added"),
            ("id = 1", "id = 1, added = true", "at least 2 nodes"),
            (", key", ", retired = true, key", "every node is retired"),
            ("version = 1", "", "missing field `version`"),
            ("id = 1", "id = 0", "node 0 is listed twice"),
            ("id = 1", "id = 2", "node 1 is missing"),
            ("b:2", "A:1", "the same address"),
            ("b:2", "b", "HOST:PORT"),
            ("Blue", "a.b", "`name` must be"),
            ("1500", "0", "stall_limit_ms is 0"),
            (
                "stall_limit_ms",
                "stall_limit",
                "unknown field `stall_limit`",
            ),
            ("Disk", "file", "`memory` or `disk`"),
            ("Skip", "ignore", "`stop` or `skip`"),
            ("Best_Effort", "atomic", "`reliable` or `best-effort`"),
            ("{ id = 1", "# { id = 1", "2 to 512 nodes, not 1"),
        ] {
            let error = ClusterFile::parse(&SAMPLE.replace(right, wrong)).unwrap_err();
            assert!(error.contains(cause), "{wrong}: {error}");
        }
    }

    #[test]
    fn deep_nesting_is_an_error() {
        let text = format!("version = 1\nx = {}", "[".repeat(100_000));
        assert!(ClusterFile::parse(&text).is_err());
    }
}
