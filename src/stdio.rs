//! The standard streams, with errors that name them, and with waits.

use std::io::{self, Read, Write};

/// Stdout, whose errors say so. A bare "no space left" reads as if it were about some file.
pub struct Stdout;

pub fn on_stdout(cause: io::Error) -> io::Error {
    io::Error::new(cause.kind(), format!("cannot write to stdout: {cause}"))
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        io::stdout().write(bytes).map_err(on_stdout)
    }

    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        io::stdout().write_all(bytes).map_err(on_stdout)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush().map_err(on_stdout)
    }
}

/// A stream that waits, even if the parent has left it non-blocking, as Node.js does.
///
/// The mode belongs to the open file, which the parent shares, so it is waited out and not changed.
pub struct Blocking<S>(pub S);

#[cfg(unix)]
use std::os::fd::AsFd as Stream;
#[cfg(windows)]
use std::os::windows::io::AsHandle as Stream;

enum Direction {
    In,
    Out,
}

impl<S: Stream> Blocking<S> {
    fn retry<T>(
        &mut self,
        direction: Direction,
        mut attempt: impl FnMut(&mut S) -> io::Result<T>,
    ) -> io::Result<T> {
        loop {
            match attempt(&mut self.0) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.wait(&direction)?,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                outcome => return outcome,
            }
        }
    }

    #[cfg(unix)]
    fn wait(&self, direction: &Direction) -> io::Result<()> {
        use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
        let event = match direction {
            Direction::In => PollFlags::POLLIN,
            Direction::Out => PollFlags::POLLOUT,
        };
        match poll(&mut [PollFd::new(self.0.as_fd(), event)], PollTimeout::NONE) {
            Ok(_) | Err(nix::errno::Errno::EINTR) => Ok(()),
            Err(cause) => Err(cause.into()),
        }
    }

    #[cfg(windows)]
    fn wait(&self, _: &Direction) -> io::Result<()> {
        std::thread::sleep(std::time::Duration::from_millis(10));
        Ok(())
    }
}

impl<S: Read + Stream> Read for Blocking<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.retry(Direction::In, |stream| stream.read(buffer))
    }
}

impl<S: Write + Stream> Write for Blocking<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(Direction::Out, |stream| stream.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.retry(Direction::Out, Write::flush)
    }
}
