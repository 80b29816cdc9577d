//! Instances with reboots.

use vcube_model::healing::{Healer, Input, Packet};
use vcube_model::{Id, Identity, MessageId, Model, Rules, Seq, Verdict};

use crate::check_with;
use crate::healing::{after, at_rest, parsed};

fn model(fields: &str) -> Model {
    Model::new(&parsed(fields), &[]).unwrap()
}

fn message(seq: u64) -> MessageId {
    let (source, seq) = (Identity::founder(Id(0)), Seq(seq));
    MessageId { source, seq }
}

#[test]
fn a_message_that_only_its_source_has_survives_a_total_outage() {
    let model = model(r#""n":3,"reboots":3,"messages":2"#);
    let state = after(&model, "0 broadcasts;1 reboots;2 reboots;0 reboots");
    assert_eq!(model.envelopes(&state), []);
    let source = model.healer(&state, Id(0)).unwrap();
    assert!(source.is_lost(Id(1)) && source.is_lost(Id(2)));
    assert_eq!(source.next_broadcast(), Some(message(2)));
    let state = at_rest(&model, state);
    assert_eq!(model.violations(&state), []);
    assert!((0..3).all(|id| model.delivered(&state, Id(id)).len() == 2));
}

#[test]
fn a_reboot_forgets_what_the_others_have() {
    let model = model(r#""n":3,"reboots":1"#);
    let start = "0 broadcasts;1 receives TREE;0 receives ACK";
    let reach = |steps: &str| {
        let state = after(&model, steps);
        model.healer(&state, Id(0)).unwrap().reach(message(1))
    };
    assert_eq!([reach(start), reach(&format!("{start};0 reboots"))], [2, 1]);
}

#[test]
fn a_session_opens_again_only_once_the_peer_has_noticed_the_reboot() {
    let model = model(r#""n":2,"reboots":1"#);
    let can_open = |steps| model.find_action(&after(&model, steps), "1 opens").is_ok();
    assert!(!can_open("1 reboots") && can_open("1 reboots;0 loses 1"));
}

#[test]
fn a_newcomer_has_joined_after_a_reboot_only_if_it_had_announced_itself() {
    let model = model(r#""n":2,"joins":1,"reboots":1"#);
    let has_joined = |middle| {
        let start = "1 joins;0 opens;1#1 compares positions with 0";
        let state = after(&model, &format!("{start};{middle}1#1 reboots"));
        let newcomer = model.healer(&state, Id(1)).unwrap();
        assert!(newcomer.has_baseline());
        newcomer.has_joined()
    };
    assert!(!has_joined("") && has_joined("1#1 announces;"));
}

#[test]
fn only_a_source_with_a_disk_keeps_its_last_copy() {
    for (disks, kept) in [("[0]", 1), ("[1]", 0)] {
        let instance = parsed(&format!(r#""n":3,"reboots":1,"may-reboot":{disks}"#));
        let rules = Rules::new(&instance).unwrap();
        let [mut source, mut peer] = [0, 1].map(|id| Healer::new(Identity::founder(Id(id))));
        let pass = |to: &mut Healer, from: Identity, packet: Packet| {
            let room = 1;
            to.handle(&rules, &Input::Receive { from, packet, room })
                .sent
        };
        let tree = source.handle(&rules, &Input::Broadcast).sent.remove(0);
        source.handle(&rules, &Input::Evict(message(1)));
        assert_eq!(source.retained().count(), kept);

        let ack = pass(&mut peer, tree.from, tree.packet).remove(0);
        pass(&mut source, ack.from, ack.packet);
        assert_eq!(source.retained().count(), kept);
        source.handle(&rules, &Input::Evict(message(1)));
        assert_eq!(source.retained().count(), 0);
    }
}

#[test]
fn a_process_without_a_disk_cannot_reboot() {
    let model = model(r#""n":2,"reboots":1,"may-reboot":[1]"#);
    let can = |sentence| model.find_action(&model.initial(), sentence).is_ok();
    assert!(can("1 reboots") && !can("0 reboots"));
}

#[test]
fn the_reduced_search_agrees_with_the_full_one() {
    for fields in [
        r#""n":2,"reboots":2,"cuts":1,"crashes":1,"messages":2,"protocol":"reliable""#,
        r#""n":2,"reboots":1,"crashes":1,"recoveries":1,"messages":2"#,
        r#""n":2,"reboots":2,"late":1,"messages":2,"channels":"fifo""#,
        r#""n":3,"reboots":1"#,
    ] {
        let instance = parsed(fields);
        let [full, reduced] = [false, true].map(|on| check_with(&instance, |o| o.reduction = on));
        assert_eq!([full.verdict(), reduced.verdict()], [Verdict::Holds; 2]);
        assert!(reduced.states < full.states, "{instance}");
        assert_eq!(reduced.witnesses, full.witnesses, "{instance}");
    }
}

#[test]
fn a_reboot_that_loses_a_message_is_searched_without_reductions() {
    let report = check_with(
        &parsed(r#""n":2,"reboots":1,"fault":"ack-before-sync""#),
        |_| (),
    );
    assert_eq!(report.verdict(), Verdict::Violated);
    assert!(
        report.audit.unwrap().dropped[0]
            .reason
            .contains("goes back")
    );
}
