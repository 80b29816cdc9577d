//! The status as JSON, and the metrics in Prometheus's text format.

use std::time::SystemTime;

use serde_json::{Value, json};

use crate::config::spelling;
use crate::{Member, Node, Phase, Standing, Status, StoreStatus};

pub(super) fn status(status: &Status) -> Value {
    let member = |member: &Member| {
        json!({
            "id": member.identity.id.0,
            "incarnation": member.identity.incarnation.0,
            "down": member.down,
            "connected": member.connected,
            "standing": match member.standing {
                Standing::Vacant => "vacant",
                Standing::Retired => "retired",
                _ => "member",
            },
            "behind": member.behind,
        })
    };
    json!({
        "id": status.identity.id.0,
        "incarnation": status.identity.incarnation.0,
        "phase": status.phase,
        "guarantee": spelling(status.guarantee),
        "members": status.members.iter().map(member).collect::<Vec<_>>(),
        "metrics": status.metrics,
        "retained_bytes": status.retained_bytes,
        "slow_reader": status.slow_reader,
        "store": status.store.as_ref().map(|store| json!({
            "path": store.path.to_string_lossy(),
            "file_bytes": store.file_bytes,
            "unhandled_bytes": store.unhandled_bytes,
            "syncs": store.syncs,
            "bytes_written": store.bytes_written,
        })),
    })
}

pub(super) fn prometheus(node: &Node, waiting_posts: usize) -> String {
    let status = node.status();
    let count = |test: fn(&&Member) -> bool| status.members.iter().filter(test).count() as u64;
    let expiry = node
        .certificate_expiry()
        .duration_since(SystemTime::UNIX_EPOCH);
    let gauges = [
        (
            "up",
            "1 while this node is a member.",
            u64::from(status.phase == Phase::Up),
        ),
        (
            "incarnation",
            "This node's incarnation.",
            status.identity.incarnation.0,
        ),
        (
            "nodes",
            "Members of the cluster.",
            count(|id| id.standing == Standing::Member),
        ),
        (
            "nodes_vacant",
            "Nodes that were added and have never started.",
            count(|id| id.standing == Standing::Vacant),
        ),
        (
            "nodes_retired",
            "Nodes that are retired.",
            count(|id| id.standing == Standing::Retired),
        ),
        (
            "nodes_behind",
            "Members so far behind that broadcasts do not wait for them.",
            count(|member| member.behind),
        ),
        (
            "nodes_down",
            "Members known to be down.",
            count(|id| id.down && id.standing == Standing::Member),
        ),
        (
            "nodes_connected",
            "Nodes connected, with this one.",
            count(|member| member.connected),
        ),
        (
            "delivery_queue_bytes",
            "Events not yet read.",
            node.shared().backlog() as u64,
        ),
        (
            "posts_waiting",
            "Posts that have yet to be answered.",
            waiting_posts as u64,
        ),
        (
            "slow_reader",
            "1 while a slow reader of this node holds broadcasts up.",
            u64::from(status.slow_reader.is_some()),
        ),
        (
            "retained_bytes",
            "Messages kept for nodes that may have to catch up.",
            status.retained_bytes as u64,
        ),
        (
            "certificate_expiry_timestamp_seconds",
            "When this node's certificate expires.",
            expiry.unwrap_or_default().as_secs(),
        ),
    ];
    let series = |kind, suffix, (name, help, value): (&str, &str, u64)| {
        let name = format!("vcube_{name}{suffix}");
        format!("# HELP {name} {help}\n# TYPE {name} {kind}\n{name} {value}\n")
    };
    let of_store = status.store.iter();
    let counters =
        (status.metrics.series().into_iter()).chain(of_store.clone().flat_map(store_counters));
    let gauges = gauges.into_iter().chain(of_store.flat_map(store_gauges));
    (gauges.map(|gauge| series("gauge", "", gauge)))
        .chain(counters.map(|counter| series("counter", "_total", counter)))
        .collect()
}

type Series = (&'static str, &'static str, u64);

fn store_gauges(store: &StoreStatus) -> [Series; 2] {
    let unhandled = "Stored deliveries that the next start would give again.";
    [
        (
            "store_file_bytes",
            "The length of the store's file.",
            store.file_bytes,
        ),
        ("store_unhandled_bytes", unhandled, store.unhandled_bytes),
    ]
}

fn store_counters(store: &StoreStatus) -> [Series; 2] {
    [
        ("store_syncs", "Syncs of the store's file.", store.syncs),
        (
            "store_bytes_written",
            "Bytes written to the store's file.",
            store.bytes_written,
        ),
    ]
}
