//! A program's stdin and stdout, as lines that can be waited for with a time limit.

use std::io::{self, BufRead};

#[cfg(unix)]
pub(super) use polled::Pipes;
#[cfg(not(unix))]
pub(super) use threaded::Pipes;

const MAX_LINE_BYTES: usize = 1 << 20;

/// What came of waiting for a line.
pub(super) enum Heard {
    /// One that is not blank, or else why the output makes no sense.
    Line(Result<String, String>),
    Nothing,
    End,
}

/// Reads on into `bytes` until it has a line. If `output` would block, they keep what there is.
fn read_line(output: &mut impl BufRead, bytes: &mut Vec<u8>) -> Heard {
    loop {
        let room = (MAX_LINE_BYTES + 1).saturating_sub(bytes.len());
        let line = match io::Read::take(&mut *output, room as u64).read_until(b'\n', bytes) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Heard::Nothing,
            Err(error) => Err(format!("cannot be read from: {error}")),
            Ok(_) if bytes.is_empty() => return Heard::End,
            Ok(_) if bytes.len() > MAX_LINE_BYTES && !bytes.ends_with(b"\n") => Err(format!(
                "printed a line that is longer than the limit of {MAX_LINE_BYTES} bytes"
            )),
            Ok(_) => match std::str::from_utf8(bytes) {
                Ok(line) => Ok(line.trim_start_matches('\u{FEFF}').trim().to_owned()),
                Err(_) => Err("printed a line that is not UTF-8".into()),
            },
        };
        bytes.clear();
        if line.as_deref() != Ok("") {
            return Heard::Line(line);
        }
    }
}

/// A search asks one question at a time, so any thread in between would add to each.
#[cfg(unix)]
mod polled {
    use std::io::{self, BufReader, Write};
    use std::process::{ChildStdin, ChildStdout};
    use std::time::{Duration, Instant};

    use rustix::event::{PollFd, PollFlags, poll};

    use super::{Heard, read_line};

    pub(in super::super) struct Pipes {
        input: Option<ChildStdin>,
        unsent: Vec<u8>,
        output: BufReader<ChildStdout>,
        unfinished: Vec<u8>,
    }

    impl Pipes {
        pub fn new(input: ChildStdin, output: ChildStdout) -> io::Result<Self> {
            rustix::io::ioctl_fionbio(&input, true)?;
            rustix::io::ioctl_fionbio(&output, true)?;
            let (input, output, unsent, unfinished) =
                (Some(input), BufReader::new(output), Vec::new(), Vec::new());
            Ok(Self {
                input,
                unsent,
                output,
                unfinished,
            })
        }

        pub fn send(&mut self, line: &str) {
            self.unsent.extend(line.as_bytes());
        }

        /// Closes the program's input, and says whether that was open.
        pub fn close(&mut self) -> bool {
            self.input.take().is_some()
        }

        pub fn wait(&mut self, limit: Duration) -> Heard {
            let started = Instant::now();
            loop {
                let input = self.input.as_mut().filter(|_| !self.unsent.is_empty());
                match input.map(|it| it.write(&self.unsent)) {
                    Some(Ok(size)) => _ = self.unsent.drain(..size),
                    // The program has gone, and the lack of an answer says so.
                    Some(Err(error)) if error.kind() == io::ErrorKind::BrokenPipe => {
                        self.unsent.clear()
                    }
                    _ => {}
                }
                let left = limit.saturating_sub(started.elapsed());
                if !left.is_zero() && self.output.buffer().is_empty() {
                    let input = self.input.iter().filter(|_| !self.unsent.is_empty());
                    let mut pipes = vec![PollFd::new(self.output.get_ref(), PollFlags::IN)];
                    pipes.extend(input.map(|it| PollFd::new(it, PollFlags::OUT)));
                    _ = poll(&mut pipes, left.try_into().ok().as_ref());
                }
                match read_line(&mut self.output, &mut self.unfinished) {
                    Heard::Nothing if !left.is_zero() => {}
                    heard => return heard,
                }
            }
        }
    }
}

/// Elsewhere a read or a write on a pipe cannot time out, so threads do them.
#[cfg(any(not(unix), test))]
#[cfg_attr(
    unix,
    allow(dead_code, reason = "it is compiled here so that it is checked")
)]
mod threaded {
    use std::io::{self, BufReader, Write};
    use std::process::{ChildStdin, ChildStdout};
    use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
    use std::thread;
    use std::time::Duration;

    use super::{Heard, read_line};

    pub(in super::super) struct Pipes(Option<Sender<String>>, Receiver<Result<String, String>>);

    impl Pipes {
        pub fn new(mut input: ChildStdin, output: ChildStdout) -> io::Result<Self> {
            let ((requests, unsent), (read, lines)) =
                (mpsc::channel::<String>(), mpsc::sync_channel(1));
            thread::Builder::new().spawn(move || {
                unsent
                    .iter()
                    .try_for_each(|it| input.write_all(it.as_bytes()))
            })?;
            thread::Builder::new().spawn(move || {
                let mut output = BufReader::new(output);
                while let Heard::Line(line) = read_line(&mut output, &mut Vec::new())
                    && read.send(line).is_ok()
                {}
            })?;
            Ok(Self(Some(requests), lines))
        }

        pub fn send(&mut self, line: &str) {
            self.0.iter().for_each(|it| _ = it.send(line.to_owned()));
        }

        pub fn close(&mut self) -> bool {
            self.0.take().is_some()
        }

        pub fn wait(&mut self, limit: Duration) -> Heard {
            match self.1.recv_timeout(limit) {
                Ok(line) => Heard::Line(line),
                Err(RecvTimeoutError::Timeout) => Heard::Nothing,
                Err(RecvTimeoutError::Disconnected) => Heard::End,
            }
        }
    }
}
