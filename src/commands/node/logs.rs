//! Writes the log from a thread of its own, so that a full stderr never stops the node from
//! answering its peers.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

/// How many lines may wait. Further ones are dropped, and counted.
const BACKLOG: usize = 1024;
/// How long a node that has stopped waits for stderr to take a line.
const PATIENCE: Duration = Duration::from_secs(5);

/// Each write is one line of the log. It never waits.
#[derive(Clone)]
pub struct Log {
    /// `None` ends the log.
    lines: SyncSender<Option<Vec<u8>>>,
    dropped: Arc<AtomicU64>,
}

/// The thread's signs of life, which end when it does.
pub struct Scribe(Receiver<()>);

pub fn spawn(mut sink: impl Write + Send + 'static) -> (Log, Scribe) {
    let (lines, queue) = mpsc::sync_channel::<Option<Vec<u8>>>(BACKLOG);
    let (wrote, signs) = mpsc::sync_channel(1);
    let dropped = Arc::new(AtomicU64::new(0));
    let missed = dropped.clone();
    std::thread::spawn(move || {
        while let Ok(Some(line)) = queue.recv() {
            // There is nowhere to report that the log cannot be written.
            let _ = sink.write_all(&line);
            if let count @ 1.. = missed.swap(0, Relaxed) {
                let _ = writeln!(sink, "{count} log line(s) were dropped: stderr was full");
            }
            let _ = wrote.try_send(());
        }
    });
    (Log { lines, dropped }, Scribe(signs))
}

impl Scribe {
    /// Ends the log, and waits until all of it is written or the sink is stuck.
    pub fn finish(self, log: Log) {
        while log.lines.try_send(None).is_err() {
            if self.0.recv_timeout(PATIENCE).is_err() {
                return;
            }
        }
        while self.0.recv_timeout(PATIENCE).is_ok() {}
    }
}

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.lines.try_send(Some(line.to_vec())).is_err() {
            self.dropped.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_pipe_holds_nobody_up_and_every_line_is_written_or_counted() {
        let (reader, writer) = io::pipe().unwrap();
        let (mut log, _scribe) = spawn(writer);
        let line = format!("{}\n", "x".repeat(999));
        for _ in 0..5000 {
            log.write_all(line.as_bytes()).unwrap();
        }
        drop(log);
        let text = io::read_to_string(reader).unwrap();
        let count = |line: &str| line.split_once(' ').map_or(1, |(n, _)| n.parse().unwrap());
        assert!(text.contains("were dropped"));
        assert_eq!(text.lines().map(count).sum::<u32>(), 5000);
    }
}
