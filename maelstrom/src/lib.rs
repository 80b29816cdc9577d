//! Checks a [Maelstrom](https://github.com/jepsen-io/maelstrom) broadcast program, unchanged.
//!
//! The program runs under a virtual clock, one thread at a time, so that it does the same whenever it
//! is given the same. That makes it a handler whose state is its past inputs. It needs Linux on x86-64
//! and leave to trace a child; elsewhere [`runner`] says so.
//!
//! ```no_run
//! use vcube_model::user::Runner;
//! use vcube_model::{Instance, Model, Options, Protocol};
//!
//! let mut instance = Instance::new(Protocol::BestEffort, 3);
//! instance.drops = 1;
//! instance.make_timed();
//! let runner = vcube_maelstrom::runner("./my-node", &instance, Runner::PATIENCE)?;
//! let report = Model::with_handler(&instance, &[], runner)?.check(&Options::default(), |_| ())?;
//! println!("{}", report.verdict());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod command;
mod fault;
mod handler;
mod node;
mod pool;
mod protocol;
mod step;
#[cfg(all(test, target_os = "linux", target_arch = "x86_64"))]
mod tests;
#[cfg_attr(
    not(all(target_os = "linux", target_arch = "x86_64")),
    path = "untraceable.rs"
)]
mod tracer;
mod values;
mod worker;

use std::time::Duration;

use vcube_model::user::Runner;
use vcube_model::{CheckError, Instance};

use fault::Fault;
use pool::Pool;
use step::Setup;
use worker::Limits;

/// Runs `command` as each node of `instance`, and serves no other size, topology or patience.
///
/// The command is split like a shell's words, and no shell reads it. It is started once before this
/// returns, unless the instance is not valid. Each step may take `timeout` of real time. Its processes
/// end with the last clone of the runner, or with this process.
pub fn runner(command: &str, instance: &Instance, timeout: Duration) -> Result<Runner, CheckError> {
    let mut instance = instance.clone();
    let (topology, patience) = instance.make_timed();
    instance.handler = Some(command.to_owned());
    instance.validate()?;
    let words = tracer::require_support().and_then(|()| command::words(command));
    let setup = Setup {
        words: words.map_err(|fault: Fault| fault.breakdown(None, String::new()).of(command))?,
        n: instance.n,
        topology,
        patience,
    };
    let cancel = Default::default();
    let pool = Pool::new(setup, Limits { timeout, cancel });
    Ok(Runner::timed(command, pool.map_err(|it| it.of(command))?))
}
