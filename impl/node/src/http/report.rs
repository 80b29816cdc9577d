//! The status as JSON, and the metrics in Prometheus's text format.

use std::time::SystemTime;

use serde_json::{Value, json};

use crate::config::spelling;
use crate::{Member, Node, Phase, Standing, Status};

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
    let counters = status.metrics.series().into_iter();
    (gauges.into_iter().map(|gauge| series("gauge", "", gauge)))
        .chain(counters.map(|counter| series("counter", "_total", counter)))
        .collect()
}
