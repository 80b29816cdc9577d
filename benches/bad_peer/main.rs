//! How long posts to a majority take while one node of three has a bad link.
//!
//! It needs Linux, root and iproute2. `VCUBE` names another binary to measure.
//! docs/cluster/failures.md has the figures.

mod link;

use std::ffi::OsString;
use std::process::{Command, ExitCode, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use itertools::Itertools;
use serde_json::Value;
use tempfile::TempDir;
use ureq::Agent;

use self::link::{FAR, Guarded, Link, NEAR};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const HOSTS: [&str; 3] = [NEAR, NEAR, FAR];
const PATIENCE: Duration = Duration::from_secs(300);
/// The argument of a run that has its own network namespace.
const INSIDE: &str = "--inside";

const BACKLOG_MIB: usize = 56;
const TARGET: Duration = Duration::from_secs(1);
const LARGE_POSTS: usize = 8;
const MOST_DELAYED: usize = 2;

/// Three nodes with the settings that `cluster init` writes.
struct Cluster {
    _nodes: Vec<Guarded>,
    link: Link,
    agent: Agent,
    _folder: TempDir,
}

impl Cluster {
    fn start() -> Result<Self> {
        let program = std::env::var_os("VCUBE");
        let program = program.unwrap_or(OsString::from(env!("CARGO_BIN_EXE_vcube")));
        let (link, folder) = (Link::new()?, tempfile::tempdir()?);
        let addresses = (0..3).map(|id| format!("{}:740{id}", HOSTS[id])).join(",");
        let mut init = Command::new(&program);
        init.args(["cluster", "init", "-n", "3", "--addresses", &addresses]);
        init.arg("--dir").arg(folder.path()).output()?;
        let start = |id: usize| {
            let mut node = match HOSTS[id] {
                FAR => link.far_command(&program),
                _ => Command::new(&program),
            };
            let options = format!("node --id {id} --http {}:840{id} --config", HOSTS[id]);
            node.args(options.split(' '));
            node.arg(folder.path().join("cluster.toml"));
            node.stdin(Stdio::null()).stdout(Stdio::null());
            Ok(Guarded(node.stderr(Stdio::null()).spawn()?))
        };
        let agent = Agent::config_builder().proxy(None);
        let cluster = Self {
            _nodes: (0..3).map(start).collect::<Result<_>>()?,
            link,
            agent: agent.timeout_global(Some(PATIENCE)).build().into(),
            _folder: folder,
        };
        let is_up = |id| cluster.status(id).is_ok_and(|it| it["phase"] == "up");
        wait("the cluster forms", || Ok((0..3).all(is_up)))?;
        Ok(cluster)
    }

    fn status(&self, id: usize) -> Result<Value> {
        let url = format!("http://{}:840{id}/status", HOSTS[id]);
        Ok(self.agent.get(url).call()?.body_mut().read_json()?)
    }

    fn holds_far_node_down(&self) -> Result<bool> {
        Ok(self.status(0)?["members"][2]["down"] == true)
    }

    /// How long a post at node 0 takes to reach a majority.
    fn post(&self, size: usize) -> Result<Duration> {
        let (body, start) = (vec![b'x'; size], Instant::now());
        let url = format!("http://{NEAR}:8400/messages?reach=majority");
        self.agent.post(url).send(&body)?.body_mut().read_to_vec()?;
        Ok(start.elapsed())
    }
}

fn wait(goal: &str, mut reached: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !reached()? {
        if start.elapsed() > PATIENCE {
            return Err(format!("it never came true that {goal}").into());
        }
        sleep(Duration::from_millis(100));
    }
    Ok(())
}

/// Node 2 comes back over a slow link, and node 0 posts ten times a second until it has caught up.
fn slow_return() -> Result<bool> {
    let cluster = Cluster::start()?;
    cluster.link.far("ip link set eth0 down")?;
    for _ in 0..BACKLOG_MIB {
        cluster.post(1 << 20)?;
    }
    let slow = "tc qdisc add dev eth0 root tbf rate 10mbit burst 16kb latency 50ms";
    cluster.link.near(slow)?;
    cluster.link.far("ip link set eth0 up")?;
    wait("node 2 is back", || Ok(!cluster.holds_far_node_down()?))?;
    let (start, mut waits) = (Instant::now(), Vec::new());
    wait("node 2 catches up", || {
        waits.push(cluster.post(256)?);
        Ok(cluster.status(0)?["retained_bytes"].as_u64() < Some(1 << 16))
    })?;
    let time = start.elapsed();
    // Those just after it is back in the trees count too.
    for _ in 0..20 {
        waits.push(cluster.post(256)?);
    }
    wait("node 2 has every message", || {
        Ok(cluster.status(2)?["metrics"]["deliveries"] == BACKLOG_MIB + waits.len())
    })?;
    waits.sort_unstable();
    let (median, longest) = (waits[waits.len() / 2], waits[waits.len() - 1]);
    println!(
        "A node fetched {BACKLOG_MIB} MiB at 10 Mbit/s in {time:.1?}. Of {} posts, the median took \
         {median:.1?} and the longest {longest:.1?} (target: under {TARGET:?}).",
        waits.len()
    );
    Ok(longest < TARGET)
}

/// Node 2 asks for full packets, and its interface drops them without a word.
fn small_packets() -> Result<bool> {
    let cluster = Cluster::start()?;
    cluster.link.far(&format!(
        "ip link set eth0 mtu 1400; ip route add {NEAR} dev eth0 advmss 1460"
    ))?;
    let mut waits = Vec::new();
    for _ in 0..LARGE_POSTS {
        // Handshakes are small, so it keeps coming back.
        wait("node 2 is back", || Ok(!cluster.holds_far_node_down()?))?;
        sleep(Duration::from_millis(500));
        waits.push(cluster.post(64 << 10)?);
    }
    let delayed = waits.iter().filter(|&&wait| wait >= TARGET).count();
    println!(
        "A node gets no packet over 1,400 bytes. Posts of 64 KiB took {waits:.1?}: {delayed} \
         delayed (target: at most {MOST_DELAYED})."
    );
    if delayed == 0 {
        return Err("the link let large packets through".into());
    }
    Ok(delayed <= MOST_DELAYED)
}

fn run() -> Result<bool> {
    if let [flag, scenario] = &std::env::args().skip(1).collect_vec()[..]
        && flag == INSIDE
    {
        return match scenario.as_str() {
            "slow-return" => slow_return(),
            _ => small_packets(),
        };
    }
    let mut met = true;
    for scenario in ["slow-return", "small-packets"] {
        let mut inside = Command::new("unshare");
        inside.arg("--net").arg(std::env::current_exe()?);
        let status = inside.args([INSIDE, scenario]).status();
        met &= (status.map_err(|cause| format!("cannot run `unshare`: {cause}"))?).success();
    }
    Ok(met)
}

fn main() -> ExitCode {
    match run().inspect_err(|cause| eprintln!("error: {cause}")) {
        Ok(true) => ExitCode::SUCCESS,
        _ => ExitCode::FAILURE,
    }
}
