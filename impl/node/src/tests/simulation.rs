//! Runs real nodes, TLS included, on turmoil's seeded network and clock.

use std::cell::{Ref, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;
use tokio::time::sleep;

use super::network::{SimulatedNetwork, Wires, crashing, pause};
use crate::protocol::VCUBE;
use crate::{Address, Config, Error, Event, Guarantee, Identity, Node, ProcessId, Seq, Settings};

const PORT: u16 = 7000;

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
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
}

/// What the application saw in one run of one node.
pub struct Life {
    pub node: Node,
    pub events: Vec<(Duration, Event)>,
    /// When each payload was queued.
    pub sent: Vec<Duration>,
    pub crashed: bool,
    pub end: Option<Result<(), Error>>,
}

impl Life {
    pub fn identity(&self) -> Identity {
        self.node.status().identity
    }

    pub fn is_running(&self) -> bool {
        !self.crashed && self.end.is_none()
    }
}

pub struct Cluster {
    pub sim: turmoil::Sim<'static>,
    pub guarantee: Guarantee,
    plans: Vec<Plan>,
    lives: Rc<RefCell<Vec<Life>>>,
    _folder: TempDir,
}

pub fn host(id: usize) -> String {
    format!("node{id}")
}

pub fn payload(id: ProcessId, seq: Seq, size: usize) -> Vec<u8> {
    let mut payload = format!("{id}:{seq}:").into_bytes();
    payload.resize(size.max(payload.len()), seq.0 as u8);
    payload
}

impl Cluster {
    pub fn new(seed: u64, settings: Settings, wires: Wires, plans: Vec<Plan>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let address = |id| format!("{}:{PORT}", host(id)).parse().unwrap();
        let addresses: Vec<Address> = (0..plans.len()).map(address).collect();
        let file = crate::init_cluster(&folder, &addresses, settings.guarantee).unwrap();
        let mut sim = turmoil::Builder::new()
            .rng_seed(seed)
            .enable_random_order()
            .tick_duration(ms(2))
            .max_message_latency(ms(20))
            .tcp_capacity(1024)
            .simulation_duration(Duration::from_secs(600))
            .build();
        let lives = Rc::new(RefCell::new(Vec::new()));
        for (id, plan) in plans.iter().enumerate() {
            let mut config = Config::load(&file, ProcessId(id as u32)).unwrap();
            config.settings = settings.clone();
            config.state_file.take_if(|_| plan.loses_state);
            let (plan, lives) = (plan.clone(), lives.clone());
            let seed = 1000 * seed + id as u64;
            sim.host(host(id), move || {
                live(config.clone(), plan.clone(), (wires, seed), lives.clone())
            });
        }
        Self {
            sim,
            guarantee: settings.guarantee,
            plans,
            lives,
            _folder: folder,
        }
    }

    pub fn lives(&self) -> Ref<'_, Vec<Life>> {
        self.lives.borrow()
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
                    up && read_all && status.metrics.broadcasts_completed == planned
                })
        });
        self.run_for(4 * Settings::default().failure_timeout);
    }

    pub fn crash(&mut self, id: usize) {
        crashing(|| self.sim.crash(host(id)));
        for life in self.lives.borrow_mut().iter_mut() {
            life.crashed |= life.identity().id.index() == id && life.end.is_none();
        }
    }

    pub fn restart(&mut self, id: usize) {
        self.crash(id);
        self.sim.bounce(host(id));
    }

    /// Holds back, or lets through, everything between `side` and the other nodes.
    pub fn separate(&self, side: &[usize], apart: bool) {
        for other in (0..self.plans.len()).filter(|id| !side.contains(id)) {
            for &id in side {
                match apart {
                    true => self.sim.hold(host(id), host(other)),
                    false => self.sim.release(host(id), host(other)),
                }
            }
        }
    }
}

async fn live(
    config: Config,
    plan: Plan,
    (wires, seed): (Wires, u64),
    lives: Rc<RefCell<Vec<Life>>>,
) -> turmoil::Result {
    let now = || turmoil::sim_elapsed().unwrap();
    sleep(plan.start_after.saturating_sub(now())).await;
    let network = SimulatedNetwork::bind(PORT, wires, seed).await?;
    let id = config.id();
    let (node, mut events) = crate::node::start(config, Arc::new(network), VCUBE)?;
    let index = lives.borrow().len();
    lives.borrow_mut().push(Life {
        node: node.clone(),
        events: Vec::new(),
        sent: Vec::new(),
        crashed: false,
        end: None,
    });
    let send = async {
        for seq in (1..=plan.messages).map(Seq) {
            let Ok(given) = node.enqueue(payload(id, seq, plan.size)).await else {
                break;
            };
            assert_eq!(given, seq);
            lives.borrow_mut()[index].sent.push(now());
            pause(plan.pace).await;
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
    };
    let watch = async {
        let end = node.stopped().await;
        lives.borrow_mut()[index].end = Some(end);
    };
    tokio::join!(send, read, watch);
    std::future::pending().await
}
