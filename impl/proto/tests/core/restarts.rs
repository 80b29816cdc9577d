//! Joining again as a new incarnation, and the recording of it.

use vcube_proto::*;

use crate::support::*;

fn newcomer(n: u32, me: Identity, config: Config) -> Broadcaster {
    Broadcaster::rejoin(cube(n), me, &Roster::default(), config).unwrap()
}

#[test]
fn a_restart_needs_the_highest_incarnation() {
    let roster = [life(1, 5)].into_iter().collect();
    let rejoin = |me| Broadcaster::rejoin(cube(2), me, &roster, Config::default()).err();
    assert_eq!(rejoin(founder(1)), Some(Error::NotARestart(ProcessId(1))));
    assert_eq!(rejoin(life(1, 4)), Some(Error::Suspected(life(1, 4))));
    assert_eq!(rejoin(life(1, 5)), None);
}

#[test]
fn payloads_wait_for_the_join() {
    let me = life(1, 7);
    let mut core = newcomer(2, me, Config::default());
    core.broadcast("x".into()).unwrap();
    assert_eq!(receivers(&actions(&mut core)), [founder(0)]);
    let after = receive(&mut core, founder(0), Packet::Ack(id(me, 0)));
    assert_eq!(after[0], Action::Joined);
    assert!(after.contains(&Action::Deliver(message(me, 1, &[me]).into())));
}

#[test]
fn a_newcomer_is_told_where_a_stream_starts() {
    let (me, source) = (life(1, 7), founder(0));
    let mut core = newcomer(2, me, Config::default());
    actions(&mut core);
    let first = receive(&mut core, source, tree(message(source, 40, &[me])));
    assert_eq!(
        first[0],
        Action::StreamStart {
            source,
            first: Seq(40)
        }
    );
    let second = receive(&mut core, source, tree(message(source, 41, &[me])));
    assert!(matches!(second[0], Action::Deliver(_)));
}

#[test]
fn a_packet_for_an_earlier_life_is_dropped() {
    let mut core = newcomer(2, life(1, 7), Config::default());
    let before = core.clone();
    let (from, to, packet) = (founder(0), founder(1), tree(message(founder(0), 1, &[])));
    assert_eq!(core.handle_packet(Envelope { from, to, packet }), Ok(()));
    assert_eq!(core, before);
}

#[test]
fn an_announcement_ends_the_wait_for_the_earlier_life() {
    let (mut core, back) = (core(2, 0), life(1, 7));
    core.broadcast("before".into()).unwrap();
    actions(&mut core);
    let after = receive(&mut core, back, tree(message(back, 0, &[back])));
    assert_eq!(after[0], Action::ViewChanged(Notice::alive(back)));
    assert!(core.is_idle());
    core.broadcast("after".into()).unwrap();
    assert_eq!(receivers(&actions(&mut core)), [back]);
}

#[test]
fn each_steps_record_comes_before_its_effects() {
    let mut config = Config::default();
    config.record = true;
    let mut core = newcomer(2, life(1, 7), config);
    core.broadcast("".into()).unwrap();
    core.handle_notice(Notice::crashed(founder(0))).unwrap();
    let lines = actions(&mut core)
        .into_iter()
        .filter_map(|action| match action {
            Action::Record(record) => Some(record.to_string()),
            Action::Send(_) => Some("send".into()),
            _ => None,
        });
    assert_eq!(
        lines.collect::<Vec<_>>(),
        [
            r#"{"format":"vcube-recording","version":1,"protocol":"reliable","n":2,"process":[1,7],"roster":[[1,7]]}"#,
            r#"{"step":"broadcast","message":[1,7,0],"roster":[[1,7]],"sends":[{"tree":[1,7,0],"to":[0,0]}]}"#,
            "send",
            r#"{"step":"crash","process":[0,0],"complete":true}"#,
            r#"{"step":"broadcast","message":[1,7,1],"roster":[[1,7]],"payloads":{"first":1,"count":1,"digest":"a8c7f832281a39c5"},"delivers":[[1,7,1]],"complete":true}"#,
        ]
    );
}
