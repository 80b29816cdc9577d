//! The reasons for which a node stops itself: it is asked to, its application is stuck, or it is
//! required to have a majority and has none.

use std::time::Duration;

use super::sessions::Peer;
use super::{Machine, Output, Stage, Stop};
use crate::Seq;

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
    /// While it hands over: the fewest messages that were left, and since when.
    handing_over: Option<(u64, Duration)>,
    /// When a peer that a majority may need was last catching up.
    caught_up: Duration,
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

    /// A node with no disk stays while a peer within reach lacks what only that node has.
    fn leave_if_done(&mut self) -> Result<(), Stop> {
        let (now, application) = (self.sessions.now, self.application.latest);
        if !application.leaving || self.complete < application.queued {
            return Ok(());
        }
        let healer = self.healer().filter(|_| self.disk.is_none());
        let left = healer.map_or(Some(0), |it| it.to_hand_over());
        let is_lost = |peer: &Peer| !peer.is_up() && !peer.life.left;
        match (left, self.application.handing_over) {
            (None, Some(_)) if self.sessions.fellows().any(is_lost) => Err(Stop::NotHandedOver),
            (None | Some(0), _) => Err(Stop::Left),
            (Some(left), Some((fewest, since))) if left >= fewest => {
                match now - since >= self.sessions.settings.stall_limit {
                    true => Err(Stop::NotHandedOver),
                    false => Ok(()),
                }
            }
            (Some(left), _) => {
                self.application.handing_over = Some((left, now));
                Ok(())
            }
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

    fn is_enough(&self, count: usize) -> bool {
        !self.sessions.settings.require_majority || 2 * count > self.members()
    }

    pub(super) fn check_majority(&self) -> Result<(), Stop> {
        if self.stage() != Stage::Running || !self.sessions.settings.require_majority {
            return Ok(());
        }
        let up = 1 + self.sessions.others().filter(|peer| peer.is_up()).count();
        self.is_enough(up).then_some(()).ok_or(Stop::Minority(up))
    }

    /// Reports the finished broadcasts in order, each once it has the majority that may be required.
    pub(super) fn release_completions(&mut self) {
        while let Some(mut next) = self.completions.pop_front() {
            if !self.is_enough(next.reach as usize) {
                next.reach = next.reach.max(self.reach(next.message.batch) as u32);
            }
            if !self.is_enough(next.reach as usize) {
                return self.completions.push_front(next);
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
