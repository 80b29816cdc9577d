//! The rules that end the runs of a timed handler, on one that needs no program.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use vcube_model::user::{Answer, Breakdown, Clock, Input, Json, Message, Request, Runner, Timed};
use vcube_model::{Ending, Id, Instance, Model, Options, Property, Protocol, Report, Verdict};

/// Ticks every `period` ms for ever. From its tick `first` on, it sends the next process what it has.
#[derive(Clone, Copy, Default)]
struct Ticker {
    period: u64,
    first: u64,
    /// Whether it returns each packet at once.
    echoes: bool,
}

impl Timed for Ticker {
    fn respond(&mut self, it: &Request) -> Result<Answer, Breakdown> {
        let past = it.state.as_ref().map(|state| state.to().unwrap());
        let (inputs, mut ticks, had): (u64, u64, Option<Message>) = past.unwrap_or_default();
        let (mut answer, mut has) = (Answer::new(Json::of(&()).unwrap()), had);
        match &it.input {
            &Input::Broadcast(message) => has = Some(message),
            Input::Receive { from, packet } => {
                has = packet.to().unwrap();
                if self.echoes {
                    answer.send(*from, packet.clone());
                }
            }
            Input::Timer(_) => {
                ticks += 1;
                if has.is_some() && ticks >= self.first {
                    answer.send(Id((it.process.0 + 1) % it.n), Json::of(&has).unwrap());
                }
            }
            input => assert!(matches!(input, Input::Start { .. }), "{input:?}"),
        }
        let mut clock = Clock::default();
        (clock.now, clock.due) = (ticks * self.period, Some((ticks + 1) * self.period));
        answer.state = Json::of(&(inputs + 1, ticks, has)).unwrap();
        answer.delivers.extend(has.filter(|_| had.is_none()));
        (answer.clock, answer.timers) = (Some(clock), vec!["tick".into()]);
        Ok(answer)
    }

    fn heed(&mut self, _: &Arc<AtomicBool>) {}

    fn confirm(&mut self, _: &dyn Fn() -> bool) -> Result<(u64, u64), Breakdown> {
        Ok((0, 0))
    }
}

fn ticker(period: u64, first: u64) -> Ticker {
    Ticker {
        period,
        first,
        ..Ticker::default()
    }
}

fn check(ticker: Ticker, change: impl FnOnce(&mut Instance)) -> Report {
    let mut instance = Instance::new(Protocol::BestEffort, 2);
    instance.patience = Some(Duration::from_secs(10));
    change(&mut instance);
    let model = Model::with_handler(&instance, &[], Runner::timed("ticker", ticker)).unwrap();
    model.check(&Options::default(), |_| ()).unwrap()
}

fn validity(report: &Report) -> (Verdict, Ending) {
    (
        report.property(Property::Validity).unwrap().verdict,
        report.ending,
    )
}

const HOLDS: (Verdict, Ending) = (Verdict::Holds, Ending::Exhausted);

#[test]
fn timers_that_never_stop_hold_once_the_goals_are_met() {
    let report = check(ticker(10, 1), |it| (it.n, it.crashes, it.drops) = (3, 0, 1));
    assert_eq!(validity(&report), HOLDS);
}

#[test]
fn the_patience_is_exact() {
    assert_eq!(validity(&check(ticker(1000, 10), |_| ())), HOLDS);
    let late = check(ticker(1000, 11), |_| ());
    assert_eq!(validity(&late), (Verdict::Violated, Ending::Exhausted));
    let run = late
        .property(Property::Validity)
        .unwrap()
        .counterexample
        .as_ref()
        .unwrap();
    assert!(
        run.reason.starts_with("the patience of 10 s has run out"),
        "{}",
        run.reason
    );
    assert_eq!(run.actions.len(), 1 + 2 * 10);
}

#[test]
fn each_fault_renews_the_patience() {
    assert_eq!(validity(&check(ticker(9000, 1), |it| it.drops = 3)), HOLDS);
}

#[test]
fn a_violation_that_takes_many_timers_ends_the_search() {
    let report = check(ticker(200, u64::MAX), |_| ());
    assert_eq!(validity(&report), (Verdict::Violated, Ending::FailFast));
}

#[test]
fn packets_that_never_stop_leave_the_verdicts_unknown() {
    let report = check(
        Ticker {
            echoes: true,
            ..ticker(1000, 1)
        },
        |it| it.crashes = 0,
    );
    assert_eq!(validity(&report), (Verdict::Unknown, Ending::Unbounded));
}

#[test]
fn a_timed_handler_needs_a_timed_instance() {
    let (instance, runner) = (
        Instance::new(Protocol::Reliable, 2),
        Runner::timed("t", ticker(1, 1)),
    );
    assert!(Model::with_handler(&instance, &[], runner).is_err());
}
