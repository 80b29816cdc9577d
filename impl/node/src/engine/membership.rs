//! Who is in the cluster: greetings, start-up, suspicion and fencing.
//!
//! `docs/fencing.md` gives the argument for these rules.

use std::cmp::Reverse;
use std::time::Duration;

use tracing::{info, warn};
use vcube_proto::{DetectorAction, Identity, Incarnation, Notice, Probe, ProcessId, View};

use super::{Engine, Peer, Step, Stop, internal};
use crate::transport::Connection;
use crate::wire::{Frame, Greeting, Outlook};
use crate::{Event, Fence};

impl Engine {
    pub(super) fn outlook(&self) -> Outlook {
        Outlook {
            formed: self.formed,
            view: self.detector.view().clone(),
        }
    }

    pub(super) fn greeting(&self, to: ProcessId) -> Greeting {
        let peer = &self.peers[to.index()];
        Greeting {
            from: self.me,
            nonce: self.nonce,
            your_nonce: peer.nonce,
            epoch: peer.dialler.epoch,
            outlook: self.outlook(),
        }
    }

    /// Both ends judge the same two greetings, so a refusal needs no message of its own.
    pub(super) fn on_greeting(
        &mut self,
        theirs: Greeting,
        dialled: Option<u64>,
        connection: Connection,
    ) -> Step {
        let (from, id) = (theirs.from, theirs.from.id);
        let peer = &mut self.peers[id.index()];
        peer.dialler.epoch = peer.dialler.epoch.max(theirs.epoch);
        if dialled.is_some() {
            peer.dialler.end(self.now);
        }
        let impostor = peer.notice.process == from && peer.nonce.is_some_and(|n| n != theirs.nonce);
        let mut they_are_out = impostor || self.detector.view().is_crashed(from);
        if !they_are_out && self.is_of_another_side(&theirs) {
            // It restarted beyond a partition, which is why it was not given up with its side.
            they_are_out = true;
            if self.outranks(&theirs) {
                self.learn(Notice::crashed(from))?;
                self.tell_all();
            }
        }
        let mistaken = theirs.your_nonce.is_some_and(|nonce| nonce != self.nonce);
        let about_me = theirs.outlook.view.get(self.me.id);
        let i_am_out =
            about_me >= Notice::crashed(self.me) || (about_me.process == self.me && mistaken);

        if i_am_out && !(they_are_out && self.outranks(&theirs)) {
            return Err(self.ousted(id, about_me));
        }
        // The dialler must judge the view that was judged here, and not one merged with its own.
        let mut answer = self.greeting(id);
        if !they_are_out {
            self.learn(Notice::alive(from))?;
            self.merge(id, &theirs.outlook)?;
            if self.detector.view().is_crashed(from) {
                (they_are_out, answer) = (true, self.greeting(id));
            }
        }
        if dialled.is_none() {
            connection.send(vec![Frame::Greeting(Box::new(answer))]);
        }
        if they_are_out {
            let line = format!("turned node {from} away: it is not a member of this node's view");
            self.complain(line.clone(), &line);
            return Ok(());
        }
        let stamp = dialled.map_or((theirs.epoch, id), |epoch| (epoch, self.me.id));
        let outlook = (self.revision, self.outlook());
        let peer = &mut self.peers[id.index()];
        (peer.met, peer.nonce) = (true, Some(theirs.nonce));
        self.detector.heard_from(from);
        if peer.attach(connection, stamp, outlook) {
            self.transport.counters.connections_opened.add(1);
            self.roll_changed = true;
        }
        Ok(())
    }

    /// Whether the two belong to formed clusters that have no member in common.
    ///
    /// Merging those views would fence each side on the word of the other. A newcomer to this
    /// node's own side shares the member from which it heard that the cluster had formed.
    fn is_of_another_side(&self, theirs: &Greeting) -> bool {
        let shared = |id| {
            let notice = self.detector.view().get(id);
            !notice.crashed && notice == theirs.outlook.view.get(id)
        };
        self.core.is_some() && theirs.outlook.formed && !self.topology.processes().any(shared)
    }

    /// When two sides meet, the larger stays. A tie goes to the side with the lowest id.
    fn outranks(&self, theirs: &Greeting) -> bool {
        let rank = |id: ProcessId, view: &View, other: &View| {
            // A life is over for certain if the other side knows a later one.
            let counts = |&id: &ProcessId| {
                let notice = view.get(id);
                !notice.crashed && notice.process >= other.get(id).process
            };
            let up = || self.topology.processes().filter(counts);
            (up().count(), Reverse(up().next()), Reverse(id))
        };
        let (own, other) = (self.detector.view(), &theirs.outlook.view);
        rank(self.me.id, own, other) > rank(theirs.from.id, other, own)
    }

    /// Until the core starts, this incarnation has done nothing, and the next can take its place.
    fn ousted(&self, by: ProcessId, about_me: Notice) -> Stop {
        let used = about_me.process.max(self.me).incarnation;
        match used.0.checked_add(1) {
            Some(next) if self.core.is_none() => Stop::Renumber(Incarnation(next)),
            _ => Fence::Suspected(by).into(),
        }
    }

    /// Takes in what a peer that is up knows.
    pub(super) fn merge(&mut self, from: ProcessId, outlook: &Outlook) -> Step {
        let about_me = outlook.view.get(self.me.id);
        if about_me >= Notice::crashed(self.me) {
            return Err(self.ousted(from, about_me));
        }
        if outlook
            .view
            .iter()
            .any(|notice| notice.process.id.0 >= self.topology.size())
        {
            return self.suspect(from, "it named a node that does not exist");
        }
        if outlook.formed {
            self.form();
        }
        // Restarts first, or the node could see a minority halfway through a view that has none.
        let news = |crashed| outlook.view.iter().filter(move |n| n.crashed == crashed);
        news(false)
            .chain(news(true))
            .try_for_each(|notice| self.learn(notice))
    }

    pub(super) fn on_probe(&mut self, from: Identity, probe: Probe) -> Step {
        if let Probe::Reply(view) = &probe {
            let (formed, view) = (false, view.clone());
            self.merge(from.id, &Outlook { formed, view })?;
        }
        match self.detector.handle_probe(from, probe) {
            Ok(()) => self.run_detector(),
            Err(error) => self.suspect(from.id, &error.to_string()),
        }
    }

    pub(super) fn learn(&mut self, notice: Notice) -> Step {
        self.detector.handle_notice(notice).map_err(internal)?;
        self.run_detector()
    }

    /// Gives up on a peer, and tells every node at once.
    pub(super) fn suspect(&mut self, id: ProcessId, reason: &str) -> Step {
        let notice = self.peers[id.index()].notice;
        if notice.crashed {
            return Ok(());
        }
        warn!("suspecting node {}: {reason}", notice.process);
        self.transport.counters.suspicions.add(1);
        self.learn(Notice::crashed(notice.process))?;
        self.tell_all();
        Ok(())
    }

    fn tell_all(&mut self) {
        let outlook = self.outlook();
        for peer in &mut self.peers {
            peer.tell(self.revision, || outlook.clone());
        }
    }

    fn run_detector(&mut self) -> Step {
        while let Some(action) = self.detector.poll_action() {
            match action {
                DetectorAction::Send { to, probe } => {
                    let peer = &mut self.peers[to.index()];
                    if probe == Probe::Test && peer.is_up() {
                        peer.expect_answer(self.now);
                    }
                    peer.send(Frame::Probe(probe));
                }
                DetectorAction::ViewChanged(notice) => self.apply(notice)?,
                // `merge` stops the node before the detector can hear that it is suspected.
                other => return Err(internal(format!("the detector asked for {other:?}")).into()),
            }
        }
        Ok(())
    }

    /// Acts on a change of the view.
    fn apply(&mut self, notice: Notice) -> Step {
        self.revision += 1;
        self.roll_changed = true;
        let outlook = self.outlook();
        let peer = &mut self.peers[notice.process.id.index()];
        let before = peer.notice;
        peer.supersede(notice, outlook);
        // Before the core hears of it, so that no broadcast completes in a minority.
        self.check_majority()?;
        let Some(core) = &mut self.core else {
            return Ok(());
        };
        core.handle_notice(notice).map_err(internal)?;
        if !before.crashed {
            info!("node {} is down", before.process);
            self.stage(Event::PeerDown(before.process));
        }
        if !notice.crashed {
            info!("node {} is up", notice.process);
            self.stage(Event::PeerUp(notice.process));
        }
        self.run_core()
    }

    fn check_majority(&self) -> Step {
        self.check_majority_of(|id| !self.detector.view().get(id).crashed)
    }

    pub(super) fn check_majority_of(&self, is_up: impl Fn(ProcessId) -> bool) -> Step {
        let n = self.peers.len();
        let up = self.topology.processes().filter(|&id| is_up(id)).count();
        if self.settings().require_majority && self.formed && 2 * up <= n {
            return Err(Fence::Minority { up, n }.into());
        }
        Ok(())
    }

    /// Nobody is suspected before the cluster has formed: it may just not have been started yet.
    pub(super) fn watch_peers(&mut self, last_tick: Duration) -> Step {
        if !self.formed {
            return Ok(());
        }
        for id in self.other_ids() {
            let peer = &mut self.peers[id.index()];
            if peer.is_up()
                && let Some(reason) = peer.watch(self.now, &self.host.config.settings)
            {
                self.suspect(id, reason)?;
            }
        }
        while self.detector.poll_timeout() <= self.now {
            // The detector allows for late calls, which the engine's clock has already done.
            let on_time = self.detector.poll_timeout().max(last_tick);
            self.detector.handle_timeout(on_time);
            let view = self.detector.view();
            let failed = |peer: &&Peer| peer.is_up() && view.get(peer.id()).crashed;
            for id in self
                .others()
                .filter(failed)
                .map(Peer::id)
                .collect::<Vec<_>>()
            {
                self.suspect(id, "it has answered no test for the failure timeout")?;
            }
            self.run_detector()?;
        }
        Ok(())
    }

    fn form(&mut self) {
        if !std::mem::replace(&mut self.formed, true) {
            self.revision += 1;
            self.tell_all();
        }
    }

    /// Starts the core once the node has met, or given up on, every peer.
    pub(super) fn start_if_ready(&mut self) -> Step {
        if self.core.is_some() {
            return Ok(());
        }
        let (n, settings) = (self.peers.len(), self.settings());
        let present = 1 + self
            .others()
            .filter(|peer| peer.met && peer.is_up())
            .count();
        let waited_enough = settings
            .startup_timeout
            .is_some_and(|limit| self.now >= limit);
        if present == n || (waited_enough && (2 * present > n || !settings.require_majority)) {
            self.form();
        }
        // Hearsay of a crash is not enough: that id may have restarted too, and of two newcomers
        // the later must know the earlier.
        let settled = |peer: &Peer| peer.met || (!peer.is_up() && peer.dialler.tried);
        if self.formed && self.others().all(settled) {
            self.check_majority()?;
            self.start_core()?;
        }
        Ok(())
    }
}
