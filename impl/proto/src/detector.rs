//! The VCube failure detector: each process tests a few others a round, and copies what they know.

use std::collections::{BTreeMap, VecDeque};
use std::iter;
use std::time::Duration;

use crate::{Error, Identity, Notice, ProcessId, Roster, Topology, View};

/// The settings of a [`Detector`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct DetectorConfig {
    /// The time from one round of tests to the next.
    pub interval: Duration,
    /// How long a tested process may stay silent before it is held to have crashed. It may be
    /// longer than the interval.
    pub timeout: Duration,
}

impl DetectorConfig {
    /// The given testing interval and timeout.
    pub const fn new(interval: Duration, timeout: Duration) -> Self {
        Self { interval, timeout }
    }
}

/// What detectors send each other.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Probe {
    /// Asks for a reply.
    Test,
    /// Answers a test with the sender's view, which lists only crashes and restarts.
    Reply(View),
}

/// One output of a [`Detector`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DetectorAction {
    /// Send a probe.
    Send {
        /// Whichever incarnation of this id is up. If none is, drop the probe.
        to: ProcessId,
        /// What to send.
        probe: Probe,
    },
    /// The view has changed. Tell the broadcaster.
    ViewChanged(Notice),
    /// Others hold this process to have crashed. It must stop, and the detector has stopped.
    Suspected,
}

/// One process's failure detector.
///
/// Time is the caller's: a [`Duration`] since any fixed moment, on a clock that never steps back.
/// After each call, take actions from [`poll_action`](Self::poll_action) until there are none, and
/// call [`handle_timeout`](Self::handle_timeout) at [`poll_timeout`](Self::poll_timeout).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Detector {
    topology: Topology,
    me: Identity,
    config: DetectorConfig,
    view: View,
    next_round: Duration,
    /// When each process that has been tested, and been silent since, runs out of time.
    deadlines: BTreeMap<Identity, Duration>,
    suspected: bool,
    actions: VecDeque<DetectorAction>,
}

impl Detector {
    /// The detector of a founder. Its first round is due at `now`.
    pub fn new(
        topology: Topology,
        id: ProcessId,
        config: DetectorConfig,
        now: Duration,
    ) -> Result<Self, Error> {
        topology.check(id)?;
        let me = Identity::founder(id);
        Self::with_view(topology, me, View::default(), config, now)
    }

    /// The detector of a restarted process, with `me` and `roster` as in
    /// [`Broadcaster::rejoin`](crate::Broadcaster::rejoin). Its first round is due at `now`.
    pub fn rejoin(
        topology: Topology,
        me: Identity,
        roster: &Roster,
        config: DetectorConfig,
        now: Duration,
    ) -> Result<Self, Error> {
        let view = View::of_newcomer(topology, me, roster)?;
        Self::with_view(topology, me, view, config, now)
    }

    fn with_view(
        topology: Topology,
        me: Identity,
        view: View,
        config: DetectorConfig,
        now: Duration,
    ) -> Result<Self, Error> {
        if config.interval.is_zero() || config.timeout.is_zero() {
            return Err(Error::ZeroDuration);
        }
        Ok(Self {
            topology,
            me,
            config,
            view,
            next_round: now,
            deadlines: BTreeMap::new(),
            suspected: false,
            actions: VecDeque::new(),
        })
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Duration {
        (self.deadlines.values().copied()).fold(self.next_round, Duration::min)
    }

    /// Fails the tests that have run out of time, and starts a round if one is due.
    ///
    /// Time by which this call is late does not count against the tested processes, so a process
    /// that wakes from a pause does not blame the others for it.
    pub fn handle_timeout(&mut self, now: Duration) {
        let Some(lateness) = now.checked_sub(self.poll_timeout()) else {
            return;
        };
        let mut silent = Vec::new();
        for (&process, deadline) in &mut self.deadlines {
            *deadline = deadline.saturating_add(lateness);
            if *deadline <= now {
                silent.push(process);
            }
        }
        for process in silent {
            self.raise(Notice::crashed(process));
        }
        if self.next_round <= now {
            self.next_round = now.saturating_add(self.config.interval);
            self.start_round(now);
        }
    }

    /// Handles a probe from another detector.
    ///
    /// A process that is held to have crashed gets replies, from which it learns that it must stop,
    /// but its own replies are not believed.
    pub fn handle_probe(&mut self, from: Identity, probe: Probe) -> Result<(), Error> {
        self.topology.cluster_of(self.me.id, from.id)?;
        match probe {
            Probe::Test => self.send(from.id, Probe::Reply(self.view.clone())),
            Probe::Reply(view) => {
                (view.iter()).try_for_each(|notice| self.topology.check(notice.process.id))?;
                if !self.view.is_crashed(from) {
                    self.heard_from(from);
                    // First, so that a process that has to stop acts on nothing else.
                    self.raise(view.get(self.me.id));
                    self.raise(Notice::alive(from));
                    view.iter().for_each(|notice| self.raise(notice));
                }
            }
        }
        Ok(())
    }

    /// Takes in outside evidence, such as a goodbye, a handshake or an announcement. If it is news
    /// it comes back as an action, and spreads to the other detectors.
    pub fn handle_notice(&mut self, notice: Notice) -> Result<(), Error> {
        self.topology.check(notice.process.id)?;
        self.raise(notice);
        Ok(())
    }

    /// Takes any other sign of life from `process` as passing the tests sent to it so far.
    pub fn heard_from(&mut self, process: Identity) {
        self.deadlines.remove(&process);
    }

    /// The next thing that the caller must do.
    pub fn poll_action(&mut self) -> Option<DetectorAction> {
        self.actions.pop_front()
    }

    /// What this process knows of crashes and restarts.
    pub fn view(&self) -> &View {
        &self.view
    }

    fn start_round(&mut self, now: Duration) {
        let deadline = now.saturating_add(self.config.timeout);
        for id in self.targets() {
            let Notice { process, crashed } = self.view.get(id);
            if !crashed && !self.suspected {
                self.deadlines.entry(process).or_insert(deadline);
            }
            // A crashed process is tested too, which finds its restart.
            self.send(id, Probe::Test);
        }
    }

    /// Every j in some C(i,s) for which this process is the first live member of C(j,s).
    ///
    /// C(j,s) is ordered by XOR distance from j. So j must agree with i in each bit below s - 1,
    /// except where the cluster of i across that bit has no live member that could come first.
    fn targets(&self) -> Vec<ProcessId> {
        let mut targets = Vec::new();
        let mut free_bits = 0u32;
        for cluster in self.topology.clusters() {
            let bit = 1 << (cluster.0 - 1);
            let mut members = self.topology.members(self.me.id, cluster).peekable();
            if members.peek().is_some() {
                let next_subset = |&bits: &u32| {
                    (bits != free_bits).then(|| bits.wrapping_sub(free_bits) & free_bits)
                };
                let ids = iter::successors(Some(0), next_subset)
                    .map(|bits| ProcessId(self.me.id.0 ^ bit ^ bits));
                targets.extend(ids.filter(|&id| self.topology.check(id).is_ok()));
            }
            if members.all(|id| self.view.get(id).crashed) {
                free_bits |= bit;
            }
        }
        targets
    }

    fn raise(&mut self, notice: Notice) {
        let before = self.view.get(notice.process.id);
        if self.suspected || notice <= before {
            return;
        }
        if notice.process.id == self.me.id {
            self.suspected = true;
            self.deadlines.clear();
            self.actions.push_back(DetectorAction::Suspected);
        } else {
            self.view.raise(notice);
            self.deadlines.remove(&before.process);
            self.actions.push_back(DetectorAction::ViewChanged(notice));
        }
    }

    fn send(&mut self, to: ProcessId, probe: Probe) {
        if !self.suspected {
            self.actions.push_back(DetectorAction::Send { to, probe });
        }
    }
}
