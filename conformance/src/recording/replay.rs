//! Merges the logs into one run, in which every packet is sent before it is received.
//!
//! Taking a step never disables another life's step, so if any such order exists, taking whatever
//! step is possible finds it. No search is needed.

use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::Hash;

use vcube_model::{Identity, MessageId, Rules};

use super::reader::{Line, Log, Run};
use super::{Outstanding, RecordingError, RecordingReport, Shortfall};
use crate::listed;

/// The model of every life in a run, for one version of the format. A life is its log's place.
pub trait Lives<'a>: Sized {
    type Step: 'a;
    /// A packet with its sender and its receiver. Equal ones can stand in for each other.
    type Packet: Eq + Hash;

    fn start(run: &'a Run, rules: &'a Rules) -> Result<Self, RecordingError>;
    fn steps(log: &Log) -> &[Line<Self::Step>];
    /// The packet that the step receives, and its sender.
    fn receipt(run: &Run, log: &Log, step: &Self::Step) -> Option<(Identity, Self::Packet)>;
    /// Whether the step claims to send a packet of that name.
    fn sends(step: &Self::Step, packet: &Self::Packet) -> bool;
    /// The reason to refuse a receipt. `fault` is what its sender's log shows.
    fn unsent(packet: Self::Packet, fault: &str) -> String;

    /// Takes a step in the model, counts its messages, and gives each packet sent with its
    /// receiver. `received` is the step's receipt, unless that is taken on trust.
    fn take(
        &mut self,
        life: usize,
        line: &'a Line<Self::Step>,
        received: Option<Self::Packet>,
        report: &mut RecordingReport,
    ) -> Result<Vec<(Identity, Self::Packet)>, String>;

    /// How many recorded lives are live where the logs end, and what is outstanding among them.
    fn finish(
        self,
        in_flight: Vec<Self::Packet>,
    ) -> Result<(usize, Vec<Outstanding>), RecordingError>;
}

pub fn replay<'a, L: Lives<'a>>(run: &'a Run) -> Result<RecordingReport, RecordingError> {
    let rules = run.rules.as_ref().ok_or(RecordingError::Empty)?;
    check_incarnations_rise(run)?;
    let (mut lives, mut report) = (L::start(run, rules)?, RecordingReport::default());
    let mut remaining: Vec<_> = run.logs.iter().map(L::steps).collect();
    let mut in_flight = HashMap::<L::Packet, usize>::new();
    // By identity, so that the verdict does not depend on the order of the files.
    let mut ready: VecDeque<_> = run.index.values().copied().collect();
    while let Some(life) = ready.pop_front() {
        let log = &run.logs[life];
        while let Some((line, rest)) = remaining[life].split_first() {
            let mut receipt = L::receipt(run, log, &line.step);
            let trusted = receipt.take_if(|(from, _)| !run.index.contains_key(from));
            let received = receipt.map(|(_, packet)| packet);
            if let Some(packet) = &received {
                match in_flight.get_mut(packet) {
                    None => break,
                    Some(1) => _ = in_flight.remove(packet),
                    Some(copies) => *copies -= 1,
                }
            }
            let sent = lives.take(life, line, received, &mut report);
            for (to, packet) in sent.map_err(|reason| log.forbidden(line.number, reason))? {
                *in_flight.entry(packet).or_default() += 1;
                ready.extend(run.index.get(&to));
            }
            remaining[life] = rest;
            report.unmatched_receipts += usize::from(trusted.is_some());
            report.steps += 1;
        }
    }
    if let Some(&life) = (run.index.values()).find(|&&life| !remaining[life].is_empty()) {
        return Err(explain_block::<L>(run, &remaining, life));
    }
    (report.lives, report.cut_lines) = (run.logs.len(), run.cut_lines);
    (report.live, report.outstanding) = lives.finish(in_flight.into_keys().collect())?;
    if report.steps == 0 {
        let reason = "the recordings have no steps, so nothing was checked";
        report
            .outstanding
            .push(Shortfall::NoSteps.as_in(reason.into()));
    }
    report.outstanding.sort_by_key(|item| item.kind);
    Ok(report)
}

/// Within one file, the order of the lives is the order in which they ran.
fn check_incarnations_rise(run: &Run) -> Result<(), RecordingError> {
    let mut latest = HashMap::new();
    for log in &run.logs {
        let me = log.header.process;
        if let Some(earlier) = latest.insert((&log.at.path, me.id), me).filter(|&e| e > me) {
            let reason = format!("process {me} starts after {earlier}, but incarnations must rise");
            return Err(log.forbidden(log.at.line, reason));
        }
    }
    Ok(())
}

/// Follows who waits for whom, to a receipt that waiting cannot cure.
fn explain_block<'a, L: Lives<'a>>(
    run: &Run,
    remaining: &[&[Line<L::Step>]],
    mut life: usize,
) -> RecordingError {
    let mut seen = HashSet::new();
    loop {
        let (log, line) = (&run.logs[life], &remaining[life][0]);
        let (from, packet) =
            L::receipt(run, log, &line.step).expect("only a receipt can block a life");
        let sender = run.index[&from];
        let sends_it = |lines: &[Line<_>]| lines.iter().any(|line| L::sends(&line.step, &packet));
        let fault = if !sends_it(L::steps(&run.logs[sender])) {
            "never sends it"
        } else if !sends_it(remaining[sender]) {
            "does not send it that many times"
        } else if !seen.insert(life) {
            "sends it only as a result of this step or a later one"
        } else {
            life = sender;
            continue;
        };
        return log.forbidden(line.number, L::unsent(packet, fault));
    }
}

/// A life may start only the message that is `next` in its model.
pub fn check_start(next: Option<MessageId>, started: MessageId) -> Result<(), String> {
    match next {
        None => Err("its last message still awaits an ACK".into()),
        Some(next) if next != started => Err(format!("its next message is {next}")),
        Some(_) => Ok(()),
    }
}

/// Says how a step's effects differ from the model's, if they do.
pub fn check_same<T: PartialEq + ToString>(
    verb: &str,
    recorded: &[T],
    modelled: &[T],
) -> Result<(), String> {
    if recorded == modelled {
        return Ok(());
    }
    let [recorded, modelled] = [recorded, modelled].map(|all| listed(all.iter().map(T::to_string)));
    Err(format!(
        "it {verb} {recorded}, and the model {verb} {modelled}"
    ))
}
