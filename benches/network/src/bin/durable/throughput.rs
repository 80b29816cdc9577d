//! Throughput and latency. The systems take turns, so that a busy moment does not favour one.

use std::path::Path;
use std::time::Duration;

use crate::Result;
use crate::cluster::{Cluster, Storage};
use crate::load::{Flood, System, flood, median, requests};
use crate::nats::{self, Nats};

const ROUNDS: usize = 3;
/// A difference of a few per cent takes more rounds to show.
const CLOSE_ROUNDS: usize = 7;
const WARM_UP: Duration = Duration::from_millis(300);
const FLOOD_TIME: Duration = Duration::from_secs(3);
const REQUEST_TIME: Duration = Duration::from_secs(1);
const CLIENTS: usize = 64;
/// NATS gets the best of these in each round. The node pushes back by itself.
const WINDOWS: [u64; 3] = [128, 512, 4096];

/// A flood's rate and processor time, the rate of many clients, and the latency of one.
type Row = [f64; 4];

fn row(system: &impl System, flood: Flood) -> Result<Row> {
    Ok([
        flood.per_second,
        flood.cpu_micros,
        requests(system, CLIENTS, REQUEST_TIME)?.per_second,
        requests(system, 1, REQUEST_TIME)?.median_millis,
    ])
}

fn vcube(program: &Path, storage: Storage) -> Result<Row> {
    let mut cluster = Cluster::start(program, storage)?;
    cluster.flood(WARM_UP)?;
    let flood = flood(&mut cluster, FLOOD_TIME)?;
    row(&cluster, flood)
}

fn jetstream() -> Result<Row> {
    let (mut nats, mut best) = (Nats::start()?, Flood::default());
    for window in WINDOWS {
        nats.window = window;
        nats.flood(WARM_UP)?;
        let flood = flood(&mut nats, FLOOD_TIME)?;
        eprintln!("NATS, window {window}: {:.0} messages/s", flood.per_second);
        if flood.per_second > best.per_second {
            best = flood;
        }
    }
    row(&nats, best)
}

/// Prints the median of each system's rounds, and gives those.
fn table<const N: usize>(names: [&str; N], rounds: &[[Row; N]]) -> [Row; N] {
    println!(
        "| system | flood, messages/s | CPU a message | {CLIENTS} clients, messages/s \
         | one client, p50 |\n|---|--:|--:|--:|--:|"
    );
    std::array::from_fn(|system| {
        let cell = |column| median(rounds.iter().map(|round| round[system][column]));
        let row @ [rate, cpu, many, one] = std::array::from_fn(cell);
        let name = names[system];
        println!("| {name} | {rate:.0} | {cpu:.1} µs | {many:.0} | {one:.2} ms |");
        row
    })
}

fn print_ratios(title: &str, first: Row, second: Row) {
    let [rate, cpu, many, one] = std::array::from_fn(|column| first[column] / second[column]);
    println!("| {title} | {rate:.2}x | {cpu:.2}x | {many:.2}x | {one:.2}x |");
}

pub fn compare(program: &Path) -> Result<()> {
    let version = nats::version()?;
    let round = |_| {
        let [memory, disk] = [Storage::Memory, Storage::Disk].map(|kind| vcube(program, kind));
        Ok([memory?, disk?, jetstream()?])
    };
    let rounds = (0..ROUNDS).map(round).collect::<Result<Vec<_>>>()?;
    let [memory, disk, nats] = table(["memory", "disk", &version], &rounds);
    print_ratios("disk over NATS", disk, nats);
    print_ratios("disk over memory", disk, memory);
    Ok(())
}

pub fn versus(programs: [&Path; 2]) -> Result<()> {
    let round = |_| {
        let [first, second] = programs.map(|program| vcube(program, Storage::Memory));
        Ok([first?, second?])
    };
    let rounds = (0..CLOSE_ROUNDS).map(round).collect::<Result<Vec<_>>>()?;
    let names = programs.map(Path::to_string_lossy);
    let [first, second] = table([&names[0], &names[1]], &rounds);
    print_ratios("first over second", first, second);
    Ok(())
}
