//! `vcube node` processes on loopback, each with its HTTP service.

use std::error::Error;
use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;
use vcube_node::{Address, Guarantee, Storage};

pub type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const GIVE_UP: Duration = Duration::from_secs(300);

fn free_addresses(count: usize) -> Result<Vec<Address>> {
    let held = (0..count).map(|_| TcpListener::bind("127.0.0.1:0"));
    let held = held.collect::<std::io::Result<Vec<_>>>()?;
    held.iter().map(|it| Ok(it.local_addr()?.into())).collect()
}

/// Writes the files of a reliable cluster, and gives the path of the main one.
pub fn init(folder: &Path, n: usize, storage: Storage) -> Result<PathBuf> {
    let (addresses, guarantee) = (free_addresses(n)?, Guarantee::Reliable);
    Ok(vcube_node::init_cluster_with_storage(
        folder, &addresses, guarantee, storage,
    )?)
}

/// A `vcube node` process. Dropping it sends SIGKILL.
pub struct Daemon {
    pub child: Child,
    pub address: String,
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Daemon {
    pub fn start(file: &Path, id: u32, options: &[&str]) -> Result<Self> {
        let address = free_addresses(1)?.remove(0).to_string();
        let child = Command::new(env!("CARGO_BIN_EXE_vcube"))
            .args(["node", "--id", &id.to_string(), "--http", &address])
            .args(options)
            .arg("--config")
            .arg(file)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        Ok(Self { child, address })
    }

    pub fn get(&self, path: &str) -> Result<ureq::http::Response<ureq::Body>> {
        let agent = ureq::Agent::config_builder()
            .proxy(None)
            .build()
            .new_agent();
        Ok(agent.get(format!("http://{}{path}", self.address)).call()?)
    }

    pub fn wait(&self, reached: impl Fn(&Value) -> bool) -> Result<Value> {
        let (start, mut status) = (Instant::now(), Value::Null);
        while start.elapsed() < GIVE_UP {
            if let Ok(mut answer) = self.get("/status") {
                status = answer.body_mut().read_json()?;
                if reached(&status) {
                    return Ok(status);
                }
            }
            thread::sleep(Duration::from_millis(10));
        }
        Err(format!("gave up waiting, with the status {status}").into())
    }

    pub fn peak_memory(&self) -> Result<String> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        let kib: u64 = peak
            .ok_or("no VmHWM")?
            .trim_end_matches("kB")
            .trim()
            .parse()?;
        Ok(format!("{} MiB", kib >> 10))
    }
}
