//! Three `nats-server` processes with their default settings, and a file stream on all three.
//!
//! The client speaks the text protocol itself, so that it takes as little of the processors as the
//! node's client does.

use std::io::{BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::http::{connect, line};
use crate::load::{Client, System};
use crate::server::{Server, folder_on_disk, free_addresses, retry};
use crate::{MESSAGE, NODES, Result};

const PROGRAM: &str = "nats-server";
/// The name of the stream, and its subject.
const STREAM: &str = "b";
/// A request that comes before the servers have a leader may get no answer.
const REQUEST_TIME: Duration = Duration::from_secs(1);

pub fn version() -> Result<String> {
    let output = Command::new(PROGRAM).arg("--version").output();
    let output = output.map_err(|cause| format!("cannot run {PROGRAM}: {cause}"))?;
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}

struct Connection {
    socket: BufReader<TcpStream>,
    inbox: String,
    line: String,
    body: Vec<u8>,
}

impl Connection {
    fn new(address: SocketAddr) -> Result<Self> {
        static INBOXES: AtomicU64 = AtomicU64::new(0);
        let inbox = format!("i{}", INBOXES.fetch_add(1, Relaxed));
        let mut socket = connect(address)?;
        let greeting = format!("CONNECT {{\"verbose\":false}}\r\nSUB {inbox} 1\r\n");
        socket.get_mut().write_all(greeting.as_bytes())?;
        Ok(Self {
            socket,
            inbox,
            line: String::new(),
            body: Vec::new(),
        })
    }

    fn frame(&self, subject: &str, body: &[u8]) -> Vec<u8> {
        let head = format!("PUB {subject} {} {}\r\n", self.inbox, body.len());
        [head.as_bytes(), body, b"\r\n"].concat()
    }

    fn send(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.socket.get_mut().write_all(bytes)?)
    }

    /// The next reply, which must not be JetStream's report of an error.
    fn reply(&mut self) -> Result<&[u8]> {
        let size: usize = loop {
            let line = line(&mut self.socket, &mut self.line)?;
            match (line.split(' ').next(), line.rsplit(' ').next()) {
                (Some("MSG"), Some(size)) => break size.parse()?,
                (Some("PING"), _) => self.send(b"PONG\r\n")?,
                (Some("-ERR"), _) => return Err(format!("{PROGRAM}: {line}").into()),
                _ => {}
            }
        };
        self.body.resize(size + "\r\n".len(), 0);
        self.socket.read_exact(&mut self.body)?;
        match str::from_utf8(&self.body)? {
            text if text.contains("\"error\"") => Err(format!("{PROGRAM}: {text}").into()),
            text => Ok(text.as_bytes()),
        }
    }
}

fn request(address: SocketAddr, operation: &str, body: &Value) -> Result<Value> {
    let mut connection = Connection::new(address)?;
    (connection.socket.get_ref()).set_read_timeout(Some(REQUEST_TIME))?;
    let subject = format!("$JS.API.STREAM.{operation}.{STREAM}");
    connection.send(&connection.frame(&subject, body.to_string().as_bytes()))?;
    Ok(serde_json::from_slice(connection.reply()?)?)
}

pub struct Nats {
    /// How many messages of a flood may be unacknowledged.
    pub window: u64,
    /// Clients call the stream's leader, which saves them a hop.
    leader: SocketAddr,
    servers: Vec<Server>,
    _folder: TempDir,
}

impl Nats {
    pub fn start() -> Result<Self> {
        let (folder, mut clients) = (folder_on_disk()?, free_addresses(2 * NODES)?);
        let routes = clients.split_off(NODES);
        let routes = Vec::from_iter(routes.iter().map(|route| format!("nats://{route}")));
        let start = |id: usize| {
            let (mut command, name) = (Command::new(PROGRAM), id.to_string());
            command.args(["--jetstream", "--server_name", &name, "--addr", "127.0.0.1"]);
            command.args(["--port", &clients[id].port().to_string()]);
            command.args(["--cluster_name", "bench", "--cluster", &routes[id]]);
            command.args(["--routes", &routes.join(","), "--store_dir"]);
            command.arg(folder.path().join(&name)).stdout(Stdio::null());
            Server::start(&mut command, &folder.path().join(name + ".log"))
        };
        let servers = (0..NODES).map(start).collect::<Result<_>>()?;
        let stream = json!({"name": STREAM, "storage": "file", "num_replicas": NODES});
        retry(|| request(clients[0], "CREATE", &stream))?;
        let leader = retry(|| {
            let cluster = request(clients[0], "INFO", &json!({}))?["cluster"].take();
            let replicas = cluster["replicas"].as_array().into_iter().flatten();
            if replicas.filter(|one| one["current"] == true).count() < NODES - 1 {
                return Err("the stream lacks a replica".into());
            }
            let name = cluster["leader"]
                .as_str()
                .ok_or("the stream has no leader")?;
            Ok(clients[name.parse::<usize>()?])
        })?;
        Ok(Self {
            window: 1,
            leader,
            servers,
            _folder: folder,
        })
    }
}

impl System for Nats {
    /// The window is topped up an eighth at a time, so that writes are large and it stays full.
    fn flood(&mut self, time: Duration) -> Result<u64> {
        let (mut connection, step) = (Connection::new(self.leader)?, self.window.div_ceil(8));
        let frames = connection.frame(STREAM, &MESSAGE).repeat(step as usize);
        let (start, mut sent, mut acknowledged) = (Instant::now(), 0, 0);
        while start.elapsed() < time {
            connection.send(&frames)?;
            sent += step;
            while sent - acknowledged + step > self.window {
                connection.reply()?;
                acknowledged += 1;
            }
        }
        (acknowledged..sent).try_for_each(|_| connection.reply().map(drop))?;
        Ok(sent)
    }

    fn client(&self) -> Result<Client> {
        let mut connection = Connection::new(self.leader)?;
        let frame = connection.frame(STREAM, &MESSAGE);
        Ok(Box::new(move || {
            connection.send(&frame)?;
            connection.reply().map(drop)
        }))
    }

    fn cpu(&self) -> Result<Duration> {
        self.servers.iter().map(Server::cpu).sum()
    }
}
