//! Three `vcube node` processes, with the settings that `cluster init` writes.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{ChildStdout, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::http::Http;
use crate::load::{Client, System};
use crate::server::{Server, folder_on_disk, free_addresses, retry};
use crate::{MESSAGE, NODES, Result};

/// How many lines go to stdin in one write.
const LINES: u64 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    Memory,
    Disk,
}

struct Node {
    server: Server,
    /// How many deliveries this process has printed.
    printed: Arc<AtomicU64>,
}

pub struct Cluster {
    nodes: [Option<Node>; NODES],
    program: PathBuf,
    http: Vec<SocketAddr>,
    folder: TempDir,
}

impl Cluster {
    pub fn start(program: &Path, storage: Storage) -> Result<Self> {
        let (folder, mut peers) = (folder_on_disk()?, free_addresses(2 * NODES)?);
        let http = peers.split_off(NODES);
        let peers = Vec::from_iter(peers.iter().map(SocketAddr::to_string));
        let mut init = Command::new(program);
        init.args(["cluster", "init", "-n", &NODES.to_string(), "--dir"]);
        init.arg(folder.path())
            .args(["--addresses", &peers.join(",")]);
        // Builds from before durable nodes do not know the option.
        if storage == Storage::Disk {
            init.args(["--storage", "disk"]);
        }
        let output = init.output();
        let output =
            output.map_err(|cause| format!("cannot run {}: {cause}", program.display()))?;
        if !output.status.success() {
            return Err(String::from_utf8_lossy(&output.stderr).into());
        }
        let mut cluster = Self {
            nodes: Default::default(),
            program: program.into(),
            http,
            folder,
        };
        (0..NODES).try_for_each(|id| cluster.launch(id))?;
        (0..NODES).try_for_each(|id| cluster.wait_until_ready(id))?;
        Ok(cluster)
    }

    pub fn launch(&mut self, id: usize) -> Result<()> {
        let (folder, mut command) = (self.folder.path(), Command::new(&self.program));
        command.args(["node", "--id", &id.to_string(), "--config"]);
        command.arg(folder.join("cluster.toml"));
        command.args(["--http", &self.http[id].to_string()]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut server = Server::start(&mut command, &folder.join(format!("{id}.log")))?;
        let printed = count_lines(server.child.stdout.take().ok_or("no stdout")?);
        self.nodes[id] = Some(Node { server, printed });
        Ok(())
    }

    pub fn stop(&mut self, id: usize, signal: Signal) -> Result<()> {
        let mut node = self.nodes[id].take().ok_or("the node is not running")?;
        node.server.stop(signal)
    }

    pub fn wait_until_ready(&self, id: usize) -> Result<()> {
        retry(|| self.connect(id)?.ask("GET /ready", b"").map(drop))
    }

    pub fn connect(&self, id: usize) -> Result<Http> {
        Http::connect(self.http[id])
    }

    pub fn store(&self, id: usize) -> PathBuf {
        self.folder.path().join(format!("node-{id}.data"))
    }

    pub fn counter(&self, id: usize, name: &str) -> Result<u64> {
        let status: Value = serde_json::from_slice(&self.connect(id)?.ask("GET /status", b"")?)?;
        let count = status["metrics"][name].as_u64();
        Ok(count.ok_or(format!("the status has no {name}"))?)
    }

    /// Waits until a node's process has printed exactly that many deliveries.
    pub fn wait_until_printed(&self, id: usize, owed: u64) -> Result<()> {
        let node = self.nodes[id].as_ref().ok_or("the node is not running")?;
        retry(|| match node.printed.load(Relaxed) {
            printed if printed == owed => Ok(()),
            printed => Err(format!("node {id} printed {printed} of {owed} deliveries").into()),
        })
    }

    /// Writes to node 0's stdin until it has sent `enough`, and waits until every running node has
    /// printed all of that. Those nodes must have been running since node 0 started.
    pub fn feed(&mut self, enough: impl Fn(u64) -> bool) -> Result<u64> {
        let before = self.counter(0, "broadcasts_accepted")?;
        let source = self.nodes[0].as_mut().ok_or("node 0 is not running")?;
        let stdin = source.server.child.stdin.as_mut().ok_or("no stdin")?;
        let lines = [&MESSAGE[..], b"\n"].concat().repeat(LINES as usize);
        let mut sent = 0;
        while !enough(sent) {
            stdin.write_all(&lines)?;
            sent += LINES;
        }
        let mut running = (0..NODES).filter(|&id| self.nodes[id].is_some());
        running.try_for_each(|id| self.wait_until_printed(id, before + sent))?;
        Ok(sent)
    }
}

fn count_lines(mut stdout: ChildStdout) -> Arc<AtomicU64> {
    let count = Arc::new(AtomicU64::new(0));
    let (shared, mut buffer) = (count.clone(), vec![0; 64 << 10]);
    std::thread::spawn(move || {
        while let Ok(size @ 1..) = stdout.read(&mut buffer) {
            let lines = memchr::memchr_iter(b'\n', &buffer[..size]).count();
            shared.fetch_add(lines as u64, Relaxed);
        }
    });
    count
}

impl System for Cluster {
    fn flood(&mut self, time: Duration) -> Result<u64> {
        let start = Instant::now();
        self.feed(|_| start.elapsed() >= time)
    }

    fn client(&self) -> Result<Client> {
        let mut http = self.connect(0)?;
        let post = move || (http.ask("POST /messages?reach=majority", &MESSAGE)).map(drop);
        Ok(Box::new(post))
    }

    fn cpu(&self) -> Result<Duration> {
        let running = self.nodes.iter().flatten();
        running.map(|node| node.server.cpu()).sum()
    }
}
