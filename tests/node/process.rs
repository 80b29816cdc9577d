//! One `vcube node` process, and what it has printed.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::ops::Range;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

/// An id and an incarnation.
pub type Identity = (u64, u64);

const PATIENCE: Duration = Duration::from_secs(180);

/// Waits until `find` gives something. `meanwhile` runs about 40 times a second.
#[track_caller]
pub fn wait_with<S, T>(
    state: &mut S,
    mut meanwhile: impl FnMut(&mut S),
    mut find: impl FnMut(&mut S) -> Option<T>,
) -> T {
    const PERIOD: Duration = Duration::from_millis(25);
    let (start, mut due) = (Instant::now(), Duration::ZERO);
    loop {
        if let Some(found) = find(state) {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting");
        if start.elapsed() >= due {
            meanwhile(state);
            due = start.elapsed() + PERIOD;
        }
        // Most waits are short, so it looks often at first.
        thread::sleep((start.elapsed() / 4).clamp(PERIOD / 10, PERIOD));
    }
}

#[track_caller]
pub fn wait(mut reached: impl FnMut() -> bool) {
    wait_with(&mut (), |()| {}, |()| reached().then_some(()));
}

/// What a node has printed.
#[derive(Default)]
pub struct Output {
    pub lines: Vec<Value>,
    /// The sequence numbers delivered from each source.
    pub streams: BTreeMap<Identity, Range<u64>>,
    /// Gaps, duplicates and lines that are not JSON.
    pub faults: Vec<String>,
    pub joined: Option<Identity>,
    pub down: Vec<Identity>,
    pub log: String,
}

impl Output {
    fn take(&mut self, text: &str) {
        let Ok(line) = serde_json::from_str::<Value>(text) else {
            return self.faults.push(format!("not JSON: {text}"));
        };
        let number = |field: &str| line[field].as_u64().unwrap_or(u64::MAX);
        let node = (number("node"), number("incarnation"));
        match line["event"].as_str() {
            Some("joined") => self.joined = Some(node),
            Some("peer-down") => self.down.push(node),
            Some("stream-start") => {
                if self
                    .streams
                    .insert(node, number("first")..number("first"))
                    .is_some()
                {
                    self.faults.push(format!("a second start: {line}"));
                }
            }
            Some("gap") => match self.streams.get_mut(&node) {
                Some(stream) if stream.end == number("first") => stream.end = number("last") + 1,
                _ => self.faults.push(format!("a gap out of place: {line}")),
            },
            Some(_) => {}
            None => {
                let source = (number("source"), number("incarnation"));
                let stream = self.streams.entry(source).or_insert(1..1);
                if number("seq") != stream.end {
                    self.faults.push(format!("{line} came after {stream:?}"));
                }
                stream.end = number("seq").saturating_add(1);
            }
        }
        self.lines.push(line);
    }

    pub fn deliveries(&self) -> impl Iterator<Item = &Value> {
        self.lines.iter().filter(|line| line.get("event").is_none())
    }

    /// The last sequence number delivered from `source`, or 0.
    pub fn last(&self, source: Identity) -> u64 {
        self.streams.get(&source).map_or(0, |stream| stream.end - 1)
    }
}

pub struct Process {
    pub id: u64,
    /// How many numbered lines it has been given.
    pub fed: u64,
    pub stdin: Option<ChildStdin>,
    /// Its stdout, for as long as nothing reads it.
    pub unread: Option<ChildStdout>,
    child: Child,
    output: Arc<Mutex<Output>>,
    readers: Vec<JoinHandle<()>>,
}

impl Process {
    pub fn spawn(id: u64, command: &mut Command) -> Self {
        Self::spawn_with(id, command.stdin(Stdio::piped()).stdout(Stdio::piped()))
    }

    /// With the stdin and stdout that `command` has been given.
    pub fn spawn_with(id: u64, command: &mut Command) -> Self {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let output = Arc::new(Mutex::new(Output::default()));
        let (stderr, shared) = (BufReader::new(child.stderr.take().unwrap()), output.clone());
        let logger = thread::spawn(move || {
            for line in stderr.lines().map_while(Result::ok) {
                shared.lock().unwrap().log += &format!("{line}\n");
            }
        });
        Self {
            id,
            fed: 0,
            stdin: child.stdin.take(),
            unread: child.stdout.take(),
            child,
            output,
            readers: vec![logger],
        }
    }

    pub fn start_reading(&mut self) {
        let (mut stdout, shared) = (
            BufReader::new(self.unread.take().unwrap()),
            self.output.clone(),
        );
        self.readers.push(thread::spawn(move || {
            let mut line = Vec::new();
            // SIGKILL can leave the last line unfinished.
            while stdout.read_until(b'\n', &mut line).is_ok() && line.ends_with(b"\n") {
                shared.lock().unwrap().take(&String::from_utf8_lossy(&line));
                line.clear();
            }
        }));
    }

    pub fn output(&self) -> MutexGuard<'_, Output> {
        self.output
            .lock()
            .unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.stdin
            .as_mut()
            .unwrap()
            .write_all(bytes.as_ref())
            .unwrap();
    }

    /// Writes lines of the form `ID:SEQ`, in one piece.
    pub fn feed(&mut self, count: u64) {
        let numbers = self.fed + 1..=self.fed + count;
        self.write(
            numbers
                .map(|seq| format!("{}:{seq}\n", self.id))
                .collect::<String>(),
        );
        self.fed += count;
    }

    #[track_caller]
    pub fn identity(&self) -> Identity {
        wait_with(&mut (), |()| {}, |()| self.output().joined)
    }

    #[track_caller]
    pub fn wait_for_log(&self, words: &str) {
        wait(|| self.output().log.contains(words));
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Waits for the process and for all of its output, and gives its exit code if it has one.
    #[track_caller]
    pub fn exit_code(&mut self) -> Option<i32> {
        wait(|| !self.is_running());
        self.readers
            .drain(..)
            .for_each(|reader| reader.join().unwrap());
        self.child.wait().unwrap().code()
    }

    /// It has no gap and no duplicate, and each payload is the one that [`Self::feed`] wrote.
    pub fn assert_orderly(&self) {
        let output = self.output();
        assert_eq!(output.faults, [""; 0], "node {}", self.id);
        for line in output.deliveries() {
            assert_eq!(
                line["payload"],
                format!("{}:{}", line["source"], line["seq"])
            );
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            let output = self.output();
            eprintln!(
                "--- node {} had {:?}\n{}",
                self.id, output.streams, output.log
            );
        }
    }
}
