//! `vcube demo`: starts a local cluster, kills a node in mid-broadcast and shows the repair.

mod local;
mod tree;

use std::io::{self, Write};
use std::time::{Duration, Instant};

use itertools::Itertools;

use self::local::{LocalCluster, Sighting};
use super::node::Signals;
use crate::exit::{Exit, Failure, Outcome};
use crate::stdio::Stdout;

/// How many messages node 0 sends, and how far apart. The kill comes halfway.
const MESSAGES: u64 = 40;
const PACE: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
pub struct Args {
    /// The number of nodes
    #[arg(short, default_value_t = 8, value_parser = clap::value_parser!(u32).range(4..=32))]
    n: u32,
}

pub fn run(args: Args) -> Outcome {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(async {
        let mut signals = Signals::new()?;
        let mut cluster = LocalCluster::new(args.n)?;
        let outcome = tokio::select! {
            outcome = show(&mut cluster, args.n) => outcome,
            () = signals.next() => Err(Failure::internal("interrupted")),
        };
        cluster.stop().await;
        outcome
    })
}

async fn show(cluster: &mut LocalCluster, n: u32) -> Outcome {
    let mut out = Stdout;
    // The root of the largest complete subtree, so that its loss cuts off the most nodes.
    let victim = 1 << (n.ilog2() - 1);
    let survivors: Vec<u32> = (0..n).filter(|&id| id != victim).collect();

    writeln!(
        out,
        "Starting {n} nodes: a process each, over TCP and mutual TLS on loopback."
    )?;
    (0..n).try_for_each(|id| cluster.start(id))?;
    cluster.broadcast(1).await?;
    cluster.wait_for(&(0..n).collect_vec(), 1).await?;
    writeln!(
        out,
        "\nNode 0 broadcasts {MESSAGES} messages. The first took this tree:\n"
    )?;
    writeln!(out, "{}", tree::draw(cluster, 1)?)?;

    let mut killed = Instant::now();
    for seq in 2..=MESSAGES {
        cluster.broadcast(seq).await?;
        if seq == MESSAGES / 2 {
            writeln!(
                out,
                "Killing node {victim} with SIGKILL as message {seq} leaves."
            )?;
            killed = Instant::now();
            cluster.kill(victim).await?;
        }
        tokio::time::sleep(PACE).await;
    }
    cluster.wait_for(&survivors, MESSAGES).await?;
    show_repair(cluster, &survivors, killed)?;
    writeln!(out, "\nThe last message took the repaired tree:\n")?;
    writeln!(out, "{}", tree::draw(cluster, MESSAGES)?)?;

    let in_order = |&id: &u32| cluster.sightings(id).map(|s| s.seq).eq(1..=MESSAGES);
    if let Some(id) = survivors.iter().find(|id| !in_order(id)) {
        writeln!(
            out,
            "Node {id} has a gap or a duplicate. That is a bug in vcube."
        )?;
        return Ok(Exit::Violation);
    }
    writeln!(
        out,
        "All {} survivors delivered all {MESSAGES} messages, once each and in order.",
        n - 1
    )?;

    writeln!(
        out,
        "\nStarting node {victim} again, with the same command."
    )?;
    cluster.start(victim)?;
    let incarnation = cluster.wait_for_rejoin(victim).await?;
    cluster.broadcast(MESSAGES + 1).await?;
    cluster
        .wait_for(&(0..n).collect_vec(), MESSAGES + 1)
        .await?;
    writeln!(
        out,
        "It rejoined as incarnation {incarnation}, and the next message took this tree:\n"
    )?;
    write!(out, "{}", tree::draw(cluster, MESSAGES + 1)?)?;
    Ok(Exit::Success)
}

/// Shows who got the message that the kill held up the longest, and when.
fn show_repair(cluster: &LocalCluster, survivors: &[u32], killed: Instant) -> io::Result<()> {
    let arrivals = |seq| {
        let arrival = move |&id| {
            Some((
                cluster.sightings(id).find(|s: &Sighting| s.seq == seq)?.at,
                id,
            ))
        };
        survivors.iter().filter_map(arrival).sorted().collect_vec()
    };
    let spread = |times: &Vec<(Instant, u32)>| Some(times.last()?.0 - times.first()?.0);
    let seq = (MESSAGES / 2..=MESSAGES)
        .max_by_key(|&seq| spread(&arrivals(seq)))
        .unwrap_or(MESSAGES);
    let mut out = Stdout;
    writeln!(out, "\nMessage {seq} took the longest to get round:\n")?;
    let millis = |&(at, _): &(Instant, u32)| at.saturating_duration_since(killed).as_millis();
    for (millis, group) in &arrivals(seq).into_iter().chunk_by(millis) {
        let ids = group.map(|(_, id)| id).sorted().join(", ");
        writeln!(out, "  {millis} ms after the kill: delivered by {ids}")?;
    }
    Ok(())
}
