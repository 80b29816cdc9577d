//! What the log says of connections and of waiting. Callers retry for ever, so it says it sparingly.

use std::collections::HashSet;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::time::Instant;
use tracing::{debug, info, warn};
use vcube_proto::ProcessId;
use vcube_proto::node::{Machine, Stage};

use crate::transport::Failure;
use crate::{Address, Settings};

const FIRST_REMINDER: Duration = Duration::from_secs(2);
const REMINDER_INTERVAL: Duration = Duration::from_secs(30);
/// The most distinct complaints that are logged between two reminders.
const COMPLAINTS: usize = 100;

pub(super) struct Log {
    bound: Option<SocketAddr>,
    warned_of_loopback: bool,
    met_stranger: bool,
    /// What has been logged lately, and is not logged again.
    complaints: HashSet<String>,
    next_reminder: Instant,
}

impl Log {
    pub fn new(bound: Option<SocketAddr>) -> Self {
        Self {
            bound,
            warned_of_loopback: false,
            met_stranger: false,
            complaints: HashSet::new(),
            next_reminder: Instant::now() + FIRST_REMINDER,
        }
    }

    pub fn listening(&self, name: &Address) {
        match self.bound.filter(|&bound| Address::from(bound) != *name) {
            Some(bound) => info!("listening on {name}, which is {bound}"),
            None => info!("listening on {name}"),
        }
    }

    pub fn remote(&mut self, peer: ProcessId) {
        if let Some(bound) = self.bound.filter(|bound| bound.ip().is_loopback())
            && !std::mem::replace(&mut self.warned_of_loopback, true)
        {
            warn!(
                "this node listens on the loopback address {bound}, which node {peer} cannot dial \
                 from another host; set `listen` in the cluster file, or pass --listen"
            );
        }
    }

    /// A refusal is what a node that has not been started gives, and is not worth a warning.
    pub fn dial_failed(&mut self, peer: ProcessId, address: &Address, failure: &Failure) {
        if !failure.is_refusal() {
            let line = format!(
                "cannot connect to node {peer} at {address}: {}",
                self.word(failure)
            );
            self.complain(line.clone(), &line);
        }
    }

    pub fn unlisted(&mut self, peer: ProcessId) {
        let line = format!(
            "node {peer} was added, and this node cannot dial it; give this node the new cluster \
             file, and SIGHUP"
        );
        self.complain(line.clone(), &line);
    }

    pub fn refused(&mut self, from: SocketAddr, failure: &Failure) {
        let cause = self.word(failure);
        let line = format!("refused a connection from {from}: {cause}");
        self.complain(format!("{} {cause}", from.ip()), &line);
    }

    fn word(&mut self, failure: &Failure) -> String {
        self.met_stranger |= failure.is_stranger();
        format!(
            "{} failed: {}",
            failure.step_name(),
            explain(&failure.cause)
        )
    }

    pub fn closed(&mut self, peer: ProcessId, cause: &io::Error) {
        if cause.kind() == io::ErrorKind::InvalidData {
            let line = format!("closed the connection with node {peer}: {}", explain(cause));
            self.complain(line.clone(), &line);
        } else {
            debug!(
                "the connection with node {peer} has ended: {}",
                explain(cause)
            );
        }
    }

    pub fn duplicate(&mut self, id: ProcessId) {
        let line =
            format!("duplicate id: turned away a second node {id}, since the first is running");
        self.complain(line.clone(), &line);
    }

    fn complain(&mut self, key: String, line: &str) {
        if self.complaints.len() < COMPLAINTS && self.complaints.insert(key) {
            warn!("{}", vcube_text::printable(line));
        }
    }

    pub fn remind(&mut self, machine: &Machine, settings: &Settings) {
        if Instant::now() < self.next_reminder {
            return;
        }
        self.next_reminder = Instant::now() + REMINDER_INTERVAL;
        self.complaints.clear();
        if machine.stage() != Stage::Forming {
            return;
        }
        let ids: Vec<_> = machine.missing().map(|id| id.to_string()).collect();
        let way_out = match settings.startup_timeout {
            _ if self.met_stranger => {
                "startup_timeout_ms does not apply, since a peer has another size, version or guarantee"
            }
            Some(_) => "startup_timeout_ms limits the wait",
            None => "set startup_timeout_ms to start without nodes that are gone",
        };
        let ids = ids.join(", ");
        info!("waiting for node(s) {ids}; messages are held until then; {way_out}");
    }
}

fn explain(error: &io::Error) -> String {
    crate::tls::explain(error).unwrap_or_else(|| match error.kind() {
        io::ErrorKind::UnexpectedEof => "it hung up".into(),
        _ => error.to_string(),
    })
}
