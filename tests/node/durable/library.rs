//! What the library gives again after a restart.

use std::time::Duration;

use vcube_node::{Config, Error, Event, Events, Fence, Node, ProcessId, Seq, StoreFault, join};

use super::fleet::on_disk;
use crate::cluster::Files;

fn config(files: &Files, id: u32) -> Config {
    Config::load(files.path("cluster.toml"), ProcessId(id)).unwrap()
}

/// Node 1, which reads all of its events.
async fn peer(files: &Files) -> Node {
    let (node, mut events) = join(config(files, 1)).await.unwrap();
    tokio::spawn(async move { while let Ok(Some(_)) = events.recv().await {} });
    node
}

async fn next(events: &mut Events) -> Option<u64> {
    loop {
        if let Event::Delivery(delivery) = events.recv().await.unwrap()? {
            return Some(delivery.seq.0);
        }
    }
}

#[tokio::test]
async fn an_event_comes_again_until_it_has_been_handled() {
    let files = on_disk(2);
    let _peer = peer(&files).await;
    let start = async || join(config(&files, 0)).await.unwrap();

    // Asking for the second says that the first is handled. Dropping the events discards nothing.
    let (node, mut events) = start().await;
    for _ in 0..6 {
        node.enqueue("x").await.unwrap();
    }
    assert_eq!(
        [next(&mut events).await, next(&mut events).await],
        [Some(1), Some(2)]
    );
    drop(events);
    node.shutdown().await.unwrap();

    let (node, mut events) = start().await;
    events.mark_manually();
    assert_eq!(
        [next(&mut events).await, next(&mut events).await],
        [Some(2), Some(3)]
    );
    let third = events.bookmark();
    assert_eq!(node.broadcast("x").await.unwrap(), Seq(7));
    node.shutdown().await.unwrap();
    while next(&mut events).await.is_some() {}
    let locked = join(config(&files, 0)).await.unwrap_err();
    assert!(matches!(
        locked,
        Error::Store {
            fault: StoreFault::Locked,
            ..
        }
    ));
    node.mark_handled(third);
    drop(events);

    let (node, mut events) = start().await;
    node.shutdown().await.unwrap();
    for seq in [Some(4), Some(5), Some(6), Some(7), None] {
        assert_eq!(next(&mut events).await, seq);
    }

    let (node, mut events) = start().await;
    node.shutdown().await.unwrap();
    assert_eq!(next(&mut events).await, None);
}

#[tokio::test]
async fn events_that_are_never_handled_do_not_fill_the_disk() {
    let files = on_disk(2);
    let peer = peer(&files).await;
    let mut config = config(&files, 0);
    let settings = &mut config.settings;
    (settings.disk_bytes, settings.queue_bytes) = (50_000, 10_000);
    settings.stall_limit = Duration::from_millis(200);
    let (node, _) = join(config).await.unwrap();
    for _ in 0..30 {
        peer.broadcast(vec![0; 10_000]).await.unwrap();
    }
    assert!(matches!(
        node.stopped().await,
        Err(Error::Fenced(Fence::Stalled(_)))
    ));
    let unhandled = node.status().store.unwrap().unhandled_bytes;
    assert!((90_000..110_000).contains(&unhandled), "{unhandled}");
}
