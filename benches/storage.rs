//! What a disk costs in throughput, and how a node copes with a large backlog. Linux only.
//!
//! `cargo bench --bench storage -- throughput` or `-- backlog` runs one part. The stores go in
//! `TMPDIR`, which needs 3 GiB on a real disk.

mod daemon;

use std::fs;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;
use vcube_node::{Config, Event, ProcessId, Storage};

use daemon::{Daemon, Result, init};

const PAYLOAD: usize = 256;
const SENDING: Duration = Duration::from_secs(3);
const BACKLOG: u64 = (1 << 30) / PAYLOAD as u64;

fn main() -> Result<()> {
    let parts: Vec<_> = std::env::args()
        .skip(1)
        .filter(|a| a != "--bench")
        .collect();
    let wanted = |part: &str| parts.is_empty() || parts.iter().any(|chosen| chosen == part);
    if wanted("throughput") {
        println!("| storage | messages/s, median of 5 | least | most | time of one broadcast |");
        let mut runs = [Vec::new(), Vec::new()];
        for _ in 0..5 {
            runs[0].push(throughput(Storage::Memory)?);
            runs[1].push(throughput(Storage::Disk)?);
        }
        for (name, runs) in ["memory", "disk"].iter().zip(&mut runs) {
            runs.sort_by_key(|run| run.1);
            let latency = runs[2].1;
            runs.sort();
            let [least, median, most] = [0, 2, 4].map(|run| runs[run].0);
            println!("| {name} | {median} | {least} | {most} | {latency:.2?} |");
        }
    }
    if wanted("backlog") {
        backlog()?;
    }
    Ok(())
}

/// Three nodes of the library, each on a thread of its own, of which one sends.
fn throughput(storage: Storage) -> Result<(u64, Duration)> {
    let folder = tempfile::tempdir()?;
    let file = init(folder.path(), 3, storage)?;
    let run = |id| {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        runtime.block_on(member(Config::load(&file, ProcessId(id))?))
    };
    thread::scope(|scope| {
        let others = [1, 2].map(|id| scope.spawn(move || run(id)));
        let figures = run(0);
        others
            .into_iter()
            .try_for_each(|it| it.join().unwrap().map(drop))?;
        figures
    })
}

/// An empty payload ends the run.
async fn member(config: Config) -> Result<(u64, Duration)> {
    let is_source = config.id() == ProcessId(0);
    let (node, mut events) = vcube_node::join(config).await?;
    let reader = tokio::spawn(async move {
        while let Ok(Some(event)) = events.recv().await {
            if matches!(event, Event::Delivery(it) if it.payload.is_empty()) {
                return;
            }
        }
    });
    let (mut figures, payload) = ((0, Duration::ZERO), &[b'x'; PAYLOAD][..]);
    if is_source {
        let mut times = Vec::new();
        for _ in 0..201 {
            let start = Instant::now();
            node.broadcast(payload).await?;
            times.push(start.elapsed());
        }
        times.sort();
        let (start, mut count) = (Instant::now(), 0);
        while count % 256 != 0 || start.elapsed() < SENDING {
            node.enqueue(payload).await?;
            count += 1;
        }
        node.broadcast("").await?;
        figures = (
            (count as f64 / start.elapsed().as_secs_f64()) as u64,
            times[100],
        );
    }
    reader.await?;
    node.shutdown().await?;
    Ok(figures)
}

fn feed(node: &mut Daemon, count: u64) -> Result<()> {
    let mut stdin = BufWriter::new(node.child.stdin.as_mut().ok_or("no stdin")?);
    (0..count).try_for_each(|k| writeln!(stdin, "{k:x<PAYLOAD$}"))?;
    Ok(stdin.flush()?)
}

/// Two nodes run, while the third is away until they each hold 1 GiB for it.
fn backlog() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let file = init(folder.path(), 3, Storage::Disk)?;
    let store = folder.path().join("node-0.data/store.redb");
    let size = || Ok::<_, std::io::Error>(fs::metadata(&store)?.len() >> 20);
    let is_up = |status: &Value| status["phase"] == "up";
    let long_window = ["--http-window-bytes", "2000000000"];
    let mut sender = Daemon::start(&file, 0, &long_window)?;
    let (_second, away) = (Daemon::start(&file, 1, &[])?, Daemon::start(&file, 2, &[])?);
    away.wait(is_up)?;
    sender.wait(is_up)?;
    let cursor = sender.get("/deliveries")?.headers()["vcube-cursor"]
        .to_str()?
        .to_owned();
    drop(away);

    println!("| step | time | peak memory | file |");
    let row = |step: &str, start: Instant, node: &Daemon| -> Result<()> {
        let (time, memory) = (start.elapsed(), node.peak_memory()?);
        println!("| {step} | {time:.2?} | {memory} | {} MiB |", size()?);
        Ok(())
    };
    let start = Instant::now();
    feed(&mut sender, BACKLOG)?;
    sender.wait(|status| status["metrics"]["broadcasts_completed"] == BACKLOG)?;
    row("send 1 GiB", start, &sender)?;

    drop(sender);
    let mut uncache = Command::new("dd");
    uncache.args(["iflag=nocache", "count=0", "status=none"]);
    uncache.arg(format!("if={}", store.display())).status()?;
    let (start, sender) = (Instant::now(), Daemon::start(&file, 0, &long_window)?);
    sender.wait(is_up)?;
    row("ready after SIGKILL, with nothing cached", start, &sender)?;

    let (start, stream) = (
        Instant::now(),
        sender.get(&format!("/deliveries?after={cursor}"))?,
    );
    let lines = BufReader::new(stream.into_body().into_reader()).lines();
    if lines
        .take(BACKLOG as usize)
        .map_while(|line| line.ok())
        .count()
        < BACKLOG as usize
    {
        return Err("the stream broke off".into());
    }
    row("an HTTP client reads it all", start, &sender)?;

    drop(sender);
    let mut sender = Daemon::start(&file, 0, &[])?;
    feed(&mut sender, 1)?;
    sender.wait(is_up)?;
    let (start, back) = (Instant::now(), Daemon::start(&file, 2, &[])?);
    back.wait(|status| status["metrics"]["deliveries"] == BACKLOG + 1)?;
    row("the third node fetches it all: the sender", start, &sender)?;
    row("the same: the third node", start, &back)?;
    let start = Instant::now();
    sender.wait(|status| status["store"]["file_bytes"].as_u64() < Some(256 << 20))?;
    row("the file shrinks", start, &sender)
}
