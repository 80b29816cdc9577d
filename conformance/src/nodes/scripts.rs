//! Runs that need a setting or a coincidence which neither the search nor chance supplies.

use vcube_model::{Instance, Protocol};

use super::network::{STEP, Trouble};
use super::scenario::Scenario;
use super::upset::Upset;

/// Each run, with its traffic.
pub fn all() -> impl Iterator<Item = (Instance, Scenario)> {
    let splits = (2..=5).flat_map(|n| (1..n).map(move |border| (n, split_start(n, border))));
    let pairs = (0..12).map(unnoticed_restart).chain([long_backlog()]);
    let runs = splits.chain(pairs.map(|scenario| (2, scenario)));
    runs.map(|(n, scenario)| {
        let mut instance = Instance::new(Protocol::Reliable, n);
        (instance.cuts, instance.messages) = (1, 4);
        (instance, scenario)
    })
}

/// The nodes require a majority, and start in a partition that outlasts the start-up timeout. A side
/// with no majority must wait: if it formed a cluster it would stop, and the model does not.
fn split_start(n: u32, border: u32) -> Scenario {
    Scenario {
        upsets: Upset::partition(n, border, 100).map(|it| (0, it)).collect(),
        // A message from before a node's join may never reach a majority, so the source waits.
        pace: 400,
        tune: Some(|network| network.settings.require_majority = true),
        ..Scenario::default()
    }
}

/// A source with a payload waiting sleeps through its peer's restart, and the new life gives up on
/// it. Then one greeting starts a message, breaks the session of that message and opens the next.
fn unnoticed_restart(at: u32) -> Scenario {
    let troubles = [Trouble::cut(0, 1), Trouble::Pause(0)].map(|it| Upset::Lasting(it, 60));
    let upsets = troubles.into_iter().chain([Upset::Restart(1)]);
    Scenario {
        upsets: upsets.map(|upset| (at, upset)).collect(),
        tune: Some(|network| network.window = 2),
        ..Scenario::default()
    }
}

/// A source repeats its offer at every step to a peer that hears nothing. The connection is reset
/// with over a thousand packets unconfirmed, and the session must lose none of them.
fn long_backlog() -> Scenario {
    let delay = Upset::Lasting(Trouble::Delay([0, 1]), 1200);
    Scenario {
        upsets: vec![(5, delay), (1200, Upset::Reset([0, 1]))],
        tune: Some(|network| {
            (
                network.settings.test_interval,
                network.settings.failure_timeout,
            ) = (STEP, 4000 * STEP);
        }),
        ..Scenario::default()
    }
}
