//! Greetings: which life of an id is admitted, and in which session its connection runs.

use std::time::Duration;

use super::peer::{Connection, Rival, Stamp};
use super::{Change, Reboot, Sessions};
use crate::node::{Admission, ConnectionId, Frame, Greeting, Life, Output, Stage, Stop};
use crate::{Incarnation, ProcessId};

/// A life that is heard from this long after a rival appeared is running. Anything sooner may be
/// the last bytes of a process that has died.
const LAST_WORDS: Duration = Duration::from_secs(1);

impl Sessions {
    pub(super) fn greeting(&self, to: ProcessId, admission: Admission) -> Greeting {
        let peer = self.peer(to);
        // After a reboot it may still wait for a majority, and so must not be put off as a copy.
        let is_genuine = self.reboot == Some(Reboot::Confirmed) || peer.is_unaware;
        Greeting {
            from: self.me,
            nonce: self.nonce,
            stage: if is_genuine {
                Stage::Running
            } else {
                self.stage
            },
            epoch: peer.dialler.epoch,
            you: peer.life,
            session: peer.session,
            admission,
        }
    }

    /// `dialled` is the epoch of this node's own greeting, if it dialled.
    pub fn handle_greeting(
        &mut self,
        connection: ConnectionId,
        theirs: &Greeting,
        dialled: Option<u64>,
    ) -> Result<(), Stop> {
        let id = theirs.from.id;
        self.review_now();
        let dialler = &mut self.peers[id.index()].dialler;
        dialler.epoch = dialler.epoch.max(theirs.epoch);
        if dialled.is_some() {
            self.end_dial(id);
        }
        if theirs.stage != Stage::Forming {
            self.saw_cluster_at = Some(self.now);
        }
        let admission = self.admit(theirs, dialled.is_some());
        // A process that is out of date itself is no witness against this one.
        if !self.peer(id).life.rules_out(theirs.from, theirs.nonce) || self.stage != Stage::Running
        {
            self.check_own_standing(theirs)?;
        }
        let welcome = admission == Admission::Welcome && theirs.admission == Admission::Welcome;
        let usable = welcome && self.agree_on_session(theirs);
        if dialled.is_none() {
            let answer = Frame::Greeting(Box::new(self.greeting(id, admission)));
            self.outputs.push_back(Output::Send(connection, answer));
        }
        if admission == Admission::Duplicate {
            self.outputs.push_back(Output::Duplicate(id));
        }
        let stamp = dialled.map_or((theirs.epoch, id), |epoch| (epoch, self.me.id));
        if !(usable && self.attach(id, connection, stamp)) {
            self.outputs.push_back(Output::Close(connection));
        }
        Ok(())
    }

    fn check_own_standing(&mut self, theirs: &Greeting) -> Result<(), Stop> {
        let (by, starting) = (theirs.from.id, self.stage != Stage::Running);
        // A node that is starting may have taken a wrong nonce on trust.
        let firsthand = starting || theirs.stage == Stage::Running;
        if theirs.you.process > self.me || (firsthand && theirs.you.rules_out(self.me, self.nonce))
        {
            Err(self.give_way(by, theirs.you))
        } else if starting && theirs.admission == Admission::Duplicate {
            Err(Stop::Duplicate(by))
        } else if !is_latecomer(self.me.incarnation, self.stage, theirs.stage, theirs.you) {
            Ok(())
        } else if self.reboot.is_none() {
            Err(self.give_way(by, theirs.you))
        } else {
            self.peers[by.index()].is_unaware = true;
            Ok(())
        }
    }

    /// Until the core starts, this life has done nothing, and the next can take its place.
    pub(super) fn give_way(&self, by: ProcessId, to: Life) -> Stop {
        let used = to.process.max(self.me).incarnation;
        match used.0.checked_add(1).map(Incarnation) {
            None => Stop::Retired(by),
            _ if self.reboot.is_some() && self.stage != Stage::Running => Stop::StaleStore(by),
            Some(next) if self.stage != Stage::Running && next != Incarnation::RETIRED => {
                Stop::Renumber(next)
            }
            _ => Stop::Duplicate(by),
        }
    }

    /// A new life replaces the old one only once that has been tried and has not answered. If a
    /// second copy of a running node could evict it, the two would do so in turns. A reboot is
    /// treated alike, since it may come from a copy of the store.
    fn admit(&mut self, theirs: &Greeting, dialled: bool) -> Admission {
        let (now, stage) = (self.now, self.stage);
        let peer = &mut self.peers[theirs.from.id.index()];
        if peer.life.rules_out(theirs.from, theirs.nonce)
            || is_latecomer(theirs.from.incarnation, theirs.stage, stage, peer.life)
        {
            return Admission::Later;
        }
        let may_be_reboot = theirs.stage == Stage::Formed
            && theirs.session > 0
            && (stage == Stage::Running || theirs.session != peer.session);
        let contested = (theirs.from > peer.life.process || may_be_reboot)
            && theirs.stage != Stage::Running
            && peer.is_up()
            && peer.life.nonce.is_some();
        if !contested {
            return Admission::Welcome;
        }
        // A node with no connection to the old life could reach only the new one, so it waits for
        // the word of those that watch it.
        if stage == Stage::Running && !peer.watched && !peer.is_connected() {
            return Admission::Later;
        }
        let known = peer.rival.filter(|rival| rival.nonce == theirs.nonce);
        let since = known.map_or(now, |rival| rival.since);
        peer.rival = Some(Rival {
            nonce: theirs.nonce,
            since,
            last_call: now,
        });
        if known.is_none() {
            peer.dialler.retry_at(now);
        }
        if !peer.is_connected() && (dialled || peer.dialler.has_failed_since(since)) {
            Admission::Welcome
        } else if peer.is_connected() && peer.heard_at >= since + LAST_WORDS {
            Admission::Duplicate
        } else {
            Admission::Later
        }
    }

    /// Moves to the peer's session. Says `false` if that has broken, as the next may not start until
    /// the peer has heard so from this node's greeting.
    fn agree_on_session(&mut self, theirs: &Greeting) -> bool {
        let id = theirs.from.id;
        self.learn(Life {
            nonce: Some(theirs.nonce),
            ..Life::unmet(theirs.from)
        });
        let about_me = theirs.you.process == self.me;
        let session = if about_me { theirs.session } else { 0 };
        if session < self.peer(id).session {
            self.peers[id.index()].dialler.retry_at(self.now);
            return false;
        }
        if session > self.peer(id).session && !self.peer(id).lost {
            self.break_session(id);
        }
        let peer = &mut self.peers[id.index()];
        if peer.lost && session > 0 && theirs.stage == Stage::Formed {
            peer.rival = None;
        }
        (peer.session, peer.lost, peer.met) = (session, false, true);
        self.highest_session = self.highest_session.max(session);
        self.changes.push_back(Change::Opened(theirs.from));
        peer.hear(self.now);
        peer.dialler.succeed(self.now);
        true
    }

    /// Moves the session to a connection, unless the one in use outranks it.
    fn attach(&mut self, id: ProcessId, connection: ConnectionId, stamp: Stamp) -> bool {
        let current = &self.peer(id).connection;
        if current.as_ref().is_some_and(|used| used.stamp > stamp) {
            return false;
        }
        self.disconnect(id);
        let peer = &mut self.peers[id.index()];
        peer.connection = Some(Connection {
            id: connection,
            stamp,
            keep_until: self.now,
            told: None,
            silent: Vec::new(),
            watches_me: false,
        });
        peer.keep_briefly(self.now);
        for frame in peer.link.resume() {
            peer.send(frame, &mut self.outputs);
        }
        self.counts.connections_opened += 1;
        self.status_changed = true;
        true
    }
}

/// Whether a founder that is still starting has met a cluster that formed without it. It joins as
/// a restarted node does, since the messages that a founder is owed may be gone.
fn is_latecomer(incarnation: Incarnation, own: Stage, cluster: Stage, known: Life) -> bool {
    incarnation == Incarnation::FOUNDER
        && own != Stage::Running
        && cluster != Stage::Forming
        && known.nonce.is_none()
}
