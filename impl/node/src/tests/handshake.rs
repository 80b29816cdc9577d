//! A real node, and a scripted peer that gets one thing wrong at a time.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsStream;
use vcube_proto::node::{Admission, Frame, Greeting, HEALER, Life, Nonce, Report, Stage};

use crate::lock::Lock;
use crate::wire::{Decoder, Preamble, Version, encode};
use crate::{
    Address, Config, Event, Events, Guarantee, Identity, Incarnation, Node, Phase, ProcessId,
    Settings,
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
    silent: Vec<TcpListener>,
}

fn founder(id: u32) -> Identity {
    Identity::founder(ProcessId(id))
}

fn unmet(id: u32) -> Life {
    Life {
        process: founder(id),
        nonce: None,
        left: false,
    }
}

fn opening(preamble: Preamble, claimed: u32) -> Vec<u8> {
    opening_of(preamble, founder(claimed))
}

fn opening_of(preamble: Preamble, from: Identity) -> Vec<u8> {
    let greeting = Greeting {
        from,
        nonce: Nonce::MIN,
        stage: Stage::Forming,
        epoch: 1,
        you: unmet(0),
        session: 0,
        admission: Admission::Welcome,
    };
    let mut bytes = preamble.encode(Version::Three);
    encode(&Frame::Greeting(Box::new(greeting)), &mut bytes);
    bytes
}

fn of_version(version: u8) -> Vec<u8> {
    let mut bytes = opening(TERMS, 1);
    bytes[5] = version;
    bytes
}

struct Script(TlsStream<TcpStream>);

impl Script {
    async fn send(&mut self, frames: &[Frame]) {
        let mut bytes = Vec::new();
        frames.iter().for_each(|frame| encode(frame, &mut bytes));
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
        let prepared = crate::node::prepare(config, (network, Lock::default(), None), HEALER);
        let (node, events, task) = prepared.unwrap();
        tokio::spawn(task);
        Self {
            node,
            events,
            addresses,
            folder,
            silent: listeners,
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

    /// Connects as a node 1 that speaks only version 2, and gives the version that it is answered in.
    async fn connect_as_old(&self) -> (Script, u8) {
        let config = Config::load(self.folder.path().join("cluster.toml"), ProcessId(1)).unwrap();
        let socket = TcpStream::connect(self.addresses[0].to_string()).await;
        let mut stream = config
            .tls
            .connect_without_alpn(ProcessId(0), socket.unwrap())
            .await;
        stream.write_all(&of_version(2)).await.unwrap();
        stream.flush().await.unwrap();
        let mut preamble = [0; Preamble::SIZE];
        stream.read_exact(&mut preamble).await.unwrap();
        (Script(stream), preamble[5])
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
}

#[tokio::test]
async fn a_wrong_id_version_or_cluster_is_refused_with_no_effect() {
    let rig = Rig::new().await;
    let (n, guarantee) = (4, Guarantee::BestEffort);
    let mistakes = [
        (1, opening(TERMS, 2)),
        (0, opening(TERMS, 0)),
        (1, opening(TERMS, 99)),
        (1, of_version(1)),
        (1, of_version(4)),
        (1, opening(Preamble { n, ..TERMS }, 1)),
        (1, opening(Preamble { guarantee, ..TERMS }, 1)),
        (1, b"GET / HTTP/1.1\r\n\r\n".to_vec()),
        (1, [TERMS.encode(Version::Three), vec![0xFF; 4]].concat()),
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
async fn a_peer_of_version_2_is_spoken_to_until_the_cluster_grows_and_never_hears_of_that() {
    let rig = Rig::new().await;
    let (mut old, version) = rig.connect_as_old().await;
    assert_eq!(version, 2);
    let _two = rig
        .connect(&rig.folder, 2, &opening(TERMS, 2))
        .await
        .unwrap();
    rig.node.joined().await.unwrap();

    // The node's own file does not list the newcomer.
    let id = crate::add_node(&rig.folder, &"new.test:1".parse().unwrap()).unwrap();
    let greeting = opening_of(TERMS, Identity::new(id, Incarnation(1)));
    let _new = rig.connect(&rig.folder, id.0, &greeting).await.unwrap();
    let mut decoder = Decoder::default();
    while let Ok(1..) = old.0.read_buf(decoder.buffer()).await {}
    while let Some(frame) = decoder.next_frame().unwrap() {
        assert!(
            !format!("{frame:?}").contains(&format!("{id:?}")),
            "{frame:?}"
        );
    }
    assert!(rig.node.status().members[id.index()].connected);

    let (mut old, version) = rig.connect_as_old().await;
    assert_eq!(version, 3);
    assert!(!matches!(old.0.read(&mut [0]).await, Ok(1)));
}

#[tokio::test]
async fn a_node_that_has_met_a_stranger_does_not_form_a_cluster_by_timeout() {
    let larger = opening(Preamble { n: 4, ..TERMS }, 1);
    for stranger in [None, Some(larger), Some(of_version(1))] {
        let settings = Settings {
            startup_timeout: Some(Duration::ZERO),
            ..Settings::default()
        };
        let mut rig = Rig::with(settings).await;
        if let Some(bytes) = &stranger {
            let _script = rig.connect(&rig.folder, 1, bytes).await.unwrap();
            while rig.node.status().metrics.connections_refused == 0 {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        }
        // Its dials hang until now, and it forms only once each has failed.
        rig.silent.clear();
        if stranger.is_some() {
            tokio::time::sleep(Duration::from_millis(500)).await;
            assert_eq!(rig.node.status().phase, Phase::Starting);
        } else {
            rig.node.joined().await.unwrap();
        }
    }
}

#[tokio::test]
async fn a_peer_that_breaks_the_protocol_loses_its_session_and_nothing_else_happens() {
    let skipped = Frame::Packet {
        number: 5,
        received: 0,
        packet: vcube_proto::healing::Packet::Dismiss { plea: 0 },
    };
    let unknown = Frame::Report(Box::new(Report {
        lives: vec![unmet(777)],
        ..Report::default()
    }));
    for frame in [skipped, Frame::Receipt(9000), unknown] {
        let mut rig = Rig::new().await;
        let (mut one, _two) = rig.form().await;
        one.send(&[frame]).await;
        one.read_until(|_| false).await;
        while rig.events.recv().await.unwrap() != Some(Event::PeerDown(founder(1))) {}
        assert!(rig.node.outcome().is_none() && !rig.node.has_left(founder(1)));
    }
}

#[tokio::test]
async fn hearsay_gets_a_peer_tested_and_does_not_end_its_session() {
    let settings = Settings {
        test_interval: Duration::from_secs(600),
        ..Settings::default()
    };
    let rig = Rig::with(settings).await;
    let (mut one, mut two) = rig.form().await;
    let hearsay = Frame::Report(Box::new(Report {
        silent: vec![founder(0), founder(2)],
        ..Report::default()
    }));
    one.send(&[hearsay]).await;
    let frames = two.read_until(|frame| *frame == Frame::Test).await;
    assert!(frames.contains(&Frame::Test));
    let members = rig.node.status().members;
    assert!(
        members
            .iter()
            .all(|member| member.connected && !member.down)
    );
}
