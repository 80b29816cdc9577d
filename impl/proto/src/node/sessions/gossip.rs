//! Reports: facts about lives, which are believed, and hearsay about silence, which is checked.

use std::time::Duration;

use super::peer::{Interest, Peer, Told};
use super::{Change, Sessions};
use crate::node::{Frame, Life, Report, Stage, Stop, Suspicion};
use crate::{Identity, ProcessId};

/// News that comes sooner than this after the last report waits, and shares the next.
const REPORT_INTERVAL: Duration = Duration::from_millis(25);
/// A peer of which there is news is likely to dial, so this node's own dial waits for about this.
const COURTESY: Duration = Duration::from_millis(200);

impl Sessions {
    /// Takes in a fact about another id.
    pub fn learn(&mut self, life: Life) {
        self.include(life.id());
        let known = self.peer(life.id()).life;
        if life.process > known.process {
            self.replace(life);
        } else if life.process == known.process {
            let same = known.nonce.is_none() || life.nonce == known.nonce;
            self.update(Life {
                process: life.process,
                nonce: known.nonce.or(life.nonce),
                left: known.left || (life.left && same),
            });
        }
    }

    fn replace(&mut self, life: Life) {
        self.disconnect(life.id());
        let moves = self.standing(self.peer(life.id()).life.process) != self.standing(life.process);
        let peer = &mut self.peers[life.id().index()];
        let kept = (std::mem::take(&mut peer.dialler), peer.is_unaware);
        *peer = Peer::new(Life::unmet(life.process));
        (peer.dialler, peer.is_unaware) = kept;
        self.changes.push_back(Change::Opened(life.process));
        self.changes.extend(moves.then_some(Change::Members));
        self.note_news(life.id());
        self.update(life);
    }

    fn update(&mut self, life: Life) {
        let peer = &mut self.peers[life.id().index()];
        if peer.life == life {
            return;
        }
        peer.life = life;
        if life.left {
            peer.end_session();
            self.disconnect(life.id());
            self.changes.push_back(Change::Lost(life.id()));
        }
        self.note_news(life.id());
    }

    fn note_news(&mut self, id: ProcessId) {
        self.revision += 1;
        let soon = self.now + self.jitter.around(COURTESY);
        let peer = &mut self.peers[id.index()];
        peer.revision = self.revision;
        peer.dialler.start_afresh(soon);
        (self.last_news, self.status_changed) = (self.now, true);
        self.review_now();
    }

    pub(super) fn handle_report(&mut self, from: ProcessId, report: Report) -> Result<(), Stop> {
        let mut named = (report.lives.iter().map(|life| life.process))
            .chain(report.silent.iter().copied())
            .chain(report.formation.iter().flat_map(|all| all.iter().copied()));
        if named.any(|process| self.bounds.check(process.id).is_err()) {
            let mistake = "it named a node that does not exist";
            self.suspect(from, Suspicion::Broke(mistake.into()));
            return Ok(());
        }
        if report.silent.contains(&self.peer(from).life.process) {
            self.break_session(from);
            return Ok(());
        }
        let ids = (report.lives.iter().map(Life::id)).chain(report.silent.iter().map(|it| it.id));
        ids.for_each(|id| self.include(id));
        self.review_now();
        // Where two processes have claimed one identity, the cluster's word beats a newcomer's.
        let trusted = self.stage == Stage::Forming && report.formation.is_some();
        for life in report.lives {
            let known = self.peer(life.id()).life;
            let differs =
                known.nonce.is_some() && life.nonce.is_some_and(|n| Some(n) != known.nonce);
            if life.id() == self.me.id {
                let starting = self.stage != Stage::Running;
                if life.process > self.me || (starting && life.rules_out(self.me, self.nonce)) {
                    return Err(self.give_way(from, life));
                }
            } else if trusted && differs && life.process == known.process {
                self.replace(life);
            } else {
                self.learn(life);
            }
        }
        if let Some(connection) = &mut self.peers[from.index()].connection {
            connection.watches_me = report.watching;
            let before = std::mem::replace(&mut connection.silent, report.silent.clone());
            for process in before.iter().filter(|gone| !report.silent.contains(gone)) {
                self.hear_of_return(*process);
            }
        }
        match report.formation {
            Some(members) => self.adopt_formation(from, members),
            None => Ok(()),
        }
    }

    fn hear_of_return(&mut self, process: Identity) {
        let soon = self.now + self.jitter.around(COURTESY);
        let peer = &mut self.peers[process.id.index()];
        if peer.lost {
            peer.dialler.retry_at(soon);
        }
    }

    /// By id, whether some neighbour says that the current life does not answer. A node that is
    /// about to start listens to any peer.
    pub(super) fn accused(&self) -> Vec<bool> {
        let mut accused = vec![false; self.peers.len()];
        let neighbours = self
            .others()
            .filter(|peer| peer.is_neighbour() || self.stage == Stage::Formed);
        let connections = neighbours.filter_map(|peer| peer.connection.as_ref());
        for &process in connections.flat_map(|connection| &connection.silent) {
            let current = self.peer(process.id).life.process == process;
            accused[process.id.index()] |= current && process.id != self.me.id;
        }
        accused
    }

    /// Hearsay is passed on only if this node's own check goes unanswered for a while. So news of
    /// a real crash spreads, and a wrong suspicion gets no further than the suspecter's neighbours.
    fn silent(&self) -> Vec<Identity> {
        let unanswered = |peer: &Peer| {
            peer.interest == Interest::Doubted && peer.silence(self.now) >= self.settings.period()
        };
        let silent = |peer: &&Peer| !peer.life.left && (peer.lost || unanswered(peer));
        let silent = self.fellows().filter(silent);
        silent.map(|peer| peer.life.process).collect()
    }

    /// Tells each connected peer what it has not been told.
    pub(super) fn report(&mut self) {
        if self.awaits_formation() {
            return;
        }
        let (silent, rested) = (self.silent(), self.now >= self.next_report);
        for id in self.other_ids() {
            let peer = self.peer(id);
            let Some(connection) = &peer.connection else {
                continue;
            };
            let (formation, watching) = (self.formation.is_some(), peer.watched);
            let nothing = Told::default();
            let told = connection.told.as_ref().unwrap_or(&nothing);
            if (told.revision, told.formation, &told.silent, told.watching)
                == (self.revision, formation, &silent, watching)
            {
                continue;
            }
            if !rested && connection.told.is_some() && told.formation == formation {
                self.review_by(self.next_report);
                continue;
            }
            let changed = (self.peers.iter()).filter(|other| other.revision > told.revision);
            let report = Report {
                lives: changed.map(|other| other.life).collect(),
                formation: self.formation.clone().filter(|_| !told.formation),
                silent: silent.clone(),
                watching,
            };
            let peer = &mut self.peers[id.index()];
            peer.send(Frame::Report(Box::new(report)), &mut self.outputs);
            if let Some(connection) = &mut peer.connection {
                connection.told = Some(Told {
                    revision: self.revision,
                    formation,
                    silent: silent.clone(),
                    watching,
                });
            }
            if rested {
                self.next_report = self.now + REPORT_INTERVAL;
            }
        }
    }
}
