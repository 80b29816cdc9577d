//! The production failure detector at every process, for every algorithm.
//!
//! A test or a reply takes t_s + t_t + t_r, and neither waits for the broadcast nor delays it.

use std::collections::{BTreeMap, VecDeque};

use vcube_proto::{
    Detector, DetectorAction, DetectorConfig, Identity, Notice, Probe, ProcessId, Roster, Topology,
    View,
};

use crate::network::Lane;
use crate::{Params, Time};

struct Tester {
    identity: Identity,
    detector: Detector,
    /// When its timer rings. Other entries for it in the timetable are stale.
    alarm: Time,
}

pub(crate) struct Detection {
    topology: Topology,
    config: DetectorConfig,
    testers: Vec<Option<Tester>>,
    timetable: BTreeMap<Time, Vec<ProcessId>>,
    probes: Lane<(Identity, ProcessId, Probe)>,
    /// Who has learned what, and has yet to tell its algorithm.
    pub notices: VecDeque<(ProcessId, Notice)>,
    pub tests: u64,
}

impl Detection {
    /// Every founder's first round is at time 0.
    pub fn new(params: &Params) -> Self {
        let topology = params.topology();
        let timeout = params.test_timeout().duration();
        let config = DetectorConfig::new(params.interval.duration(), timeout);
        let tester = |id| {
            let detector = Detector::new(topology, id, config, Time::ZERO.duration());
            Some(Tester {
                identity: Identity::founder(id),
                detector: detector.expect("the parameters have been checked"),
                alarm: Time::ZERO,
            })
        };
        Self {
            topology,
            config,
            testers: topology.processes().map(tester).collect(),
            timetable: [(Time::ZERO, topology.processes().collect())].into(),
            probes: Lane::new(params.hop()),
            notices: VecDeque::new(),
            tests: 0,
        }
    }

    pub fn crash(&mut self, id: ProcessId) {
        self.testers[id.index()] = None;
    }

    pub fn restart(&mut self, now: Time, me: Identity, roster: &Roster) {
        let detector = Detector::rejoin(self.topology, me, roster, self.config, now.duration());
        self.testers[me.id.index()] = Some(Tester {
            identity: me,
            detector: detector.expect("the incarnation is the latest"),
            alarm: now,
        });
        self.timetable.entry(now).or_default().push(me.id);
    }

    /// Passes on what the algorithm at `id` has learned.
    pub fn tell(&mut self, now: Time, id: ProcessId, notice: Notice) {
        if let Some(tester) = &mut self.testers[id.index()] {
            let result = tester.detector.handle_notice(notice);
            result.expect("the notice is of a process in the topology");
            self.act(now, id);
        }
    }

    pub fn next_time(&self) -> Time {
        let alarm = self.timetable.keys().next().copied();
        alarm.unwrap_or(Time::NEVER).min(self.probes.next_time())
    }

    /// Hands over the probes that are due, and then rings the timers.
    pub fn advance(&mut self, now: Time) {
        while let Some((from, to, probe)) = self.probes.pop_due(now) {
            if let Some(tester) = &mut self.testers[to.index()] {
                let result = tester.detector.handle_probe(from, probe);
                result.expect("the probe is from another detector");
                self.act(now, to);
            }
        }
        for id in self.timetable.remove(&now).unwrap_or_default() {
            let tester = self.testers[id.index()].as_mut();
            if let Some(tester) = tester.filter(|tester| tester.alarm == now) {
                tester.detector.handle_timeout(now.duration());
                // Only a new round brings a deadline forward, so no other call needs a new alarm.
                tester.alarm = Time::from_duration(tester.detector.poll_timeout());
                self.timetable.entry(tester.alarm).or_default().push(id);
                self.act(now, id);
            }
        }
    }

    /// A live process that has more to learn of `truth`, or whose view differs from another's.
    ///
    /// An incarnation can come and go unseen, so of an id that is down any crash will do.
    pub fn unaware(&self, truth: &View) -> Option<Identity> {
        let mut testers = self.testers.iter().flatten();
        let first = testers.next()?;
        let view = first.detector.view();
        let knows = |fact: Notice| {
            let known = view.get(fact.process.id);
            known == fact || (known.crashed && fact.crashed)
        };
        if !truth.iter().all(knows) {
            return Some(first.identity);
        }
        let other = testers.find(|tester| tester.detector.view() != view)?;
        Some(other.identity)
    }

    fn act(&mut self, now: Time, id: ProcessId) {
        let Some(tester) = &mut self.testers[id.index()] else {
            return;
        };
        while let Some(action) = tester.detector.poll_action() {
            match action {
                DetectorAction::Send { to, probe } => {
                    self.tests += u64::from(matches!(probe, Probe::Test));
                    self.probes.push(now, (tester.identity, to, probe));
                }
                DetectorAction::ViewChanged(notice) => self.notices.push_back((id, notice)),
                DetectorAction::Suspected => {
                    let notice = Notice::crashed(tester.identity);
                    self.notices.push_back((id, notice));
                }
                _ => {}
            }
        }
    }
}
