//! Runs real nodes, TLS included, on turmoil's seeded network and clock.

use std::cell::{Ref, RefCell};
use std::ops::Range;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;
use tokio::sync::watch;
use tokio::time::sleep;
use vcube_proto::node::HEALER;

use super::disk::Drive;
use super::network::{SimulatedNetwork, Wires, crashing, pause};
use crate::lock::Lock;
use crate::store::Opened;
use crate::{
    Address, Config, Error, Event, Identity, Node, ProcessId, Reach, Seq, Settings, Storage,
};

const PORT: u16 = 7000;

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// `VCUBE_SEEDS=100..200` runs those in the place of the first `count`.
pub fn seeds(count: u64) -> impl Iterator<Item = u64> {
    let seeds: Range<u64> = std::env::var("VCUBE_SEEDS").map_or(0..count, |seeds| {
        let (first, end) = seeds.split_once("..").expect("VCUBE_SEEDS is FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    });
    seeds.inspect(|seed| eprintln!("seed {seed}"))
}

/// Nodes that each send ten messages a second.
pub fn steady(n: usize, messages: u64) -> Vec<Plan> {
    let plan = Plan {
        messages,
        pace: ms(100),
        ..Plan::default()
    };
    vec![plan; n]
}

/// What the application on one node does in each of its lives.
#[derive(Clone, Default)]
pub struct Plan {
    pub start_after: Duration,
    pub messages: u64,
    pub size: usize,
    pub pace: Duration,
    /// How long it takes over each delivery.
    pub reading_time: Duration,
    pub loses_state: bool,
    /// The reach that it waits for, while it goes on sending.
    pub reach: Option<Reach>,
    /// The ids for which it has a wrong address once it has restarted.
    pub stale: Vec<usize>,
    /// Whether `add_node` lists it. The nodes before it start with files that do not.
    pub added: bool,
    /// What happens to its own connections, whoever dials them.
    pub wires: Option<Wires>,
    /// How long a commit takes, if it has a disk.
    pub sync_time: Duration,
}

/// What the application saw in one run of one node.
pub struct Life {
    pub node: Node,
    pub events: Vec<(Duration, Event)>,
    /// When each payload was queued.
    pub sent: Vec<Duration>,
    /// When the wait for each payload's reach ended, and with what count.
    pub reached: Vec<(Duration, usize)>,
    /// The last payload of a durable node's earlier boots.
    pub resumed: u64,
    /// Tells its payloads from those of other boots, if it is durable.
    tag: Option<usize>,
    pub has_read_all: bool,
    pub crashed: bool,
    pub end: Option<Result<(), Error>>,
}

impl Life {
    pub fn identity(&self) -> Identity {
        self.node.status().identity
    }

    /// Its last complete payload.
    pub fn complete(&self) -> u64 {
        self.node.shared().progress.borrow().complete.0
    }

    pub fn payload(&self, seq: Seq, plan: &Plan) -> Vec<u8> {
        let mut payload = payload(self.identity().id, seq, plan.size);
        payload.extend(self.tag.iter().flat_map(|tag| tag.to_be_bytes()));
        payload
    }

    pub fn is_running(&self) -> bool {
        !self.crashed && self.end.is_none()
    }
}

pub struct Cluster {
    pub sim: turmoil::Sim<'static>,
    pub settings: Settings,
    /// Whether a source may have finished a broadcast while it could not reach every live node.
    pub was_split: bool,
    paused: Vec<watch::Sender<bool>>,
    plans: Vec<Plan>,
    drives: Vec<Rc<RefCell<Option<Drive>>>>,
    lives: Rc<RefCell<Vec<Life>>>,
    pub folder: TempDir,
}

pub fn host(id: usize) -> String {
    format!("node{id}")
}

pub fn payload(id: ProcessId, seq: Seq, size: usize) -> Vec<u8> {
    let mut payload = format!("{id}:{seq}:").into_bytes();
    payload.resize(size.max(payload.len()), seq.0 as u8);
    payload
}

/// Gives a node a copy of the cluster file as it is now.
fn copy_file(folder: &TempDir, id: usize) -> PathBuf {
    let own = folder.path().join(format!("cluster-{id}.toml"));
    std::fs::copy(folder.path().join("cluster.toml"), &own).unwrap();
    own
}

impl Cluster {
    pub fn new(seed: u64, settings: Settings, wires: Wires, plans: Vec<Plan>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let address = |id| format!("{}:{PORT}", host(id)).parse().unwrap();
        let addresses: Vec<Address> = (0..plans.len()).map(address).collect();
        let founders = &addresses[..plans.iter().filter(|plan| !plan.added).count()];
        crate::init_cluster(&folder, founders, settings.guarantee).unwrap();
        let mut sim = turmoil::Builder::new()
            .rng_seed(seed)
            .enable_random_order()
            .tick_duration(ms(2))
            .max_message_latency(ms(20))
            .tcp_capacity(1024)
            .simulation_duration(Duration::from_secs(600))
            .build();
        let lives = Rc::new(RefCell::new(Vec::new()));
        let paused: Vec<_> = plans.iter().map(|_| watch::Sender::new(false)).collect();
        let mut drives = Vec::new();
        for (id, plan) in plans.iter().enumerate() {
            if plan.added {
                crate::add_node(&folder, &addresses[id]).unwrap();
            }
            let mut config = Config::load(copy_file(&folder, id), ProcessId(id as u32)).unwrap();
            config.settings = settings.clone();
            config.state_file.take_if(|_| plan.loses_state);
            config.record = Some(folder.path().join(format!("{id}.jsonl")));
            let (plan, lives, paused) = (plan.clone(), lives.clone(), paused[id].subscribe());
            let seed = 1000 * seed + id as u64;
            let drive = (settings.storage == Storage::Disk).then(|| Drive::new(seed));
            let drive = Rc::new(RefCell::new(drive));
            drives.push(drive.clone());
            sim.host(host(id), move || {
                let world = (wires, seed, paused.clone(), drive.borrow().clone());
                live(config.clone(), plan.clone(), world, lives.clone())
            });
        }
        Self {
            sim,
            settings,
            was_split: false,
            paused,
            plans,
            drives,
            lives,
            folder,
        }
    }

    pub fn lives(&self) -> Ref<'_, Vec<Life>> {
        self.lives.borrow()
    }

    /// The node reads it at its next start or reload.
    pub fn hand_file(&self, id: usize) {
        copy_file(&self.folder, id);
    }

    pub fn size(&self) -> usize {
        self.plans.len()
    }

    pub fn recordings(&self) -> Vec<PathBuf> {
        let path = |id| self.folder.path().join(format!("{id}.jsonl"));
        (0..self.size()).map(path).collect()
    }

    pub fn plan(&self, id: ProcessId) -> &Plan {
        &self.plans[id.index()]
    }

    /// The latest life of a node.
    pub fn life(&self, id: usize) -> Ref<'_, Life> {
        let own = |life: &&Life| life.identity().id.index() == id;
        Ref::map(self.lives(), |lives| lives.iter().rfind(own).unwrap())
    }

    pub fn run_for(&mut self, time: Duration) {
        let end = self.sim.elapsed() + time;
        self.run_until("the time is up", |cluster| cluster.sim.elapsed() >= end);
    }

    pub fn run_until(&mut self, goal: &str, reached: impl Fn(&Self) -> bool) {
        while !reached(self) {
            assert!(
                self.sim.elapsed().as_secs() < 500,
                "it never came true that {goal}"
            );
            for _ in 0..5 {
                self.sim.step().unwrap();
            }
        }
    }

    /// Runs until every running node has finished its plan, and the last repairs have been made.
    pub fn settle(&mut self) {
        self.run_for(ms(10));
        self.run_until("every join and broadcast is complete", |cluster| {
            cluster
                .lives()
                .iter()
                .filter(|life| life.is_running())
                .all(|life| {
                    let status = life.node.status();
                    let planned = cluster.plan(status.identity.id).messages;
                    let read_all = life.node.shared().backlog() == 0;
                    let up = status.phase == crate::Phase::Up;
                    up && read_all && life.complete() == planned
                })
        });
        self.run_for(2 * self.settings.failure_timeout + ms(3000));
    }

    pub fn drive(&self, id: usize) -> Option<Drive> {
        self.drives[id].borrow().clone()
    }

    /// The disk of the node's next start.
    pub fn set_drive(&mut self, id: usize, drive: Option<Drive>) {
        self.drives[id].replace(drive);
    }

    pub fn crash(&mut self, id: usize) {
        self.drives[id]
            .borrow_mut()
            .iter_mut()
            .for_each(Drive::cut_power);
        crashing(|| self.sim.crash(host(id)));
        for life in self.lives.borrow_mut().iter_mut() {
            life.crashed |= life.identity().id.index() == id && life.end.is_none();
        }
    }

    pub fn restart(&mut self, id: usize) {
        self.crash(id);
        self.sim.bounce(host(id));
    }

    /// Stops or resumes a node's engine, while its clock runs on and its sockets fill.
    pub fn pause(&mut self, id: usize, paused: bool) {
        self.was_split = true;
        self.paused[id].send_replace(paused);
    }

    pub fn set_link(&mut self, a: usize, b: usize, state: Link) {
        let (a, b) = (host(a), host(b));
        self.was_split = true;
        match state {
            Link::Silent => self.sim.hold(a, b),
            Link::Refusing => self.sim.partition(a, b),
            Link::Working => {
                self.sim.release(a.clone(), b.clone());
                self.sim.repair(a, b);
            }
        }
    }

    /// Sets every link between `side` and the other nodes.
    pub fn separate(&mut self, side: &[usize], state: Link) {
        for other in (0..self.size()).filter(|id| !side.contains(id)) {
            side.iter().for_each(|&id| self.set_link(id, other, state));
        }
    }

    pub fn mend_all(&mut self) {
        (0..self.size()).for_each(|id| self.separate(&[id], Link::Working));
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Link {
    Working,
    /// Nothing gets through, and what was sent arrives once it works again.
    Silent,
    /// Dials are refused, and a connection that is used meanwhile never works again.
    Refusing,
}

/// Runs `task` only while it is not paused.
async fn pausable(task: impl Future<Output = ()>, mut paused: watch::Receiver<bool>) {
    let mut task = std::pin::pin!(task);
    while paused.wait_for(|paused| !paused).await.is_ok() {
        tokio::select! {
            biased;
            _ = paused.changed() => {}
            () = &mut task => return,
        }
    }
}

async fn live(
    mut config: Config,
    plan: Plan,
    (wires, seed, paused, drive): (Wires, u64, watch::Receiver<bool>, Option<Drive>),
    lives: Rc<RefCell<Vec<Life>>>,
) -> turmoil::Result {
    let now = || turmoil::sim_elapsed().unwrap();
    sleep(plan.start_after.saturating_sub(now())).await;
    let network = SimulatedNetwork::bind(PORT, (wires, plan.wires), seed).await?;
    config.listing = config.listing.read_again()?;
    let id = config.id();
    if lives.borrow().iter().any(|life| life.identity().id == id) {
        for &other in &plan.stale {
            config.listing.addresses[other] = format!("{}:1", host(other)).parse()?;
        }
    }
    config.settings.storage = drive.as_ref().map_or(Storage::Memory, |_| Storage::Disk);
    let store = drive.map(|drive| Opened::simulated(drive, plan.sync_time, &config));
    let (is_durable, store) = (store.is_some(), store.transpose()?);
    let (node, mut events, task) =
        crate::node::prepare(config, (Arc::new(network), Lock::default(), store), HEALER)?;
    tokio::spawn(pausable(task, paused));
    let index = lives.borrow().len();
    let resumed = node.shared().progress.borrow().complete.0;
    lives.borrow_mut().push(Life {
        node: node.clone(),
        events: Vec::new(),
        sent: Vec::new(),
        reached: Vec::new(),
        resumed,
        tag: is_durable.then_some(index),
        has_read_all: false,
        crashed: false,
        end: None,
    });
    let (tickets, mut waiting) = tokio::sync::mpsc::unbounded_channel();
    let send = async {
        for seq in (resumed + 1..=plan.messages).map(Seq) {
            let reach = plan.reach.unwrap_or_default();
            let payload = lives.borrow()[index].payload(seq, &plan);
            let Ok(ticket) = node.submit(payload, reach).await else {
                break;
            };
            assert_eq!(ticket.seq(), seq);
            lives.borrow_mut()[index].sent.push(now());
            let _ = tickets.send(ticket);
            pause(plan.pace).await;
        }
    };
    let wait = async {
        while let Some(ticket) = waiting.recv().await
            && let Ok(count) = ticket.wait().await
        {
            lives.borrow_mut()[index].reached.push((now(), count));
        }
    };
    let read = async {
        while let Ok(Some(event)) = events.recv().await {
            let delivery = matches!(event, Event::Delivery(_));
            lives.borrow_mut()[index].events.push((now(), event));
            if delivery {
                pause(plan.reading_time).await;
            }
        }
        lives.borrow_mut()[index].has_read_all = true;
    };
    let watch = async {
        let end = node.stopped().await;
        lives.borrow_mut()[index].end = Some(end);
    };
    tokio::join!(send, wait, read, watch);
    std::future::pending().await
}
