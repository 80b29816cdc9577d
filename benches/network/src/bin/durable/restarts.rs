//! What restarts cost: the time to open a large store, and what they add to later posts.

use std::fs::{self, File};
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::fs::{Advice, fadvise};
use rustix::process::Signal;

use crate::cluster::{Cluster, Storage};
use crate::{MESSAGE, NODES, Result};

const STORED: u64 = 1 << 30;
const RESTARTS: usize = 100;
/// Nodes compare what they have as time passes, so a post's share of that grows with the pause.
const PAUSES: [Duration; 2] = [Duration::from_millis(10), Duration::from_millis(300)];
const POSTING_TIME: Duration = Duration::from_secs(4);

/// Empties the page cache of a store, as a reboot would, and gives its size.
fn forget(store: &Path) -> Result<u64> {
    let mut size = 0;
    for entry in fs::read_dir(store)? {
        let file = File::open(entry?.path())?;
        file.sync_all()?;
        fadvise(&file, 0, None, Advice::DontNeed)?;
        size += file.metadata()?.len();
    }
    Ok(size)
}

/// Node 2 is down while node 0 sends, so the others must keep everything.
pub fn with_a_full_store(program: &Path) -> Result<()> {
    let mut cluster = Cluster::start(program, Storage::Disk)?;
    cluster.stop(2, Signal::KILL)?;
    let sent = cluster.feed(|sent| sent * MESSAGE.len() as u64 >= STORED)?;
    println!("| after | store | ready in | next post done in |\n|---|--:|--:|--:|");
    for (name, signal) in [("SIGKILL", Signal::KILL), ("SIGTERM", Signal::TERM)] {
        cluster.stop(0, signal)?;
        let mebibytes = forget(&cluster.store(0))? >> 20;
        let start = Instant::now();
        cluster.launch(0)?;
        cluster.wait_until_ready(0)?;
        let ready = start.elapsed();
        (cluster.connect(0)?).ask("POST /messages?reach=majority", &MESSAGE)?;
        let posted = start.elapsed();
        println!("| {name} | {mebibytes} MiB | {ready:.2?} | {posted:.2?} |");
    }
    let (start, owed) = (Instant::now(), sent + 2);
    cluster.launch(2)?;
    cluster.wait_until_printed(2, owed)?;
    let time = start.elapsed();
    println!("\nThe node that was down printed all {owed} messages in {time:.1?}.");
    Ok(())
}

/// All that node 0 sends to its peers, heartbeats included, for each post of one byte.
fn bytes_for_a_post(cluster: &Cluster, pause: Duration) -> Result<u64> {
    let (mut client, mut posts) = (cluster.connect(0)?, 0);
    let (before, start) = (cluster.counter(0, "bytes_sent")?, Instant::now());
    while start.elapsed() < POSTING_TIME {
        client.ask("POST /messages", b"x")?;
        posts += 1;
        sleep(pause);
    }
    Ok((cluster.counter(0, "bytes_sent")? - before) / posts)
}

/// Each life posts once, since a life that has sent nothing has no stream to speak of.
pub fn growth(program: &Path) -> Result<()> {
    println!("| storage | pause | bytes a post | after {RESTARTS} restarts |\n|---|--:|--:|--:|");
    for storage in [Storage::Memory, Storage::Disk] {
        let mut cluster = Cluster::start(program, storage)?;
        let before = PAUSES.map(|pause| bytes_for_a_post(&cluster, pause));
        for id in (0..NODES).cycle().take(RESTARTS) {
            cluster.stop(id, Signal::KILL)?;
            cluster.launch(id)?;
            cluster.wait_until_ready(id)?;
            cluster.connect(id)?.ask("POST /messages?reach=all", b"x")?;
        }
        // A new session starts with one full comparison, which is a cost of the restart itself.
        bytes_for_a_post(&cluster, PAUSES[0])?;
        for (pause, before) in PAUSES.into_iter().zip(before) {
            let (before, after) = (before?, bytes_for_a_post(&cluster, pause)?);
            println!("| {storage:?} | {pause:?} | {before} | {after} |");
        }
    }
    Ok(())
}
