//! The validator of recordings, on those of whole nodes. They hold the steps that a reboot undoes.

use std::collections::BTreeMap;

use vcube_model::{Instance, Protocol};

use super::follower::Follower;
use super::network::Trouble;
use super::scenario::Scenario;
use super::upset::Upset;
use crate::random::{RandomOptions, traffic, vary_cluster};
use crate::{RecordingError, RecordingReport, validate_recordings};

fn record(instance: &Instance, scenario: &Scenario) -> BTreeMap<usize, String> {
    let model = super::model(instance, None).unwrap();
    let mut network = scenario.network(&model);
    (scenario.play(&model, &mut network, &mut Follower::new(&model))).unwrap();
    network.recordings
}

fn validate(recordings: &BTreeMap<usize, String>) -> Result<RecordingReport, RecordingError> {
    let folder = tempfile::tempdir().unwrap();
    let write = |(host, text): (&usize, &String)| {
        let path = folder.path().join(format!("{host}.jsonl"));
        std::fs::write(&path, text).unwrap();
        path
    };
    validate_recordings(&Vec::from_iter(recordings.iter().map(write)))
}

#[test]
fn random_runs_leave_finished_recordings() {
    let mut all = String::new();
    for case in 0..300 {
        let rng = &mut RandomOptions::default().rng(case);
        let mut instance = traffic(3 + case % 3, rng);
        vary_cluster(&mut instance, rng);
        let recordings = record(&instance, &Scenario::random(&instance, rng));
        match validate(&recordings) {
            Ok(report) => assert_eq!(report.outstanding, [], "case {case}"),
            Err(error) => panic!("case {case}: {error}"),
        }
        all.extend(recordings.into_values());
    }
    let retired = format!(",{}]", u64::MAX);
    for word in [
        "resumes",
        "sideline",
        "readmit",
        "brief",
        r#""version":2"#,
        &retired,
    ] {
        assert!(all.contains(word), "{word}");
    }
}

/// Node 1 delivers and acknowledges a message that its disk never gets.
fn with_a_lost_write() -> BTreeMap<usize, String> {
    let mut instance = Instance::new(Protocol::Reliable, 2);
    (instance.reboots, instance.messages) = (1, 2);
    let slow = Upset::Lasting(Trouble::SlowDisk(1), 20);
    let scenario = Scenario {
        upsets: vec![(15, slow), (30, Upset::Reboot(1, 2))],
        pace: 10,
        ..Scenario::default()
    };
    record(&instance, &scenario)
}

#[test]
fn the_steps_that_a_reboot_undoes_do_not_count() {
    let recordings = with_a_lost_write();
    assert_eq!(recordings[&1].matches(r#""delivers""#).count(), 3);
    let report = validate(&recordings).unwrap();
    assert_eq!(
        (report.lives, report.deliveries, report.is_finished()),
        (2, 4, true)
    );
}

#[test]
fn a_disk_that_is_not_what_the_recording_says_is_refused() {
    for (honest, forged, cause) in [
        (r#""resumes":2"#, r#""resumes":1"#, "write 2 is due"),
        (r#""resumes":2"#, r#""resumes":3"#, "write 4 is due"),
        (r#""resumes":2"#, r#""resumes":9"#, "has writes 1 to 3"),
        (r#","resumes":2"#, "", "is also recorded"),
        (r#","durable":true}"#, "}", "lacks its earlier boots"),
    ] {
        let mut recordings = with_a_lost_write();
        assert!(recordings[&1].contains(honest), "{}", recordings[&1]);
        recordings.insert(1, recordings[&1].replace(honest, forged));
        let error = validate(&recordings).unwrap_err().to_string();
        assert!(error.contains(cause), "{forged}: {error}");
    }
}

#[test]
fn an_acknowledgement_that_left_before_its_sync_is_refused() {
    let mut recordings = with_a_lost_write();
    let header = recordings[&1].lines().next().unwrap().to_owned();
    let undone = header.replace('}', r#","resumes":1}"#);
    recordings.get_mut(&1).unwrap().push_str(&undone);
    let error = validate(&recordings).unwrap_err().to_string();
    assert!(error.contains("1 has not sent one"), "{error}");
}
