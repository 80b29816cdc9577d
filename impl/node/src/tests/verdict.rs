//! Judges a simulated run by what the applications saw.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use super::simulation::{Cluster, Life, payload};
use crate::{Event, Guarantee, Identity, OnGap};

impl Life {
    pub fn joined_at(&self) -> Option<Duration> {
        let joined = self
            .events
            .iter()
            .find(|(_, event)| matches!(event, Event::Joined(_)));
        joined.map(|&(at, _)| at)
    }

    pub fn saw(&self, wanted: &Event) -> bool {
        self.events.iter().any(|(_, event)| event == wanted)
    }
}

impl Cluster {
    /// What a life delivered from each source. It must start where it said, and skip nothing unsaid.
    pub fn delivered(&self, life: &Life) -> BTreeMap<Identity, Range<u64>> {
        let (me, mut streams) = (life.identity(), BTreeMap::new());
        for (_, event) in &life.events {
            match event {
                Event::StreamStart { source, first } => {
                    assert!(
                        !me.is_founder() || first.0 == 1,
                        "{me} joins {source} at {first}"
                    );
                    let earlier = streams.insert(*source, first.0..first.0);
                    assert_eq!(earlier, None, "{me} starts {source} twice");
                }
                Event::Delivery(delivery) => {
                    let (source, seq) = (delivery.source, delivery.seq);
                    let range = streams.get_mut(&source).expect("the start comes first");
                    assert_eq!(
                        seq.0, range.end,
                        "{me} has a gap or duplicate from {source}"
                    );
                    let size = self.plan(source.id).size;
                    assert!(delivery.payload == payload(source.id, seq, size));
                    range.end += 1;
                }
                Event::Gap {
                    source,
                    first,
                    last,
                } => {
                    assert_eq!(self.settings.on_gap, OnGap::Skip);
                    let range = streams.get_mut(source).expect("the start comes first");
                    assert!(
                        first.0 == range.end && last >= first,
                        "{me}: {event:?} after {range:?}"
                    );
                    range.end = last.0 + 1;
                }
                _ => {}
            }
        }
        streams
    }

    /// Checks every guarantee, on a run that has settled.
    pub fn judge(&self) {
        let lives = self.lives();
        let delivered: Vec<_> = lives.iter().map(|life| self.delivered(life)).collect();
        let running = || {
            lives
                .iter()
                .zip(&delivered)
                .filter(|(life, _)| life.is_running())
        };
        assert!(running().next().is_some(), "no node is left");
        // A life that never joined has sent nothing, and may have shared its number.
        for source in lives.iter().filter(|life| life.joined_at().is_some()) {
            let (who, complete) = (
                source.identity(),
                source.node.status().metrics.broadcasts_completed,
            );
            let seen = running().filter_map(|(_, streams)| streams.get(&who));
            let agreed = seen.map(|range| range.end - 1).max().unwrap_or(0);
            assert!(
                agreed <= source.sent.len() as u64,
                "{who} never sent {agreed}"
            );
            let owed = match self.settings.guarantee {
                // What it sent while it was cut off has died with it.
                _ if self.was_split && !source.is_running() => agreed,
                Guarantee::Reliable => agreed.max(complete),
                Guarantee::BestEffort => complete,
            };
            for (life, streams) in running() {
                let me = life.identity();
                let since = if me.is_founder() {
                    Duration::ZERO
                } else {
                    life.joined_at().unwrap()
                };
                let excused = source.sent.iter().filter(|&&at| at < since).count() as u64;
                let got = streams.get(&who).cloned().unwrap_or(0..0);
                let missing = (excused + 1..=owed).find(|seq| !got.contains(seq));
                assert_eq!(missing, None, "{me} has only {got:?} from {who}");
            }
        }
        self.judge_reach();
        self.judge_recordings();
        let mut latest = BTreeMap::new();
        for life in lives.iter().filter(|life| life.joined_at().is_some()) {
            let me = life.identity();
            assert!(
                latest.insert(me.id, me) < Some(me),
                "the incarnation of {me} did not rise"
            );
        }
    }

    /// The model allows every step, and the run has come to rest with nothing outstanding.
    pub fn judge_recordings(&self) {
        let report = vcube_conformance::validate_recordings(&self.recordings()).unwrap();
        assert!(
            report.is_finished() && report.unmatched_receipts == 0,
            "{report:#?}"
        );
    }

    /// No count is of more lives than have delivered the payload in the end.
    fn judge_reach(&self) {
        let lives = self.lives();
        // A life that ends takes with it the events that its application had not read.
        let ended = lives.iter().filter(|life| !life.is_running()).count();
        let running = lives.iter().filter(|life| life.is_running());
        let delivered: Vec<_> = running.map(|life| self.delivered(life)).collect();
        for source in lives.iter() {
            let who = source.identity();
            let ranges: Vec<_> = delivered.iter().filter_map(|all| all.get(&who)).collect();
            for (seq, &(_, count)) in (1..).zip(&source.reached) {
                let holders = ranges.iter().filter(|range| range.contains(&seq)).count();
                assert!(count <= holders + ended, "{who} counts {count} for {seq}");
            }
        }
    }

    /// Every node runs and holds every other to be up, and its events have said so.
    pub fn assert_whole(&self) {
        self.assert_nobody_stopped();
        for id in 0..self.size() {
            let life = self.life(id);
            let mut up = BTreeMap::new();
            for (_, event) in &life.events {
                match event {
                    Event::PeerUp(peer) => assert_eq!(up.insert(peer.id, *peer), None),
                    Event::PeerDown(peer) => assert_eq!(up.remove(&peer.id), Some(*peer)),
                    _ => {}
                }
            }
            let others = (0..self.size()).filter(|&other| other != id);
            let expected: Vec<_> = others.map(|other| self.life(other).identity()).collect();
            assert_eq!(Vec::from_iter(up.into_values()), expected, "at node {id}");
        }
    }

    pub fn assert_nobody_stopped(&self) {
        for life in self.lives().iter() {
            assert!(
                life.end.is_none(),
                "{} stopped: {:?}",
                life.identity(),
                life.end
            );
        }
    }
}
