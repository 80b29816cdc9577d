//! Checks the `plumtree` crate, unchanged, with its timer and a lost packet.
//!
//!     cargo run -p vcube-model --example plumtree -- -n 4 --crashes 1 --drops 1
//!
//! Plumtree pushes a message along *eager* links, and announces it with an IHAVE along *lazy* ones. A
//! node that hears of a message which it lacks GRAFTs the link, and tries the next on a timer. Its
//! `Node` can be neither cloned nor serialised, so it is checked as a [`Stateful`].
//!
//! Everyone is a neighbour of everyone, and process 0 broadcasts one message.

use std::collections::{BTreeSet, HashSet};
use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use plumtree::message::{
    self, GossipMessage, GraftMessage, IhaveMessage, ProtocolMessage, PruneMessage,
};
use plumtree::{Action, Node};
use serde::{Deserialize, Serialize};
use vcube_model::user::{Context, Failure, Input, Message, Runner, Stateful};
use vcube_model::{Engine, Id, Instance, Model, Options, Protocol, Report, Verdict};

const TIMER: &str = "ihave";

enum Types {}

impl plumtree::System for Types {
    type NodeId = Id;
    type MessageId = Message;
    type MessagePayload = ();
}

/// The crate's packets, without the sender. The numbers are its count of hops.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Packet {
    Gossip(Message, u16),
    Ihave(Message, u16, bool),
    Graft(Option<Message>, u16),
    Prune,
}

impl Packet {
    fn of(packet: ProtocolMessage<Types>) -> Self {
        match packet {
            ProtocolMessage::Gossip(it) => Self::Gossip(it.message.id, it.round),
            ProtocolMessage::Ihave(it) => Self::Ihave(it.message_id, it.round, it.realtime),
            ProtocolMessage::Graft(it) => Self::Graft(it.message_id, it.round),
            ProtocolMessage::Prune(_) => Self::Prune,
        }
    }

    fn sent_by(self, sender: Id) -> ProtocolMessage<Types> {
        match self {
            Self::Gossip(id, round) => ProtocolMessage::Gossip(GossipMessage {
                sender,
                message: message::Message::new(id, ()),
                round,
            }),
            Self::Ihave(message_id, round, realtime) => ProtocolMessage::Ihave(IhaveMessage {
                sender,
                message_id,
                round,
                realtime,
            }),
            Self::Graft(message_id, round) => ProtocolMessage::Graft(GraftMessage {
                sender,
                message_id,
                round,
            }),
            Self::Prune => ProtocolMessage::Prune(PruneMessage { sender }),
        }
    }
}

/// Something that changes a node's queue of IHAVEs. The queue is private, so these stand for it.
#[derive(Clone, Serialize)]
#[serde(rename_all = "lowercase")]
enum Queued {
    Ihave(Id, Packet),
    Timer,
    /// Its last eager neighbour crashed, so it went through the queue for one of these.
    Orphaned(BTreeSet<Id>),
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Key {
    Lacks {
        eager: BTreeSet<Id>,
        lazy: BTreeSet<Id>,
        queue: Vec<Queued>,
    },
    /// A node that has the only message answers eager and lazy neighbours alike. With a second
    /// message, this key would be false.
    Has { neighbours: BTreeSet<Id> },
}

struct Peer {
    node: Node<Types>,
    /// What has happened to the queue since it was last empty.
    queue: Vec<Queued>,
}

fn sorted(ids: &HashSet<Id>) -> BTreeSet<Id> {
    ids.iter().copied().collect()
}

impl Peer {
    /// If `is_pruned`, earlier messages have left only the links of a binary tree eager.
    fn new(me: Id, n: u32, is_pruned: bool) -> Self {
        let (mut node, queue) = (Node::new(me), Vec::new());
        for other in (0..n).map(Id).filter(|&other| other != me) {
            node.handle_neighbor_up(&other);
            if is_pruned && me.min(other).0 != (me.max(other).0 - 1) / 2 {
                node.handle_protocol_message(Packet::Prune.sent_by(other));
            }
        }
        Self { node, queue }
    }
}

impl Stateful for Peer {
    type Packet = Packet;
    type Key = Key;

    fn step(&mut self, input: Input<Packet>, cx: &mut Context<Packet>) -> Result<(), Failure> {
        let Self { node, queue } = self;
        match input {
            Input::Broadcast(id) => node.broadcast_message(message::Message::new(id, ())),
            Input::Receive { from, packet } => {
                let is_taken = node.handle_protocol_message(packet.sent_by(from));
                if is_taken && matches!(packet, Packet::Ihave(..)) {
                    queue.push(Queued::Ihave(from, packet));
                }
            }
            Input::Timer(_) => {
                let due = node.next_expiry_time().ok_or("nothing is due")?;
                let wait = due.as_duration() - node.clock().now().as_duration();
                node.clock_mut().tick(wait);
                queue.push(Queued::Timer);
                cx.witness("timeout");
            }
            Input::Crashed(id) => {
                if node.eager_push_peers().iter().all(|&it| it == id) {
                    queue.push(Queued::Orphaned(sorted(node.lazy_push_peers())));
                }
                node.handle_neighbor_down(&id);
            }
            _ => return Err("this example has no restarts or wrong suspicions".into()),
        }
        while let Some(action) = node.poll_action() {
            match action {
                Action::Deliver { message } => cx.deliver(message.id),
                Action::Send {
                    destination,
                    message,
                } => {
                    if matches!(message, ProtocolMessage::Graft(_)) {
                        cx.witness("graft");
                    }
                    cx.send(destination, Packet::of(message));
                }
            }
        }
        match node.waiting_messages() {
            0 => cx.disarm(TIMER),
            _ => cx.arm(TIMER),
        }
        if node.next_expiry_time().is_none() {
            queue.clear();
        }
        Ok(())
    }

    fn key(&self) -> Key {
        let eager = sorted(self.node.eager_push_peers());
        let (lazy, queue) = (sorted(self.node.lazy_push_peers()), self.queue.clone());
        match self.node.messages().is_empty() {
            true => Key::Lacks { eager, lazy, queue },
            false => Key::Has {
                neighbours: &eager | &lazy,
            },
        }
    }
}

/// Check the plumtree crate on a full mesh
#[derive(Parser)]
pub(crate) struct Args {
    /// The number of processes
    #[arg(short, default_value_t = 4)]
    n: u32,
    /// The most crashes in one run
    #[arg(long, default_value_t = 1)]
    crashes: u32,
    /// The most packets between live processes that are lost
    #[arg(long, default_value_t = 1)]
    drops: u32,
    /// Start with every link eager, as for the very first message, and not with a tree
    #[arg(long)]
    unpruned: bool,
    /// How to search: auto, explicit or symbolic
    #[arg(long, default_value_t = Engine::Auto)]
    engine: Engine,
    /// Stop the search after this long
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<u64>,
    /// Print the report as `vcube check --format json` does
    #[arg(long)]
    json: bool,
}

pub(crate) fn check(args: &Args) -> Result<Report, Box<dyn Error>> {
    let mut instance = Instance::new(Protocol::Reliable, args.n);
    (instance.crashes, instance.drops) = (args.crashes, args.drops);
    let is_pruned = !args.unpruned;
    let runner = Runner::stateful("plumtree", move |me, n| Peer::new(me, n, is_pruned));
    let mut options = Options::default();
    options.engine = args.engine;
    options.timeout = args.timeout.map(Duration::from_secs);
    Ok(Model::with_handler(&instance, &[], runner)?.check(&options, |_| ())?)
}

fn print(report: &Report) {
    let (states, seconds) = (report.states, report.elapsed.as_secs_f64());
    println!("{}: {states} states, {seconds:.1} s", report.instance);
    for result in &report.properties {
        println!("  {:16}{}", result.property, result.verdict);
        if let Some(run) = &result.counterexample {
            run.actions.iter().for_each(|step| println!("    {step}"));
            println!("    Now {}.", run.reason);
        }
    }
    println!("  {:16}{}", "acyclic", report.acyclic);
    println!("Its own witnesses: {:?}", report.user_witnesses);
}

fn main() -> ExitCode {
    let args = Args::parse();
    let report = match check(&args) {
        Ok(report) => report,
        Err(error) => {
            eprintln!("error: {error}");
            return ExitCode::from(2);
        }
    };
    match args.json {
        true => print!("{}", report.to_json(|_| None)),
        false => print(&report),
    }
    ExitCode::from(match report.verdict() {
        Verdict::Holds => 0,
        Verdict::Violated => 1,
        _ => 3,
    })
}
