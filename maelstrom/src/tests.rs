//! Runs real programs under the tracer.

mod clock;
mod errors;
mod histories;

use std::process::Command;
use std::sync::LazyLock;
use std::time::Duration;

use serde_json::Value;
use vcube_model::user::Breakdown;
use vcube_model::{Id, Layout};

use crate::command;
use crate::pool::{History, Pool};
use crate::step::{Input, Setup};
use crate::worker::Limits;

/// The interpreter itself, since a version manager's wrapper takes ten times as long to start.
static PYTHON: LazyLock<String> = LazyLock::new(|| {
    let mut python = Command::new("python3");
    let output = python.args(["-c", "import sys; print(sys.executable)"]);
    String::from_utf8(output.output().unwrap().stdout).unwrap()
});

fn describe(breakdown: Breakdown) -> String {
    breakdown.of("node").to_string()
}

fn try_pool(command: &str) -> Result<Pool, String> {
    let setup = Setup {
        words: command::words(command).map_err(|fault| fault.to_string())?,
        n: 2,
        topology: Layout::Line,
        patience: Duration::from_secs(30),
    };
    let limits = Limits {
        timeout: Duration::from_secs(60),
        cancel: Default::default(),
    };
    Pool::new(setup, limits).map_err(describe)
}

/// Two nodes of `tests/quirks.py`.
fn quirk(arguments: &str) -> Pool {
    try_pool(&format!(
        "'{}' -S tests/quirks.py {arguments}",
        PYTHON.trim()
    ))
    .unwrap()
}

fn broadcast(number: u32) -> Input {
    Input::Broadcast((Id(0), number).into())
}

/// Starts `node`, and has it do its deed.
fn act(pool: &mut Pool, node: Id) -> Result<History, String> {
    let start = pool.start(node).unwrap();
    (pool.step(start, broadcast(1))).map_err(describe)
}

/// What the deed that ended `history` reported.
fn report(pool: &Pool, history: History) -> Value {
    pool.outcome(history).effects.sends[0].packet.to().unwrap()
}

/// Makes a new process replay `history`, by going on from it in two ways.
fn replay(pool: &mut Pool, history: History) -> Result<(), String> {
    ["1", "2"].into_iter().try_for_each(|kind| {
        let packet = format!(r#"{{"type":"{kind}"}}"#).parse().unwrap();
        let from = Id(1);
        let after = pool.step(history, Input::Receive { from, packet });
        after.map(drop).map_err(describe)
    })
}
