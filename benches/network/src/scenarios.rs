//! The measurements. Every system goes through the same ones, driven in the same way.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::fleet::{Fleet, GIVE_UP};
use crate::worker::now;
use crate::{NODES, Result, System};

const FLOOD_TIME: Duration = Duration::from_secs(3);
const PACE_MILLIS: u64 = 10;
/// The root of the largest subtree under node 0.
const VICTIM: usize = NODES / 2;

struct Figures {
    one_source: f64,
    all_sources: f64,
    p50: Duration,
    p99: Duration,
    bytes_per_message: u64,
    repair: Duration,
    lost: u64,
}

/// How many messages may be on their way at once.
///
/// gossipsub has no backpressure, and drops what overflows its queues of 5,000 messages. This
/// keeps it busy and below that. The node pushes back by itself.
fn window(system: System) -> u64 {
    if system.is_gossip() { 500 } else { 100_000 }
}

/// Keeps the window full until `enough` says so. Gives the messages sent and the time they took.
fn flood(
    fleet: &mut Fleet,
    window: u64,
    sources: usize,
    mut enough: impl FnMut(&Fleet, u64) -> Result<bool>,
) -> Result<(u64, Duration)> {
    let (start, mut sent, mut moved) = (now(), 0, Instant::now());
    let lost_before = fleet.progress()?.lag;
    while !enough(fleet, sent)? && moved.elapsed() < GIVE_UP {
        let each = (window + lost_before).saturating_sub(fleet.progress()?.lag) / sources as u64;
        if each > 0 {
            (0..sources).try_for_each(|source| fleet.send(source, each, 0))?;
            (sent, moved) = (sent + each * sources as u64, Instant::now());
        }
        sleep(Duration::from_millis(25));
    }
    Ok((sent, Duration::from_nanos(fleet.drain()?.last - start)))
}

fn throughput(fleet: &mut Fleet, window: u64, sources: usize) -> Result<f64> {
    let start = Instant::now();
    let (sent, time) = flood(fleet, window, sources, |_, _| {
        Ok(start.elapsed() > FLOOD_TIME)
    })?;
    Ok(sent as f64 / time.as_secs_f64())
}

/// Has node 0 send at a light load, and leaves the nodes alone meanwhile.
fn paced(fleet: &mut Fleet, count: u64) -> Result<Vec<Duration>> {
    fleet.send(0, count, PACE_MILLIS)?;
    sleep(Duration::from_millis(count * (PACE_MILLIS + 2)));
    fleet.drain()?;
    fleet.latencies()
}

fn measure(system: System) -> Result<Figures> {
    let mut fleet = Fleet::start(system)?;
    // This also gives gossipsub two heartbeats in which to build its mesh.
    paced(&mut fleet, 200)?;

    let (count, before) = (300, fleet.bytes_sent_by_source()?);
    let latencies = paced(&mut fleet, count)?;
    let bytes_per_message = (fleet.bytes_sent_by_source()? - before) / count;

    fleet.kill(VICTIM);
    let repair = paced(&mut fleet, 100)?
        .pop()
        .ok_or("nothing arrived after the kill")?;
    let lost = fleet.drain()?.missing;
    drop(fleet);

    let mut fleet = Fleet::start(system)?;
    paced(&mut fleet, 200)?;
    Ok(Figures {
        one_source: throughput(&mut fleet, window(system), 1)?,
        all_sources: throughput(&mut fleet, window(system), NODES)?,
        p50: latencies[latencies.len() / 2],
        p99: latencies[latencies.len() * 99 / 100],
        bytes_per_message,
        repair,
        lost: lost + fleet.drain()?.missing,
    })
}

pub fn compare() -> Result<()> {
    println!(
        "| system | messages/s, one source | messages/s, 16 sources | p50 | p99 \
         | source's bytes a message | repair | lost |\n|---|--:|--:|--:|--:|--:|--:|--:|"
    );
    let millis = |time: Duration| time.as_secs_f64() * 1e3;
    let mut all = Vec::new();
    for system in System::ALL {
        let f = measure(system)?;
        println!(
            "| {} | {:.0} | {:.0} | {:.2} ms | {:.2} ms | {} | {:.0} ms | {} |",
            system.name(),
            f.one_source,
            f.all_sources,
            millis(f.p50),
            millis(f.p99),
            f.bytes_per_message,
            millis(f.repair),
            f.lost,
        );
        all.push((system, f));
    }
    let ours = &all[0].1;
    println!();
    for (system, theirs) in all.iter().filter(|(system, _)| system.is_gossip()) {
        println!(
            "vcube over {}: throughput {:.1}x and {:.1}x (target: 5 or more), p50 {:.2}x (target: 1 or less)",
            system.name(),
            ours.one_source / theirs.one_source,
            ours.all_sources / theirs.all_sources,
            millis(ours.p50) / millis(theirs.p50),
        );
    }
    Ok(())
}

pub fn windows() -> Result<()> {
    println!("| window | messages/s, one source | lost |\n|--:|--:|--:|");
    for window in [125, 500, 2_000] {
        let mut fleet = Fleet::start(System::GossipsubMesh)?;
        paced(&mut fleet, 200)?;
        let rate = throughput(&mut fleet, window, 1)?;
        println!("| {window} | {rate:.0} | {} |", fleet.drain()?.missing);
    }
    Ok(())
}

pub fn memory() -> Result<()> {
    const MILLION: u64 = 1_000_000;
    println!("\n| messages | source | largest other node |\n|--:|--:|--:|");
    let mut fleet = Fleet::start(System::Vcube)?;
    let mut marks = [1, 2, 4, 6, 8, 10].into_iter().peekable();
    let (sent, time) = flood(&mut fleet, window(System::Vcube), 1, |fleet, sent| {
        if let Some(millions) = marks.next_if(|millions| sent >= millions * MILLION) {
            let memory = fleet.memory()?;
            let mib = |kib: &u64| *kib as f64 / 1024.0;
            let largest = memory[1..].iter().max().map_or(0.0, mib);
            println!(
                "| {millions} million | {:.1} MiB | {largest:.1} MiB |",
                mib(&memory[0])
            );
        }
        Ok(marks.peek().is_none())
    })?;
    println!(
        "\n{sent} messages in {time:.0?}, {} deliveries lost",
        fleet.drain()?.missing
    );
    Ok(())
}
