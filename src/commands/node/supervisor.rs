//! What passes between a node and its supervisor: SIGHUP, and systemd's notifications.

use std::env;
use std::ffi::OsStr;
use std::io;
#[cfg(target_os = "linux")]
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::interval;
use tracing::warn;
use vcube_node::Node;

pub struct Supervisor {
    hangups: Signal,
    /// Where systemd listens, if it has asked to be notified.
    systemd: Option<UnixDatagram>,
}

/// Supervision goes on for as long as the runtime does.
pub struct Supervision(oneshot::Sender<()>);

impl Supervision {
    pub fn stopping(self) {
        let _ = self.0.send(());
    }
}

impl Supervisor {
    /// From now on, SIGHUP no longer ends the process.
    pub fn new() -> io::Result<Self> {
        let asked = env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty());
        let systemd = asked.and_then(|name| {
            let failed = |cause: &_| warn!("cannot notify systemd at {name:?}: {cause}");
            connect(&name).inspect_err(failed).ok()
        });
        let hangups = signal(SignalKind::hangup())?;
        Ok(Self { hangups, systemd })
    }

    pub fn watch(self, node: Node) -> Supervision {
        let (stopping, stopped) = oneshot::channel();
        tokio::spawn(self.run(node, stopped));
        Supervision(stopping)
    }

    /// It shares a thread with the node's engine, so the watchdog starves if that hangs.
    async fn run(mut self, node: Node, mut stopping: oneshot::Receiver<()>) {
        let watchdog = watchdog_period();
        let mut beats = interval(watchdog.unwrap_or(Duration::from_secs(1)));
        let (mut ready, mut reloads) = (false, JoinSet::new());
        self.notify("STATUS=waiting for the other nodes");
        loop {
            tokio::select! {
                _ = &mut stopping, if !stopping.is_terminated() => {
                    self.notify("STOPPING=1\nSTATUS=leaving");
                }
                Ok(me) = node.joined(), if !ready && reloads.is_empty() && !stopping.is_terminated() => {
                    ready = true;
                    self.notify(&format!("READY=1\nSTATUS=up, as incarnation {}", me.incarnation));
                }
                // A signal that comes during a reload waits for its end, and starts another.
                _ = self.hangups.recv(), if reloads.is_empty() => {
                    if ready
                        && !stopping.is_terminated()
                        && let Ok(now) = clock_gettime(ClockId::CLOCK_MONOTONIC)
                    {
                        let now = Duration::from(now).as_micros();
                        self.notify(&format!("RELOADING=1\nMONOTONIC_USEC={now}"));
                    }
                    reloads.spawn(reload(node.clone()));
                }
                Some(_) = reloads.join_next() => {
                    if ready && !stopping.is_terminated() {
                        self.notify("READY=1");
                    }
                }
                _ = beats.tick(), if watchdog.is_some() => self.notify("WATCHDOG=1"),
            }
        }
    }

    fn notify(&self, state: &str) {
        if let Some(socket) = &self.systemd
            && let Err(cause) = socket.send(format!("{state}\n").as_bytes())
        {
            warn!("cannot notify systemd: {cause}");
        }
    }
}

/// All that SIGHUP asks for. systemd hears `READY=1` only once this has returned.
async fn reload(node: Node) {
    node.reload_certificates();
    node.certificates_reloaded().await;
    // It logs its own outcome.
    let _ = tokio::task::spawn_blocking(move || node.reload_cluster_file()).await;
}

/// The `sd-notify` crate knows no abstract names, and would block the node on a full socket.
fn connect(name: &OsStr) -> io::Result<UnixDatagram> {
    let address = match name.as_encoded_bytes() {
        #[cfg(target_os = "linux")]
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
        _ => SocketAddr::from_pathname(name)?,
    };
    let socket = UnixDatagram::unbound()?;
    socket.set_nonblocking(true)?;
    socket.connect_addr(&address)?;
    Ok(socket)
}

/// Half of the time in which systemd wants a sign of life from this process.
fn watchdog_period() -> Option<Duration> {
    let number = |name| env::var(name).ok()?.parse::<u64>().ok();
    let ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
    let micros = number("WATCHDOG_USEC").filter(|&micros| ours && micros > 0)?;
    Some(Duration::from_micros(micros.div_ceil(2)))
}
