//! The loads that every system is put under.

use std::thread;
use std::time::{Duration, Instant};

use crate::Result;

/// Sends one message, and waits until a majority has it.
pub type Client = Box<dyn FnMut() -> Result<()> + Send>;

pub trait System {
    /// Sends as fast as it can for about that long, waits until all has arrived, and says how many.
    fn flood(&mut self, time: Duration) -> Result<u64>;
    fn client(&self) -> Result<Client>;
    /// What its servers have used so far.
    fn cpu(&self) -> Result<Duration>;
}

#[derive(Clone, Copy, Default)]
pub struct Flood {
    pub per_second: f64,
    /// For a message, at all of the servers together.
    pub cpu_micros: f64,
}

pub fn flood(system: &mut impl System, time: Duration) -> Result<Flood> {
    let (cpu, start) = (system.cpu()?, Instant::now());
    let count = system.flood(time)? as f64;
    Ok(Flood {
        per_second: count / start.elapsed().as_secs_f64(),
        cpu_micros: (system.cpu()? - cpu).as_secs_f64() * 1e6 / count,
    })
}

pub struct Requests {
    pub per_second: f64,
    pub median_millis: f64,
}

/// Each client has a connection, and sends its next message once its last is acknowledged.
pub fn requests(system: &impl System, clients: usize, time: Duration) -> Result<Requests> {
    let clients = (0..clients).map(|_| system.client());
    let (clients, start) = (clients.collect::<Result<Vec<_>>>()?, Instant::now());
    let work = move |mut send: Client| -> Result<Vec<f64>> {
        let mut latencies = Vec::new();
        while latencies.is_empty() || start.elapsed() < time {
            let sent = Instant::now();
            send()?;
            latencies.push(sent.elapsed().as_secs_f64() * 1e3);
        }
        Ok(latencies)
    };
    let threads = clients.into_iter();
    let threads = Vec::from_iter(threads.map(|send| thread::spawn(move || work(send))));
    let mut latencies = Vec::new();
    for thread in threads {
        latencies.extend(thread.join().map_err(|_| "a client panicked")??);
    }
    Ok(Requests {
        per_second: latencies.len() as f64 / start.elapsed().as_secs_f64(),
        median_millis: median(latencies),
    })
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
