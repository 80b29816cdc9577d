//! A cluster of `vcube node` processes on loopback, in a folder that lasts as long as it does.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::process::Stdio;
use std::time::{Duration, Instant};
use std::{env, fs, io};

use serde::Deserialize;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, Command};
use tokio::sync::mpsc;
use vcube_node::Guarantee;

use crate::commands::cluster::loopback;

/// Below the ports that systems hand to outgoing connections, one of which could otherwise take
/// the port of a node that is down.
const PORTS: std::ops::Range<u16> = 10_000..30_000;
const BLOCK: u16 = 40;
const PATIENCE: Duration = Duration::from_secs(120);

/// The fields of a node's output that the demo needs.
#[derive(Deserialize)]
struct Line {
    seq: Option<u64>,
    event: Option<String>,
    incarnation: u64,
}

/// A delivery at some node.
#[derive(Clone, Copy)]
pub struct Sighting {
    pub seq: u64,
    pub at: Instant,
}

type Report = (u32, Instant, Line);

pub struct LocalCluster {
    pub n: u32,
    folder: PathBuf,
    /// The first port of the block, held open to tell other demos that the block is taken.
    _claim: TcpListener,
    processes: BTreeMap<u32, Child>,
    reports: (mpsc::Sender<Report>, mpsc::Receiver<Report>),
    seen: Vec<Report>,
}

impl LocalCluster {
    pub fn new(n: u32) -> io::Result<Self> {
        let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).ok();
        let free = |first: u16| {
            let claim = bind(first)?;
            (first + 1..first + BLOCK)
                .all(|port| bind(port).is_some())
                .then_some((first, claim))
        };
        let block = PORTS.step_by(BLOCK.into()).find_map(free);
        let (first, _claim) = block.ok_or(io::Error::other("no ports are free on 127.0.0.1"))?;
        let folder = env::temp_dir().join(format!("vcube-demo-{}-{first}", std::process::id()));
        fs::create_dir(&folder).map_err(|cause| {
            io::Error::other(format!("cannot create {}: {cause}", folder.display()))
        })?;
        let cluster = Self {
            n,
            folder,
            _claim,
            processes: BTreeMap::new(),
            reports: mpsc::channel(4096),
            seen: Vec::new(),
        };
        let addresses: Vec<_> = (first + 1..).take(n as usize).map(loopback).collect();
        vcube_node::init_cluster(&cluster.folder, &addresses, Guarantee::Reliable)
            .map_err(io::Error::other)?;
        Ok(cluster)
    }

    pub fn recording(&self, id: u32) -> PathBuf {
        self.folder.join(format!("node-{id}.jsonl"))
    }

    fn log(&self, id: u32) -> PathBuf {
        self.folder.join(format!("node-{id}.log"))
    }

    pub fn start(&mut self, id: u32) -> io::Result<()> {
        let mut child = Command::new(env::current_exe()?)
            .args(["node", "--events", "--id", &id.to_string(), "--config"])
            .arg(self.folder.join("cluster.toml"))
            .arg("--record")
            .arg(self.recording(id))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(fs::File::create(self.log(id))?)
            .kill_on_drop(true)
            .spawn()?;
        let mut lines = BufReader::new(child.stdout.take().expect("it is piped")).lines();
        let reports = self.reports.0.clone();
        tokio::spawn(async move {
            while let Ok(Some(text)) = lines.next_line().await
                && let Ok(line) = serde_json::from_str(&text)
                && reports.send((id, Instant::now(), line)).await.is_ok()
            {}
        });
        self.processes.insert(id, child);
        Ok(())
    }

    /// Has node 0 broadcast its message number `seq`.
    pub async fn broadcast(&mut self, seq: u64) -> io::Result<()> {
        let stdin = self
            .processes
            .get_mut(&0)
            .and_then(|child| child.stdin.as_mut());
        let line = format!("message {seq}\n");
        let written = stdin
            .expect("node 0 has been started")
            .write_all(line.as_bytes())
            .await;
        self.check()?;
        written.map_err(io::Error::other)
    }

    pub async fn kill(&mut self, id: u32) -> io::Result<()> {
        match self.processes.remove(&id) {
            Some(mut child) => child.kill().await,
            None => Ok(()),
        }
    }

    pub async fn stop(mut self) {
        for id in 0..self.n {
            // It fails only if the process is gone already.
            let _ = self.kill(id).await;
        }
    }

    pub fn sightings(&self, id: u32) -> impl Iterator<Item = Sighting> {
        let own = self.seen.iter().filter(move |(node, ..)| *node == id);
        own.filter_map(|(_, at, line)| line.seq.map(|seq| Sighting { seq, at: *at }))
    }

    pub async fn wait_for(&mut self, ids: &[u32], seq: u64) -> io::Result<()> {
        let has = |cluster: &Self, id| cluster.sightings(id).any(|sighting| sighting.seq == seq);
        self.wait(|cluster| ids.iter().all(|&id| has(cluster, id)).then_some(()))
            .await
    }

    /// Gives the new incarnation.
    pub async fn wait_for_rejoin(&mut self, id: u32) -> io::Result<u64> {
        let rejoined = |(node, _, line): &Report| {
            let joined = *node == id && line.event.as_deref() == Some("joined");
            (joined && line.incarnation > 0).then_some(line.incarnation)
        };
        self.wait(|cluster| cluster.seen.iter().find_map(rejoined))
            .await
    }

    async fn wait<T>(&mut self, find: impl Fn(&Self) -> Option<T>) -> io::Result<T> {
        let start = Instant::now();
        while start.elapsed() < PATIENCE {
            if let Some(found) = find(self) {
                return Ok(found);
            }
            self.check()?;
            let more = self.reports.1.recv_many(&mut self.seen, 1024);
            let _ = tokio::time::timeout(Duration::from_millis(200), more).await;
        }
        Err(io::Error::other(format!(
            "the nodes made no progress for {PATIENCE:?}"
        )))
    }

    /// Fails, with its log, if a node has stopped of its own accord.
    fn check(&mut self) -> io::Result<()> {
        let exited = |(&id, child): (&u32, &mut Child)| child.try_wait().ok()?.map(|_| id);
        match self.processes.iter_mut().find_map(exited) {
            Some(id) => {
                let log = fs::read_to_string(self.log(id))?;
                Err(io::Error::other(format!("node {id} stopped:\n{log}")))
            }
            None => Ok(()),
        }
    }
}

impl Drop for LocalCluster {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.folder);
    }
}
