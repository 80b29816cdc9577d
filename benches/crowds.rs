//! What a crowd of posts that cannot finish costs a node, and its probes. Linux only.
//!
//! One node of three is killed, and every post asks for `reach=all`. docs/cluster/http.md has the
//! figures.

mod daemon;

use std::io::Write;
use std::net::TcpStream;
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
use vcube_node::Storage;

use daemon::{Daemon, Result, init};

/// How long the clients go on offering bodies that the node does not read.
const PATIENCE: Duration = Duration::from_secs(2);

struct Load {
    name: &'static str,
    posts: usize,
    bytes: usize,
    /// Whether each client closes its connection once it has sent its post.
    hangs_up: bool,
    /// The node's `ulimit -n`.
    descriptors: u64,
}

const LOADS: [Load; 3] = [
    Load {
        name: "1,000 abandoned posts, with `ulimit -n 1024`",
        posts: 1000,
        bytes: 1,
        hangs_up: true,
        descriptors: 1024,
    },
    Load {
        name: "1,500 posts whose clients wait",
        posts: 1500,
        bytes: 1,
        hangs_up: false,
        descriptors: 4096,
    },
    Load {
        name: "500 waiting posts of 1 MiB",
        posts: 500,
        bytes: 1 << 20,
        hangs_up: false,
        descriptors: 4096,
    },
];

fn main() -> Result<()> {
    println!("| load | `/ready` answers in | peak memory |");
    LOADS.iter().try_for_each(measure)
}

/// Sets the limit of this process, and so of those that it starts.
fn allow_descriptors(most: u64) -> Result<()> {
    Ok(setrlimit(RLIMIT_NOFILE, most, getrlimit(RLIMIT_NOFILE)?.1)?)
}

fn measure(load: &Load) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let file = init(folder.path(), 3, Storage::Memory)?;
    allow_descriptors(load.descriptors)?;
    let start = |id| Daemon::start(&file, id, &[]);
    let (node, second, mut killed) = (start(0)?, start(1)?, start(2)?);
    for it in [&node, &second, &killed] {
        it.wait(|status| status["phase"] == "up")?;
    }
    killed.child.kill()?;
    node.wait(|status| status["members"][2]["down"] == true)?;

    let _clients = post(&node.address, load)?;
    let asked = Instant::now();
    node.get("/ready")?;
    let (time, memory) = (asked.elapsed(), node.peak_memory()?);
    println!("| {} | {time:.1?} | {memory} |", load.name);
    Ok(())
}

/// Sends the posts as far as the node takes them, and gives the connections that stay open.
fn post(address: &str, load: &Load) -> Result<Vec<TcpStream>> {
    let head = "POST /messages?reach=all HTTP/1.1\r\nContent-Length";
    let request = format!("{head}: {}\r\n\r\n{}", load.bytes, "x".repeat(load.bytes));
    let mut clients = Vec::new();
    for _ in 0..load.posts {
        let mut client = TcpStream::connect(address)?;
        client.set_nonblocking(true)?;
        let sent = client.write(request.as_bytes())?;
        if !load.hangs_up {
            clients.push((client, &request.as_bytes()[sent..]));
        }
    }
    let mut last_taken = Instant::now();
    while clients.iter().any(|it| !it.1.is_empty()) && last_taken.elapsed() < PATIENCE {
        for (client, unsent) in &mut clients {
            if let Ok(sent @ 1..) = client.write(unsent) {
                (*unsent, last_taken) = (&unsent[sent..], Instant::now());
            }
        }
        thread::sleep(Duration::from_millis(1));
    }
    Ok(clients.into_iter().map(|it| it.0).collect())
}
