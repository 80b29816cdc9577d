//! Whom the detector tests, and what it makes of replies, silence and pauses.

use std::iter;
use std::time::Duration;

use proptest::prelude::*;
use vcube_proto::*;

use crate::support::*;

fn at(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// A detector that tests every 10 s and waits 25 s.
fn detector(n: u32, id: u32) -> Detector {
    let config = DetectorConfig::new(at(10), at(25));
    Detector::new(cube(n), ProcessId(id), config, at(0)).unwrap()
}

fn drain(detector: &mut Detector) -> Vec<DetectorAction> {
    iter::from_fn(|| detector.poll_action()).collect()
}

/// Calls the timer on time until it reports something other than a test, and says when.
fn next_news(detector: &mut Detector) -> (Duration, DetectorAction) {
    for _ in 0..100 {
        let now = detector.poll_timeout();
        detector.handle_timeout(now);
        let is_news = |action: &_| !matches!(action, DetectorAction::Send { .. });
        if let Some(news) = drain(detector).into_iter().find(is_news) {
            return (now, news);
        }
    }
    panic!("the detector noticed nothing");
}

fn crash_of(process: Identity) -> DetectorAction {
    DetectorAction::ViewChanged(Notice::crashed(process))
}

fn reply(notices: &[Notice]) -> Probe {
    Probe::Reply(notices.iter().copied().collect())
}

#[test]
fn silence_counts_from_the_first_unanswered_test() {
    assert_eq!(
        next_news(&mut detector(2, 0)),
        (at(25), crash_of(founder(1)))
    );
}

#[test]
fn a_reply_or_other_traffic_passes_the_test() {
    let mut replied = detector(2, 0);
    replied.handle_timeout(at(0));
    let mut heard = replied.clone();
    replied.handle_probe(founder(1), reply(&[])).unwrap();
    heard.heard_from(founder(1));
    assert_eq!(replied, heard);
    assert_eq!(next_news(&mut heard), (at(35), crash_of(founder(1))));
}

#[test]
fn a_pause_of_the_tester_is_not_held_against_the_tested() {
    let mut detector = detector(2, 0);
    detector.handle_timeout(at(0));
    detector.handle_timeout(at(1010));
    assert_eq!(next_news(&mut detector), (at(1025), crash_of(founder(1))));
}

#[test]
fn a_test_of_an_earlier_life_does_not_condemn_the_next() {
    let mut detector = detector(2, 0);
    detector.handle_timeout(at(0));
    detector.handle_notice(Notice::alive(life(1, 4))).unwrap();
    drain(&mut detector);
    detector.handle_probe(founder(1), reply(&[])).unwrap();
    assert_eq!(next_news(&mut detector), (at(35), crash_of(life(1, 4))));
}

#[test]
fn higher_counters_are_copied_and_a_reply_shows_a_restart() {
    let mut detector = detector(4, 0);
    let known = [Notice::crashed(founder(1)), Notice::alive(life(2, 5))];
    known
        .iter()
        .for_each(|&notice| detector.handle_notice(notice).unwrap());
    drain(&mut detector);
    let theirs = reply(&[Notice::crashed(life(2, 4)), Notice::crashed(founder(3))]);
    detector.handle_probe(life(1, 9), theirs).unwrap();
    let restart = DetectorAction::ViewChanged(Notice::alive(life(1, 9)));
    assert_eq!(drain(&mut detector), [restart, crash_of(founder(3))]);
}

#[test]
fn a_suspect_is_told_so_and_not_believed() {
    let (mut judge, mut suspect) = (detector(4, 0), detector(4, 1));
    judge.handle_notice(Notice::crashed(founder(1))).unwrap();
    drain(&mut judge);
    let accusation = reply(&[Notice::crashed(founder(0)), Notice::crashed(founder(2))]);
    judge.handle_probe(founder(1), accusation).unwrap();
    judge.handle_probe(founder(1), Probe::Test).unwrap();
    let [DetectorAction::Send { probe, .. }] = &drain(&mut judge)[..] else {
        panic!("the judge should only reply");
    };
    suspect.handle_probe(founder(0), probe.clone()).unwrap();
    suspect.handle_probe(founder(0), Probe::Test).unwrap();
    suspect.handle_timeout(at(0));
    assert_eq!(drain(&mut suspect), [DetectorAction::Suspected]);
}

#[test]
fn bad_input_is_refused_whole() {
    let mut detector = detector(4, 0);
    let before = detector.clone();
    let unknown = Err(Error::UnknownProcess {
        id: ProcessId(4),
        n: 4,
    });
    let partly_bad = reply(&[Notice::crashed(founder(2)), Notice::crashed(founder(4))]);
    assert_eq!(detector.handle_probe(founder(1), partly_bad), unknown);
    assert_eq!(detector.handle_probe(founder(4), Probe::Test), unknown);
    assert_eq!(detector.handle_notice(Notice::crashed(founder(4))), unknown);
    assert_eq!(
        detector.handle_probe(founder(0), Probe::Test),
        Err(Error::OwnId(ProcessId(0)))
    );
    assert_eq!(detector, before);
    for (interval, timeout) in [(0, 1), (1, 0)] {
        let config = DetectorConfig::new(at(interval), at(timeout));
        assert_eq!(
            Detector::new(cube(4), ProcessId(0), config, at(0)),
            Err(Error::ZeroDuration)
        );
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn it_tests_those_whose_first_live_member_it_is(n in 2..70u32, me: u32, crashed: Vec<u32>) {
        let (topology, me) = (cube(n), ProcessId(me % n));
        let mut detector = detector(n, me.0);
        for id in crashed.iter().map(|id| id % n).filter(|&id| id != me.0) {
            detector.handle_notice(Notice::crashed(founder(id)))?;
        }
        detector.handle_timeout(at(0));
        let mut tested = Vec::new();
        for action in drain(&mut detector) {
            if let DetectorAction::Send { to, .. } = action {
                tested.push(to);
            }
        }
        tested.sort();
        let is_live = |&id: &ProcessId| !detector.view().get(id).crashed;
        let expected = topology.processes().filter(|&j| {
            topology.clusters().any(|s| topology.members(j, s).find(is_live) == Some(me))
        });
        prop_assert_eq!(tested, expected.collect::<Vec<_>>());
    }
}
