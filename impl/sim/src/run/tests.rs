//! Faults seeded into the core's surroundings, to show that a run notices them.

use vcube_proto::{MessageId, Roster};

use super::*;
use crate::algorithm::Atree;
use crate::{Fault, Protocol, Strategy};

type Out = Effects<vcube_proto::Envelope>;

/// Never hears from its detector.
const DEAF: u8 = 0;
/// Runs best-effort whatever it is told.
const NO_RELAY: u8 = 1;
/// Claims to have joined, and announces nothing.
const NO_ANNOUNCEMENT: u8 = 2;

struct Faulty<const FAULT: u8>(Atree);

impl<const FAULT: u8> Algorithm for Faulty<FAULT> {
    type Packet = vcube_proto::Envelope;

    fn founder(me: ProcessId, params: &Params) -> Self {
        let mut params = params.clone();
        if FAULT == NO_RELAY {
            params.protocol = Protocol::BestEffort;
        }
        Self(Atree::founder(me, &params))
    }

    fn rejoin(me: Identity, roster: &Roster, params: &Params, out: &mut Out) -> Option<Self> {
        let core = Atree::rejoin(me, roster, params, out);
        if FAULT == NO_ANNOUNCEMENT {
            out.sends.clear();
            out.events.push(Event::Joined);
        }
        core.map(Self)
    }

    fn broadcast(&mut self, payload: MessageId, out: &mut Out) {
        self.0.broadcast(payload, out);
    }

    fn receive(&mut self, from: ProcessId, packet: Self::Packet, out: &mut Out) {
        self.0.receive(from, packet, out);
    }

    fn notice(&mut self, notice: Notice, out: &mut Out) {
        if FAULT != DEAF {
            self.0.notice(notice, out);
        }
    }

    fn is_waiting(&self) -> bool {
        self.0.is_waiting()
    }
}

fn broken<A: Algorithm>(params: &Params, crash: &str, restart: &str) -> Vec<&'static str> {
    let faults = |list: &str| -> Vec<Fault> {
        let faults = list.split_whitespace();
        faults.map(|fault| fault.parse().unwrap()).collect()
    };
    let script = Script::new(params.n, &faults(crash), &faults(restart)).unwrap();
    let report = Run::<A>::new(params, &script).finish();
    report.violations().map(|(name, _)| name).collect()
}

fn reliable() -> Params {
    Params {
        protocol: Protocol::Reliable,
        messages: 10,
        restart_messages: 0,
        ..Params::new(Strategy::Atree, 8)
    }
}

#[test]
fn ignoring_crashes_stalls_broadcasts_and_joins() {
    let verdict = broken::<Faulty<DEAF>>(&reliable(), "4@0", "");
    assert_eq!(verdict, ["validity", "completion", "no-leak"]);
    let verdict = broken::<Faulty<DEAF>>(&reliable(), "4@100 5@100", "5@101");
    assert_eq!(verdict, ["no-leak", "join-completion"]);
}

#[test]
fn without_relays_survivors_disagree() {
    let verdict = broken::<Faulty<NO_RELAY>>(&reliable(), "0@0.15", "");
    assert_eq!(verdict, ["agreement"]);
    assert_eq!(broken::<Atree>(&reliable(), "0@0.15", ""), [""; 0]);
}

#[test]
fn without_an_announcement_a_newcomer_misses_messages() {
    let verdict = broken::<Faulty<NO_ANNOUNCEMENT>>(&reliable(), "7@0", "7@36");
    assert!(verdict.contains(&"rejoin-delivery"), "{verdict:?}");
    assert_eq!(broken::<Atree>(&reliable(), "7@0", "7@36"), [""; 0]);
}

#[test]
fn a_hasty_detector_is_caught() {
    let mut params = reliable();
    params.timeout = Some(params.hop());
    assert!(broken::<Atree>(&params, "", "").contains(&"detection"));
}
