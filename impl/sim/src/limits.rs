//! Refuses parameters that make no sense, or that would exhaust the machine, before a run starts.

use crate::script::{Change, Script};
use crate::{Crashes, Error, Params, Protocol, Strategy};

const MAX_PROCESSES: u32 = 1 << 18;
/// In a baseline each process may hold a bit for every other.
const MAX_ALL_PROCESSES: u32 = 1 << 16;
/// A flood queues n² messages at once.
const MAX_FLOODING_PROCESSES: u32 = 1 << 12;
const MAX_MESSAGES: u32 = 1_000_000;
/// Every process remembers every fault, which bounds n times their number.
const MAX_FAULT_RECORDS: u32 = 1 << 22;
const MAX_TESTS_IN_FLIGHT: u32 = 1 << 25;
const MAX_EVENTS: f64 = 1e10;
const MAX_DURATION: f64 = 1e12;

pub(crate) fn in_range(name: &'static str, value: u64, min: u32, max: u32) -> Result<(), Error> {
    let (min, max) = (min.into(), max.into());
    if (min..=max).contains(&value) {
        return Ok(());
    }
    Err(Error::OutOfRange {
        name,
        value,
        min,
        max,
    })
}

/// Checks all that can be judged before the crashes are drawn.
pub(crate) fn check_params(params: &Params) -> Result<(), Error> {
    let n = params.n;
    let (name, max) = match params.strategy {
        Strategy::Atree => ("n", MAX_PROCESSES),
        Strategy::All => ("n for ALL", MAX_ALL_PROCESSES),
        Strategy::Natree => ("n for NATREE", MAX_FLOODING_PROCESSES),
    };
    in_range(name, n.into(), 2, max)?;
    in_range("the source", params.source.into(), 0, n - 1)?;
    in_range("messages", params.messages.into(), 1, MAX_MESSAGES)?;
    let restarts = params.restarts.len() as u64;
    let own_messages = restarts.max(1) * u64::from(params.restart_messages);
    in_range("messages after restarts", own_messages, 0, MAX_MESSAGES)?;
    check_times(params)?;

    let crashes = match &params.crashes {
        _ if restarts > 0 && params.strategy != Strategy::Atree => {
            return Err(Error::NoRejoin(params.strategy));
        }
        Crashes::Random(_) if restarts > 0 => return Err(Error::RestartAfterRandomCrash),
        &Crashes::Random(count) => {
            in_range("the number of crashes", count.into(), 0, n - 1)?;
            count.into()
        }
        Crashes::Listed(crashes) => crashes.len() as u64,
    };
    let name = "the number of crashes and restarts at this n";
    in_range(name, crashes + restarts, 0, MAX_FAULT_RECORDS / n)
}

fn check_times(params: &Params) -> Result<(), Error> {
    let (timeout, round_trip) = (params.test_timeout(), params.hop() * 2);
    if round_trip.ticks() == 0 {
        Err(Error::NoDelay)
    } else if params.interval.ticks() == 0 {
        Err(Error::NoInterval)
    } else if timeout <= round_trip {
        Err(Error::ShortTimeout {
            timeout,
            round_trip,
        })
    } else {
        Ok(())
    }
}

/// Estimates the size of a run. The estimate only guards the machine: no result depends on it.
pub(crate) fn check_size(params: &Params, script: &Script) -> Result<(), Error> {
    let [n, d] = [params.n.into(), params.dimension()].map(|count: u64| count as f64);
    let crashes = script.faults(Change::Crash);
    let faults = (crashes.len() + params.restarts.len()) as f64;
    let relayed = params.protocol == Protocol::Reliable
        && crashes.iter().any(|crash| crash.process == params.source);
    if relayed && params.strategy == Strategy::All {
        let name = "n for reliable ALL with a crash of the source";
        in_range(name, params.n.into(), 2, MAX_FLOODING_PROCESSES)?;
    }
    let (sends_in_turn, floods) = match params.strategy {
        Strategy::Atree => (d * d / 2.0, 0.0),
        Strategy::All => (n, f64::from(u8::from(relayed))),
        Strategy::Natree => (n, 1.0 + faults),
    };
    if params.strategy == Strategy::Natree {
        // Floods that follow each other closely wait in the outboxes together.
        let max = MAX_FLOODING_PROCESSES.pow(2) * 8 / params.n.pow(2);
        let name = "the number of crashes for NATREE at this n";
        in_range(name, crashes.len() as u64, 0, max)?;
    }
    let rejoins = params.restarts.len() as f64 * (1.0 + f64::from(params.restart_messages));
    let broadcasts = f64::from(params.messages) + rejoins;
    let latency = sends_in_turn * params.send.units() + 2.0 * d * params.hop().units();
    let detection = params.test_timeout() + params.interval * params.dimension();
    let duration = (broadcasts + 2.0 * floods) * latency
        + faults.min(1.0) * (script.last_time() + detection).units();
    let rounds = duration / params.interval.units();
    let events = 2.0 * n * (broadcasts + floods * n + rounds * d);
    if events > MAX_EVENTS {
        Err(Error::TooMuchWork(events))
    } else if duration > MAX_DURATION {
        Err(Error::TooLong(duration))
    } else {
        let in_flight = n * d * 2.0 * params.hop().units() / params.interval.units();
        let name = "the tests in flight at once, which a longer testing interval lowers,";
        in_range(name, in_flight as u64, 0, MAX_TESTS_IN_FLIGHT)
    }
}
