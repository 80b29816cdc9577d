//! Three nodes in one process. Each broadcasts a greeting, and node 0 prints what it sees.

use std::error::Error;
use std::net::TcpListener;

use vcube_node::{Config, Event, Guarantee, ProcessId};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let free = (0..3).map(|_| TcpListener::bind("127.0.0.1:0"));
    let mut addresses = Vec::new();
    for listener in free.collect::<Result<Vec<_>, _>>()? {
        addresses.push(listener.local_addr()?.into());
    }
    let folder = tempfile::tempdir()?;
    let cluster = vcube_node::init_cluster(&folder, &addresses, Guarantee::Reliable)?;

    let (first, mut events) = vcube_node::join(Config::load(&cluster, ProcessId(0))?).await?;
    let printer = tokio::spawn(async move {
        while let Some(event) = events.recv().await? {
            match event {
                Event::Delivery(d) => println!("node {} says {:?}", d.source, d.payload),
                Event::PeerDown(peer) => println!("node {peer} is down"),
                _ => {}
            }
        }
        Ok::<(), vcube_node::Error>(())
    });

    let mut nodes = vec![first];
    for id in [1, 2] {
        // These nodes only send, so they drop their events.
        let (node, _) = vcube_node::join(Config::load(&cluster, ProcessId(id))?).await?;
        nodes.push(node);
    }
    for node in &nodes {
        node.broadcast("hello").await?;
    }
    for node in nodes.iter().rev() {
        node.shutdown().await?;
    }
    Ok(printer.await??)
}
