//! turmoil's sockets, behind relays that can slow them and cut them.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::sleep;
use turmoil::net::{TcpListener, TcpStream};

use crate::Address;
use crate::net::{Network, Socket};

const PIECE: usize = 4096;
/// The simulated network never answers on this port.
const SILENT_PORT: u16 = 9;

/// What happens to every connection, beyond turmoil's delays.
#[derive(Clone, Copy, Default)]
pub struct Wires {
    /// Each is cut, with bytes in flight, at a random age below this. Some go silent instead.
    pub lifetime: Option<Duration>,
    /// The time that each 4 KiB takes.
    pub slowness: Duration,
    /// The time that looking up a name takes.
    pub lookup_time: Duration,
    /// Whether each name has a first address at which connections get no answer.
    pub silent_address: bool,
    /// A larger write never arrives, and so neither does anything after it.
    pub largest_packet: Option<usize>,
}

pub async fn pause(time: Duration) {
    if !time.is_zero() {
        sleep(time).await;
    }
}

thread_local! {
    static CRASHING: Cell<bool> = const { Cell::new(false) };
}

/// tokio drops a crashed host's tasks in an order that depends on every task in the process. For a
/// seed to replay, sockets that are dropped within `crash` are collected, and then closed in order.
pub fn crashing(crash: impl FnOnce()) {
    CRASHING.set(true);
    crash();
    CRASHING.set(false);
}

type Wreckage = Arc<Mutex<BTreeMap<u64, TcpStream>>>;

struct Salvaged {
    stream: Option<TcpStream>,
    rank: u64,
    wreckage: Wreckage,
}

impl Drop for Salvaged {
    fn drop(&mut self) {
        if let Some(stream) = self.stream.take_if(|_| CRASHING.get()) {
            self.wreckage.lock().unwrap().insert(self.rank, stream);
        }
    }
}

pub struct SimulatedNetwork {
    listener: TcpListener,
    wires: Wires,
    answered: Wires,
    relays: Arc<Relays>,
}

struct Relays {
    random: Mutex<ChaCha8Rng>,
    wreckage: Wreckage,
}

impl Network for SimulatedNetwork {
    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    fn accept(&self) -> BoxFuture<'_, io::Result<(Socket, SocketAddr)>> {
        Box::pin(async {
            let (stream, from) = self.listener.accept().await?;
            Ok((self.relays.wrap(stream, self.answered), from))
        })
    }

    fn resolve(&self, name: &Address) -> BoxFuture<'static, io::Result<Vec<SocketAddr>>> {
        let (ip, wires) = (turmoil::lookup(name.host()), self.wires);
        let ports = [
            wires.silent_address.then_some(SILENT_PORT),
            Some(name.port()),
        ];
        Box::pin(async move {
            pause(wires.lookup_time).await;
            Ok((ports.into_iter().flatten().map(|port| (ip, port).into())).collect())
        })
    }

    fn connect(&self, to: SocketAddr) -> BoxFuture<'static, io::Result<Socket>> {
        let (relays, wires) = (self.relays.clone(), self.wires);
        Box::pin(async move {
            if to.port() == SILENT_PORT {
                std::future::pending::<()>().await;
            }
            Ok(relays.wrap(TcpStream::connect(to).await?, wires))
        })
    }
}

impl SimulatedNetwork {
    /// A connection has the `common` wires at the end that dials it, and a node's `own` at that node.
    pub async fn bind(
        port: u16,
        (common, own): (Wires, Option<Wires>),
        seed: u64,
    ) -> io::Result<Self> {
        let relays = Arc::new(Relays {
            random: Mutex::new(ChaCha8Rng::seed_from_u64(seed)),
            wreckage: Wreckage::default(),
        });
        Ok(Self {
            listener: TcpListener::bind(("0.0.0.0", port)).await?,
            wires: own.unwrap_or(common),
            answered: own.unwrap_or_default(),
            relays,
        })
    }
}

impl Relays {
    fn wrap(&self, stream: TcpStream, wires: Wires) -> Socket {
        let (lifetime, slowness) = (wires.lifetime, wires.slowness);
        let mut random = self.random.lock().unwrap();
        let age = lifetime.map_or(Duration::MAX, |most| random.random_range(most / 8..most));
        let silently = random.random_ratio(1, 8);
        let mut socket = Salvaged {
            stream: Some(stream),
            rank: random.random(),
            wreckage: self.wreckage.clone(),
        };
        let (near, far) = tokio::io::duplex(PIECE);
        tokio::spawn(async move {
            let socket = &mut socket;
            let mut outer = tokio::io::split(socket.stream.as_mut().unwrap());
            let mut inner = tokio::io::split(far);
            tokio::select! {
                biased;
                _ = relay(&mut inner.0, &mut outer.1, slowness, None) => {}
                _ = relay(&mut outer.0, &mut inner.1, slowness, wires.largest_packet) => {}
                () = sleep(age) => if silently {
                    sleep(Duration::from_secs(30)).await;
                }
            }
        });
        Box::new(near)
    }
}

async fn relay(
    from: &mut (impl AsyncRead + Unpin),
    to: &mut (impl AsyncWrite + Unpin),
    slowness: Duration,
    largest: Option<usize>,
) -> io::Result<()> {
    let mut buffer = [0; PIECE];
    while let size @ 1.. = from.read(&mut buffer).await? {
        if largest.is_some_and(|largest| size > largest) {
            return std::future::pending().await;
        }
        pause(slowness * size as u32 / PIECE as u32).await;
        to.write_all(&buffer[..size]).await?;
    }
    Ok(())
}
