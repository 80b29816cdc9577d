//! A real node, and a scripted peer that gets one thing wrong at a time.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsStream;
use vcube_proto::{BatchSeq, Message, MessageId, Notice, Packet, Roster, View};

use crate::protocol::VCUBE;
use crate::wire::{Decoder, Frame, Greeting, Nonce, Outlook, Preamble};
use crate::{
    Address, Config, Error, Event, Events, Fence, Guarantee, Identity, Incarnation, Node,
    ProcessId, Seq, Settings,
};

const TERMS: Preamble = Preamble {
    n: 3,
    guarantee: Guarantee::Reliable,
};

/// Node 0 of three. The ports of the other two take connections and never answer.
struct Rig {
    node: Node,
    events: Events,
    addresses: Vec<Address>,
    folder: TempDir,
    _silent: Vec<TcpListener>,
}

fn founder(id: u32) -> Identity {
    Identity::founder(ProcessId(id))
}

fn opening(preamble: Preamble, claimed: u32) -> Vec<u8> {
    opening_with(preamble, founder(claimed), Outlook::default())
}

fn second_life(id: u32) -> Identity {
    Identity::new(ProcessId(id), Incarnation(1))
}

fn opening_with(preamble: Preamble, from: Identity, outlook: Outlook) -> Vec<u8> {
    let greeting = Greeting {
        from,
        nonce: Nonce::MIN,
        your_nonce: None,
        epoch: 1,
        outlook,
    };
    let mut bytes = preamble.encode();
    Frame::Greeting(Box::new(greeting)).encode(&mut bytes);
    bytes
}

fn tree(number: u64, source: u32, batch: u64) -> Frame {
    let id = MessageId {
        source: founder(source),
        batch: BatchSeq(batch),
    };
    let message = Message::new(id, Seq(batch), Roster::default(), vec!["x".into()]);
    Frame::Packet(number, Packet::Tree(Arc::new(message)))
}

fn crash_of(id: u32) -> Frame {
    let view = View::from_iter([Notice::crashed(founder(id))]);
    Frame::View(Outlook { formed: true, view })
}

struct Script(TlsStream<TcpStream>);

impl Script {
    async fn send(&mut self, frames: &[Frame]) {
        let mut bytes = Vec::new();
        frames.iter().for_each(|frame| frame.encode(&mut bytes));
        self.0.write_all(&bytes).await.unwrap();
        self.0.flush().await.unwrap();
    }

    /// The node's frames, up to the first that is `wanted` or to the end of the connection.
    async fn read_until(&mut self, wanted: impl Fn(&Frame) -> bool) -> Vec<Frame> {
        let (mut decoder, mut frames) = (Decoder::default(), Vec::new());
        let _ = self.0.read_exact(&mut [0; Preamble::SIZE]).await;
        while !frames.iter().any(&wanted)
            && let Ok(1..) = self.0.read_buf(decoder.buffer()).await
        {
            frames.extend(std::iter::from_fn(|| decoder.next_frame().unwrap()));
        }
        frames
    }
}

impl Rig {
    async fn new() -> Self {
        Self::with(Settings::default()).await
    }

    async fn with(settings: Settings) -> Self {
        let mut listeners = Vec::new();
        for _ in 0..3 {
            listeners.push(TcpListener::bind("127.0.0.1:0").await.unwrap());
        }
        let addresses: Vec<_> = listeners
            .iter()
            .map(|l| l.local_addr().unwrap().into())
            .collect();
        let folder = tempfile::tempdir().unwrap();
        let file = crate::init_cluster(&folder, &addresses, Guarantee::Reliable).unwrap();
        let mut config = Config::load(file, ProcessId(0)).unwrap();
        config.settings = settings;
        config.settings.failure_timeout = Duration::from_secs(600);
        let network = Arc::new(listeners.remove(0));
        let (node, events) = crate::node::start(config, network, VCUBE).unwrap();
        Self {
            node,
            events,
            addresses,
            folder,
            _silent: listeners,
        }
    }

    /// Connects with the certificate of node `id` of the cluster in `folder`, and sends `bytes`.
    async fn connect(&self, folder: &TempDir, id: u32, bytes: &[u8]) -> io::Result<Script> {
        let config = Config::load(folder.path().join("cluster.toml"), ProcessId(id)).unwrap();
        let socket = TcpStream::connect(self.addresses[0].to_string()).await?;
        let mut stream = config.tls.connect(ProcessId(0), socket).await?;
        stream.write_all(bytes).await?;
        stream.flush().await?;
        Ok(Script(stream))
    }

    /// Plays nodes 1 and 2 until the node is up.
    async fn form(&self) -> (Script, Script) {
        let one = self
            .connect(&self.folder, 1, &opening(TERMS, 1))
            .await
            .unwrap();
        let two = self
            .connect(&self.folder, 2, &opening(TERMS, 2))
            .await
            .unwrap();
        self.node.joined().await.unwrap();
        (one, two)
    }

    /// The sources and numbers of all deliveries until the node is fenced, and why it was.
    async fn deliveries_until_fenced(&mut self) -> (Vec<(u32, u64)>, Fence) {
        let mut deliveries = Vec::new();
        loop {
            match self.events.recv().await {
                Ok(Some(Event::Delivery(d))) => deliveries.push((d.source.id.0, d.seq.0)),
                Ok(Some(_)) => {}
                Err(Error::Fenced(fence)) => return (deliveries, fence),
                other => panic!("{other:?}"),
            }
        }
    }
}

#[tokio::test]
async fn a_wrong_id_version_or_cluster_is_refused_with_no_effect() {
    let rig = Rig::new().await;
    let mut newer = opening(TERMS, 1);
    newer[5] = 2;
    let (n, guarantee) = (4, Guarantee::BestEffort);
    let mistakes = [
        (1, opening(TERMS, 2)),
        (0, opening(TERMS, 0)),
        (1, opening(TERMS, 99)),
        (1, newer),
        (1, opening(Preamble { n, ..TERMS }, 1)),
        (1, opening(Preamble { guarantee, ..TERMS }, 1)),
        (1, b"GET / HTTP/1.1\r\n\r\n".to_vec()),
        (1, [TERMS.encode(), vec![0xFF; 4]].concat()),
    ];
    for (id, bytes) in &mistakes {
        let mut script = rig.connect(&rig.folder, *id, bytes).await.unwrap();
        assert_eq!(script.read_until(|_| true).await, []);
    }
    let foreign = tempfile::tempdir().unwrap();
    crate::init_cluster(&foreign, &rig.addresses, Guarantee::Reliable).unwrap();
    assert!(rig.connect(&foreign, 1, &opening(TERMS, 1)).await.is_err());

    while rig.node.status().metrics.connections_refused <= mistakes.len() as u64 {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    assert_eq!(rig.node.status().metrics.connections_opened, 0);
    let _peers = rig.form().await;
    assert!(
        rig.node
            .status()
            .members
            .iter()
            .all(|member| member.connected && !member.down)
    );
}

#[tokio::test]
async fn a_gap_fences_the_node_before_it_delivers_past_it() {
    let mut rig = Rig::new().await;
    let (mut one, _two) = rig.form().await;
    one.send(&[tree(0, 1, 1)]).await;
    one.read_until(|frame| matches!(frame, Frame::Packet(..)))
        .await;
    one.send(&[tree(1, 1, 3)]).await;
    let (deliveries, fence) = rig.deliveries_until_fenced().await;
    assert_eq!(deliveries, [(1, 1)]);
    assert!(matches!(fence, Fence::Gap(message) if message.batch == BatchSeq(3)));
    assert!(matches!(
        rig.node.broadcast("late").await,
        Err(Error::Fenced(Fence::Gap(_)))
    ));
}

#[tokio::test]
async fn nothing_that_follows_the_news_of_its_own_crash_is_delivered() {
    let mut rig = Rig::new().await;
    let (mut one, _two) = rig.form().await;
    one.send(&[crash_of(0), tree(0, 1, 1)]).await;
    let outcome = rig.deliveries_until_fenced().await;
    assert_eq!(outcome, (vec![], Fence::Suspected(ProcessId(1))));
}

#[tokio::test]
async fn the_view_goes_ahead_of_a_packet_and_the_suspect_is_told_and_not_believed() {
    let rig = Rig::new().await;
    let (mut one, mut two) = rig.form().await;
    one.send(&[crash_of(2)]).await;
    assert_eq!(two.read_until(|_| false).await.last(), Some(&crash_of(2)));
    let mut accusation = Vec::new();
    crash_of(0).encode(&mut accusation);
    let bytes = [opening(TERMS, 2), accusation].concat();
    let mut again = rig.connect(&rig.folder, 2, &bytes).await.unwrap();
    let answer = again.read_until(|_| false).await;
    assert!(matches!(&answer[..], [Frame::Greeting(g)] if g.outlook.view.is_crashed(founder(2))));

    rig.node.enqueue("after the crash").await.unwrap();
    let is_packet = |frame: &Frame| matches!(frame, Frame::Packet(..));
    let frames = one.read_until(is_packet).await;
    let ahead = &frames[..frames.iter().position(is_packet).unwrap()];
    assert!(ahead.contains(&crash_of(2)), "{frames:?}");
}

#[tokio::test]
async fn a_peer_that_breaks_the_protocol_is_fenced() {
    for frame in [
        tree(5, 1, 1),
        tree(0, 77, 1),
        Frame::Receipt(9),
        crash_of(77),
    ] {
        let rig = Rig::new().await;
        let (mut one, _two) = rig.form().await;
        one.send(&[frame]).await;
        assert_eq!(one.read_until(|_| false).await.last(), Some(&crash_of(1)));
        assert!(rig.node.outcome().is_none());
    }
}

#[tokio::test]
async fn a_node_with_a_stale_view_believes_a_newcomer_to_the_cluster_that_gave_it_up() {
    for other in [founder(1), second_life(1)] {
        let mut rig = Rig::new().await;
        let _peers = rig.form().await;
        let alive = [other, second_life(2)].map(Notice::alive);
        let view = alive
            .into_iter()
            .chain([Notice::crashed(founder(0))])
            .collect();
        let bytes = opening_with(TERMS, second_life(2), Outlook { formed: true, view });
        let _newcomer = rig.connect(&rig.folder, 2, &bytes).await.unwrap();
        let (_, fence) = rig.deliveries_until_fenced().await;
        assert_eq!(fence, Fence::Suspected(ProcessId(2)));
    }
}

#[tokio::test]
async fn a_view_that_keeps_the_majority_does_not_stop_the_node() {
    let settings = Settings {
        require_majority: true,
        ..Settings::default()
    };
    let mut rig = Rig::with(settings).await;
    let (mut one, _two) = rig.form().await;
    let view = View::from_iter([Notice::crashed(founder(1)), Notice::alive(second_life(2))]);
    one.send(&[crash_of(2), Frame::View(Outlook { formed: true, view })])
        .await;
    while rig.events.recv().await.unwrap() != Some(Event::PeerDown(founder(1))) {}
    assert!(rig.node.outcome().is_none());
}
