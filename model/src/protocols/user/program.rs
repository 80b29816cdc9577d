//! A handler that is a program: a line of JSON in, a line of JSON out.

use std::io::{self, Read, Write};
use std::process::{Child, ChildStderr, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::guard::Guard;
use super::pipes::{Heard, Pipes};
use super::runner::{Respond, excerpt};
use super::{Answer, Request};

/// How long a program has to wind up, once its input is closed.
pub(super) const GRACE: Duration = Duration::from_secs(1);

/// How much of the end of a program's stderr is kept.
const STDERR_BYTES: usize = 4096;

pub(super) struct Program {
    words: Vec<String>,
    patience: Duration,
    cancel: Arc<AtomicBool>,
    /// Whether its stderr is passed on. A fork would only repeat what the first program wrote.
    is_heard: bool,
    /// `None` until it is next asked something.
    running: Option<Running>,
}

struct Running {
    child: Child,
    pipes: Pipes,
    stderr: Arc<Mutex<Vec<u8>>>,
    /// Closed once all of its stderr has been read.
    stderr_is_open: Receiver<()>,
    guard: Option<Guard>,
}

impl Program {
    pub fn start(command: &str, patience: Duration) -> Result<Self, String> {
        let words = shlex::split(command).ok_or("has a quote that is not closed")?;
        Ok(Self {
            running: Some(Running::start(&words, true)?),
            words,
            patience,
            cancel: Arc::default(),
            is_heard: true,
        })
    }
}

impl Respond for Program {
    fn respond(&mut self, request: &Request) -> Result<Answer, String> {
        let running = match &mut self.running {
            Some(running) => running,
            none => none.insert(Running::start(&self.words, self.is_heard)?),
        };
        let line = running.exchange(request.line(), self.patience, &self.cancel)?;
        Answer::from_line(&line).map_err(|cause| {
            let line = excerpt(&line);
            format!("printed a line that is not an answer: {cause}\n  printed: {line}")
        })
    }

    fn heed(&mut self, cancel: &Arc<AtomicBool>) {
        self.cancel = Arc::clone(cancel);
    }

    fn restart(&mut self) -> Result<(), String> {
        // A surplus line has passed for the answer to the next request, and so on from there.
        let last_words = self.running.take().and_then(|mut it| it.last_words());
        last_words.map_or(Ok(()), |line| Err(surplus(&line)))
    }

    fn abandon(&mut self) -> String {
        let Some(stderr) = self.running.take().map(|it| Arc::clone(&it.stderr)) else {
            return String::new();
        };
        String::from_utf8_lossy(&stderr.lock().unwrap_or_else(PoisonError::into_inner)).into()
    }

    fn warm_up(&mut self) {
        self.running = Running::start(&self.words, self.is_heard).ok();
    }

    fn fork(&self) -> Option<Box<dyn Respond>> {
        Some(Box::new(Self {
            words: self.words.clone(),
            patience: self.patience,
            cancel: Arc::clone(&self.cancel),
            is_heard: false,
            running: None,
        }))
    }
}

fn surplus(line: &str) -> String {
    let line = excerpt(line);
    format!(
        "printed more lines than it was sent; its own output belongs on stderr\n  printed: {line}"
    )
}

impl Running {
    fn start(words: &[String], is_heard: bool) -> Result<Self, String> {
        let (program, arguments) = words.split_first().ok_or("names no program")?;
        let mut command = Command::new(program);
        command.args(arguments);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut guard = Guard::over(&mut command);
        let mut child = command.spawn().map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => format!(
                "cannot be started: `{}` is not found (no shell reads the command)",
                excerpt(program)
            ),
            _ => format!("cannot be started: {error}"),
        })?;
        guard.iter_mut().for_each(|guard| guard.name(&child));
        let (input, output) = (child.stdin.take(), child.stdout.take());
        let (input, output) = input.zip(output).expect("both are piped");
        let pipes =
            Pipes::new(input, output).map_err(|error| format!("cannot be started: {error}"))?;
        let errors = child.stderr.take().expect("it is piped");
        let (stderr, (is_open, stderr_is_open)) = (Arc::default(), mpsc::channel());
        let running = Self {
            stderr: Arc::clone(&stderr),
            stderr_is_open,
            child,
            pipes,
            guard,
        };
        let listen = move || {
            pass_on(errors, is_heard, &stderr);
            drop(is_open);
        };
        (thread::Builder::new().spawn(listen))
            .map_err(|error| format!("cannot be started: {error}"))?;
        Ok(running)
    }

    fn exchange(
        &mut self,
        request: String,
        patience: Duration,
        cancel: &AtomicBool,
    ) -> Result<String, String> {
        if let Heard::Line(early) = self.pipes.wait(Duration::ZERO) {
            return Err(surplus(&early?));
        }
        self.pipes.send(&(request + "\n"));
        let (asked, waited) = (Instant::now(), patience.as_secs_f64());
        let answer = loop {
            let left = patience.saturating_sub(asked.elapsed());
            match self.pipes.wait(left.min(GRACE)) {
                Heard::Nothing if cancel.load(Relaxed) => {
                    return Err("had not answered when the search was interrupted".into());
                }
                Heard::Nothing if left > GRACE => {}
                answer => break answer,
            }
        };
        match answer {
            Heard::Line(line) => line,
            Heard::End => Err(match exit_within(&mut self.child, GRACE) {
                Some(status) => ended(status),
                None => "closed its stdout without an answer".into(),
            }),
            Heard::Nothing => Err(match exit_within(&mut self.child, Duration::ZERO) {
                Some(status) => ended(status),
                None if self.last_words().is_some() => format!(
                    "gave no answer in {waited} s, and then one when its input was closed; \
                     it must read a line at a time, end each answer with a line break, and flush"
                ),
                None => format!(
                    "gave no answer in {waited} s; it hangs, does not flush, or needs a longer \
                     --exec-timeout"
                ),
            }),
        }
    }

    /// Closes the program's input, and gives the next line that it prints.
    fn last_words(&mut self) -> Option<String> {
        self.pipes.close();
        match self.pipes.wait(GRACE) {
            Heard::Line(line) => Some(line.unwrap_or_else(|cause| cause)),
            _ => None,
        }
    }
}

pub(super) fn exit_within(child: &mut Child, limit: Duration) -> Option<ExitStatus> {
    let started = Instant::now();
    loop {
        match child.try_wait() {
            Ok(None) if started.elapsed() < limit => thread::sleep(Duration::from_millis(1)),
            status => return status.ok().flatten(),
        }
    }
}

fn ended(status: ExitStatus) -> String {
    format!("ended without an answer ({status}); it must answer every line until its input ends")
}

impl Drop for Running {
    fn drop(&mut self) {
        // One whose input was closed before has had its time.
        if self.pipes.close() {
            exit_within(&mut self.child, GRACE);
        }
        _ = self.child.kill();
        _ = self.child.wait();
        self.guard = None;
        _ = self.stderr_is_open.recv_timeout(GRACE);
    }
}

/// Copies a program's stderr to ours if it `is_heard`, and keeps the end of it.
fn pass_on(mut errors: ChildStderr, is_heard: bool, end: &Mutex<Vec<u8>>) {
    let mut bytes = [0; STDERR_BYTES];
    while let Ok(size @ 1..) = errors.read(&mut bytes) {
        if is_heard {
            _ = io::stderr().write_all(&bytes[..size]);
        }
        let mut end = end.lock().unwrap_or_else(PoisonError::into_inner);
        end.extend(&bytes[..size]);
        let surplus = end.len().saturating_sub(STDERR_BYTES);
        end.drain(..surplus);
    }
}
