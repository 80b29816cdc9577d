//! Stateright's own server, on a private loopback port.
//!
//! It panics on a busy port and on a failed write, so it gets a port that was free a moment ago,
//! and a client that reads every answer to its end.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use stateright::Model;

use super::wrapper::{Focus, Wrapper};

const ATTEMPTS: usize = 5;

pub struct Backend {
    address: SocketAddr,
    client: ureq::Agent,
    /// Locked for the length of a request, so that the focus is that request's.
    wrapper: Mutex<Wrapper>,
}

impl Backend {
    pub fn start() -> io::Result<Self> {
        let wrapper = Wrapper::default();
        for _ in 0..ATTEMPTS {
            let address = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
            let checker = wrapper.clone().checker();
            let server = thread::Builder::new().name("stateright".into());
            let server = server.spawn(move || drop(checker.serve(address)))?;
            while !server.is_finished() && TcpStream::connect(address).is_err() {
                thread::sleep(Duration::from_millis(2));
            }
            if !server.is_finished() {
                let direct = ureq::Agent::config_builder().proxy(None).build();
                return Ok(Self {
                    address,
                    client: direct.into(),
                    wrapper: Mutex::new(wrapper),
                });
            }
        }
        Err(io::Error::other(
            "Stateright found no free port on loopback",
        ))
    }

    /// Stateright's answer to `path`, in which the initial state is the last one of the focus.
    pub fn states(&self, focus: &Arc<Focus>, path: &str) -> io::Result<String> {
        let wrapper = self.wrapper.lock().unwrap_or_else(PoisonError::into_inner);
        *wrapper.focus() = Some(Arc::clone(focus));
        let answer = self.get(&format!("/.states{path}"));
        *wrapper.focus() = None;
        answer
    }

    pub fn get(&self, path: &str) -> io::Result<String> {
        let request = self.client.get(format!("http://{}{path}", self.address));
        let mut response = request.call().map_err(io::Error::other)?;
        io::read_to_string(response.body_mut().as_reader())
    }
}
