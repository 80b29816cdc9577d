//! The reasons for which a node stops itself: it is asked to, its application is stuck, or it is
//! required to have a majority and has none.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{Machine, Output, Stage, Stop};
use crate::{ProcessId, Seq};

/// How the application is getting on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Application {
    /// Whether it can take more deliveries.
    pub has_room: bool,
    /// A number that changes whenever it takes an event.
    pub progress: u64,
    /// The last payload that it has queued, which the machine may not have taken yet.
    pub queued: Seq,
    /// Whether it has asked the node to leave. It then queues no more.
    pub leaving: bool,
}

#[derive(Default)]
pub(super) struct Watch {
    latest: Application,
    /// When the application last kept up, or held nothing up.
    kept_up: Duration,
    leaving_since: Option<Duration>,
    handing_over: Option<Handover>,
    /// When a peer that a majority may need was last catching up.
    caught_up: Duration,
}

/// The wait of a node that leaves, for peers that are fetching from it.
struct Handover {
    /// Those that were seen to lack messages, for as long as no peer has them all.
    peers: BTreeSet<ProcessId>,
    /// The fewest messages that have been left to fetch, and since when.
    fewest: u64,
    since: Duration,
}

impl Watch {
    pub fn has_room(&self) -> bool {
        self.latest.has_room
    }

    pub fn is_leaving(&self) -> bool {
        self.latest.leaving
    }
}

impl Machine {
    /// Takes in the application's state. Call it after each group of inputs: it is here that packets
    /// with payloads reach the core, if there is room for what they deliver.
    pub fn handle_application(&mut self, application: Application) {
        let (now, watch) = (self.sessions.now, &mut self.application);
        let awaited =
            !self.held.is_empty() || application.queued > self.taken || application.leaving;
        if application.has_room || !awaited || application.progress != watch.latest.progress {
            watch.kept_up = now;
        }
        if application.leaving {
            watch.leaving_since.get_or_insert(now);
        }
        watch.latest = application;
        self.step(|this| {
            this.feed_held()?;
            this.leave_if_done()
        });
    }

    /// Stops the machine, which says goodbye to its peers. That ends its life, unless it is durable.
    pub fn stop(&mut self, stop: Stop) {
        if self.stopped {
            return;
        }
        if !matches!(stop, Stop::Renumber(_)) {
            self.sessions.say_goodbye(!self.is_resumable());
        }
        self.output(Output::Stop(stop));
        self.stopped = true;
    }

    /// A node with no disk stays while a peer within reach is fetching what it retains. It is soon
    /// content if another peer has all of that, and fails if none does.
    fn leave_if_done(&mut self) -> Result<(), Stop> {
        let (sessions, application) = (&self.sessions, self.application.latest);
        if !application.leaving || self.complete < application.queued {
            return Ok(());
        }
        let healer = self.healer().filter(|_| self.disk.is_none());
        let Some(legacy) = healer.map_or(Some(Default::default()), |it| it.to_hand_over()) else {
            let handover = self.application.handing_over.as_ref();
            let has_left = |&id| sessions.peer(id).life.left;
            let is_unwanted = handover.is_none_or(|it| it.peers.iter().all(has_left));
            return Err(if is_unwanted {
                Stop::Left
            } else {
                Stop::NotHandedOver
            });
        };
        let (unique, lacked) = (legacy.unique, legacy.lacked);
        let (now, left) = (sessions.now, unique + lacked);
        let handover = self
            .application
            .handing_over
            .get_or_insert_with(|| Handover {
                peers: BTreeSet::new(),
                fewest: left,
                since: now,
            });
        if unique == 0 {
            handover.peers.clear();
        } else {
            handover.peers.extend(legacy.heirs);
        }
        if left < handover.fewest {
            (handover.fewest, handover.since) = (left, now);
        }
        let (waited, settings) = (now - handover.since, sessions.settings);
        match unique {
            0 if lacked == 0 || waited >= settings.failure_timeout => Err(Stop::Left),
            1.. if waited >= settings.stall_limit => Err(Stop::NotHandedOver),
            _ => Ok(()),
        }
    }

    pub(super) fn check_deadlines(&mut self) -> Result<(), Stop> {
        self.leave_if_done()?;
        let needs_laggard = self.healer().is_some_and(|it| it.is_awaiting_laggard());
        if needs_laggard {
            self.application.caught_up = self.sessions.now;
        }
        let (now, settings, watch) = (self.sessions.now, self.sessions.settings, &self.application);
        let overdue = |since: Duration| now - since >= settings.failure_timeout;
        // Only this node can tell that its own application is the one that holds the cluster up. Its
        // ancestors in the tree wait too, and must not be blamed for it.
        if !watch.has_room() && now - watch.kept_up >= settings.stall_limit {
            return Err(Stop::Stalled(settings.stall_limit));
        }
        let is_stuck = self.stage() == Stage::Forming
            || self.sessions.reboot.is_some() && self.stage() == Stage::Formed;
        if is_stuck && watch.leaving_since.is_some_and(overdue) {
            return Err(Stop::NeverFormed(watch.latest.queued.0 - self.complete.0));
        }
        // A node that restarted after the message began is up, but may never have it.
        match self
            .completions
            .front()
            .filter(|short| overdue(short.since.max(watch.caught_up)))
        {
            Some(short) => Err(Stop::Minority(short.reach as usize)),
            None => Ok(()),
        }
    }

    fn is_enough(&self, count: usize, of: usize) -> bool {
        !self.sessions.settings.require_majority || 2 * count > of
    }

    pub(super) fn check_majority(&self) -> Result<(), Stop> {
        let is_done = self.application.handing_over.is_some();
        if self.stage() != Stage::Running || !self.sessions.settings.require_majority || is_done {
            return Ok(());
        }
        let up = 1 + self.sessions.others().filter(|peer| peer.is_up()).count();
        self.is_enough(up, self.members())
            .then_some(())
            .ok_or(Stop::Minority(up))
    }

    /// Reports the finished broadcasts in order, each once it has the majority that may be required.
    pub(super) fn release_completions(&mut self) {
        while let Some(mut next) = self.completions.pop_front() {
            if self.sessions.settings.require_majority {
                // A node that has since been retired counts no more, and one added later not yet.
                next.reach = self.reach(next.message.batch) as u32;
                if !self.is_enough(next.reach as usize, self.members_for(next.message.batch)) {
                    return self.completions.push_front(next);
                }
            }
            self.complete = next.last;
            self.output(Output::Complete {
                message: next.message,
                last: next.last,
                reach: next.reach as usize,
            });
        }
    }
}
