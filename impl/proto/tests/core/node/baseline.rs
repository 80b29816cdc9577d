//! A machine around another protocol, as a benchmark runs its baseline.

use bytes::Bytes;
use vcube_proto::{BroadcastError, Error, healing};

use super::harness::*;

/// Takes every input and does nothing.
struct Idle;

impl Core for Idle {
    fn broadcast(&mut self, _: Bytes) -> Result<Seq, BroadcastError> {
        Ok(Seq::FIRST)
    }

    fn handle_opened(&mut self, _: Identity) -> Result<(), Error> {
        Ok(())
    }

    fn handle_lost(&mut self, _: ProcessId) -> Result<(), Error> {
        Ok(())
    }

    fn handle_packet(&mut self, _: Identity, _: Packet) -> Result<(), Error> {
        Ok(())
    }

    fn poll_output(&mut self) -> Option<healing::Output> {
        None
    }

    fn awaited(&self) -> Vec<Identity> {
        Vec::new()
    }
}

#[test]
fn another_core_takes_the_healers_place_and_by_default_retains_nothing() {
    let mut node = Node::new(2, founder(0), |_| ());
    node.machine = node.machine.with_core(|_, _, _| Ok(Box::new(Idle)));
    let connection = node.accept(founder(1), |it| it.stage = Stage::Forming);
    node.broadcast();
    assert_eq!(node.sent(connection), []);
    assert_eq!(
        (
            node.machine.retained_bytes(),
            node.machine.reach(BatchSeq(1))
        ),
        (0, 1)
    );
}
