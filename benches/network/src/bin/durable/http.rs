//! As little of an HTTP client as will do, since it shares the processors with the servers.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use crate::Result;
use crate::server::PATIENCE;

pub fn connect(address: SocketAddr) -> Result<BufReader<TcpStream>> {
    let stream = TcpStream::connect(address)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    Ok(BufReader::with_capacity(64 << 10, stream))
}

/// The next line, without its end.
pub fn line<'a>(reader: &mut impl BufRead, buffer: &'a mut String) -> Result<&'a str> {
    buffer.clear();
    match reader.read_line(buffer)? {
        0 => Err("the server hung up".into()),
        _ => Ok(buffer.trim_end()),
    }
}

pub struct Http(BufReader<TcpStream>);

impl Http {
    pub fn connect(address: SocketAddr) -> Result<Self> {
        connect(address).map(Self)
    }

    /// The body of the answer, which must be a 200.
    pub fn ask(&mut self, request: &str, body: &[u8]) -> Result<Vec<u8>> {
        let size = body.len();
        let head =
            format!("{request} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {size}\r\n\r\n");
        (self.0.get_mut()).write_all(&[head.as_bytes(), body].concat())?;
        let (mut buffer, mut answer) = (String::new(), Vec::new());
        let is_ok = line(&mut self.0, &mut buffer)?.starts_with("HTTP/1.1 200");
        while let Some((name, value)) = line(&mut self.0, &mut buffer)?.split_once(": ") {
            if name.eq_ignore_ascii_case("content-length") {
                answer.resize(value.parse()?, 0);
            }
        }
        self.0.read_exact(&mut answer)?;
        match is_ok {
            true => Ok(answer),
            false => Err(format!("{request}: {}", String::from_utf8_lossy(&answer)).into()),
        }
    }
}
