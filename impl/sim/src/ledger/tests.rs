//! Histories that break each guarantee, to show that no check is vacuous.

use super::*;
use crate::Strategy;

const T: Time = Time::ZERO;

fn founder(id: u32) -> Identity {
    Identity::founder(ProcessId(id))
}

fn restarted(id: u32) -> Identity {
    Identity {
        incarnation: vcube_proto::Incarnation(1),
        ..founder(id)
    }
}

/// The guarantees that a reliable history of three processes breaks.
fn broken(history: impl FnOnce(&mut Ledger)) -> Vec<&'static str> {
    let mut params = Params::new(Strategy::Atree, 3);
    params.protocol = Protocol::Reliable;
    let mut ledger = Ledger::new(&params);
    history(&mut ledger);
    let verdicts = ledger.close().into_iter();
    let breaches = verdicts.filter(|g| g.violation.is_some());
    breaches.map(|g| g.name).collect()
}

impl Ledger {
    fn reach(&mut self, message: MessageId, ids: &[u32]) {
        for &id in ids {
            self.deliver(T, ProcessId(id), message, message);
        }
    }

    /// Process 0 broadcasts to `ids` and takes that for complete.
    fn broadcast(&mut self, ids: &[u32]) -> MessageId {
        let message = self.start(T, founder(0));
        self.reach(message, ids);
        self.complete(T, founder(0));
        message
    }

    fn bounce(&mut self, id: u32) {
        self.crash(ProcessId(id));
        self.restart(T, restarted(id));
    }
}

#[test]
fn a_newcomer_is_not_owed_what_started_before_it_joined() {
    let verdict = broken(|l| {
        l.bounce(2);
        l.broadcast(&[0, 1]);
        l.join(T, ProcessId(2));
        l.broadcast(&[0, 1, 2]);
    });
    assert_eq!(verdict, [""; 0]);
}

#[test]
fn an_invented_message_is_creation() {
    let source = founder(0);
    let verdict = broken(|l| l.reach(message_of(source, 1), &[1]));
    assert_eq!(verdict, ["no-creation"]);
}

#[test]
fn confusing_two_incarnations_is_creation() {
    let verdict = broken(|l| {
        let old = l.broadcast(&[0, 1, 2]);
        l.bounce(0);
        l.join(T, ProcessId(0));
        let new = l.start(T, restarted(0));
        l.deliver(T, ProcessId(1), new, old);
        l.crash(ProcessId(0));
    });
    assert_eq!(verdict, ["no-creation"]);
}

#[test]
fn a_second_delivery_is_duplication() {
    let verdict = broken(|l| _ = l.broadcast(&[0, 1, 2, 1]));
    assert_eq!(verdict, ["no-duplication"]);
}

#[test]
fn a_gap_breaks_the_order_for_founders_and_newcomers() {
    let from_the_start = broken(|l| {
        l.broadcast(&[0, 1]);
        l.broadcast(&[0, 1, 2]);
    });
    assert_eq!(from_the_start, ["fifo-order", "validity", "completion"]);
    let while_joining = broken(|l| {
        l.bounce(2);
        for ids in [&[0, 1, 2][..], &[0, 1], &[0, 1, 2]] {
            l.broadcast(ids);
        }
        l.join(T, ProcessId(2));
    });
    assert_eq!(while_joining, ["fifo-order"]);
}

#[test]
fn completion_must_come_and_not_too_early() {
    let never = broken(|l| {
        let message = l.start(T, founder(0));
        l.reach(message, &[0, 1, 2]);
    });
    let early = broken(|l| {
        let message = l.broadcast(&[0, 1]);
        l.reach(message, &[2]);
    });
    assert_eq!([never, early], [["completion"]; 2]);
}

#[test]
fn survivors_of_a_source_must_agree() {
    let orphan = |ids| {
        broken(|l| {
            let message = l.start(T, founder(0));
            l.reach(message, ids);
            l.crash(ProcessId(0));
        })
    };
    assert_eq!(orphan(&[0, 1]), ["agreement"]);
    assert_eq!(orphan(&[0]), [""; 0]);
}

#[test]
fn a_newcomer_must_join_and_then_be_served() {
    assert_eq!(broken(|l| l.bounce(2)), ["join-completion"]);
    let verdict = broken(|l| {
        l.bounce(2);
        l.join(T, ProcessId(2));
        l.broadcast(&[0, 1]);
    });
    assert_eq!(verdict, ["completion", "rejoin-delivery"]);
}
