//! Stateright's own server, on a private loopback port.
//!
//! It panics on a busy port and on a failed write, so it gets a port that was free a moment ago,
//! and a client that reads every answer to its end.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use stateright::Model;

use super::wrapper::Wrapper;
use crate::run::Run;

const ATTEMPTS: usize = 5;

pub struct Backend {
    address: SocketAddr,
    /// Locked for the length of a request, so that `draws` is that request's.
    client: Mutex<ureq::Agent>,
    draws: Arc<AtomicBool>,
}

impl Backend {
    pub fn start(like: &Run) -> io::Result<Self> {
        let draws = Arc::default();
        for _ in 0..ATTEMPTS {
            let address = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
            let wrapper = Wrapper::new(like, Arc::clone(&draws));
            let server = thread::Builder::new().name("stateright".into());
            let server = server.spawn(move || drop(wrapper.checker().serve(address)))?;
            while !server.is_finished() && TcpStream::connect(address).is_err() {
                thread::sleep(Duration::from_millis(2));
            }
            if !server.is_finished() {
                let direct = ureq::Agent::config_builder().proxy(None).build();
                let client = Mutex::new(direct.into());
                return Ok(Self {
                    address,
                    client,
                    draws,
                });
            }
        }
        Err(io::Error::other(
            "Stateright found no free port on loopback",
        ))
    }

    /// Stateright's answer to `path`. Pictures of successors are drawn only if `pictures`.
    pub fn get(&self, path: &str, pictures: bool) -> io::Result<String> {
        let client = self.client.lock().unwrap_or_else(PoisonError::into_inner);
        self.draws.store(pictures, Relaxed);
        let request = client.get(format!("http://{}{path}", self.address));
        let mut response = request.call().map_err(io::Error::other)?;
        io::read_to_string(response.body_mut().as_reader())
    }
}
