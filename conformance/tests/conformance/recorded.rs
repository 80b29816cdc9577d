//! The validator, on the core's recordings and on ones that have been tampered with.

use vcube_conformance::{RecordingError, RecordingReport, validate_recordings};
use vcube_proto::Guarantee;

use crate::cluster::Cluster;

pub fn validate(files: &[impl AsRef<[u8]>]) -> Result<RecordingReport, RecordingError> {
    let folder = tempfile::tempdir().unwrap();
    let write = |(id, text)| {
        let path = folder.path().join(format!("{id}.jsonl"));
        std::fs::write(&path, text).unwrap();
        path
    };
    validate_recordings(&files.iter().enumerate().map(write).collect::<Vec<_>>())
}

/// The kind of error, the file and line, and the reason.
fn refusal(files: &[impl AsRef<[u8]>]) -> String {
    let (kind, at, reason) = match validate(files) {
        Err(RecordingError::Forbidden { at, reason }) => ("forbidden", at, reason),
        Err(RecordingError::Malformed { at, reason }) => ("malformed", at, reason),
        other => return format!("{other:?}"),
    };
    format!(
        "{kind} {}:{} {reason}",
        at.path.file_stem().unwrap().display(),
        at.line
    )
}

const SOURCE: &str = r#"{"format":"vcube-recording","version":1,"protocol":"reliable","n":2,"process":[0,0]}
{"step":"broadcast","message":[0,0,1],"payloads":{"first":1,"count":2,"digest":"a"},"delivers":[[0,0,1]],"sends":[{"tree":[0,0,1],"to":[1,0]}]}
{"step":"ack","from":[1,0],"message":[0,0,1],"complete":true}
{"step":"broadcast","message":[0,0,2],"payloads":{"first":3,"count":1,"digest":"b"},"delivers":[[0,0,2]],"sends":[{"tree":[0,0,2],"to":[1,0]}]}
"#;
const LEAF: &str = r#"{"format":"vcube-recording","version":1,"protocol":"reliable","n":2,"process":[1,0]}
{"step":"tree","from":[0,0],"message":[0,0,1],"payloads":{"first":1,"count":2,"digest":"a"},"delivers":[[0,0,1]],"sends":[{"ack":[0,0,1],"to":[0,0]}]}
{"step":"tree","from":[0,0],"message":[0,0,2],"payloads":{"first":3,"count":1,"digest":"b"},"delivers":[[0,0,2]],"sends":[{"ack":[0,0,2],"to":[0,0]}]}
"#;

fn lines(text: &str, order: &[usize]) -> String {
    order
        .iter()
        .map(|&line| format!("{}\n", text.lines().nth(line - 1).unwrap()))
        .collect()
}

#[track_caller]
fn assert_refused(files: &[&str], place: &str, reason: &str) {
    let refusal = refusal(files);
    assert!(
        refusal.starts_with(place) && refusal.contains(reason),
        "{refusal}"
    );
}

#[test]
fn a_busy_cluster_with_kills_and_restarts_passes() {
    for (n, guarantee, steps) in [
        (5, Guarantee::BestEffort, 20_000),
        (16, Guarantee::Reliable, 100_000),
    ] {
        let cluster = Cluster::run(n, guarantee, steps, 30, 1);
        let report = validate(&cluster.files).unwrap();
        assert!(
            cluster.restarts >= 5 && report.broadcasts > 2000,
            "{report:?}"
        );
        assert_eq!(report.lives, n as usize + cluster.restarts);
        assert_eq!(
            (report.cut_lines, report.unmatched_receipts),
            (cluster.kills, 0)
        );
    }
}

#[test]
fn the_largest_cluster_passes_and_a_missing_resend_in_it_does_not() {
    let cluster = Cluster::run(1024, Guarantee::Reliable, 6000, 4, 1).finish();
    let (all, live) = (cluster.files.concat(), cluster.live());
    // A cut line needs a header after it, which the next process's log provides.
    let report = validate(&[&all]).unwrap();
    assert!(report.is_finished() && report.live == live, "{report:?}");
    assert!(report.deliveries > 2000 && live < 1024, "{report:?}");

    let sends = (0..10).map(|s| format!(r#"{{"tree":[0,0,1],"to":[{},0]}}"#, 1 << s));
    let source = lines(SOURCE, &[1, 2])
        .replace(r#""n":2"#, r#""n":1024"#)
        .replace(
            r#"{"tree":[0,0,1],"to":[1,0]}"#,
            &sends.collect::<Vec<_>>().join(","),
        );
    assert_refused(
        &[&(source + r#"{"step":"crash","process":[512,0]}"#)],
        "forbidden 0:3",
        "it sends nothing, and the model sends [TREE 0:1 to 513]",
    );
}

#[test]
fn dropping_any_effect_of_any_step_is_caught_at_that_step() {
    let files = Cluster::run(4, Guarantee::Reliable, 150, 4, 2).files;
    let mut tampered = 0;
    for (id, file) in files.iter().enumerate() {
        for field in ["\"sends\"", "\"delivers\"", "\"complete\":true}\n"] {
            for (start, _) in file.match_indices(field) {
                let mut files = files.clone();
                files[id].insert(start + 1, '_');
                let line = file[..start].split('\n').count();
                let refusal = refusal(&files);
                assert!(
                    refusal.starts_with(&format!("forbidden {id}:{line} ")),
                    "{refusal}"
                );
                tampered += 1;
            }
        }
    }
    assert!(tampered > 100, "{tampered}");
}

#[test]
fn a_step_that_differs_from_the_models_is_named() {
    for (old, new, place, reason) in [
        (
            r#""tree":[0,0,1],"to":[1,0]"#,
            r#""tree":[0,0,1],"to":[1,1]"#,
            "0:2",
            "it sends [TREE 0:1 to 1#1], and the model sends [TREE 0:1 to 1]",
        ),
        (
            r#""message":[0,0,2]"#,
            r#""message":[0,0,3]"#,
            "0:4",
            "its next message is 0:2",
        ),
        (
            r#""first":3"#,
            r#""first":4"#,
            "0:4",
            "start at 4, where 3 is due",
        ),
        (
            r#""digest":"b""#,
            r#""digest":"c""#,
            "1:3",
            "other payloads",
        ),
        (
            r#""message":[0,0,2]"#,
            r#""message":[0,0,2],"roster":[[1,1]]"#,
            "0:4",
            "roster",
        ),
        (
            r#""a"}"#,
            r#""a"},"complete":true"#,
            "0:2",
            "reports a completion",
        ),
        (
            r#""step":"ack""#,
            r#""step":"crash","process":[0,0]"#,
            "0:3",
            "takes no more steps",
        ),
        (
            r#""n":2"#,
            r#""n":2,"roster":[[1,1]]"#,
            "0:1",
            "is a founder",
        ),
    ] {
        assert_refused(
            &[&SOURCE.replace(old, new), LEAF],
            &format!("forbidden {place}"),
            reason,
        );
    }
    assert_refused(
        &[&lines(SOURCE, &[1, 2, 4]), LEAF],
        "forbidden 0:3",
        "still awaits an ACK",
    );
    assert_refused(
        &[&lines(LEAF, &[1, 3])],
        "forbidden 0:2",
        "message 1 is due first",
    );
}

#[test]
fn each_receipt_needs_a_send_that_can_come_before_it() {
    assert_refused(
        &[&lines(SOURCE, &[1, 2, 3]), LEAF],
        "forbidden 1:3",
        "never sends it",
    );
    assert_refused(
        &[&lines(SOURCE, &[1, 2, 3, 3]), &lines(LEAF, &[1, 2])],
        "forbidden 0:4",
        "that many times",
    );
    assert_refused(
        &[&lines(SOURCE, &[1, 3, 2]), LEAF],
        "forbidden 0:2",
        "as a result of this step",
    );
    assert_eq!(validate(&[LEAF]).unwrap().unmatched_receipts, 2);
}

#[test]
fn incarnations_must_rise() {
    let header = lines(LEAF, &[1]);
    let stepped_back = header.replace("[1,0]", "[1,9]") + &header.replace("[1,0]", "[1,8]");
    assert_refused(&[&stepped_back], "forbidden 0:2", "must rise");
    assert_refused(&[LEAF, LEAF], "malformed 1:1", "also recorded at");
}

#[test]
fn a_file_may_be_cut_anywhere() {
    for end in 0..LEAF.len() {
        let restarted = LEAF[..end].to_owned() + &lines(LEAF, &[1]).replace("[1,0]", "[1,1]");
        for leaf in [&LEAF[..end], &restarted] {
            let whole_steps = LEAF[..end + 1].matches("]}\n").count().saturating_sub(1);
            match validate(&[leaf]) {
                Err(RecordingError::Empty) => assert!(!leaf.contains('}')),
                report => assert_eq!(report.unwrap().steps, whole_steps),
            }
        }
    }
}

#[test]
fn ordinary_variations_change_nothing() {
    let expected = validate(&[SOURCE, LEAF]).unwrap();
    assert_eq!(
        (expected.steps, expected.broadcasts, expected.deliveries),
        (5, 2, 4)
    );
    let utf16: Vec<_> = LEAF.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let edited = SOURCE
        .replace('\n', " \r\n\r\n")
        .replace("reliable", "Reliable");
    let edited = format!(
        "\u{FEFF}{}",
        edited.replace(
            r#""step":"ack""#,
            r#""time": 1.5, "sends": null, "step": "ACK""#
        )
    );
    assert_eq!(
        validate(&[&utf16[..], edited.as_bytes(), b""]).unwrap(),
        expected
    );
}

#[test]
fn a_damaged_file_is_refused_with_its_line() {
    for (old, new, line, reason) in [
        (
            r#""version":1,"protocol":"reliable""#,
            r#""version":4,"process":"x""#,
            1,
            "format version 4",
        ),
        ("vcube-recording", "other", 1, "format is"),
        ("reliable", "tree", 1, "not best-effort or reliable"),
        (r#""n":2"#, r#""n":1025"#, 1, "from 2 to 1024"),
        ("[1,0]", "[2,0]", 1, "no process 2"),
        ("[1,0]", "[1,9223372036854775808]", 1, "over the limit"),
        (r#""from":[0,0],"#, "", 2, "has no `from`"),
        (r#""count":2"#, r#""count":0"#, 2, "has no `payloads`"),
        (r#""count":2"#, r#""count":-1"#, 2, "in `payloads.count`: "),
        (r#""n":2"#, r#""n":"2""#, 1, "in `n`: "),
        (r#""version":1"#, r#""version":"1""#, 1, "in `version`: "),
        (r#""version":1,"#, "", 1, "missing field `version`"),
        (r#""to":[0,0]"#, r#""to":0"#, 2, "in `sends[0].to`: "),
        (
            r#""from":[0,0]"#,
            r#""from":[7,0]"#,
            2,
            "in `from`: there is no",
        ),
        (
            r#""delivers":[[0"#,
            r#""delivers":[[7"#,
            2,
            "in `delivers`: ",
        ),
        (
            r#""step":"tree""#,
            r#""step":"\u001b""#,
            2,
            r#"step is "\u{1b}""#,
        ),
        (r#""step":"tree","#, "", 2, "no `step`"),
        (r#""ack":[0,0,1],"#, "", 2, "either `tree` or `ack`"),
        (r#"[0,0,1],"to":[0,0]}]}"#, "[0", 2, "cut short"),
        (r#"{"step""#, "step", 2, "not a JSON object"),
    ] {
        assert_refused(
            &[&LEAF.replace(old, new)],
            &format!("malformed 0:{line}"),
            reason,
        );
    }
    assert_refused(
        &[&lines(LEAF, &[2])],
        "malformed 0:1",
        "starts with a header",
    );
    assert_refused(
        &[SOURCE, &LEAF.replace(r#""n":2"#, r#""n":3"#)],
        "malformed 1:1",
        "n=3",
    );
    assert_refused(&[&"{".repeat(2 << 20)], "malformed 0:1", "over the limit");
    assert!(matches!(validate(&[""]), Err(RecordingError::Empty)));
}
