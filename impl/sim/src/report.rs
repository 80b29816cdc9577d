//! What a run measured, and its table and CSV forms.

use std::fmt;

use itertools::Itertools;
use serde::Serialize;

use crate::{Fault, Params, Time};

/// The results of one run. It displays as a table and serializes as the command's JSON.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The mean time from a broadcast's start to its source's last ACK, if any got that far.
    pub latency: Option<Time>,
    /// The mean time from a broadcast's start to its last delivery, if any started.
    pub delivery_latency: Option<Time>,
    /// Complete broadcasts per time unit, from time 0 to the last completion.
    pub throughput: f64,
    /// The messages sent, including those to crashed processes and those of joins.
    pub messages: Messages,
    /// The process that sent and received the most of them.
    pub busiest: Load,
    /// The tests that the failure detector sent, which `messages` leaves out.
    pub detector_tests: u64,
    /// The guarantees checked, each with its verdict on this run.
    pub guarantees: Vec<Guarantee>,
    /// The crashes, listed or drawn, in order.
    pub crashes: Vec<Fault>,
    /// The restarts, in order.
    pub restarts: Vec<Restart>,
    /// Every broadcast, in order of starting.
    pub broadcasts: Vec<Broadcast>,
    /// What was simulated, with the timeout filled in.
    pub parameters: Params,
}

/// Messages by kind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Messages {
    /// Copies of broadcast messages.
    pub tree: u64,
    /// Acknowledgements.
    pub ack: u64,
    /// NATREE's refusals by processes that are in the tree already.
    pub nack: u64,
}

impl Messages {
    /// All kinds together.
    pub fn total(&self) -> u64 {
        self.tree + self.ack + self.nack
    }
}

/// The messages that one process handled, over all of its incarnations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Load {
    /// The process's id.
    pub process: u32,
    /// How many it sent.
    pub sent: u64,
    /// How many it received.
    pub received: u64,
}

/// The verdict on one guarantee in one run. It says nothing of other runs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Guarantee {
    /// The guarantee's name, such as `validity`.
    pub name: &'static str,
    /// The first breach of it, if there was one.
    pub violation: Option<String>,
}

/// One restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Restart {
    /// The process's id.
    pub process: u32,
    /// Its new incarnation.
    pub incarnation: u64,
    /// When it started again.
    pub at: Time,
    /// When its join was complete, unless it crashed first.
    pub joined: Option<Time>,
}

/// One broadcast.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Broadcast {
    /// The source's id.
    pub source: u32,
    /// The source's incarnation.
    pub incarnation: u64,
    /// The message's number, from 1 for each incarnation.
    pub seq: u64,
    /// When it started.
    pub start: Time,
    /// The time to the source's last ACK, unless the source crashed first.
    pub latency: Option<Time>,
    /// The time to the last delivery.
    pub delivery_latency: Time,
    /// How many processes delivered it, the source included.
    pub deliveries: u32,
}

impl Report {
    /// The first line of the CSV form.
    pub const CSV_HEADER: &str = "strategy,protocol,n,order,ts,tr,tt,interval,timeout,seed,\
        broadcasts,crashes,restarts,latency,delivery_latency,throughput,tree,ack,nack,\
        busiest_process,busiest_sent,busiest_received,detector_tests,violations";

    /// The guarantees that this run broke, each with its first breach.
    pub fn violations(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let guarantees = self.guarantees.iter();
        guarantees.filter_map(|g| Some((g.name, g.violation.as_deref()?)))
    }

    /// The line that goes under [`Self::CSV_HEADER`].
    pub fn csv_row(&self) -> String {
        let p = &self.parameters;
        let fields: &[&dyn fmt::Display] = &[
            &p.strategy.to_string().to_lowercase(),
            &p.protocol,
            &p.n,
            &p.order.name(),
            &p.send,
            &p.receive,
            &p.transmit,
            &p.interval,
            &p.test_timeout(),
            &p.seed,
            &self.broadcasts.len(),
            &self.crashes.len(),
            &self.restarts.len(),
            &time_or(self.latency, ""),
            &time_or(self.delivery_latency, ""),
            &self.throughput,
            &self.messages.tree,
            &self.messages.ack,
            &self.messages.nack,
            &self.busiest.process,
            &self.busiest.sent,
            &self.busiest.received,
            &self.detector_tests,
            &self.violations().count(),
        ];
        fields.iter().join(",")
    }

    fn setting_rows(&self) -> Vec<(&'static str, String)> {
        let p = &self.parameters;
        let (ts, tr, tt) = (p.send, p.receive, p.transmit);
        let (interval, timeout) = (p.interval, p.test_timeout());
        let crashes = match &self.crashes[..] {
            [] => "none".to_owned(),
            crashes => crashes.iter().join(", "),
        };
        let mut rows = vec![
            ("algorithm", format!("{}, {}", p.strategy, p.protocol)),
            ("processes", p.n.to_string()),
            ("costs", format!("t_s {ts}, t_r {tr}, t_t {tt}")),
            (
                "detector",
                format!("interval {interval}, timeout {timeout}"),
            ),
            ("send order", p.order.to_string()),
            ("seed", p.seed.to_string()),
            ("crashes", crashes),
        ];
        rows.extend(self.restarts.iter().map(|restart| {
            let (process, at) = (restart.process, restart.at);
            let end = match restart.joined {
                Some(joined) => format!("joined at {joined}"),
                None => "never joined".to_owned(),
            };
            ("restart", format!("{process}@{at}, {end}"))
        }));
        rows
    }

    fn result_rows(&self) -> Vec<(&'static str, String)> {
        let started = self.broadcasts.len();
        let complete = self.broadcasts.iter().filter_map(|b| b.latency).count();
        let Messages { tree, ack, nack } = self.messages;
        let (process, sent) = (self.busiest.process, self.busiest.sent);
        let load = format!("{process}: {sent} sent, {} received", self.busiest.received);
        let delivery = time_or(self.delivery_latency, "none");
        let mut rows = vec![
            ("broadcasts", format!("{complete} complete of {started}")),
            ("latency to last ACK", time_or(self.latency, "none")),
            ("latency to last delivery", delivery),
            ("throughput", format!("{:.6}", self.throughput)),
            ("messages", format!("{tree} TREE, {ack} ACK, {nack} NACK")),
            ("busiest process", load),
            ("detector tests", self.detector_tests.to_string()),
        ];
        let kept = self.guarantees.iter().filter(|g| g.violation.is_none());
        rows.push(("kept in this run", kept.map(|g| g.name).join(", ")));
        let broken = |(name, breach)| ("VIOLATED", format!("{name}: {breach}"));
        rows.extend(self.violations().map(broken));
        rows
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = |(label, value)| format!("{label:26}{value}");
        let tables = [self.setting_rows(), self.result_rows()];
        let tables = tables.map(|rows| rows.into_iter().map(line).join("\n"));
        f.write_str(&tables.join("\n\n"))
    }
}

fn time_or(time: Option<Time>, absent: &str) -> String {
    time.map_or_else(|| absent.to_owned(), |time| time.to_string())
}
