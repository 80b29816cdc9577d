//! Prints events, from a thread of its own, so that a full pipe slows the broadcast and never
//! stops the node from answering its peers.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{Notify, oneshot};
use tracing::info;
use vcube_node::{Event, Events, HttpService, Node, Seq};

use crate::stdio::{Blocking, on_stdout};

/// Lines are gathered into batches of about this size.
const BATCH_SIZE: usize = 16 << 10;
/// A full pipe makes room a page at a time, so no smaller write would show progress sooner.
const WRITE_SIZE: usize = 4 << 10;

pub struct Printer {
    wrote: Arc<Notify>,
    done: oneshot::Receiver<io::Result<()>>,
}

impl Printer {
    pub fn spawn(
        node: Node,
        mut events: Events,
        http: Option<HttpService>,
        everything: bool,
    ) -> Self {
        let (wrote, (report, done)) = (Arc::new(Notify::new()), oneshot::channel());
        let (signal, runtime) = (wrote.clone(), Handle::current());
        let work = async move {
            let printed = print(&node, &mut events, http.as_ref(), everything, &signal).await;
            // Events that are kept hold the store open, for the HTTP clients that are behind.
            // After an error they would fill their queue, and keep the node from leaving.
            let events = printed.is_ok().then_some(events);
            // With nowhere to deliver, the node leaves. The main task reports how that went.
            let _ = node.shutdown().await;
            if let Some(http) = http {
                http.close().await;
            }
            drop(events);
            let _ = report.send(printed);
        };
        std::thread::spawn(move || runtime.block_on(work));
        Self { wrote, done }
    }

    /// Waits until all that a stopped node delivered has been printed, or stdout is stuck.
    pub async fn finish(mut self, patience: Duration) -> io::Result<()> {
        loop {
            tokio::select! {
                biased;
                done = &mut self.done => return done.map_err(io::Error::other)?,
                () = self.wrote.notified() => {}
                () = tokio::time::sleep(patience) => {
                    return Err(io::Error::other("nothing reads stdout, so deliveries were left unprinted"));
                }
            }
        }
    }
}

async fn print(
    node: &Node,
    events: &mut Events,
    http: Option<&HttpService>,
    everything: bool,
    wrote: &Notify,
) -> io::Result<()> {
    let (mut batch, mut lines) = (Vec::new(), Vec::new());
    // For each event of the batch, where its line ends and what then counts as handled.
    let mut marks = Vec::new();
    let mut stdout = Blocking(io::stdout());
    events.mark_manually();
    while let Ok(Some(first)) = events.recv().await {
        let mut next = Some(first);
        while let Some(event) = next {
            match &event {
                Event::Delivery(_) => event.write_json(&mut lines),
                _ if everything => node.write_json(&event, &mut lines),
                Event::StreamStart { source, first } if *first != Seq::FIRST => {
                    info!("deliveries from node {source} start at seq {first}");
                }
                _ => {}
            }
            batch.push(event);
            marks.push((lines.len(), events.bookmark()));
            next = (lines.len() < BATCH_SIZE)
                .then(|| events.try_recv())
                .flatten();
        }
        let mut done = 0;
        for piece in pieces(&lines) {
            let written = stdout.write_all(piece).and_then(|()| stdout.flush());
            written.map_err(on_stdout)?;
            done += piece.len();
            if let Some((_, mark)) = marks[..marks.partition_point(|m| m.0 <= done)].last() {
                node.mark_handled(*mark);
            }
            events.report_progress();
            wrote.notify_one();
        }
        node.mark_handled(events.bookmark());
        if let Some(http) = http {
            http.publish(&batch).await;
        }
        wrote.notify_one();
        batch.clear();
        lines.clear();
        marks.clear();
    }
    Ok(())
}

/// Cuts at the end of a line where it can, or stdout's line buffer would split the write again.
fn pieces(mut lines: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let most = &lines[..lines.len().min(WRITE_SIZE)];
        let line_end = most.iter().rposition(|&byte| byte == b'\n');
        let size = line_end.map_or(most.len(), |end| end + 1);
        lines.split_off(..size).filter(|piece| !piece.is_empty())
    })
}
