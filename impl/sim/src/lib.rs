//! A seeded discrete-event simulation of the VCube broadcast and of two baselines.
//!
//! It repeats the experiments of "Distributed and Autonomic Minimum Spanning Trees" (Rodrigues,
//! Duarte and Arantes). ATREE is the production core of `vcube-proto`, and every algorithm learns
//! of crashes from that crate's failure detector. Every run checks its own delivery guarantees.
//!
//! ```
//! use vcube_sim::{Crashes, Params, Strategy, simulate};
//!
//! let mut params = Params::new(Strategy::Atree, 8);
//! assert_eq!(simulate(&params)?.latency, Some("6.3".parse()?));
//!
//! params.crashes = Crashes::Listed(vec!["4@1.5".parse()?]);
//! assert_eq!(simulate(&params)?.violations().count(), 0);
//! # Ok::<(), vcube_sim::Error>(())
//! ```

mod algorithm;
mod detection;
mod error;
mod experiments;
mod ledger;
mod limits;
mod network;
mod params;
mod report;
mod run;
mod script;
mod time;

pub use error::Error;
pub use experiments::{Experiments, Results};
pub use params::{Crashes, Fault, Params, Protocol, SendOrder, Strategy};
pub use report::{Broadcast, Guarantee, Load, Messages, Report, Restart};
pub use time::Time;

use algorithm::{All, Atree, Natree};
use run::Run;
use script::Script;

/// Makes one run. The same parameters always give the same report.
///
/// A broken guarantee is no error: see [`Report::violations`].
pub fn simulate(params: &Params) -> Result<Report, Error> {
    limits::check_params(params)?;
    limits::check_size(params, &Script::default())?;
    let crashes = match params.crashes {
        Crashes::Listed(ref crashes) => crashes.clone(),
        Crashes::Random(0) => Vec::new(),
        Crashes::Random(count) => script::draw_crashes(params, count, crash_window(params)),
    };
    let script = Script::new(params.n, &crashes, &params.restarts)?;
    limits::check_size(params, &script)?;
    Ok(match params.strategy {
        Strategy::Atree => Run::<Atree>::new(params, &script).finish(),
        Strategy::All => Run::<All>::new(params, &script).finish(),
        Strategy::Natree => Run::<Natree>::new(params, &script).finish(),
    })
}

/// The time that the faster of ATREE and ALL needs for the messages when nobody crashes.
///
/// It does not depend on the strategy asked for, so all three meet the same crashes.
fn crash_window(params: &Params) -> Time {
    let latency = |strategy| {
        let trial = Params {
            strategy,
            messages: 1,
            crashes: Crashes::Random(0),
            // With nothing to detect, one round of tests does as well as many.
            interval: Time::NEVER,
            ..params.clone()
        };
        // A trial that is refused for its length is not the faster one.
        simulate(&trial).ok()?.latency
    };
    let latencies = [Strategy::Atree, Strategy::All].map(latency);
    latencies.into_iter().flatten().min().unwrap_or_default() * params.messages.into()
}
