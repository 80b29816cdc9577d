//! When to dial: only when there is a reason, a few at a time, with backoff and jitter.

use std::time::Duration;

use super::Sessions;
use super::peer::{Interest, Peer};
use crate::node::{Admission, DialFailure, Output, Stage, Suspicion};
use crate::{Identity, ProcessId};

const FIRST_RETRY: Duration = Duration::from_millis(5);
/// The longest pause before a peer that is needed, or adjacent, is dialled again.
const SLOWEST_RETRY: Duration = Duration::from_secs(1);
/// For any other it is this much for each node, so that an absent node is dialled about ten times a
/// second whatever the size of the cluster.
const RETRY_PER_NODE: Duration = Duration::from_millis(100);
/// The most dials under way at once, not counting slow ones.
const DIALS: usize = 4;
/// A dial that has taken this long waits for the network, and makes room for another.
const SLOW_DIAL: Duration = Duration::from_millis(250);

/// Spreads out what many nodes would otherwise do at the same moment. It need not be unpredictable,
/// and a seed from the identity lets a simulated run be replayed.
pub(super) struct Jitter(u64);

impl Jitter {
    pub fn new(me: Identity) -> Self {
        Self(u64::from(me.id.0).rotate_right(24) ^ me.incarnation.0)
    }

    /// Between half of `time` and all of it.
    pub fn around(&mut self, time: Duration) -> Duration {
        self.0 = (self.0.wrapping_mul(6_364_136_223_846_793_005)).wrapping_add(1);
        time / 2 + time * (self.0 >> 54) as u32 / 2048
    }
}

/// The state of dialling one id. At most one dial is under way.
#[derive(Default)]
pub(super) struct Dialler {
    /// The highest epoch used or seen. See [`Stamp`](super::peer::Stamp).
    pub epoch: u64,
    under_way: Option<Attempt>,
    not_before: Duration,
    pause: Duration,
    /// When the last dial began, if it failed.
    failed: Option<Duration>,
    refused_since: Option<Duration>,
}

#[derive(Clone, Copy)]
struct Attempt {
    began: Duration,
    /// Whether the peer was known to have started by then. Otherwise a refusal shows no crash.
    expects_listener: bool,
}

impl Dialler {
    pub fn is_due(&self, now: Duration) -> bool {
        self.under_way.is_none() && now >= self.not_before
    }

    pub fn has_failed(&self) -> bool {
        self.failed.is_some()
    }

    pub fn has_failed_since(&self, time: Duration) -> bool {
        self.failed.is_some_and(|began| began >= time)
    }

    pub fn retry_at(&mut self, time: Duration) {
        self.not_before = self.not_before.min(time);
    }

    /// The peer has answered or called. A connection that fails at once is not redialled at once.
    pub fn succeed(&mut self, now: Duration) {
        self.start_afresh(now + 5 * FIRST_RETRY);
    }

    /// Forgets the failures so far, and that of the dial under way.
    pub fn start_afresh(&mut self, not_before: Duration) {
        (self.pause, self.not_before) = (Duration::ZERO, not_before);
        (self.failed, self.refused_since) = (None, None);
        if let Some(attempt) = &mut self.under_way {
            attempt.expects_listener = false;
        }
    }
}

impl Sessions {
    fn wants_dial(&self, peer: &Peer) -> bool {
        if peer.is_connected() {
            // The connection may have died without a word. It serves until another is ready.
            peer.silence(self.now) >= self.settings.failure_timeout / 2
        } else {
            let missing = peer.life.nonce.is_none() && self.is_searching();
            self.is_expected(peer) && (peer.interest != Interest::None || !peer.is_up() || missing)
        }
    }

    pub(super) fn dial_where_due(&mut self) {
        let now = self.now;
        let attempts = self.others().filter_map(|peer| peer.dialler.under_way);
        let quick = attempts.filter(|attempt| now < attempt.began + SLOW_DIAL);
        let mut room = DIALS.saturating_sub(quick.count());
        let mut wanted: Vec<_> = (self.other_ids())
            .filter(|&id| self.wants_dial(self.peer(id)))
            .collect();
        wanted.sort_by_key(|&id| self.peer(id).interest == Interest::None);
        for id in wanted {
            let dialler = &self.peer(id).dialler;
            if dialler.is_due(now) && room > 0 {
                room -= 1;
                self.dial(id);
            } else if dialler.under_way.is_none() && dialler.not_before > now {
                self.review_by(dialler.not_before);
            }
        }
    }

    fn dial(&mut self, id: ProcessId) {
        let peer = &mut self.peers[id.index()];
        peer.dialler.epoch = peer.dialler.epoch.saturating_add(1);
        let expects_listener = self.stage != Stage::Forming;
        peer.dialler.under_way = Some(Attempt {
            began: self.now,
            expects_listener,
        });
        if expects_listener && peer.interest != Interest::None {
            peer.silent_since.get_or_insert(self.now);
        }
        let greeting = Box::new(self.greeting(id, Admission::Welcome));
        self.outputs.push_back(Output::Dial(id, greeting));
    }

    /// Backs off, which a successful handshake then undoes.
    pub(super) fn end_dial(&mut self, id: ProcessId) {
        let keen = self.is_adjacent(id) || self.peer(id).interest != Interest::None;
        let others = if keen { 0 } else { self.topology.size() };
        let longest = SLOWEST_RETRY.max(RETRY_PER_NODE * others);
        let dialler = &mut self.peers[id.index()].dialler;
        let shortest = if keen { FIRST_RETRY } else { longest / 4 };
        dialler.pause = (2 * dialler.pause).clamp(shortest, longest);
        dialler.not_before = self.now + self.jitter.around(dialler.pause);
        dialler.under_way = None;
        self.review_now();
    }

    pub fn handle_dial_failed(&mut self, id: ProcessId, failure: DialFailure) {
        let Some(attempt) = self.peer(id).dialler.under_way else {
            return;
        };
        self.end_dial(id);
        let peer = &mut self.peers[id.index()];
        let missing = peer.is_up() && !peer.is_connected();
        let dialler = &mut peer.dialler;
        dialler.failed = Some(attempt.began);
        if !(failure == DialFailure::Refused && missing && attempt.expects_listener) {
            dialler.refused_since = None;
            return;
        }
        let since = *dialler.refused_since.get_or_insert(self.now);
        let deadline = since.saturating_add(self.settings.refusal_timeout);
        if self.now >= deadline {
            self.suspect(id, Suspicion::Refused);
        } else {
            dialler.retry_at(deadline);
        }
    }
}
