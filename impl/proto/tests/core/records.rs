//! A healer's lines of a recording.

use std::sync::Arc;

use vcube_proto::healing::{Config, Healer, Holders, Output, Packet};
use vcube_proto::{BatchSeq, ProcessId};

use crate::support::*;

fn recording(tune: impl FnOnce(&mut Config)) -> Healer {
    let mut config = Config::default();
    config.broadcast.record = true;
    tune(&mut config);
    Healer::new(cube(2), founder(0), config).unwrap()
}

fn lines(healer: &mut Healer) -> Vec<String> {
    let line = |output| match output {
        Output::Record(record) => Some(record.to_string()),
        _ => None,
    };
    outputs(healer).into_iter().filter_map(line).collect()
}

#[test]
fn the_version_is_3_only_for_a_setting_that_version_2_lacks() {
    let header = |tune| lines(&mut recording(tune)).remove(0);
    let tunes: [fn(&mut Config); 5] = [
        |_| (),
        |it| it.durable = true,
        |it| it.brief_haves = true,
        |it| it.max_ids = 4,
        |it| it.lag_bytes = 1,
    ];
    for (tune, version) in tunes.into_iter().zip([2, 3, 3, 3, 3]) {
        let header = header(tune);
        assert!(
            header.contains(&format!(r#""version":{version},"#)),
            "{header}"
        );
    }
}

#[test]
fn a_line_has_the_packets_contents_and_the_number_of_the_steps_write() {
    let mut healer = recording(|it| it.durable = true);
    healer.broadcast("x".into()).unwrap();
    outputs(&mut healer);
    let (message, stable) = (Arc::new(message(founder(1), 1, &[])), BatchSeq(0));
    let ack = Packet::Ack {
        message: id(founder(0), 1),
        lives: Default::default(),
        holders: Holders::default(),
    };
    for packet in [Packet::Tree { message, stable }, ack] {
        healer.handle_packet(founder(1), packet).unwrap();
    }
    let lines = lines(&mut healer);
    let start = r#"{"step":"tree","message":[1,0,1],"from":[1,0],"stable":0,"delivers":[{"#;
    assert!(lines[0].starts_with(start), "{}", lines[0]);
    // The start and the broadcast were the first two.
    assert!(
        lines[0].ends_with(r#""to":[1,0]}],"write":3}"#),
        "{}",
        lines[0]
    );
    let end = r#"{"step":"ack","message":[0,0,1],"from":[1,0],"complete":true,"reach":1}"#;
    assert_eq!(lines[1..], [end]);
}

#[test]
fn a_comparison_is_brief_only_if_its_have_leaves_a_stream_out() {
    let mut healer = recording(|it| it.brief_haves = true);
    let (message, stable) = (Arc::new(message(founder(1), 1, &[])), BatchSeq(0));
    (healer.handle_packet(founder(1), Packet::Tree { message, stable })).unwrap();
    healer.compare(ProcessId(1));
    let whole = lines(&mut healer).pop().unwrap();
    let is_compare = whole.starts_with(r#"{"step":"compare""#);
    assert!(is_compare && !whole.contains("brief"), "{whole}");

    healer.broadcast("x".into()).unwrap();
    healer.compare(ProcessId(1));
    let brief = lines(&mut healer).pop().unwrap();
    assert!(
        brief.contains(r#""brief":true,"sources":[[0,0]]"#),
        "{brief}"
    );
}
